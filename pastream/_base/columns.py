"""Converts columns between Python, numpy and Arrow.

`pyarrow.array` and `pyarrow.scalar` import pandas where it is installed, which takes longer than reading a
small log. These functions work on the buffers instead.
"""

from collections.abc import Sequence, Sized
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from pastream._base.arrays import Bytes, Flags, Indices, Ints

# An Arrow array; where ids are meant, also an int64 numpy array.
Column: TypeAlias = Any


def from_strings(texts: Sequence[str]) -> Column:
    encoded = [text.encode(errors="backslashreplace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    return pa.StringArray.from_buffers(len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def from_numbers(numbers: np.ndarray[Any, Any]) -> Column:
    numbers = np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("="))
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(numbers)]
    )


def from_lists(lists: Sequence[Sized], members: Column) -> Column:
    """A column of lists as long as these, filled from a column of all their members."""
    offsets = np.zeros(len(lists) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, lists), np.int32, len(lists)), out=offsets[1:])
    return pa.ListArray.from_arrays(from_numbers(offsets), members)


def member_counts(column: Column) -> Indices:
    """The length of each list in a column of lists, with 0 for a null."""
    lengths = column.value_lengths()
    return np.where(to_flags(lengths.is_valid()), to_numbers(lengths, np.int32), np.int32(0))


def parents_of(column: Column) -> Ints:
    """The row of each member of a column of lists."""
    return np.repeat(np.arange(len(column)), member_counts(column))


def from_bytes(data: bytes, offsets: Sequence[int] | Ints) -> Column:
    """A binary column of the stretches of `data` between these offsets, without a copy."""
    buffers = [None, pa.py_buffer(np.asarray(offsets, np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def to_numbers(column: Column, dtype: type[np.generic] = np.int64) -> np.ndarray[Any, Any]:
    """A numpy view of a column whose values are as wide as `dtype`. A null gives an arbitrary value."""
    if len(column) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]


def to_flags(column: Column) -> Flags:
    """A boolean column as a numpy array."""
    return to_numbers(column.cast(pa.uint8()), np.bool_)


def string_parts(column: Column) -> tuple[Indices, Bytes]:
    """The offsets at which a string column's values start and end, and the bytes that they index."""
    _, offset_buffer, data = column.buffers()
    if len(column) == 0 or data is None:
        return np.zeros(len(column) + 1, np.int32), np.empty(0, np.uint8)
    offsets = np.frombuffer(offset_buffer, np.int32, column.offset + len(column) + 1)[column.offset :]
    content = np.frombuffer(data, np.uint8, offsets[-1])[offsets[0] :]
    return (offsets - offsets[0] if offsets[0] else offsets), content


def only_digits(content: Bytes) -> bool:
    return len(content) > 0 and bool(content.min() >= ord("0") and content.max() <= ord("9"))


def plain_array(column: Column) -> Column:
    """One plain array for a column that may be in chunks or dictionary-encoded."""
    if isinstance(column, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in column.chunks] or [plain_array(pa.nulls(0, column.type))]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(column.type):
        return plain_array(column.dictionary).take(column.indices)
    if pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type):
        return column.cast(pa.string())
    if pa.types.is_large_list(column.type) or pa.types.is_fixed_size_list(column.type):
        return column.cast(pa.list_(column.type.value_type))
    return column


def take(column: Column, rows: Ints) -> Column:
    return column[rows] if isinstance(column, np.ndarray) else column.take(from_numbers(rows))


def spelled(column: Column) -> Column:
    """A column as Arrow strings, with the empty string for a null."""
    column = (from_numbers(column) if isinstance(column, np.ndarray) else column).cast(pa.string())
    return column.fill_null(from_strings([""])[0]) if column.null_count else column


def joined_strings(columns: Sequence[Column]) -> Column:
    """Columns end to end, in the type of string that may pass 2 GB."""
    return pa.concat_arrays([spelled(column).cast(pa.large_string()) for column in columns])


def from_values(values: Any) -> Column:
    """An Arrow column for a list, a numpy array, or a pandas, polars or Arrow column."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return from_numbers(values)
    if hasattr(values, "to_arrow"):
        return values.to_arrow()
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        return pa.array(values if values.dtype == "M8[ns]" else values.astype("M8[us]"))
    if isinstance(values, np.ndarray) or not hasattr(values, "dtype"):
        # Arrow would round large integers that stand among floats, and drop zones that differ.
        return _from_objects(values)
    if values.dtype == object:
        return _from_objects(values.to_numpy(object, na_value=None))
    return pa.array(values, from_pandas=True)


def _from_objects(values: Any) -> Column:
    """Python values as integers or floats if all of them are exact as such, else as strings."""
    if all(type(value) is int and abs(value) < 1 << 63 for value in values):
        return from_numbers(np.array(values, np.int64))
    if all(
        isinstance(value, float | np.floating) or (type(value) is int and abs(float(value)) < 1 << 53)
        for value in values
    ):
        return from_numbers(np.array(values, np.float64))
    return from_strings([_spelling(value) for value in values])


def _spelling(value: Any) -> str:
    """One value as text: empty if it is missing, and without `.0` if it is a whole float."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, float | np.floating) and abs(float(value)) < 1 << 53 and value == int(value):
        return str(int(value))
    return str(value)
