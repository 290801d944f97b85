"""One vertex's course under a fit."""

import math

import numpy as np

from pastream._base.arrays import Flags, Floats, Ints
from pastream._base.kernels import count_up_to, kernel
from pastream._paper.likelihood import Fit
from pastream._paper.sums import BLOCK, SummedGraph


def history(graph: SummedGraph, fit: Fit, positions: Ints) -> Floats:
    """Four rows of running totals, after each count of edges in `positions`.

    They are the vertex's hits, their expectation under PA, the expectation of the further hits that
    β gives it, and the log-likelihood ratio at the fitted β and δ.
    """
    sums, vertex, beta, offset = graph.sums, int(fit.vertex), float(fit.beta), float(graph.m + fit.delta)
    weights = sums.denominator.densities + offset
    terms = np.array([1 / weights, beta / (weights + beta), -np.log1p(beta / weights)])
    coefficients = np.einsum("tn,no->to", terms, sums.denominator.to_weights)
    return _history(
        graph.hits(vertex), graph.schedule.born, sums.chosen, vertex, sums.initial_degree[vertex],
        beta, offset, positions, sums.block_moments, coefficients,
    )  # fmt: skip


@kernel
def _history(
    hit_rows: Ints, born: Ints, chosen: Flags, vertex: int, initial_degree: int,
    beta: float, offset: float, positions: Ints, blocks: Floats, coefficients: Floats,
) -> Floats:  # fmt: skip
    totals = np.zeros((4, len(positions)))
    hits, expected, further, evidence, row = 0, 0.0, 0.0, 0.0, born[vertex]
    for point in range(len(positions)):
        while row < positions[point]:
            block, weight = row // BLOCK, initial_degree + hits + offset
            end = min((block + 1) * BLOCK, positions[point])
            if end - row == BLOCK and (hits == len(hit_rows) or hit_rows[hits] >= end):
                # A whole block without a hit is summed by its moments.
                for order in range(blocks.shape[2]):
                    expected += weight * blocks[block, 1, order] * coefficients[0, order]
                    further += blocks[block, 0, order] * coefficients[1, order]
                    evidence += blocks[block, 0, order] * coefficients[2, order]
                row = end
                continue
            pool, ratio = count_up_to(born, row), 1.0
            while row < end:
                while pool < len(born) and born[pool] <= row:
                    pool += 1
                if chosen[row]:
                    weight, total = initial_degree + hits + offset, row + pool * offset
                    share = beta * pool / (total + beta * pool)
                    expected, further, ratio = expected + weight / total, further + share, ratio * (1 - share)
                    if hits < len(hit_rows) and hit_rows[hits] == row:
                        hits, ratio = hits + 1, ratio * (1 + beta * pool / weight)
                    # A product, emptied now and then, spares a logarithm an edge.
                    if not 1e-100 < ratio < 1e100:
                        evidence, ratio = evidence + math.log(ratio), 1.0
                row += 1
            evidence += math.log(ratio)
        totals[0, point], totals[1, point] = hits, expected
        totals[2, point], totals[3, point] = further, evidence
    return totals
