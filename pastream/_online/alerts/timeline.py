"""The time of a past edge, in bounded memory: exact for recent edges, and close for the rest."""

from bisect import bisect_left

import numpy as np

from pastream._base.arrays import Ints
from pastream._online.signals.built_in import Moment
from pastream._state.tables import Log

_KEPT = 2**16  # recent edges, and as many marks for all the earlier: a few megabytes


class Timeline(Log):
    """Marks of (position, time), in order of position. The last edge of a tie stands for all of it."""

    def __init__(self) -> None:
        super().__init__((np.int64, (2,)))

    def mark(self, positions: Ints, times: Ints) -> None:
        if len(self.entries) > 4 * _KEPT:
            self._thin()
        if len(positions):
            is_last = np.append(times[1:] != times[:-1], True)
            marks = self.add(int(np.count_nonzero(is_last)))
            marks[:, 0], marks[:, 1] = positions[is_last], times[is_last]

    def at(self, position: int, now: int) -> int:
        """The time of the edge at `position`, as it is known at the edge `now` however they were batched."""
        if position <= now - _KEPT:
            position -= position % _stride(now)
        marks = self.entries
        return int(marks[bisect_left(marks[:, 0], position), 1])

    def moment(self, position: int, now: int) -> Moment:
        """That edge, with its time if the stream has any."""
        return Moment(position, self.at(position, now) if len(self.entries) else None)

    def _thin(self) -> None:
        marks = self.entries
        now = marks[-1, 0]
        first_of_stride = np.diff(marks[:, 0] // _stride(now), prepend=-1) > 0
        self.keep_only(marks[first_of_stride | (marks[:, 0] > now - _KEPT)])


def _stride(now: int) -> int:
    """The edges from one old mark to the next."""
    return 1 << (int(now) // _KEPT).bit_length()
