"""`--shards` on two Dask workers, beside one process: `python -m replay.bench.shards`.

Each worker has one thread, so it runs one task at a time, and its processor time meanwhile is that task's.
The single process is such a worker too, which runs a plain `watch`. Start-up and compiling are left out.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from distributed import Client, LocalCluster, WorkerPlugin
from pyarrow import csv

import pastream
from replay.studies.streams import churn
from replay.tables import Row, judged, show

HEADER = (
    "keys", "shards", "clock", "speed-up", "processor time of the tasks", "of each", "of the busier worker",
    "of the caller", "same alerts",
)  # fmt: skip
_WORKERS = 2
_BURSTS, _BURST_EDGES = 20, 60


def processor_seconds() -> float:
    """Those of this process, and of the children that have saved checkpoints for it."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


class TaskTimer(WorkerPlugin):
    """Notes the processor seconds of each task that a worker runs."""

    name = "timer"

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self._began = 0.0

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        if finish == "executing":
            self._began = processor_seconds()
        elif start == "executing":
            self.seconds.append(processor_seconds() - self._began)


def take_seconds(dask_worker: Any) -> list[float]:
    timer = dask_worker.plugins[TaskTimer.name]
    seconds: list[float] = timer.seconds
    timer.seconds = []
    return seconds


def write_log(path: Path, edges: int, keys: int) -> None:
    """Rows go to keys at random, except for a few bursts, so that there are alerts to compare."""
    sources, targets = churn(0, edges, 1)
    tenants = np.random.default_rng(1).integers(0, keys, edges)
    for number, start in enumerate(np.linspace(edges // 2, edges - _BURST_EDGES, _BURSTS, dtype=int)):
        targets[start : start + _BURST_EDGES] = edges + 10_000 + number  # a new vertex
        tenants[start : start + _BURST_EDGES] = number % keys
    columns = {"source": sources, "target": targets, "time": np.arange(edges), "tenant": tenants}
    csv.write_csv(pa.table(columns), path)


def watched(log: Path, **options: Any) -> list[str]:
    """The alerts of a watch with a new state, as JSON, sorted."""
    with tempfile.TemporaryDirectory(dir=log.parent) as state:
        alerts = pastream.watch(log, key="tenant", state=state, **options)
        return sorted(alert.model_dump_json() for alert in alerts)


class _Run(NamedTuple):
    clock: float
    caller: float
    by_worker: list[list[float]]
    alerts: list[str]


def _run(client: Any, log: Path, shards: int | None) -> _Run:
    began, before = time.perf_counter(), processor_seconds()
    if shards is None:
        alerts = client.submit(watched, log, pure=False).result()
    else:
        alerts = watched(log, shards=shards, scheduler=client.scheduler.address)
    clock, caller = time.perf_counter() - began, processor_seconds() - before
    return _Run(clock, caller, list(client.run(take_seconds).values()), alerts)


def measure_shards(
    client: Any, folder: Path, edges: int, keys: list[int], shards: list[int], repeats: int
) -> Iterator[Row]:
    """The best of `repeats` by the clock. The runs take turns, since a machine's speed drifts."""
    log = folder / "log.csv"
    write_log(log, min(edges, 200_000), 2)
    for worker in client.nthreads():
        client.submit(watched, log, pure=False, workers=[worker]).result()
    client.register_plugin(TaskTimer())
    counts = [None, *shards]
    for key_count in keys:
        write_log(log, edges, key_count)
        rounds = [[_run(client, log, count) for count in counts] for _ in range(repeats)]
        alone = min(each[0] for each in rounds)
        for count, runs in zip(counts, zip(*rounds, strict=True), strict=True):
            best = min(runs)
            tasks = [seconds for own in best.by_worker for seconds in own]
            are_same = bool(alone.alerts) and all(run.alerts == alone.alerts for run in runs)
            yield (
                f"{key_count:,}",
                count or "one process",
                f"{best.clock:.1f} s",
                f"{alone.clock / best.clock:.2f}",
                f"{sum(tasks):.1f} s",
                f"{min(tasks):.1f} to {max(tasks):.1f} s" if len(tasks) > 1 else "",
                f"{max(map(sum, best.by_worker)):.1f} s",
                f"{best.caller:.1f} s" if count else "",
                judged(f"{len(best.alerts):,}", are_same),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=2 * 10**6)
    parser.add_argument("--keys", type=int, nargs="+", default=[100, 10_000])
    parser.add_argument("--shards", type=int, nargs="+", default=[2, 8, 100])
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=_WORKERS, threads_per_worker=1, memory_limit=0, host="127.0.0.1", dashboard_address=None
    )
    client = Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
    with cluster, client, tempfile.TemporaryDirectory() as folder:
        rows = measure_shards(client, Path(folder), **vars(options))
        show(f"{options.edges:,} edges on {_WORKERS} workers", HEADER, rows)


if __name__ == "__main__":
    main()
