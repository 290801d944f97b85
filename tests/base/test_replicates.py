import itertools
import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest

import pastream
from pastream._parallel import packing
from pastream._parallel.replicates import Workers, derive_seed
from tests.cluster import Cluster

STUDY = {
    "vertices": 300,
    "m": 2,
    "delta": 0.5,
    "beta": 0.2,
    "tau": 200,
    "runs": 40,
    "replicates": 40,
    "seed": 3,
}
SCREEN = """
import numpy as np
import pastream

def youngest(graph, count):
    return np.arange(graph.vertices - count, graph.vertices)

class Youngest(pastream.Screen):
    name = "youngest"
    count: int = 150

    def select(self, graph):
        return youngest(graph, self.count)

@pastream.hookimpl
def pastream_screens():
    return [Youngest]
"""


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "1s")


@pytest.fixture
def plugin(tmp_path):
    path = tmp_path / "youngest.py"
    path.write_text(SCREEN)
    return path


@pytest.mark.parametrize("count", [1, 3])
def test_threads_keep_the_order_and_report_progress(count):
    seen = []
    outcomes = Workers(count).map(partial(derive_seed, 7), 50, lambda *state: seen.append(state))
    assert outcomes == [derive_seed(7, replicate) for replicate in range(50)]
    assert seen == [(done, 50) for done in range(1, 51)]


@pytest.mark.parametrize("total", [0, 1, 101])
def test_a_cluster_keeps_the_order(dask_cluster, total):
    outcomes = Workers(scheduler=dask_cluster.address).map(partial(derive_seed, 7), total)
    assert outcomes == [derive_seed(7, replicate) for replicate in range(total)]


def test_a_plugin_file_gives_the_same_numbers_on_a_cluster(dask_cluster, plugin, cli):
    flags = [f"--{name}={value}" for name, value in STUDY.items()]
    done = cli(
        "power",
        *flags,
        "--plugin",
        plugin,
        "--screen=youngest",
        "--json",
        "--scheduler",
        dask_cluster.address,
    )
    local = pastream.power(**STUDY, plugin=plugin, screen="youngest", workers=1)
    assert json.loads(done.stdout) == local.model_dump(mode="json")
    assert local != pastream.power(**STUDY)
    assert "warning" not in done.stderr.lower()


def test_classes_in_and_beside_a_script_reach_the_workers(dask_cluster, plugin):
    script = plugin.with_name("study.py")
    script.write_text(f"""
import pastream
from youngest import Youngest

class Root(pastream.Detector):
    name = "root"

    def statistic(self, likelihood, best):
        return best.beta ** 0.5

for where in (None, {dask_cluster.address!r}):
    print(pastream.power(**{STUDY}, screen=Youngest(count=120), detector=Root(), scheduler=where))
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    local, remote = done.stdout.splitlines()
    assert local == remote


def test_a_worker_killed_mid_run_changes_nothing(dask_cluster, tmp_path):
    victim, trap = dask_cluster.workers[0], tmp_path / "trapped"
    doomed, earlier = victim.pid, []

    def task(replicate):
        if os.getpid() == doomed:
            earlier.append(replicate)
            # It dies holding finished replicates and in the middle of another.
            if len(earlier) > 10:
                trap.touch()
                time.sleep(600)
        elif not trap.exists():
            time.sleep(0.2)
        return derive_seed(7, replicate)

    def kill():
        while not trap.exists():
            time.sleep(0.01)
        victim.kill()

    threading.Thread(target=kill, daemon=True).start()
    try:
        outcomes = Workers(scheduler=dask_cluster.address).map(task, 256)
        assert victim.wait(timeout=60) != 0
    finally:
        dask_cluster.scale(2)
    assert outcomes == [derive_seed(7, replicate) for replicate in range(256)]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_large_task_is_unpacked_once_a_worker(dask_cluster):
    skeleton, calls = np.arange(2_000_000), itertools.count()
    outcomes = Workers(scheduler=dask_cluster.address).map(
        lambda replicate: (skeleton[replicate], next(calls)), 100
    )
    values, counts = zip(*outcomes, strict=True)
    assert values == tuple(range(100))
    assert counts.count(0) <= len(dask_cluster.workers)


def test_a_plugin_that_fails_on_a_worker_is_named(dask_cluster, plugin):
    plugin.write_text(SCREEN.replace("return youngest(graph, self.count)", "return 1 / 0"))
    with pytest.raises(pastream.PluginError, match="screen 'youngest' raised ZeroDivisionError"):
        pastream.power(**STUDY, plugin=plugin, screen="youngest", scheduler=dask_cluster.address)


def test_a_package_that_the_workers_lack_is_named(dask_cluster, plugin, tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "only_here.py").write_text("COUNT = 5")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "site")])
    plugin.write_text("import only_here\n" + SCREEN.replace("self.count", "only_here.COUNT"))
    with pytest.raises(pastream.PluginError, match=r"worker lacks a package .* 'only_here'"):
        pastream.power(**STUDY, plugin=plugin, screen="youngest", scheduler=dask_cluster.address)


def test_a_task_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(pastream.PluginError, match=r"cannot be sent .*lock"):
        packing.pack(lambda replicate: lock.locked())


def test_a_worker_of_another_version_is_refused():
    with pytest.raises(pastream.SettingsError, match="install the same version"):
        packing.PackedTask(packing.pack(abs), "0.0.0").run(range(1))


@pytest.mark.usefixtures("impatient")
def test_an_unreachable_scheduler_is_one_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(pastream.SettingsError, match=f"cannot reach a Dask scheduler at {address}"):
            Workers(scheduler=address).map(abs, 1)


@pytest.mark.usefixtures("impatient")
def test_a_scheduler_without_workers_is_one_error(tmp_path):
    with closing(Cluster(tmp_path)) as cluster, pytest.raises(pastream.SettingsError, match="no workers"):
        Workers(scheduler=cluster.address).map(abs, 1)


def test_a_scheduler_that_dies_mid_run_is_one_error(tmp_path):
    with closing(Cluster(tmp_path)) as cluster:
        cluster.scale(1)
        with pytest.raises(pastream.PastreamError, match=r"Dask cluster at \S+ failed"):
            Workers(scheduler=cluster.address).map(time.sleep, 32, lambda *_: cluster.scheduler.kill())


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [("{}x", "invalid literal"), ("x{}", "unknown address scheme")],
)
def test_a_mistyped_address_is_one_error(dask_cluster, wrong, reason):
    with pytest.raises(pastream.SettingsError, match=reason):
        Workers(scheduler=wrong.format(dask_cluster.address)).map(abs, 1)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pastream.SettingsError, match="the extra 'dask'"):
        Workers(scheduler="anywhere")


@pytest.mark.parametrize(
    ("vertices", "workers", "is_threaded"), [(300, None, False), (300, 2, True), (6000, None, True)]
)
def test_a_small_graph_gets_threads_only_if_they_are_asked_for(monkeypatch, vertices, workers, is_threaded):
    monkeypatch.setattr("pastream._parallel.replicates.cores", lambda: 2)
    threads = set()

    class Spy(pastream.Screen):
        def select(self, graph):
            threads.add(threading.get_ident())
            return [1]

    edges = pastream.simulate(vertices, 3, 0.1, seed=1)
    pastream.detect(edges, model="pa", screen=Spy(), replicates=9, workers=workers)
    assert (threads != {threading.get_ident()}) == is_threaded
