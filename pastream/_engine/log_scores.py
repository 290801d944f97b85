"""The passes over a stored log: a baseline's forecasts, and the signals' evidence against them.

Each takes a pass of its own over the edges. So no test is run before the model has been chosen, and a
finished log holds the vertex tables of only one pass at a time. What a pass keeps does not depend on the
log's length or on α, so it can go on when the log grows.
"""

from typing import Generic, TypeVar

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._graph.features import FeatureValues
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._online.baselines.contract import Baseline
from pastream._online.pipeline import Pipeline, Weighing
from pastream._online.scored_edges import Role
from pastream._online.signals.readings import traits_of
from pastream._online.thresholds.contract import HindsightTest
from pastream._plugins.component import name_of
from pastream._state.declared import Stateful
from pastream._state.tables import Log, VertexTable

_CURVE_POINTS = 256  # at most, and at least half as many: more than a chart can show
_Test = TypeVar("_Test", bound=HindsightTest)


class Forecasts(Stateful):
    """How well a baseline forecast a log. With `keeps_chances` it holds every edge's chance, at 8 bytes."""

    def __init__(self, baseline: Baseline, keeps_chances: bool) -> None:
        super().__init__()
        self.baseline, self._keeps_chances = baseline, keeps_chances
        self.phase = f"Scoring by {name_of(baseline)}"
        self._pipeline = self.declare("pipeline", Pipeline(baseline, None, FeatureValues()))
        self.edges = self._vertices = 0
        self._by_target = self.declare("logliks", VertexTable(float))
        self._chances = self.declare("chances", Log(float))
        self._loglik = 0.0
        # The log-likelihood of the edges up to each multiple of a stride, which doubles as they grow.
        self._stride, self._curve = 1, np.zeros(1)

    @property
    def chances(self) -> Floats:
        return self._chances.entries

    @property
    def logliks(self) -> Floats:
        """The log-likelihood of each vertex's hits."""
        return self._by_target.rows[: self._vertices]

    def curve(self) -> tuple[Ints, Floats]:
        """Counts of edges, and the log-likelihood up to each."""
        counts = np.arange(0, self.edges, self._stride)
        return np.append(counts, self.edges), np.append(self._curve[: len(counts)], self._loglik)

    def extend(self, edges: NumberedEdges, vertices: int) -> None:
        """Take the log's next edges. `vertices` is its count of vertices."""
        self.reserve(vertices)
        chances, start = self._pipeline.forecast(edges, vertices).chances, self.edges
        self.edges, self._vertices = start + len(edges), vertices
        if self._keeps_chances:
            self._chances.append(chances)
        logliks = np.log(chances, where=chances > 0, out=np.zeros(len(edges)))
        np.add.at(self._by_target.rows, edges.targets, logliks)
        running = self._loglik + np.cumsum(logliks)
        self._curve = np.append(self._curve, running[-(start + 1) % self._stride :: self._stride])
        self._loglik = float(running[-1])
        while len(self._curve) > _CURVE_POINTS:
            self._stride, self._curve = 2 * self._stride, self._curve[::2]

    def finish(self) -> None:
        """No more edges will come, so free what the baseline has learned."""
        del self._pipeline, self.parts["pipeline"]


class Evidence(Stateful, Generic[_Test]):
    """A test of a log's targets or of its accounts, on the chances that `forecasts` has kept."""

    def __init__(self, forecasts: Forecasts, test: _Test, role: Role, intake: Intake) -> None:
        super().__init__()
        self.forecasts, self.test = forecasts, test
        self.phase = f"Weighing the evidence on {role}s"
        of_targets, of_accounts = (test, None) if role == "target" else (None, test)
        self.weighing = self.declare("weighing", Weighing(of_targets, intake.features, of_accounts))
        self.weighing.begin(intake.scale)  # Now, so that all its tables are there to be backed up.
        self.edges = 0
        self._traits = self.declare("traits", Log(np.uint16))

    @property
    def traits(self) -> Records:
        """The traits of each edge's sender, at 2 bytes. Empty unless the test reads signals on targets."""
        return self._traits.entries

    def extend(self, edges: NumberedEdges, vertices: int) -> None:
        """Take the log's next edges, which have been forecast. `vertices` is its count of vertices."""
        self.reserve(vertices)
        # A copy, since a table that is in view cannot grow in place.
        chances = self.forecasts.chances[self.edges : self.edges + len(edges)].copy()
        scored = self.weighing.with_chances(edges, chances)
        self.weighing.record(scored, vertices)
        self.edges += len(edges)
        if scored.readings is not None:
            self._traits.append(traits_of(scored.readings))

    def finish(self) -> None:
        """No more edges will come, so free what the signals have learned. The test keeps their runs."""
        for signal in self.test.running_signals():
            signal.vertices.clear()
