"""Thresholds from the tail of what the targets of one log score.

A *channel* is a signal, or a signal's launches. Each has one peak for each target.
"""

import numpy as np

from pastream._base.arrays import Floats

FLAG_RATE = 0.002
# At the default rate, so many targets may be flagged however small the log. Lower rates lower it in step.
_FEWEST = 3
CLIFF, _CLIFF_WIDTH = 2.0, 0.1  # a fall by this factor, within this part of the rank
LAUNCH_CLIFF = 3.0  # ordinary launches differ as much as popularity does, so a smaller fall means little
_MOST_STARK = 0.25  # of its kind: a larger crowd is what is ordinary in this log


def fit_thresholds(peaks: Floats, targets: int, launched: int, chance: float, flag_rate: float) -> Floats:
    """A threshold for each channel, such that `flag_rate` of the targets pass. It may be under `chance`.

    `peaks` has a column a channel, and launches have the odd ones. Of the `targets`, so many were `launched`.

    As many may pass in each channel, so that a heavy tail takes no more of the budget than a light one.
    That number grows until the channels together pass too many. Then all are raised by one factor.
    """
    allowed = max(int(flag_rate * targets), min(int(_FEWEST * flag_rate / FLAG_RATE), _FEWEST))
    kinds = [(targets, CLIFF), (launched, LAUNCH_CLIFF)] * (peaks.shape[1] // 2)
    each = max(allowed // len(kinds), min(_FEWEST, allowed))
    if len(peaks) <= each:  # All may pass, as in most small graphs.
        return np.array([chance / cliff for _, cliff in kinds])
    rankings = [_ranked(column, chance / cliff) for column, (_, cliff) in zip(peaks.T, kinds, strict=True)]
    while True:
        fitted = np.array(
            [_highest_ordinary(ranked, each, *kind) for ranked, kind in zip(rankings, kinds, strict=True)]
        )
        bars = np.maximum(fitted, chance)
        factor = _highest_ordinary(_ranked((peaks / bars).max(axis=1), 1 / CLIFF), allowed, targets, CLIFF)
        if factor > 1:
            return np.asarray(factor * bars)
        if each == allowed:
            return fitted
        each = min(each * 3 // 2, allowed)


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
    feet = ranked[np.minimum(((ranks + 1) * (1 + _CLIFF_WIDTH)).astype(np.int64) + _FEWEST, last)]
    # What is spread widely above the cliff is a second population, unless the cliff is high too.
    falls = np.maximum(np.sqrt(ranked[allowed] / ranked[ranks]), cliff)
    stark = ranks[ranked[ranks] >= falls * feet]
    return float(ranked[stark[-1] + 1 if len(stark) else allowed])
