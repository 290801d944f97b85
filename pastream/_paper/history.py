"""How a fitted vertex's edges and evidence grew over its life, for its finding and its charts."""

import math
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Ints
from pastream._base.kernels import count_up_to, kernel
from pastream._paper.likelihood import Fit
from pastream._paper.sums import BLOCK, SummedGraph


class _Anomaly(NamedTuple):
    """A fitted vertex, as the kernel takes it."""

    first_row: int  # the first edge that could choose it
    initial_degree: int
    hit_rows: Ints
    beta: float
    offset: float


def history(graph: SummedGraph, fit: Fit, positions: Ints) -> Floats:
    """Four rows of running totals for the fit's vertex, after each count of edges in `positions`.

    They are the vertex's hits, their expectation under PA, the expectation of the further hits that
    β gives it, and the log-likelihood ratio at the fitted β and δ.
    """
    sums, born = graph.sums, graph.schedule.born
    vertex, beta, offset = int(fit.vertex), float(fit.beta), float(graph.m + fit.delta)
    anomaly = _Anomaly(born[vertex], sums.initial_degree[vertex], graph.hits(vertex), beta, offset)
    # What a choice that misses the vertex adds to the last three totals, as a function of its density.
    weights = sums.denominator.densities + offset
    terms = np.array([1 / weights, beta / (weights + beta), -np.log1p(beta / weights)])
    coefficients = np.einsum("tn,no->to", terms, sums.denominator.to_weights)
    return _running_totals(anomaly, born, sums.chosen, positions, sums.block_moments, coefficients)


@kernel
def _running_totals(
    anomaly: _Anomaly, born: Ints, chosen: Flags, positions: Ints, moments: Floats, coefficients: Floats
) -> Floats:
    """What `history` returns. A block of edges without a hit adds its `moments` times `coefficients`."""
    row, initial_degree, hit_rows, beta, offset = anomaly
    totals = np.zeros((4, len(positions)))
    hits = 0
    expected = further = evidence = 0.0
    for point in range(len(positions)):
        while row < positions[point]:
            block = row // BLOCK
            end = min((block + 1) * BLOCK, positions[point])
            if end - row == BLOCK and (hits == len(hit_rows) or hit_rows[hits] >= end):
                weight = initial_degree + hits + offset
                for order in range(moments.shape[2]):
                    expected += weight * moments[block, 1, order] * coefficients[0, order]
                    further += moments[block, 0, order] * coefficients[1, order]
                    evidence += moments[block, 0, order] * coefficients[2, order]
                row = end
                continue
            pool = count_up_to(born, row)
            ratio = 1.0  # of likelihoods, not yet in `evidence`: a product spares a logarithm an edge
            while row < end:
                while pool < len(born) and born[pool] <= row:
                    pool += 1
                if chosen[row]:
                    weight = initial_degree + hits + offset
                    total_weight = row + pool * offset
                    extra_share = beta * pool / (total_weight + beta * pool)
                    expected += weight / total_weight
                    further += extra_share
                    ratio *= 1 - extra_share
                    if hits < len(hit_rows) and hit_rows[hits] == row:
                        hits += 1
                        ratio *= 1 + beta * pool / weight
                    if not 1e-100 < ratio < 1e100:
                        evidence += math.log(ratio)
                        ratio = 1.0
                row += 1
            evidence += math.log(ratio)
        totals[0, point], totals[1, point] = hits, expected
        totals[2, point], totals[3, point] = further, evidence
    return totals
