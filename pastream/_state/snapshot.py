"""State on its way to or from an archive: JSON values and arrays, in nested parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pastream._base.arrays import Records
from pastream._base.errors import StateError


class LayoutError(ValueError):
    """Saved values are not those that this code keeps."""


@dataclass
class Snapshot:
    """A component's state. Its arrays may be views of live tables, so write it before those change."""

    meta: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Records] = field(default_factory=dict)
    _parts: dict[str, "Snapshot"] = field(default_factory=dict)

    def add(self, **parts: "Snapshot") -> "Snapshot":
        """Nest these under names without a slash."""
        self._parts.update(parts)
        self.meta.update({name: part.meta for name, part in parts.items()})
        return self

    def part(self, name: str) -> "Snapshot":
        """The snapshot that was added under `name`. A change to it is a change to this one."""
        # An archive holds arrays by their paths. They are sorted out once, since parts can be many.
        for path in [path for path in self.arrays if "/" in path]:
            owner, _, rest = path.partition("/")
            self._parts.setdefault(owner, Snapshot(self.meta[owner])).arrays[rest] = self.arrays.pop(path)
        return self._parts.setdefault(name, Snapshot(self.meta[name]))

    def take(self, name: str) -> "Snapshot":
        """Remove a part, and return it."""
        part = self.part(name)
        del self._parts[name], self.meta[name]
        return part

    def all_arrays(self) -> dict[str, Records]:
        """Its own arrays and those of its parts, by paths such as "graphs/0/ids"."""
        return self.arrays | {
            f"{name}/{path}": array
            for name, part in self._parts.items()
            for path, array in part.all_arrays().items()
        }

    def array(self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...] = (None,)) -> Records:
        """An array that is safe for a kernel, which trusts its layout. None stands for any length."""
        array = self.arrays[name]
        # Not `require`: to spell a record type takes far longer than to check it.
        if array.dtype != dtype:
            raise LayoutError(f"{name!r} has the type {array.dtype}, not {np.dtype(dtype)}")
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if not fits:
            raise LayoutError(f"{name!r} has the shape {array.shape}, not {shape}".replace("None", "any"))
        return np.require(array, requirements=["C", "W", "A"])


def require(condition: object, fault: str) -> None:
    if not condition:
        raise LayoutError(fault)


def require_within(values: Records, low: int, high: int, name: str) -> None:
    """For numbers that a kernel uses as places in another array."""
    require(not values.size or low <= values.min() <= values.max() <= high, f"{name!r} points out of range")


@contextmanager
def layout_explained(name: object) -> Iterator[None]:
    """Turn a missing key or a failed `require` into a StateError about the saved state called `name`."""
    try:
        yield
    except (LayoutError, KeyError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise StateError(
            f"{name} is not laid out as its format says, so a modified pastream must have saved it "
            f"or be reading it: {fault}"
        ) from None
