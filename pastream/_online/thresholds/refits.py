"""The two rules by which a monitor fits its thresholds to the recent runs.

By default it is cautious: it stays above what ordinary targets reach, and attackers cannot push it up. Where
the user names a budget, it aims to spend that.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Records
from pastream._online.thresholds.runs import ALERTED, PAST_RUN
from pastream._online.thresholds.tails import (
    CLIFF,
    FEWEST,
    FLAG_RATE,
    cliff_feet,
    fit_thresholds,
    lowest_fits,
)

_HEADROOM = 1.7  # over the ordinary peaks so far, which the next ones will often beat a little
QUIET = 0.75  # of what chance requires: the threshold of a channel whose peaks are all far below that
# The most that a threshold moves at one fit. So the first few attacks of a series do not hide the rest, and
# a change of mind about what is stark sets off no burst of alerts.
_STEP = 1.2
_ANCHOR_RISE = 1.02
_LEAST_CROWD, _MOST_CROWD = 128, 512  # runs without an alert, in one window
_ABOVE_CROWD = 12  # runs: about as many as make a siege
_SHARP = 300  # rows, within which a run of an established target is a burst
_SIEGE = 8  # more runs above an anchor than this, beyond those that are allowed
_WAVE = 2.0  # a period's alarms beyond this multiple of its budget are a wave, and come on top
_ABOVE_OTHERS = 6.0  # times the evidence of the other runs, which is the most that an alerted one counts for
_MOST_CORRECTION = 8.0
_RECORDS = 4  # runs in a window that beat the highest of the last one, in some channel
_MOST_BEYOND = 10.0  # times the highest peak, for a budget that allows fewer than that
LEAST_EVIDENCE = 0.05  # that a budget may be spent on


class RecentRuns(NamedTuple):
    """The runs in the window, but for habits. Those that are one target's at one time share a row."""

    runs: Records  # as `PAST_RUN`, with that row as the vertex
    rows: int
    channels: int

    def table(self, peaks: Floats | Flags) -> Floats:
        """These peaks of its runs, with a column for each channel."""
        table = np.zeros((self.rows, self.channels))
        table[self.runs["vertex"], self.runs["channel"]] = peaks
        return table


class Fit(NamedTuple):
    """The outcome of a cautious fit, with a value for each channel.

    An *anchor* is a threshold as it has long been: it falls at once, but rises only slowly.
    """

    fitted: Floats
    anchor: Floats


def cautious_fit(
    recent: RecentRuns, last: Fit, targets: int, chance: float, floor: float, is_young: Flags
) -> Fit:
    """Thresholds some way above the ordinary runs of a window that has so many `targets`.

    No run lower than `floor` was noted.

    A heavy tail has few runs above its anchor. A wave of attacks, or a slow attacker, has many.
    Such a channel goes back to its anchor, so that those go on raising alerts. A young one has no past to
    hold on to.
    """
    if len(recent.runs):
        return _cautious_fit(recent, last, targets, chance, floor, is_young)
    values = (tuple(each.tolist()) for each in (*last, is_young))
    return _fit_without_runs(*values, chance, floor)


@lru_cache(maxsize=64)
def _fit_without_runs(
    fitted: tuple[float, ...],
    anchor: tuple[float, ...],
    is_young: tuple[bool, ...],
    chance: float,
    floor: float,
) -> Fit:
    """It is kept, because under `--key` thousands of small graphs have the same first fits."""
    recent = RecentRuns(np.zeros(0, PAST_RUN), 0, len(fitted))
    return _cautious_fit(
        recent, Fit(np.array(fitted), np.array(anchor)), 0, chance, floor, np.array(is_young)
    )


def _cautious_fit(
    recent: RecentRuns, last: Fit, targets: int, chance: float, floor: float, is_young: Flags
) -> Fit:
    allowed, peaks = max(int(FLAG_RATE * targets), FEWEST), recent.table(recent.runs["peak"])
    quiet = recent.table(recent.runs["peak"] * (recent.runs["outcome"] != ALERTED))
    ordinary = _without_stark(recent, peaks, allowed, targets, floor, chance)
    # A quiet channel need not rise with the others.
    level = np.minimum(fit_thresholds(ordinary, allowed, chance), ordinary.max(axis=0, initial=0))
    # Runs that raised alerts count for no more than the threshold that the others would set. That leaves a
    # heavy tail as it is, but a trickle of like attacks, far above all else, does not become the level.
    level = np.minimum(level, _HEADROOM * _at_rank(quiet, FEWEST + 1, floor))
    lowest = lowest_fits(chance, recent.channels)
    fitted = np.where(level > lowest, _HEADROOM * level, QUIET * CLIFF * lowest)

    free = np.where(is_young, np.inf, _reach_of_crowds(quiet, floor))
    fitted = np.minimum(fitted, np.maximum(np.maximum(last.fitted, chance) * _STEP, free))
    least = last.fitted / _STEP
    least[is_young | (least <= chance) | np.isinf(least)] = 0
    anchor = np.maximum(np.maximum(last.anchor, chance) * _ANCHOR_RISE, free)
    anchor = np.minimum(anchor, np.maximum(np.maximum(fitted, least), chance))
    is_besieged = np.count_nonzero(peaks > anchor, axis=0) > allowed + _SIEGE
    return Fit(np.maximum(np.where(is_besieged, np.minimum(fitted, anchor), fitted), least), anchor)


def _reach_of_crowds(quiet: Floats, floor: float) -> Floats:
    """How high each channel's threshold may go at once, because the stream itself has changed.

    That takes a crowd of runs without alerts, whose evidence is extended upwards as a tail that falls with
    the rank. The channel's middling run must bear it out too, since an attacker can fill the top of a busy
    channel far sooner than half of it.
    """
    reaches = np.zeros(quiet.shape[1])
    for channel, column in enumerate(quiet.T if len(quiet) >= _LEAST_CROWD else ()):
        peaks = column[column > floor]
        if len(peaks) >= _LEAST_CROWD:
            ranks = np.clip([0, len(peaks) // 2], _LEAST_CROWD, _MOST_CROWD)
            reaches[channel] = ((np.partition(peaks, -ranks)[-ranks] - floor) * ranks).min() / _ABOVE_CROWD
    return reaches


def _at_rank(peaks: Floats, rank: int, floor: float) -> Floats:
    """Each channel's peak at this place from the top, counted from 1; or `floor`, if it has fewer."""
    if len(peaks) < rank:
        return np.full(peaks.shape[1], floor)
    return np.asarray(np.maximum(np.partition(peaks, -rank, axis=0)[-rank], floor))


def _without_stark(
    recent: RecentRuns, peaks: Floats, allowed: int, targets: int, floor: float, chance: float
) -> Floats:
    """The rows of `peaks` that are not above a cliff in any channel's ranking."""
    if len(peaks) <= FEWEST:
        return peaks
    runs = recent.runs
    # A slow run that raised no alert is not stark, or a crowd that has crept up would all alert at once.
    is_sharp = (runs["end"] - runs["start"] <= _SHARP) & (runs["channel"] % 2 == 0)
    may_be_stark = recent.table(is_sharp | (runs["outcome"] == ALERTED)) > 0
    return np.asarray(
        peaks[~(may_be_stark & (peaks > cliff_feet(peaks, floor, chance, allowed, targets))).any(axis=1)]
    )


def without_waves(recent: RecentRuns, periods: Records, most: Floats) -> RecentRuns:
    """The runs, with those that raised alerts thinned evenly in each period to `most` alarms' worth."""
    runs = recent.runs
    period = np.minimum(np.searchsorted(periods["position"], runs["end"]), len(periods) - 1)
    kept_part = np.minimum(most / np.maximum(periods["alarms"], 1), 1)[period]
    # Multiples of the golden ratio are spread evenly between 0 and 1, and a row's runs go together.
    is_kept: Flags = (runs["outcome"] != ALERTED) | (runs["vertex"] * 0.6180339887 % 1 < kept_part)
    return recent._replace(runs=runs[is_kept])


def with_alerts_capped(recent: RecentRuns, allowed: float, floor: float) -> RecentRuns:
    """The runs, with those that raised alerts cut down to a few times the height of the highest others.

    So attacks count towards the `allowed` runs of a window, but cannot lift a threshold to their own level.
    """
    runs, is_alerted = recent.runs.copy(), recent.runs["outcome"] == ALERTED
    others = _at_rank(recent.table(runs["peak"] * ~is_alerted), max(int(allowed / 2), FEWEST + 1), floor)
    runs["peak"][is_alerted] = np.minimum(runs["peak"], _ABOVE_OTHERS * others[runs["channel"]])[is_alerted]
    return recent._replace(runs=runs)


def wave_limits(budgets: Floats) -> Floats:
    """How many alarms count against each period's budget: any beyond those are a wave."""
    return np.asarray(_WAVE * (budgets + np.sqrt(budgets)) + 1)


def budgeted_thresholds(
    recent: RecentRuns, allowed: float, overspending: float, targets: int, floor: float, chance: float
) -> Floats:
    """Such that `allowed` of the runs pass, and the stark ones.

    That is corrected for `overspending`: the alarms so far over their budget. The window has so many
    `targets`. No run lower than `floor` was noted.
    """
    allowed *= float(np.clip(overspending**-3, 1 / _MOST_CORRECTION, _MOST_CORRECTION))
    peaks = _without_stark(
        recent,
        recent.table(recent.runs["peak"]),
        max(round(allowed), FEWEST),
        targets,
        max(floor, chance),
        chance,
    )
    # A channel that has had few runs would otherwise pass its very next, however low.
    highest, rank = np.sort(peaks.max(axis=1))[::-1], int(_RECORDS * (allowed + 1))
    least = max(highest[rank] if rank < len(highest) else floor, LEAST_EVIDENCE)
    fitted: Floats = np.maximum(fit_thresholds(peaks, max(round(allowed - _RECORDS), 0), least), least)
    return fitted * float(np.clip(math.sqrt(_RECORDS / max(allowed, 1e-9)), 1, _MOST_BEYOND))
