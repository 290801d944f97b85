"""A source that sends nothing: the default limit, where the trouble shows, and how the watch then ends."""

import math
import os
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import pastream
from pastream._state.folder import Checkpoints
from pastream._watch.health.pauses import Pauses
from pastream._watch.health.silence import SilenceCheck
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.sources.address import resolve
from tests.live.processes import wait_until
from tests.live.streams import append, csv_text, json_messages
from tests.live.test_page import ask, port_of

HOUR, DAY = 3600, 86_400
SOON = ("--idle-after", 0.5)
DOWN = "error: the watch was stopped while its source was down"


def busy(pauses, hours):
    pauses.add(np.ones(hours * HOUR))
    return pauses


def test_the_default_is_an_hour_at_first_and_then_follows_the_longest_pause():
    pauses = Pauses()
    pauses.add(np.ones(29))
    assert pauses.limit == HOUR
    assert busy(pauses, 1).limit == 60
    pauses.add_silence(50)
    assert pauses.limit == 250


def test_a_nightly_lull_is_learned_from_its_second_night_and_covers_a_weekend():
    pauses, limits = Pauses(), []
    for _ in range(30):
        limits.append(busy(pauses, 10).limit)
        pauses.add_silence(14 * HOUR)
    assert limits == [60, 60] + [70 * HOUR] * 28


def test_one_outage_teaches_nothing_and_two_are_forgotten():
    pauses = busy(Pauses(), 1)
    pauses.add_silence(3 * DAY)
    assert busy(pauses, 1).limit == 60
    pauses.add_silence(HOUR)
    assert busy(pauses, 8 * 24).limit == 5 * HOUR
    assert busy(pauses, 3 * 24).limit == 60
    pauses.add_silence(HOUR)
    assert pauses.limit == 60


def test_a_feed_of_a_row_a_month_keeps_its_pauses():
    pauses = Pauses()
    pauses.add(np.array([40.0, *[30] * 9]) * DAY)
    assert pauses.limit == 200 * DAY


def test_time_that_was_not_spent_listening_is_no_pause():
    job = SimpleNamespace(follow=True, idle_after=None)
    check = SilenceCheck(resolve("redis://127.0.0.1:1/edges", ()), job, None)
    start = time.monotonic()

    def look(at, rows=0, is_reachable=True):
        check.see(DecodedChunk(point=None, filtered=rows, backlog=False, read_at=start + at), is_reachable)

    look(0, rows=1)
    look(20)
    look(900, rows=1)  # The watcher was busy meanwhile.
    look(1000, is_reachable=False)
    look(1500)
    look(1501, rows=1)
    assert check.dump()["pauses"]["longest"] == [(0, pytest.approx(20))]


def learned_limit(tmp_path):
    return Pauses(**Checkpoints(tmp_path / "state").load().meta["silence"]["pauses"]).limit


def timed(edges, times):
    return csv_text(np.column_stack([edges[: len(times)], times]), "source,target,time")


def test_a_backlog_and_a_history_show_their_pauses_but_not_the_time_between_them(run, tmp_path, edges):
    times = 1_700_000_000 + np.arange(2000)
    times[500:] += 2 * HOUR - 1
    times[1000:] += 3 * DAY
    times[1500] = 4_000_000_000
    (tmp_path / "past.csv").write_text(timed(edges, times[:1000]))
    (tmp_path / "now.csv").write_text(timed(edges[1000:], times[1000:]))
    run("watch", "now.csv", "--history", "past.csv", "--state", "state")
    assert learned_limit(tmp_path) == 10 * HOUR


def test_a_folder_of_hourly_files_may_be_silent_for_hours(follow, tmp_path, edges):
    (tmp_path / "logs").mkdir()
    for hour in range(3):
        path = tmp_path / f"logs/{hour}.csv"
        path.write_text(timed(edges, 1_700_000_000 + HOUR * hour + np.arange(HOUR)))
        os.utime(path, (1_700_000_000 + HOUR * hour,) * 2)
    watcher = follow("logs", "--state", "state", "--idle-after", 2)
    watcher.wait_for("logs has sent no row since")
    watcher.stop(status=2)
    assert learned_limit(tmp_path) == 5 * HOUR


def test_silence_shows_everywhere_and_ends_with_a_row_that_is_filtered_out(follow, run, tmp_path, edges):
    log = tmp_path / "edges.csv"
    log.write_text(csv_text([(*edge, "star") for edge in edges[:500]], "source,target,type"))
    watcher = follow(log.name, *SOON, "--where", "type=star", "--state", "state", "--serve", 0)
    sentence = "edges.csv has sent no row since"
    watcher.wait_for(f"warning: {sentence}")
    watcher.wait_until(
        lambda: watcher.troubles() == {"source"} and (tmp_path / "state/troubles.json").exists()
    )
    assert [watcher.metrics()[name] for name in ("healthy", "source_up")] == [0, 0]
    assert sentence in ask(port_of(watcher))[1]
    assert f"trouble   {sentence}" in run("status", "state", "--check", status=1).stdout
    assert watcher.stderr.count(sentence) == 1

    append(log, "ann,bob,fork\n")
    watcher.wait_for("note: edges.csv is sending rows, after")
    watcher.wait_until(lambda: watcher.stderr.count(sentence) == 2)
    said = watcher.stop(status=2).stderr
    assert f"at the end, {sentence}" in said
    assert DOWN in said


def test_a_silence_goes_on_through_a_restart_and_rows_end_it(follow, run, log, tmp_path, edges):
    run("watch", log, "--state", "state")
    assert "not running" in run("status", "state", "--check", status=1).stdout
    watcher = follow(log, "--state", "state", *SOON)
    watcher.wait_for("UTC, for over")  # It knows when the earlier run read its last row.
    append(log, "ann,bob\n")
    watcher.reach(len(edges) + 1)
    watcher.kill()
    watcher = follow(log, "--state", "state")
    watcher.reach(len(edges) + 1)
    run("status", "state", "--check")
    watcher.stop()


@pytest.mark.parametrize("kind", ["pipe", "redis", "kafka"])
def test_a_source_that_never_sent_a_row_and_then_does(kind, request, start, tmp_path, edges):
    messages = json_messages(edges[:200])
    if kind == "pipe":
        os.mkfifo(tmp_path / "pipe")
        pipe = os.open(tmp_path / "pipe", os.O_RDWR)
        request.addfinalizer(lambda: os.close(pipe))
        watcher = start("watch", "-", *SOON, stdin=tmp_path / "pipe")
    else:
        broker = request.getfixturevalue(kind)
        if kind == "kafka":
            broker.create("edges", 1)
        else:
            broker.client.xgroup_create("edges", "others", mkstream=True)
        watcher = start("watch", broker.address("edges"), "--follow", *SOON)
    watcher.wait_for("has sent no row since the start, for over 0.50 seconds")
    if kind == "pipe":
        os.write(pipe, b"\n".join([*messages, b""]))
    elif kind == "kafka":
        broker.add("edges", [(0, message, 0) for message in messages])
    else:
        broker.add("edges", [{"data": message} for message in messages])
    watcher.wait_for("is sending rows")
    watcher.wait_for("UTC, for over")
    assert "at the end, " in watcher.stop(status=143 if kind == "pipe" else 2).stderr


def test_a_row_ends_a_silence_even_before_its_columns_are_known(follow, tmp_path):
    (tmp_path / "edges.csv").touch()
    watcher = follow("edges.csv", *SOON)
    watcher.wait_for("has sent no row since the start")
    append(tmp_path / "edges.csv", "ann,bob,cy\n")
    watcher.wait_for("is sending rows")
    assert watcher.metrics()["edges_total"] == 0


def test_a_watch_that_is_stopped_while_its_broker_is_gone_fails(follow, redis, edges):
    redis.add("edges", [{"data": message} for message in json_messages(edges[:200])])
    watcher = follow(redis.address("edges"))
    watcher.reach(200)
    redis.stop()
    watcher.wait_until(watcher.troubles)
    assert DOWN in watcher.stop(status=2).stderr


@pytest.mark.parametrize("source", ["logs/edges.csv", "logs", "logs/*.csv"])
def test_a_path_that_is_gone_is_down_until_it_is_back(source, follow, tmp_path, edges):
    def write(rows):
        (tmp_path / "logs").mkdir(exist_ok=True)
        (tmp_path / "logs/edges.csv").write_text(csv_text(rows))

    def remove():
        (tmp_path / "logs/edges.csv").unlink()
        if source != "logs/edges.csv":  # A folder may well be empty.
            (tmp_path / "logs").rmdir()

    write(edges[:500])
    watcher = follow(source)
    watcher.reach(500)
    remove()
    watcher.wait_until(lambda: watcher.troubles() == {"source"})
    write(edges[500:1000])
    watcher.reach(1000)
    assert not watcher.troubles()
    remove()
    watcher.wait_until(watcher.troubles)
    assert f"at the end, {source} is missing" in watcher.stop(status=2).stderr


def test_a_cluster_names_the_source_that_is_silent(follow, dask_cluster, tmp_path, log):
    (tmp_path / "empty.csv").touch()
    watcher = follow(log.name, "empty.csv", *SOON, "--scheduler", dask_cluster.address, "--state", "state")
    watcher.wait_for("empty.csv has sent no row since the start")
    watcher.wait_for("edges.csv has sent no row since")
    said = watcher.stop(status=2).stderr
    assert "at the end, edges.csv has sent no row since" in said
    assert DOWN in said


def test_python_sees_that_the_source_was_down(log):
    watch = pastream.watch(log, follow=True, idle_after=0.2)
    thread = threading.Thread(target=watch.run)
    thread.start()
    wait_until(lambda: watch.progress.edges and watch.progress.troubles)
    watch.stop()
    thread.join()
    assert not watch.progress.source_up
    assert "has sent no row since" in watch.progress.troubles["source"]


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "soon"])
def test_a_limit_that_is_no_length_of_time_is_refused(log, seconds):
    with pytest.raises(pastream.SettingsError, match="idle_after cannot be"):
        pastream.watch(log, follow=True, idle_after=seconds)
