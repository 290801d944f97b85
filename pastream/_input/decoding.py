"""Turn split columns into ids and time keys, and set aside the rows that fail."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags
from pastream._base.columns import (
    Column,
    from_strings,
    only_digits,
    spelled,
    string_parts,
    to_flags,
    to_numbers,
)
from pastream._input.edges import MAX_ID_BYTES, BadRow, Decoded, EdgeBatch, rows_of
from pastream._input.formats.lines import Block
from pastream._input.inference.layout import Layout
from pastream._input.inference.syntax import Syntax
from pastream._input.times.columns import spelled_times, time_keys

Job = Callable[[], Decoded]  # decodes some rows, on any thread
_NO_NUMBER = r"^(?i:na|n/a|#n/a|#\S+[!?]|nan|null|none|<na>|\\N)$"


def decode_block(block: Block, syntax: Syntax, layout: Layout) -> Decoded:
    columns = syntax.split_quickly(block, layout.wanted)
    if columns is not None:
        decoded, faults = decode_columns(columns, layout)
        if not faults:
            return decoded
    # Only the careful split knows which line a row came from.
    cells = syntax.split_carefully(block, layout.wanted)
    decoded, faults = decode_columns(cells.columns, layout)
    bad = [BadRow(cells.lines[row], cells.texts[row], reason) for row, reason in faults.items()]
    return replace(decoded, bad=sorted(cells.bad + bad))


def decode_columns(columns: Sequence[Column], layout: Layout) -> tuple[Decoded, dict[int, str]]:
    """The good rows of the layout's wanted columns, and the fault of each bad one.

    The one id of a table of births comes as `sources`.
    """
    ids: dict[str, Column] = {"sources": None, "targets": None}
    faults: dict[int, str] = {}
    for index, column, role in zip(layout.ids, columns, ("source", "target", "key"), strict=False):
        if index in layout.pointed:
            column = pc.replace_substring_regex(spelled(column), r"^\s*(-?\d+)\.0\s*$", r"\1")
        called = "vertex" if len(layout.ids) == 1 else role
        ids[f"{role}s"], found = checked_ids(column, called, layout.numbered and role != "key")
        faults = found | faults
    if layout.source_prefix and layout.ids:
        ids["sources"] = pc.binary_replace_slice(spelled(ids["sources"]), 0, 0, layout.source_prefix)
    keys, missing = None, None
    if layout.scale is not None:
        times = time_keys(joined_times(columns[len(layout.ids) :]), layout.scale, layout.spelling)
        keys, missing, faults = times.keys, times.missing, times.faults | faults
    batch = EdgeBatch(**ids, times=keys, scale=layout.scale)
    if not faults and missing is None:
        return Decoded(batch), faults
    good = np.ones(len(columns[0]), np.bool_) if missing is None else ~missing
    good[list(faults)] = False
    rows = np.flatnonzero(good)
    return Decoded(rows_of(batch, rows), undated=len(good) - len(rows) - len(faults)), faults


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
