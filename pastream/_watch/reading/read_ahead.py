"""Read a source on a thread of its own, so that decoding overlaps the scoring and silence blocks nothing."""

import contextvars
import queue
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Self

from pastream._parallel.phases import Listener, listening
from pastream._watch.job import Job
from pastream._watch.reading.bad_rows import stopping_at_bad_runs
from pastream._watch.reading.choose_reader import source_chunks
from pastream._watch.reading.chunk import DecodedChunk, SourceHealth
from pastream._watch.reading.history import history_then_source
from pastream._watch.reading.position import ResumePoint
from pastream._watch.sources.address import ResolvedSource

_CHUNKS_AHEAD = 3  # enough to keep both threads busy, and a few megabytes at most
_WAIT_SECONDS = 0.1  # how soon a request to stop is noticed


class ReadAhead:
    """The reading thread, which runs within a `with` block, and the queue of what it has read.

    It starts at `start`, or with None at the beginning, and tells `listener` how far it has got in a file.
    """

    def __init__(
        self, resolved: ResolvedSource, job: Job, start: ResumePoint | None, listener: Listener
    ) -> None:
        self.ended = False
        """Whether the source has ended, and all its chunks have been taken."""
        self.health = SourceHealth()
        self._resolved = resolved
        self._job = job
        self._start = start
        self._listener = listener
        self._stop = threading.Event()
        self._queue: queue.Queue[DecodedChunk | BaseException | None] = queue.Queue(_CHUNKS_AHEAD)

    def __enter__(self) -> Self:
        with listening(self._listener):
            context = contextvars.copy_context()
        self._thread = threading.Thread(target=context.run, args=[self._read], name="reader", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(1)

    def take(self) -> DecodedChunk | None:
        """The next chunk, if one comes within a moment. Raises what the reading raised."""
        try:
            item = self._queue.get(timeout=_WAIT_SECONDS)
        except queue.Empty:
            return None
        if isinstance(item, BaseException):
            raise item
        self.ended = item is None
        return item

    def _read(self) -> None:
        chunks = history_then_source(
            self._read_source, self._resolved.shown, self._job, self._start, self._stop
        )
        with closing(chunks):
            try:
                for chunk in chunks:
                    self._put(chunk)
                    if self._stop.is_set():
                        return
                self._put(None)
            except BaseException as error:
                self._put(error)

    def _read_source(self, start: ResumePoint) -> Iterator[DecodedChunk]:
        chunks = source_chunks(self._resolved, self._job, start.position, self.health, self._stop)
        return stopping_at_bad_runs(chunks, self._resolved.shown, self._job, start, self.health)

    def _put(self, item: DecodedChunk | BaseException | None) -> None:
        while not self._stop.is_set():
            with suppress(queue.Full):
                self._queue.put(item, timeout=_WAIT_SECONDS)
                return
