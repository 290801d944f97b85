"""The likelihood of one graph, as estimators see it, and profile-likelihood intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from pastream._base.arrays import Floats, Ints
from pastream._base.errors import SettingsError
from pastream._base.roots import root_between
from pastream._graph.view import GraphView, tail_sums
from pastream._paper import surface
from pastream._paper.quadrature import shrink_histogram
from pastream._paper.search import candidate_terms, fit_in_order, offset_cells, promising
from pastream._paper.sums import SummedGraph, Tallies, summed
from pastream._paper.surface import MAX_OFFSET, MIN_OFFSET

MAX_BETA = 1e6  # the anomaly then takes all but a few edges in a million
_NO_CANDIDATE = surface.Candidate(np.zeros(0, np.int32), 0, np.zeros(0))
# Among n null vertices about n exp(-x) / 12 have a statistic above x. So there are nearly always `top` above
# log(n / (top + 4)) less this margin, and above the lowest floor, and one round of fits is enough.
_FLOOR_MARGIN, _LOWEST_FLOOR = 4.0, 3.0
_STALE_PULL = 0.2  # in log(offset): further from the pull's own, the bounds let too many vertices through
LEVEL = 0.95  # of every interval
_DROP = NormalDist().inv_cdf((1 + LEVEL) / 2) ** 2 / 2
_LEAST_BETA = 1e-12  # stands for 0 on a logarithmic scale


@dataclass(frozen=True)
class Fit:
    """One candidate's estimates. `statistic` is its log-likelihood less the null model's best."""

    vertex: int
    beta: float
    delta: float
    statistic: float
    beta_on_bound: bool = False


class Likelihood:
    """Equations (4) and (9) of the paper. A `vertex` here counts from 0, so it is the paper's τ - 1.

    `known_delta` is None if δ has to be estimated. `delta_null` and `loglik_null` describe the
    best model without an anomaly.
    """

    def __init__(self, graph: GraphView, known_delta: float | None = None) -> None:
        self.graph, self.known_delta = graph, known_delta
        self._graph = summed(graph)
        self._sums, self._tallies = self._graph.sums, self._graph.tallies
        histogram = shrink_histogram(self._tallies.histogram[: self._tallies.max_degree])
        self._null = surface.Null(*histogram, self._sums.denominator.densities, self._sums.null_weights)
        self._fitted: dict[float, tuple[Ints, Floats]] = {}
        self._candidates: dict[int, surface.Candidate] = {}
        if known_delta is None:
            self._offset = self._best_offset(_NO_CANDIDATE, 0.0, float(graph.m), scan=False)
            self._curvature = -surface.null_slopes(self._null, self._offset)[1] * self._offset**2
            if self._flat:
                self._offset = self._best_offset(_NO_CANDIDATE, 0.0, self._offset, scan=True)
        else:
            self._offset, self._curvature = self._offset_of(known_delta), math.inf
        self.delta_null = self._offset - graph.m if known_delta is None else known_delta
        self.loglik_null = surface.null_value(self._null, self._offset) - self._sums.log_pools

    def loglik(self, vertex: int, beta: float, delta: float) -> float:
        offset = self._offset_of(delta)
        null = surface.null_value(self._null, offset) - self._sums.log_pools
        return null + surface.gain(self._null, self._candidate(vertex), float(beta), offset)

    def fit_at(self, vertex: int, beta: float, delta: float) -> Fit:
        return Fit(int(vertex), beta, delta, self.loglik(vertex, beta, delta) - self.loglik_null)

    def best_beta(self, vertex: int, delta: float, low: float = 0.0, high: float = MAX_BETA) -> float:
        """The β within the limits that is likeliest when τ and δ are fixed."""
        candidate, offset = self._candidate(vertex), self._offset_of(delta)
        return surface.best_beta(self._null, candidate, offset, 0.1, float(low), float(high))

    def best_delta(self, vertex: int, beta: float) -> float:
        """The likeliest δ when τ and β are fixed, or δ itself if it is known."""
        if self.known_delta is not None:
            return self.known_delta
        return (
            self._best_offset(self._candidate(vertex), float(beta), self._offset, self._flat) - self.graph.m
        )

    def statistics_at(self, beta: float, delta: float) -> Floats:
        """Every vertex's statistic when β and δ are fixed."""
        graph, schedule, offset = self._graph, self._graph.schedule, self._offset_of(delta)
        rows = np.flatnonzero(self._sums.chosen)
        rows = rows[np.argsort(graph.targets[rows], kind="stable")]
        owners = graph.targets[rows]
        degrees = self._sums.initial_degree[owners] + np.arange(len(rows)) - np.searchsorted(owners, owners)
        pools = np.cumsum(np.bincount(graph.born, minlength=graph.edges))[rows]
        gains = np.bincount(owners, np.log1p(beta * pools / (degrees + offset)), graph.vertices)
        shift = surface.null_value(self._null, offset) - surface.null_value(self._null, self._offset)
        return gains - tail_sums(schedule.born, schedule.targets, offset, 0.0, float(beta)) + shift

    def best_fits(self, candidates: ArrayLike, top: int, beta_max: float = MAX_BETA) -> list[Fit]:
        """The exact best `top` of `candidates`, best first, over β and (if it is unknown) δ."""
        candidates = np.require(candidates, np.int64, ["C", "W"])
        if len(candidates) and not 0 <= candidates.min() <= candidates.max() < self.graph.vertices:
            raise IndexError(f"the candidates must be vertices from 0 to {self.graph.vertices - 1}")
        # Among few candidates the best `top` may be below any floor, and all are soon fitted.
        floor = math.log(max(len(candidates), 1) / (top + 4)) - _FLOOR_MARGIN
        floor = max(floor, _LOWEST_FLOOR) if len(candidates) > 4 * (top + 4) else 0.0
        while True:
            fits = self._fits_above(candidates, floor, top, beta_max)
            reached = fits[-1].statistic if len(fits) == top else 0.0
            if reached >= floor:
                return fits
            floor = max(reached * (1 - 1e-6), _LOWEST_FLOOR if floor > _LOWEST_FLOOR else 0.0)

    @property
    def _flat(self) -> bool:
        return self._curvature < surface.FLAT

    def _fits_above(self, candidates: Ints, floor: float, top: int, beta_max: float) -> list[Fit]:
        sums, known = self._sums, self.known_delta is not None
        if is_stale(self._tallies, self._offset):
            self._tallies = Tallies(self._offset).extend(
                self._graph.targets.copy(), self._graph.schedule.born
            )
        tallies = self._tallies
        cells = (
            (np.full(2, self._offset), np.zeros(1))
            if known
            else offset_cells(self._null, self._offset, self._curvature)
        )
        vertices, bounds = promising(
            candidates, floor, tallies.vertices.rows, sums.initial_degree, tallies.offset,
            sums.totals, sums.at_birth.rows, *cells,
        )  # fmt: skip
        order = np.argsort(-bounds, kind="stable")
        vertices = vertices[order]
        # A lower floor only adds vertices, and a hub is slow to fit again.
        earlier, fitted = self._fitted.get(beta_max, (vertices[:0], np.zeros((0, 3))))
        fitted = fit_in_order(
            self._null, sums.denominator, sums.initial_degree, vertices, bounds[order],
            tallies.vertices.rows, tallies.gaps.rows, self._offset, known, self._flat, float(beta_max),
            min(top, len(vertices) + 1), earlier, fitted,
        )  # fmt: skip
        self._fitted[beta_max] = vertices[: len(fitted)], fitted
        best = np.lexsort((vertices[: len(fitted)], -fitted[:, 0]))[:top]
        return [
            Fit(
                vertex,
                beta,
                self.delta_null if known else offset - self.graph.m,
                statistic,
                not 0 < beta < beta_max,
            )
            for vertex, (statistic, beta, offset) in zip(
                vertices[best].tolist(), fitted[best].tolist(), strict=True
            )
        ]

    def _offset_of(self, delta: float) -> float:
        if not delta > -self.graph.m:
            raise SettingsError(f"delta must be above -m = {-self.graph.m}, not {delta:g}")
        return float(self.graph.m + delta)

    def _best_offset(self, candidate: surface.Candidate, beta: float, start: float, scan: bool) -> float:
        return surface.best_pair(self._null, candidate, beta, start, beta, beta, scan)[1]

    def _candidate(self, vertex: int) -> surface.Candidate:
        if vertex not in self._candidates:
            if not 0 <= vertex < self.graph.vertices:
                raise IndexError(f"there is no vertex {vertex} among {self.graph.vertices}")
            rows, initial_degree = self._graph.hits(vertex), self._sums.initial_degree[vertex]
            self._candidates[vertex] = candidate_terms(
                self._sums.denominator, int(vertex), rows, initial_degree
            )
        return self._candidates[vertex]


class _Census(Likelihood):
    def has(self, count: int, level: float) -> bool:
        fits = self._fits_above(np.arange(self.graph.vertices), level, count, MAX_BETA)
        return len(fits) == count and fits[-1].statistic >= level

    def statistics(self) -> Floats:
        sums, tallies, statistics = self._sums, self._tallies, np.zeros(self.graph.vertices)
        vertices = np.flatnonzero(self.graph.in_degree > sums.initial_degree[: self.graph.vertices])
        statistics[vertices] = fit_in_order(
            self._null, sums.denominator, sums.initial_degree, vertices, np.full(len(vertices), np.inf),
            tallies.vertices.rows, tallies.gaps.rows, self._offset, True, False, MAX_BETA, 1,
            vertices[:0], np.zeros((0, 3)),
        )[:, 0]  # fmt: skip
        return statistics


def every_statistic(graph: SummedGraph, delta: float) -> Floats:
    """Each vertex's at its best β, with δ held: far quicker than to fit both, and nearly the same."""
    return _Census(graph, delta).statistics()


def has_crowd(graph: SummedGraph, count: int, level: float) -> bool:
    """Whether `count` vertices have a statistic of `level` or more."""
    # With the strongest anomaly in the model, so that it does not drag δ away.
    delta = Likelihood(graph).best_fits(np.arange(graph.vertices), 1)[0].delta
    return _Census(graph, delta).has(count, level)


def is_stale(tallies: Tallies, offset: float) -> bool:
    return abs(math.log(tallies.offset / offset)) > _STALE_PULL


def beta_interval(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    def profile(beta: float) -> float:
        return likelihood.loglik(fit.vertex, beta, likelihood.best_delta(fit.vertex, beta))

    peak = likelihood.best_fits([fit.vertex], 1)[0]
    low, high = _interval(profile, max(peak.beta, _LEAST_BETA), _LEAST_BETA, MAX_BETA)
    return 0.0 if low == _LEAST_BETA else low, high


def delta_interval(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    m = likelihood.graph.m

    def profile(offset: float) -> float:
        return likelihood.loglik(fit.vertex, likelihood.best_beta(fit.vertex, offset - m), offset - m)

    peak = likelihood.best_fits([fit.vertex], 1)[0]
    low, high = _interval(profile, peak.delta + m, MIN_OFFSET, MAX_OFFSET)
    return low - m, high - m


def _interval(profile: Callable[[float], float], peak: float, low: float, high: float) -> tuple[float, float]:
    cut = profile(peak) - _DROP

    def end(limit: float) -> float:
        if profile(limit) >= cut:
            return limit
        return math.exp(
            root_between(lambda x: profile(math.exp(x)) - cut, math.log(peak), math.log(limit), 1e-12)
        )

    return end(low), end(high)
