"""Simple scores to hold the baselines against. Each takes a log whose vertices are 0..n-1."""

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel

_TICK, _DECAY = 300, 0.5


def in_degree(sources: Ints, targets: Ints, vertices: int) -> Floats:
    return np.bincount(targets, minlength=vertices).astype(np.float64)


def edges_per_age(sources: Ints, targets: Ints, vertices: int) -> Floats:
    """In-degree over the rows since the vertex first appeared."""
    first = np.full(vertices, len(targets))
    for column in (sources, targets):
        np.minimum.at(first, column, np.arange(len(column)))
    ages: Ints = np.maximum(len(targets) - first, 1)
    return in_degree(sources, targets, vertices) / ages


@kernel
def midas_r(sources: Ints, targets: Ints, vertices: int) -> Floats:
    """Each target's highest chi-squared score, (a - s/t)² t² / (s (t - 1)), with exact counts.

    s counts its edges up to tick t, and a is the same count halved at each tick (Bhatia et al., 2020).
    """
    highest, total, recent, last_tick = (
        np.zeros(vertices),
        np.zeros(vertices),
        np.zeros(vertices),
        np.zeros(vertices),
    )
    for row in range(len(targets)):
        target, tick = targets[row], row // _TICK + 1
        recent[target] = recent[target] * _DECAY ** (tick - last_tick[target]) + 1
        total[target], last_tick[target] = total[target] + 1, tick
        if tick > 1:
            score = (recent[target] * tick - total[target]) ** 2 / (total[target] * (tick - 1))
            highest[target] = max(highest[target], score)
    return highest
