"""Choose how to read a source: as a stream, as a finished log, or as a folder.

A stream is lines or messages, taken as they come. A finished log may be of any format, and is put in time
order. Where both would give the same edges and state is kept, a file is read as a stream, because that
position is a byte from which `--follow` can go on. A state keeps to the way in which it began.
"""

import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from pastream._base.errors import InputError, SettingsError, StateError
from pastream._graph.edges import NO_EDGES
from pastream._input.formats.lines import LINE_LIMIT
from pastream._input.readers.any_format import is_plain_text
from pastream._input.readers.text import TextReader
from pastream._input.time_order import checking_order, is_in_order
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk, SourceHealth
from pastream._watch.reading.finished_log import log_chunks
from pastream._watch.reading.folder import FolderReader
from pastream._watch.reading.position import FolderPosition, LogPosition, Position, StreamPosition
from pastream._watch.reading.stream import StreamReader
from pastream._watch.sources.address import ResolvedSource
from pastream._watch.sources.contract import Request, different_source
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource


def source_chunks(
    resolved: ResolvedSource, job: Job, position: Position | None, health: SourceHealth, stop: threading.Event
) -> Iterator[DecodedChunk]:
    """The source's chunks after `position`, from the reader that suits it."""
    source, data, name = resolved.source, resolved.address, resolved.shown
    if resolved.is_many_files and (job.follow or job.state) and not (job.read.births or job.speed):
        if not isinstance(position, FolderPosition | None):
            raise different_source(name, "that was read with --speed or --births")
        yield from FolderReader(data, name, job, position or FolderPosition()).chunks(stop)
        return

    if isinstance(source, FileSource):
        is_stream = _file_is_stream(Path(data), job, position)
    elif isinstance(source, StdinSource):
        data = source.pipe(data)
        start = data.peek()
        is_flowing = bool(start) and not data.seekable() and job.speed is None
        wants_stream = isinstance(position, StreamPosition) if position else is_flowing
        is_stream = _can_stream(start, job) and wants_stream
    elif source is None and job.follow:
        if resolved.is_many_files:
            raise SettingsError("--births needs a finished log, so it cannot --follow one")
        raise SettingsError("a log in memory cannot be followed; give its edges to a Monitor as they come")
    else:
        is_stream = source is not None

    if job.speed and isinstance(position, StreamPosition | FolderPosition):
        raise StateError(f"{job.state} was saved without --speed; name a new --state directory")
    if source and is_stream:
        if job.speed:
            raise SettingsError(f"--speed replays a recorded log, and {name} is a live source")
        if not isinstance(position, StreamPosition | None):
            raise different_source(name, "that was read as a finished log, which cannot be followed")
        yield from StreamReader(source, resolved, job, position).chunks(health, stop)
    else:
        if not isinstance(position, LogPosition | None):
            raise different_source(name, "that was read as plain text as it came")
        yield from log_chunks(data, name, job.read, position, stop, speed=job.speed)


def _file_is_stream(path: Path, job: Job, position: Position | None) -> bool:
    start = b""
    with suppress(OSError), path.open("rb") as file:  # Either reader explains a missing file.
        start = file.read(LINE_LIMIT)
    if job.follow and not _can_stream(start, job):
        raise SettingsError(
            f"--follow needs plain text with a row on each line, without --births; {path} can be read only "
            "whole"
        )
    if job.follow or isinstance(position, StreamPosition):
        return _can_stream(start, job)
    is_new_state = position is None and job.state is not None and job.speed is None
    return is_new_state and _can_stream(start, job) and _streams_in_order(path, job)


def _can_stream(start: bytes, job: Job) -> bool:
    """Whether input that begins with these bytes can be read line by line."""
    return not job.read.births and is_plain_text(start, job.read)


def _streams_in_order(path: Path, job: Job) -> bool:
    """Whether the file, read as a stream, has edges in its first block and never goes back in time."""
    decoder = TextReader(job.read)
    # A last line without its end has no position. Its time may be cut short, so it is left out.
    blocks = (chunk.messages for chunk in FileSource().read(Request(str(path))) if chunk.position)
    batches = (decoder.decode(lines).batch for lines in blocks if isinstance(lines, bytes))
    try:
        with checking_order():
            # A filter may rightly leave the first blocks without edges.
            first = next((batch for batch in batches if len(batch) or not job.read.where), NO_EDGES)
            return len(first) > 0 and is_in_order(chain([first], batches))
    except InputError:
        return False
