"""Find several anomalies with a test that models one.

Without a flagged vertex and the edges that chose it, the rest of a graph is again preferential
attachment. So the test is repeated on that rest, where the anomaly can no longer distort δ.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._graph.view import Schedule
from pastream._paper.estimators import LikelihoodRatio
from pastream._paper.history import history
from pastream._paper.likelihood import Fit, Likelihood
from pastream._paper.procedure import Outcome, Procedure
from pastream._paper.sums import SummedGraph


class Remainder(NamedTuple):
    graph: SummedGraph
    gone: Ints  # vertices of the whole graph, in order
    removed_rows: Ints  # of the whole graph

    def original(self, vertices: Ints) -> Ints:
        """Their numbers in the whole graph."""
        return vertices + np.searchsorted(self.gone - np.arange(len(self.gone)), vertices, side="right")


class Ranked(NamedTuple):
    remainder: Remainder
    fit: Fit
    flagged: bool

    @property
    def vertex(self) -> int:
        return int(self.remainder.original(np.array([self.fit.vertex]))[0])

    def history(self, positions: Ints) -> Floats:
        """At counts of the whole graph's edges."""
        graph, _, removed_rows = self.remainder
        return history(graph, self.fit, positions - np.searchsorted(removed_rows, positions))


def peel(
    whole: SummedGraph,
    rest: Remainder,
    procedure: Procedure,
    outcome: Outcome,
    critical: float | None,
    top: int,
) -> list[Ranked]:
    """Every flagged vertex, then the runners-up. The best of `outcome`, the test of `rest`, stays first.

    `critical` is the value that its statistic passed, or None if the test did not reject.
    """
    fits = outcome.fits
    if critical is None or len(fits) < 2 or type(procedure.detector) is not LikelihoodRatio:
        return [Ranked(rest, fit, critical is not None and not rank) for rank, fit in enumerate(fits)]
    flagged: list[Ranked] = []
    eligible = np.zeros(whole.vertices, np.bool_)
    eligible[rest.original(outcome.candidates)] = True
    while fits and fits[0].statistic > critical:
        # An innocent vertex gains far less than half of an anomaly's statistic from the distortion.
        strong = [
            Ranked(rest, fit, True) for fit in fits if fit.statistic > max(critical, fits[0].statistic / 2)
        ] or [Ranked(rest, fits[0], True)]
        flagged += strong
        rest = without(whole, np.union1d(rest.gone, [each.vertex for each in strong]), fits[0].delta)
        fits = []
        candidates = np.flatnonzero(np.delete(eligible, rest.gone))
        if rest.graph.sums.choices and len(candidates):
            likelihood = Likelihood(rest.graph, procedure.known_delta)
            fits = procedure.fit(likelihood, candidates, max(top, 2 * len(flagged)))
    flagged[1:] = sorted(flagged[1:], key=lambda each: -each.fit.statistic)
    return flagged + [Ranked(rest, fit, False) for fit in fits]


def without(whole: SummedGraph, gone: Ints, delta: float) -> Remainder:
    if not len(gone):
        return Remainder(whole, gone, gone)
    stays, old = np.ones(whole.vertices, np.bool_), whole.schedule
    stays[gone] = False
    # The extra last entry keeps an unknown source, -1, unknown.
    renumbered: Indices = np.append(np.where(stays, np.cumsum(stays) - 1, -1), -1).astype(np.int32)
    kept = stays[whole.targets]
    removed_rows = np.flatnonzero(~kept)
    # The first edge has no past to choose by.
    born = np.maximum(old.born[stays] - np.searchsorted(removed_rows, old.born[stays]), 1)
    schedule = Schedule(
        renumbered[old.sources[kept]], renumbered[whole.targets[kept]], born, old.m,
        partial(_ids_without, old, gone), None if old.time_keys is None else old.time_keys[kept], old.scale,
    )  # fmt: skip
    return Remainder(SummedGraph.of(schedule, delta, histories=True), gone, removed_rows)


def _ids_without(schedule: Schedule, gone: Ints) -> Records:
    return np.delete(schedule.ids, gone)
