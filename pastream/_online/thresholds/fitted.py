"""Thresholds that follow the log, and the step that holds the signals' readings against them.

A *suspect* is a target whose evidence has passed a low floor. Only those can bear on a threshold, so only
those have their peaks kept. `tails.py` fits the thresholds to the peaks.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._graph.steps import Step
from pastream._online.signals.contract import Signal
from pastream._online.signals.share import Share
from pastream._online.thresholds.budget import BUDGET, Budget, allowance, budget_for, top_allowance
from pastream._online.thresholds.contract import REFUSAL, must_wait
from pastream._online.thresholds.forgotten import ForgottenTargets
from pastream._online.thresholds.tails import CLIFF, LAUNCH_CLIFF, fit_thresholds
from pastream._state.declared import Renumbering, Stateful
from pastream._state.snapshot import Snapshot, require, require_within
from pastream._state.tables import SomeVertices, VertexTable

_TOTALS = np.dtype([
    *BUDGET, ("min_share", "<f8"), ("floor", "<f8"),  # no evidence below the floor can bear on a threshold
    ("signals", "<i8"),  # that are at work, and share the budget evenly
    ("next_fit", "<i8"),  # a position
    ("fired", "<i8"),  # the signal that raised the latest alarm, or `_NOT_DECIDED`
    # After a migration: the edges that had gone by, and the factor on the first signal's threshold till then.
    ("origin", "<i8"), ("inherited", "<f8"),
])  # fmt: skip
# Two facts about a signal; its thresholds, ordinary and for launches; and that which the last edge passed.
_SIGNAL = np.dtype([("launches_apart", "<i8"), ("is_proved", "<i8"), ("fitted", "<f8", 2), ("passed", "<f8")])
# When it was first chosen, from the origin; and its row among the suspects plus one, once past the floor.
_TARGET = np.dtype([("born", "<f4"), ("suspect", "<u4")])
# When it was last alerted on, and last past a threshold.
_SUSPECT = np.dtype([("alerted", "<i8"), ("until", "<i8"), *REFUSAL])
_SPAN = np.dtype([("start", "<i8"), ("end", "<i8")])

_NOT_DECIDED = -1  # the step stopped before a row, since a fit or more room is due

_LAUNCH = 0.25  # a launch begins within this part of the stream so far after the target's first edge
_OPENING = 1 / 16  # targets first chosen in this part of the stream were there before it: they are not new
_REFIT, _FIRST_REFIT = 1 / 8, 64  # edges between fits: a part of those seen, and the least
# Peaks only grow, so those so far are too low, and the more so the less has been seen.
_HEADROOM, _MOST_CAUTION = 1.5, 5.0
_COLD_EDGES, _MOST_MISSED = 5000, 500_000  # caution is 2 once these, and those missed, have been seen
_SPARE_SUSPECTS = 8
_SUDDEN = 20  # within an episode this many times as old as itself, an event is a new one
_ROUNDING = 1 + 1e-9  # a threshold is itself a target's peak, which must not be lifted above it


class FittedThresholds(Stateful):
    """Each channel's threshold, the targets' peaks that it is fitted to, and each suspect's episode.

    With hindsight it fits only once, in `final`, and also keeps the span of edges behind each peak.
    """

    def __init__(
        self, signals: Sequence[Signal], budget: Budget, flag_rate: float, min_share: float, hindsight: bool
    ) -> None:
        super().__init__()
        self._budget, self._flag_rate, self._channels = budget, flag_rate, 2 * len(signals)
        self.totals = self.declare("totals", np.zeros(1, _TOTALS))
        self.signals = self.declare("signals", np.zeros(len(signals), _SIGNAL))
        self.targets = self.declare("targets", VertexTable(_TARGET))
        self._episodes = VertexTable(_SUSPECT)
        self._peaks = VertexTable((np.float32, (self._channels,)))
        self._spans = VertexTable((_SPAN, (self._channels,)))
        tables = {"episodes": self._episodes, "peaks": self._peaks} | (
            {"spans": self._spans} if hindsight else {}
        )
        self.suspects = self.declare("suspects", SomeVertices(self.targets, "suspect", **tables))
        self._forgotten = self.declare("forgotten", ForgottenTargets(self._channels), optional=True)
        self.signals["launches_apart"] = [bool(signal.launches_apart) for signal in signals]
        self.signals["is_proved"] = [isinstance(signal, Share) for signal in signals]
        self.totals["level"], self.totals["horizon"], self.totals["lifetime"] = budget
        self.totals["min_share"] = min_share
        self.totals["floor"] = 0 if hindsight else -math.log(top_allowance(budget)) / LAUNCH_CLIFF
        self.totals["next_fit"] = np.iinfo(np.int64).max if hindsight else 0

    @property
    def peaks(self) -> Records:
        """A row for each suspect, and a column for each channel."""
        return self._peaks.rows[: len(self.suspects)]

    @property
    def spans(self) -> Records:
        return self._spans.rows[: len(self.suspects)]

    @property
    def fired(self) -> int | None:
        """After the step has stopped: the signal that raised an alarm; or None, to ask for `prepare_for`.

        At an alarm, `signals["passed"]` has each threshold that was passed.
        """
        fired = int(self.totals["fired"][0])
        return None if fired == _NOT_DECIDED else fired

    def step(self, targets: Indices, positions: Ints, readings: Records) -> Step:
        tables = self.targets.rows, self._episodes.rows, self._peaks.rows, self._spans.rows
        state = self.totals, self.signals, *tables, self.suspects.count, self.suspects.room
        return partial(_decide, *state, targets, positions, readings)

    def prepare_for(self, position: int) -> None:
        """Do what is due before the edge at this position."""
        self.suspects.make_room(_SPARE_SUSPECTS)
        if position >= self.totals["next_fit"][0]:
            self._refit(position)

    def episode_of(self, vertex: int) -> Any:
        """The suspect's record, which can be written to; or None."""
        row = self.suspects.row_of(vertex)
        return None if row < 0 else self._episodes.rows[row]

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

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        require_within(self.signals["launches_apart"], 0, 1, "signals")
        require(_NOT_DECIDED <= self.totals["fired"][0] < len(self.signals), "'totals' names no signal")

    def renumber(self, change: Renumbering) -> None:
        """The peaks of forgotten targets still bear on the thresholds, or those would start low again."""
        assert change.keys is not None
        targets = self.targets.rows[: change.before]
        is_target, kept_suspects = targets["born"] > 0, targets["suspect"][change.kept].astype(np.int64)
        gone = np.delete(self.peaks, kept_suspects[kept_suspects > 0] - 1, axis=0)
        self._forgotten.add(gone, change.keys[is_target], int(np.count_nonzero(is_target[change.kept])))
        super().renumber(change)

    def _chance(self, budget: Budget, position: int) -> float:
        """The threshold that chance alone requires of evidence that began at this position."""
        return -math.log(allowance(*budget, position) / max(int(self.totals["signals"][0]), 1))

    def _fit(self, seen: int, chance: float) -> Floats:
        """The thresholds by channel, from the peaks of so many edges."""
        born, gone = self.targets.rows["born"], self._forgotten.count
        peaks = np.concatenate([self.peaks, self._forgotten.peaks.entries])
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
    """Whether a run that began at `start` is the launch of a target that was first chosen at `born`."""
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
    """Whether a reading that has passed its threshold opens a new episode, and if so note its signal.

    Evidence that began before the target was last past a threshold belongs to that episode.
    """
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
def _decide(
    all_totals: Records,
    signals: Records,
    all_targets: Records,
    episodes: Records,
    peaks: Records,
    spans: Records,
    suspects: Ints,
    room: int,
    targets: Indices,
    positions: Ints,
    readings: Records,
    start: int,
    end: int,
) -> int:
    """Note each edge's readings among its target's peaks, and stop if one raises an alarm.

    `suspects[0]` counts the rows in use of `episodes`, `peaks` and `spans`, which have `room` rows.
    `spans` is empty unless there is hindsight.
    """
    totals = all_totals[0]
    for row in range(start, end):
        prefetch(all_targets, targets[min(row + AHEAD, end - 1)])
        target, position = all_targets[targets[row]], positions[row]
        if position >= totals.next_fit or suspects[0] == room:
            totals.fired = _NOT_DECIDED
            return row
        if target.born == 0:
            target.born = max(position - totals.origin, 1)
        is_past = False
        for signal in range(len(signals)):
            reading, own = readings[row, signal], signals[signal]
            own.passed = 0.0
            if reading.evidence <= totals.floor:
                continue
            if target.suspect == 0:
                suspects[0] += 1
                target.suspect = suspects[0]
            launch = own.launches_apart * _is_launch(target.born, reading.start - totals.origin)
            cell = target.suspect - 1, 2 * signal + launch
            if reading.evidence > peaks[cell]:
                peaks[cell] = reading.evidence
                if len(spans):
                    spans[cell].start, spans[cell].end = reading.start, position
            if not len(spans):
                own.passed = _passed(totals, own.fitted[launch], reading, position)
                is_past |= own.passed > 0
        if is_past and _is_alarm(totals, signals, episodes[target.suspect - 1], readings, row, position):
            return row
    return end
