"""The kinds of table in which a component keeps its state. `declared.py` says how they are declared."""

import mmap
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pastream._base.arrays import Indices, Ints, Records, grown
from pastream._base.kernels import no_alloc
from pastream._state.declared import FORGOTTEN, Part, Renumbering, Stateful, Undo
from pastream._state.snapshot import Snapshot, require_within

_HUGE_PAGE = 2**21
_SPARE_ROWS = 4  # and a sixteenth, or the edge after a batch would copy the whole table


class Table:
    """An array of `rows` that grows without ever being held twice.

    On Linux a large table is a mapping that the system extends. Elsewhere it grows by copying.
    `row_type` may have a shape, such as `(np.float32, 6)`, which gives the table columns.
    """

    def __init__(self, row_type: DTypeLike) -> None:
        self.row_type = np.dtype(row_type)
        self.rows: Records = np.zeros(0, self.row_type)
        self._mapping: mmap.mmap | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mapping": None}

    def grow(self, size: int) -> None:
        """Have at least `size` rows. New ones are zero."""
        if len(self.rows) >= size:
            return
        row_bytes = self.row_type.itemsize
        if sys.platform != "linux" or size * row_bytes < _HUGE_PAGE:
            self.rows = grown(self.rows, size + size // 16 + _SPARE_ROWS)
            return
        # Extending costs no copy, so a sixteenth to spare is enough.
        pages = -(-max(size, len(self.rows) * 17 // 16) * row_bytes // _HUGE_PAGE)
        if not self._extend(pages * _HUGE_PAGE):
            self._mapping = mmap.mmap(-1, pages * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
            with suppress(OSError):  # not every Linux has huge pages
                self._mapping.madvise(mmap.MADV_HUGEPAGE)
            self._mapping[: self.rows.nbytes] = self.rows.reshape(-1).view(np.uint8).data
        self._view_mapping()

    def clear(self) -> None:
        """Give back the memory of all rows."""
        self._replace(np.zeros(0, self.row_type))

    def as_bytes(self) -> Records:
        """The rows as a matrix of bytes, which numpy copies many times faster than records."""
        return self.rows.view(np.uint8).reshape(len(self.rows), self.row_type.itemsize)

    def _replace(self, rows: Records) -> None:
        self.rows, self._mapping = rows, None

    def _load_rows(self, saved: Snapshot, name: str, count: int | None) -> None:
        self._replace(saved.array(name, self.row_type.base, (count, *self.row_type.shape)))

    def _extend(self, length: int) -> bool:
        if self._mapping is None:
            return False
        self.rows = np.zeros(0, self.row_type)
        try:
            self._mapping.resize(length)
        except (BufferError, OSError):  # somebody holds a view of it, or there is no room to extend it
            self._view_mapping()
            return False
        return True

    def _view_mapping(self) -> None:
        assert self._mapping is not None
        self.rows = np.frombuffer(self._mapping, self.row_type, len(self._mapping) // self.row_type.itemsize)


class VertexTable(Table, Part):
    """A row for each vertex, which starts as zeros. One more is spare, to stand for an unknown vertex.

    `links` are the fields that name other vertices. Each is an int32 that holds a vertex's number plus
    one, or 0 for none; or several of those. `lists` are such fields that end at their first 0.
    """

    def __init__(self, row_type: DTypeLike, links: Sequence[str] = (), lists: Sequence[str] = ()) -> None:
        super().__init__(row_type)
        self._links, self._lists = links, lists

    def reserve(self, vertices: int) -> None:
        self.grow(vertices + 1)

    def save_into(self, saved: Snapshot, name: str, vertices: int) -> None:
        self.grow(vertices)
        saved.arrays[name] = self.rows[:vertices]

    def load_from(self, saved: Snapshot, name: str, vertices: int) -> None:
        self._load_rows(saved, name, vertices)
        for field in (*self._links, *self._lists):
            require_within(self.rows[field], 0, vertices, name)

    def renumber(self, change: Renumbering) -> None:
        self.reserve(change.before)
        _move_rows_up(self.as_bytes()[: change.before], change.kept)
        if len(self.rows) > 2 * (change.after + 1):  # most of its memory can be given back
            self._replace(self.rows[: change.after + 1].copy())
        for field in self._links:
            links = self.rows[field][: change.after]
            links[...] = change.numbers[links - 1] + 1
        for field in self._lists:
            _renumber_lists(self.rows[field][: change.after], change.numbers)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        self.grow(int(vertices.max(initial=-1)) + 1)
        kept = self.rows[vertices]
        undo.callback(lambda: self.rows.__setitem__(vertices, kept))


class SomeVertices(Stateful):
    """Vertex tables that only some vertices have a row in, because few need one.

    The field `field` of the table `owner` holds a vertex's row here plus one, or 0 if it has none. A kernel
    gives a vertex the next row by adding 1 to `count[0]`, which must stay within `room`.
    Declare this after its owner.
    """

    def __init__(self, owner: VertexTable, field: str, **tables: VertexTable) -> None:
        super().__init__()
        self._owner, self._field, self._tables = owner, field, list(tables.values())
        self.count: Ints = self.declare("count", np.zeros(1, np.int64))
        for name, table in tables.items():
            self.declare(name, table)

    def __len__(self) -> int:
        return self.count.item()

    @property
    def room(self) -> int:
        return min(len(table.rows) for table in self._tables)

    def make_room(self, more: int) -> None:
        super().reserve(len(self) + more)

    def row_of(self, vertex: int) -> int:
        """The vertex's row, or -1."""
        return int(self._owner.rows[self._field][vertex]) - 1

    def add(self, vertex: int) -> int:
        """The vertex's row, which it is given if it has none."""
        if self.row_of(vertex) < 0:
            self.make_room(1)
            self.count += 1
            self._owner.rows[self._field][vertex] = len(self)
        return self.row_of(vertex)

    def reserve(self, vertices: int) -> None:
        """A new vertex needs no row."""

    def save(self, vertices: int) -> Snapshot:
        return super().save(len(self))

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, saved.array("count", np.int64, (1,)).item())
        require_within(self._owner.rows[self._field], 0, len(self), self._field)

    def renumber(self, change: Renumbering) -> None:
        pointers = self._owner.rows[self._field][: change.after]
        owners = np.flatnonzero(pointers)
        rows, new_rows = np.unique(pointers[owners].astype(np.int64) - 1, return_inverse=True)
        pointers[owners] = new_rows + 1
        super().renumber(Renumbering(rows, len(self)))
        self.count[0] = len(rows)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        rows = self._owner.rows[self._field][vertices].astype(np.int64) - 1
        unused = len(self) + np.arange(len(vertices))
        super().back_up(undo, np.append(rows[rows >= 0], unused))


class Log(Table, Part):
    """Rows that are appended as the stream goes on. With `most`, only that many of the latest are kept.

    `links` are the fields that hold a vertex's number. A row is dropped when such a vertex is forgotten.
    """

    def __init__(self, row_type: DTypeLike, links: Sequence[str] = (), most: int | None = None) -> None:
        super().__init__(row_type)
        self._links, self._most = links, most
        self.count: Ints = np.zeros(1, np.int64)  # of rows in use. A kernel may add to it, after `make_room`.

    @property
    def _end(self) -> int:
        return self.count.item()

    @property
    def entries(self) -> Records:
        """Its rows, oldest first. With `most`, they are good until more are added."""
        return self.rows[max(self._end - self._most, 0) if self._most else 0 : self._end]

    def make_room(self, more: int) -> None:
        self.grow(self._end + more)

    def add(self, count: int) -> Records:
        """So many more rows, for the caller to fill."""
        start = self._end
        if self._most and start + count > 2 * self._most:
            kept = min(max(self._most - count, 0), start)
            cells = self.as_bytes()
            cells[:kept] = cells[start - kept : start]
            start = kept
        self.grow(start + count)
        self.count[0] = start + count
        return self.rows[start : start + count]

    def append(self, rows: Records) -> None:
        self.add(len(rows))[...] = rows

    def keep_only(self, rows: Records) -> None:
        """Replace its entries by an array that nothing else uses."""
        self._replace(rows)
        self.count[0] = len(rows)

    def save_into(self, saved: Snapshot, name: str, vertices: int) -> None:
        saved.arrays[name] = self.entries

    def load_from(self, saved: Snapshot, name: str, vertices: int) -> None:
        self._load_rows(saved, name, None)
        self.count[0] = len(self.rows)
        for field in self._links:
            require_within(self.rows[field], 0, vertices - 1, name)

    def renumber(self, change: Renumbering) -> None:
        if self._links:
            rows = self.entries
            for field in self._links:
                rows[field] = change.numbers[rows[field]]
            self.keep_only(rows.compress(np.all([rows[field] != FORGOTTEN for field in self._links], axis=0)))

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        assert self._most is None, "rows that were dropped cannot be brought back"
        undo.keep_array(self.count)


@no_alloc
def _move_rows_up(cells: Records, kept: Ints) -> None:
    """Make row `kept[i]` of a matrix of bytes row `i`, and clear the rest."""
    for place in range(len(kept)):
        if kept[place] != place:
            to, start = cells[place], cells[kept[place]]
            for byte in range(len(to)):
                to[byte] = start[byte]
    for place in range(len(kept), len(cells)):
        to = cells[place]
        for byte in range(len(to)):
            to[byte] = 0


@no_alloc
def _renumber_lists(lists: Indices, numbers: Indices) -> None:
    """Give each row's vertices their new numbers, and close the gaps that forgotten ones leave."""
    for row in range(len(lists)):
        size = 0
        for place in range(lists.shape[1]):
            link = numbers[lists[row, place] - 1] + 1
            lists[row, place] = 0
            lists[row, size] = link
            size += link > 0
