"""Hold the signals' readings against thresholds that follow the log, and keep each target's episode."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, Direct, inlined, no_alloc, prefetch
from pastream._graph.forgetting import close_ranks, kept_places
from pastream._online.signals.contract import Signal
from pastream._online.signals.share import Share
from pastream._online.thresholds.budget import BUDGET, Budget, allowance, budget_for, top_allowance
from pastream._online.thresholds.contract import REFUSAL, must_wait
from pastream._online.thresholds.forgotten import ForgottenTargets
from pastream._online.thresholds.tails import CLIFF, LAUNCH_CLIFF, fit_thresholds
from pastream._state.snapshot import Snapshot, require, require_within
from pastream._state.tables import Table, Undo

_TOTALS = np.dtype([
    *BUDGET, ("min_share", "<f8"), ("floor", "<f8"),  # no evidence below the floor can bear on a threshold
    ("signals", "<i8"),  # that are at work, and share the budget evenly
    ("suspects", "<i8"), ("next_fit", "<i8"), ("fired", "<i8"),
    # After a migration: the edges that had gone by, and the factor on the first signal's threshold till then.
    ("origin", "<i8"), ("inherited", "<f8"),
])  # fmt: skip
_SIGNAL = np.dtype([("launches_apart", "<i8"), ("is_proved", "<i8"), ("fitted", "<f8", 2), ("passed", "<f8")])
# When it was first chosen, from the origin; and its row among the suspects plus one, once past the floor.
_TARGET = np.dtype([("born", "<f4"), ("suspect", "<u4")])
# When it was last alerted on, and last past a threshold.
_SUSPECT = np.dtype([("alerted", "<i8"), ("until", "<i8"), *REFUSAL])
_SPAN = np.dtype([("start", "<i8"), ("end", "<i8")])

_LAUNCH = 0.25  # a launch begins within this part of the stream so far after the target's first edge
_OPENING = 1 / 16  # targets first chosen in this part of the stream were there before it: they are not new
_REFIT, _FIRST_REFIT = 1 / 8, 64  # edges between fits: a part of those seen, and the least
# Peaks only grow, so those so far are too low, and the more so the less has been seen.
_HEADROOM, _MOST_CAUTION = 1.5, 5.0
_COLD_EDGES, _MOST_MISSED = 5000, 500_000  # caution is 2 once these, and those missed, have been seen
_FIRST_ROOM = 8
_SUDDEN = 20  # within an episode this many times as old as itself, an event is a new one
_ROUNDING = 1 + 1e-9  # a threshold is itself a target's peak, which must not be lifted above it


class Thresholds:
    """`peaks` has a row of channels for each suspect, laid end to end. So has `spans`, with hindsight."""

    def __init__(
        self,
        signals: Sequence[Signal],
        budget: Budget,
        flag_rate: float,
        min_share: float,
        hindsight: bool,
    ) -> None:
        self.totals: Records = np.zeros(1, _TOTALS)
        self.signals: Records = np.zeros(len(signals), _SIGNAL)
        self.targets, self.suspects = Table(np.zeros(0, _TARGET)), Table(np.zeros(0, _SUSPECT))
        self.peaks, self.spans = Table(np.zeros(0, np.float32)), Table(np.zeros(0, _SPAN))
        self._flag_rate, self._hindsight, self._channels = flag_rate, hindsight, 2 * len(signals)
        self.signals["launches_apart"] = [bool(signal.launches_apart) for signal in signals]
        self.signals["is_proved"] = [isinstance(signal, Share) for signal in signals]
        self.totals["level"], self.totals["horizon"], self.totals["lifetime"] = budget
        self.totals["min_share"] = min_share
        self.totals["floor"] = 0 if hindsight else -math.log(top_allowance(budget)) / LAUNCH_CLIFF
        self.totals["next_fit"] = np.iinfo(np.int64).max if hindsight else 0
        self._budget, self._room = budget, 0  # room for suspects
        self._departed: ForgottenTargets | None = None

    def next_alarm(self, targets: Indices, positions: Ints, readings: Records, start: int) -> int:
        """Up to the first row that raises an alarm, or the row count.

        Then `totals["fired"]` is the signal that raised it, and `signals["passed"]` each threshold passed.
        """
        while True:
            row = _judge_readings.call(
                self.totals, self.signals, self.targets.rows, self.suspects.rows, self.peaks.rows,
                self.spans.rows, targets, positions, readings, start, self._room,
            )  # fmt: skip
            if row >= 0:
                return row
            start = ~row
            if self.totals["suspects"][0] == self._room:
                self._make_room()
            if positions[start] >= self.totals["next_fit"][0]:
                self._refit(int(positions[start]))

    def arrays(self, vertices: int) -> tuple[tuple[Records, ...], int]:
        """For `judge_readings`, with room for so many vertices; and the room for suspects."""
        self.targets.reserve(vertices)
        tables = (self.targets, self.suspects, self.peaks, self.spans)
        return (self.totals, self.signals, *(table.rows for table in tables)), self._room

    def episode_of(self, vertex: int) -> Any:
        place = int(self.targets.rows["suspect"][vertex]) if vertex < len(self.targets.rows) else 0
        return self.suspects.rows[place - 1] if place else None

    def of(self, vertex: int, signal: int, start: int) -> float:
        """What the vertex's evidence has to pass now, if it began at `start`."""
        totals, own = self.totals[0], self.signals[signal]
        launch = own["launches_apart"] * _is_launch(
            self.targets.rows["born"][vertex], start - totals["origin"]
        )
        return max(float(own["fitted"][launch]), self._chance(self._budget, start))

    def final(self, alpha: float, edges: int) -> tuple[Floats, float]:
        """The thresholds by channel for a finished log, and what chance alone requires."""
        chance = self._chance(budget_for(alpha, edges, None), edges)
        return np.maximum(self._fit(edges, chance), chance) * _ROUNDING, chance

    def by_channel(self, table: Table) -> Records:
        return table.rows[: self.totals["suspects"][0] * self._channels].reshape(-1, self._channels)

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep_array(self.totals)
        undo.keep_rows(self.targets, vertices)
        known = self.targets.rows["suspect"][vertices].astype(np.int64)
        places = np.append(known[known > 0] - 1, self.totals["suspects"][0] + np.arange(len(vertices)))
        cells = (places[:, None] * self._channels + np.arange(self._channels)).ravel()
        undo.keep_rows(self.peaks, cells)
        undo.keep_rows(self.spans, cells)

    def forget(self, kept: Ints, keys: Ints) -> None:
        """The peaks of forgotten targets still bear on the thresholds, or those would start low again."""
        chosen, peaks = keys[self.targets.rows["born"][: len(keys)] > 0], self.by_channel(self.peaks)
        count = close_ranks(self.targets, kept, len(keys))
        targets = self.targets.rows[:count]
        places = kept_places(targets["suspect"])
        self._departed = self._departed or ForgottenTargets(self._channels)
        self._departed.add(np.delete(peaks, places, axis=0), chosen, int(np.count_nonzero(targets["born"])))
        self.totals["suspects"] = self._room = close_ranks(self.suspects, places, len(peaks))
        self.peaks = Table(peaks[places].ravel())

    def snapshot(self, vertices: int) -> Snapshot:
        arrays = {"totals": self.totals, "signals": self.signals, "peaks": self.by_channel(self.peaks)}
        suspects = self.suspects.rows[: self.totals["suspects"][0]]
        saved = Snapshot({}, {**arrays, "targets": self.targets.rows[:vertices], "suspects": suspects})
        return saved if self._departed is None else saved.add(departed=self._departed.snapshot())

    def restore(self, saved: Snapshot) -> None:
        self.totals = saved.array("totals", _TOTALS, (1,))
        self.signals = saved.array("signals", _SIGNAL, self.signals.shape)
        self._room = int(self.totals["suspects"][0])
        self.targets = Table(saved.array("targets", _TARGET))
        self.suspects = Table(saved.array("suspects", _SUSPECT, (self._room,)))
        self.peaks = Table(saved.array("peaks", np.float32, (self._room, self._channels)).ravel())
        require_within(self.targets.rows["suspect"], 0, self._room, "targets")
        require_within(self.signals["launches_apart"], 0, 1, "signals")
        require(0 <= self.totals["fired"][0] < len(self.signals), "'totals' names no signal")
        if "departed" in saved.meta:
            self._departed = ForgottenTargets(self._channels)
            self._departed.restore(saved.part("departed"))

    def _make_room(self) -> None:
        self.suspects.reserve(max(int(self.totals["suspects"][0]) + 1, _FIRST_ROOM))
        self._room = len(self.suspects.rows)
        self.peaks.reserve(self._room * self._channels)
        self.spans.reserve(self._room * self._channels * self._hindsight)

    def _chance(self, budget: Budget, position: int) -> float:
        return -math.log(allowance(*budget, position) / max(int(self.totals["signals"][0]), 1))

    def _fit(self, seen: int, chance: float) -> Floats:
        born, peaks = self.targets.rows["born"], self.by_channel(self.peaks)
        gone = 0
        if self._departed is not None:
            peaks, gone = np.concatenate([peaks, self._departed.peaks]), self._departed.count
        high = np.flatnonzero(peaks.ravel() > chance / LAUNCH_CLIFF)
        if not len(high):
            return np.array([chance / CLIFF, chance / LAUNCH_CLIFF] * len(self.signals))
        targets, launched = (int(np.count_nonzero(born > since)) + gone for since in (0, _OPENING * seen))
        rows = peaks[np.unique(high // self._channels)].astype(np.float64)
        return fit_thresholds(rows, targets, launched, chance, self._flag_rate)

    def _refit(self, position: int) -> None:
        totals = self.totals[0]
        seen = max(position - int(totals["origin"]), 1)
        caution = min(1 + (_COLD_EDGES + min(totals["origin"], _MOST_MISSED)) / seen, _MOST_CAUTION)
        chance = self._chance(self._budget, position)
        tails = self._fit(seen, chance).reshape(-1, 2)
        # A bound that is proved needs no caution until a crowd shows that the baseline is not true.
        is_trusted = (self.signals["is_proved"][:, None] > 0) & (tails <= chance / CLIFF)
        fitted = np.where(is_trusted, 0.0, _HEADROOM * caution * tails)
        if totals["inherited"] and caution > _HEADROOM:
            fitted[0] = totals["inherited"] * chance
        self.signals["fitted"] = fitted
        totals["next_fit"] = position + max(int(seen * _REFIT), _FIRST_REFIT)


@inlined
def _is_launch(born: float, start: int) -> bool:
    return bool(born >= (1 - _LAUNCH) * start)


@inlined
def _passed(totals: Any, fitted: float, reading: Any, position: int) -> float:
    """The threshold that the reading has passed, or 0."""
    extra, span = reading.received - reading.expected, position - reading.start + 1
    if reading.evidence <= fitted or (totals.min_share > 0 and extra <= totals.min_share * span):
        return 0.0
    chance = -math.log(
        allowance(totals.level, totals.horizon, totals.lifetime, reading.start) / totals.signals
    )
    return max(fitted, chance) if reading.evidence > chance else 0.0


@inlined
def _is_alarm(
    totals: Any, signals: Records, suspect: Any, readings: Records, row: int, position: int
) -> bool:
    """Evidence that began before the target was last past a threshold belongs to that episode."""
    best, is_past = 0.0, False
    for signal in range(len(signals)):
        if signals[signal].passed:
            reading, is_past = readings[row, signal], True
            is_sudden = reading.start - suspect.alerted > _SUDDEN * (position - reading.start + 1)
            is_new = suspect.alerted == 0 or reading.start > suspect.until or is_sudden
            if is_new and reading.evidence / signals[signal].passed > best:
                best, totals.fired = reading.evidence / signals[signal].passed, signal
    if best:
        return not must_wait(suspect, readings[row, totals.fired].start)
    if is_past:
        suspect.until = max(suspect.until, position)
    return False


@no_alloc
def judge_readings(
    all_totals: Records, signals: Records, all_targets: Records, suspects: Records, peaks: Records,
    spans: Records, targets: Indices, positions: Ints, readings: Records, first: int, room: int,
) -> int:  # fmt: skip
    """Returns the complement of a row before which a fit or more room is due."""
    totals = all_totals[0]
    for row in range(first, len(targets)):
        prefetch(all_targets, targets[min(row + AHEAD, len(targets) - 1)])
        target, position = all_targets[targets[row]], positions[row]
        if position >= totals.next_fit or totals.suspects == room:
            return ~row
        if target.born == 0:
            target.born = max(position - totals.origin, 1)
        is_past = False
        for signal in range(len(signals)):
            reading, own = readings[row, signal], signals[signal]
            own.passed = 0.0
            if reading.evidence <= totals.floor:
                continue
            if target.suspect == 0:
                totals.suspects += 1
                target.suspect = totals.suspects
            launch = own.launches_apart * _is_launch(target.born, reading.start - totals.origin)
            cell = 2 * ((target.suspect - 1) * len(signals) + signal) + launch
            if reading.evidence > peaks[cell]:
                peaks[cell] = reading.evidence
                if len(spans):
                    spans[cell].start, spans[cell].end = reading.start, position
            if not len(spans):
                own.passed = _passed(totals, own.fitted[launch], reading, position)
                is_past |= own.passed > 0
        if is_past and _is_alarm(totals, signals, suspects[target.suspect - 1], readings, row, position):
            return row
    return len(targets)


_judge_readings = Direct(judge_readings)
