"""An order for the edges of a tie that depends only on which edges they are."""

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.kernels import GOLDEN, inlined, mix, no_alloc

_PAIRS, _DRAWS, _PLACES = range(3)  # rows of the scratch space


def scratch_for(rows: int) -> Ints:
    """Working space for a tie of up to so many rows."""
    return np.empty((3, 1 << (2 * rows - 1).bit_length()), np.int64)


@inlined
def _draw(sources: Ints, targets: Ints, start: int, end: int, scratch: Ints, slots: int) -> None:
    """Give each row a random number. Each repeat of a pair gets another, or they would stay as a burst."""
    for slot in range(slots):
        scratch[_PLACES, slot] = 0
    for row in range(start, end):
        pair = mix(mix(np.uint64(sources[row]) + GOLDEN) + np.uint64(targets[row]))
        slot = int(np.int64(pair)) & (slots - 1)
        while scratch[_PLACES, slot] and scratch[_PAIRS, slot] != np.int64(pair):
            slot = (slot + 1) & (slots - 1)
        scratch[_DRAWS, row - start] = np.int64(mix(pair + np.uint64(scratch[_PLACES, slot]) * GOLDEN))
        scratch[_PAIRS, slot] = np.int64(pair)
        scratch[_PLACES, slot] += 1


@no_alloc
def shuffle_tie(sources: Ints, targets: Ints, start: int, end: int, order: Ints, scratch: Ints) -> None:
    """Put the rows from `start` to `end` in order of their draws.

    Those are uniform, so sorting by their first bits leaves little for an insertion sort to do.
    """
    slots, shift = 2, 63
    while slots < 2 * (end - start):
        slots, shift = 2 * slots, shift - 1
    _draw(sources, targets, start, end, scratch, slots)
    for slot in range(slots):
        scratch[_PLACES, slot] = 0
    for row in range(end - start):
        scratch[_PLACES, (scratch[_DRAWS, row] >> shift) + slots // 2] += 1
    free = start
    for slot in range(slots):
        scratch[_PLACES, slot], free = free, free + scratch[_PLACES, slot]
    for row in range(start, end):
        slot = (scratch[_DRAWS, row - start] >> shift) + slots // 2
        order[scratch[_PLACES, slot]] = row
        scratch[_PLACES, slot] += 1
    for filled in range(start + 1, end):
        row, place = order[filled], filled
        while place > start and scratch[_DRAWS, order[place - 1] - start] > scratch[_DRAWS, row - start]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row


def shuffled(sources: Ints, targets: Ints, ends: Ints) -> Ints:
    """The order of all rows, given the row after each tie."""
    order = np.empty(len(sources), np.int64)
    _shuffle_all(sources, targets, ends, order, scratch_for(int(np.diff(ends, prepend=0).max())))
    return order


@no_alloc
def _shuffle_all(sources: Ints, targets: Ints, ends: Ints, order: Ints, scratch: Ints) -> None:
    for tie in range(len(ends)):
        start = ends[tie - 1] if tie else 0
        order[start] = start
        if ends[tie] - start > 1:
            shuffle_tie(sources, targets, start, ends[tie], order, scratch)
