"""Read a log of edges in time order: whole, or as a stream in bounded memory."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pastream._base.errors import InputError, SettingsError
from pastream._base.messages import plural
from pastream._base.settings import FilePath
from pastream._graph.edges import NO_EDGES, EdgeBatch, columns_of, joined, rows_of
from pastream._graph.features import Features, named_features
from pastream._input.birth_table import dated
from pastream._input.columns_to_edges import check_counted
from pastream._input.decoded import BadRow, Decoded, merged
from pastream._input.file_sets import has_parts, name_of_log, origins_of
from pastream._input.formats.opening import Origin
from pastream._input.inference.layout_chooser import LayoutChooser, NoColumnError
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions
from pastream._input.readers.any_format import Counts, OpenLog, good_rows, pieces_of
from pastream._input.readers.tables import BATCH_ROWS
from pastream._input.time_order import (
    checking_order,
    cuts_out_of_order,
    is_in_order,
    sorted_by_time,
    steps_back,
    stretches,
)
from pastream._parallel.phases import report_phase
from pastream._times.scale import EPOCH_KEYS, TimeScale

_log = logging.getLogger("pastream")
_MOST_PLACEHOLDERS = 10  # such as 9999999999, among true epochs
_TAKING_PHASE = "Taking the edges in order"
_MOST_PREVIEWED = 3 * 10**6  # edges: about 150 MB with ids of usual length
_BAD_ROW_WEIGHT = 100  # a bad row takes the memory of so many edges
_Piece = tuple[OpenLog, Decoded]


@dataclass(frozen=True)
class Doubts:
    """The warnings about how a log was read. A plain tuple in an `EdgeLog` would be taken for a column."""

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
    feature: Features = None,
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
    feature
        Columns to read beside the edge, into `features`.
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
        source=source,
        target=target,
        time=time,
        where=where,
        count=count,
        feature=features_to_read(log, feature),
        bipartite=bipartite,
        births=births,
        skip_bad_rows=skip_bad_rows,
        time_format=time_format,
        delimiter=delimiter,
        header=header,
        encoding=encoding,
    )
    stream = LogStream(log, options)
    whole = joined(list(stream) or [NO_EDGES])
    return EdgeLog(
        **columns_of(whole),
        scale=whole.scale,
        bipartite=whole.bipartite,
        undated=stream.undated,
        skipped=stream.skipped,
        filtered=stream.filtered,
        doubts=Doubts(tuple(stream.warnings)),
        options=stream.options,
    )


def features_to_read(log: Any, feature: Features) -> tuple[str, ...]:
    """The names of the features to read: those in `feature`, or else any that an `EdgeBatch` has."""
    is_read = feature is None and isinstance(log, EdgeBatch) and log.features is not None
    return named_features(list(log.features) if is_read else feature)


class LogStream(Counts):
    """The batches of a log in time order, to be gone through once. The counts grow as it is read.

    When `streaming`, only a few million edges are held: a pipe keeps its order of arrival, and a finished log
    is held whole only if it is out of order or takes its times from `births`. With `on_bad_row`, each
    bad row goes there and reading goes on. No edge is sorted across one of the `cuts`, which are counts
    of edges in the log's own order; once it has been sorted, they end with the count of all.
    A `chooser` that has chosen the columns of earlier files keeps them for these.
    """

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        streaming: bool = False,
        on_bad_row: Callable[[BadRow], None] | None = None,
        cuts: Sequence[int] = (),
        chooser: LayoutChooser | None = None,
    ) -> None:
        super().__init__()
        self.options = options
        self.cuts = list(cuts)
        self._chooser = chooser or LayoutChooser(PlausibilityAudit())
        self._earlier_warnings: Sequence[str] = ()
        is_read = isinstance(data, EdgeBatch)
        self._batches = self._already_read(data) if is_read else self._read(data, streaming, on_bad_row)

    def __iter__(self) -> Iterator[EdgeBatch]:
        return self._batches

    @property
    def warnings(self) -> list[str]:
        return [*self._earlier_warnings, *self._chooser.audit.warnings]

    def _already_read(self, edges: EdgeBatch) -> Iterator[EdgeBatch]:
        """Edges that the caller has read before, such as an `EdgeLog`, in batches."""
        if told := self.options.model_dump(exclude_defaults=True, exclude={"skip_bad_rows"}):
            raise SettingsError(f"these edges have been read already, so {min(told)} cannot be set for them")
        features = {} if edges.features is None else edges.features
        for name in self.options.feature:
            if name not in features:
                error = NoColumnError(f"these edges have been read already, without the feature {name!r}")
                error.feature = name
                raise error
        edges = replace(edges, features={name: features[name] for name in self.options.feature} or None)
        if isinstance(edges, EdgeLog):
            self.undated = edges.undated
            self.skipped = edges.skipped
            self.filtered = edges.filtered
            self.options = edges.options
            self._earlier_warnings = edges.doubts.warnings
        self.rows = len(edges) + self.undated + self.skipped + self.filtered
        for start in range(0, len(edges), BATCH_ROWS):
            yield rows_of(edges, slice(start, start + BATCH_ROWS))

    def _read(
        self, data: Any, streaming: bool, on_bad_row: Callable[[BadRow], None] | None
    ) -> Iterator[EdgeBatch]:
        """The batches of files or a table: as they are read, if they may be streamed; else once sorted."""
        origins = origins_of(data, streaming)
        is_whole = not _is_part_of_folder(data)
        name = name_of_log(data) if has_parts(data) else _name_of(origins[0])
        if len(origins) > 1 and is_whole:
            _log.info("%s: reading %s as one log", name, plural(len(origins), "file"))

        def name_the_file(file: str, row: BadRow) -> None:
            assert on_bad_row is not None
            is_alone = is_whole and not has_parts(data)
            on_bad_row(row if is_alone else replace(row, reason=f"{row.reason}, in {file}"))

        pieces = self._audited(origins)
        can_stream = streaming and self.options.births is None and isinstance(origins[0], Origin)
        if can_stream and origins[0].finished:
            pieces, in_order = _preview(pieces)
            can_stream = _scan_order(origins, self.options, self._chooser) if in_order is None else in_order
        batches = good_rows(pieces, self, self.options.skip_bad_rows, on_bad_row and name_the_file)
        yield from batches if can_stream else self._sorted_whole(self._held(batches), name)
        if is_whole:
            self._report_left_out(name)

    def _held(self, batches: Iterator[EdgeBatch]) -> list[EdgeBatch]:
        """All the batches in a list. Raises InputError as soon as `--count` makes too many edges to hold."""
        held = []
        for batch in batches:
            held.append(batch)
            if self.options.count is not None:
                check_counted(self.rows - self.filtered - self.undated - self.skipped)
        return held

    def _sorted_whole(self, held: list[EdgeBatch], name: str) -> Iterator[EdgeBatch]:
        if self.options.births is not None:
            held[:] = dated(held, self.options.births, self.options, self)
        held[:] = _with_counter_scale(held)  # In place, so that no other list keeps the batches.
        total, taken = sum(map(len, held)), 0
        for batch in self._in_time_order(held, name):
            report_phase(_TAKING_PHASE, taken / total)
            taken += len(batch)
            yield batch

    def _report_left_out(self, name: str) -> None:
        self._chooser.audit.look()
        if self.undated:
            _log.warning("%s: left out %s, for want of a time", name, plural(self.undated, "row"))
        if self.filtered and self.filtered == self.rows:
            raise nothing_kept(name, self.options)
        if self.filtered and not (self.options.where or self.options.count):
            rows = plural(self.filtered, "row")
            _log.info(
                "%s: left out %s: commented out, null, removing an edge or with an empty list", name, rows
            )

    def _audited(self, origins: list[Any]) -> Iterator[_Piece]:
        for log, piece in pieces_of(origins, partial(self._chooser.options, self.options), self._chooser):
            self._chooser.audit.see(piece)
            yield log, piece

    def _in_time_order(self, batches: list[EdgeBatch], name: str) -> Iterator[EdgeBatch]:
        """The batches sorted by time, within each stretch between cuts. Equal times keep their order.

        It empties the list, so that what has been taken can be freed.
        """
        fallen = sum(steps_back(batches))
        if not fallen:
            batches.reverse()
            while batches:
                yield batches.pop()
            return
        _log.info("%s: sorted by time, because it goes back in time at %s", name, plural(fallen, "row"))
        # A cut that the times would keep to anyway need not be remembered.
        self.cuts = [*cuts_out_of_order(batches, self.cuts), sum(map(len, batches))]
        parts = stretches(batches, self.cuts)
        batches.clear()
        while parts:
            yield from sorted_by_time(parts.pop(0))


def nothing_kept(name: str, options: ReadOptions) -> InputError:
    """The error for a log of which every row was filtered out."""
    flags = " ".join(f"--where {each}" for each in options.where)
    return InputError(f"no row of {name} " + (f"passes {flags}" if flags else "stands for an edge"))


def _name_of(origin: Any) -> str:
    return origin.name if isinstance(origin, Origin) else "the log"


def _is_part_of_folder(data: Any) -> bool:
    """Whether these are only the new files of a folder that is being watched."""
    return isinstance(data, list) and bool(data) and isinstance(data[0], Origin)


def _with_counter_scale(batches: list[EdgeBatch]) -> list[EdgeBatch]:
    """The batches, with their times as plain numbers if they began like epochs but run on beyond any.

    Such times are a counter. Their keys stay the same.
    """
    scale = batches[0].scale if batches else None
    if scale is None or scale.kind != "epoch":
        return batches
    beyond = [each.times[each.times >= EPOCH_KEYS[1]][:1000] for each in batches if each.times is not None]
    if len(np.unique(np.concatenate(beyond))) < _MOST_PLACEHOLDERS:
        return batches
    return [replace(batch, scale=TimeScale("number", scale.decimals)) for batch in batches]


def _preview(pieces: Iterator[_Piece]) -> tuple[Iterator[_Piece], bool | None]:
    """Read a log's start into memory, so that a short log is read only once.

    Returns all the pieces, and whether the log is in order: None if its start is, and there is more.
    """
    held: deque[_Piece] = deque()
    weight = 0
    is_all = True
    for log, piece in pieces:
        held.append((log, piece))
        if len(piece.batch) and piece.batch.times is None:
            return chain(held, pieces), True
        weight += len(piece.batch) + _BAD_ROW_WEIGHT * len(piece.bad)
        if weight > _MOST_PREVIEWED:
            is_all = False
            break
    again = chain(_take_held(held, is_all), pieces)
    if not is_in_order(piece.batch for _, piece in held):
        return again, False
    return again, True if is_all else None


def _take_held(held: deque[_Piece], is_all: bool) -> Iterator[_Piece]:
    """Give out the previewed pieces, letting go of each as it is taken."""
    total = len(held)
    while held:
        report_phase(_TAKING_PHASE, 1 - len(held) / total if is_all else None)
        log, first = held.popleft()
        run = [first]
        size = len(first.batch)
        # Longer batches cost less an edge. One with bad rows stays apart, since their place matters.
        while held and size < BATCH_ROWS and not first.bad:
            next_log, piece = held[0]
            if next_log is not log or piece.bad:
                break
            held.popleft()
            run.append(piece)
            size += len(piece.batch)
        yield log, merged(run)


def _scan_order(origins: list[Origin], options: ReadOptions, like: LayoutChooser) -> bool:
    """Whether a long log is in order, by a reading of its times alone with the columns of `like`."""
    chooser = LayoutChooser(PlausibilityAudit(), like.pinned)

    def times_alone(*arguments: Any) -> Layout:
        layout = chooser(*arguments)
        return layout.times_alone() if layout.time else layout

    pieces = pieces_of(origins, partial(chooser.options, options), times_alone)
    with checking_order(), closing(pieces):
        return is_in_order(piece.batch for _, piece in pieces)
