"""Kernels that find the best candidates while fitting few: bound each statistic, and fit in that order.

Take a vertex with h hits among the N choices since its birth. Its *pull* is the sum over those hits of
pool size / (in-degree + offset), and Z = (mean density + offset) * pull. Jensen's inequality bounds its gain
by the maximum over g of h log(1 + g Z / h) - N log(1 + g).

For an unknown offset, its range is cut into cells. In each, the bound takes the largest Z and the
smallest loss of null likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._base.kernels import inlined, kernel
from pastream._paper.loglik import (
    MAX_OFFSET,
    MIN_OFFSET,
    CandidateTerms,
    NullTerms,
    best_beta,
    best_beta_and_offset,
    gain,
    null_loglik,
)
from pastream._paper.sums import Denominator, hit_rows, window_weights

_FEW_HITS = 128  # nearly every vertex has fewer, and is dismissed by a table
_LARGEST_EXPONENT = 500.0  # short of overflow
_ROUNDING = 1e-7  # nats by which a bound may fall short of its statistic


class NullFit(NamedTuple):
    """The best model without an anomaly, against which every statistic is measured."""

    terms: NullTerms
    offset: float
    is_known: bool  # whether the offset was given, and so is not estimated for a candidate either
    curvature: float  # of the log-likelihood in log(offset), at its peak
    is_flat: bool  # whether that is so low that there may be several peaks


class VertexSums(NamedTuple):
    """The arrays of a graph's `Tallies` and `ScheduleSums` that bounds and fits read."""

    tallies: Records
    gaps: Records
    pull_offset: float  # the offset with which the pulls in `tallies` were summed
    initial_degree: Ints
    at_birth: Records
    totals: Records


@kernel
def offset_cells(null: NullTerms, centre: float, curvature: float) -> tuple[Floats, Floats]:
    """Cut the range of offsets into cells that double in width away from the null estimate, `centre`.

    Returns the cells' borders, and for each cell the least that the null log-likelihood loses in it.
    """
    narrowest = min(0.25, 0.5 / math.sqrt(max(curvature, 1e-9)))
    side = int(math.log2(math.log(MAX_OFFSET / MIN_OFFSET) / narrowest)) + 2
    borders, losses = np.empty(2 * side + 1), np.empty(2 * side + 1)
    peak = null_loglik(null, centre)
    for place in range(-side, side + 1):
        distance = math.copysign(narrowest * 2.0 ** (abs(place) - 1), place) if place else 0.0
        borders[place + side] = min(max(centre * math.exp(distance), MIN_OFFSET), MAX_OFFSET)
        losses[place + side] = peak - null_loglik(null, borders[place + side])
    for cell in range(2 * side):
        losses[cell] = min(losses[cell], losses[cell + 1])
    return borders, losses[:-1]


@inlined
def _jensen_bound(hits: float, choices: float, z: float) -> float:
    """The maximum over g of h log(1 + g Z / h) - N log(1 + g), in closed form."""
    if z <= choices:
        return 0.0
    if hits >= choices:
        return hits * math.log(z / choices)
    rate = (z - choices) * hits / (z * (choices - hits))
    return hits * math.log(z / choices) - (choices - hits) * math.log1p(rate)


@inlined
def _z_per_pull(density: float, degree: float, offset: float, pull_offset: float) -> float:
    """Z at `offset` is at most this times the pull, although that was summed with `pull_offset`."""
    return (density + offset) * max(1.0, (degree + pull_offset) / (degree + offset))


@kernel
def _allowances(totals: Any, borders: Floats, losses: Floats, pull_offset: float) -> Floats:
    """For each number of hits below `_FEW_HITS`, the most that moving the offset can add to a bound."""
    allowances = np.zeros(_FEW_HITS)
    for cell in range(len(losses)):
        growth = 1.0  # of Z
        for density in (totals.lowest, totals.highest):
            for offset in (borders[cell], borders[cell + 1]):
                growth = max(growth, _z_per_pull(density, 0.0, offset, pull_offset) / (density + pull_offset))
        per_hit = math.log(growth)
        for hits in range(_FEW_HITS):
            allowances[hits] = max(allowances[hits], hits * per_hit - losses[cell])
    return allowances


@kernel
def bounds_above(
    floor: float, candidates: Ints, sums: VertexSums, borders: Floats, losses: Floats
) -> tuple[Ints, Floats]:
    """The candidates whose statistic may reach `floor`, and their bounds over the cells of `offset_cells`."""
    tallies, _, pull_offset, initial_degree, at_birth, all_totals = sums
    totals = all_totals[0]
    allowances = _allowances(totals, borders, losses, pull_offset)
    # The bound is below h log(Z / N), so most vertices are dismissed by Z / N alone, with no logarithm.
    least_ratios = np.zeros(_FEW_HITS)
    for hits in range(_FEW_HITS):
        if floor > allowances[hits]:
            least_ratios[hits] = math.exp(min((floor - allowances[hits]) / max(hits, 1), _LARGEST_EXPONENT))

    vertices, bounds = np.empty(len(candidates), np.int64), np.empty(len(candidates))
    count = 0
    pool, all_choices, all_density = totals.pool, totals.choices, totals.density
    for vertex in candidates:
        degree = initial_degree[vertex]
        hits = tallies[vertex].in_degree - degree
        pull = tallies[vertex].pull
        choices = float(all_choices - at_birth[vertex].choices) if vertex < pool else 0.0
        density_sum = all_density - at_birth[vertex].density
        # Three bounds, each tighter and dearer than the last: by Z / N, at one offset, and in every cell.
        if (
            hits < _FEW_HITS
            and pull * (density_sum + pull_offset * choices) < least_ratios[hits] * choices**2
        ):
            continue
        needed = floor - allowances[hits] if hits < _FEW_HITS else 0.0
        density = density_sum / choices if choices else 1.0
        if needed > 0 and _jensen_bound(hits, choices, pull * (density + pull_offset)) < needed:
            continue
        bound = 0.0
        for cell in range(len(losses)):
            z = pull * max(
                _z_per_pull(density, degree, borders[cell], pull_offset),
                _z_per_pull(density, degree, borders[cell + 1], pull_offset),
            )
            if hits * (z - choices) > (bound + losses[cell]) * choices:
                bound = max(bound, _jensen_bound(hits, choices, z) - losses[cell])
        if bound >= floor:
            vertices[count], bounds[count] = vertex, bound
            count += 1
    return vertices[:count], bounds[:count]


@kernel
def candidate_terms(denominator: Denominator, vertex: int, rows: Ints, initial_degree: int) -> CandidateTerms:
    """The terms of `vertex`, whose hits are the edges `rows`."""
    born = denominator.born
    pools = np.empty(len(rows), np.int32)
    newest = vertex  # the last vertex that was born by the time of the hit
    for hit in range(len(rows)):
        # Double the step, then halve it: a hub's next hit is near, and another vertex's is far.
        step = 1
        while newest + step < len(born) and born[newest + step] <= rows[hit]:
            newest += step
            step *= 2
        while step > 1:
            step //= 2
            if newest + step < len(born) and born[newest + step] <= rows[hit]:
                newest += step
        pools[hit] = newest + 1
    return CandidateTerms(pools, initial_degree, window_weights(denominator, vertex))


@kernel
def fit_in_order(
    null: NullFit,
    denominator: Denominator,
    sums: VertexSums,
    vertices: Ints,
    bounds: Floats,
    beta_max: float,
    top: int,
    earlier: tuple[Ints, Floats],
) -> Floats:
    """Fit `vertices`, whose `bounds` descend, until none that is left can be among the best `top`.

    Returns a row of (statistic, beta, offset) for each that was fitted. `earlier` holds the vertices and
    rows of a previous call, which are copied where the order is still the same.
    """
    earlier_vertices, earlier_fits = earlier
    fits = np.empty((len(vertices), 3))
    highest = np.full(top, -math.inf)  # the best statistics so far, descending
    peak = null_loglik(null.terms, null.offset)
    for place in range(len(vertices)):
        # Of the vertices whose bound is zero, only the first `top` can be ranked.
        if bounds[place] + _ROUNDING < highest[-1] or (place >= top and bounds[place - top] == 0):
            return fits[:place]
        vertex = vertices[place]
        if place < len(earlier_vertices) and earlier_vertices[place] == vertex:
            statistic, beta, offset = earlier_fits[place, 0], earlier_fits[place, 1], earlier_fits[place, 2]
        else:
            hits = hit_rows(sums.tallies, sums.gaps, sums.initial_degree, vertex)
            candidate = candidate_terms(denominator, vertex, hits, sums.initial_degree[vertex])
            # Start from about the beta that would give the vertex its whole share of the edges.
            share = (len(hits) + 1) / (len(denominator.chosen) - denominator.born[vertex] + 1)
            start = share * (null.terms.densities[-1] + null.offset)
            if null.is_known:
                offset = null.offset
                beta = best_beta(null.terms, candidate, offset, start, 0.0, beta_max)
            else:
                beta, offset = best_beta_and_offset(
                    null.terms, candidate, start, null.offset, 0.0, beta_max, null.is_flat
                )
            statistic = gain(null.terms, candidate, beta, offset) + (null_loglik(null.terms, offset) - peak)
            if beta == 0 or statistic <= 0:
                statistic, beta, offset = 0.0, 0.0, null.offset
        fits[place, 0], fits[place, 1], fits[place, 2] = statistic, beta, offset
        for rank in range(top):
            if statistic > highest[rank]:
                statistic, highest[rank] = highest[rank], statistic
    return fits
