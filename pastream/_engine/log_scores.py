"""What a baseline, and a test with hindsight, make of a whole stored log."""

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._graph.features import FeatureValues
from pastream._graph.numbered_edges import NumberedEdges
from pastream._online.baselines.contract import Baseline
from pastream._online.pipeline import Pipeline
from pastream._online.signals.readings import traits_of
from pastream._online.thresholds.contract import HindsightTest
from pastream._online.thresholds.hindsight import LogSignalTest
from pastream._state.declared import Stateful
from pastream._state.tables import Log, VertexTable
from pastream._times.scale import TimeScale

_CURVE_POINTS = 256  # at most, and at least half as many: more than a chart can show


class LogScores(Stateful):
    """Follows a stored log. What it keeps does not depend on the log's length or on α, so it can go on.

    With `keeps_edges` it holds every edge's chance and its sender's traits, at 10 bytes an edge.
    """

    def __init__(
        self,
        baseline: Baseline,
        test: HindsightTest | None,
        scale: TimeScale | None,
        keeps_edges: bool,
        features: FeatureValues,
        accounts: LogSignalTest | None,
    ) -> None:
        super().__init__()
        self.baseline, self._test, self._keeps_edges = baseline, test, keeps_edges
        self.pipeline = self.declare("pipeline", Pipeline(baseline, test, features, accounts))
        self.accounts = accounts
        self.pipeline.begin(scale)
        self.edges = 0
        self._by_target = self.declare("logliks", VertexTable(float))
        self._chances = self.declare("chances", Log(float))
        self._traits = self.declare("traits", Log(np.uint16))
        self._loglik = 0.0
        # The log-likelihood of the edges up to each multiple of a stride, which doubles as they grow.
        self._stride, self._curve = 1, np.zeros(1)

    @property
    def test(self) -> HindsightTest:
        assert self._test is not None
        return self._test

    @property
    def chances(self) -> Floats:
        return self._chances.entries

    @property
    def traits(self) -> Records:
        """Empty unless the test reads signals."""
        return self._traits.entries

    @property
    def logliks(self) -> Floats:
        """The log-likelihood of each vertex's hits."""
        return self._by_target.rows[: self.pipeline.pool.vertices]

    def curve(self) -> tuple[Ints, Floats]:
        """Counts of edges, and the log-likelihood up to each."""
        counts = np.arange(0, self.edges, self._stride)
        return np.append(counts, self.edges), np.append(self._curve[: len(counts)], self._loglik)

    def extend(self, edges: NumberedEdges, vertices: int) -> None:
        """Take the log's next edges. It has so many vertices."""
        self.reserve(vertices)
        scored, start = self.pipeline.record(edges, vertices), self.edges
        self.edges += len(edges)
        if self._keeps_edges:
            self._chances.append(scored.chances)
            if scored.readings is not None:
                self._traits.append(traits_of(scored.readings))
        logliks = np.log(scored.chances, where=scored.chances > 0, out=np.zeros(len(edges)))
        np.add.at(self._by_target.rows, edges.targets, logliks)
        running = self._loglik + np.cumsum(logliks)
        self._curve = np.append(self._curve, running[-(start + 1) % self._stride :: self._stride])
        self._loglik = float(running[-1])
        while len(self._curve) > _CURVE_POINTS:
            self._stride, self._curve = 2 * self._stride, self._curve[::2]
