"""Thresholds from the upper tail of the peaks that a log's targets reach."""

import numpy as np

from pastream._base.arrays import Floats

FLAG_RATE = 0.002
FEWEST = 3  # at the default rate, so many targets may be flagged however small the log
CLIFF, _CLIFF_WIDTH = 2.0, 0.1  # a fall by this factor, within this part of the rank
LAUNCH_CLIFF = 3.0  # ordinary launches differ as much as popularity does, so a smaller fall means little
_MOST_STARK = 0.25  # of its kind: a larger crowd is what is ordinary in this log


def lowest_fits(least: float, channels: int) -> Floats:
    """What `fit_thresholds` gives a channel that has too few peaks near `least`."""
    return np.array([least / CLIFF, least / LAUNCH_CLIFF] * (channels // 2))


def fit_thresholds(peaks: Floats, allowed: int, least: float, targets: int = 0, launched: int = 0) -> Floats:
    """A threshold for each channel, such that `allowed` rows of `peaks` pass any, once raised to `least`.

    `peaks` has a column a channel, and launches have the odd ones. As many may pass in each channel, so that
    a heavy tail takes no more of the budget than a light one. That number grows until the channels together
    pass too many. Then all are raised by one factor.

    Given the count of `targets`, and of those that were `launched`, stark peaks pass on top of that.
    """
    lowest = lowest_fits(least, peaks.shape[1])
    peaks = peaks[(peaks > lowest.min()).any(axis=1)]
    kinds = [(targets, CLIFF), (launched, LAUNCH_CLIFF)] * (peaks.shape[1] // 2)
    each = max(allowed // len(kinds), min(FEWEST, allowed))
    if len(peaks) <= each:  # All may pass, as in most small graphs.
        return lowest
    rankings = [_ranked(column, low) for column, low in zip(peaks.T, lowest, strict=True)]
    while True:
        fitted = np.array(
            [_highest_ordinary(ranked, each, *kind) for ranked, kind in zip(rankings, kinds, strict=True)]
        )
        bars = np.maximum(fitted, least)
        factor = _highest_ordinary(_ranked((peaks / bars).max(axis=1), 1 / CLIFF), allowed, targets, CLIFF)
        if factor > 1:
            return np.asarray(factor * bars)
        if each == allowed:
            return fitted
        each = min(each * 3 // 2, allowed)


def cliff_feet(peaks: Floats, floor: float, chance: float, allowed: int, targets: int) -> Floats:
    """For each channel, the peak at the foot of its last cliff: all above are stark. Infinite if it has none.

    Among launches, a cliff counts only if more than `allowed` are above it. No peak under `floor` is known.
    """
    kinds = [(FEWEST, CLIFF, floor), (allowed, LAUNCH_CLIFF, chance / LAUNCH_CLIFF)] * (peaks.shape[1] // 2)
    feet = []
    for column, (fewest, cliff, low) in zip(peaks.T, kinds, strict=True):
        ranked = _ranked(column, low)
        foot = _highest_ordinary(ranked, fewest, targets, cliff)
        feet.append(foot if len(ranked) > fewest and foot < ranked[fewest] else np.inf)
    return np.array(feet)


def _ranked(scores: Floats, least: float) -> Floats:
    """The scores, highest first, and last `least`, which stands for all the lower."""
    return np.append(np.sort(scores[scores > least])[::-1], least)


def _highest_ordinary(ranked: Floats, allowed: int, kind: int, cliff: float) -> float:
    """The score that only `allowed` targets exceed, or only the stark ones if those are more.

    The stark are those above a cliff in the ranking. A smooth tail has none, however heavy, and a crowd of
    anomalies ends in one. `kind` counts the targets of their kind.
    """
    last = len(ranked) - 1
    if allowed >= last:
        return float(ranked[last])
    ranks = np.arange(allowed, min(last, int(_MOST_STARK * kind)))
    feet = ranked[np.minimum(((ranks + 1) * (1 + _CLIFF_WIDTH)).astype(np.int64) + FEWEST, last)]
    # What is spread widely above the cliff is a second population, unless the cliff is high too.
    falls = np.maximum(np.sqrt(ranked[allowed] / ranked[ranks]), cliff)
    stark = ranks[ranked[ranks] >= falls * feet]
    return float(ranked[stark[-1] + 1 if len(stark) else allowed])
