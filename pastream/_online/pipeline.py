"""The order of the steps that score an edge. It is the same for one edge, a batch and a whole log."""

import numpy as np

from pastream._base.arrays import Floats
from pastream._graph.features import FeatureValues
from pastream._graph.numbered_edges import NumberedEdges, with_seconds
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.baselines.contract import Baseline
from pastream._online.baselines.forecasters import start_forecaster
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.readings import READING
from pastream._online.thresholds.contract import SequentialTest
from pastream._state.declared import Renumbering, Stateful
from pastream._state.snapshot import Snapshot
from pastream._times.scale import TimeScale


class Weighing(Stateful):
    """The later steps, which weigh the evidence on edges whose chances are known.

    `test` is on the edges' targets, and `accounts` on their senders. Either may be None.
    """

    def __init__(
        self, test: SequentialTest | None, features: FeatureValues, accounts: SequentialTest | None = None
    ) -> None:
        super().__init__()
        self.features = features
        self._test = test and self.declare("test", test, optional=True)
        self._accounts = accounts and self.declare("accounts", accounts, optional=True)
        self.tests = [each for each in (test, accounts) if each]
        self._room = -1  # the vertices that the tests have room for

    def begin(self, scale: TimeScale | None) -> None:
        """Learn what times the stream has, which decides what tables there are."""
        for test in self.tests:
            test.begin(scale)
        self._room = -1

    def with_chances(self, edges: NumberedEdges, chances: Floats) -> ScoredEdges:
        """The edges with that column, and with the others that the steps fill."""
        readings, account_readings = (
            np.zeros((len(edges), test.columns), READING) if test and test.columns else None
            for test in (self._test, self._accounts)
        )
        return ScoredEdges(
            **vars(edges if readings is None and account_readings is None else with_seconds(edges)),
            chances=chances,
            mean_weights=np.zeros(len(edges)),
            readings=readings,
            account_readings=account_readings,
        )

    def evidence_steps(self, edges: ScoredEdges, vertices: int) -> list[Step]:
        """The steps that fill the signals' readings. The edges name no more than so many vertices."""
        if vertices > self._room:
            self._room = vertices
            for test in self.tests:
                test.reserve(vertices)
        for test in self.tests if self.features.names else ():
            for signal in test.running_signals():
                signal.features = self.features, edges.features
        return [step for test in self.tests for step in test.evidence_steps(edges)]

    def record(self, edges: ScoredEdges, vertices: int) -> None:
        """Take the edges through these steps and the decisions, which with hindsight never stop."""
        _run(self.evidence_steps(edges, vertices), len(edges))
        for test in self.tests:
            test.next_alarm(edges)

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        self.reserve(vertices)

    def renumber(self, change: Renumbering) -> None:
        super().renumber(change)
        self._room = change.after


class Pipeline(Weighing):
    """All the steps: the pool and the baseline, and then the tests. Without any it only forecasts."""

    def __init__(
        self,
        baseline: Baseline,
        test: SequentialTest | None,
        features: FeatureValues,
        accounts: SequentialTest | None = None,
    ) -> None:
        super().__init__(test, features, accounts)
        self.pool = self.declare("pool", Pool())
        self.forecaster = self.declare("forecaster", start_forecaster(baseline))

    def forecast_steps(self, edges: NumberedEdges, vertices: int) -> tuple[ScoredEdges, list[Step]]:
        """The edges with their further columns, and the steps that fill the baseline's.

        `evidence_steps` follow, and then the test's decision.
        """
        if not self.pool.vertices:
            self.begin(edges.scale)
        self.forecaster.reserve(vertices)
        pools = np.empty(len(edges), np.int64)
        scored = self.with_chances(edges, np.empty(len(edges)))
        return scored, [
            self.pool.step(edges, pools),
            self.forecaster.step(edges.sources, edges.targets, pools, scored.chances, scored.mean_weights),
        ]

    def forecast(self, edges: NumberedEdges, vertices: int) -> ScoredEdges:
        """Have the baseline learn the edges. Another thread may be at later steps, on earlier edges."""
        scored, steps = self.forecast_steps(edges, vertices)
        _run(steps, len(edges))
        return scored

    def score(self, edges: NumberedEdges, vertices: int) -> ScoredEdges:
        """Learn the edges, which may have been forecast. This may run ahead of earlier edges' decisions."""
        scored = edges if isinstance(edges, ScoredEdges) else self.forecast(edges, vertices)
        _run(self.evidence_steps(scored, vertices), len(edges))
        return scored


def _run(steps: list[Step], rows: int) -> None:
    for step in steps if rows else ():
        step(0, rows)
