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
    """A graph without some of its vertices and the edges to them. What stays is numbered afresh."""

    graph: SummedGraph
    gone: Ints  # the removed vertices, by their numbers in the whole graph, ascending
    removed_rows: Ints  # the edges to them, likewise

    def original(self, vertices: Ints) -> Ints:
        """The numbers that these vertices of the remainder have in the whole graph."""
        return vertices + np.searchsorted(self.gone - np.arange(len(self.gone)), vertices, side="right")


class RankedFit(NamedTuple):
    """One vertex of the ranking, with the remainder in which it was fitted."""

    remainder: Remainder
    fit: Fit  # its vertex is numbered as in the remainder
    flagged: bool

    @property
    def vertex(self) -> int:
        """Its number in the whole graph."""
        return int(self.remainder.original(np.array([self.fit.vertex]))[0])

    def history(self, positions: Ints) -> Floats:
        """Its running totals, as `history` gives them, at counts of the whole graph's edges."""
        graph, _, removed_rows = self.remainder
        return history(graph, self.fit, positions - np.searchsorted(removed_rows, positions))


def peel(
    whole: SummedGraph,
    rest: Remainder,
    procedure: Procedure,
    outcome: Outcome,
    critical: float | None,
    top: int,
) -> list[RankedFit]:
    """Flag vertices, remove them and fit again until none passes. Returns those, then the runners-up.

    `outcome` is the test of `rest`, a remainder of `whole`, and its best vertex stays first. `critical` is
    the value that its statistic passed, or None if the test did not reject. A plugin's detector has a scale
    of its own, so under one only that first vertex can be flagged.
    """
    fits = outcome.fits
    if critical is None or len(fits) < 2 or type(procedure.detector) is not LikelihoodRatio:
        rejected = critical is not None
        return [RankedFit(rest, fit, flagged=rejected and rank == 0) for rank, fit in enumerate(fits)]
    flagged: list[RankedFit] = []
    eligible = np.zeros(whole.vertices, np.bool_)
    eligible[rest.original(outcome.candidates)] = True
    while fits and fits[0].statistic > critical:
        # An innocent vertex gains far less than half of an anomaly's statistic from the distortion.
        # So all above that half are flagged in one round.
        cut = max(critical, fits[0].statistic / 2)
        strong_fits = [fits[0], *(fit for fit in fits[1:] if fit.statistic > cut)]
        strong = [RankedFit(rest, fit, flagged=True) for fit in strong_fits]
        flagged += strong
        rest = without_vertices(whole, np.union1d(rest.gone, [each.vertex for each in strong]), fits[0].delta)
        fits = []
        candidates = np.flatnonzero(np.delete(eligible, rest.gone))
        if rest.graph.sums.choices and len(candidates):
            likelihood = Likelihood(rest.graph, procedure.known_delta)
            fits = procedure.fit(likelihood, candidates, max(top, 2 * len(flagged)))
    flagged[1:] = sorted(flagged[1:], key=lambda each: -each.fit.statistic)
    return flagged + [RankedFit(rest, fit, flagged=False) for fit in fits]


def without_vertices(whole: SummedGraph, gone: Ints, delta: float) -> Remainder:
    """Remove the vertices `gone` and the edges to them. `delta` is a guess that affects only speed."""
    if not len(gone):
        return Remainder(whole, gone, gone)
    old = whole.schedule
    stays = np.ones(whole.vertices, np.bool_)
    stays[gone] = False
    # The extra last entry keeps an unknown source, -1, unknown.
    renumbered: Indices = np.append(np.where(stays, np.cumsum(stays) - 1, -1), -1).astype(np.int32)
    kept = stays[whole.targets]
    removed_rows = np.flatnonzero(~kept)
    # At least 1: the first edge cannot be a choice, since no degrees come before it.
    born = np.maximum(old.born[stays] - np.searchsorted(removed_rows, old.born[stays]), 1)
    schedule = Schedule(
        sources=renumbered[old.sources[kept]],
        targets=renumbered[whole.targets[kept]],
        born=born,
        m=old.m,
        spell_ids=partial(_ids_without, old, gone),
        time_keys=None if old.time_keys is None else old.time_keys[kept],
        scale=old.scale,
        features=old.features.of_rows(kept),
    )
    return Remainder(SummedGraph.of(schedule, delta, histories=True), gone, removed_rows)


def _ids_without(schedule: Schedule, gone: Ints) -> Records:
    return np.delete(schedule.ids, gone)
