"""The time of a past edge, in bounded memory: exact for recent edges, and close for the rest."""

import numpy as np

from pastream._base.arrays import Ints
from pastream._state.snapshot import Snapshot

_KEPT = 2**16  # recent edges, and as many marks for all the earlier: a few megabytes
_MOST_PARTS = 1024  # each costs far more than an edge


class Timeline:
    def __init__(self) -> None:
        self._parts: list[Ints] = []  # rows of (position, time), in order of position
        self._size = 0
        self._singles: list[int] = []  # the same, end to end, after the parts

    def add_one(self, position: int, time: int) -> None:
        singles = self._singles
        if singles and singles[-1] == time:
            singles[-2] = position
        else:
            singles += position, time
            if len(singles) == 2 * _MOST_PARTS:
                self._drain()

    def add(self, positions: Ints, times: Ints) -> None:
        """The last edge of a tie stands for all of it."""
        self._drain()
        if self._size > 4 * _KEPT or (self._size and len(self._parts) > _MOST_PARTS):
            self._thin(self._marks()[-1, 0])
        if len(positions):
            is_last = np.append(times[1:] != times[:-1], True)
            self._parts.append(np.column_stack([positions[is_last], times[is_last]]))
            self._size += len(self._parts[-1])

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

    def _drain(self) -> None:
        if self._singles:
            marks, self._singles = np.array(self._singles, np.int64), []
            self.add(marks[::2], marks[1::2])

    def _marks(self) -> Ints:
        self._drain()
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
