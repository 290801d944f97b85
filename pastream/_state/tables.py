"""A long array that grows without ever being held twice, and a way to take changes back."""

import mmap
import sys
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records, grown

_HUGE_PAGE = 2**21


class Table:
    """On Linux a large table is a mapping that the kernel extends. Elsewhere it grows by copying."""

    __slots__ = ("_mapping", "rows")

    def __init__(self, rows: Records) -> None:
        self.rows = rows
        self._mapping: mmap.mmap | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.rows,)

    def reserve(self, size: int) -> None:
        """Have at least `size` rows. New ones are zero."""
        if len(self.rows) >= size:
            return
        dtype = self.rows.dtype
        if sys.platform != "linux" or size * dtype.itemsize < _HUGE_PAGE:
            self.rows = grown(self.rows, size)
            return
        # Extending costs no copy, so a sixteenth to spare is enough.
        pages = -(-max(size, len(self.rows) * 17 // 16) * dtype.itemsize // _HUGE_PAGE)
        if not self._extend(pages * _HUGE_PAGE):
            self._mapping = mmap.mmap(-1, pages * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
            with suppress(OSError):  # not every kernel has huge pages
                self._mapping.madvise(mmap.MADV_HUGEPAGE)
            self._mapping[: self.rows.nbytes] = self.rows.view(np.uint8).data
        self._view(dtype)

    def shrink(self, size: int) -> None:
        """Give back the memory of the rows from `size` on, if that is most of it."""
        if len(self.rows) > 2 * size:
            self.rows, self._mapping = self.rows[:size].copy(), None

    def _extend(self, length: int) -> bool:
        if self._mapping is None:
            return False
        dtype = self.rows.dtype
        self.rows = np.zeros(0, dtype)
        try:
            self._mapping.resize(length)
        except (BufferError, OSError):  # somebody holds a view of it, or there is no room to extend it
            self._view(dtype)
            return False
        return True

    def _view(self, dtype: np.dtype[Any]) -> None:
        assert self._mapping is not None
        self.rows = np.frombuffer(self._mapping, dtype, len(self._mapping) // dtype.itemsize)


class Undo(ExitStack):
    """On leaving its block, whatever it was asked to keep is as it was."""

    def keep(self, owner: object) -> None:
        """Keep which values an object's attributes name, but not what is within those."""
        self.callback(vars(owner).update, dict(vars(owner)))

    def keep_array(self, array: Records) -> None:
        self.callback(array.__setitem__, ..., array.copy())

    def keep_rows(self, table: Table, rows: Ints) -> None:
        table.reserve(int(rows.max(initial=-1)) + 1)
        kept = table.rows[rows]
        self.callback(lambda: table.rows.__setitem__(rows, kept))
