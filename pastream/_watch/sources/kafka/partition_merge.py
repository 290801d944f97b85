"""One order for the messages of several partitions, whatever order they are fetched in.

Messages go by time, and each partition keeps its own order. Those of equal time are spread evenly
among one another, because a run from a single partition would look like a burst on its vertices.

A message with a wrong time must not move its partition. So one that is dated before its predecessor, or
after most of its successors, goes straight after its predecessor.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pastream._base.arrays import Flags, Floats, Ints

# Of one partition, at most this many messages are ordered at once, which bounds a tie's memory.
WINDOW = 50_000
# A message's time is compared with so many after it, so up to half as many in a row may be misdated.
SUCCESSORS = 255
EARLIEST = int(np.iinfo(np.int64).min)
LATEST = int(np.iinfo(np.int64).max)


@dataclass
class PartitionBuffer:
    """The messages fetched from one partition and not yet passed on.

    `at_end` says that the partition had nothing more to give, and `keeps_up` that nothing more was waiting
    when the last messages came. `merge_times` are the `times`, with EARLIEST for a misdated message.
    """

    fetch_offset: int
    at_end: bool = False
    keeps_up: bool = False
    messages: list[bytes] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    merge_times: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def next_offset(self) -> int:
        """Where a later run would start."""
        return self.offsets[0] if self.offsets else self.fetch_offset

    def window(self) -> Ints:
        """The times by which the first messages are merged, for as many as have enough successors."""
        decided = len(self.merge_times) - (0 if self.at_end or self.keeps_up else SUCCESSORS)
        return np.maximum.accumulate(self.merge_times[: min(max(decided, 0), WINDOW)])

    def add(self, messages: list[bytes], offsets: list[int], times: Sequence[int | None] | Ints) -> None:
        if not isinstance(times, np.ndarray):
            # A message without a time goes straight after the one before it.
            times = np.array([EARLIEST if time is None else time for time in times], np.int64)
        self.messages += messages
        self.offsets += offsets
        decided = max(len(self.times) - SUCCESSORS, 0)
        self.times = np.concatenate([self.times, times])
        rest = self.times[decided:]
        self.merge_times = np.concatenate(
            [self.merge_times[:decided], np.where(_misdated(rest), EARLIEST, rest)]
        )
        self.fetch_offset = offsets[-1] + 1
        self.at_end = False

    def take(self, count: int) -> list[bytes]:
        taken = self.messages[:count]
        del self.messages[:count], self.offsets[:count]
        self.times = self.times[count:]
        self.merge_times = self.merge_times[count:]
        return taken


def latest_time(buffers: Iterable[PartitionBuffer]) -> int:
    return max((int(buffer.merge_times.max()) for buffer in buffers if buffer.messages), default=EARLIEST)


def awaited_partitions(buffers: Mapping[int, PartitionBuffer]) -> list[int]:
    """The numbers of the partitions that the merge is waiting for."""
    reaches = {
        key: buffer.window().max(initial=EARLIEST) for key, buffer in buffers.items() if not buffer.at_end
    }
    least = min(reaches.values(), default=None)
    return [key for key, reach in reaches.items() if reach == least]


def merge(buffers: Sequence[PartitionBuffer], complete_until: int) -> list[bytes]:
    """Take the messages that nothing still to come could precede.

    A buffer that is at its end is trusted to bring nothing more of time `complete_until` or earlier.
    """
    windows = [buffer.window() for buffer in buffers]
    horizon = LATEST  # the last time of which every buffer has all its messages
    for buffer, window in zip(buffers, windows, strict=True):
        if len(window) == WINDOW:
            # The last tie may go on beyond the window: wait for the rest, unless it fills the window.
            horizon = min(horizon, int(window[-1]) - int(window[0] != window[-1]))
        elif buffer.at_end:
            before_last_tie = int(window[-1]) - 1 if len(window) else complete_until
            horizon = min(horizon, max(complete_until, before_last_tie))
        elif len(window) and window[-1] > EARLIEST:
            horizon = min(horizon, int(window[-1]) - 1)
        else:
            return []
    due = [window[: np.searchsorted(window, horizon, "right")] for window in windows]
    messages = [
        message for buffer, times in zip(buffers, due, strict=True) for message in buffer.take(len(times))
    ]
    order = np.lexsort((np.concatenate([_place_in_tie(times) for times in due]), np.concatenate(due)))
    return [messages[index] for index in order.tolist()]


def _misdated(times: Ints) -> Flags:
    """Which messages are later than most of their successors. Those without a time are not counted."""
    dated = times > EARLIEST
    known = times[dated]
    if (known[1:] >= known[:-1]).all():
        return np.zeros(len(times), np.bool_)
    padded = np.concatenate([np.where(dated, times, LATEST)[1:], np.full(SUCCESSORS, LATEST)])
    earlier = (sliding_window_view(padded, SUCCESSORS) < times[:, None]).sum(axis=1, dtype=np.int16)
    so_far: Ints = np.cumsum(dated)
    voters: Ints = so_far.take(np.arange(len(times)) + SUCCESSORS, mode="clip") - so_far
    return np.asarray(2 * earlier > voters)


def _place_in_tie(times: Ints) -> Floats:
    """Each message's place among those of the same time, from 0 to 1. The times are sorted."""
    first, stop = np.searchsorted(times, times, "left"), np.searchsorted(times, times, "right")
    return np.asarray((np.arange(len(times)) - first + 0.5) / (stop - first))
