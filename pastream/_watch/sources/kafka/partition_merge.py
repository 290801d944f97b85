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
# This many messages judge the time of the one before them, so up to half as many strays may come in a row.
SUCCESSORS = 255
EARLIEST = int(np.iinfo(np.int64).min)
LATEST = int(np.iinfo(np.int64).max)


@dataclass
class Lane:
    """The messages fetched from one partition and not yet passed on.

    `at_end` says that the partition had nothing more to give, and `keeps_up` that nothing more was
    waiting when the last messages came. `turns` are the `times`, with EARLIEST for a stray.
    """

    fetch_offset: int
    at_end: bool = False
    keeps_up: bool = False
    messages: list[bytes] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    turns: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def next_offset(self) -> int:
        """Where a later run would start."""
        return self.offsets[0] if self.offsets else self.fetch_offset

    def window(self) -> Ints:
        """When the first messages are due, as far as that can be told yet."""
        judged = len(self.turns) - (0 if self.at_end or self.keeps_up else SUCCESSORS)
        return np.maximum.accumulate(self.turns[: min(max(judged, 0), WINDOW)])

    def add(self, messages: list[bytes], offsets: list[int], times: Sequence[int | None] | Ints) -> None:
        if not isinstance(times, np.ndarray):
            # A message without a time goes straight after the one before it.
            times = np.array([EARLIEST if time is None else time for time in times], np.int64)
        self.messages += messages
        self.offsets += offsets
        judged = max(len(self.times) - SUCCESSORS, 0)
        self.times = np.concatenate([self.times, times])
        rest = self.times[judged:]
        self.turns = np.concatenate([self.turns[:judged], np.where(_strays(rest), EARLIEST, rest)])
        self.fetch_offset, self.at_end = offsets[-1] + 1, False

    def take(self, count: int) -> list[bytes]:
        taken = self.messages[:count]
        del self.messages[:count], self.offsets[:count]
        self.times, self.turns = self.times[count:], self.turns[count:]
        return taken


def latest_time(lanes: Iterable[Lane]) -> int:
    return max((int(lane.turns.max()) for lane in lanes if lane.messages), default=EARLIEST)


def laggards(lanes: Mapping[int, Lane]) -> list[int]:
    """Those that the merge is waiting for."""
    reaches = {key: lane.window().max(initial=EARLIEST) for key, lane in lanes.items() if not lane.at_end}
    least = min(reaches.values(), default=None)
    return [key for key, reach in reaches.items() if reach == least]


def merge(lanes: Sequence[Lane], settled: int) -> list[bytes]:
    """Take the messages that nothing still to come could precede.

    A lane that is at its end is trusted to bring nothing more of time `settled` or earlier.
    """
    windows = [lane.window() for lane in lanes]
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


def _strays(times: Ints) -> Flags:
    """Which messages are later than most of their successors. Those without a time have no say."""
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
    """From 0 to 1."""
    first, stop = np.searchsorted(times, times, "left"), np.searchsorted(times, times, "right")
    return np.asarray((np.arange(len(times)) - first + 0.5) / (stop - first))
