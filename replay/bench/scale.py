"""Time and memory as the stream grows. Each function is meant for a process of its own, on Linux."""

import math
import time
from collections.abc import Iterator

import numpy as np

import pastream
from pastream._base.arrays import Ints
from pastream._engine.stored_log import StoredLog
from pastream._paper.simulation import Model
from pastream._watch.health.memory import memory
from replay.bench.processes import peak_rise

_BATCH = 2**17


def growth(taker: str, edges: int, m: int) -> dict[str, float]:
    """Feed a PA graph to "engine" or to a monitor with that baseline. Memory is the peak, ids included."""

    def start() -> pastream.Engine | pastream.Monitor:
        return pastream.Engine() if taker == "engine" else pastream.Monitor(model=taker)

    warm = start()
    warm.update_many(*pastream.simulate(_BATCH // 3, 3, 0.1, seed=1).T)
    if isinstance(warm, pastream.Engine):
        warm.test(model="pa", replicates=0)
    targets, fed = Model(vertices=edges // m, m=m, delta=0.1).draw_targets(1), start()
    rise, began = peak_rise(), time.perf_counter()
    for first in range(0, len(targets), _BATCH):
        batch = targets[first : first + _BATCH]
        fed.update_many(np.arange(first, first + len(batch)) // m, batch)
    figures = {
        "seconds": time.perf_counter() - began,
        "bytes": rise(),
        # A key and an end for each id, and a table of 4-byte slots that is at most half full.
        "id_bytes": 16 * (edges // m) + 4 * 2 ** (2 * (edges // m)).bit_length(),
    }
    if isinstance(fed, pastream.Engine):
        began = time.perf_counter()
        fed.test(model="pa", replicates=0)
        figures["test_seconds"] = time.perf_counter() - began
    return figures


def soak(model: str, edges: int) -> list[float]:
    """Megabytes in use after each fifth of a stream, with times, among 100,000 vertices."""
    monitor, random, sizes = pastream.Monitor(model=model), np.random.default_rng(1), []
    for fifth in range(1, 6):
        while monitor.edges < edges * fifth // 5:
            sources, targets = random.integers(0, 100_000, (2, _BATCH))
            monitor.update_many(sources, targets, monitor.edges + np.arange(_BATCH))
        sizes.append(memory().used / 1e6)
    return sizes


def _cycles(vertices: int, edges: int) -> Iterator[tuple[Ints, Ints]]:
    targets = np.arange(vertices * 1000) % vertices
    for _ in range(math.ceil(edges / len(targets))):
        yield (targets + 1) % vertices, targets


def long_engine(edges: int) -> dict[str, bool]:
    """Edges go round 1,000 vertices. It needs 8 bytes an edge."""
    log = StoredLog(undirected=False)
    for sources, targets in _cycles(1000, edges):
        log.accept(log.intake.push(pastream.EdgeBatch(sources, targets)))
    return {
        f"the engine counts {log.intake.rows:,} edges": log.graph.edges == log.intake.rows >= edges,
        "its degrees are exact": bool((log.graph.in_degree == log.graph.edges // 1000).all()),
    }


def long_monitor(edges: int) -> dict[str, bool]:
    monitor = pastream.Monitor(model="pa")
    quiet = not [alert for batch in _cycles(1000, edges) for alert in monitor.update_many(*batch)]
    read = monitor.edges
    alerts = monitor.update_many(np.arange(100), np.full(100, 500))
    return {
        f"the monitor is quiet for {read:,} edges": quiet and read >= edges,
        "it then alerts once on a burst": [alert.vertex for alert in alerts] == ["500"],
        "it dates the burst to within one round": all(
            read - 1000 < a.since_edge < a.edge < read + 100 for a in alerts
        ),
    }
