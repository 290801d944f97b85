"""Compress small snapshots into bytes. It suits very many of them that share a few layouts."""

import json
import math
import zlib
from typing import Any

import numpy as np

from pastream._state.snapshot import Snapshot, require

_Layout = tuple[tuple[str, np.dtype[Any]], ...]


class Packer:
    """Packs snapshots into compressed bytes, and unpacks them.

    It keeps each layout (the names and types of the arrays) once, so it must be saved with what it packed.
    """

    def __init__(self) -> None:
        self._layouts: list[_Layout] = []
        self._numbers: dict[_Layout, int] = {}

    def pack(self, snapshot: Snapshot) -> bytes:
        arrays = snapshot.all_arrays()
        layout = self._number(tuple([(name, array.dtype) for name, array in arrays.items()]))
        header = json.dumps([layout, [array.shape for array in arrays.values()], snapshot.meta]).encode()
        contents = [array.tobytes() for array in arrays.values()]
        return zlib.compress(b"".join([header, b"\n", *contents]), 1)

    def unpack(self, packed: bytes) -> Snapshot:
        header, _, contents = zlib.decompress(packed).partition(b"\n")
        layout, shapes, meta = json.loads(header)
        require(0 <= layout < len(self._layouts), "a packed graph has no layout")
        arrays = {}
        start = 0
        for (name, dtype), shape in zip(self._layouts[layout], shapes, strict=True):
            end = start + math.prod(shape) * dtype.itemsize
            arrays[name] = np.ndarray(shape, dtype, bytearray(contents[start:end]))
            start = end
        return Snapshot(meta, arrays)

    def snapshot(self) -> Snapshot:
        """The layouts. A type is saved as an empty array of it."""
        types = {
            f"{number}-{place}": np.zeros(0, dtype)
            for number, layout in enumerate(self._layouts)
            for place, (_, dtype) in enumerate(layout)
        }
        return Snapshot({"names": [[name for name, _ in layout] for layout in self._layouts]}, types)

    def restore(self, saved: Snapshot) -> None:
        for number, names in enumerate(saved.meta["names"]):
            self._number(tuple((name, saved.arrays[f"{number}-{at}"].dtype) for at, name in enumerate(names)))

    def _number(self, layout: _Layout) -> int:
        """The layout's number, which is new if the layout is."""
        number = self._numbers.setdefault(layout, len(self._layouts))
        if number == len(self._layouts):
            self._layouts.append(layout)
        return number
