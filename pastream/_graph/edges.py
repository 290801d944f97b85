"""The one record in which edges travel, from a reader to a baseline.

Every field that has a length is a column, and the functions here carry all columns alike. So a new
column is a field, the code that fills it and the code that uses it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from pastream._base.arrays import Ints
from pastream._times.scale import TimeScale, converted

MAX_ID_BYTES = 4096  # longer than any address or key, so more is a field that ran on


@dataclass(frozen=True)
class EdgeBatch:
    """Consecutive edges, as columns of equal length.

    `sources` and `targets` are each an integer numpy array, an Arrow string array or a list of
    strings. An integer names the same vertex as its decimal spelling. `times` holds integer keys
    that order the edges, and `scale` says how to write one. `keys`, spelled like ids, says which of
    several graphs each edge belongs to. With `bipartite`, a source and a target of the same id are two
    vertices. `features` has a column of text or numbers under each feature's name.
    """

    sources: Any
    targets: Any
    times: Ints | None = None
    scale: TimeScale | None = None
    keys: Any = None
    bipartite: bool = False
    features: Any = None

    def __len__(self) -> int:
        return len(self.sources)


NO_EDGES = EdgeBatch(np.empty(0, np.int64), np.empty(0, np.int64))
_Edges = TypeVar("_Edges", bound=EdgeBatch)


def columns_of(edges: EdgeBatch) -> dict[str, Any]:
    """The columns that these edges have, by name."""
    return {name: value for name, value in vars(edges).items() if hasattr(value, "__len__")}


def with_columns(edges: _Edges, columns: dict[str, Any]) -> _Edges:
    """As `dataclasses.replace`, whose checks cost as much as a step on a hundred edges."""
    changed = object.__new__(type(edges))
    vars(changed).update(vars(edges), **columns)
    return changed


def rows_of(edges: _Edges, rows: slice | Ints) -> _Edges:
    """Some of the edges, with all their columns."""
    return with_columns(edges, {name: _rows(column, rows) for name, column in columns_of(edges).items()})


def joined(parts: Sequence[_Edges]) -> _Edges:
    """The parts end to end, in memory of their own."""
    columns = {name: _joined([getattr(part, name) for part in parts]) for name in columns_of(parts[0])}
    return with_columns(parts[0], columns)


def _rows(column: Any, rows: slice | Ints) -> Any:
    if type(column) is dict:
        return {name: _rows(each, rows) for name, each in column.items()}
    if isinstance(rows, slice) or not hasattr(column, "buffers"):
        return column[rows]
    from pastream._base.columns import take  # Here, so that those who give Python values never load Arrow.

    return take(column, rows)


def _joined(columns: list[Any]) -> Any:
    if all(isinstance(column, np.ndarray) for column in columns):
        return np.concatenate(columns)
    if type(columns[0]) is dict:
        return {name: _joined([each[name] for each in columns]) for name in columns[0]}
    if hasattr(columns[0], "joined"):
        return columns[0].joined(columns)
    from pastream._base.columns import joined_strings

    return joined_strings(columns)


def on_scale(edges: _Edges, scale: TimeScale | None) -> _Edges:
    """The edges with their times on the scale of earlier ones, if there were any."""
    if edges.times is None or scale is None or edges.scale == scale:
        return edges
    return replace(edges, times=converted(edges.times, edges.scale or TimeScale(), scale), scale=scale)
