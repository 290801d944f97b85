"""Pass over the edges at a source's start that were learned already, from a history or an earlier source.

Edges that are older than the last one learned count as repeats. Edges of that very time may be repeats or
new, since a history can end in the middle of a day: they are compared with those that the history had then.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import spelled
from pastream._base.units import SECONDS_PER_DAY
from pastream._graph.edges import EdgeBatch, on_scale, rows_of
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.position import EdgeTime

_FUTURE_SECONDS = SECONDS_PER_DAY  # beyond any zone's offset

_log = logging.getLogger("pastream")


def latest_time(batch: EdgeBatch, before: EdgeTime | None) -> EdgeTime | None:
    """The time of the batch's last edge, or `before` if it has none.

    A time in the future is a mistake, and is left out: all that follows it would look like a repeat.
    """
    times, scale = batch.times, batch.scale
    if times is None or scale is None or not len(batch):
        return before
    tomorrow = time.time() + _FUTURE_SECONDS
    if scale.kind != "number" and scale.numbers(times[-1:])[0] > tomorrow:
        times = times[scale.numbers(times) <= tomorrow]
    return EdgeTime(int(times[-1]), scale) if len(times) else before


class LastTie:
    """The edges of the latest time so far, in a log that is shown to it batch by batch."""

    def __init__(self) -> None:
        self.time: EdgeTime | None = None
        self._batches: list[EdgeBatch] = []

    def see(self, batch: EdgeBatch) -> None:
        latest = latest_time(batch, self.time)
        if latest != self.time:
            self.time = latest
            self._batches = []
        if latest and batch.times is not None:
            self._batches.append(rows_of(batch, np.flatnonzero(batch.times == latest.key)))

    def counts(self) -> Counter[tuple[str, ...]]:
        """How often each edge occurs."""
        return Counter(edge for batch in self._batches for edge in _spelled_edges(batch))


class Overlap:
    """Takes the repeats out of a source's first chunks, and counts them as filtered.

    `latest` is the time of the last edge that was learned. `last_tie` is called only if the source has
    edges of that time. If it gives another time's edges, those are all taken for new.
    """

    def __init__(self, name: str, latest: EdgeTime | None, last_tie: Callable[[], LastTie]) -> None:
        self.is_over = False
        """Whether the source has reached a later time, or its own end."""
        self._name = name
        self._latest = latest
        self._last_tie = last_tie
        self._has_warned = False

    def without_repeats(self, chunk: DecodedChunk) -> DecodedChunk:
        if self.is_over or not len(chunk.batch):
            return chunk
        latest = self._latest
        times = latest and on_scale(chunk.batch, latest.scale).times
        if latest is None or times is None:
            self.is_over = True
            return chunk
        is_new = np.logical_or.accumulate(times > latest.key)
        self.is_over = bool(is_new[-1]) or not chunk.backlog
        tied = np.flatnonzero(~is_new & (times == latest.key))
        is_new[tied] = self._are_new(chunk.batch, tied)
        repeats = len(times) - int(np.count_nonzero(is_new))
        if not repeats:
            return chunk
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "%s begins before the last edge that was learned; edges up to that time are passed over",
                self._name,
            )
        batch = rows_of(chunk.batch, np.flatnonzero(is_new))
        return replace(chunk, batch=batch, filtered=chunk.filtered + repeats)

    def _are_new(self, batch: EdgeBatch, tied: Ints) -> list[bool]:
        """For each of these rows, whether no learned edge is left to match it."""
        verdicts = []
        for edge in _spelled_edges(rows_of(batch, tied)):
            self._unmatched[edge] -= 1
            verdicts.append(self._unmatched[edge] < 0)
        return verdicts

    @cached_property
    def _unmatched(self) -> Counter[tuple[str, ...]]:
        tie = self._last_tie()
        return tie.counts() if tie.time == self._latest else Counter()


def _spelled_edges(batch: EdgeBatch) -> list[tuple[str, ...]]:
    columns = [column for column in (batch.sources, batch.targets, batch.keys) if column is not None]
    return list(zip(*(spelled(column).to_pylist() for column in columns), strict=True))
