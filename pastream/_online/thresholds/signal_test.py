"""What the tests on signals share, online and with hindsight: the signals themselves, at work."""

from collections.abc import Sequence

import numpy as np

from pastream._base.arrays import Floats, Indices, Records
from pastream._graph.steps import Step
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.contract import Signal
from pastream._online.signals.readings import EDGE, READING
from pastream._online.signals.repeated_edges import Retries
from pastream._online.signals.trackers import RunningSignal, start_signal
from pastream._online.thresholds.contract import SequentialTest
from pastream._plugins.component import name_of
from pastream._state.declared import Stateful
from pastream._times.scale import TimeScale


class SignalTest(SequentialTest):
    """Reads each signal into a column of the edges' readings. The signals all have one role.

    This folder speaks of targets. A test of accounts is the same, with each edge's sender in that place.
    """

    def __init__(self, signals: Sequence[Signal]) -> None:
        super().__init__()
        self.columns, self.role = len(signals), signals[0].role
        self._signals, self.names = signals, [name_of(signal) for signal in signals]
        self._started = [start_signal(signal) for signal in signals]
        self._running: dict[int, RunningSignal] = {}  # by column: those that do not stand aside
        self._retries = self.declare("retries", Retries(self.role))
        self._trackers = self.declare("signals", Stateful())

    def begin(self, scale: TimeScale | None) -> None:
        """A signal that needs times stands aside without them. One that a saved state lacks starts cold."""
        for column, signal in enumerate(self._signals):
            if scale or not signal.needs_times:
                tracker = self._trackers.declare(self.names[column], self._started[column], optional=True)
                self._running[column] = tracker

    def running_signals(self) -> list[RunningSignal]:
        return list(self._running.values())

    def evidence_steps(self, edges: ScoredEdges) -> list[Step]:
        readings = edges.judged(self.role)[1]
        rows, timed = np.empty(len(edges), EDGE), edges.times is not None
        return [
            self._retries.step(edges, rows),
            *(each.step(rows, readings, column, timed) for column, each in self._running.items()),
        ]

    def evidence_on(self, vertices: Indices) -> Floats:
        return self._readings_of(vertices, 0)["evidence"].astype(np.float64)

    def _readings_of(self, vertices: Indices, position: int) -> Records:
        """A row for each signal, and a column for each vertex."""
        readings = np.zeros((self.columns, len(vertices)), READING)
        for column, each in self._running.items():
            readings[column] = each.standing(vertices, position)
        return readings

    def _reasons(self, ratios: Floats, first: int) -> list[str]:
        """The names of the signal `first`, and of any others whose evidence is past their thresholds."""
        others = [column for column in np.argsort(-ratios).tolist() if ratios[column] > 1 and column != first]
        return [self.names[column] for column in (first, *others)]
