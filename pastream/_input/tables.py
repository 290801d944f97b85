"""Logs that come as typed columns: Parquet and Arrow files, data frames, arrays and lists."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from pastream._base.columns import Column, from_strings, from_values, whole
from pastream._base.errors import InputError
from pastream._input.decoding import Job, decode_columns, distinct_times
from pastream._input.edges import BadRow, Decoded
from pastream._input.inference.layout import Layout, Settle
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample
from pastream._input.options import ReadOptions
from pastream._input.times.columns import spelled_times

TABLE_MAGIC = (b"PAR1", b"ARRO")
BATCH_ROWS = 1 << 17  # enough to hide the cost of a call, and a few megabytes at most

# From the indices of some columns to their values, a piece at a time.
_Read = Callable[[Sequence[int]], Iterator[list[Column]]]


class TableReader:
    def __init__(self, name: str, names: list[str] | None, head: list[Column], read: _Read) -> None:
        if not head or len(head[0]) == 0:
            raise InputError(f"{name} is empty, so there are no edges to read")
        self.name = name
        self._read = read
        self._head = [whole(column[:SAMPLE_ROWS]) for column in head]
        # pandas numbers the columns that have no name.
        if names == [str(index) for index in range(len(head))]:
            names = None
        self._sample = Sample([Profile(_texts(column) or [""] * len(column)) for column in self._head], names)

    def jobs(self, options: ReadOptions, settle: Settle) -> Iterator[Job]:
        layout = settle(
            self._sample, options, self.name, lambda time: map(distinct_times, self._pieces(time))
        )
        first_row = 1
        for columns in self._pieces(layout.wanted):
            yield partial(_decode, columns, first_row, layout)
            first_row += len(columns[0])

    def _pieces(self, wanted: Sequence[int]) -> Iterator[list[Column]]:
        for index in wanted:
            if _texts(self._head[index]) is None:
                kind = self._head[index].type
                raise InputError(f"{self._sample.label(index)} of {self.name} holds {kind}, not ids or times")
        return ([_readable(whole(column)) for column in columns] for columns in self._read(wanted))


def _decode(columns: list[Column], first_row: int, layout: Layout) -> Decoded:
    decoded, faults = decode_columns(columns, layout)
    if not faults:
        return decoded
    texts = [spelled_times(column).to_pylist() for column in columns]
    bad = [
        BadRow(first_row + row, ",".join(column[row] for column in texts), reason)
        for row, reason in sorted(faults.items())
    ]
    return replace(decoded, bad=bad)


def file_table(file: Any, magic: bytes, name: str) -> TableReader:
    if magic != b"PAR1":
        table = pa.ipc.open_file(file).read_all()
        return _column_table(name, table.column_names, table.columns)
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(file)
    names = parquet.schema_arrow.names

    def read(wanted: Sequence[int]) -> Iterator[list[Column]]:
        chosen = [names[index] for index in wanted]
        for batch in parquet.iter_batches(BATCH_ROWS, columns=chosen):
            yield [batch.column(batch.schema.names.index(column)) for column in chosen]

    head = next(parquet.iter_batches(SAMPLE_ROWS), None)
    return TableReader(name, names, [] if head is None else head.columns, read)


def memory_table(data: Any) -> TableReader:
    if hasattr(data, "iloc") and data.ndim == 2:
        return _pandas_table(data)
    if isinstance(data, np.ndarray):
        return _array_table(data)
    if isinstance(data, dict):
        return _column_table(
            "the table", [str(key) for key in data], [_column(values) for values in data.values()]
        )
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__"):
        try:
            table = (
                data.to_arrow()
                if hasattr(data, "to_arrow")
                else pa.RecordBatchReader.from_stream(data).read_all()
            )
            return _column_table("the table", table.column_names, table.columns)
        except (pa.ArrowException, AttributeError):
            raise InputError("edges need a table with a source and a target column, not one column") from None
    if isinstance(data, bytes | bytearray) or not hasattr(data, "__iter__"):
        raise InputError(
            f"cannot read edges from {type(data).__name__}; give a path, a table or a list of pairs"
        )
    return row_table(list(data), "the list")


def _pandas_table(frame: Any) -> TableReader:
    # An index with a name, or one of dates, is a column like the others.
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind == "M"]
    names = [*map(str, frame.columns), *(str(level.name or "time") for level in levels)]
    columns = [*(frame.iloc[:, at] for at in range(frame.shape[1])), *levels]
    return _column_table("the table", names, [_column(column) for column in columns])


def _array_table(array: np.ndarray[Any, Any]) -> TableReader:
    if array.dtype.names and array.ndim == 1:
        return _column_table(
            "the array", list(array.dtype.names), [_column(array[name]) for name in array.dtype.names]
        )
    if array.size and (array.ndim != 2 or array.shape[1] < 2 or array.shape[1] > max(len(array), 4)):
        hint = "; transpose it" if array.ndim == 2 and len(array) in (2, 3) else ""
        raise InputError(f"edges need an array of shape (E, 2) or (E, 3), not {array.shape}{hint}")
    return _column_table(
        "the array", None, [_column(column) for column in np.asarray(array).T] if array.size else []
    )


def row_table(rows: list[Any], name: str) -> TableReader:
    if rows and all(isinstance(row, dict) for row in rows):
        keys = dict.fromkeys(key for row in rows[:SAMPLE_ROWS] for key in row)
        return _column_table(
            name, [str(key) for key in keys], [_column([row.get(key) for row in rows]) for key in keys]
        )
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | bytes | dict) or not hasattr(row, "__len__") or len(row) < 2:
            raise InputError(f"{name}, row {number}: {str(row)[:60]!r} is not a source and a target")
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name}, row {number}: it has {len(row)} fields where {len(rows[0])} are expected"
            )
    names = list(getattr(rows[0], "_fields", ())) if rows else []
    return _column_table(name, names or None, [_column(column) for column in zip(*rows, strict=True)])


def _column_table(name: str, names: list[str] | None, columns: list[Column]) -> TableReader:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns of {name} differ in length")

    def read(wanted: Sequence[int]) -> Iterator[list[Column]]:
        for start in range(0, len(columns[0]), BATCH_ROWS):
            yield [columns[index].slice(start, BATCH_ROWS) for index in wanted]

    return TableReader(name, names, columns, read)


def _column(values: Any) -> Column:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"each column must be a sequence, not {type(values).__name__}")
    try:
        return from_values(values)
    except (pa.ArrowException, TypeError):
        return from_values(list(values))


def _readable(column: Column) -> Column:
    """Bytes that are not text, such as UUIDs, in hexadecimal."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_fixed_size_binary(column.type):
        return from_strings([(value or b"").hex() for value in column.to_pylist()])
    if "binary" in str(column.type) and not pa.types.is_nested(column.type):
        return from_values(column.to_pylist())
    return column


def _texts(column: Column) -> list[str] | None:
    """The values as text, or None for lists, records and the like."""
    try:
        return list(spelled_times(_readable(column)).to_pylist())
    except pa.ArrowException:
        return None
