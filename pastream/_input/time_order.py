"""Whether a log is in time order. One that is can be streamed; one that is not must be held and sorted."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from pastream._base.messages import labelled
from pastream._graph.edges import EdgeBatch
from pastream._parallel.phases import renamed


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


@contextmanager
def checking_order() -> Iterator[None]:
    """For a reading that only checks the order. It logs no notes, since the real reading will."""
    with labelled(least_level=logging.ERROR), renamed("Checking the order of times"):
        yield
