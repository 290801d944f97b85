"""The test for real logs: several signals under one budget, at thresholds taken from the log itself."""

from collections.abc import Callable, Sequence

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.alerts import Standing
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.contract import Signal
from pastream._online.signals.readings import EDGE, READING
from pastream._online.signals.repeated_edges import Retries
from pastream._online.signals.share import ShareTracker
from pastream._online.signals.trackers import RunningSignal, start_signal
from pastream._online.thresholds.budget import Budget
from pastream._online.thresholds.contract import Alarm, Peak, Peaks, SequentialTest, refuse
from pastream._online.thresholds.fitted import FittedThresholds
from pastream._online.thresholds.period import Period
from pastream._plugins.component import name_of
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot


class CalibratedTest(SequentialTest):
    """Reads each signal on each edge's target, and alarms when a reading passes its fitted threshold.

    With hindsight, its peaks may be those of the edges after the position `since` alone.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        budget: Budget,
        flag_rate: float,
        min_share: float = 0.0,
        hindsight: bool = False,
        since: int = 0,
    ) -> None:
        super().__init__()
        self.columns = len(signals)
        self._signals, self._names = signals, [name_of(signal) for signal in signals]
        self._started = [start_signal(signal) for signal in signals]
        for each in self._started:
            if isinstance(each, ShareTracker):
                each.totals["min_share"] = min_share
        self._running: dict[int, RunningSignal] = {}  # by column: those that do not stand aside
        self._timed: bool | None = None  # known from the first edge
        self._alarm: Alarm | None = None  # the latest
        self._alarm_at = 0
        self.declare_values("_timed", "_alarm", "_alarm_at")
        self._retries = self.declare("retries", Retries())
        self._trackers = self.declare("signals", Stateful())
        thresholds = FittedThresholds(signals, budget, flag_rate, min_share, hindsight)
        self._thresholds = self.declare("thresholds", thresholds)
        self._period = None
        if since:
            own = FittedThresholds(signals, budget, flag_rate, 0.0, hindsight=True)
            self._period = self.declare("period", Period(since, own, self.columns))

    def begin(self, timed: bool) -> None:
        """A signal that needs times stands aside without them. One that a saved state lacks starts cold."""
        self._timed = timed
        for column, signal in enumerate(self._signals):
            if timed or not signal.needs_times:
                tracker = self._trackers.declare(self._names[column], self._started[column], optional=True)
                self._running[column] = tracker
        self._thresholds.totals["signals"] = len(self._running)

    def evidence_steps(self, edges: ScoredEdges) -> list[Step]:
        assert edges.readings is not None
        rows, timed = np.empty(len(edges), EDGE), bool(self._timed)
        return [
            self._retries.step(edges, rows),
            *(each.step(rows, edges.readings, column, timed) for column, each in self._running.items()),
            *(self._period.steps(edges) if self._period else ()),
        ]

    def decision_step(self, edges: ScoredEdges) -> Step:
        assert edges.readings is not None
        return self._thresholds.step(edges.targets, edges.positions, edges.readings)

    def is_alarm(self, edges: ScoredEdges, row: int) -> bool:
        position, fired = int(edges.positions[row]), self._thresholds.fired
        if fired is None:
            self._thresholds.prepare_for(position)
            return False
        assert edges.readings is not None
        readings, passed = edges.readings[row], self._thresholds.signals["passed"]
        ratios = np.divide(readings["evidence"], passed, out=np.zeros(len(passed)), where=passed > 0)
        evidence, received, start, expected, _ = readings[fired].tolist()
        share, reasons = _extra_share(readings[fired], position), self._reasons(ratios, fired)
        self._alarm = Alarm(start, evidence, float(passed[fired]), received, expected, share, reasons)
        self._alarm_at = position
        return True

    def open_episode(self, vertex: int) -> Alarm:
        assert self._alarm is not None
        episode = self._thresholds.episode_of(vertex)
        episode["alerted"] = episode["until"] = self._alarm_at
        return self._alarm

    def postpone(self, vertex: int) -> None:
        assert self._alarm is not None
        refuse(self._thresholds.episode_of(vertex), self._alarm.start, self._alarm_at)

    def standings(self, count: int, pool: Pool, name: Callable[[int], str]) -> list[Standing]:
        evidence = self.evidence_on(np.arange(pool.vertices, dtype=np.int32)).max(axis=0)
        best = np.argsort(-evidence, kind="stable")[:count]
        best = best[evidence[best] > 0].astype(np.int32)
        standings = []
        for vertex, readings in zip(best.tolist(), self._readings_of(best, pool.position).T, strict=True):
            column, episode = int(readings["evidence"].argmax()), self._thresholds.episode_of(vertex)
            until = -1 if episode is None or not episode["alerted"] else episode["until"]
            standing = Standing(
                vertex=name(vertex),
                evidence=float(evidence[vertex]),
                threshold=self._thresholds.of(vertex, column, int(readings["start"][column])),
                share=_extra_share(readings[column], pool.position),
                alerted=bool(((readings["evidence"] > 0) & (readings["start"] <= until)).any()),
            )
            standings.append(standing)
        return standings

    def evidence_after(self, source: int, target: int, position: int, chance: float) -> float:
        if self._retries.would_be_one(source, target):
            return float(self.evidence_on(np.array([target], np.int32)).max())
        # No time is earlier than this, so it counts as the latest.
        edge = np.array([(source, target, position, -np.inf, chance, 0)], EDGE)
        room = np.zeros((1, 1), READING)
        return max([each.evidence_after(edge, room) for each in self._running.values()], default=0.0)

    def evidence_on(self, vertices: Indices) -> Floats:
        return self._readings_of(vertices, 0)["evidence"].astype(np.float64)

    def last_hits(self, vertices: int) -> Ints | None:
        for each in self._running.values():
            if isinstance(each, ShareTracker):
                return each.vertices.rows["last_position"][:vertices]
        return None

    def peaks(self, alpha: float, edges: int, vertices: int) -> Peaks:
        """On the scale of the channel in which the highest vertex stands out."""
        bars, chance = self._thresholds.final(alpha, edges)
        thresholds = self._period.thresholds if self._period else self._thresholds
        ratios, spans = thresholds.peaks / bars, thresholds.spans
        critical = float(bars[ratios.argmax() % len(bars)] if len(ratios) else chance)
        targets = thresholds.targets.rows[:vertices]
        highest = np.append(0.0, np.maximum.reduce(list(ratios.T)))[targets["suspect"]]
        evidence = np.where(targets["born"] > 0, highest * critical, -np.inf)

        def peak_of(vertex: int) -> Peak:
            row = int(targets["suspect"][vertex]) - 1
            if row < 0:
                return Peak(0, edges, self._names[:1], 0, critical / bars[0], 0.0)
            channel = int(ratios[row].argmax())
            reasons = self._reasons(ratios[row].reshape(-1, 2).max(axis=1), channel // 2)
            since, until = spans[row, channel].tolist()
            return Peak(since, until, reasons, channel // 2, critical / bars[channel], 0.0)

        def by_signal() -> dict[str, Floats]:
            own = np.vstack([np.zeros(len(bars)), ratios])[targets["suspect"]] * critical
            return {self._names[at]: np.maximum(own[:, 2 * at], own[:, 2 * at + 1]) for at in self._running}

        return Peaks(evidence, critical, chance, peak_of, by_signal)

    def load(self, saved: Snapshot, vertices: int) -> None:
        if saved.meta["timed"] is not None:
            self.begin(saved.meta["timed"])
        super().load(saved, vertices)
        self._alarm = self._alarm and Alarm(*self._alarm)
        self._thresholds.totals["signals"] = len(self._running)

    def _readings_of(self, vertices: Indices, position: int) -> Records:
        """A row for each signal, and a column for each vertex."""
        readings = np.zeros((self.columns, len(vertices)), READING)
        for column, each in self._running.items():
            readings[column] = each.standing(vertices, position)
        return readings

    def _reasons(self, ratios: Floats, first: int) -> list[str]:
        """The names of the signal `first`, and of any others whose evidence is past their thresholds."""
        others = [column for column in np.argsort(-ratios).tolist() if ratios[column] > 1 and column != first]
        return [self._names[column] for column in (first, *others)]


def _extra_share(reading: Records, position: int) -> float:
    """The part of all edges since a run began that it took beyond its due."""
    return float(max(reading["received"] - reading["expected"], 0) / (position - reading["start"] + 1))
