"""Algorithm 2 of the paper: screen, fit, take the statistic, and calibrate it by a bootstrap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Ints
from pastream._base.errors import PluginError
from pastream._graph.view import GraphView, Screen, Screens, narrowing, selected
from pastream._paper.estimators import Detector, Estimator, Joint
from pastream._paper.likelihood import Fit, Likelihood
from pastream._paper.simulation import Buffers, null_graph
from pastream._paper.sums import SummedGraph
from pastream._parallel.replicates import OnProgress, Workers, derive_seed
from pastream._plugins.component import blamed_on, brief, title
from pastream._plugins.registry import Registry

_BOOTSTRAP_SEEDS = 1  # keeps these seeds apart from a simulation's


class Outcome(NamedTuple):
    """What the procedure found in one graph, before any comparison with null graphs."""

    likelihood: Likelihood
    candidates: Ints
    fits: list[Fit]  # best first
    statistic: float

    @property
    def delta(self) -> float:
        """The paper's δ̂₁, with which the null graphs are drawn."""
        known = self.likelihood.known_delta
        return self.fits[0].delta if self.fits and known is None else self.likelihood.delta_null


@dataclass(frozen=True)
class Procedure:
    """The parts that give a graph its statistic. The observed graph and its null graphs get the same."""

    screens: tuple[Screen, ...]
    estimator: Estimator
    detector: Detector
    known_delta: float | None = None

    @classmethod
    def named(
        cls,
        registry: Registry,
        screen: Screens = None,
        estimator: str | Estimator | None = None,
        detector: str | Detector | None = None,
        known_delta: float | None = None,
    ) -> "Procedure":
        """Build the parts from what the user chose. The defaults are `all`, `joint` and `lrt`."""
        return cls(
            tuple(registry.create_all(Screen, screen) or registry.create_all(Screen, "all")),
            registry.create(Estimator, estimator or "joint"),
            registry.create(Detector, detector or "lrt"),
            known_delta,
        )

    def run(self, graph: GraphView, top: int = 1, everyone: Ints | None = None) -> Outcome:
        """Screen the vertices, fit the best `top` of them, and take the statistic.

        `everyone` has the numbers of all vertices, if those are at hand.
        """
        likelihood = Likelihood(graph, self.known_delta)
        everyone = np.arange(graph.vertices) if everyone is None else everyone
        candidates = selected(self.screens, graph) if narrowing(self.screens) else everyone
        fits = self.fit(likelihood, candidates, top)
        with blamed_on(self.detector):
            statistic = self.detector.statistic(likelihood, fits[0] if fits else None)
        if not _is_finite(statistic):
            raise PluginError(f"{title(self.detector)} must return a finite number, not {brief(statistic)}")
        return Outcome(likelihood, candidates, fits, float(statistic))

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        """The estimator's best `top` fits, best first. A plugin's answer is checked."""
        own = candidates if type(self.estimator) is Joint else candidates.copy()  # A plugin may change them.
        with blamed_on(self.estimator):
            fits = self.estimator.fit(likelihood, own, top)
        if not isinstance(fits, Sequence) or not all(_is_valid(fit, likelihood.graph) for fit in fits):
            raise PluginError(
                f"{title(self.estimator)} must return a list of Fit, each with a vertex of the graph, "
                f"beta >= 0, delta > -m and a finite statistic, not {brief(fits)}"
            )
        if len({fit.vertex for fit in fits}) < len(fits):
            raise PluginError(f"{title(self.estimator)} returned two fits for one vertex")
        return sorted(fits, key=lambda fit: (-fit.statistic, fit.vertex))[:top]

    def null_statistics(self, graph: SummedGraph, delta: float, seed: int) -> Callable[[int], float]:
        """A function from a replicate's number to that null graph's statistic, for any thread or worker."""
        return partial(self._null_statistic, graph, delta, seed, [])

    def _null_statistic(
        self, graph: SummedGraph, delta: float, seed: int, unused: list[Buffers], replicate: int
    ) -> float:
        # Buffers are used again, since fresh pages of memory would take a large graph a third of its time.
        try:
            buffers = unused.pop()  # Not after a test for emptiness: other threads share the list.
        except IndexError:
            buffers = Buffers.like(graph, delta)
        drawn = null_graph(graph, delta, derive_seed(seed, _BOOTSTRAP_SEEDS, replicate), buffers)
        statistic = self.run(drawn, everyone=buffers.everyone).statistic
        unused.append(buffers)
        return statistic

    def bootstrap(
        self,
        graph: SummedGraph,
        delta: float,
        replicates: int,
        seed: int,
        workers: Workers,
        progress: OnProgress | None = None,
    ) -> Floats:
        """The statistics of null graphs with the sources and births of `graph`, drawn from PA(`delta`)."""
        task = self.null_statistics(graph, delta, seed)
        return np.array(workers.suited_to(graph.edges).map(task, replicates, progress))


class Decision(NamedTuple):
    """The answer of the test. Without replicates there is no test, and both numbers are None."""

    rejects: bool
    critical_value: float | None
    p_value: float | None


def decide(statistic: float, null_statistics: Floats, alpha: float) -> Decision:
    """Compare a graph's statistic with those of its null graphs, at level `alpha`."""
    if not len(null_statistics):
        return Decision(False, None, None)
    p_value = (1 + int(np.count_nonzero(null_statistics >= statistic))) / (1 + len(null_statistics))
    (rejected,) = rejects(np.array([statistic]), null_statistics, alpha)
    return Decision(bool(rejected), _critical_value(null_statistics, alpha), p_value)


def rejects(statistics: Floats, null_statistics: Floats, alpha: float) -> Flags:
    """For each of `statistics`, whether it is above the critical value."""
    return statistics > _critical_value(null_statistics, alpha)


def _critical_value(null_statistics: Floats, alpha: float) -> float:
    """The paper's rule: the linearly interpolated quantile."""
    return float(np.quantile(null_statistics, 1 - alpha))


def actual_level(replicates: int, alpha: float) -> float:
    """About how often `decide` rejects a null graph: its quantile leaves that part of the ranks above it."""
    return (1 + alpha * (replicates - 1)) / (replicates + 1)


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_valid(fit: object, graph: GraphView) -> bool:
    if not (isinstance(fit, Fit) and all(map(_is_finite, (fit.beta, fit.delta, fit.statistic)))):
        return False
    vertex: object = fit.vertex  # A plugin need not have kept to the annotation.
    is_vertex = isinstance(vertex, Integral) and 0 <= fit.vertex < graph.vertices
    return is_vertex and fit.beta >= 0 and fit.delta > -graph.m
