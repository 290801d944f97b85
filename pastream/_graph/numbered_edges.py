"""The edge record once its vertices have numbers, and how a record of any stage is saved."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._graph.edges import EdgeBatch, columns_of, with_columns
from pastream._graph.ids.columns import IdColumn
from pastream._state.snapshot import Snapshot, require, require_within

NO_SOURCE = -1  # the source of an undirected edge that counts for both of its ends
# The types of saved columns. One that is not listed is int64, or ids.
_COLUMN_TYPES: dict[str, Any] = {
    "sources": np.int32,
    "targets": np.int32,
    "senders": np.int32,
    "seconds": float,
}


@dataclass(frozen=True, kw_only=True)
class NumberedEdges(EdgeBatch):
    """Edges between vertices that are numbered from 0 in order of first appearance.

    Their `features`, if the graph has any, are a matrix of codes: see `features.py`.
    """

    positions: Ints  # among the rows read, from 1
    read: Ints  # the rows read by the time each edge could be taken: the end of its tie
    given: bool = False  # whether they are a picture of the graph as it already stood, and so no choices
    senders: Indices | None = None  # of undirected edges: the other end, where there is no source
    seconds: Floats | None = None  # `times` as numbers, if those are already known


_Edges = TypeVar("_Edges", bound=NumberedEdges)


def with_seconds(edges: _Edges) -> _Edges:
    """The edges with that column, if they have times."""
    if edges.seconds is not None or edges.times is None or edges.scale is None:
        return edges
    return with_columns(edges, {"seconds": edges.scale.numbers(edges.times)})


def saved_columns(edges: EdgeBatch) -> Snapshot:
    """Every column of a record."""
    saved = Snapshot()
    for name, column in columns_of(edges).items():
        if isinstance(column, IdColumn):
            saved.add(**{name: column.snapshot()})
        else:
            saved.arrays[name] = column
    return saved


def loaded_columns(saved: Snapshot, vertices: int, **more_types: Any) -> dict[str, Any]:
    """The columns that `saved_columns` was given, checked. `more_types` are those of a later stage."""
    ids = [name for name, value in saved.meta.items() if isinstance(value, dict)]
    columns: dict[str, Any] = {name: IdColumn.restored(saved.part(name)) for name in ids}
    for name in saved.arrays:
        row_type = np.dtype((_COLUMN_TYPES | more_types).get(name, np.int64))
        shape = (None,) if name == "features" else row_type.shape  # `fit_saved_edges` has checked its width
        columns[name] = saved.array(name, row_type.base, (None, *shape))
    require({"sources", "targets"} <= columns.keys(), "some edges lack their sources or targets")
    require(len(set(map(len, columns.values()))) == 1, "the columns of some edges differ in length")
    if not ids:
        require_within(columns["sources"], NO_SOURCE, vertices - 1, "sources")
        require_within(columns["targets"], 0, vertices - 1, "targets")
    return columns
