"""Real logs: how much is flagged as they are, and whether a planted vertex is found."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pastream
from pastream._engine.result import details_of
from pastream._graph.intake import Intake
from pastream._parallel.replicates import Workers
from replay.studies import rivals
from replay.studies.plants import KINDS, Log, planted
from replay.tables import Row, judged, show

FILES = {
    "hepph-citations": "hepph-citations.csv.gz",
    "vis-citations": "vis-citations.csv.gz",
    "bitcoinotc": "soc-sign-bitcoinotc.csv",
    "CollegeMsg": "CollegeMsg.txt.gz",
    "mathoverflow-a2q": "sx-mathoverflow-a2q.txt.gz",
}
_RIVALS = {
    "in-degree": rivals.in_degree,
    "edges per age": rivals.edges_per_age,
    "MIDAS-R style": rivals.midas_r,
}
_SEED, _TOP = 2026, 10


def untouched(folder: Path) -> None:
    def row(name: str) -> Row:
        path = folder / FILES[name]
        result, monitor = pastream.detect(path), pastream.Monitor()
        alerts = monitor.update_many(pastream.read_edges(path))
        alerted = len({alert.vertex for alert in alerts + monitor.flush()})

        def part(count: int, most: float) -> str:
            return judged(f"{count} ({count / result.vertices:.3%})", count <= most * result.vertices)

        gain, forced = (
            details_of(result).gains[-1] / result.edges,
            pastream.detect(path, model="pa", replicates=99),
        )
        figures = (
            f"{gain:.2f}",
            f"{result.inflation:.1f}",
            part(result.flagged_count, 0.001),
            part(alerted, 0.005),
        )
        return name, f"{result.vertices:,}", result.model, *figures, f"{forced.flagged_count:,}"

    header = (
        "log",
        "vertices",
        "model",
        "nats an edge over PA",
        "inflation",
        "detect (0.1%)",
        "watch (0.5%)",
        "detect, pa",
    )
    show("Vertices flagged in untouched logs", header, map(row, FILES))


def plants(folder: Path, scale: float) -> None:
    runs = max(2, round(40 * scale))
    logs = {name: _load(folder / file) for name, file in FILES.items()}

    def rows(kind: str) -> Iterator[Row]:
        for name, log in logs.items():
            ours, *others = np.mean(Workers().map(partial(found, log, kind), runs), axis=0)
            yield (
                name,
                judged(f"{ours:.2f}", ours >= 0.8 or kind != "steady"),
                *(f"{rate:.2f}" for rate in others),
            )

    for kind in KINDS:
        show(
            f"Planted vertex in the top {_TOP}: {kind}, {runs} runs",
            ("log", "default", "pa", *_RIVALS),
            rows(kind),
        )


def found(log: Log, kind: str, run: int) -> list[bool]:
    log, vertex = planted(log, kind, run, _SEED)
    engine = pastream.Engine()
    engine.update_many(pastream.EdgeBatch(log.sources, log.targets, log.times))
    rankings = (engine.test(model=model, replicates=0, top=_TOP).ranking for model in ("auto", "pa"))
    scores = (rival(log.sources, log.targets, log.vertices) for rival in _RIVALS.values())
    return [
        *(str(vertex) in {finding.vertex for finding in ranking} for ranking in rankings),
        *(int(np.count_nonzero(score > score[vertex])) < _TOP for score in scores),
    ]


def _load(path: Path) -> Log:
    """With ties in the engine's order, so that the rivals are spared the file's too."""
    intake = Intake(undirected=False)
    chunks = list(intake.push(pastream.read_edges(path)))
    chunks += intake.flush()
    sources, targets, times = (
        np.concatenate([getattr(chunk, column) for chunk in chunks]).astype(np.int64)
        for column in ("sources", "targets", "times")
    )
    proper = sources != targets
    return Log(sources[proper], targets[proper], times[proper], intake.ids.count)
