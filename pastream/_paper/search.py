"""Find the best candidates while fitting few: bound each statistic, and fit in order of the bounds.

With h hits among the N choices since its birth, and Z = (mean density + offset) * pull, Jensen's
inequality bounds a vertex's gain by the maximum over g of h log(1 + g Z / h) - N log(1 + g).
For an unknown offset, its range is cut into cells. In each, the bound takes the largest Z and the
smallest loss of null likelihood.
"""

import math
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._base.kernels import inlined, kernel
from pastream._paper.sums import Denominator, hit_rows, window_weights
from pastream._paper.surface import (
    MAX_OFFSET,
    MIN_OFFSET,
    Candidate,
    Null,
    best_beta,
    best_pair,
    gain,
    null_value,
)

_FEW_HITS = 128  # nearly every vertex has fewer, and is dismissed by a table
_LARGEST_EXPONENT = 500.0  # short of overflow
_ROUNDING = 1e-7  # nats by which a bound may fall short of its statistic


@kernel
def offset_cells(null: Null, centre: float, curvature: float) -> tuple[Floats, Floats]:
    """Edges that widen away from the null estimate, and the least loss between each two."""
    first = min(0.25, 0.5 / math.sqrt(max(curvature, 1e-9)))
    side = int(math.log2(math.log(MAX_OFFSET / MIN_OFFSET) / first)) + 2
    edges, losses = np.empty(2 * side + 1), np.empty(2 * side + 1)
    peak = null_value(null, centre)
    for place in range(-side, side + 1):
        distance = math.copysign(first * 2.0 ** (abs(place) - 1), place) if place else 0.0
        edges[place + side] = min(max(centre * math.exp(distance), MIN_OFFSET), MAX_OFFSET)
        losses[place + side] = peak - null_value(null, edges[place + side])
    for cell in range(2 * side):
        losses[cell] = min(losses[cell], losses[cell + 1])
    return edges, losses[:-1]


@inlined
def _jensen(hits: float, choices: float, mass: float) -> float:
    if mass <= choices:
        return 0.0
    if hits >= choices:
        return hits * math.log(mass / choices)
    rate = (mass - choices) * hits / (mass * (choices - hits))
    return hits * math.log(mass / choices) - (choices - hits) * math.log1p(rate)


@inlined
def _scale(density: float, degree: float, offset: float, pulled_at: float) -> float:
    """Z at `offset` is at most this, times the pull as it was summed at another offset."""
    return (density + offset) * max(1.0, (degree + pulled_at) / (degree + offset))


@kernel
def _allowances(totals: Any, edges: Floats, losses: Floats, pulled_at: float) -> Floats:
    """The most that moving the offset can add to the bound of a vertex with few hits."""
    allowances = np.zeros(_FEW_HITS)
    for cell in range(len(losses)):
        stretch = 1.0
        for density in (totals.lowest, totals.highest):
            for offset in (edges[cell], edges[cell + 1]):
                stretch = max(stretch, _scale(density, 0.0, offset, pulled_at) / (density + pulled_at))
        each = math.log(stretch)
        for hits in range(_FEW_HITS):
            allowances[hits] = max(allowances[hits], hits * each - losses[cell])
    return allowances


@kernel
def promising(
    candidates: Ints, floor: float, tallies: Records, initial_degree: Ints, pulled_at: float,
    all_totals: Records, at_birth: Records, edges: Floats, losses: Floats,
) -> tuple[Ints, Floats]:  # fmt: skip
    """The candidates whose statistic may reach `floor`, and their bounds."""
    totals = all_totals[0]
    allowances = _allowances(totals, edges, losses, pulled_at)
    vertices, bounds, count = np.empty(len(candidates), np.int64), np.empty(len(candidates)), 0
    # The bound is below h log(Z / N), so most vertices are dismissed by Z / N alone, with no logarithm.
    ratios = np.zeros(_FEW_HITS)
    for hits in range(_FEW_HITS):
        if floor > allowances[hits]:
            ratios[hits] = math.exp(min((floor - allowances[hits]) / max(hits, 1), _LARGEST_EXPONENT))
    pool, all_choices, all_density = totals.pool, totals.choices, totals.density
    for vertex in candidates:
        hits, pull = tallies[vertex].in_degree - initial_degree[vertex], tallies[vertex].pull
        choices = float(all_choices - at_birth[vertex].choices) if vertex < pool else 0.0
        densities = all_density - at_birth[vertex].density
        if hits < _FEW_HITS and pull * (densities + pulled_at * choices) < ratios[hits] * choices**2:
            continue
        needed = floor - allowances[hits] if hits < _FEW_HITS else 0.0
        density = densities / choices if choices else 1.0
        if needed > 0 and _jensen(hits, choices, pull * (density + pulled_at)) < needed:
            continue
        bound = 0.0
        for cell in range(len(losses)):
            degree = initial_degree[vertex]
            scale = max(
                _scale(density, degree, edges[cell], pulled_at),
                _scale(density, degree, edges[cell + 1], pulled_at),
            )
            mass = pull * scale
            if hits * (mass - choices) > (bound + losses[cell]) * choices:
                bound = max(bound, _jensen(hits, choices, mass) - losses[cell])
        if bound >= floor:
            vertices[count], bounds[count] = vertex, bound
            count += 1
    return vertices[:count], bounds[:count]


@kernel
def candidate_terms(denominator: Denominator, vertex: int, rows: Ints, initial_degree: int) -> Candidate:
    pools, born, pool = np.empty(len(rows), np.int32), denominator.born, vertex
    for hit in range(len(rows)):
        # Gallop, then bisect: a hub's next hit is near, and another vertex's is far.
        step = 1
        while pool + step < len(born) and born[pool + step] <= rows[hit]:
            pool, step = pool + step, 2 * step
        while step > 1:
            step //= 2
            if pool + step < len(born) and born[pool + step] <= rows[hit]:
                pool += step
        pools[hit] = pool + 1
    return Candidate(pools, initial_degree, window_weights(denominator, vertex))


@kernel
def fit_in_order(
    null: Null, denominator: Denominator, initial_degree: Ints,
    vertices: Ints, bounds: Floats, tallies: Records, gaps: Records,
    null_offset: float, known: bool, scan: bool, beta_max: float, top: int,
    earlier: Ints, earlier_fits: Floats,
) -> Floats:  # fmt: skip
    """Return (statistic, beta, offset) for as many of `vertices` as the best `top` need.

    `earlier` are those that a call before this one fitted, in its order.
    """
    fits, leaders = np.empty((len(vertices), 3)), np.full(top, -math.inf)
    peak = null_value(null, null_offset)
    for place in range(len(vertices)):
        # Of the vertices whose bound is zero, only the first `top` can be ranked.
        if bounds[place] + _ROUNDING < leaders[-1] or (place >= top and bounds[place - top] == 0):
            return fits[:place]
        vertex = vertices[place]
        if place < len(earlier) and earlier[place] == vertex:
            statistic, beta, offset = earlier_fits[place, 0], earlier_fits[place, 1], earlier_fits[place, 2]
        else:
            hits = hit_rows(tallies, gaps, initial_degree, vertex)
            candidate = candidate_terms(denominator, vertex, hits, initial_degree[vertex])
            share = (len(hits) + 1) / (len(denominator.chosen) - denominator.born[vertex] + 1)
            start, offset = share * (null.densities[-1] + null_offset), null_offset
            if known:
                beta = best_beta(null, candidate, offset, start, 0.0, beta_max)
            else:
                beta, offset = best_pair(null, candidate, start, offset, 0.0, beta_max, scan)
            statistic = gain(null, candidate, beta, offset) + (null_value(null, offset) - peak)
            if beta == 0 or statistic <= 0:
                statistic, beta, offset = 0.0, 0.0, null_offset
        fits[place, 0], fits[place, 1], fits[place, 2] = statistic, beta, offset
        for rank in range(top):
            if statistic > leaders[rank]:
                statistic, leaders[rank] = leaders[rank], statistic
    return fits
