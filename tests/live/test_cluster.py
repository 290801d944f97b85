import json
import os
import re
import signal
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from pastream._state.folder import LOCK_NAME, hold
from pastream._watch.cluster.supervisor import _Task
from tests.cluster import Cluster
from tests.live.processes import Forked, json_lines
from tests.live.streams import append, bursty_edges, csv_text, expected_alerts
from tests.live.test_page import ask, port_of

BLOCKING_SCREEN = """
import os, time, pastream
from pastream._watch.health import troubles

troubles._STALL_SECONDS = 6

class Blocking(pastream.Screen):
    name = "blocking"

    def select(self, graph):
        while os.path.exists({block!r}):
            time.sleep(0.05)
        return range(graph.vertices)

@pastream.hookimpl
def pastream_screens():
    return [Blocking]
"""


@pytest.fixture
def logs():
    return {f"{name}.csv": bursty_edges(seed=seed) for seed, name in enumerate("abc")}


def assert_alerts_of(logs, path):
    found = json_lines(path)
    assert len({alert["id"] for alert in found}) == len(found)
    for name, edges in logs.items():
        ours = [{**alert, "id": None} for alert in found if alert["key"] == name]
        assert ours == [{**alert, "id": None, "key": name} for alert in expected_alerts(edges)]


def test_sources_outlive_a_killed_worker_and_a_killed_client(follow, run, dask_cluster, tmp_path, logs):
    def grow(start, stop):
        for name, edges in logs.items():
            append(tmp_path / name, csv_text(edges[start:stop], None))

    arguments = (*logs, "--scheduler", dask_cluster.address, "--state", "state", "--alerts", "alerts")
    grow(0, 4000)
    watcher = follow(*arguments, "--checkpoint-every", 0)
    watcher.reach(3 * 4000)
    holders = {path.read_text().split()[1] for path in tmp_path.glob("state/sources/*/lock")}
    assert holders == {str(worker.pid) for worker in dask_cluster.workers}
    dask_cluster.workers[0].kill()
    dask_cluster.workers[0].wait()
    grow(4000, 8000)
    watcher.reach(3 * 8000)
    watcher.wait_for(".csv: resuming after row")
    watcher.kill()
    grow(8000, None)
    done = run("watch", *arguments)
    assert f"read {sum(map(len, logs.values())):,} rows" in done.stderr
    assert_alerts_of(logs, tmp_path / "alerts")
    reports = map(json.loads, run("status", "state", "--json").stdout.splitlines())
    assert [(report["source"], report["edges"]) for report in reports] == [
        (name, len(edges)) for name, edges in logs.items()
    ]
    assert "saved with --scheduler" in run("watch", "a.csv", "--state", "state", status=2).stderr


def test_a_failing_source_does_not_stop_the_others_and_a_signal_does(
    follow, dask_cluster, tmp_path, log, edges
):
    cluster = "--scheduler", dask_cluster.address, "--state", "state"
    watcher = follow("edges.csv", "absent/b.csv", *cluster, "--serve", 0)
    watcher.wait_for("absent/b.csv has stopped: cannot read")
    watcher.reach(len(edges))
    assert (watcher.metrics()["source_up"], watcher.troubles()) == (0, {"source"})
    port = port_of(watcher)
    watcher.wait_until(
        lambda: {"Senders:", "Its recent edges"} <= set(re.findall("Senders:|Its recent edges", ask(port)[1]))
    )
    assert "1 of 2 sources failed" in watcher.stop(status=2).stderr
    assert len(watcher.alerts) == 6
    assert len(list(tmp_path.glob("state/sources/edges*/checkpoint-*"))) == 2


def test_a_followed_source_outlives_its_only_worker_and_the_scheduler(
    follow, tmp_path, tmp_path_factory, edges
):
    def read_up_to(start, stop):
        append(tmp_path / "a.csv", csv_text(edges[start:stop], None))
        watcher.reach(stop)
        watcher.wait_until(lambda: watcher.metrics()["healthy"] and watcher.metrics()["source_up"])

    def end(process):
        process.kill()
        process.wait()

    with closing(Cluster(tmp_path_factory.mktemp("dask"), Forked)) as cluster:
        cluster.scale(1)
        watcher = follow(
            "a.csv", "--scheduler", cluster.address, "--state", "state", "--alerts", "alerts",
            env={"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"},
            constants={"pastream._watch.cluster.supervisor._SILENCE_SECONDS": 1.5},
        )  # fmt: skip
        read_up_to(0, 4000)
        os.kill(cluster.workers[0].pid, signal.SIGSTOP)
        watcher.wait_until(lambda: watcher.troubles() == {"source"})
        watcher.wait_for("a.csv: nothing has been heard from its worker")
        end(cluster.workers[0])
        watcher.wait_until(lambda: watcher.troubles() == {"source", "cluster"})
        assert watcher.metrics()["source_up"] == 0
        cluster.scale(1)
        read_up_to(4000, 8000)

        end(cluster.scheduler)
        watcher.wait_until(lambda: re.search("the Dask scheduler at .*; trying again", watcher.stderr))
        watcher.wait_until(lambda: watcher.troubles() == {"source", "cluster"})
        end(cluster.workers[0])
        cluster.restart_scheduler()
        cluster.scale(1)
        read_up_to(8000, len(edges))
        watcher.wait_until(lambda: len(json_lines(tmp_path / "alerts")) == 6)

        end(cluster.scheduler)
        watcher.wait_until(lambda: "cluster" in watcher.troubles())
        assert "at the end, the Dask scheduler at" in watcher.stop(status=2).stderr
    assert_alerts_of({"a.csv": edges}, tmp_path / "alerts")


def test_a_long_step_is_a_stall_and_not_a_silent_worker(follow, dask_cluster, tmp_path, log, edges):
    block = tmp_path / "block"
    block.touch()
    (tmp_path / "blocking.py").write_text(BLOCKING_SCREEN.format(block=str(block)))
    watcher = follow(
        log, "--scheduler", dask_cluster.address, "--state", "state",
        "--plugin", "blocking.py", "--screen", "blocking",
        constants={"pastream._watch.cluster.supervisor._SILENCE_SECONDS": 5},
    )  # fmt: skip
    watcher.wait_until(lambda: watcher.troubles() == {"stall"} or "nothing has been heard" in watcher.stderr)
    block.unlink()
    watcher.reach(len(edges))
    watcher.wait_until(lambda: watcher.metrics()["healthy"])
    assert "nothing has been heard" not in watcher.stop().stderr


def test_a_task_that_dask_runs_again_is_not_silent_for_the_time_that_it_waited(tmp_path):
    job = SimpleNamespace(state=tmp_path, follow=False, task_name="a.csv")
    task = _Task(job, heard_at=time.monotonic() - 100)
    assert task.outage(has_workers=True) == "no worker is reading it"
    with hold(tmp_path / LOCK_NAME):
        assert task.outage(has_workers=True) is None


def test_a_cluster_needs_state(run, log):
    assert "needs --state" in run("watch", log, "--scheduler", "tcp://127.0.0.1:1", status=2).stderr
