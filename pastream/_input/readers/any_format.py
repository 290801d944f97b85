"""Reads the files of a log in any format: picks each one's reader, runs its jobs, and counts the rows.

A reader cuts its file into jobs. Threads run those a little ahead, and the pieces come out in order.
"""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pastream._base.errors import InputError, NoRowsError
from pastream._base.messages import labelled, plural
from pastream._graph.edges import EdgeBatch, on_scale
from pastream._input.columns_to_edges import Job
from pastream._input.decoded import BadRow, Decoded, in_one_unit
from pastream._input.formats.encodings import wide_encoding
from pastream._input.formats.json_documents import document_lines, is_document
from pastream._input.formats.json_lines import MOST_KEYS, FirstMember, leaves
from pastream._input.formats.lines import LINE_LIMIT, read_text, unify_line_ends, whole_records
from pastream._input.formats.opening import PACKED, TABLE_MAGIC, Origin, Stream, damage_explained
from pastream._input.inference.column_names import named_ends
from pastream._input.inference.layout_chooser import ChooseLayout
from pastream._input.options import ReadOptions
from pastream._input.readers.in_memory import memory_table
from pastream._input.readers.tables import file_table
from pastream._input.readers.text import TextReader
from pastream._input.row_filter import MissingId
from pastream._parallel.phases import report_phase

_log = logging.getLogger("pastream")

# Arrow works without the GIL, and two threads keep ahead of the monitor.
_THREADS = 2
_JOBS_AHEAD = 3

_STREAM_READS_AHEAD = 32  # megabytes of a watched pipe that are held, at most, to settle a doubt


class OpenLog(NamedTuple):
    """One file or table that is being read."""

    name: str
    jobs: Iterator[Job]
    unit: str = "row"  # what a bad row's number counts
    is_pipe: bool = False  # text that may be slow to come
    part_read: Callable[[], float | None] = lambda: None  # the share read so far, if that is known


@dataclass
class Counts:
    """Running totals of the rows of a log.

    `rows` counts every row of data read so far, with those left out. `trailing` is as in `Decoded`.
    """

    rows: int = 0
    undated: int = 0
    skipped: int = 0
    filtered: int = 0
    trailing: int = 0


def pieces_of(
    origins: list[Any], options: Callable[[], ReadOptions], choose_layout: ChooseLayout
) -> Generator[tuple[OpenLog, Decoded], None, None]:
    """The decoded pieces of one file after another, each with its file, and all on one scale of time.

    `options` is called anew for each file, since the first file's layout may add to them. Files without rows
    are passed over, unless all are so.
    """
    scale = None
    empty = 0
    for number, origin in enumerate(origins):
        try:
            with _open_log(origin, options(), choose_layout) as log:
                for piece, part_read in _run_jobs(log, is_first=number == empty):
                    report_phase(
                        "Reading", None if part_read is None else (number + part_read) / len(origins)
                    )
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
        PACKED.match(start) or wide_encoding(start, options.encoding) or _holds_document(start, options)
    )


def _holds_document(start: bytes, options: ReadOptions) -> bool:
    """Whether a text that starts so is JSON, but not JSON Lines."""
    if wide := wide_encoding(start, options.encoding):
        start = start.decode(wide, "replace").encode(errors="replace")
    return options.delimiter is None and is_document(start, partial(_is_row, options))


def _is_row(options: ReadOptions, value: dict[str, Any]) -> bool:
    """Whether a JSON object is itself an edge, by its keys, and not a wrapper around rows."""
    named = [str(end).partition(".")[0] for end in (options.source, options.target) if end is not None]
    own = [".".join(path) for path, cell in leaves(value) if not isinstance(cell, FirstMember)][:MOST_KEYS]
    return any(name in value for name in named) or bool(named_ends(own, list(range(len(own)))))


@contextmanager
def _open_log(origin: Any, options: ReadOptions, choose_layout: ChooseLayout) -> Iterator[OpenLog]:
    """Open a file, or take a table in memory, with the reader that its content calls for."""
    if not isinstance(origin, Origin):
        table = memory_table(origin)
        yield OpenLog(table.name, table.jobs(options, choose_layout))
        return
    name = origin.name
    with ExitStack() as stack:
        with damage_explained(name):
            stream = stack.enter_context(origin.open())
            if stream.magic in TABLE_MAGIC:
                table = file_table(stream.seekable_file(stack), stream.magic, name)
                log = OpenLog(name, table.jobs(options, choose_layout, origin.constants))
            else:
                is_json = _holds_document(stream.peek(LINE_LIMIT), options)
                jobs = _text_jobs(origin, stream, options, choose_layout, is_json)
                log = OpenLog(name, jobs, "row" if is_json else "line", origin.prompt and not origin.finished)
        yield log._replace(part_read=stream.part_read)


def _text_jobs(
    origin: Origin, stream: Stream, options: ReadOptions, choose_layout: ChooseLayout, is_json: bool
) -> Iterator[Job]:
    """The jobs of a text. With `is_json` it is a JSON document, which is turned into lines first."""

    def lines_of(stream: Stream) -> Iterator[bytes]:
        text = read_text(stream, options.encoding, origin.name)
        return (
            document_lines(text, origin.name, partial(_is_row, options)) if is_json else whole_records(text)
        )

    lines = lines_of(stream)
    taken = 0
    looked_at = deque[bytes]()  # read from a pipe by `ahead`, and still to be decoded

    def ahead() -> Iterator[bytes]:
        """The lines after those taken, without using them up."""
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
    reader = TextReader(told, origin.name, choose_layout, ahead, origin.constants)
    # A file that is read from its middle gets its layout from its head, whose rows are dropped.
    # JSON needs no head, since it names its keys in every row.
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


def _run_jobs(log: OpenLog, is_first: bool) -> Iterator[tuple[Decoded, float | None]]:
    """Run a file's jobs on threads, and give their pieces in order, with the share of the file read.

    Only the first file logs notes, since those of a later one would say nothing new.
    """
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
    """The batches of the pieces, while their rows are added to `counts`.

    A bad row goes to `on_bad_row` with the name of its file. Else it is skipped, or stops the reading.
    """
    first_bad = ""
    for log, piece in pieces:
        if piece.bad and not first_bad:
            first_bad = f"{log.name}, {_describe_bad_row(piece.bad[0], log.unit)}"
        if on_bad_row is not None:
            for bad in piece.bad:
                on_bad_row(log.name, bad)
        elif piece.bad and not skip_bad_rows:
            if isinstance(reason := piece.bad[0].reason, MissingId):
                raise InputError(
                    f"{first_bad}; leave such rows out with {reason.flag} if they are no edges, "
                    "or with --skip-bad-rows"
                )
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


def _describe_bad_row(bad: BadRow, unit: str) -> str:
    text = bad.text if len(bad.text) <= 80 else f"{bad.text[:77]}..."
    return f"{unit} {bad.line}: {bad.reason}, in {text!r}"
