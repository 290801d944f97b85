"""Read a finished log of any format, in time order. It is resumed by reading it again and skipping."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pastream._graph.edges import NO_EDGES, EdgeBatch, rows_of
from pastream._input.decoded import BadRow
from pastream._input.inference.layout_chooser import LayoutChooser
from pastream._input.log import LogStream
from pastream._input.options import ReadOptions
from pastream._watch.file_identity import EdgePrefix
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.pacing import Pacer
from pastream._watch.reading.position import LogPosition, ResumePoint
from pastream._watch.sources.contract import DifferentSourceError, different_source


@dataclass(frozen=True, kw_only=True)
class LogChunk(DecodedChunk):
    """A chunk of a finished log, which always has a position."""

    position: LogPosition


def log_chunks(
    data: Any,
    name: str,
    options: ReadOptions,
    position: LogPosition | None,
    stop: threading.Event,
    *,
    speed: float | None = None,
    chooser: LayoutChooser | None = None,
) -> Iterator[LogChunk]:
    """The chunks of the log `data` after `position`. The last has no edges, so there is at least one.

    With `speed` they come at so many times the log's own pace. A `chooser` fixes the columns.
    """
    start = position or LogPosition()

    def read(cuts: Sequence[int]) -> Iterator[LogChunk]:
        reader = _LogReader(data, options, start, cuts, chooser)
        return reader.chunks(name, Pacer(speed, name, stop) if speed else None)

    try:
        yield from read(cuts=[])
    except DifferentSourceError:
        can_read_again = not hasattr(data, "read")
        if start.cuts is None or not can_read_again:
            raise
        # An extended log may have new rows that sort among those read. Sorted apart, they come after them.
        yield from read(start.cuts or [start.taken.length])


class _LogReader:
    """One pass over a log, which leaves out the edges, and the other rows, that `start` has counted."""

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        start: LogPosition,
        cuts: Sequence[int],
        chooser: LayoutChooser | None,
    ) -> None:
        self._position = start
        self._bad: list[BadRow] = []  # read, and in no chunk yet
        self._stream = LogStream(
            data, options, streaming=True, on_bad_row=self._bad.append, cuts=cuts, chooser=chooser
        )

    def chunks(self, name: str, pacer: Pacer | None) -> Iterator[LogChunk]:
        for batch in filter(len, _after(self._position.taken, self._stream, name)):
            for part, ends_tie in pacer.parts(batch) if pacer else [(batch, False)]:
                yield self._chunk(part, ends_tie)
        yield self._chunk(NO_EDGES, ends_tie=False)

    def _chunk(self, batch: EdgeBatch, ends_tie: bool) -> LogChunk:
        """Move the position past `batch`, and past the rows that the stream has left out meanwhile."""
        stream, before = self._stream, self._position
        # Bad rows that follow the last edge wait for the next chunk, so that a run of them shows.
        held_back = min(stream.trailing, len(self._bad)) if len(batch) else 0
        # The stream counts from the log's start, so on resuming it may still be behind the position.
        after = self._position = LogPosition(
            taken=before.taken.extended(batch),
            rejected=max(before.rejected, stream.skipped - held_back),
            undated=max(before.undated, stream.undated),
            filtered=max(before.filtered, stream.filtered),
            cuts=stream.cuts,
        )
        end = len(self._bad) - held_back
        bad = self._bad[end - (after.rejected - before.rejected) : end]
        del self._bad[:end]
        return LogChunk(
            batch=batch,
            bad=bad,
            undated=after.undated - before.undated,
            filtered=after.filtered - before.filtered,
            trailing=0 if len(batch) else min(stream.trailing, len(bad)),
            ends_tie=ends_tie,
            position=after,
            point=ResumePoint(after),
        )


def _after(known: EdgePrefix, log: Iterable[EdgeBatch], name: str) -> Iterator[EdgeBatch]:
    """The edges that follow `known`. Raises DifferentSourceError unless the log begins with those."""
    batches = iter(log)
    seen = EdgePrefix()
    rest = NO_EDGES
    while seen.length < known.length and (batch := next(batches, None)) is not None:
        wanted = known.length - seen.length
        seen = seen.extended(rows_of(batch, slice(wanted)))
        rest = rows_of(batch, slice(wanted, None))
    if seen != known:
        evidence = f"in time order, it does not begin with the {known.length:,} edges read"
        raise different_source(name, evidence)
    yield rest
    yield from batches
