"""Simulated logs: preferential attachment with several anomalies, catalogues of items, and arrival times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel

DAY = 86_400.0


class Anomaly(NamedTuple):
    vertex: int
    beta: float
    after_step: int


def stream(
    vertices: int, m: int, delta: float, anomalies: Sequence[Anomaly], seed: Sequence[int]
) -> tuple[Ints, Ints]:
    """Sources and targets, numbered from 1. This shares no code with the product's simulator."""
    uniforms = np.random.default_rng(seed).random(vertices * m)
    table = np.array(anomalies, np.float64).reshape(-1, 3)
    return np.repeat(np.arange(1, vertices + 1), m), _targets(m, m + delta, table, uniforms)


@kernel
def _targets(m: int, offset: float, anomalies: Floats, uniforms: Floats) -> Ints:
    targets = np.ones(len(uniforms), np.int64)
    for row in range(m, len(uniforms)):
        older, extra = row // m, 0.0
        for place in range(len(anomalies)):
            extra += anomalies[place, 1] * (older >= anomalies[place, 2])
        point = uniforms[row] * (row + older * (offset + extra))
        if point < row:
            targets[row] = targets[int(point)]
            continue
        point = (point - row) / older
        targets[row] = min(int(point / offset * older), older - 1) + 1
        for place in range(len(anomalies)):
            if point >= offset and older >= anomalies[place, 2]:
                targets[row] = int(anomalies[place, 0])
                point -= anomalies[place, 1]
    return targets


def catalogue(
    users: int, items: int, edges: int, skew: float, launched: float, apart: bool, seed: int
) -> tuple[Ints, Ints]:
    """Random users choose items, each of a steady popularity that follows Zipf's law.

    A part of the items is `launched` at random rows. Unless they are kept `apart`, user 5 is item 5.
    """
    random = np.random.default_rng(seed)
    late = round(launched * items)
    launches = np.sort(np.append(np.zeros(items - late), random.integers(0, edges, late)))
    popularity = np.cumsum(random.permutation(np.arange(1, items + 1) ** -float(skew)))
    on_sale = np.searchsorted(launches, np.arange(edges), "right")
    targets = np.searchsorted(popularity, random.random(edges) * popularity[on_sale - 1])
    return random.integers(0, users, edges) + apart * items, targets


def churn(first: int, edges: int, seed: int) -> tuple[Ints, Ints]:
    """Rows `first` onwards of an endless stream, in which a user arrives every 4 rows and an item every 40.

    The age of an edge's user, and of its item, has a heavy tail: most are young, and some come back after
    very long. Three edges in ten go to a lasting catalogue of 1,000. Users are odd and items even.
    """
    random, rows = np.random.default_rng([seed, first]), np.arange(first, first + edges)
    users, items = (
        np.abs(rows // every - np.minimum(age * random.pareto(1.5, edges), 2**40).astype(np.int64))
        for every, age in ((4, 1000), (40, 300))
    )
    lasting = (1000 ** random.random(edges)).astype(np.int64)
    return 2 * users + 1, 2 * np.where(random.random(edges) < 0.3, lasting, 1000 + items)


def arrival_times(edges: int, shape: str, seed: int) -> Floats:
    """Seconds over ten days: "even", with a "daily" cycle of 20 to 1, or with a hundredfold "rush"."""
    minutes = np.arange(0, 10 * DAY, 60)
    pace = {
        "even": np.ones(len(minutes)),
        "daily": 1 + 0.905 * np.sin(2 * np.pi * minutes / DAY),
        "rush": np.where(np.abs(minutes - 6 * DAY) < DAY / 48, 100.0, 1.0),
    }[shape]
    random = np.random.default_rng(seed)
    return np.sort(random.choice(minutes, edges, p=pace / pace.sum()) + 60 * random.random(edges))
