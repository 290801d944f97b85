"""What `max_vertices` costs in false and in missed alerts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pastream
from pastream._evaluate.planting import Log
from replay.studies import real, streams
from replay.studies.campaigns import CAMPAIGNS, planted
from replay.tables import Row, show

_PARTS = (1, 2, 4, 10)  # the limit is the log's vertices over this; 1 stands for no limit
_HEADER = "no limit", *(f"1/{part} of the vertices" for part in _PARTS[1:])
_LOGS = "bitcoinotc", "CollegeMsg", "MovieTweetings", "mathoverflow"
_SEED = 2026


def _alerts(
    edges: pastream.EdgeBatch, vertices: int, part: int, model: str = "adaptive"
) -> list[pastream.Alert]:
    monitor = pastream.Monitor(model=model, max_vertices=vertices // part if part > 1 else None)
    return monitor.update_many(edges) + monitor.flush()


def _churn(edges: int) -> Log:
    ids, ends = np.unique(streams.churn(0, edges, _SEED), return_inverse=True)
    return Log(ends[0], ends[1], np.arange(edges), len(ids))


def _log_row(name: str, log: Log, runs: int) -> Row:
    found = np.zeros(len(_PARTS))
    for campaign in CAMPAIGNS:
        for run in range(runs):
            plant = planted(log, campaign, run, _SEED)
            for place, part in enumerate(_PARTS):
                alerts = _alerts(plant.log.edges, log.vertices, part)
                alerted = [int(alert.vertex) for alert in alerts if alert.edge > plant.rows[0]]
                found[place] += np.isin(plant.customers, alerted).mean() / (runs * len(CAMPAIGNS))
    untouched = (len(_alerts(log.edges, log.vertices, part)) for part in _PARTS)
    return (
        name,
        f"{log.vertices:,}",
        *(f"{count} / {share:.2f}" for count, share in zip(untouched, found, strict=True)),
    )


def _attachment_rows(runs: int, vertices: int = 30_000) -> Iterator[Row]:
    tau = 2 * vertices // 3
    for model in ("pa", "adaptive"):
        false, found = np.zeros((2, len(_PARTS)))
        for seed in range(runs):
            null, anomalous = (
                pastream.EdgeBatch(*streams.stream(vertices, 3, 0.1, anomalies, [_SEED, seed]))
                for anomalies in ([], [streams.Anomaly(tau, 0.05, tau)])
            )
            for place, part in enumerate(_PARTS):
                false[place] += bool(_alerts(null, vertices, part, model))
                found[place] += str(tau) in {
                    alert.vertex for alert in _alerts(anomalous, vertices, part, model)
                }
        yield model, *(f"{one:.0f} / {other:.0f}" for one, other in zip(false, found, strict=True))


def costs(folder: Path | None, scale: float) -> None:
    runs = max(1, round(4 * scale))
    logs = {"simulated churn": _churn(200_000)}
    logs |= {name: real.load(folder / real.FILES[name]) for name in _LOGS} if folder else {}
    show(
        f"Alerts in the log as it is / share of {runs * len(CAMPAIGNS)} campaigns alerted on",
        ("log", "vertices", *_HEADER),
        (_log_row(name, log, runs) for name, log in logs.items()),
    )
    show(
        f"Of {10 * runs} preferential attachment streams: with a false alert / with β = 0.05 found",
        ("baseline", *_HEADER),
        _attachment_rows(10 * runs),
    )
