"""Whether a log is in time order, and its sorting. One that is in order can be streamed; others are held."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.messages import labelled
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._input.readers.tables import BATCH_ROWS
from pastream._parallel.phases import renamed, report_phase

_MOST_PERIODS = 32  # into which a log is cut to be sorted
_SAMPLED = 256  # one time in so many says where to cut


def steps_back(batches: Iterable[EdgeBatch]) -> Iterator[int]:
    """For each batch, how many of its edges are earlier than the edge before them.

    It ends at the first edges without times, since such a log has no order to break.
    """
    last = np.iinfo(np.int64).min
    for batch in filter(len, batches):
        times = batch.times
        if times is None:
            return
        yield int(times[0] < last) + int(np.count_nonzero(times[1:] < times[:-1]))
        last = times[-1]


def is_in_order(batches: Iterable[EdgeBatch]) -> bool:
    """Whether no edge is earlier than the one before it. It takes no more batches than it needs."""
    return not any(steps_back(batches))


def cuts_out_of_order(batches: list[EdgeBatch], cuts: Sequence[int]) -> list[int]:
    """The cuts before which some edge is later than one after. A cut is a count of edges."""
    if not cuts:
        return []
    times = np.concatenate([_times_of(batch) for batch in batches])
    return [cut for cut in cuts if 0 < cut < len(times) and times[:cut].max() > times[cut:].min()]


def stretches(batches: list[EdgeBatch], cuts: Sequence[int]) -> list[list[EdgeBatch]]:
    """The batches from each cut to the next. A cut is a count of edges, and the last is that of all."""
    firsts = list(accumulate(map(len, batches), initial=0))
    return [
        [
            rows_of(batch, slice(max(start - first, 0), end - first))
            for batch, (first, last) in zip(batches, pairwise(firsts), strict=True)
            if max(first, start) < min(last, end)
        ]
        for start, end in pairwise([0, *cuts])
    ]


def sorted_by_time(batches: list[EdgeBatch]) -> Iterator[EdgeBatch]:
    """The edges in order of time. Equal times keep their order. It changes the list.

    Each batch is sorted in its place, and they are then merged a period at a time. So the log is not held
    twice, and no step is long.
    """
    for place, batch in enumerate(batches):
        report_phase("Sorting by time", place / len(batches))
        batches[place] = _sorted(batch)
    sample = np.sort(np.concatenate([_times_of(batch)[::_SAMPLED] for batch in batches]))
    periods = min(sum(map(len, batches)) // BATCH_ROWS + 1, _MOST_PERIODS)
    borders = sample[np.arange(1, periods) * len(sample) // periods]
    rows = [[0, *_times_of(batch).searchsorted(borders).tolist(), len(batch)] for batch in batches]
    for period in range(periods):
        parts = [
            rows_of(batch, slice(own[period], own[period + 1]))
            for batch, own in zip(batches, rows, strict=True)
            if own[period] < own[period + 1]
        ]
        if parts:
            merged = _sorted(joined(parts))
            for start in range(0, len(merged), BATCH_ROWS):
                yield rows_of(merged, slice(start, start + BATCH_ROWS))


def _times_of(batch: EdgeBatch) -> Ints:
    assert batch.times is not None
    return batch.times


def _sorted(batch: EdgeBatch) -> EdgeBatch:
    return batch if is_in_order([batch]) else rows_of(batch, np.argsort(_times_of(batch), kind="stable"))


@contextmanager
def checking_order() -> Iterator[None]:
    """For a reading that only checks the order. It logs no notes, since the real reading will."""
    with labelled(least_level=logging.ERROR), renamed("Checking the order of times"):
        yield
