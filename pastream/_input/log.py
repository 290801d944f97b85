"""Read a log of edges in time order: whole, or as a stream in bounded memory."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.errors import SettingsError, labelled, plural
from pastream._base.settings import FilePath
from pastream._input.birth_table import dated
from pastream._input.edges import NO_EDGES, BadRow, EdgeBatch, columns_of, joined, rows_of
from pastream._input.formats.opening import Origin
from pastream._input.inference.layout import Layout, settle_layout
from pastream._input.options import ReadOptions
from pastream._input.reading import Counts, decoded, good_rows, open_log, origin_of
from pastream._input.tables import BATCH_ROWS
from pastream._parallel.phases import renamed, report

_log = logging.getLogger("pastream")
ORDER_PHASE = "Checking the order of times"


@dataclass(frozen=True)
class EdgeLog(EdgeBatch):
    """A whole log in time order, with the counts of the rows left out, and the `options` it was read by."""

    undated: int = 0
    skipped: int = 0
    options: ReadOptions = field(default_factory=ReadOptions, repr=False)


def read_edges(
    log: Any,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    births: FilePath | None = None,
    skip_bad_rows: bool = False,
    time_format: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> EdgeLog:
    """Read a log once, for `detect`, `watch`, `Engine.update_many` or `Monitor.update_many`.

    Whatever is not given is worked out from the log, and said in a note on the logger "pastream".

    Parameters
    ----------
    log
        A path, "-" for standard input, a file object, a data frame, an array or a list of rows.
    source
        The column that edges leave: a name, or a position from 1.
    target
        The column that edges reach.
    time
        The column of times, or "none" to keep the order of the rows.
    births
        A table of vertices and times. Each edge takes the time of its source.
    skip_bad_rows
        Leave out rows that cannot be read and count them, instead of stopping at the first.
    time_format
        The order within a date ("dmy", "mdy" or "ymd"), or a `strptime` pattern.
    delimiter
        What separates the fields: the text itself, "tab", or "space" for any run of blanks.
    header
        Whether the first row names the columns.
    encoding
        The text encoding, by its name in Python.

    Examples
    --------
    >>> edges = read_edges({"user": ["ann", "bob"], "item": ["x", "y"], "year": [2021, 2020]})
    >>> edges.sources.to_pylist(), [edges.scale.text(key) for key in edges.times]
    (['bob', 'ann'], ['2020', '2021'])
    """
    options = ReadOptions(
        source=source, target=target, time=time, births=births, skip_bad_rows=skip_bad_rows,
        time_format=time_format, delimiter=delimiter, header=header, encoding=encoding,
    )  # fmt: skip
    stream = LogStream(log, options)
    whole = joined(list(stream) or [NO_EDGES])
    return EdgeLog(
        **columns_of(whole), scale=whole.scale, undated=stream.undated, skipped=stream.skipped,
        options=stream.options,
    )  # fmt: skip


class LogStream(Counts):
    """The batches of a log in time order, to be gone through once. The counts grow as it is read.

    When `streaming`, only a few batches are held: a pipe keeps its order of arrival, and a finished log
    is held whole only if it is out of order or takes its times from `births`. With `on_bad_row`, each
    bad row goes there and reading goes on.
    """

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        streaming: bool = False,
        on_bad_row: Callable[[BadRow], None] | None = None,
    ) -> None:
        super().__init__()
        self.options = options
        is_read = isinstance(data, EdgeBatch)
        self._batches = self._given(data) if is_read else self._read(data, streaming, on_bad_row)

    def __iter__(self) -> Iterator[EdgeBatch]:
        return self._batches

    def _given(self, edges: EdgeBatch) -> Iterator[EdgeBatch]:
        if told := self.options.model_dump(exclude_defaults=True, exclude={"skip_bad_rows"}):
            raise SettingsError(f"these edges have been read already, so {min(told)} cannot be set for them")
        if isinstance(edges, EdgeLog):
            self.undated, self.skipped, self.options = edges.undated, edges.skipped, edges.options
        self.rows = len(edges) + self.undated + self.skipped
        for start in range(0, len(edges), BATCH_ROWS):
            yield rows_of(edges, slice(start, start + BATCH_ROWS))

    def _read(
        self, data: Any, streaming: bool, on_bad_row: Callable[[BadRow], None] | None
    ) -> Iterator[EdgeBatch]:
        options, origin = self.options, origin_of(data, streaming)
        may_flow = streaming and options.births is None and isinstance(origin, Origin)
        in_order = may_flow and origin.finished and _is_in_order(origin, options)
        with open_log(origin, options, settle_layout) as log:
            prompt = may_flow and log.is_pipe
            batches = good_rows(log, decoded(log, prompt), self, options.skip_bad_rows, on_bad_row)
            if in_order or prompt:
                yield from batches
            else:
                held = list(batches)
                if options.births is not None:
                    held = dated(held, options.births, options, self)
                held = _in_time_order(held, log.name)[::-1]
                total = len(held)
                while held:  # Each is let go as it is taken.
                    report("Taking the edges in order", 1 - len(held) / total)
                    yield held.pop()
        if self.undated:
            _log.warning("%s: left out %s, for want of a time", log.name, plural(self.undated, "row"))


def falls(times: Iterable[Ints | None]) -> Iterator[int]:
    """For each run of times, how many are earlier than the time before them."""
    last = np.iinfo(np.int64).min
    for keys in times:
        if keys is not None and len(keys):
            yield int(keys[0] < last) + int(np.count_nonzero(keys[1:] < keys[:-1]))
            last = keys[-1]


def _in_time_order(batches: list[EdgeBatch], name: str) -> list[EdgeBatch]:
    """Edges of equal time keep their order."""
    fallen = sum(falls(batch.times for batch in batches))
    if not fallen:
        return batches
    _log.info("%s: sorted by time, because it goes back in time at %s", name, plural(fallen, "row"))
    report("Sorting by time")
    whole = joined(batches)
    assert whole.times is not None
    order = np.argsort(whole.times, kind="stable")
    return [rows_of(whole, rows) for rows in np.split(order, range(BATCH_ROWS, len(order), BATCH_ROWS))]


class _Untimed(Exception):
    pass


def _is_in_order(origin: Origin, options: ReadOptions) -> bool:
    """Look through the times alone, without a word, and stop at the first that falls."""

    def times_alone(*arguments: Any) -> Layout:
        layout = settle_layout(*arguments)
        if not layout.time:
            raise _Untimed
        return replace(layout, ids=())

    try:
        with (
            labelled(least_level=logging.ERROR),
            renamed(ORDER_PHASE),
            open_log(origin, options, times_alone) as log,
        ):
            return not any(falls(piece.batch.times for piece in decoded(log)))
    except _Untimed:
        return True
