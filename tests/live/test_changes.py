"""A stream that changes its columns, follows a history, or gives way to another."""

import gzip
import time

import numpy as np
import pytest

import pastream
from tests.live.processes import json_lines
from tests.live.streams import append, csv_text, expected_alerts, json_messages

HEADER = "source,target,time"
KEPT = ("--state", "state", "--alerts", "alerts")


@pytest.fixture
def rows(edges):
    return np.column_stack([edges, 1_700_000_000 + np.arange(len(edges))])


def entries(rows, *names):
    return [{"edge": message} for message in json_messages(rows, *names)]


def as_lines(rows, *names):
    return "".join(f"{message.decode()}\n" for message in json_messages(rows, *names))


@pytest.mark.parametrize("header", [None, "source,note,target,time"])
def test_an_added_column_is_taken_in_stride(follow, tmp_path, rows, header):
    (path := tmp_path / "a.csv").write_text(csv_text(rows[:6000], HEADER))
    watcher = follow(path)
    watcher.reach(6000)
    wider = np.insert(rows[6000:], 1 if header else 3, 7, axis=1)
    append(path, csv_text(wider[:2], header))
    time.sleep(0.2)  # so that these are read alone
    append(path, csv_text(wider[2:], None))
    watcher.reach(len(rows))
    assert "rejected" not in watcher.stop().stderr
    assert watcher.alerts == expected_alerts(rows)


@pytest.mark.parametrize("renamed", [60, 5000])
def test_a_renamed_key_stops_the_watch_and_new_flags_go_on_from_there(run, tmp_path, rows, renamed):
    text = as_lines(rows[:-renamed]) + as_lines(rows[-renamed:], ("source", "repo", "time"))
    (tmp_path / "a").write_text(text)
    for _ in range(2):
        assert "cannot be read (it has no 'target')" in run("watch", "a", *KEPT, status=2).stderr
    done = run("watch", "a", *KEPT, "--target", "repo")
    assert f"read {len(rows):,} rows: {len(rows):,} edges among 4,000 vertices;" in done.stderr
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)
    assert "target was repo and is now not set" in run("watch", "a", *KEPT, status=2).stderr


def test_a_followed_broker_says_that_it_is_blind_and_stops(follow, start, redis, tmp_path, rows):
    address, quick = redis.address("edges"), {"pastream._watch.reading.bad_rows._PATIENCE_SECONDS": 0.2}
    redis.add("edges", entries(rows[:6000]))
    watcher = follow(address, *KEPT, constants=quick)
    watcher.reach(6000)
    renamed = entries(rows[6000:], ("user", "target", "time"))
    redis.add("edges", renamed[:20])
    watcher.wait_for("cannot be read")
    redis.add("edges", renamed[20:60])
    watcher.finish(2)
    redis.add("edges", renamed[60:])
    start("watch", address, *KEPT, "--source", "user").finish()
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)


@pytest.mark.parametrize("state", [(), KEPT])
def test_a_long_run_of_bad_rows_can_be_passed_over(run, tmp_path, rows, state):
    (tmp_path / "a").write_text(csv_text(rows, HEADER) + "x\n" * 2000)
    assert "--skip-bad-rows" in run("watch", "a", *state, status=2).stderr
    assert "2,000 rejected" in run("watch", "a", *state, "--skip-bad-rows").stderr


def test_a_filter_that_no_longer_matches_is_a_trouble(tmp_path, rows, monkeypatch):
    monkeypatch.setattr("pastream._watch.sources.file._BLOCK_BYTES", 1 << 16)
    kinds = np.arange(len(rows)) >= 100
    (tmp_path / "a").write_text(csv_text(np.column_stack([rows, kinds]), f"{HEADER},k"))
    monkeypatch.setattr("pastream._watch.reading.bad_rows._EDGELESS_TIMES_USUAL", 1)
    monkeypatch.setattr("pastream._watch.reading.bad_rows._EDGELESS_ROWS", 1000)
    watch = pastream.watch(tmp_path / "a", where="k=0", state=tmp_path / "state")
    watch.run()
    assert "gave no edge" in watch.progress.troubles["source"]
    assert (watch.progress.edges, pastream.status(tmp_path / "state").filtered) == (100, len(rows) - 100)


@pytest.mark.parametrize("overlap", [0, 2000])
def test_history_is_learned_without_alerts_and_a_broker_follows(run, redis, tmp_path, rows, overlap):
    dated = [(*row[:2], np.datetime64(int(row[2]), "s")) for row in rows[:6000]]
    (tmp_path / "past.gz").write_bytes(gzip.compress(csv_text(dated, "from,to,date").encode()))
    redis.add("edges", entries(rows[6000 - overlap : 9000], ("u", "v", "time")))
    arguments = ("watch", redis.address("edges"), "--history", "past.gz", "--source", "u", *KEPT)
    run(*arguments)
    redis.add("edges", entries(rows[9000:], ("u", "v", "time")))
    run(*arguments)
    expected = [(each["vertex"], each["edge"]) for each in expected_alerts(rows) if each["edge"] > 6000]
    assert [(each["vertex"], each["edge"]) for each in json_lines(tmp_path / "alerts")] == expected
    assert pastream.status(tmp_path / "state").alerts == len(expected) > 0


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("history_end", "source_start"),
    [(6000, 0), (5501, 0), (5501, 5000), (5500, 5500)],
    ids=["a whole day", "half a day", "only the last day overlaps", "no overlap"],
)
def test_each_edge_of_the_historys_last_time_is_learned_once(
    tmp_path, monkeypatch, history_end, source_start, restart
):
    monkeypatch.setattr("pastream._watch.sources.file._BLOCK_BYTES", 3000)
    numbers = np.arange(9000)
    # A thousand edges a day, each of them twice.
    rows = np.column_stack([numbers // 2, 10_000 + numbers // 2 % 97, numbers // 1000])
    past, log, state = tmp_path / "past.csv", tmp_path / "a.csv", tmp_path / "state"
    past.write_text(csv_text(rows[:history_end], HEADER))
    if restart:
        with pytest.raises(pastream.InputError):
            pastream.watch(tmp_path / "missing.csv", history=past, state=state).run()
        assert pastream.status(state).edges == history_end
    log.write_text(csv_text(rows[source_start:], HEADER))
    watch = pastream.watch(log, history=past, state=state)
    watch.run()
    assert (watch.progress.edges, watch.progress.filtered) == (9000, history_end - source_start)


@pytest.mark.parametrize("name", ["b", "redis"])
def test_a_state_moves_to_a_new_source_only_when_told(run, request, tmp_path, rows, name):
    (tmp_path / "a").write_text(csv_text(rows[:6000], HEADER))
    (tmp_path / "b").write_text(as_lines(rows[6000:]))
    if name == "redis":
        redis = request.getfixturevalue("redis")
        redis.add("edges", entries(rows[6000:]))
        name = redis.address("edges")
    run("watch", "a", *KEPT)
    assert "--new-source" in run("watch", name, *KEPT, status=2).stderr
    for flags in (["--new-source"], ["--new-source"], []):
        assert f"read {len(rows):,} rows" in run("watch", name, *KEPT, *flags).stderr
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("place", [3000, 5999])
def test_a_log_with_a_row_from_the_future_can_be_extended(run, tmp_path, rows, pack, place):
    rows = rows.copy()
    rows[place, 2] = 4_070_908_800
    for end in (6000, 9000, len(rows)):
        (tmp_path / "a").write_bytes(pack(csv_text(rows[:end], HEADER).encode()))
        assert f"read {end:,} rows: {end:,} edges" in run("watch", "a", *KEPT).stderr
