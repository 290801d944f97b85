"""Thresholds that follow a stream, and the step that holds the signals' readings against them.

`window.py` says which runs they are fitted to, and `refits.py` how.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Flags, Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._base.units import SECONDS_PER_DAY
from pastream._graph.steps import Step
from pastream._online.signals.contract import Signal
from pastream._online.signals.share import Share
from pastream._online.thresholds import refits
from pastream._online.thresholds.budget import BUDGET, Budget, Quota, allowance, top_allowance
from pastream._online.thresholds.episodes import EPISODE, check_episode
from pastream._online.thresholds.runs import (
    ALERTED,
    HABIT,
    Runs,
    as_past_runs,
    channel_of,
    count_edge,
    has_room,
    note_reading,
    suspect_row,
)
from pastream._online.thresholds.tails import LAUNCH_CLIFF
from pastream._online.thresholds.window import Window
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot, require, require_within
from pastream._state.tables import VertexTable

_TOTALS = np.dtype([
    *BUDGET, ("min_share", "<f8"),
    ("signals", "<i8"),  # that are at work, and share the budget evenly
    ("next_fit", "<i8"), ("next_fit_time", "<f8"),
    ("last_time", "<f8"),
    ("time", "<f8"),  # the earlier of the last two edges' times, so that one stray does not count
    ("alarms", "<i8"),  # since the last fit, but for habits
    ("fired", "<i8"),  # the signal that raised the latest alarm, or `_NOT_DECIDED`
    ("inherited", "<f8"),  # from format 1: the factor on the first signal's threshold while it is young
])  # fmt: skip
# A field of two has a value for established targets, and one for launches.
SIGNAL = np.dtype([
    ("origin", "<i8"),  # the edges that went by before it was added
    ("fitted", "<f8", 2), ("anchor", "<f8", 2),  # at the last fit: see `refits.py`
    ("threshold", "<f8", 2),  # as it was fitted, with caution while it is young
    ("passed", "<f8"),  # the threshold that the last edge passed, or 0
])  # fmt: skip
_UNKNOWN = -1  # the alarms of a period before the quota changed
_NOT_DECIDED = -1  # the step stopped before a row, since a fit or more room is due

# A young signal has seen too little of the tail, so its thresholds are multiplied by a *caution*. That is 2
# once it has had so many edges, and as many more as it missed.
_COLD_EDGES, _MOST_MISSED, _MOST_CAUTION = 5000, 500_000, 5.0
_SETTLED = 1.5  # the caution at which it is no longer young
_ROUNDING = 1 + 1e-9


class OnlineThresholds(Stateful):
    """Each channel's threshold, the `runs` that it is fitted to, and each suspect's latest episode."""

    def __init__(self, signals: Sequence[Signal], budget: Budget, quota: Quota, min_share: float) -> None:
        super().__init__()
        self._budget, self._quota = budget, quota
        self._floor = -math.log(top_allowance(budget)) / LAUNCH_CLIFF
        self._is_proved = np.repeat([isinstance(signal, Share) for signal in signals], 2)
        self.dated = False
        self.totals = self.declare("totals", np.zeros(1, _TOTALS))
        self.signals = self.declare("signals", np.zeros(len(signals), SIGNAL))
        self.episodes = VertexTable(EPISODE)
        launches_apart = [bool(signal.launches_apart) for signal in signals]
        self.runs = self.declare("runs", Runs(launches_apart, self._floor, 0.0, episodes=self.episodes))
        self._window = self.declare("fits", Window(quota))
        self.totals["level"], self.totals["horizon"], self.totals["lifetime"] = budget
        self.totals["min_share"], self.totals["last_time"] = min_share, math.inf

    @property
    def fired(self) -> int | None:
        """After the step has stopped: the signal that raised an alarm; or None, to ask for `prepare_for`.

        At an alarm, `signals["passed"]` has each threshold that was passed.
        """
        fired = int(self.totals["fired"][0])
        return None if fired == _NOT_DECIDED else fired

    def step(self, targets: Indices, positions: Ints, seconds: Floats, readings: Records) -> Step:
        own = self.totals, self.signals, self.episodes.rows, int(not self._quota.is_named)
        arguments: list[Any] = [*own, *self.runs.arrays(), targets, positions, seconds, readings]
        return partial(_decide, *arguments)

    def prepare_for(self, position: int, time: float) -> None:
        """Do what is due before the edge at this position."""
        self.runs.make_room()
        totals = self.totals[0]
        if position >= totals["next_fit"] or totals["time"] >= totals["next_fit_time"]:
            self._refit(position, min(time, totals["last_time"]))

    def of(self, vertex: int, signal: int, start: int) -> float:
        """What the vertex's evidence has to pass now, if it began at `start`."""
        threshold = float(self.signals["threshold"][signal, int(self.runs.is_launch(vertex, signal, start))])
        return threshold if self._quota.is_named else max(threshold, self._chance(start))

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        require(_NOT_DECIDED <= self.totals["fired"][0] < len(self.signals), "'totals' names no signal")
        require_within(self.runs.past.entries["channel"], 0, self.runs.channels - 1, "past")

    def refit_saved(self, saved: Snapshot, columns: list[int], has_new_quota: bool) -> None:
        """Change a state that was saved with other settings, so that it can be loaded and is fitted anew.

        `columns` has each signal's place in that state, or -1 for one that starts cold.
        """
        earlier, runs = np.array(columns), saved.part("runs")
        suspects, totals = runs.part("suspects").arrays, saved.array("totals", _TOTALS, (1,))
        signals = saved.array("signals", SIGNAL)[earlier]
        signals[earlier < 0] = np.zeros(1, SIGNAL)
        signals["origin"][earlier < 0] = runs.arrays["totals"]["origin"] + runs.arrays["totals"]["now"]
        latest = suspects["latest"][:, (2 * earlier[:, None] + [0, 1]).ravel()].copy()
        latest["peak"][:, np.repeat(earlier < 0, 2)] = 0
        places = np.full(len(saved.arrays["signals"]), -1)  # of the saved signals among these
        places[earlier[earlier >= 0]] = np.flatnonzero(earlier >= 0)
        past = runs.arrays["past"][places[runs.arrays["past"]["channel"] // 2] >= 0]
        past["channel"] = 2 * places[past["channel"] // 2] + past["channel"] % 2
        saved.arrays["signals"], suspects["latest"], runs.arrays["past"] = signals, latest, past
        totals["next_fit"] = totals["fired"] = 0
        totals["inherited"] *= columns[0] == 0
        if has_new_quota:  # Neither the thresholds nor the alarms under the old one say anything of this.
            signals["fitted"] = signals["anchor"] = np.inf
            saved.arrays["fits"]["alarms"] = totals["alarms"] = _UNKNOWN

    def _chance(self, position: int) -> float:
        """The threshold that chance alone requires of evidence that began at this position."""
        return -math.log(allowance(*self._budget, position) / max(int(self.totals["signals"][0]), 1))

    def _refit(self, position: int, time: float) -> None:
        """Move the window on, fit each channel's threshold to its runs, and set the next fit."""
        totals, signals = self.totals[0], self.signals
        start = self._window.advance(position, time, int(totals["alarms"]), self.dated)
        totals["alarms"] = 0
        totals["next_fit"], totals["next_fit_time"] = self._window.next_fit(start)
        ages = np.maximum(position - signals["origin"], 1)
        missed = np.minimum(signals["origin"], _MOST_MISSED)
        caution = np.minimum(1 + (_COLD_EDGES + missed) / ages, _MOST_CAUTION).repeat(2)  # for each channel
        if signals["origin"].any():  # A signal that was added has to catch up as a new stream would.
            gap = max(ages.min() // 8, self._window.least_gap(ages.min()))
            totals["next_fit"] = min(totals["next_fit"], position + gap)
        recent, chance = self._recent_runs(start), self._chance(position)
        if self._quota.is_named:
            fitted = self._budgeted(recent, start, chance, caution.min() > _SETTLED)
            # A signal that was added has too few runs in the window to be given its part of the budget.
            is_new = np.repeat(signals["origin"] > start, 2)
            threshold = np.where(is_new, np.maximum(fitted, chance) * caution, fitted)
        else:
            fitted = self._cautious(recent, start, chance, caution > _SETTLED)
            # A bound that is proved needs no caution until a crowd shows that the baseline is not true.
            is_trusted = self._is_proved & (fitted <= refits.QUIET * chance * _ROUNDING)
            threshold = np.where(is_trusted, 0.0, fitted * caution)
            if totals["inherited"] and caution[0] > _SETTLED:
                threshold[:2] = totals["inherited"] * chance
        signals["fitted"], signals["threshold"] = fitted.reshape(-1, 2), threshold.reshape(-1, 2)
        # A quota may be spent on low runs, so those must be noted too.
        floor = min(self._floor, fitted.min() / 2) if self._quota.is_named else self._floor
        self.runs.totals["floor"] = floor

    def _recent_runs(self, start: int) -> refits.RecentRuns:
        """The runs that have peaked since `start`. Earlier ones are dropped for good."""
        runs = self.runs
        runs.totals["oldest"] = start
        if not len(runs.latest) and not len(runs.past.entries):  # as in most of many small graphs
            return refits.RecentRuns(runs.past.entries, 0, runs.channels)
        runs.past.keep_only(runs.past.entries[runs.past.entries["end"] >= start])
        latest = as_past_runs(runs.latest, (runs.latest["peak"] > 0) & (runs.latest["end"] >= start))
        # The evidence of an old episode lingers, and is no news.
        is_old = self.episodes.rows["alerted"][latest["vertex"]] < start
        latest = latest[~(is_old & (latest["outcome"] == ALERTED))]
        both = np.concatenate([latest, runs.past.entries], dtype=latest.dtype)
        both["vertex"][len(latest) :] = len(runs.latest) + np.arange(len(both) - len(latest))
        both = both[both["outcome"] != HABIT]
        rows, both["vertex"] = np.unique(both["vertex"], return_inverse=True)
        return refits.RecentRuns(both, len(rows), runs.channels)

    def _cautious(self, recent: refits.RecentRuns, start: int, chance: float, is_young: Flags) -> Floats:
        last = refits.Fit(*(self.signals[field].ravel() for field in refits.Fit._fields))
        fit = refits.cautious_fit(recent, last, self.runs.targets_since(start), chance, self._floor, is_young)
        self.signals["anchor"] = fit.anchor.reshape(-1, 2)
        return fit.fitted

    def _budgeted(self, recent: refits.RecentRuns, start: int, chance: float, is_young: bool) -> Floats:
        """The budget is for the last two windows: so many alerts a day, or a part of their targets."""
        fits, quota, floor = self._window.entries, self._quota, float(self.runs.totals["floor"][0])
        unrecorded = 0.0  # the budget from before the first fit of a migrated state, which counts as spent
        if quota.alerts_per_day:
            budgets = quota.alerts_per_day * np.diff(fits["time"]) / SECONDS_PER_DAY
            allowed = quota.alerts_per_day * self._window.seconds_since(start) / SECONDS_PER_DAY
        else:
            positions = fits["position"]
            # Not just since the first fit: over a short stretch, nearly every edge has a target of its own.
            first = min(positions[0], self._window.start(2, self.dated))
            an_edge = (quota.flag_rate or 0) * self.runs.targets_since(first) / max(positions[-1] - first, 1)
            budgets, allowed = an_edge * np.diff(positions), an_edge * (positions[-1] - start)
            unrecorded = an_edge * (positions[0] - first)
        limits, alarms = refits.wave_limits(budgets), fits["alarms"][1:]
        if len(limits):
            recent = refits.without_waves(recent, fits[1:], limits)
        if not is_young:
            recent = refits.with_alerts_capped(recent, allowed, floor)
        spent = np.where(alarms == _UNKNOWN, budgets, np.minimum(alarms, limits)).sum()
        overspending = (spent + unrecorded + 1) / (budgets.sum() + unrecorded + 1)
        return refits.budgeted_thresholds(
            recent, allowed, overspending, self.runs.targets_since(start), floor, chance
        )


@inlined
def _passed(totals: Any, threshold: float, needs_chance: int, reading: Any, position: int) -> float:
    """The threshold that the reading has passed, or 0."""
    extra, span = reading.received - reading.expected, position - reading.start + 1
    if reading.evidence <= threshold or (totals.min_share > 0 and extra <= totals.min_share * span):
        return 0.0
    if not needs_chance:
        return threshold
    chance = -math.log(
        allowance(totals.level, totals.horizon, totals.lifetime, reading.start) / totals.signals
    )
    return max(threshold, chance) if reading.evidence > chance else 0.0


@no_alloc
def _decide(
    all_totals: Records,
    signals: Records,
    episodes: Records,
    needs_chance: int,
    all_run_totals: Records,
    launches_apart: Ints,
    all_targets: Records,
    latest: Records,
    suspects: Ints,
    past: Records,
    past_runs: Ints,
    targets: Indices,
    positions: Ints,
    seconds: Floats,
    readings: Records,
    start: int,
    end: int,
) -> int:
    """Note each edge's readings among its target's runs, and stop if one raises an alarm.

    The arguments from `all_run_totals` to `past_runs` are `Runs.arrays`. `seconds` is empty without times.
    """
    totals, run_totals = all_totals[0], all_run_totals[0]
    for row in range(start, end):
        prefetch(all_targets, targets[min(row + AHEAD, end - 1)])
        target, position = all_targets[targets[row]], positions[row]
        time = seconds[row] if len(seconds) else 0.0
        totals.time = min(time, totals.last_time)
        is_due = position >= totals.next_fit or totals.time >= totals.next_fit_time
        if is_due or not has_room(latest, suspects, past, past_runs, len(signals)):
            totals.fired = _NOT_DECIDED
            return row
        totals.last_time = time
        count_edge(run_totals, target, position)
        is_past = False
        for signal in range(len(signals)):
            reading, own = readings[row, signal], signals[signal]
            own.passed = 0.0
            if reading.evidence > run_totals.floor:
                channel = channel_of(run_totals, launches_apart, target, signal, reading)
                run = latest[suspect_row(target, suspects), channel]
                note_reading(run_totals, run, past, past_runs, targets[row], channel, reading, position)
                own.passed = _passed(totals, own.threshold[channel % 2], needs_chance, reading, position)
                is_past |= own.passed > 0
        if is_past:
            suspect = target.suspect - 1
            fired = check_episode(
                episodes[suspect], latest[suspect], signals, launches_apart, readings[row], position
            )
            if fired >= 0:
                totals.fired = fired
                return row
    return end
