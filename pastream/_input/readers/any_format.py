"""Open the files of a log, of any format, decode their pieces in order, and keep account of the rows."""

import logging
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pastream._base.errors import InputError, NoRowsError, labelled, plural
from pastream._graph.edges import EdgeBatch, on_scale
from pastream._input.columns_to_edges import Job
from pastream._input.decoded import BadRow, Decoded, in_one_unit
from pastream._input.formats.json_documents import document_lines, is_document
from pastream._input.formats.json_rows import Members, leaves
from pastream._input.formats.lines import LINE_LIMIT, read_text, unify_line_ends, whole_records, wide_encoding
from pastream._input.formats.opening import TABLE_MAGIC, Origin, Stream, damage_explained
from pastream._input.inference.layout_chooser import Settle
from pastream._input.inference.names import named_ends
from pastream._input.options import ReadOptions
from pastream._input.readers.in_memory import memory_table
from pastream._input.readers.tables import file_table
from pastream._input.readers.text import TextReader
from pastream._parallel.phases import report

_log = logging.getLogger("pastream")

# Arrow works without the GIL, and two threads keep ahead of the monitor.
_THREADS = 2
_JOBS_AHEAD = 3
# gzip, bzip2, xz, two of zstd, zip, Parquet and Arrow.
_PACKED = re.compile(rb"\x1f\x8b|BZh\d|\xfd7zX|\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18|PK[\3\5]|PAR1|ARROW1")
_STREAM_READS_AHEAD = 32  # megabytes of a watched pipe that are held, at most, to settle a doubt


class OpenLog(NamedTuple):
    name: str
    jobs: Iterator[Job]
    unit: str = "row"  # what a bad row's number counts
    is_pipe: bool = False  # text that may be slow to come
    part_read: Callable[[], float | None] = lambda: None


@dataclass
class Counts:
    """`rows` counts every row of data read so far, with those left out. `trailing` is as in `Decoded`."""

    rows: int = 0
    undated: int = 0
    skipped: int = 0
    filtered: int = 0
    trailing: int = 0


def pieces_of(
    origins: list[Any], options: Callable[[], ReadOptions], settle: Settle
) -> Generator[tuple[OpenLog, Decoded], None, None]:
    """One file after another, with the times of all on one scale. `options` may follow from the first."""
    scale, empty = None, 0
    for number, origin in enumerate(origins):
        try:
            with _open_log(origin, options(), settle) as log:
                for piece, part_read in _decoded(log, is_first=number == empty):
                    report("Reading", None if part_read is None else (number + part_read) / len(origins))
                    try:
                        piece = replace(piece, batch=on_scale(piece.batch, scale))
                    except InputError as error:
                        raise InputError(f"{log.name}: {error}") from None
                    scale = scale or piece.batch.scale
                    yield log, piece
        except NoRowsError:
            empty += 1
            if empty == len(origins):
                raise


def is_plain_text(start: bytes, options: ReadOptions) -> bool:
    """Whether a file that starts so is lines, which can be read from any of them on."""
    return not (
        _PACKED.match(start) or wide_encoding(start, options.encoding) or _holds_document(start, options)
    )


def _holds_document(start: bytes, options: ReadOptions) -> bool:
    """Whether a text that starts so is JSON, but not JSON Lines."""
    if wide := wide_encoding(start, options.encoding):
        start = start.decode(wide, "replace").encode(errors="replace")
    return options.delimiter is None and is_document(start, partial(_is_row, options))


def _is_row(options: ReadOptions, value: dict[str, Any]) -> bool:
    named = [str(end).partition(".")[0] for end in (options.source, options.target) if end is not None]
    own = [".".join(path) for path, cell in leaves(value) if not isinstance(cell, Members)]
    return any(name in value for name in named) or bool(named_ends(own, list(range(len(own)))))


@contextmanager
def _open_log(origin: Any, options: ReadOptions, settle: Settle) -> Iterator[OpenLog]:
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
                log = OpenLog(name, table.jobs(options, settle, origin.constants))
            else:
                is_json = _holds_document(stream.peek(LINE_LIMIT), options)
                jobs = _text_jobs(origin, stream, options, settle, is_json)
                log = OpenLog(name, jobs, "row" if is_json else "line", origin.prompt and not origin.finished)
        yield log._replace(part_read=stream.part_read)


def _text_jobs(
    origin: Origin, stream: Stream, options: ReadOptions, settle: Settle, is_json: bool
) -> Iterator[Job]:
    def lines_of(stream: Stream) -> Iterator[bytes]:
        text = read_text(stream, options.encoding, origin.name)
        return (
            document_lines(text, origin.name, partial(_is_row, options)) if is_json else whole_records(text)
        )

    lines, taken, looked_at = lines_of(stream), 0, deque[bytes]()

    def ahead() -> Iterator[bytes]:
        if origin.finished:
            with origin.open() as again:
                yield from islice(lines_of(again), taken, None)
            return
        yield from list(looked_at)
        for data in islice(lines, _STREAM_READS_AHEAD if origin.prompt else None):
            looked_at.append(data)
            yield data

    # A mark of UTF-16 overrules the option, and its text has been made UTF-8 by now.
    is_wide = wide_encoding(stream.head or stream.magic, None)
    told = options.model_copy(update={"encoding": None}) if is_wide else options
    reader = TextReader(told, origin.name, settle, ahead, origin.constants)
    # What was read before has only the layout to give, and JSON names its keys in every row.
    has_head = stream.head and not (is_json or is_wide or stream.head.startswith(b"{"))
    earlier = unify_line_ends(stream.head) if has_head else b""
    if earlier:
        reader.take(earlier)
    if origin.span and (reader.settled or not earlier):
        reader.restart(origin.span.lines)
    while (data := looked_at.popleft() if looked_at else next(lines, None)) is not None:
        taken += 1
        yield reader.take(data)
    if reader.settled:
        yield reader.take(b"", last=True)
    elif reader.holds_text or not options.where or not reader.lines:
        content = "has a header or comments, but no rows" if reader.holds_text else "is empty"
        raise NoRowsError(f"{origin.name} {content}, so there are no edges to read")


def _decoded(log: OpenLog, is_first: bool) -> Iterator[tuple[Decoded, float | None]]:
    """Each piece with how much of the file had been read. The notes on a later file would say nothing new."""
    with damage_explained(log.name), ThreadPoolExecutor(_THREADS, "pastream-input") as pool:
        pending: deque[tuple[Future[Decoded], float | None]] = deque()
        latest = None
        while True:
            with labelled(least_level=logging.NOTSET if is_first else logging.WARNING):
                job = next(log.jobs, None)
            if job is not None:
                pending.append((pool.submit(job), log.part_read()))
            # No piece waits for the next, where a pipe may be slow to give that.
            while len(pending) > (0 if job is None or log.is_pipe else _JOBS_AHEAD):
                future, part_read = pending.popleft()
                piece, latest = in_one_unit(future.result(), latest)
                yield piece, part_read
            if job is None:
                return


def good_rows(
    pieces: Iterator[tuple[OpenLog, Decoded]],
    counts: Counts,
    skip_bad_rows: bool,
    on_bad_row: Callable[[str, BadRow], None] | None = None,
) -> Iterator[EdgeBatch]:
    """A bad row goes to `on_bad_row` with the name of its file, is skipped, or stops the reading."""
    first_bad = ""
    for log, piece in pieces:
        if piece.bad and not first_bad:
            first_bad = f"{log.name}, {_describe(piece.bad[0], log.unit)}"
        if on_bad_row is not None:
            for bad in piece.bad:
                on_bad_row(log.name, bad)
        elif piece.bad and not skip_bad_rows:
            raise InputError(
                f"{first_bad}; --skip-bad-rows leaves such rows out, and --where other kinds of row"
            )
        counts.rows += piece.rows
        counts.undated += piece.undated
        counts.filtered += piece.filtered
        counts.skipped += len(piece.bad)
        counts.trailing = piece.trailing + (0 if len(piece.batch) else counts.trailing)
        if len(piece.batch):
            yield piece.batch
    if first_bad and on_bad_row is None:
        _log.warning("skipped %s; the first is %s", plural(counts.skipped, "bad row"), first_bad)


def _describe(bad: BadRow, unit: str) -> str:
    text = bad.text if len(bad.text) <= 80 else f"{bad.text[:77]}..."
    return f"{unit} {bad.line}: {bad.reason}, in {text!r}"
