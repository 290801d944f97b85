import os
import signal
from pathlib import Path

import numpy as np
import pytest

import pastream
from pastream._watch.health import memory
from replay.studies.streams import churn
from tests.live.processes import json_lines, wait_until
from tests.live.streams import append, csv_text, expected_alerts

KEPT = ("--state", "state", "--alerts", "alerts")
ASIDE = {"pastream._watch.graphs.keyed._LARGE": 0}
CRAMPED = {
    "pastream._watch.graphs.store._MOST_UNPACKED": 3,
    "pastream._watch.graphs.keyed._MOST_GATHERED": 500,
}
CRAMPED |= {"pastream._watch.sources.file._BLOCK_BYTES": 9999}
# A signal whose state is not given, in a forked process, until a file says so.
SLOW = """
import os, time, numpy as np, pastream
WATCHER = os.getpid()
class Quiet(pastream.Tracker):
    def observe(self, edges): return np.zeros(len(edges.targets))
    def restore(self, state): pass
    def state(self):
        if os.getpid() != WATCHER:
            with open("child", "w") as file: file.write(str(os.getpid()))
            while not os.path.exists("go"): time.sleep(0.01)
        return {}
class Slow(pastream.Signal):
    name = "slow"
    def start(self): return Quiet()
@pastream.hookimpl
def pastream_signals(): return [Slow]
"""


def status(tmp_path):
    return pastream.status(tmp_path / "state")


def test_a_limit_may_be_added_changed_and_removed(run, tmp_path, edges, alerts):
    (tmp_path / "a.csv").write_text("source,target\n")
    for part, limit in zip(np.split(edges, [6000, 9000, 11_000]), (None, 1500, 1000, None), strict=True):
        append(tmp_path / "a.csv", csv_text(part, None))
        run("watch", "a.csv", *KEPT, *(("--max-vertices", limit) if limit else ()))
        assert (
            limit * 7 // 8 <= status(tmp_path).vertices <= limit
            if limit
            else status(tmp_path).vertices > 1000
        )
    assert {each["vertex"] for each in json_lines(tmp_path / "alerts")} == {each["vertex"] for each in alerts}


@pytest.mark.parametrize("time", ["time", "none"])
def test_churning_keys_level_off_whatever_the_batching_packing_and_resuming(run, tmp_path, time):
    rows = np.arange(8000)
    sources, targets = churn(0, len(rows), 1)
    # One key lasts. Each of the others has some thirty edges, and comes back long after it was forgotten.
    keys = np.where(rows % 2, 0, 1 + (rows // 60 + rows % 6) % 70)
    for start in (3001, 6001):
        targets[start : start + 200 : 2] = 10**6 + 2 * start
    table = np.column_stack([sources, targets, rows // 8, keys])
    arguments = ("watch", "a.csv", "--key", "tenant", "--time", time, "--max-vertices", 1000)
    (tmp_path / "a.csv").write_text("source,target,time,tenant\n")
    for part in np.split(table, [2904, 5000]):
        append(tmp_path / "a.csv", csv_text(part, None))
        run(*arguments, *KEPT, constants=CRAMPED)
    whole = run(*arguments)
    assert json_lines(tmp_path / "alerts") == whole.alerts
    assert {("0", "1006002"), ("0", "1012002")} <= {(each["key"], each["vertex"]) for each in whole.alerts}
    saved = status(tmp_path)
    assert saved.edges == len(rows)
    assert saved.graphs < 40
    assert saved.vertices <= 1000 + 2 * 64
    assert f"{saved.vertices:,} vertices in {saved.graphs} graphs" in whole.stderr


@pytest.fixture
def saving(follow, tmp_path, edges):
    """A watcher, and the process that is stuck in saving its first hundred rows."""
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "a.csv").write_text(csv_text(edges[:100]))
    arguments = ("a.csv", *KEPT, "--plugin", "slow.py", "--signal", "share", "--signal", "slow")
    watcher, note = follow(*arguments, constants=ASIDE), tmp_path / "child"
    yield watcher, int(watcher.wait_until(lambda: note.exists() and note.read_text())), arguments
    (tmp_path / "go").touch()


def is_running(process):
    path = Path(f"/proc/{process}/stat")
    return path.exists() and path.read_text().rpartition(")")[2].split()[0] != "Z"


def test_alerts_go_on_during_a_save_and_a_kill_then_loses_nothing(saving, run, tmp_path, edges):
    watcher, child, arguments = saving
    append(tmp_path / "a.csv", csv_text(edges[100:], None))
    expected = watcher.wait_until(lambda: len(found := json_lines(tmp_path / "alerts")) == 6 and found)
    os.kill(child, signal.SIGSTOP)  # so that it outlives the next watcher
    try:
        watcher.kill()
        (tmp_path / "go").touch()
        run("watch", *arguments)
    finally:
        os.kill(child, signal.SIGCONT)
    wait_until(lambda: not is_running(child))
    assert f"resuming after row {len(edges):,}" in run("watch", *arguments).stderr
    assert json_lines(tmp_path / "alerts") == expected


@pytest.mark.parametrize("fails", [False, True])
def test_a_save_holds_the_moment_it_began_and_one_that_fails_is_made_again(saving, tmp_path, edges, fails):
    watcher, child, _ = saving
    append(tmp_path / "a.csv", csv_text(edges[100:500], None))
    watcher.reach(500)
    os.kill(child, signal.SIGKILL) if fails else (tmp_path / "go").touch()
    watcher.wait_until(lambda: (tmp_path / "state/checkpoint-00000002").exists())
    assert pastream.status(tmp_path / "state", plugin=tmp_path / "slow.py").edges == (500 if fails else 100)
    assert ("trying again" in watcher.stop().stderr) == fails


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/pod/own", ("pod/memory.max", "pod/memory.current", "inactive_file")),
        (
            "4:memory:/unseen",
            ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_cgroups_limit_is_a_trouble_while_it_is_near(tmp_path, monkeypatch, caplog, log, line, files):
    limit, use = (tmp_path / name for name in files[:2])
    for folder in (tmp_path / "self", tmp_path / "pod/own", limit.parent):
        folder.mkdir(parents=True, exist_ok=True)
    (tmp_path / "self/cgroup").write_text(f"{line}\n")
    (tmp_path / "self/status").write_text("Name: x\nVmSize: 2000000 kB\nVmRSS: 900000 kB\n")
    (tmp_path / "meminfo").write_text("MemAvailable: 20000000 kB\n")
    (tmp_path / "pod/own/memory.max").write_text("max\n")
    limit.write_text("2000000000\n")
    use.write_text("1900000000\n")
    for name, value in (("_PROC", tmp_path), ("_CGROUPS", tmp_path), ("_CHECK_SECONDS", 0)):
        monkeypatch.setattr(memory, name, value)
    troubles = []
    with pastream.watch(log, model="pa") as watch:
        for cache in (0, 9 * 10**8):
            limit.with_name("memory.stat").write_text(f"{files[2]} {cache}\n")
            watch.run() if troubles else next(watch)
            troubles.append(watch.progress.troubles.get("memory"))
    assert "100 MB were left in its container or cgroup" in troubles[0]
    assert caplog.text.count("memory is running out") == 1
    assert troubles[1] is None


def test_one_time_for_all_is_a_trouble_while_it_lasts(run, tmp_path, edges):
    rows = np.column_stack([edges, np.maximum(np.arange(len(edges)), 5000)])
    for size, is_trouble in ((5000, True), (len(rows), False)):
        (tmp_path / "a.csv").write_text(csv_text(rows[:size], "source,target,time"))
        assert run("watch", "a.csv").stderr.count("use --time none") == 1 + is_trouble  # and at the end
        watch = pastream.watch(tmp_path / "a.csv")
        watch.run()
        assert ("time" in watch.progress.troubles) == is_trouble


def test_a_followed_backlog_sorted_by_target_raises_only_the_true_alerts(follow, tmp_path, edges):
    rows = np.column_stack([edges, np.arange(len(edges))])
    expected = sorted(each["vertex"] for each in expected_alerts(rows))
    (tmp_path / "a.csv").write_text(csv_text(rows[:2000], "source,target,time"))
    watcher = follow("a.csv")
    watcher.reach(2000)
    append(tmp_path / "a.csv", csv_text(rows[2000:][np.argsort(rows[2000:, 1], kind="stable")], None))
    watcher.wait_until(lambda: len(watcher.alerts) >= len(expected))
    assert sorted(each["vertex"] for each in watcher.stop().alerts) == expected
