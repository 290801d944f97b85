"""The log-likelihood with one vertex as the anomaly, equation (9) of the paper, and its maxima.

It is `null_loglik` plus `gain`. The kernels take the offset, m + δ, in place of δ.
"""

import math
from typing import NamedTuple

from pastream._base.arrays import Floats, Indices
from pastream._base.kernels import no_alloc

MIN_OFFSET = 1e-6  # all but pure preference
MAX_OFFSET = 1e4  # all but uniform choice
_TINY_BETA = 1e-14  # steps are in log(beta), which cannot start from 0
_TOLERANCE = 1e-9  # relative; Newton's next step would be below rounding
_MAX_STEPS = 100  # enough to reach that by bisection alone
_LONGEST_STEP = 2.0  # in the logarithm
_SCAN_RATIO = 1.5  # from one offset of a scan to the next


class NullTerms(NamedTuple):
    """The terms of the null log-likelihood, which every candidate shares. Both sums are quadratures."""

    degrees: Floats  # the numerator: in-degrees of targets when they were chosen
    counts: Floats  # of the choices at each of those degrees
    densities: Floats  # the denominator: densities of the choices
    weights: Floats  # of each density, over all choices


class CandidateTerms(NamedTuple):
    """The terms that one vertex adds to the log-likelihood if it is the anomaly."""

    pools: Indices  # the pool size at each of its hits
    initial_degree: int  # its in-degree before the first hit
    weights: Floats  # of each of `NullTerms.densities`, over the choices since its birth


@no_alloc
def null_loglik(null: NullTerms, offset: float) -> float:
    """The null log-likelihood, but for a constant."""
    total = 0.0
    for term in range(len(null.degrees)):
        total += null.counts[term] * math.log(null.degrees[term] + offset)
    for term in range(len(null.densities)):
        total -= null.weights[term] * math.log(null.densities[term] + offset)
    return total


@no_alloc
def gain(null: NullTerms, candidate: CandidateTerms, beta: float, offset: float) -> float:
    """What the anomaly adds to the null log-likelihood at the same offset."""
    total = 0.0
    for hit in range(len(candidate.pools)):
        total += math.log1p(beta * candidate.pools[hit] / (candidate.initial_degree + hit + offset))
    for term in range(len(candidate.weights)):
        total -= candidate.weights[term] * math.log1p(beta / (null.densities[term] + offset))
    return total


@no_alloc
def null_derivatives(null: NullTerms, offset: float) -> tuple[float, float]:
    """The first and second derivatives of `null_loglik` by the offset."""
    first = second = 0.0
    for term in range(len(null.degrees)):
        inverse = 1 / (null.degrees[term] + offset)
        first += null.counts[term] * inverse
        second -= null.counts[term] * inverse**2
    for term in range(len(null.densities)):
        inverse = 1 / (null.densities[term] + offset)
        first -= null.weights[term] * inverse
        second += null.weights[term] * inverse**2
    return first, second


@no_alloc
def _beta_derivatives(
    null: NullTerms, candidate: CandidateTerms, beta: float, offset: float
) -> tuple[float, float]:
    """The first and second derivatives of `gain` by beta."""
    first = second = 0.0
    for hit in range(len(candidate.pools)):
        pool = candidate.pools[hit]
        ratio = pool * (1 / (candidate.initial_degree + hit + offset + beta * pool))
        first += ratio
        second -= ratio**2
    for term in range(len(candidate.weights)):
        inverse = 1 / (null.densities[term] + offset + beta)
        first -= candidate.weights[term] * inverse
        second += candidate.weights[term] * inverse**2
    return first, second


@no_alloc
def _offset_derivatives(
    null: NullTerms, candidate: CandidateTerms, beta: float, offset: float, beta_is_free: bool
) -> tuple[float, float]:
    """The first and second derivatives of `gain` by the offset.

    With `beta_is_free`, `beta` is at its maximum and follows the offset, as in the profile likelihood.
    """
    first = second = by_beta_twice = by_both = 0.0
    # `plain` and `raised` are the inverses of a weight without the anomaly and with it.
    for hit in range(len(candidate.pools)):
        pool = candidate.pools[hit]
        weight = candidate.initial_degree + hit + offset
        plain, raised = 1 / weight, 1 / (weight + beta * pool)
        first = first + raised - plain
        second = second + plain**2 - raised**2
        by_beta_twice -= (pool * raised) ** 2
        by_both -= pool * raised**2
    for term in range(len(candidate.weights)):
        count = candidate.weights[term]
        weight = null.densities[term] + offset
        plain, raised = 1 / weight, 1 / (weight + beta)
        first -= count * (raised - plain)
        second -= count * (plain**2 - raised**2)
        by_beta_twice += count * raised**2
        by_both += count * raised**2
    if beta_is_free and by_beta_twice < 0:
        second -= by_both**2 / by_beta_twice
    return first, second


@no_alloc
def _newton_step(
    point: float, first: float, second: float, bracket: tuple[float, float], low: float, high: float
) -> tuple[float, tuple[float, float]]:
    """Step in log(point) towards a maximum within [low, high], given both derivatives at `point`.

    `bracket` is known to hold the maximum, and a step that would leave it bisects it instead.
    Returns the new point and the narrower bracket.
    """
    below, above = (point, bracket[1]) if first > 0 else (bracket[0], point)
    concavity = first + point * second
    if concavity < 0:
        step = min(max(-first / concavity, -_LONGEST_STEP), _LONGEST_STEP)
    else:
        step = _LONGEST_STEP if first > 0 else -_LONGEST_STEP
    moved = min(max(point * math.exp(step), low), high)
    if abs(step) > _TOLERANCE and moved != point and not below < moved < above:
        moved = math.sqrt(below * above)
    return moved, (below, above)


@no_alloc
def best_beta(
    null: NullTerms, candidate: CandidateTerms, offset: float, start: float, low: float, high: float
) -> float:
    """The likeliest beta within [low, high] at a fixed offset, sought from `start`."""
    if low == high or _beta_derivatives(null, candidate, low, offset)[0] <= 0:
        return low
    low = max(low, _TINY_BETA)
    beta = min(max(start, low), high)
    bracket = (0.0, math.inf)
    for _ in range(_MAX_STEPS):
        first, second = _beta_derivatives(null, candidate, beta, offset)
        before = beta
        beta, bracket = _newton_step(beta, first, second, bracket, low, high)
        if abs(beta - before) <= _TOLERANCE * before:
            break
    return beta


@no_alloc
def best_beta_and_offset(
    null: NullTerms,
    candidate: CandidateTerms,
    start: float,
    offset: float,
    low: float,
    high: float,
    scan: bool,
) -> tuple[float, float]:
    """Maximise the profile likelihood of the offset, with beta at its best within [low, high].

    The search for beta begins at `start`. That for the offset begins at `offset`; or with `scan`, which
    is for a likelihood that may have several peaks, at the best point of a grid over its whole range.
    """
    if scan:
        best = -math.inf
        beta = start
        grid_point = MIN_OFFSET
        while grid_point < _SCAN_RATIO * MAX_OFFSET:
            trial = min(grid_point, MAX_OFFSET)
            beta = best_beta(null, candidate, trial, max(beta, start), low, high)
            loglik = null_loglik(null, trial) + gain(null, candidate, beta, trial)
            if loglik > best:
                best, offset = loglik, trial
            grid_point *= _SCAN_RATIO
    beta = start
    bracket = (0.0, math.inf)
    for _ in range(_MAX_STEPS):
        beta = best_beta(null, candidate, offset, beta if beta > low else start, low, high)
        first, second = null_derivatives(null, offset)
        gain_first, gain_second = _offset_derivatives(null, candidate, beta, offset, low < beta < high)
        before = offset
        offset, bracket = _newton_step(
            offset, first + gain_first, second + gain_second, bracket, MIN_OFFSET, MAX_OFFSET
        )
        if abs(offset - before) <= _TOLERANCE * before:
            break
    return beta, offset
