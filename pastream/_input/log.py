"""Read a log of edges in time order: whole, or as a stream in bounded memory."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.errors import InputError, SettingsError, labelled, plural
from pastream._base.settings import FilePath
from pastream._graph.edges import NO_EDGES, EdgeBatch, columns_of, joined, rows_of
from pastream._input.birth_table import dated
from pastream._input.decoded import BadRow, Decoded, merged
from pastream._input.file_sets import has_parts, name_of_log, origins_of
from pastream._input.formats.opening import Origin
from pastream._input.inference.layout_chooser import LayoutChooser
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions
from pastream._input.readers.any_format import Counts, OpenLog, good_rows, pieces_of
from pastream._input.readers.tables import BATCH_ROWS
from pastream._parallel.phases import renamed, report
from pastream._times.scale import EPOCH_SECONDS, TimeScale

_log = logging.getLogger("pastream")
_MOST_PLACEHOLDERS = 10  # such as 9999999999, among true epochs
ORDER_PHASE, _TAKING_PHASE = "Checking the order of times", "Taking the edges in order"
_MOST_PREVIEWED, _BAD_ROW_WEIGHT = 3 * 10**6, 100  # edges: about 150 MB with ids of usual length
_Piece = tuple[OpenLog, Decoded]


@dataclass(frozen=True)
class Doubts:
    """In a record of their own, since whatever has a length is a column."""

    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class EdgeLog(EdgeBatch):
    """A whole log in time order, with the counts of the rows left out, and the `options` it was read by."""

    undated: int = 0
    skipped: int = 0
    filtered: int = 0
    doubts: Doubts = field(default_factory=Doubts, repr=False)
    options: ReadOptions = field(default_factory=ReadOptions, repr=False)


def read_edges(
    log: Any,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    where: str | Iterable[str] | None = None,
    count: str | int | None = None,
    bipartite: bool | None = None,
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
        A path, a folder, a glob, a list of paths, "-" for standard input, a file object, a data frame, an
        array, a list of rows, or a networkx or igraph graph.
    source
        The column that edges leave: a name, or a position from 1.
    target
        The column that edges reach. A list in it gives an edge for each member.
    time
        The column of times, or "none" to keep the order of the rows.
    where
        Keep only such rows: "COL=VALUE" or "COL!=VALUE", or a list of them. One column's equal values are
        alternatives, and all else must hold.
    count
        The column that says for how many edges a row stands.
    bipartite
        Whether sources and targets are different things, even where their ids are equal.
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
        time_format=time_format, delimiter=delimiter, header=header, encoding=encoding, where=where,
        count=count, bipartite=bipartite,
    )  # fmt: skip
    stream = LogStream(log, options)
    whole = joined(list(stream) or [NO_EDGES])
    return EdgeLog(
        **columns_of(whole), scale=whole.scale, undated=stream.undated, skipped=stream.skipped,
        filtered=stream.filtered, doubts=Doubts(tuple(stream.warnings)), options=stream.options,
        bipartite=whole.bipartite,
    )  # fmt: skip


class LogStream(Counts):
    """The batches of a log in time order, to be gone through once. The counts grow as it is read.

    When `streaming`, only a few million edges are held: a pipe keeps its order of arrival, and a finished log
    is held whole only if it is out of order or takes its times from `births`. With `on_bad_row`, each
    bad row goes there and reading goes on. No edge is sorted across one of the `cuts`, which are counts
    of edges in the log's own order; once it has been sorted, they end with the count of all.
    """

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        streaming: bool = False,
        on_bad_row: Callable[[BadRow], None] | None = None,
        cuts: Sequence[int] = (),
        settler: LayoutChooser | None = None,
    ) -> None:
        super().__init__()
        self.options, self.cuts, self._settler = (
            options,
            list(cuts),
            settler or LayoutChooser(PlausibilityAudit()),
        )
        self._earlier_warnings: Sequence[str] = ()
        is_read = isinstance(data, EdgeBatch)
        self._batches = self._given(data) if is_read else self._read(data, streaming, on_bad_row)

    def __iter__(self) -> Iterator[EdgeBatch]:
        return self._batches

    @property
    def warnings(self) -> list[str]:
        return [*self._earlier_warnings, *self._settler.audit.warnings]

    def _given(self, edges: EdgeBatch) -> Iterator[EdgeBatch]:
        if told := self.options.model_dump(exclude_defaults=True, exclude={"skip_bad_rows"}):
            raise SettingsError(f"these edges have been read already, so {min(told)} cannot be set for them")
        if isinstance(edges, EdgeLog):
            self.undated, self.skipped, self.filtered = edges.undated, edges.skipped, edges.filtered
            self.options, self._earlier_warnings = edges.options, edges.doubts.warnings
        self.rows = len(edges) + self.undated + self.skipped + self.filtered
        for start in range(0, len(edges), BATCH_ROWS):
            yield rows_of(edges, slice(start, start + BATCH_ROWS))

    def _read(
        self, data: Any, streaming: bool, on_bad_row: Callable[[BadRow], None] | None
    ) -> Iterator[EdgeBatch]:
        origins, is_whole = origins_of(data, streaming), not _is_round(data)
        name = name_of_log(data) if has_parts(data) else _name_of(origins[0])
        if len(origins) > 1 and is_whole:
            _log.info("%s: reading %s as one log", name, plural(len(origins), "file"))

        def refer(file: str, row: BadRow) -> None:
            assert on_bad_row is not None
            is_alone = is_whole and not has_parts(data)
            on_bad_row(row if is_alone else replace(row, reason=f"{row.reason}, in {file}"))

        pieces = self._audited(origins)
        flows = streaming and self.options.births is None and isinstance(origins[0], Origin)
        if flows and origins[0].finished:
            pieces, is_in_order = _previewed(pieces)
            flows = _is_in_order(origins, self.options, self._settler) if is_in_order is None else is_in_order
        batches = good_rows(pieces, self, self.options.skip_bad_rows, on_bad_row and refer)
        yield from batches if flows else self._held_whole(list(batches), name)
        if is_whole:
            self._sum_up(name)

    def _held_whole(self, held: list[EdgeBatch], name: str) -> Iterator[EdgeBatch]:
        if self.options.births is not None:
            held = dated(held, self.options.births, self.options, self)
        held = self._in_time_order(_as_counted(held), name)[::-1]
        total = len(held)
        while held:  # Each is let go as it is taken.
            report(_TAKING_PHASE, 1 - len(held) / total)
            yield held.pop()

    def _sum_up(self, name: str) -> None:
        self._settler.audit.look()
        if self.undated:
            _log.warning("%s: left out %s, for want of a time", name, plural(self.undated, "row"))
        if self.filtered and self.filtered == self.rows:
            raise nothing_kept(name, self.options)
        if self.filtered and not (self.options.where or self.options.count):
            rows = plural(self.filtered, "row")
            _log.info("%s: left out %s: commented out, removing an edge or with an empty list", name, rows)

    def _audited(self, origins: list[Any]) -> Iterator[_Piece]:
        for log, piece in pieces_of(origins, partial(self._settler.options, self.options), self._settler):
            self._settler.audit.see(piece)
            yield log, piece

    def _in_time_order(self, batches: list[EdgeBatch], name: str) -> list[EdgeBatch]:
        """Edges of equal time keep their order."""
        fallen = sum(falls(batch.times for batch in batches))
        if not fallen:
            return batches
        _log.info("%s: sorted by time, because it goes back in time at %s", name, plural(fallen, "row"))
        report("Sorting by time")
        whole = joined(batches)
        times = whole.times
        assert times is not None
        # A cut that the times would keep to anyway need not be remembered.
        cuts = [cut for cut in self.cuts if 0 < cut < len(times) and times[:cut].max() > times[cut:].min()]
        self.cuts = [*cuts, len(times)]
        order = np.concatenate(
            [start + np.argsort(times[start:end], kind="stable") for start, end in pairwise([0, *self.cuts])]
        )
        return [rows_of(whole, rows) for rows in np.split(order, range(BATCH_ROWS, len(order), BATCH_ROWS))]


def nothing_kept(name: str, options: ReadOptions) -> InputError:
    flags = " ".join(f"--where {each}" for each in options.where)
    return InputError(f"no row of {name} " + (f"passes {flags}" if flags else "stands for an edge"))


def falls(times: Iterable[Ints | None]) -> Iterator[int]:
    """For each run of times, how many are earlier than the time before them."""
    last = np.iinfo(np.int64).min
    for keys in times:
        if keys is not None and len(keys):
            yield int(keys[0] < last) + int(np.count_nonzero(keys[1:] < keys[:-1]))
            last = keys[-1]


def _name_of(origin: Any) -> str:
    return origin.name if isinstance(origin, Origin) else "the log"


def _is_round(data: Any) -> bool:
    """Whether these are only the new files of a folder that is being watched."""
    return isinstance(data, list) and bool(data) and isinstance(data[0], Origin)


def _as_counted(batches: list[EdgeBatch]) -> list[EdgeBatch]:
    """Numbers that began like epochs, but run on beyond any, are a counter. Their keys are the same."""
    scale = batches[0].scale if batches else None
    if scale is None or scale.kind != "epoch":
        return batches
    beyond = [
        batch.times[batch.times >= EPOCH_SECONDS[1] * 10**9][:1000]
        for batch in batches
        if batch.times is not None
    ]
    if len(np.unique(np.concatenate(beyond))) < _MOST_PLACEHOLDERS:
        return batches
    return [replace(batch, scale=TimeScale("number", scale.decimals)) for batch in batches]


def _previewed(pieces: Iterator[_Piece]) -> tuple[Iterator[_Piece], bool | None]:
    """The same pieces; and whether they are in order, if the first so many tell. Those are read only once."""
    held: deque[_Piece] = deque()
    rows, verdict = 0, None
    for log, piece in pieces:
        held.append((log, piece))
        rows += len(piece.batch) + _BAD_ROW_WEIGHT * len(piece.bad)
        if len(piece.batch) and piece.batch.times is None:
            return chain(held, pieces), True
        if rows > _MOST_PREVIEWED:
            break
    else:
        verdict = True

    def again() -> Iterator[_Piece]:
        total = len(held)
        while held:  # Each is let go as it is taken.
            report(_TAKING_PHASE, 1 - len(held) / total if verdict else None)
            # Longer batches cost less an edge. One with bad rows stays apart, since their place matters.
            log, first = held.popleft()
            run, size = [first], len(first.batch)
            while held and size < BATCH_ROWS and held[0][0] is log and not (first.bad or held[0][1].bad):
                run.append(held.popleft()[1])
                size += len(run[-1].batch)
            yield log, merged(run)
        yield from pieces

    return again(), False if any(falls(piece.batch.times for _, piece in held)) else verdict


class _Untimed(Exception):
    pass


def _is_in_order(origins: list[Origin], options: ReadOptions, like: LayoutChooser) -> bool:
    """Look through the times alone, without a word, and stop at the first that falls."""
    settler = LayoutChooser(PlausibilityAudit(), like.pinned)

    def times_alone(*arguments: Any) -> Layout:
        layout = settler(*arguments)
        if not layout.time:
            raise _Untimed
        return layout.times_alone()

    try:
        with (
            labelled(least_level=logging.ERROR),
            renamed(ORDER_PHASE),
            closing(pieces_of(origins, partial(settler.options, options), times_alone)) as pieces,
        ):
            return not any(falls(piece.batch.times for _, piece in pieces))
    except _Untimed:
        return True
