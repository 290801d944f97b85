"""One order for the messages of several partitions, whatever order they are fetched in.

Messages go by time, and each partition keeps its own order. Those of equal time are spread evenly
among one another, because a run from a single partition would look like a burst on its vertices.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pastream._base.arrays import Floats, Ints

# Of one partition, at most this many messages are ordered at once, which bounds a tie's memory.
WINDOW = 50_000
EARLIEST = int(np.iinfo(np.int64).min)
LATEST = int(np.iinfo(np.int64).max)


@dataclass
class Lane:
    """The messages fetched from one partition and not yet passed on."""

    fetch_offset: int
    at_end: bool = False
    messages: list[bytes] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    times: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def next_offset(self) -> int:
        """Where a later run would start."""
        return self.offsets[0] if self.offsets else self.fetch_offset

    def add(self, messages: list[bytes], offsets: list[int], times: Sequence[int | None] | Ints) -> None:
        if not isinstance(times, np.ndarray):
            # A message without a time goes straight after the one before it.
            times = np.array([EARLIEST if time is None else time for time in times], np.int64)
        self.messages += messages
        self.offsets += offsets
        self.times = np.concatenate([self.times, times])
        self.fetch_offset, self.at_end = offsets[-1] + 1, False

    def take(self, count: int) -> list[bytes]:
        taken = self.messages[:count]
        del self.messages[:count], self.offsets[:count]
        self.times = self.times[count:]
        return taken


def latest_time(lanes: Iterable[Lane]) -> int:
    return max((int(lane.times.max()) for lane in lanes if lane.messages), default=EARLIEST)


def merge(lanes: Sequence[Lane], settled: int) -> list[bytes]:
    """Take the messages that nothing still to come could precede.

    A lane that is at its end is trusted to bring nothing more of time `settled` or earlier.
    """
    # A message that is late within its partition counts as being as old as the one before it.
    windows = [np.maximum.accumulate(lane.times[:WINDOW]) for lane in lanes]
    horizon = LATEST
    for lane, window in zip(lanes, windows, strict=True):
        if len(window) == WINDOW:
            # The last tie may go on beyond the window: wait for the rest, unless it fills the window.
            horizon = min(horizon, int(window[-1]) - int(window[0] != window[-1]))
        elif lane.at_end:
            horizon = min(horizon, max(settled, int(window[-1]) - 1) if len(window) else settled)
        elif len(window) and window[-1] > EARLIEST:
            horizon = min(horizon, int(window[-1]) - 1)
        else:
            return []
    due = [window[: np.searchsorted(window, horizon, "right")] for window in windows]
    messages = [message for lane, times in zip(lanes, due, strict=True) for message in lane.take(len(times))]
    order = np.lexsort((np.concatenate([_place_in_tie(times) for times in due]), np.concatenate(due)))
    return [messages[index] for index in order.tolist()]


def _place_in_tie(times: Ints) -> Floats:
    """From 0 to 1."""
    first, stop = np.searchsorted(times, times, "left"), np.searchsorted(times, times, "right")
    return np.asarray((np.arange(len(times)) - first + 0.5) / (stop - first))
