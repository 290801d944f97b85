"""Distinct values by a hash table. `np.unique` sorts, which takes several times as long on a few thousand."""

from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Ints
from pastream._base.kernels import GOLDEN, inlined, no_alloc


def empty_slots(values: int) -> Indices:
    """A hash table for so many values, which stays under two thirds full.

    A slot holds one more than the place of its value in some array, or 0.
    """
    return np.zeros(1 << (values + values // 2).bit_length(), np.int32 if values < 2**31 - 1 else np.int64)


@inlined
def first_slot(slots: Indices, value: int) -> Any:
    """Where the search for a value begins. It goes on with the next slots, in a circle."""
    return np.int64(np.uint64(value) * GOLDEN >> np.uint64(32)) & (len(slots) - 1)


@inlined
def slot_of(slots: Indices, values: Ints, value: int) -> Any:
    """The slot of a value in the table of `values`, or else the empty one where it belongs."""
    slot = first_slot(slots, value)
    while slots[slot] and values[slots[slot] - 1] != value:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


def factorized(values: Ints | Indices) -> tuple[Ints, Ints]:
    """The distinct values in order of their first appearance, and each value's place among those."""
    distinct, places = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    count = _factorize(np.array(values, np.int64), empty_slots(len(values)), distinct, places)
    return distinct[:count], places


@no_alloc
def _factorize(values: Ints, slots: Indices, distinct: Ints, places: Ints) -> int:
    count = 0
    for row in range(len(values)):
        slot = slot_of(slots, distinct, values[row])
        if not slots[slot]:
            distinct[count] = values[row]
            count += 1
            slots[slot] = count
        places[row] = slots[slot] - 1
    return count
