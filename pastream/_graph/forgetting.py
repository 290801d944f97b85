"""Which vertices to forget, under a limit on how many are remembered."""

import numpy as np

from pastream._base.arrays import Flags, Ints, Records

FEWEST_KEPT = 2  # the ends of the last edge
_SPARED = 12  # one in so many of those kept


def after_sweep(most: int) -> int:
    """How many are kept once there are more than `most`. A sweep reads them all, so it must be rare."""
    return max(most - most // 8, FEWEST_KEPT)


def worth_keeping(seen: Ints, degrees: Ints | None, count: int) -> Ints:
    """So many vertices, in order: those `seen` last, and a few others with most edges for their idleness.

    A hub that is idle by chance would return as a newcomer that takes far more than a newcomer's due.
    """
    spared = 0 if degrees is None else count // _SPARED
    is_kept = _highest(seen, count - spared)
    if degrees is not None and spared:
        rest = np.flatnonzero(~is_kept)
        is_kept[rest] = _highest(degrees[rest] / (seen.max() + 1 - seen[rest]), spared)
    return np.flatnonzero(is_kept)


def _highest(scores: Records, count: int) -> Flags:
    """Marks so many of the highest scores. Among equals it takes the last."""
    least = np.partition(scores, len(scores) - count)[len(scores) - count]
    is_high, equals = np.asarray(scores > least), np.flatnonzero(scores == least)
    is_high[equals[len(equals) - (count - np.count_nonzero(is_high)) :]] = True
    return is_high
