"""From a count of stored edges to the edge number and the time that a user would give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._graph.edges import EdgeBatch
from pastream._online.signals.built_in import Moment
from pastream._times.scale import TimeScale

_USUAL_SAMPLE = 2**14  # edges: enough for a percentage


@dataclass(frozen=True)
class EdgeIndex:
    """Turns counts of stored edges into users' edge numbers and times, even after the log has grown."""

    parts: list[EdgeBatch]
    second_ends: Ints  # the stored edges that only repeat an undirected edge for its other end

    def numbers(self, positions: Ints) -> Ints:
        return positions - np.searchsorted(self.second_ends, positions)

    def times(self, positions: Ints) -> Ints | None:
        rows, times = np.maximum(positions - 1, 0), np.zeros(len(positions), np.int64)
        for part in self.parts:
            if part.times is None:
                return None
            is_within = (rows >= 0) & (rows < len(part))
            times[is_within] = part.times[rows[is_within]]
            rows = rows - len(part)
        return times

    @property
    def sample(self) -> slice:
        """Rows from all over the log, by which to tell what is usual."""
        return slice(None, None, max(sum(map(len, self.parts)) // _USUAL_SAMPLE, 1) | 1)

    def moments(self, since: int, until: int) -> tuple[Moment, Moment]:
        first, last = self.numbers(np.array([since, until])).tolist()
        return Moment(first, self._time(since)), Moment(last, self._time(until))

    def seconds_at(self, scale: TimeScale | None) -> Callable[[int], float] | None:
        """A function from a position to its time as a number, if there are times."""
        if scale is None:
            return None
        return lambda position: float(scale.numbers(np.array([self._time(position)]))[0])

    def _time(self, position: int) -> int | None:
        """As `times` for one position, and far quicker."""
        row = max(position - 1, 0)
        for part in self.parts:
            if row < len(part):
                return None if part.times is None else int(part.times[row])
            row -= len(part)
        raise IndexError(position)


def period_keys(since: Moment, until: Moment, scale: TimeScale | None) -> dict[str, Any]:
    """A period, under the keys that a result's parts have for it."""
    return {
        "since_edge": since.edge,
        "since_time": since.text(scale),
        "until_edge": until.edge,
        "until_time": until.text(scale),
    }
