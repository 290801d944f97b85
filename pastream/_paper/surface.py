"""The log-likelihood of one candidate, equation (9) of the paper, and its maxima.

Kernels work with offset = m + delta, which is what a vertex adds to its in-degree.
"""

import math
from typing import NamedTuple

from pastream._base.arrays import Floats, Indices
from pastream._base.kernels import kernel

MIN_OFFSET, MAX_OFFSET = 1e-6, 1e4  # from all but pure preference to all but uniform choice
_TINY_BETA = 1e-14  # steps are in log(beta), which cannot start from 0
_TOLERANCE = 1e-9  # relative; Newton's next step would be below rounding
_MAX_STEPS = 100  # enough to reach that by bisection alone
# Below this curvature in log(offset) the likelihood may have several peaks, so it is scanned.
FLAT = 50.0


class Null(NamedTuple):
    """The terms that every candidate shares."""

    degrees: Floats
    counts: Floats
    densities: Floats
    weights: Floats


class Candidate(NamedTuple):
    pools: Indices  # the pool size at each of its hits
    initial_degree: int
    weights: Floats  # of the densities, for the choices since its birth


@kernel
def null_value(null: Null, offset: float) -> float:
    """The null log-likelihood, but for a constant."""
    total = 0.0
    for term in range(len(null.degrees)):
        total += null.counts[term] * math.log(null.degrees[term] + offset)
    for term in range(len(null.densities)):
        total -= null.weights[term] * math.log(null.densities[term] + offset)
    return total


@kernel
def gain(null: Null, candidate: Candidate, beta: float, offset: float) -> float:
    """What the anomaly adds to the null log-likelihood at the same offset."""
    total = 0.0
    for hit in range(len(candidate.pools)):
        total += math.log1p(beta * candidate.pools[hit] / (candidate.initial_degree + hit + offset))
    for term in range(len(candidate.weights)):
        total -= candidate.weights[term] * math.log1p(beta / (null.densities[term] + offset))
    return total


@kernel
def _gain_slopes(
    null: Null, candidate: Candidate, beta: float, offset: float
) -> tuple[float, float, float, float, float]:
    """The gain's derivatives by beta, beta twice, offset, offset twice, and both."""
    b = bb = a = aa = ab = 0.0
    for hit in range(len(candidate.pools)):
        weight, pool = candidate.initial_degree + hit + offset, candidate.pools[hit]
        plain, raised = 1 / weight, 1 / (weight + beta * pool)
        b, bb, ab = b + pool * raised, bb - (pool * raised) ** 2, ab - pool * raised**2
        a, aa = a + raised - plain, aa + plain**2 - raised**2
    for term in range(len(candidate.weights)):
        count, weight = candidate.weights[term], null.densities[term] + offset
        plain, raised = 1 / weight, 1 / (weight + beta)
        b, bb, ab = b - count * raised, bb + count * raised**2, ab + count * raised**2
        a, aa = a - count * (raised - plain), aa - count * (plain**2 - raised**2)
    return b, bb, a, aa, ab


@kernel
def _beta_slopes(null: Null, candidate: Candidate, beta: float, offset: float) -> tuple[float, float]:
    """The first two of those, at half the cost."""
    b = bb = 0.0
    for hit in range(len(candidate.pools)):
        pool = candidate.pools[hit]
        pulled = pool * (1 / (candidate.initial_degree + hit + offset + beta * pool))
        b, bb = b + pulled, bb - pulled**2
    for term in range(len(candidate.weights)):
        raised = 1 / (null.densities[term] + offset + beta)
        b, bb = b - candidate.weights[term] * raised, bb + candidate.weights[term] * raised**2
    return b, bb


@kernel
def null_slopes(null: Null, offset: float) -> tuple[float, float]:
    slope = curve = 0.0
    for term in range(len(null.degrees)):
        inverse = 1 / (null.degrees[term] + offset)
        slope, curve = slope + null.counts[term] * inverse, curve - null.counts[term] * inverse**2
    for term in range(len(null.densities)):
        inverse = 1 / (null.densities[term] + offset)
        slope, curve = slope - null.weights[term] * inverse, curve + null.weights[term] * inverse**2
    return slope, curve


@kernel
def _climb(
    point: float, slope: float, curve: float, below: float, above: float, low: float, high: float
) -> tuple[float, float, float]:
    """One Newton step in log(point), kept within the limits and the bracket. Returns both anew."""
    below, above = (point, above) if slope > 0 else (below, point)
    bend = slope + point * curve
    step = min(max(-slope / bend, -2.0), 2.0) if bend < 0 else (2.0 if slope > 0 else -2.0)
    moved = min(max(point * math.exp(step), low), high)
    if abs(step) > _TOLERANCE and moved != point and not below < moved < above:
        moved = math.sqrt(below * above)
    return moved, below, above


@kernel
def best_beta(
    null: Null, candidate: Candidate, offset: float, start: float, low: float, high: float
) -> float:
    if low == high or _beta_slopes(null, candidate, low, offset)[0] <= 0:
        return low
    low = max(low, _TINY_BETA)
    beta, below, above = min(max(start, low), high), 0.0, math.inf
    for _ in range(_MAX_STEPS):
        slope, curve = _beta_slopes(null, candidate, beta, offset)
        before = beta
        beta, below, above = _climb(beta, slope, curve, below, above, low, high)
        if abs(beta - before) <= _TOLERANCE * before:
            break
    return beta


@kernel
def best_pair(
    null: Null, candidate: Candidate, beta: float, offset: float, low: float, high: float, scan: bool
) -> tuple[float, float]:
    """Climb the profile likelihood of the offset, with beta at its best within [low, high]."""
    if scan:
        best, trial, trial_beta = -math.inf, MIN_OFFSET, beta
        while trial < 1.5 * MAX_OFFSET:
            trial_beta = best_beta(null, candidate, min(trial, MAX_OFFSET), max(trial_beta, beta), low, high)
            value = null_value(null, min(trial, MAX_OFFSET)) + gain(
                null, candidate, trial_beta, min(trial, MAX_OFFSET)
            )
            if value > best:
                best, offset = value, min(trial, MAX_OFFSET)
            trial *= 1.5
    below, above, fitted = 0.0, math.inf, beta
    for _ in range(_MAX_STEPS):
        fitted = best_beta(null, candidate, offset, fitted if fitted > low else beta, low, high)
        _, bb, a, aa, ab = _gain_slopes(null, candidate, fitted, offset)
        slope, curve = null_slopes(null, offset)
        if low < fitted < high and bb < 0:
            aa -= ab**2 / bb
        before = offset
        offset, below, above = _climb(offset, slope + a, curve + aa, below, above, MIN_OFFSET, MAX_OFFSET)
        if abs(offset - before) <= _TOLERANCE * before:
            break
    return fitted, offset
