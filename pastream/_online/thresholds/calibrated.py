"""The test for real streams: several signals under one budget, at thresholds taken from the stream itself."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.alerts import Standing
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.contract import Signal
from pastream._online.signals.readings import READING
from pastream._online.signals.share import ShareTracker
from pastream._online.thresholds.budget import Budget, Quota
from pastream._online.thresholds.contract import Alarm, OnlineTest, refuse
from pastream._online.thresholds.episodes import is_new
from pastream._online.thresholds.habits import BURSTS, add_burst, habit_at
from pastream._online.thresholds.online import OnlineThresholds
from pastream._online.thresholds.runs import ALERTED, HABIT, Runs
from pastream._online.thresholds.signal_test import SignalTest
from pastream._plugins.component import describe
from pastream._state.snapshot import Snapshot
from pastream._state.tables import SomeVertices, VertexTable
from pastream._times.scale import TimeScale

_SECOND_LOOK = 2.0  # times its size, at which an episode of a kind that was not asked for alarms again


class CalibratedTest(SignalTest, OnlineTest):
    """Alarms when a signal's reading passes its threshold, unless the burst is one of its target's habits."""

    def __init__(self, signals: Sequence[Signal], budget: Budget, quota: Quota, min_share: float) -> None:
        super().__init__(signals)
        for each in self._started:
            if isinstance(each, ShareTracker):
                each.totals["min_share"] = min_share
        self._thresholds = self.declare("thresholds", OnlineThresholds(signals, budget, quota, min_share))
        self.runs: Runs = self._thresholds.runs
        self._bursts = VertexTable(BURSTS)
        self._alarmed = self.declare(
            "alarmed", SomeVertices(self.runs.targets, "habits", bursts=self._bursts)
        )
        self._alarm: Alarm | None = None  # the latest
        self._alarm_at = 0
        # The settings that may change at a restart, by which a saved state is known to need fitting to these.
        self._signal_records: list[dict[str, Any]] = [describe(signal) for signal in signals]
        self._quota = list(quota)
        self.declare_values("_alarm", "_alarm_at", "_signal_records", "_quota")

    def begin(self, scale: TimeScale | None) -> None:
        super().begin(scale)
        self._thresholds.totals["signals"] = len(self._running)
        self._thresholds.dated = scale is not None and scale.kind != "number"

    def start_cold(self, position: int) -> None:
        self._thresholds.signals["origin"] = self.runs.totals["origin"] = position

    def decision_step(self, edges: ScoredEdges) -> Step:
        judged, readings = edges.judged(self.role)
        seconds = np.zeros(0) if edges.seconds is None else edges.seconds
        return self._thresholds.step(judged, edges.positions, seconds, readings)

    def is_alarm(self, edges: ScoredEdges, row: int) -> bool:
        position, fired = int(edges.positions[row]), self._thresholds.fired
        if fired is None:
            time = 0.0 if edges.seconds is None else float(edges.seconds[row])
            self._thresholds.prepare_for(position, time)
            return False
        readings, passed = edges.judged(self.role)[1][row], self._thresholds.signals["passed"]
        ratios = np.divide(readings["evidence"], passed, out=np.zeros(len(passed)), where=passed > 0)
        evidence, received, start, expected, _ = readings[fired].tolist()
        share, reasons = _extra_share(readings[fired], position), self._reasons(ratios, fired)
        self._alarm = Alarm(start, evidence, float(passed[fired]), received, expected, share, reasons)
        self._alarm_at = position
        return True

    def open_episode(self, vertex: int, time: float) -> Alarm | None:
        assert self._alarm is not None
        alarm, episode = self._alarm, self._episode_of(vertex)
        # A signal that makes no allowance for launches is about who sent the edges, and not how many.
        is_odd = any(
            name in alarm.reasons and not signal.launches_apart
            for name, signal in zip(self.names, self._signals, strict=True)
        )
        habit = None
        if is_new(episode, alarm.start, self._alarm_at):
            row = self._alarmed.add(vertex)
            bursts = self._bursts.rows[row]
            bursts["edges"][0], bursts["odd"][0] = episode["edges"], episode["odd"]
            habit = habit_at(bursts, time, self._thresholds.dated)
            add_burst(bursts, time)
            episode["edges"], episode["outcome"] = alarm.received, HABIT  # until it is counted
        episode["alerted"] = episode["until"] = self._alarm_at
        episode["odd"], episode["most_edges"] = is_odd, 0
        if habit and alarm.received <= habit.most_edges and is_odd <= habit.has_odd_senders:
            episode["odd"], episode["most_edges"] = habit.has_odd_senders, habit.most_edges
        elif episode["outcome"] != ALERTED:
            episode["outcome"] = ALERTED
            self._thresholds.totals["alarms"] += 1
        runs = self.runs.latest[self.runs.suspects.row_of(vertex)]
        runs["outcome"][runs["end"] >= alarm.start] = episode["outcome"]
        return alarm if episode["outcome"] == ALERTED else None

    def mute(self, vertex: int) -> None:
        episode = self._episode_of(vertex)
        episode["most_edges"] = _SECOND_LOOK * max(episode["edges"], 1)

    def excuse(self, vertex: int) -> None:
        """The episode just opened is a ring's. Like a habit, it spends no budget and lifts no tail."""
        assert self._alarm is not None
        runs = self.runs.latest[self.runs.suspects.row_of(vertex)]
        self._episode_of(vertex)["outcome"] = runs["outcome"][runs["end"] >= self._alarm.start] = HABIT
        self._thresholds.totals["alarms"] -= 1

    def spend(self) -> None:
        """Count against the budget an alert that no alarm of this test raised."""
        self._thresholds.totals["alarms"] += 1

    def postpone(self, vertex: int) -> None:
        assert self._alarm is not None
        refuse(self._episode_of(vertex), self._alarm.start, self._alarm_at)

    def standings(self, count: int, pool: Pool, name: Callable[[int], str]) -> list[Standing]:
        evidence = self.evidence_on(np.arange(pool.vertices, dtype=np.int32)).max(axis=0)
        best = np.argsort(-evidence, kind="stable")[:count]
        best = best[evidence[best] > 0].astype(np.int32)
        standings = []
        for vertex, readings in zip(best.tolist(), self._readings_of(best, pool.position).T, strict=True):
            column, episode = int(readings["evidence"].argmax()), self._episode_of(vertex)
            until = episode["until"] if episode is not None and episode["outcome"] == ALERTED else -1
            standing = Standing(
                vertex=name(vertex),
                evidence=float(evidence[vertex]),
                threshold=self._thresholds.of(vertex, column, int(readings["start"][column])),
                share=_extra_share(readings[column], pool.position),
                alerted=bool(((readings["evidence"] > 0) & (readings["start"] <= until)).any()),
            )
            standings.append(standing)
        return standings

    def trial_steps(self, edge: Records, evidence: Floats) -> list[Step]:
        readings = np.zeros((1, self.columns), READING)
        return [
            self._retries.stop_at_retry(edge),
            *(
                step
                for column, each in self._running.items()
                for step in each.trial_steps(edge, readings, column)
            ),
            partial(_note_highest, readings, evidence),
        ]

    def last_hits(self, vertices: int) -> Ints | None:
        for each in self._running.values():
            if isinstance(each, ShareTracker):
                return each.vertices.rows["last_position"][:vertices]
        return None

    def saved_columns(self, saved: Snapshot) -> list[int]:
        earlier = saved.meta.get("signal_records", [])
        return [earlier.index(record) if record in earlier else -1 for record in self._signal_records]

    def load(self, saved: Snapshot, vertices: int) -> None:
        """The state may have been saved with other signals, or another quota."""
        columns, trackers = self.saved_columns(saved), saved.part("signals")
        for name, column in zip(self.names, columns, strict=True):
            if column < 0 and name in trackers.meta:  # a namesake with other options
                trackers.take(name)
        has_new_quota = saved.meta["quota"] != self._quota
        if has_new_quota or saved.meta["signal_records"] != self._signal_records:
            self._thresholds.refit_saved(saved.part("thresholds"), columns, has_new_quota)
            saved.meta |= {"signal_records": self._signal_records, "quota": self._quota}
        super().load(saved, vertices)
        self._alarm = self._alarm and Alarm(*self._alarm)
        self._thresholds.totals["signals"] = len(self._running)

    def _episode_of(self, vertex: int) -> Any:
        """The suspect's record, which can be written to; or None."""
        row = self.runs.suspects.row_of(vertex)
        return None if row < 0 else self._thresholds.episodes.rows[row]


@no_alloc
def _note_highest(readings: Records, evidence: Floats, start: int, end: int) -> int:
    evidence[0] = 0.0
    for column in range(len(readings[0])):
        evidence[0] = max(evidence[0], readings[0, column].evidence)
    return end


def _extra_share(reading: Records, position: int) -> float:
    """The part of all edges since a run began that it took beyond its due."""
    return float(max(reading["received"] - reading["expected"], 0) / (position - reading["start"] + 1))
