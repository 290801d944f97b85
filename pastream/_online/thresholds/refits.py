"""The two rules by which a monitor fits its thresholds to the recent runs.

By default it is cautious: it stays above what ordinary targets reach, and attackers cannot push it up. Where
the user names a budget, it aims to spend that.
"""

import math
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Records
from pastream._online.thresholds.runs import ALERTED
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
_RISE = 1.2  # the most at one fit, so that the first few attacks of a series do not hide the rest
_ANCHOR_RISE = 1.02
_CROWD = 128  # so many runs without an alert, in one window, are the stream itself changing
_ABOVE_CROWD = 10  # times the evidence of such a crowd beyond the floor: a threshold may always rise to this
_SHARP = 300  # rows, within which a run of an established target is a burst
_SIEGE = 8  # more runs above an anchor than this, beyond those that are allowed
_WAVE = 2.0  # a period's alarms beyond this multiple of its budget are a wave, and come on top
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

    A heavy tail has few runs above its anchor. A wave of attacks, or a slow attacker, has many.
    Such a channel goes back to its anchor, so that those go on raising alerts. A young one has no past to
    hold on to. No run lower than `floor` was noted.
    """
    allowed, peaks = max(int(FLAG_RATE * targets), FEWEST), recent.table(recent.runs["peak"])
    free = np.where(is_young, np.inf, 0.0)
    if recent.rows > _CROWD:
        # A wave's attacks have raised alerts, and must not count as a crowd.
        quiet = recent.table(recent.runs["peak"] * (recent.runs["outcome"] != ALERTED))
        free = np.maximum(free, _ABOVE_CROWD * (np.partition(quiet, -_CROWD, axis=0)[-_CROWD] - floor))
    ordinary = _without_stark(recent, peaks, allowed, targets, floor, chance)
    lowest = lowest_fits(chance, recent.channels)
    # A quiet channel need not rise with the others.
    level = np.minimum(fit_thresholds(ordinary, allowed, chance), ordinary.max(axis=0, initial=0))
    fitted = np.where(level > lowest, _HEADROOM * level, QUIET * CLIFF * lowest)
    fitted = np.minimum(fitted, np.maximum(np.maximum(last.fitted, chance) * _RISE, free))
    anchor = np.maximum(np.maximum(last.anchor, chance) * _ANCHOR_RISE, free)
    anchor = np.minimum(anchor, np.maximum(fitted, chance))
    is_besieged = np.count_nonzero(peaks > anchor, axis=0) > allowed + _SIEGE
    return Fit(np.where(is_besieged, np.minimum(fitted, anchor), fitted), anchor)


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
