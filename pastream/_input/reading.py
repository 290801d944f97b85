"""Open a log of any format, decode its pieces in order, and keep account of its rows."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from pastream._base.errors import InputError, plural
from pastream._input.decoding import Job
from pastream._input.edges import BadRow, Decoded, EdgeBatch
from pastream._input.formats.json_rows import document_rows, is_document
from pastream._input.formats.lines import read_lines, wide_encoding
from pastream._input.formats.opening import Origin, Stream, damage_explained
from pastream._input.inference.layout import Settle
from pastream._input.options import ReadOptions
from pastream._input.tables import TABLE_MAGIC, file_table, memory_table, row_table
from pastream._input.text import TextReader
from pastream._parallel.phases import report

_log = logging.getLogger("pastream")

# Arrow works without the GIL, and two threads keep ahead of the monitor.
_THREADS = 2
_JOBS_AHEAD = 3
_STREAM_READS_AHEAD = 32  # megabytes of a watched pipe that are held, at most, to settle a doubt


class OpenLog(NamedTuple):
    name: str
    jobs: Iterator[Job]
    unit: str = "row"  # what a bad row's number counts
    is_pipe: bool = False  # text that may be slow to come
    part_read: Callable[[], float | None] = lambda: None


@dataclass
class Counts:
    """`rows` counts every row of data read so far, including the `undated` and the `skipped`."""

    rows: int = 0
    undated: int = 0
    skipped: int = 0


def origin_of(data: Any, streaming: bool = False) -> Any:
    """An `Origin` for a path or a file object. What is in memory stays as it is."""
    is_file = isinstance(data, str | os.PathLike) or hasattr(type(data), "read")
    return Origin(data, prompt=streaming) if is_file else data


@contextmanager
def open_log(origin: Any, options: ReadOptions, settle: Settle) -> Iterator[OpenLog]:
    if not isinstance(origin, Origin):
        table = memory_table(origin)
        yield OpenLog(table.name, table.jobs(options, settle))
        return
    name = origin.name
    with ExitStack() as stack:
        with damage_explained(name):
            stream = stack.enter_context(origin.open())
            if stream.magic in TABLE_MAGIC:
                table = file_table(stream.seekable_file(stack), stream.magic, name)
                log = OpenLog(name, table.jobs(options, settle))
            elif is_document(stream):
                log = OpenLog(name, row_table(document_rows(stream, name), name).jobs(options, settle))
            else:
                log = OpenLog(name, _text_jobs(origin, stream, options, settle), "line", not origin.finished)
        yield log._replace(part_read=stream.part_read)


def _text_jobs(origin: Origin, stream: Stream, options: ReadOptions, settle: Settle) -> Iterator[Job]:
    lines, taken, looked_at = read_lines(stream, options.encoding, origin.name), 0, deque[bytes]()

    def ahead() -> Iterator[bytes]:
        if origin.finished:
            with origin.open() as again:
                yield from islice(read_lines(again, options.encoding, origin.name), taken, None)
            return
        yield from list(looked_at)
        for data in islice(lines, _STREAM_READS_AHEAD if origin.prompt else None):
            looked_at.append(data)
            yield data

    # A mark of UTF-16 overrules the option, and its text has been made UTF-8 by now.
    told = options.model_copy(update={"encoding": None}) if wide_encoding(stream.magic, None) else options
    reader = TextReader(told, origin.name, settle, ahead)
    while (data := looked_at.popleft() if looked_at else next(lines, None)) is not None:
        taken += 1
        yield reader.take(data)
    if not reader.settled:
        content = "has a header or comments, but no rows" if reader.holds_text else "is empty"
        raise InputError(f"{origin.name} {content}, so there are no edges to read")


def decoded(log: OpenLog, prompt: bool = False) -> Iterator[Decoded]:
    """With `prompt`, no piece waits for the next, which a pipe may be slow to give."""
    with damage_explained(log.name), ThreadPoolExecutor(_THREADS, "pastream-input") as pool:
        pending: deque[tuple[Future[Decoded], float | None]] = deque()

        def oldest() -> Decoded:
            piece, part_read = pending.popleft()
            report("Reading", part_read)
            return piece.result()

        for job in log.jobs:
            pending.append((pool.submit(job), log.part_read()))
            if prompt or len(pending) > _JOBS_AHEAD:
                yield oldest()
        while pending:
            yield oldest()


def good_rows(
    log: OpenLog,
    pieces: Iterator[Decoded],
    counts: Counts,
    skip_bad_rows: bool,
    on_bad_row: Callable[[BadRow], None] | None = None,
) -> Iterator[EdgeBatch]:
    """A bad row goes to `on_bad_row`, is skipped, or stops the reading."""
    first_bad = ""
    for piece in pieces:
        if piece.bad and not first_bad:
            first_bad = _describe(piece.bad[0], log.unit)
        if on_bad_row is not None:
            for bad in piece.bad:
                on_bad_row(bad)
        elif piece.bad and not skip_bad_rows:
            raise InputError(f"{log.name}, {first_bad}; --skip-bad-rows leaves such rows out")
        counts.rows += piece.rows
        counts.undated += piece.undated
        counts.skipped += len(piece.bad)
        if len(piece.batch):
            yield piece.batch
    if first_bad and on_bad_row is None:
        _log.warning(
            "%s: skipped %s; the first is %s", log.name, plural(counts.skipped, "bad row"), first_bad
        )


def _describe(bad: BadRow, unit: str) -> str:
    text = bad.text if len(bad.text) <= 80 else f"{bad.text[:77]}..."
    return f"{unit} {bad.line}: {bad.reason}, in {text!r}"
