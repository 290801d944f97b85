"""The reader of typed columns: Parquet and Arrow files, and the tables that `in_memory` makes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from pastream._base.columns import Column, from_numbers, from_strings, from_values, member_counts, plain_array
from pastream._base.errors import InputError, NoRowsError
from pastream._input.columns_to_edges import Job, decode_columns, distinct_times
from pastream._input.decoded import BadRow, Decoded
from pastream._input.formats.unsupported import refuse_wide
from pastream._input.inference.layout_chooser import ChooseLayout
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions
from pastream._times.arrow_columns import spelled_times

BATCH_ROWS = 1 << 17  # enough to hide the cost of a call, and a few megabytes at most

# From the indices of some columns to their values, a piece at a time.
_Read = Callable[[Sequence[int]], Iterator[list[Column]]]
_Path = tuple[str, ...]


class TableReader:
    """Cuts a table into jobs, by the layout that its first rows suggest.

    `head` has the first rows of every column, and `read` gives all rows of some. `graph` is as in `Sample`.
    """

    def __init__(
        self, name: str, names: list[str] | None, head: list[Column], read: _Read, graph: str = ""
    ) -> None:
        if not head or len(head[0]) == 0:
            raise NoRowsError(f"{name} is empty, so there are no edges to read")
        self.name = name
        self._read = read
        self._head = [plain_array(column[:SAMPLE_ROWS]) for column in head]
        # pandas numbers the columns that have no name.
        if names == [str(index) for index in range(len(head))]:
            names = None
        columns = [
            Profile(_texts(each) or [""] * len(each), pa.types.is_list(each.type)) for each in self._head
        ]
        self._sample = Sample(columns, names, graph=graph)

    def jobs(
        self, options: ReadOptions, choose_layout: ChooseLayout, constants: tuple[tuple[str, str], ...] = ()
    ) -> Iterator[Job]:
        """Choose the layout, and give a job for each run of rows. `constants` come from folders."""
        sample = replace(self._sample, constants=constants)
        layout = choose_layout(
            sample, options, self.name, lambda time: map(distinct_times, self._pieces(time))
        )
        first_row = 1
        for columns in self._pieces(layout.columns_to_read, layout.list_columns):
            yield partial(_decode, columns, first_row, layout, sample.header)
            first_row += len(columns[0])

    def _pieces(self, wanted: Sequence[int], may_list: Sequence[int] = ()) -> Iterator[list[Column]]:
        """The `wanted` columns, a run of rows at a time. Only those in `may_list` may be lists."""
        for index in wanted:
            if _texts(self._head[index]) is None or (
                self._sample.columns[index].is_list and index not in may_list
            ):
                kind = self._head[index].type
                raise InputError(f"{self._sample.label(index)} of {self.name} holds {kind}, not ids or times")
        return ([_readable(plain_array(column)) for column in columns] for columns in self._read(wanted))


def _decode(columns: list[Column], first_row: int, layout: Layout, names: list[str]) -> Decoded:
    decoded, faults, last_good = decode_columns(columns, layout, names)
    if not faults:
        return decoded
    texts = [_texts(column) or [] for column in columns]
    bad = [
        BadRow(first_row + row, ",".join(column[row] for column in texts), reason)
        for row, reason in sorted(faults.items())
    ]
    return replace(decoded, bad=bad, trailing=sum(row > last_good for row in faults))


def column_table(name: str, names: list[str] | None, columns: list[Column], graph: str = "") -> TableReader:
    """A reader of columns in memory. A record within a column gives columns with dotted names."""
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns of {name} differ in length")
    refuse_wide(len(columns), name)
    leaves = [(at, path) for at, column in enumerate(columns) for path in _paths(column.type)]

    def read(wanted: Sequence[int], size: int = BATCH_ROWS) -> Iterator[list[Column]]:
        for start in range(0, len(columns[0]), size):
            yield [_leaf(columns[leaves[at][0]].slice(start, size), leaves[at][1]) for at in wanted]

    head = next(read(range(len(leaves)), SAMPLE_ROWS), []) if columns else []
    if any(path for _, path in leaves):
        names = [".".join((names[at] if names else str(at + 1), *path)) for at, path in leaves]
    return TableReader(name, names, head, read, graph)


def file_table(file: Any, magic: bytes, name: str) -> TableReader:
    """A reader of a Parquet or an Arrow file, which `magic` tells apart."""
    if magic != b"PAR1":
        _refuse_joined(file, b"ARROW1", file.seek(0, 2), name)
        table = pa.ipc.open_file(file).read_all()
        return column_table(name, table.column_names, table.columns)
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(file)
    meta = parquet.metadata
    refuse_wide(meta.num_columns, name)
    groups = map(meta.row_group, range(meta.num_row_groups))
    described = sum(
        group.column(at).total_compressed_size for group in groups for at in range(meta.num_columns)
    )
    # Any earlier part lies within the bytes that the last footer does not account for.
    _refuse_joined(file, magic, file.seek(0, 2) - meta.serialized_size - described, name)
    leaves = [(field, path) for field in parquet.schema_arrow for path in _paths(field.type)]

    def read(wanted: Sequence[int], size: int = BATCH_ROWS) -> Iterator[list[Column]]:
        chosen = [leaves[index] for index in wanted]
        prefixes = [".".join((field.name, *_above_lists(field.type, path))) for field, path in chosen]
        for batch in parquet.iter_batches(size, columns=list(dict.fromkeys(prefixes))):
            yield [_leaf(batch.column(batch.schema.names.index(field.name)), path) for field, path in chosen]

    head = next(read(range(len(leaves)), SAMPLE_ROWS), [])
    return TableReader(name, [".".join((field.name, *path)) for field, path in leaves], head, read)


def _refuse_joined(file: Any, magic: bytes, within: int, name: str) -> None:
    """Raise if another file of this format starts within the first `within` bytes.

    A reader starts from the footer, so it would see only the last of several files joined end to end.
    """
    file.seek(0)
    rest = b""
    while within > 0 and (data := file.read(min(within + len(magic), 1 << 20))):
        if magic * 2 in rest + data[:16] or magic * 2 in data:
            raise InputError(
                f"{name} is several files joined end to end, as by cat or getmerge, which this format "
                "does not allow; give the parts themselves, as a folder or as several paths"
            )
        rest = data[-16:]
        within -= len(data)
    file.seek(0)


def _is_list(kind: Any) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _paths(kind: Any) -> list[_Path]:
    """The keys that lead to each plain value within an Arrow type."""
    if pa.types.is_struct(kind):
        return [(field.name, *path) for field in kind for path in _paths(field.type)]
    return _paths(kind.value_type) if _is_list(kind) else [()]


def _above_lists(kind: Any, path: _Path) -> _Path:
    """A path up to its first list. Parquet has its own names within a list, so all of one is read."""
    return (path[0], *_above_lists(kind.field(path[0]).type, path[1:])) if pa.types.is_struct(kind) else ()


def _leaf(column: Column, path: _Path) -> Column:
    """The column that the keys lead to. Within lists it has one list a row, of the members found."""
    column = plain_array(column)
    if pa.types.is_struct(column.type):
        return _leaf(column.flatten()[column.type.get_all_field_indices(path[0])[0]], path[1:])
    if not pa.types.is_list(column.type):
        return column
    members = _leaf(column.flatten(), path)
    ends = np.append(0, np.cumsum(member_counts(column)))
    if pa.types.is_list(members.type):
        ends = np.append(0, np.cumsum(member_counts(members)))[ends]
        members = members.flatten()
    return pa.ListArray.from_arrays(from_numbers(ends.astype(np.int32)), _readable(members))


def _readable(column: Column) -> Column:
    """The column with its bytes as text. Those of a fixed size, such as UUIDs, become hexadecimal."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_fixed_size_binary(column.type):
        return from_strings([(value or b"").hex() for value in column.to_pylist()])
    if "binary" in str(column.type) and not pa.types.is_nested(column.type):
        return from_values(column.to_pylist())
    return column


def _texts(column: Column) -> list[str] | None:
    """The values as text, with its first member for a list; or None for maps and the like."""
    try:
        if not pa.types.is_list(column.type):
            return list(spelled_times(_readable(column)).to_pylist())
        members = spelled_times(column.flatten()).to_pylist()
        counts = member_counts(column)
        return [
            members[end - count] if count else ""
            for count, end in zip(counts, np.cumsum(counts), strict=True)
        ]
    except pa.ArrowException:
        return None
