"""Real logs with a made-up column beside the edge: what it finds, and what it adds when it says nothing."""

from pathlib import Path
from typing import Any

import numpy as np

import pastream
from pastream._base.arrays import Ints
from pastream._engine.result import details_of
from pastream._evaluate.planting import Log
from replay.studies.real import FILES, load
from replay.tables import Row, show

_NETWORKS, _SKEW, _AT_HOME = 5000, 1.1, 0.85
_RARE_FROM = 500  # the rank from which each network has under one edge in 6,000
_EDGES, _START = 14, 0.4


def features(folder: Path, scale: float) -> None:
    logs, runs = {name: load(folder / file) for name, file in FILES.items()}, max(round(20 * scale), 1)
    show(
        "Targets flagged / alerted on in the untouched logs, by the column that is added",
        ("log", "none", "networks", "noise", "amounts", "unique", "constant", "releases"),
        (_untouched(name, log) for name, log in logs.items()),
    )
    show(
        f"{_EDGES} edges from two rare networks: of {runs} targets, those flagged / alerted on",
        ("log", "any target", "with the feature", "a target drawn by its edges", "with the feature"),
        (_planted(name, log, runs) for name, log in logs.items()),
    )


def _networks(log: Log, random: np.random.Generator) -> Ints:
    """They are skewed as by Zipf's law, and a sender mostly stays on its own."""
    shares = np.arange(1, _NETWORKS + 1) ** -_SKEW
    homes, strays = (
        random.choice(_NETWORKS, size, p=shares / shares.sum()) for size in (log.vertices, len(log.sources))
    )
    return np.where(random.random(len(strays)) < _AT_HOME, homes[log.sources], strays)


def _named(numbers: Ints) -> list[str]:
    return [f"AS{number}" for number in numbers.tolist()]


def _reported(log: Log, column: Any, after: int = 0) -> tuple[set[str], set[str]]:
    """The targets that are flagged, and those that are alerted on after so many edges."""
    feature = {} if column is None else {"network": column}
    edges = pastream.EdgeBatch(log.sources, log.targets, log.times, features=feature)
    monitor = pastream.Monitor(feature=list(feature))
    alerts = monitor.update_many(edges) + monitor.flush()
    flagged = details_of(pastream.detect(edges, model="adaptive", accounts=False)).flagged
    return {each.vertex for each in flagged}, {each.vertex for each in alerts if each.edge > after}


def _untouched(name: str, log: Log) -> Row:
    random, rows = np.random.default_rng(0), np.arange(len(log.sources))
    columns = (
        None, _named(_networks(log, random)), _named(random.integers(0, 50, len(rows))),
        random.lognormal(size=len(rows)).round(2), _named(rows), _named(0 * rows), _named(rows // 300),
    )  # fmt: skip
    return name, *("{} / {}".format(*map(len, _reported(log, column))) for column in columns)


def _planted(name: str, log: Log, runs: int) -> Row:
    start, found = int(_START * len(log.sources)), np.zeros((2, 2, 2), int)
    for run in range(runs):
        for kind, pool in enumerate((np.unique(log.targets[:start]), log.targets[:start])):
            random = np.random.default_rng([run, kind])
            target, rows = random.choice(pool), np.sort(random.integers(start, len(log.sources), _EDGES))
            senders = random.choice(np.setdiff1d(log.sources[:start], target), _EDGES, replace=False)
            rare = random.choice(np.arange(_RARE_FROM, _NETWORKS), 2, replace=False).repeat(_EDGES // 2)
            column = _named(np.insert(_networks(log, random), rows, random.permutation(rare)))
            plant = log._replace(
                sources=np.insert(log.sources, rows, senders),
                targets=np.insert(log.targets, rows, target),
                times=np.insert(log.times, rows, log.times[rows]),
            )
            found[kind] += [
                [str(target) in ids for ids in _reported(plant, each, start)] for each in (None, column)
            ]
    return name, *(f"{flagged} / {alerted}" for flagged, alerted in found.reshape(-1, 2))
