"""Applies a layout to columns: filters the rows, reads their ids and times, and sets bad rows aside.

Every format ends here, so a rule for rows is written once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags, Ints
from pastream._base.columns import (
    Column,
    from_strings,
    member_counts,
    parents_of,
    spelled,
    string_parts,
    take,
    to_numbers,
)
from pastream._base.errors import InputError
from pastream._graph.edges import NO_EDGES, EdgeBatch, rows_of
from pastream._graph.features import distinct_values, text_of
from pastream._input.decoded import BadRow, Decoded
from pastream._input.formats.json_lines import JsonLines
from pastream._input.formats.lines import Block
from pastream._input.id_cleaning import checked_ids
from pastream._input.inference.sample import reference_to
from pastream._input.inference.syntax import Syntax
from pastream._input.layout import FLOAT_DIGITS, MOST_KINDS, Layout
from pastream._times.arrow_columns import spelled_times, time_keys
from pastream._times.values import number_in

Job = Callable[[], Decoded]  # decodes some rows, on any thread
MAX_COUNT = 10**6  # more is an amount or a size, and would fill the memory
_MOST_COUNTED = 10**8  # edges that counts may make at one time: gigabytes, before any analysis
_POINTED = rf"^\s*(-?\d{{1,{FLOAT_DIGITS}}})\.0\s*$"


def decode_block(block: Block, syntax: Syntax, layout: Layout) -> Decoded:
    """Decode lines of text: all at once with Arrow if none of them is bad, else line by line."""
    prefiltered = 0
    if isinstance(syntax, JsonLines):
        if syntax.filter_keeps_most(block, layout.where):
            decoded = _decode_quickly(block, syntax, layout)
            if decoded is not None:
                return decoded
        block, prefiltered = syntax.prefilter(block, layout.where)
    decoded = _decode_quickly(block, syntax, layout) or _decode_carefully(block, syntax, layout)
    return replace(decoded, filtered=decoded.filtered + prefiltered)


def _decode_quickly(block: Block, syntax: Syntax, layout: Layout) -> Decoded | None:
    """Decode with Arrow, or return None if a row may be bad: Arrow does not say which line it came from."""
    columns = syntax.split_quickly(block, layout.columns_to_read)
    if columns is None:
        return None
    decoded, faults, _ = decode_columns(columns, layout, ())
    # In JSON a null time leaves a row undated, but an absent key makes it bad. Arrow gives a null for both.
    may_lack_key = decoded.undated and isinstance(syntax, JsonLines)
    return None if faults or may_lack_key else decoded


def _decode_carefully(block: Block, syntax: Syntax, layout: Layout) -> Decoded:
    """Decode line by line, and report each bad row with its number and its text."""
    split = syntax.split_carefully(block, layout)
    decoded, faults, last_good = decode_columns(split.columns, layout, syntax.names, split.faults)
    bad = split.bad + [BadRow(split.lines[row], split.texts[row], reason) for row, reason in faults.items()]
    trailing = sum(last_good < 0 or row.line > split.lines[last_good] for row in bad)
    filtered = decoded.filtered + split.filtered
    return replace(decoded, bad=sorted(bad), trailing=trailing, filtered=filtered)


def decode_columns(
    columns: Sequence[Column],
    layout: Layout,
    names: Sequence[str],
    known_faults: dict[int, str] | None = None,
) -> tuple[Decoded, dict[int, str], int]:
    """Turn the layout's `columns_to_read` into edges.

    `names` is the file's header, if any, by which a reason names a column.
    `known_faults` are reasons by row that splitting found; they count only for rows that pass the filter.
    Returns the good rows, the reason for each bad one by row, and the index of the last good row or -1.
    The one id of a table of births comes as `sources`.
    """
    size = len(columns[0])
    entries = _Entries(dict(zip(layout.columns_to_read, columns, strict=True)), np.arange(size))
    for index, value in layout.constants:
        entries.cells[index] = take(from_strings([value]), np.zeros(size, np.int64))
    for condition in layout.where:
        entries.keep(condition.holds(entries.cells[condition.column]))
    kinds = {name: _first_distinct(entries.cells.pop(index)) for index, name in layout.kinds}

    # A row keeps the first fault that is found in it.
    faults: dict[int, str] = {}
    if known_faults:
        faults = {row: known_faults[row] for row in entries.rows.tolist() if row in known_faults}
    lists = [index for index in layout.ids[:2] if pa.types.is_list(entries.cells[index].type)]
    if len(lists) == 2:
        has_several = np.all([member_counts(entries.cells[index]) > 1 for index in lists], axis=0)
        faults = dict.fromkeys(entries.rows[has_several].tolist(), "both of its ends are lists") | faults
        entries.keep(~has_several)
    for index in lists:
        entries.explode(index)
    rows = entries.rows
    edges = _edges_of(entries.cells, layout, names, len(rows))
    for entry, reason in edges.faults.items():
        faults.setdefault(int(rows[entry]), reason)

    if not faults and edges.undated is None and edges.counts is None:  # The usual case needs no copy.
        filtered = size - len(np.unique(rows) if lists else rows)
        return Decoded(edges.batch, filtered=filtered, kinds=kinds), faults, int(rows.max(initial=-1))
    copies = (1 if edges.counts is None else edges.counts) * ~np.isin(rows, list(faults))
    filtered = size - len(faults) - len(np.unique(rows[copies > 0]))
    undated = 0
    if edges.undated is not None:
        undated = int(copies[edges.undated].sum())
        copies = copies * ~edges.undated
    if edges.counts is not None:
        texts = [ids for ids in (edges.batch.sources, edges.batch.targets) if isinstance(ids, pa.Array)]
        sizes = [int(np.diff(string_parts(ids)[0]) @ copies) for ids in texts]
        check_counted(int(copies.sum()), max(sizes, default=0))
    good = np.repeat(np.arange(len(copies)), copies)
    decoded = Decoded(rows_of(edges.batch, good), undated=undated, filtered=filtered, kinds=kinds)
    return decoded, faults, int(rows[good[-1]]) if len(good) else -1


def check_counted(total: int, id_bytes: int = 0) -> None:
    """Raise InputError if `--count` makes more edges, or more bytes in a column of ids, than can be held."""
    if total > _MOST_COUNTED or id_bytes >= 2**31:  # Arrow's strings have 32-bit offsets.
        raise InputError(
            f"with --count, the rows so far stand for {total:,} edges, and the limit is {_MOST_COUNTED:,}, "
            "or less with long ids; if that column is an amount or a weight, give it as a --feature instead"
        )


@dataclass
class _Entries:
    """Rows on their way to being edges. A row has one entry, or one for each member of its list.

    `cells` has the columns by their index, and `rows` the row of the input that each entry came from.
    """

    cells: dict[int, Column]
    rows: Ints

    def keep(self, wanted: Flags) -> None:
        if not wanted.all():
            self._take(np.flatnonzero(wanted))

    def explode(self, index: int) -> None:
        """Make an entry for each member of a column of lists."""
        lists = self.cells.pop(index)
        members = lists.flatten()
        # A member without an id, such as a reference that was never resolved, gives no edge.
        present = np.flatnonzero(np.diff(string_parts(spelled(members))[0]))
        self._take(parents_of(lists)[present])
        self.cells[index] = take(members, present)

    def _take(self, entries: Ints) -> None:
        self.cells = {index: take(column, entries) for index, column in self.cells.items()}
        self.rows = self.rows[entries]


class _RawEdges(NamedTuple):
    """An edge for each entry, with what decides whether it is kept."""

    batch: EdgeBatch
    faults: dict[int, str]  # by entry
    counts: Ints | None = None  # how many edges each stands for
    undated: Flags | None = None


def _edges_of(cells: dict[int, Column], layout: Layout, names: Sequence[str], size: int) -> _RawEdges:
    """Read the cells of `size` entries. This is the one place that fills the columns of an `EdgeBatch`."""
    if not size:
        return _RawEdges(NO_EDGES, {})
    # A layout for the times alone has no ids, but a batch takes its length from its sources.
    columns: dict[str, Column] = {"sources": np.zeros(size, np.int64), "targets": None}
    faults: dict[int, str] = {}
    for index, role in zip(layout.ids, ("source", "target", "key"), strict=False):
        column = cells[index]
        if index in layout.pointed:
            column = pc.replace_substring_regex(spelled(column), _POINTED, r"\1")
        called, reference = ("vertex", None) if len(layout.ids) == 1 else (role, reference_to(names, index))
        columns[f"{role}s"], found = checked_ids(column, called, layout.numbered and role != "key", reference)
        faults = found | faults
    if layout.source_prefix and layout.ids:
        columns["sources"] = pc.binary_replace_slice(spelled(columns["sources"]), 0, 0, layout.source_prefix)
    undated = counts = None
    if layout.scale is not None:
        times = time_keys(_joined_times([cells[at] for at in layout.time]), layout.scale, layout.spelling)
        columns["times"] = times.keys
        undated = times.missing
        faults = times.faults | faults
    if layout.count is not None:
        counts, found = _counts(cells[layout.count])
        faults = found | faults
    if layout.features:
        columns["features"] = {
            name: _feature_texts(pa.nulls(size) if at is None else cells[at]) for name, at in layout.features
        }
    batch = EdgeBatch(**columns, scale=layout.scale, bipartite=layout.bipartite)
    return _RawEdges(batch, faults, counts, undated)


def _feature_texts(column: Column) -> Column:
    """A feature's column as text, so that its pieces can be joined whatever their types."""
    if pa.types.is_list(column.type):  # A filter on the same column has let a list through.
        column = pa.nulls(len(column))
    if not pa.types.is_floating(column.type):
        return spelled_times(column)
    distinct, places = distinct_values(column)
    return take(from_strings(list(map(text_of, distinct))), places)


def _counts(column: Column) -> tuple[Ints, dict[int, str]]:
    """The column of `--count` as integers, and the reason for each that is none, by entry."""
    encoded = spelled_times(column).dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    places = to_numbers(encoded.indices, np.int32)
    counts = np.array([_count_in(text) for text in texts])[places]
    faults = {
        row: f"the count {texts[places[row]][:40]!r} is not a whole number from 0 to {MAX_COUNT:,}"
        for row in np.flatnonzero(counts < 0).tolist()
    }
    return np.maximum(counts, 0), faults


def _count_in(text: str) -> int:
    """The count that a cell spells, or -1."""
    number = number_in(text.strip())
    return int(number) if number is not None and 0 <= number <= MAX_COUNT and not number % 1 else -1


def _first_distinct(column: Column) -> list[str]:
    """The first few distinct values, which are enough to tell kinds of event from free text."""
    if pa.types.is_nested(column.type):
        return []
    return list(spelled_times(column.unique()[: MOST_KINDS + 1]).to_pylist())


def distinct_times(columns: Sequence[Column]) -> list[str]:
    """The distinct times that these columns spell together, as text."""
    return list(spelled_times(_joined_times(columns)).unique().to_pylist())


def _joined_times(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    return pc.binary_join_element_wise(*map(spelled_times, columns), from_strings([" "])[0])
