"""Simple online scores to hold the signals against. Each gives a score for every edge, once it is counted.

Vertices are 0..n-1, and `ticks` numbers each edge's period of time, from 0 and never falling.
"""

import math

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel

_EDGES_A_TICK = 300
_SMOOTHING, _DECAY, _WINDOW = 0.05, 0.5, 5  # the last in ticks


def tick_length(times: Ints) -> float:
    """The time that holds 300 edges on average."""
    return float(np.ptp(times)) * _EDGES_A_TICK / len(times)


def ticks_of(times: Ints, length: float) -> Ints:
    return np.asarray((np.maximum.accumulate(times) - times[0]) // length, np.int64)


@kernel
def z_score(targets: Ints, ticks: Ints) -> Floats:
    """The Poisson z-score of the target's count in this tick, against a moving average of earlier ticks."""
    size, scores = targets.max() + 1, np.empty(len(targets))
    counts, means, last = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    for row, target in enumerate(targets):
        if ticks[row] > last[target]:
            means[target] += _SMOOTHING * (counts[target] - means[target])
            means[target] *= (1 - _SMOOTHING) ** (ticks[row] - last[target] - 1)
            counts[target], last[target] = 0, ticks[row]
        counts[target] += 1
        scores[row] = (counts[target] - means[target]) / math.sqrt(means[target] + 1)
    return scores


@kernel
def window_count(targets: Ints, ticks: Ints) -> Floats:
    """The target's edges in the last five ticks."""
    counts, scores, oldest = np.zeros(targets.max() + 1), np.empty(len(targets)), 0
    for row, target in enumerate(targets):
        while ticks[oldest] <= ticks[row] - _WINDOW:
            counts[targets[oldest]] -= 1
            oldest += 1
        counts[target] += 1
        scores[row] = counts[target]
    return scores


@kernel
def midas_r(keys: Ints, ticks: Ints) -> Floats:
    """The chi-squared score (a - s/t)² t² / (s (t - 1)) of each edge's key, such as its target.

    s is the key's exact count up to tick t, and a the same count halved at each tick (Bhatia et al., 2020).
    """
    size, scores = keys.max() + 1, np.zeros(len(keys))
    total, recent, last = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    for row, key in enumerate(keys):
        tick = ticks[row]
        recent[key] = recent[key] * _DECAY ** (tick - last[key]) + 1
        total[key], last[key] = total[key] + 1, tick
        if tick:
            scores[row] = (recent[key] * (tick + 1) - total[key]) ** 2 / (total[key] * tick)
    return scores


def midas_r_of_edges(sources: Ints, targets: Ints, ticks: Ints) -> Floats:
    """MIDAS-R's score for an edge: the highest of its pair's, its source's and its target's."""
    pairs = np.unique(sources << 32 | targets, return_inverse=True)[1]
    scores: Floats = np.max([midas_r(keys, ticks) for keys in (pairs, sources, targets)], axis=0)
    return scores


RIVALS = {"z-score": z_score, "window count": window_count, "MIDAS-R style": midas_r}
