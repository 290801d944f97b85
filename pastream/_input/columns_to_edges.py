"""Turn split columns into ids and time keys, and set aside the rows that fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags, Ints
from pastream._base.columns import (
    Column,
    from_strings,
    only_digits,
    spelled,
    string_parts,
    take,
    to_flags,
    to_numbers,
)
from pastream._graph.edges import MAX_ID_BYTES, NO_EDGES, EdgeBatch, rows_of
from pastream._input.decoded import BadRow, Decoded
from pastream._input.formats.lines import Block
from pastream._input.inference.syntax import Syntax
from pastream._input.layout import MOST_KINDS, Layout, member_counts, parents_of
from pastream._times.arrow_columns import spelled_times, time_keys
from pastream._times.values import number_in

Job = Callable[[], Decoded]  # decodes some rows, on any thread
MAX_COUNT = 10**6  # more is an amount or a size, and would fill the memory
_POWER_OF_TEN = r"^[1-9](\.\d{1,9})?e\+(0[5-9]|1[0-4])$"  # R writes 100000 as 1e+05
_NO_NUMBER = r"^(?i:na|n/a|#n/a|#\S+[!?]|nan|null|none|<na>|\\N)$"


def decode_block(block: Block, syntax: Syntax, layout: Layout) -> Decoded:
    if syntax.splits_before_narrowing(block, layout.where) and (whole := _quickly(block, syntax, layout)):
        return whole
    block, passed_over = syntax.narrowed(block, layout.where)
    if decoded := _quickly(block, syntax, layout):
        return replace(decoded, filtered=decoded.filtered + passed_over)
    # Only the careful split knows which line a row came from.
    cells = syntax.split_carefully(block, layout)
    decoded, faults, last_good = decode_columns(cells.columns, layout, cells.faults)
    bad = cells.bad + [BadRow(cells.lines[row], cells.texts[row], reason) for row, reason in faults.items()]
    trailing = sum(last_good < 0 or row.line > cells.lines[last_good] for row in bad)
    filtered = decoded.filtered + passed_over + cells.commented_out
    return replace(decoded, bad=sorted(bad), trailing=trailing, filtered=filtered)


def _quickly(block: Block, syntax: Syntax, layout: Layout) -> Decoded | None:
    columns = syntax.split_quickly(block, layout.wanted)
    if columns is None:
        return None
    decoded, faults, _ = decode_columns(columns, layout)
    return None if faults or (decoded.undated and syntax.may_lack_fields) else decoded


def decode_columns(
    columns: Sequence[Column], layout: Layout, lacks: dict[int, str] | None = None
) -> tuple[Decoded, dict[int, str], int]:
    """The good rows of the layout's wanted columns, the fault of each bad one, and the last good row or -1.

    `lacks` has faults that are known already. The one id of a table of births comes as `sources`.
    """
    size = len(columns[0])
    rows = _Rows(dict(zip(layout.wanted, columns, strict=True)), np.arange(size))
    for index, value in layout.constants:
        rows.cells[index] = take(from_strings([value]), np.zeros(size, np.int64))
    for condition in layout.where:
        rows.keep(condition.holds(rows.cells[condition.column]))
    faults = {row: lacks[row] for row in rows.origins.tolist() if row in lacks} if lacks else {}
    kinds = {name: _distinct(rows.cells.pop(index)) for index, name in layout.kinds}
    lists = [index for index in layout.ids[:2] if pa.types.is_list(rows.cells[index].type)]
    if len(lists) == 2:
        has_several = np.all([member_counts(rows.cells[index]) > 1 for index in lists], axis=0)
        faults = dict.fromkeys(rows.origins[has_several].tolist(), "both of its ends are lists") | faults
        rows.keep(~has_several)
    for index in lists:
        rows.spread(index)
    batch, repeats, missing, found = _edges_of(rows.cells, layout, len(rows.origins))
    faults = {int(rows.origins[row]): reason for row, reason in reversed(found.items())} | faults
    if not faults and missing is None and repeats is None:
        filtered = size - (len(np.unique(rows.origins)) if lists else len(rows.origins))
        return Decoded(batch, filtered=filtered, kinds=kinds), faults, int(rows.origins.max(initial=-1))
    times = (1 if repeats is None else repeats) * ~np.isin(rows.origins, list(faults))
    filtered = size - len(faults) - len(np.unique(rows.origins[times > 0]))
    undated = 0 if missing is None else int(times[missing].sum())
    good = np.repeat(np.arange(len(times)), times if missing is None else times * ~missing)
    decoded = Decoded(rows_of(batch, good), undated=undated, filtered=filtered, kinds=kinds)
    return decoded, faults, int(rows.origins[good[-1]]) if len(good) else -1


@dataclass
class _Rows:
    """Columns by their index, and the row of the input that each entry came from."""

    cells: dict[int, Column]
    origins: Ints

    def keep(self, wanted: Flags) -> None:
        if not wanted.all():
            self._take(np.flatnonzero(wanted))

    def spread(self, index: int) -> None:
        """An entry for each member of a column of lists."""
        lists = self.cells.pop(index)
        members = lists.flatten()
        # A member without an id, such as a reference that was never resolved, gives no edge.
        present = np.flatnonzero(np.diff(string_parts(spelled(members))[0]))
        self._take(parents_of(lists)[present])
        self.cells[index] = take(members, present)

    def _take(self, rows: Ints) -> None:
        self.cells = {index: take(column, rows) for index, column in self.cells.items()}
        self.origins = self.origins[rows]


def _edges_of(
    cells: dict[int, Column], layout: Layout, size: int
) -> tuple[EdgeBatch, Ints | None, Flags | None, dict[int, str]]:
    """An edge for each entry, how often it counts, whether it lacks a time, and what is wrong with any."""
    if not size:
        return NO_EDGES, None, None, {}
    ids: dict[str, Column] = {"sources": np.zeros(size, np.int64), "targets": None}
    faults: dict[int, str] = {}
    for index, role in zip(layout.ids, ("source", "target", "key"), strict=False):
        column = cells[index]
        if index in layout.pointed:
            column = pc.replace_substring_regex(spelled(column), r"^\s*(-?\d+)\.0\s*$", r"\1")
        called = "vertex" if len(layout.ids) == 1 else role
        ids[f"{role}s"], found = checked_ids(column, called, layout.numbered and role != "key")
        faults = found | faults
    if layout.source_prefix and layout.ids:
        ids["sources"] = pc.binary_replace_slice(spelled(ids["sources"]), 0, 0, layout.source_prefix)
    keys, missing, repeats = None, None, None
    if layout.scale is not None:
        times = time_keys(joined_times([cells[at] for at in layout.time]), layout.scale, layout.spelling)
        keys, missing, faults = times.keys, times.missing, times.faults | faults
    if layout.count is not None:
        repeats, found = _counts(cells[layout.count])
        faults = found | faults
    batch = EdgeBatch(**ids, times=keys, scale=layout.scale, bipartite=layout.bipartite)
    return batch, repeats, missing, faults


def _counts(column: Column) -> tuple[Ints, dict[int, str]]:
    encoded = spelled_times(column).dictionary_encode()
    texts, places = encoded.dictionary.to_pylist(), to_numbers(encoded.indices, np.int32)
    numbers = [number_in(text.strip()) for text in texts]
    counts = np.array(
        [
            int(each) if each is not None and 0 <= each <= MAX_COUNT and not each % 1 else -1
            for each in numbers
        ]
    )[places]
    return np.maximum(counts, 0), {
        row: f"the count {texts[places[row]][:40]!r} is not a whole number from 0 to {MAX_COUNT:,}"
        for row in np.flatnonzero(counts < 0).tolist()
    }


def _distinct(column: Column) -> list[str]:
    """The first few, which are enough to tell kinds of event from free text."""
    if pa.types.is_nested(column.type):
        return []
    return list(spelled_times(column.unique()[: MOST_KINDS + 1]).to_pylist())


def distinct_times(columns: Sequence[Column]) -> list[str]:
    return list(spelled_times(joined_times(columns)).unique().to_pylist())


def joined_times(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    return pc.binary_join_element_wise(*map(spelled_times, columns), from_strings([" "])[0])


def checked_ids(column: Column, role: str, numbered: bool) -> tuple[Column, dict[int, str]]:
    """The ids as integers or as strings, and what is wrong with any of them, by row."""
    faults: dict[int, str] = {}

    def blame(rows: Flags, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            faults.setdefault(row, f"the {role} {reason}")

    if pa.types.is_floating(column.type):
        column = _whole_floats(column, blame)
    ids = _compact(column)
    if not isinstance(ids, np.ndarray) and _may_have_blanks(ids):
        ids = _compact(pc.utf8_trim_whitespace(ids))
    if isinstance(ids, np.ndarray):
        return ids, faults
    offsets, content = string_parts(ids)
    lengths = np.diff(offsets)
    if lengths.min() == 0:
        blame(lengths == 0, "is missing")
    if lengths.max() > MAX_ID_BYTES:
        blame(lengths > MAX_ID_BYTES, f"is longer than the limit of {MAX_ID_BYTES:,} bytes")
    if len(content) and content.min() <= ord("\n"):
        blame(to_flags(pc.match_substring_regex(ids, r"[\x00\n]")), "holds a line break or a zero byte")
    if numbered:
        blame(to_flags(pc.match_substring_regex(ids, _NO_NUMBER)), "is missing")
        if (powers := to_flags(pc.match_substring_regex(ids, _POWER_OF_TEN))).any():
            texts = zip(ids.to_pylist(), powers, strict=True)
            ids = from_strings([f"{Decimal(text):f}" if is_power else text for text, is_power in texts])
    return ids, faults


def _compact(column: Column) -> Column:
    """int64 if every id is the plain spelling of an integer from 0 up, else strings."""
    if isinstance(column, np.ndarray):
        return column
    if len(column) == 0:
        return np.empty(0, np.int64)
    if pa.types.is_integer(column.type):
        is_plain = not column.null_count
    else:
        column = spelled(column)
        offsets, content = string_parts(column)
        is_plain = only_digits(content) and offsets[-2] < offsets[-1]
        if is_plain:
            zeros = np.flatnonzero(content.take(offsets[:-1]) == ord("0"))
            is_plain = bool((offsets[zeros + 1] - offsets[zeros] == 1).all())
    try:
        if is_plain and (numbers := to_numbers(column.cast(pa.int64()))).min() >= 0:
            return numbers
    except pa.ArrowInvalid:
        pass  # One is empty, or too large.
    return spelled(column)


def _may_have_blanks(ids: Column) -> bool:
    content = string_parts(ids)[1]
    return len(content) > 0 and bool(content.min() <= ord(" ") or content.max() >= 0x80)


def _whole_floats(column: Column, blame: Callable[[Flags, str], None]) -> Column:
    exact_below = 2.0 ** (np.finfo(f"f{column.type.bit_width // 8}").nmant + 1)
    values = to_numbers(column.cast(pa.float64()), np.float64)
    present = ~to_flags(column.is_null()) & ~np.isnan(values)
    exact = present & (np.abs(values) < exact_below) & (np.trunc(values) == values)
    blame(
        present & ~exact,
        "is a float that is fractional or too large to be exact; give ids as integers or text",
    )
    numbers = pa.py_buffer(np.where(exact, values, 0).astype(np.int64))
    return pa.Array.from_buffers(
        pa.int64(), len(values), [pa.py_buffer(np.packbits(exact, bitorder="little")), numbers]
    )
