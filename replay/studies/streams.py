"""Preferential attachment with several anomalies, each of which may start long after its birth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel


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
