"""The order of the steps that score an edge. It is the same for one edge, a batch and a whole log."""

import numpy as np

from pastream._base.arrays import Floats, Indices
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.baselines.contract import Baseline
from pastream._online.baselines.forecasters import start_forecaster
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.readings import READING
from pastream._online.thresholds.contract import SequentialTest
from pastream._state.declared import Renumbering, Stateful
from pastream._state.snapshot import Snapshot


class Pipeline(Stateful):
    """Takes numbered edges through the pool, the baseline and a test. Without a test it only forecasts."""

    def __init__(self, baseline: Baseline, test: SequentialTest | None) -> None:
        super().__init__()
        self.pool = self.declare("pool", Pool())
        self.forecaster = self.declare("forecaster", start_forecaster(baseline))
        self._test = test and self.declare("test", test)
        self._room = -1  # the vertices that have been reserved

    @property
    def test(self) -> SequentialTest:
        assert self._test is not None
        return self._test

    def begin(self, timed: bool) -> None:
        """Learn whether the stream has times, which decides what tables there are.

        The first edges tell too.
        """
        if self._test:
            self._test.begin(timed)
            self._room = -1

    def scoring_steps(self, edges: NumberedEdges, vertices: int) -> tuple[ScoredEdges, list[Step]]:
        """The edges with their further columns, and the steps that fill those. The test's decision follows.

        The edges name no more than so many vertices.
        """
        if not self.pool.vertices:
            self.begin(timed=edges.times is not None)
        self.reserve(vertices)
        rows, signals = len(edges), self._test.columns if self._test else 0
        pools = np.empty(rows, np.int64)
        scored = ScoredEdges(
            **vars(edges),
            chances=np.empty(rows),
            mean_weights=np.empty(rows),
            readings=np.zeros((rows, signals), READING) if signals else None,
        )
        return scored, [
            self.pool.step(edges, pools),
            self.forecaster.step(edges.sources, edges.targets, pools, scored.chances, scored.mean_weights),
            *(self._test.evidence_steps(scored) if self._test else ()),
        ]

    def score(self, edges: NumberedEdges, vertices: int) -> ScoredEdges:
        """Learn the edges. This may run ahead of the decisions on earlier ones."""
        scored, steps = self.scoring_steps(edges, vertices)
        for step in steps if len(edges) else ():
            step(0, len(edges))
        return scored

    def next_alarm(self, edges: ScoredEdges, start: int = 0) -> int:
        """Decide on scored edges from row `start`, up to the first alarm. Returns its row, or their count."""
        while self._test:
            start = self._test.decision_step(edges)(start, len(edges))
            if start == len(edges) or self._test.is_alarm(edges, start):
                return start
        return len(edges)

    def next_chances(self, source: int, targets: Indices) -> Floats:
        """The chance of each target, were `source` to choose next; 0 for one that it could not choose."""
        pool = self.pool.size_for(source)
        chances, can_be_chosen = np.zeros(len(targets)), (targets < pool) & (targets != source)
        if count := int(np.count_nonzero(can_be_chosen)):
            sources, pools = np.full(count, source, np.int32), np.full(count, pool, np.int64)
            chances[can_be_chosen] = self.forecaster.forecast(sources, targets[can_be_chosen], pools)
        return chances

    def evidence_after(self, source: int, target: int, position: int) -> float:
        """The target's evidence, were this the next edge. An end that is not yet a vertex is -1."""
        pool = self.pool.size_for(source)
        if not 0 <= target < pool or target == source:
            return 0.0
        sources, targets = np.array([[source], [target]], np.int32)
        chance = self.forecaster.forecast(sources, targets, np.array([pool])).item()
        return self.test.evidence_after(
            self.pool.vertices if source < 0 else source, target, position, chance
        )

    def reserve(self, vertices: int) -> None:
        if vertices > self._room:
            self._room = vertices
            super().reserve(vertices)

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        self.reserve(vertices)

    def renumber(self, change: Renumbering) -> None:
        super().renumber(change)
        self._room = change.after
