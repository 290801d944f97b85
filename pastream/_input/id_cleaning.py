"""Brings a column of ids to integers or trimmed strings, and finds the cells that are no id."""

from collections.abc import Callable
from decimal import Decimal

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
    take,
    to_flags,
    to_numbers,
)
from pastream._graph.edges import MAX_ID_BYTES
from pastream._input.row_filter import MissingId

_POWER_OF_TEN = r"^[1-9](\.\d{1,9})?e\+(0[5-9]|1[0-4])$"  # R writes 100000 as 1e+05
_NO_NUMBER = r"^(?i:na|n/a|#n/a|#\S+[!?]|nan|null|none|<na>|\\N)$"


def checked_ids(
    column: Column, role: str, numbered: bool, reference: str | int | None
) -> tuple[Column, dict[int, str]]:
    """The ids as an int64 array or as Arrow strings, and what is wrong with any of them, by row.

    `role` is what a message calls the id. With `numbered` the log's ids are numbers, so `NA` is none.
    `reference` is how `--where` would name the column, if that flag applies.
    """
    faults: dict[int, str] = {}

    def blame(rows: Flags, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            faults.setdefault(row, f"the {role} {reason}")

    def blame_missing(rows: Flags) -> None:
        reason = f"the {role} is missing"
        places = np.flatnonzero(rows)
        for row, text in zip(places.tolist(), take(ids, places).to_pylist(), strict=True):
            faults.setdefault(row, reason if reference is None else MissingId.at(reference, reason, text))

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
        blame_missing(lengths == 0)
    if lengths.max() > MAX_ID_BYTES:
        blame(lengths > MAX_ID_BYTES, f"is longer than the limit of {MAX_ID_BYTES:,} bytes")
    if len(content) and content.min() <= ord("\n"):
        blame(to_flags(pc.match_substring_regex(ids, r"[\x00\n]")), "holds a line break or a zero byte")
    if numbered:
        blame_missing(to_flags(pc.match_substring_regex(ids, _NO_NUMBER)))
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
    """Floats as integers, with a null for each that is not exactly one. Those go to `blame`."""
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
