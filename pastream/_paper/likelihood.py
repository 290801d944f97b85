"""The likelihood of one graph as estimators see it, the search for its best vertices, and intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from pastream._base.arrays import Floats, Ints
from pastream._base.errors import SettingsError
from pastream._base.intervals import CONFIDENCE
from pastream._base.roots import root_between
from pastream._graph.view import GraphView, tail_sums
from pastream._paper.loglik import (
    MAX_OFFSET,
    MIN_OFFSET,
    CandidateTerms,
    NullTerms,
    best_beta,
    best_beta_and_offset,
    gain,
    null_derivatives,
    null_loglik,
)
from pastream._paper.quadrature import shrink_histogram
from pastream._paper.search import (
    NullFit,
    VertexSums,
    bounds_above,
    candidate_terms,
    fit_in_order,
    offset_cells,
)
from pastream._paper.sums import SummedGraph, Tallies, summed
from pastream._parallel.phases import in_phase

MAX_BETA = 1e6  # the anomaly then takes all but a few edges in a million
_INTERVAL_DROP = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2 / 2  # in log-likelihood, from peak to end
_LEAST_BETA = 1e-12  # stands for 0 on a logarithmic scale
_FLAT_CURVATURE = 50.0  # in log(offset): below it the likelihood may have several peaks, so it is scanned
_STALE_DISTANCE = 0.2  # in log(offset)
# Among n null vertices about n exp(-x) / 12 have a statistic above x. So there are nearly always `top` above
# log(n / (top + 4)) less this margin, and above the lowest floor, and one round of fits is enough.
_FLOOR_MARGIN = 4.0
_LOWEST_FLOOR = 3.0
_FITTED_AT_ONCE = 2**13  # vertices, between two reports of progress
_NO_CANDIDATE = CandidateTerms(np.zeros(0, np.int32), 0, np.zeros(0))
_NO_FITS = np.zeros(0, np.int64), np.zeros((0, 3))


@dataclass(frozen=True)
class Fit:
    """One candidate's estimates. `statistic` is its log-likelihood less the null model's best."""

    vertex: int
    beta: float
    delta: float
    statistic: float
    beta_on_bound: bool = False


class Likelihood:
    """A graph's log-likelihood without an anomaly and with one: equations (4) and (9) of the paper.

    A `vertex` here counts from 0, so it is the paper's τ - 1. `known_delta` is None if δ has to be
    estimated. `delta_null` and `loglik_null` describe the best model without an anomaly.
    """

    def __init__(self, graph: GraphView, known_delta: float | None = None) -> None:
        self.graph = graph
        self.known_delta = known_delta
        self._graph = summed(graph)
        self._null = _fit_null(self._graph, known_delta)
        self._search = _Search(self._graph, self._null)
        self._candidates: dict[int, CandidateTerms] = {}
        self.delta_null = self._delta_of(self._null.offset)
        self.loglik_null = self._null_loglik(self._null.offset)

    def loglik(self, vertex: int, beta: float, delta: float) -> float:
        """The log-likelihood if `vertex` is an anomaly of strength `beta`."""
        offset = _offset_of(self.graph, delta)
        return self._null_loglik(offset) + gain(self._null.terms, self._terms(vertex), float(beta), offset)

    def fit_at(self, vertex: int, beta: float, delta: float) -> Fit:
        """The `Fit` that has these estimates, with its statistic."""
        return Fit(int(vertex), beta, delta, self.loglik(vertex, beta, delta) - self.loglik_null)

    def best_beta(self, vertex: int, delta: float, low: float = 0.0, high: float = MAX_BETA) -> float:
        """The β within the limits that is likeliest when τ and δ are fixed."""
        candidate = self._terms(vertex)
        offset = _offset_of(self.graph, delta)
        return best_beta(self._null.terms, candidate, offset, 0.1, float(low), float(high))

    def best_delta(self, vertex: int, beta: float) -> float:
        """The likeliest δ when τ and β are fixed, or δ itself if it is known."""
        if self.known_delta is not None:
            return self.known_delta
        null = self._null
        offset = _best_offset(null.terms, self._terms(vertex), float(beta), null.offset, null.is_flat)
        return self._delta_of(offset)

    def statistics_at(self, beta: float, delta: float) -> Floats:
        """Every vertex's statistic when β and δ are fixed."""
        graph, null = self._graph, self._null
        offset = _offset_of(graph, delta)
        # The choices, grouped by target, each with the target's in-degree and the pool size at the time.
        rows = np.flatnonzero(graph.sums.chosen)
        rows = rows[np.argsort(graph.targets[rows], kind="stable")]
        targets = graph.targets[rows]
        earlier_hits = np.arange(len(rows)) - np.searchsorted(targets, targets)
        degrees = graph.sums.initial_degree[targets] + earlier_hits
        pools = np.cumsum(np.bincount(graph.born, minlength=graph.edges))[rows]

        numerators = np.bincount(targets, np.log1p(beta * pools / (degrees + offset)), graph.vertices)
        denominators = tail_sums(graph.schedule.born, graph.schedule.targets, offset, 0.0, float(beta))
        null_change = null_loglik(null.terms, offset) - null_loglik(null.terms, null.offset)
        return numerators - denominators + null_change

    def best_fits(self, candidates: ArrayLike, top: int, beta_max: float = MAX_BETA) -> list[Fit]:
        """The exact best `top` of `candidates`, best first, over β and (if it is unknown) δ."""
        candidates = np.require(candidates, np.int64, ["C", "W"])
        if len(candidates) and not 0 <= candidates.min() <= candidates.max() < self.graph.vertices:
            raise IndexError(f"the candidates must be vertices from 0 to {self.graph.vertices - 1}")
        vertices, fits = self._search.best(candidates, top, beta_max)
        return [
            Fit(vertex, beta, self._delta_of(offset), statistic, beta_on_bound=not 0 < beta < beta_max)
            for vertex, (statistic, beta, offset) in zip(vertices.tolist(), fits.tolist(), strict=True)
        ]

    def _null_loglik(self, offset: float) -> float:
        return null_loglik(self._null.terms, offset) - self._graph.sums.log_pools

    def _delta_of(self, offset: float) -> float:
        """A known δ is given back as it came: adding m and taking it off again could round it."""
        return offset - self.graph.m if self.known_delta is None else self.known_delta

    def _terms(self, vertex: int) -> CandidateTerms:
        if vertex not in self._candidates:
            if not 0 <= vertex < self.graph.vertices:
                raise IndexError(f"there is no vertex {vertex} among {self.graph.vertices}")
            sums = self._graph.sums
            self._candidates[vertex] = candidate_terms(
                sums.denominator, int(vertex), self._graph.hits(vertex), sums.initial_degree[vertex]
            )
        return self._candidates[vertex]


def _offset_of(graph: GraphView, delta: float) -> float:
    if not delta > -graph.m:
        raise SettingsError(f"delta must be above -m = {-graph.m}, not {delta:g}")
    return float(graph.m + delta)


def _best_offset(null: NullTerms, candidate: CandidateTerms, beta: float, start: float, scan: bool) -> float:
    """The likeliest offset with `beta` fixed."""
    return best_beta_and_offset(null, candidate, beta, start, beta, beta, scan)[1]


def _fit_null(graph: SummedGraph, known_delta: float | None) -> NullFit:
    degrees, counts = shrink_histogram(graph.tallies.histogram[: graph.tallies.max_degree])
    terms = NullTerms(degrees, counts, graph.sums.denominator.densities, graph.sums.null_weights)
    if known_delta is not None:
        return NullFit(
            terms, _offset_of(graph, known_delta), is_known=True, curvature=math.inf, is_flat=False
        )
    offset = _best_offset(terms, _NO_CANDIDATE, 0.0, float(graph.m), scan=False)
    curvature = -null_derivatives(terms, offset)[1] * offset**2
    is_flat = curvature < _FLAT_CURVATURE
    if is_flat:
        offset = _best_offset(terms, _NO_CANDIDATE, 0.0, offset, scan=True)
    return NullFit(terms, offset, is_known=False, curvature=curvature, is_flat=is_flat)


class _Search:
    """Finds a graph's best vertices, by fitting only those whose bound reaches a floor.

    Its methods return vertices, best first, and a row of (statistic, beta, offset) for each.
    """

    def __init__(self, graph: SummedGraph, null: NullFit) -> None:
        self._graph = graph
        self._null = null
        self._tallies = graph.tallies
        # By `beta_max`. A lower floor only adds vertices, and a hub is slow to fit again.
        self._earlier: dict[float, tuple[Ints, Floats]] = {}

    def best(self, candidates: Ints, top: int, beta_max: float) -> tuple[Ints, Floats]:
        """The best `top` of `candidates`. The floor is guessed, and lowered until that many reach it."""
        floor = 0.0  # Among few candidates the best `top` may be below any floor, and all are soon fitted.
        if len(candidates) > 4 * (top + 4):
            floor = max(math.log(len(candidates) / (top + 4)) - _FLOOR_MARGIN, _LOWEST_FLOOR)
        while True:
            vertices, fits = self.above(floor, candidates, top, beta_max)
            reached = float(fits[-1, 0]) if len(fits) == top else 0.0
            if reached >= floor:
                return vertices, fits
            floor = max(reached * (1 - 1e-6), _LOWEST_FLOOR if floor > _LOWEST_FLOOR else 0.0)

    def above(self, floor: float, candidates: Ints, top: int, beta_max: float) -> tuple[Ints, Floats]:
        """The best `top` of the candidates whose bound reaches `floor`. Their statistics may not."""
        graph, null = self._graph, self._null
        if is_stale(self._tallies, null.offset):
            self._tallies = Tallies(null.offset).extend(graph.targets.copy(), graph.schedule.born)
        sums = _vertex_sums(graph, self._tallies)
        if null.is_known:
            borders, losses = np.array([null.offset, null.offset]), np.zeros(1)
        else:
            borders, losses = offset_cells(null.terms, null.offset, null.curvature)
        vertices, bounds = bounds_above(floor, candidates, sums, borders, losses)
        order = (-bounds).argsort(kind="stable")
        vertices, bounds = vertices[order], bounds[order]

        earlier = self._earlier.get(beta_max, _NO_FITS)
        wanted = min(top, len(vertices) + 1)  # The kernel allocates that many.
        fits = fit_in_order(
            null, graph.sums.denominator, sums, vertices, bounds, float(beta_max), wanted, earlier
        )
        vertices = vertices[: len(fits)]
        self._earlier[beta_max] = vertices, fits
        best = np.lexsort((vertices, -fits[:, 0]))[:top]
        return vertices[best], fits.take(best, axis=0)


def _vertex_sums(graph: SummedGraph, tallies: Tallies) -> VertexSums:
    return VertexSums(
        tallies=tallies.vertices.rows,
        gaps=tallies.gaps.rows,
        pull_offset=float(tallies.offset),
        initial_degree=graph.sums.initial_degree,
        at_birth=graph.sums.at_birth.rows,
        totals=graph.sums.totals,
    )


def is_stale(tallies: Tallies, offset: float) -> bool:
    """Whether the tallies were summed so far from `offset` that the bounds let too many vertices through."""
    return abs(math.log(tallies.offset / offset)) > _STALE_DISTANCE


def every_statistic(graph: SummedGraph, delta: float) -> Floats:
    """Each vertex's statistic at its best β, with δ fixed: far quicker than to fit both, and nearly equal."""
    with_hits = np.flatnonzero(graph.in_degree > graph.sums.initial_degree[: graph.vertices])
    null, sums = _fit_null(graph, delta), _vertex_sums(graph, graph.tallies)
    statistics = np.zeros(graph.vertices)
    for start in in_phase("Fitting every vertex", range(0, len(with_hits), _FITTED_AT_ONCE)):
        vertices = with_hits[start : start + _FITTED_AT_ONCE]
        no_bounds = np.full(len(vertices), np.inf)
        fits = fit_in_order(null, graph.sums.denominator, sums, vertices, no_bounds, MAX_BETA, 1, _NO_FITS)
        statistics[vertices] = fits[:, 0]
    return statistics


def has_many_above(graph: SummedGraph, count: int, level: float) -> bool:
    """Whether `count` vertices have a statistic of `level` or more."""
    everyone = np.arange(graph.vertices)
    # With the strongest anomaly in the model, so that it does not drag δ away.
    delta = Likelihood(graph).best_fits(everyone, 1)[0].delta
    _, fits = _Search(graph, _fit_null(graph, delta)).above(level, everyone, count, MAX_BETA)
    return len(fits) == count and bool(fits[-1, 0] >= level)


def beta_interval(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    """The profile-likelihood interval for β, with the fit's vertex taken as given."""

    def profile(beta: float) -> float:
        return likelihood.loglik(fit.vertex, beta, likelihood.best_delta(fit.vertex, beta))

    peak = likelihood.best_fits([fit.vertex], 1)[0]
    low, high = _interval(profile, max(peak.beta, _LEAST_BETA), _LEAST_BETA, MAX_BETA)
    return 0.0 if low == _LEAST_BETA else low, high


def delta_interval(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    """The profile-likelihood interval for δ, with the fit's vertex taken as given."""
    m = likelihood.graph.m

    def profile(offset: float) -> float:
        return likelihood.loglik(fit.vertex, likelihood.best_beta(fit.vertex, offset - m), offset - m)

    peak = likelihood.best_fits([fit.vertex], 1)[0]
    low, high = _interval(profile, peak.delta + m, MIN_OFFSET, MAX_OFFSET)
    return low - m, high - m


def _interval(profile: Callable[[float], float], peak: float, low: float, high: float) -> tuple[float, float]:
    """Where `profile` has dropped far enough on each side of `peak`; or the limit, if it has not by then."""
    cut = profile(peak) - _INTERVAL_DROP

    def end(limit: float) -> float:
        if profile(limit) >= cut:
            return limit
        return math.exp(
            root_between(lambda x: profile(math.exp(x)) - cut, math.log(peak), math.log(limit), 1e-12)
        )

    return end(low), end(high)
