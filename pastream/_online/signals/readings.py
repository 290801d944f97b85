"""What a signal's kernel is given of an edge, and the reading that it gives back.

A *run* is a stretch of a target's edges on which a signal's evidence has stayed above 0. A finding on that
signal is about the run.
"""

from functools import reduce
from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Records
from pastream._base.kernels import inlined, no_alloc

EDGE = np.dtype([
    ("source", "<i4"),  # -1 where an undirected edge counts for both of its ends
    ("target", "<i4"), ("position", "<i8"), ("time", "<f8"),
    ("chance", "<f8"),  # that the baseline gave its target; 0 if it was no choice
    ("retry", "<i8"),  # its place in a series of retries, from 1; or 0
])  # fmt: skip
# A signal's evidence on an edge's target, and the run that it rests on: the target's edges after `start`.
READING = np.dtype([
    ("evidence", "<f4"), ("received", "<u4"), ("start", "<i8"), ("expected", "<f4"),
    ("traits", "<u4"),  # the sender's, from the signal `audience`; else 0
])  # fmt: skip
# The fields in which a vertex keeps its run. They hold the start's last 32 bits, so no run is longer.
RUN = [("evidence", "<f4"), ("received", "<u4"), ("expected", "<f4"), ("start", "<u4")]
_FIRST_EXTRA = 0.15  # edges that a run is taken to have beyond its due before any is seen, as for a bet


@inlined
def _start_of(run: Any, position: int) -> Any:
    return position - ((position - np.int64(run.start)) & 0xFFFF_FFFF)


@inlined
def follow_run(run: Any, edge: Any, reading: Any) -> None:
    """Count an edge in its target's run, once `run.evidence` includes it, and fill its reading.

    A retry counts as expected, and reads as no evidence.
    """
    if run.start == 0:
        run.start = np.uint32((edge.position - 1) & 0xFFFF_FFFF)
    start = _start_of(run, edge.position)
    if run.evidence > 0:
        extra = (run.received - run.expected + _FIRST_EXTRA) / max(edge.position - start, 1)
        run.expected += 1.0 if edge.retry else edge.chance / (edge.chance + extra)
        run.received += 1
    else:
        run.start, run.received, run.expected = np.uint32(edge.position & 0xFFFF_FFFF), 0, 0.0
    reading.evidence, reading.start = 0.0 if edge.retry else run.evidence, start
    reading.received, reading.expected = run.received, min(run.expected, run.received)


@no_alloc
def read_runs(runs: Records, chosen: Indices, position: int, readings: Records) -> None:
    """Fill a reading for each of the chosen vertices, from its run as it stands at `position`."""
    for place in range(len(chosen)):
        run, reading = runs[chosen[place]], readings[place]
        reading.evidence, reading.start = run.evidence, _start_of(run, position)
        reading.received, reading.expected = run.received, run.expected


def traits_of(readings: Records) -> Records:
    """The traits of each edge's sender, from whichever signal gave them."""
    return np.asarray(reduce(np.bitwise_or, readings["traits"].T), np.uint16)
