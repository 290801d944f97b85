"""`--shards`: the keys of one source over several tasks, beside the same watch in a single process."""

import json
import os
import re
from collections import Counter
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from distributed import Client
from pyarrow import parquet

import pastream
from pastream._watch.cluster.supervisor import _progress_of_source, _Task
from pastream._watch.job import Job
from pastream._watch.progress import Progress, progress_of_shards
from pastream._watch.shard import shard_of
from replay.bench import shards as benchmark
from tests.cluster import Cluster
from tests.live.processes import Forked, json_lines
from tests.live.streams import append, bursty_edges, csv_text, json_messages
from tests.live.test_page import EAGER, ask, port_of
from tests.shops import ring, shop, spray

NAMES = ("source", "target", "time", "tenant")
HEADER = ",".join(NAMES)
KEYS = ("7", "007", "NA", "é", "acme")
KEYED = ("--key", "tenant")
KEPT = ("--state", "state", "--alerts", "alerts")
NOWHERE = "tcp://127.0.0.1:1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers of one thread each, for the tests that do them no harm."""
    with closing(Cluster(tmp_path_factory.mktemp("dask"), Forked)) as cluster:
        cluster.scale(2)
        yield cluster


def sharded(cluster, shards):
    return *KEYED, *KEPT, "--scheduler", cluster.address, "--shards", shards


@pytest.fixture(scope="module")
def rows():
    """The keys take turns. Each has ties of three edges."""
    graphs = [bursty_edges(vertices=2000, bursts=3, seed=seed).tolist() for seed in range(len(KEYS))]
    turns = zip(*graphs, strict=True)
    return [[*edge, edge[0], key] for turn in turns for edge, key in zip(turn, KEYS, strict=True)]


@pytest.fixture
def log(tmp_path, rows):
    (tmp_path / "a.csv").write_text(csv_text(rows, HEADER))
    return "a.csv"


def assert_same_alerts(found, expected, shards):
    """Each shard has the single process's alerts on its keys, in the same order."""

    def by_shard(alerts):
        return sorted(alerts, key=lambda alert: shard_of(alert["key"], shards))

    assert len({shard_of(alert["key"], shards) for alert in expected}) >= min(shards, 2)
    assert by_shard(found) == by_shard(expected)


def counts_line(command):
    return re.search(r"^read .*", command.stderr, re.MULTILINE)[0]


def test_a_key_has_the_same_shard_in_every_release():
    # The first 16 digits of each key's `sha256sum`.
    digests = {"7": 0x7902699BE42C8A8E, "007": 0x629F4CF9337B0D0C, "é": 0x4A99557E4033C353}
    for shards in (1, 2, 3, 100):
        assert [shard_of(key, shards) for key in digests] == [each % shards + 1 for each in digests.values()]


@pytest.mark.parametrize(
    ("shards", "flags"),
    [(1, ()), (2, ("--time", "none")), (3, ("--screen", "degree:k=500")), (8, ("--model", "pa"))],
)
def test_the_alerts_and_counts_are_those_of_one_process(run, cluster, tmp_path, rows, shards, flags):
    dirty = [*rows[:9000], ["a"], [5, 5, 601, "7"], [1, 2, "", "7"], [1, 2, 601, "test"], *rows[9000:]]
    (tmp_path / "a.csv").write_text(csv_text(dirty, HEADER))
    arguments = "watch", "a.csv", "--where", "tenant!=test", *flags
    alone = run(*arguments, *KEYED, "--state", "alone")
    done = run(*arguments, *sharded(cluster, shards))
    assert_same_alerts(json_lines(tmp_path / "alerts"), alone.alerts, shards)
    assert counts_line(done) == counts_line(alone)
    assert "1 rejected" in counts_line(done)
    assert done.stderr.count("line 9002 is rejected") == 1
    (rejects,) = (tmp_path / "state").rglob("rejects.jsonl")
    assert rejects.read_text() == (tmp_path / "alone/rejects.jsonl").read_text()

    found, expected = (json.loads(run("status", each, "--json").stdout) for each in ("state", "alone"))
    for status in (found, expected):
        del status["saved_at"]
        status["recent_alerts"] = len(status["recent_alerts"])
    assert found == expected

    run(*arguments, *sharded(cluster, shards))
    assert len(json_lines(tmp_path / "alerts")) == len(alone.alerts)


def test_rings_and_groups_are_the_same_from_python(cluster, tmp_path):
    sources, targets, times = np.repeat(spray(ring(shop())), 2, axis=1)
    table = pa.table([sources, targets, times, np.arange(len(times)) % 2 + 1], NAMES)
    options = {"key": "tenant", "accounts": True}
    expected = [alert.model_dump() for alert in pastream.watch(table, **options)]
    watching = pastream.watch(table, **options, shards=2, scheduler=cluster.address, state=tmp_path)
    assert_same_alerts([alert.model_dump() for alert in watching], expected, 2)
    assert watching.progress.ring_alerts == sum(alert["role"] == "ring" for alert in expected) > 0
    assert watching.progress.finished


def test_shards_outlive_a_killed_worker_and_a_killed_client(follow, run, dask_cluster, tmp_path, rows):
    def grow(start, stop):
        append(tmp_path / "a.csv", csv_text([*rows[start:stop], ["bad"]], None if start else HEADER))

    arguments = "a.csv", *sharded(dask_cluster, 5), "--rejects", "bad"  # more than there are threads
    grow(0, 9000)
    # After the first chunk there is no checkpoint, so the killed shards raise their alerts again.
    watcher = follow(*arguments, "--checkpoint-every", 1000)
    watcher.reach(9000)
    grow(9000, 18_000)
    watcher.reach(18_000)
    holders = Counter(path.read_text().split()[1] for path in tmp_path.glob("state/shard-*/lock"))
    assert sorted(holders[str(worker.pid)] for worker in dask_cluster.workers) == [2, 3]
    first_holder = (tmp_path / "state/shard-1-of-5/lock").read_text().split()[1]
    next(worker for worker in dask_cluster.workers if str(worker.pid) == first_holder).kill()
    grow(18_000, 24_000)
    watcher.wait_for("a.csv, shard 1 of 5 has lost its worker")
    watcher.wait_for("a.csv: resuming after row 9,001")
    watcher.reach(24_000)
    watcher.kill()
    grow(24_000, None)
    done = run("watch", *arguments)
    alone = run("watch", "a.csv", *KEYED, "--rejects", "bad-alone")
    assert_same_alerts(json_lines(tmp_path / "alerts"), alone.alerts, 5)
    assert counts_line(done) == counts_line(alone)
    assert json_lines(tmp_path / "bad") == json_lines(tmp_path / "bad-alone") != []


def test_a_finished_log_outlives_a_killed_worker(start, run, dask_cluster, tmp_path, log):
    # At this pace the log takes four seconds, so the worker is killed in the middle of it.
    watcher = start("watch", log, *sharded(dask_cluster, 3), "--speed", 500, "--checkpoint-every", 0.5)
    journal = tmp_path / "state/shard-1-of-3/journal.jsonl"
    watcher.wait_until(lambda: json_lines(journal))
    holder = journal.with_name("lock").read_text().split()[1]
    next(worker for worker in dask_cluster.workers if str(worker.pid) == holder).kill()
    assert "resuming after row" in watcher.finish().stderr
    assert_same_alerts(json_lines(tmp_path / "alerts"), run("watch", log, *KEYED).alerts, 3)


def test_quiet_keys_are_no_silence_and_a_silent_source_is_one_trouble(follow, run, cluster, tmp_path, rows):
    path = tmp_path / "a.csv"
    path.write_text(csv_text([*rows[:9000], ["bad"]], HEADER))
    watcher = follow("a.csv", *sharded(cluster, 4), "--idle-after", 2, "--serve", 0, constants=EAGER)
    watcher.wait_for("has sent no row since")
    watcher.wait_until(lambda: "no row" in pastream.status(tmp_path / "state").troubles.get("source", ""))
    assert run("status", "state", "--check", status=1).stdout.count("has sent no row") == 1
    port = port_of(watcher)
    page = watcher.wait_until(lambda: "has sent no row" in (page := ask(port)[1]) and page)
    assert page.count("has sent no row") == 1
    watcher.wait_until(lambda: "9,001 rows" in ask(port)[1])
    assert [watcher.metrics()[name] for name in ("edges_total", "rejected_total", "graphs")] == [9000, 1, 5]

    def is_healthy_with_one_more_row():
        append(path, "1,2,700,acme\n")
        return watcher.metrics()["healthy"]

    # The other shards get no row of their own, and yet their trouble clears.
    watcher.wait_until(is_healthy_with_one_more_row)


def test_a_tie_closes_by_time_while_other_shards_have_rows(follow, cluster, tmp_path, rows):
    path = tmp_path / "a.csv"
    path.write_text(csv_text(rows, HEADER))
    assert shard_of("7", 3) != shard_of("acme", 3)
    watcher = follow("a.csv", *sharded(cluster, 3))
    watcher.reach(len(rows))
    append(path, csv_text([[fan, "pushed", 3000, "7"] for fan in range(5000, 5060)], None))

    def has_alerted_after_another_row():
        append(path, "1,2,3001,acme\n")
        return "pushed" in [alert["vertex"] for alert in json_lines(tmp_path / "alerts")]

    watcher.wait_until(has_alerted_after_another_row)
    watcher.stop()


def test_a_gap_in_a_stream_counts_once(run, cluster, redis, tmp_path, rows):
    entries = [dict(zip(NAMES, row, strict=True)) for row in rows]
    arguments = "watch", redis.address("edges")

    def run_both():
        return run(*arguments, *sharded(cluster, 3)), run(*arguments, *KEYED, "--state", "alone")

    redis.add("edges", entries[:9000])
    _, first = run_both()
    redis.add("edges", entries[9000:])
    redis.client.xtrim("edges", len(rows) - 9300, approximate=False)
    done, second = run_both()
    assert counts_line(done) == counts_line(second)
    assert "1 gap" in counts_line(done)
    assert done.stderr.count("edges may be missing") == 1
    assert pastream.status(tmp_path / "state").gaps == 1
    assert_same_alerts(json_lines(tmp_path / "alerts"), first.alerts + second.alerts, 3)


def test_every_shard_reads_all_partitions_of_a_topic(run, cluster, kafka, tmp_path, rows):
    kafka.create("edges", 3)
    messages = json_messages(np.array(rows, object), NAMES)
    kafka.add("edges", [(number % 3, message, 0) for number, message in enumerate(messages)])
    run("watch", kafka.address("edges"), *sharded(cluster, 2))
    alone = run("watch", kafka.address("edges"), *KEYED)
    assert_same_alerts(json_lines(tmp_path / "alerts"), alone.alerts, 2)


def test_a_history_and_a_file_of_settings(run, cluster, tmp_path, rows):
    past = pa.table(list(map(list, zip(*rows[:9000], strict=True))), NAMES)
    parquet.write_table(past, tmp_path / "past.parquet")
    (tmp_path / "a.csv").write_text(csv_text(rows[6000:], HEADER))
    settings = f'key = "tenant"\nhistory = "past.parquet"\nscheduler = "{cluster.address}"\nshards = 3\n'
    (tmp_path / "settings.toml").write_text(settings)
    done = run("watch", "a.csv", "--config", "settings.toml", *KEPT)
    alone = run("watch", "a.csv", *KEYED, "--history", "past.parquet")
    assert len(list(tmp_path.glob("state/shard-*-of-3"))) == 3
    assert_same_alerts(json_lines(tmp_path / "alerts"), alone.alerts, 3)
    assert counts_line(done) == counts_line(alone)
    assert "3,000 filtered out" in counts_line(done)
    assert done.stderr.count("learned from") == 1


def test_several_sources_have_the_alerts_that_they_have_without_shards(run, cluster, tmp_path, rows, log):
    (tmp_path / "b.csv").write_text(csv_text([*rows[:20_000], ["bad"]], HEADER))
    whole = run("watch", log, "b.csv", *KEYED, "--scheduler", cluster.address, "--state", "whole")
    done = run("watch", log, "b.csv", *sharded(cluster, 2))
    found, expected = json_lines(tmp_path / "alerts"), whole.alerts
    assert {"a.csv:7", "b.csv:acme"} <= {alert["key"] for alert in found}
    assert sorted(found, key=lambda each: each["key"]) == sorted(expected, key=lambda each: each["key"])
    assert counts_line(done) == counts_line(whole)
    parts = pastream.status(tmp_path / "state").parts
    assert [(part.source, part.edges, part.rejected) for part in parts] == [
        ("a.csv", len(rows), 0), ("b.csv", 20_000, 1),
    ]  # fmt: skip
    refusal = run("watch", log, *sharded(cluster, 2), status=2).stderr
    assert "--shards 2, from several sources" in refusal
    refusal = run("watch", log, *sharded(cluster, 2), "--state", "whole", status=2).stderr
    assert "with --scheduler and without --shards" in refusal


def test_a_state_keeps_its_number_of_shards(run, cluster, tmp_path, log):
    def files():
        paths = (tmp_path / "state").rglob("*")
        return {path: path.read_bytes() for path in paths if path.is_file() and path.name != "lock"}

    run("watch", log, *sharded(cluster, 2))
    saved, alerts = files(), json_lines(tmp_path / "alerts")
    for flags in (sharded(cluster, 3), (*KEYED, *KEPT), (*KEYED, *KEPT, "--scheduler", cluster.address)):
        refusal = run("watch", log, *flags, status=2).stderr
        assert "saved with --scheduler and --shards 2, from one source. Run it the same way" in refusal
    assert files() == saved

    # As in a single process, a file is known by its content.
    (tmp_path / log).rename(tmp_path / "moved.csv")
    assert run("watch", "moved.csv", *sharded(cluster, 2)).stderr.count("resuming after row") == 1
    assert json_lines(tmp_path / "alerts") == alerts

    run("watch", "moved.csv", *KEYED, "--state", "alone")
    refusal = run("watch", "moved.csv", *sharded(cluster, 2), "--state", "alone", status=2).stderr
    assert "saved without --scheduler" in refusal


def test_status_has_the_latest_alerts_and_shows_shards_that_are_behind(run, cluster, tmp_path, log):
    run("watch", log, *sharded(cluster, 2))
    times = sorted(int(alert["time"]) for alert in json_lines(tmp_path / "alerts"))
    status = pastream.status(tmp_path / "state", top=7)
    assert [int(alert.time) for alert in status.recent_alerts] == times[-7:]
    for checkpoint in tmp_path.glob("state/shard-1-of-2/checkpoint-*"):
        checkpoint.unlink()
    assert pastream.status(tmp_path / "state").position == {
        "shard-1-of-2": None, "shard-2-of-2": status.position,
    }  # fmt: skip


def test_the_shards_together_keep_to_the_limit_on_vertices(run, cluster, tmp_path, log):
    done = run("watch", log, *sharded(cluster, 2), "--max-vertices", 4000)
    assert done.stderr.count("each shard gets 2,000 of --max-vertices") == 1
    assert 3000 < pastream.status(tmp_path / "state").vertices <= 4500


def test_an_error_of_all_shards_is_told_once(run, cluster, tmp_path):
    (tmp_path / "a.csv").write_text("source,target\na,b\n")
    said = run("watch", "a.csv", *sharded(cluster, 3), status=2).stderr
    assert said.count("no column 'tenant' for --key") == 1
    assert "1 of 1 sources failed: a.csv" in said


def test_a_shard_that_is_down_is_named_and_one_that_lags_has_its_gap_counted():
    job = Job.__new__(Job)
    errors = [None, "no room", "no room"]
    tasks = [_Task(job, has_ended=True, error=error) for error in errors]
    report = _progress_of_source(tasks, has_workers=True)
    assert report.troubles == {"source": "shard 2, 3 of 3: it has stopped: no room"}
    assert not report.source_up
    whole = progress_of_shards([Progress(edges=5, rejected=2), Progress(edges=3, rejected=1, gaps=1)])
    assert (whole.edges, whole.rejected, whole.gaps) == (8, 2, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"key": None}, "--shards needs --key"),
        ({"scheduler": None}, "--shards needs --scheduler"),
        ({"state": None}, "needs --state"),
        ({"shards": 0}, "shards cannot be 0"),
        ({"shards": 2.5}, "shards cannot be 2.5"),
        ({"log": "-"}, "standard input can be read only once"),
        ({"log": "pipe"}, "pipe can be read only once"),
        ({"log": "file://pipe"}, "pipe can be read only once"),
        ({"history": "pipe"}, "pipe can be read only once"),
        ({"max_vertices": 3}, "at least 2 for each of 2 shards"),
    ],
)
def test_what_cannot_be_sharded_is_explained(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    keywords = {"log": "a.csv", "key": 1, "shards": 2, "scheduler": NOWHERE, "state": "state"} | changes
    with pytest.raises(pastream.SettingsError, match=message):
        pastream.watch(keywords.pop("log"), **keywords).run()


def test_the_benchmark_compares_the_alerts_and_times_each_task(dask_cluster, tmp_path):
    with Client(dask_cluster.address, set_as_default=False) as client:
        measured = benchmark.measure_shards(client, tmp_path, edges=40_000, keys=[4], shards=[2], repeats=1)
        alone, divided = (dict(zip(benchmark.HEADER, row, strict=True)) for row in measured)
    assert int(divided["same alerts"]) == int(alone["same alerts"]) > 0
    assert " to " in divided["of each"]
