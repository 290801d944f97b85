"""State that is declared once.

A component lists what it keeps, and five things follow from that list: it grows with the graph, is saved,
is checked as it loads, forgets vertices, and can take some edges back.

    class Counter(Stateful):
        def __init__(self) -> None:
            super().__init__()
            self.totals = self.declare("totals", np.zeros(1, TOTALS))
            self.vertices = self.declare("vertices", VertexTable(VERTEX))

`tables.py` has the kinds of table. The declared names are those in saved files, so a change to them, or to a
row's type, needs a step in `migrations/`.
"""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._state.snapshot import Snapshot

FORGOTTEN = -1


@dataclass(frozen=True)
class Renumbering:
    """The forgetting of some vertices. Those that are `kept` stay in order, and are numbered from 0 again.

    `before` counts the vertices until now. `keys` has a number for each of those that never changes.
    """

    kept: Ints
    before: int
    keys: Ints | None = None

    @property
    def after(self) -> int:
        return len(self.kept)

    @cached_property
    def numbers(self) -> Indices:
        """Each vertex's new number, or `FORGOTTEN`. One more entry at the end leaves -1 as it is."""
        numbers = np.full(self.before + 1, FORGOTTEN, np.int32)
        numbers[self.kept] = np.arange(self.after)
        return numbers

    def kept_below(self, count: int) -> int:
        """How many of the first `count` vertices are kept."""
        return int(np.searchsorted(self.kept, count))


class Undo(ExitStack):
    """A block at whose end everything that was backed up within it is as it was."""

    def keep_attributes(self, owner: object) -> None:
        """Back up an object's attributes. The copy is shallow, so a change within a value stays."""
        self.callback(vars(owner).update, dict(vars(owner)))

    def keep_array(self, array: Records) -> None:
        self.callback(array.__setitem__, ..., array.copy())


class Part(ABC):
    """Anything that a component can declare. `vertices` is the count of the graph's vertices."""

    def reserve(self, vertices: int) -> None:  # noqa: B027
        """Have room for so many vertices. Arrays may move, so a kernel must be given them afresh."""

    def renumber(self, change: Renumbering) -> None:  # noqa: B027
        """Forget some vertices, and give the rest their new numbers."""

    @abstractmethod
    def save_into(self, saved: Snapshot, name: str, vertices: int) -> None: ...

    @abstractmethod
    def load_from(self, saved: Snapshot, name: str, vertices: int) -> None:
        """Refuse whatever a kernel could not trust: another layout, or a place out of range."""

    @abstractmethod
    def back_up(self, undo: Undo, vertices: Ints) -> None:
        """Keep in `undo` all that some further edges among these vertices can change."""


_Declared = TypeVar("_Declared", bound=Part | Records)


class Stateful(Part):
    """A component whose state is what it has declared. It can itself be declared by another.

    Override a method only for what the list cannot know, such as a total that counts forgotten vertices.
    """

    def __init__(self) -> None:
        self.parts: dict[str, Part] = {}
        self._optional: tuple[str, ...] = ()
        self._values: tuple[str, ...] = ()

    def declare(self, name: str, part: _Declared, optional: bool = False) -> _Declared:
        """Add a table, a component or an array of fixed size to the state, and return it.

        One that is `optional` stays as it started if the saved state lacks it.
        """
        self.parts[name] = FixedArray(part) if isinstance(part, np.ndarray) else part
        if optional:
            self._optional += (name,)
        return part

    def declare_values(self, *attributes: str) -> None:
        """Add attributes whose values JSON can hold. They are saved without a leading underscore."""
        self._values += attributes

    def save(self, vertices: int) -> Snapshot:
        saved = Snapshot({name.lstrip("_"): getattr(self, name) for name in self._values})
        for name, part in self.parts.items():
            part.save_into(saved, name, vertices)
        return saved

    def load(self, saved: Snapshot, vertices: int) -> None:
        for name in self._values:
            setattr(self, name, saved.meta[name.lstrip("_")])
        for name, part in self.parts.items():
            if name not in self._optional or name in saved.meta or name in saved.arrays:
                part.load_from(saved, name, vertices)

    def save_into(self, saved: Snapshot, name: str, vertices: int) -> None:
        saved.add(**{name: self.save(vertices)})

    def load_from(self, saved: Snapshot, name: str, vertices: int) -> None:
        self.load(saved.part(name), vertices)

    def reserve(self, vertices: int) -> None:
        for part in self.parts.values():
            part.reserve(vertices)

    def renumber(self, change: Renumbering) -> None:
        for part in self.parts.values():
            part.renumber(change)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        undo.keep_attributes(self)
        for part in self.parts.values():
            part.back_up(undo, vertices)


class FixedArray(Part):
    """An array that never moves or grows, such as the one record of a component's totals."""

    def __init__(self, rows: Records) -> None:
        self.rows = rows

    def save_into(self, saved: Snapshot, name: str, vertices: int) -> None:
        saved.arrays[name] = self.rows

    def load_from(self, saved: Snapshot, name: str, vertices: int) -> None:
        self.rows.view(np.uint8)[...] = saved.array(name, self.rows.dtype, self.rows.shape).view(np.uint8)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        undo.keep_array(self.rows)
