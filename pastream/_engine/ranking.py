"""What either way of ranking has to say, before vertices get their ids and edges their times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints, Records

_POINTS = 120  # a few pixels apart on a chart


class Suspect(NamedTuple):
    """A ranked vertex and its episode, which holds the stored edges `since + 1` to `until`."""

    vertex: int
    evidence: float
    flagged: bool
    share: float
    beta: float | None
    since: int
    until: int
    received: int
    expected: float
    reasons: list[str]


class Course(NamedTuple):
    """A suspect's running totals, at positions that include its `since` and `until`."""

    positions: Ints
    received: Floats
    expected: Floats
    evidence: Floats


class Focus(NamedTuple):
    """What a test is asked beyond its ranking. These are vertices' numbers."""

    asked: Ints = np.zeros(0, np.int64)
    ignored: Ints = np.zeros(0, np.int64)


class Ranking(NamedTuple):
    """The outcome of the paper's test, or of the signals."""

    suspects: list[Suspect]  # the best `top`, and any others that are flagged
    asked: list[Suspect]
    scores: Callable[[], dict[str, Floats]]  # of every vertex: "evidence", and any signal's part of it
    courses: Callable[[slice], list[Course]]  # of some suspects; it may be called after the log has grown
    fields: dict[str, Any]  # of the result
    details: dict[str, Any]
    warnings: list[str]
    traits: Records = np.zeros(0, np.uint16)  # of each edge's sender, if signals were read


def sample_positions(born: int, since: int, until: int, end: int) -> Ints:
    """Points over a vertex's life, and as many again within its episode, which may be brief."""
    spans = [np.linspace(born, end, _POINTS), np.linspace(since, until, _POINTS)]
    return np.unique(np.concatenate(spans).round().astype(np.int64))
