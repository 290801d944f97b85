"""Drop vertices and close the ranks: those that are kept stay in order, and are numbered from 0 again."""

import numpy as np

from pastream._base.arrays import Flags, Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._state.tables import Table

FORGOTTEN = -1
FEWEST_KEPT = 2  # the ends of the last edge
_SPARED = 12  # one in so many of those kept


def after_sweep(most: int) -> int:
    """How many are kept once there are more than `most`. A sweep reads them all, so it must be rare."""
    return max(most - most // 8, FEWEST_KEPT)


def kept_below(kept: Ints, count: int) -> int:
    """How many of the first `count` vertices are kept."""
    return int(np.searchsorted(kept, count))


def new_numbers(kept: Ints, count: int) -> Indices:
    """For each of `count` vertices. An entry to spare at the end keeps -1 as it is."""
    numbers, among = np.full(count + 1, FORGOTTEN, np.int32), kept[: kept_below(kept, count)]
    numbers[among] = np.arange(len(among))
    return numbers


def close_ranks(table: Table, kept: Ints, count: int) -> int:
    """Keep these of the first `count` rows, and leave a zero row after them. Returns how many are left."""
    kept = kept[: kept_below(kept, count)]
    table.reserve(count + 1)
    _move_up(table.rows[:count].view(np.uint8).reshape(count, table.rows.itemsize), kept)
    table.shrink(len(kept) + 1)
    return len(kept)


def kept_places(pointers: Records) -> Ints:
    """The rows of another table that these name, plus one. They are made to name them once ranks close."""
    owners = np.flatnonzero(pointers)
    places, renumbered = np.unique(pointers[owners], return_inverse=True)
    pointers[owners] = renumbered + 1
    return places.astype(np.int64) - 1


def worth_keeping(seen: Ints, degrees: Ints | None, count: int) -> Ints:
    """So many vertices, in order: those seen last, and a few of the rest with most edges for their idleness.

    A hub that is idle by chance would return as a newcomer that takes far more than a newcomer's due.
    """
    spared = 0 if degrees is None else count // _SPARED
    is_kept = _highest(seen, count - spared)
    if degrees is not None and spared:
        rest = np.flatnonzero(~is_kept)
        is_kept[rest] = _highest(degrees[rest] / (seen.max() + 1 - seen[rest]), spared)
    return np.flatnonzero(is_kept)


def _highest(scores: Records, count: int) -> Flags:
    """Among equals, the last."""
    least = np.partition(scores, len(scores) - count)[len(scores) - count]
    is_high, equals = np.asarray(scores > least), np.flatnonzero(scores == least)
    is_high[equals[len(equals) - (count - np.count_nonzero(is_high)) :]] = True
    return is_high


@no_alloc
def _move_up(cells: Records, kept: Ints) -> None:
    for place in range(len(kept)):
        if kept[place] != place:
            to, start = cells[place], cells[kept[place]]
            for byte in range(len(to)):
                to[byte] = start[byte]
    for place in range(len(kept), len(cells)):
        to = cells[place]
        for byte in range(len(to)):
            to[byte] = 0


@no_alloc
def note_seen(seen: Ints, sources: Indices, targets: Indices, stamps: Ints) -> None:
    for row in range(len(stamps)):
        seen[sources[row]] = seen[targets[row]] = stamps[row]
