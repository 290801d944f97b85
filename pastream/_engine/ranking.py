"""The types that both rankings return, the paper's and the signals'. Vertices and edges are still numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._online.signals.built_in import Usual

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
    usual: Usual
    reasons: list[str]
    episodes: tuple["Suspect", ...] = ()  # each separate time that it was past the threshold
    is_strongest: bool = True  # false for an episode that is not the one with its highest evidence


class Course(NamedTuple):
    """A suspect's running totals, at positions that include its `since` and `until`.

    Under a learned baseline, `expected` is its usual count, spread over the episode.
    """

    positions: Ints
    received: Floats
    expected: Floats
    evidence: Floats


class Focus(NamedTuple):
    """The numbers of the vertices to report on whatever their rank, and of those never to report."""

    asked: Ints = np.zeros(0, np.int64)
    ignored: Ints = np.zeros(0, np.int64)


class Ranking(NamedTuple):
    """The outcome of the paper's test, or of the signals."""

    suspects: list[Suspect]  # the best `top`, and any others that are flagged
    asked: list[Suspect]
    scores: Callable[[], dict[str, Floats]]  # of every vertex: "evidence", and any signal's part of it
    courses: Callable[[list[int]], list[Course]]  # of the suspects at some places, even if the log has grown
    fields: Callable[[list[Suspect]], dict[str, Any]]  # of the result, given the suspects that are reported
    details: dict[str, Any]  # fields of the result's `Details`
    warnings: list[str]
    traits: Records = np.zeros(0, np.uint16)  # of each edge's sender, if signals were read


def highest(evidence: Floats, vertices: Ints, top: int) -> Ints:
    """The `top` of these vertices, best first."""
    if len(vertices) > top:
        vertices = vertices[evidence[vertices] >= np.partition(evidence[vertices], -top)[-top]]
    return vertices[np.argsort(-evidence[vertices], kind="stable")[:top]]


def positions_around(suspect: Suspect, born: int, end: int) -> Ints:
    """As `sample_positions`, with the ends of all its episodes and more points near the strongest."""
    since, until = suspect.since, suspect.until
    gaps = np.geomspace(1, end, _POINTS).round().astype(np.int64)
    ends = np.array([(each.since, each.until) for each in suspect.episodes], np.int64).ravel()
    near = np.clip(np.concatenate([since - gaps, until + gaps]), born, end)
    return np.unique(np.concatenate([sample_positions(born, since, until, end), near, ends]))


def sample_positions(born: int, since: int, until: int, end: int) -> Ints:
    """Points over a vertex's life, and as many again within its episode, which may be brief."""
    spans = [np.linspace(born, end, _POINTS), np.linspace(since, until, _POINTS)]
    return np.unique(np.concatenate(spans).round().astype(np.int64))
