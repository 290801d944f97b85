"""The time of a past edge, in bounded memory: exact for recent edges, and close for the rest."""

import numpy as np

from pastream._base.arrays import Ints
from pastream._state.snapshot import Snapshot

_KEPT = 2**16  # recent edges, and as many marks for all the earlier: a few megabytes
_MOST_PARTS = 1024  # of edges that come one at a time; each costs far more than its edge


class Timeline:
    def __init__(self) -> None:
        self._parts: list[Ints] = []  # rows of (position, time), in order of position
        self._size = 0

    def add(self, positions: Ints, times: Ints) -> None:
        if self._size > 4 * _KEPT or (self._size and len(self._parts) > _MOST_PARTS):
            self._thin(self._marks()[-1, 0])
        if len(positions):
            self._parts.append(np.column_stack([positions, times]))
            self._size += len(positions)

    def at(self, position: int, now: int) -> int:
        """The time of the edge at `position`, as it is known at the edge `now` however they were batched."""
        if position <= now - _KEPT:
            position -= position % _stride(now)
        marks = self._marks()
        return int(marks[np.searchsorted(marks[:, 0], position), 1])

    def snapshot(self) -> Snapshot:
        return Snapshot({}, {"marks": self._marks()})

    def restore(self, saved: Snapshot) -> None:
        self._parts = [saved.array("marks", np.int64, (None, 2))]
        self._size = len(self._parts[0])

    def _marks(self) -> Ints:
        if len(self._parts) != 1:
            self._parts = [np.concatenate([np.zeros((0, 2), np.int64), *self._parts])]
        return self._parts[0]

    def _thin(self, now: int) -> None:
        marks = self._marks()
        first_of_stride = np.diff(marks[:, 0] // _stride(now), prepend=-1) > 0
        self._parts = [marks[first_of_stride | (marks[:, 0] > now - _KEPT)]]
        self._size = len(self._parts[0])


def _stride(now: int) -> int:
    return 1 << (int(now) // _KEPT).bit_length()
