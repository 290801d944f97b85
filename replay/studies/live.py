"""The paper's test on a stream, beside the monitor: false alerts, delay and power."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import pastream
from pastream._base.messages import labelled
from pastream._parallel.replicates import Workers
from replay.processes import replicate_map
from replay.studies.streams import Anomaly, stream
from replay.tables import Row, judged, show

_SEED, _VERTICES, _M, _DELTA = 2027, 10_000, 3, 0.1
_WATCHES: dict[str, dict[str, Any]] = {
    "the paper's test": {"estimator": "joint"},
    "with its screens": {"estimator": "joint", "screen": ["degree", "ratio"]},
    "monitor, pa": {"model": "pa"},
    "monitor, default": {},
}
_ANOMALIES = [Anomaly(1000, 0.05, 1000), Anomaly(5000, 0.01, 5000), Anomaly(9748, 0.05, 9748)]


def _first_alerts(anomalies: Sequence[Anomaly], run: int) -> list[float]:
    """For each watch, the edge of its alert on the anomaly, or without one of any alert."""
    setting = [_SEED, *(each.vertex for each in anomalies), run]
    edges = pastream.EdgeBatch(*stream(_VERTICES, _M, _DELTA, anomalies, setting))
    wanted = {str(each.vertex) for each in anomalies}
    firsts = []
    for options in _WATCHES.values():
        with labelled(least_level=logging.ERROR), pastream.watch(edges, **options) as alerts:
            firsts.append(
                next((alert.edge for alert in alerts if not wanted or alert.vertex in wanted), np.inf)
            )
    return firsts


def false_alerts(scale: float) -> None:
    runs = max(2, round(500 * scale))
    with replicate_map(Workers()) as map_runs:
        rates = np.isfinite(map_runs(partial(_first_alerts, []), runs, lambda *_: None)).mean(axis=0)
    title = f"Null streams of {_VERTICES:,} vertices with any alert, of {runs} (target: at most 5%)"
    show(title, list(_WATCHES), [[judged(f"{rate:.1%}", rate <= 0.05) for rate in rates]])


def delays(scale: float) -> None:
    runs = max(2, round(100 * scale))

    def rows() -> Iterator[Row]:
        with replicate_map(Workers()) as map_runs:
            for anomaly in _ANOMALIES:
                edges = np.array(map_runs(partial(_first_alerts, [anomaly]), runs, lambda *_: None))
                yield anomaly.beta, anomaly.vertex, *(_cell(column, anomaly) for column in edges.T)

    title = f"Found by the end, and their median delay in arrivals: {runs} streams of {_VERTICES:,} vertices"
    show(title, ("β", "τ", *_WATCHES), rows())


def _cell(edges: Any, anomaly: Anomaly) -> str:
    delays = np.ceil(edges[np.isfinite(edges)] / _M) - anomaly.vertex
    return f"{len(delays) / len(edges):.0%}, {np.median(delays):,.0f}" if len(delays) else "0%"
