"""The time of a past edge, in bounded memory: exact for recent edges, and close for the rest."""

from bisect import bisect_left

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.kernels import no_alloc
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
            self.make_room(len(positions))
            _mark_ties(self.rows, self.count, positions, times)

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


@no_alloc
def _mark_ties(marks: Ints, count: Ints, positions: Ints, times: Ints) -> None:
    for row in range(len(times)):
        if row + 1 == len(times) or times[row + 1] != times[row]:
            marks[count[0], 0], marks[count[0], 1] = positions[row], times[row]
            count[0] += 1


def _stride(now: int) -> int:
    """The edges from one old mark to the next."""
    return 1 << (int(now) // _KEPT).bit_length()
