"""Feed the graphs from one source after another: `--history` first, or `--new-source` after an older one."""

import logging
import os
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pastream._base.errors import InputError, StateError
from pastream._base.messages import labelled
from pastream._graph.edges import EdgeBatch
from pastream._input.inference.layout_chooser import NoColumnError
from pastream._input.options import ReadOptions
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.finished_log import LogChunk, log_chunks
from pastream._watch.reading.overlap import LastTie, Overlap, latest_time
from pastream._watch.reading.position import LogPosition, ResumePoint
from pastream._watch.sources.address import shown_address
from pastream._watch.sources.contract import DifferentSourceError

# The options that still hold for a history whose columns are not those of the source.
_NOT_ABOUT_COLUMNS = ("skip_bad_rows", "key", "feature", "bipartite", "undirected", "command")

_log = logging.getLogger("pastream")


def history_then_source(
    read_source: Callable[[ResumePoint], Iterator[DecodedChunk]],
    name: str,
    job: Job,
    start: ResumePoint | None,
    stop: threading.Event,
) -> Generator[DecodedChunk, None, None]:
    """All chunks after `start`: what is left of the history, and then what `read_source` gives."""
    history = _History(job, stop)
    if start and start.in_history:
        start = yield from history.learn(start)
    elif job.history is not None and start is None:
        start = yield from history.learn(ResumePoint())
    elif job.history is not None:
        _log.info("the state has a past already, so --history is not read")
    start = start or ResumePoint()
    try:
        yield from _without_overlap(read_source(start), name, start, history)
    except DifferentSourceError:
        if not (job.new_source and start.position):
            raise
        start = before_new_source(name, start)
        yield from _without_overlap(read_source(start), name, start, history)


def before_new_source(name: str, point: ResumePoint) -> ResumePoint:
    """The point from which the source `name` takes the place of the one that was read up to `point`."""
    _log.warning("%s is a new source, so it is read from its start", name)
    return ResumePoint(latest=point.latest, in_overlap=True)


class _History:
    """The log of `--history`, which is learned from without alerts."""

    def __init__(self, job: Job, stop: threading.Event) -> None:
        self._job = job
        self._stop = stop
        self._log: Any = os.fspath(job.history) if isinstance(job.history, os.PathLike) else job.history
        self._name = shown_address(self._log)
        self._last_tie: LastTie | None = None  # known if this run has read the whole history

    def learn(self, start: ResumePoint) -> Generator[DecodedChunk, None, ResumePoint]:
        """Yield its chunks after `start`, and return the point at which the source begins."""
        if self._log is None:
            raise StateError(f"{self._job.state} was saved in the middle of --history; give that log again")
        tie = LastTie()
        point = start
        for chunk in self._chunks(start.in_history):
            tie.see(chunk.batch)
            point = ResumePoint(in_history=chunk.position, latest=tie.time or start.latest)
            yield replace(chunk, point=point)
        _log.info("learned from %s, without alerts", self._name)
        if start.in_history is None:
            self._last_tie = tie
        # The last tie is taken while the point is still in the history, so that it raises no alerts.
        yield DecodedChunk(point=point, ends_tie=True)
        point = ResumePoint(latest=point.latest, in_overlap=True)
        yield DecodedChunk(point=point)
        return point

    def last_tie(self) -> LastTie:
        """The edges of the history's last time. No state keeps them, so a resumed run reads it again."""
        if self._last_tie:
            return self._last_tie
        tie = LastTie()
        if self._log is not None:
            # A history that has been learned need not be there any more.
            with suppress(InputError), labelled(least_level=logging.ERROR):
                for chunk in self._chunks(None):
                    tie.see(chunk.batch)
        return tie

    def _chunks(self, position: LogPosition | None) -> Iterator[LogChunk]:
        """The history's chunks after `position`.

        It is read with the source's flags for columns if they fit it, and otherwise without. A feature that
        it lacks is left out, since the history may be older than that column.
        """
        given = self._job.read
        read = partial(log_chunks, self._log, self._name, position=position, stop=self._stop)
        options = ReadOptions(feature=given.feature) if isinstance(self._log, EdgeBatch) else given
        while True:
            try:
                first = next(chunks := read(options))
                break
            except NoColumnError as error:
                reason = str(error).partition(". It has:")[0]
                if error.feature:
                    _log.warning("%s, so its edges have no such value", reason)
                    kept = tuple(name for name in options.feature if name != error.feature)
                    fewer = options.model_copy(update={"feature": kept})
                else:
                    _log.warning("%s, so it is read without the flags for columns", reason)
                    fewer = ReadOptions(**{option: getattr(options, option) for option in _NOT_ABOUT_COLUMNS})
                if fewer == options:
                    raise
                options = fewer
        yield first
        yield from chunks


def _without_overlap(
    chunks: Iterator[DecodedChunk], name: str, start: ResumePoint, history: _History
) -> Iterator[DecodedChunk]:
    """The source's chunks less what was learned before, with `latest` and `in_overlap` in their points."""
    latest = start.latest
    overlap = Overlap(name, latest, history.last_tie) if start.in_overlap else None
    for chunk in chunks:
        if overlap:
            chunk = overlap.without_repeats(chunk)
        latest = latest_time(chunk.batch, latest)
        in_overlap = overlap is not None and not overlap.is_over
        point = chunk.point and replace(chunk.point, latest=latest, in_overlap=in_overlap)
        yield replace(chunk, point=point)
