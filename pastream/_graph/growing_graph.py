"""The graph as it grows: all its edges, and when each vertex joined the pool that edges choose from."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Ints
from pastream._base.kernels import kernel
from pastream._graph.edges import EdgeBatch, columns_of, rows_of
from pastream._graph.intake import CHUNK
from pastream._graph.numbered_edges import NO_SOURCE, NumberedEdges, loaded_columns, saved_columns
from pastream._graph.pool import admit
from pastream._state.declared import Stateful, Undo
from pastream._state.snapshot import Snapshot
from pastream._state.tables import Table, VertexTable
from pastream._times.scale import TimeScale

_READ_COLUMNS = {field.name for field in fields(EdgeBatch)}


class GrowingGraph(Stateful):
    """Keeps every edge, with the columns that it was read with. Only those are saved: the rest follows."""

    def __init__(self) -> None:
        super().__init__()
        self.edges = self.vertices = 0
        self.given = 0  # the edges of an opening tie, and any before it
        self._pool = 0
        self._columns = {"sources": Table(np.int32), "targets": Table(np.int32)}
        self._born = self.declare("born", VertexTable(np.int64))
        self._in_degree = self.declare("in_degree", VertexTable(np.int64))

    @property
    def sources(self) -> Indices:
        return self._columns["sources"].rows[: self.edges]

    @property
    def targets(self) -> Indices:
        return self._columns["targets"].rows[: self.edges]

    @property
    def times(self) -> Ints | None:
        return self._columns["times"].rows[: self.edges] if "times" in self._columns else None

    @property
    def features(self) -> Ints | None:
        """The codes of each edge's values, if the graph has features."""
        return self._columns["features"].rows[: self.edges] if "features" in self._columns else None

    @property
    def born(self) -> Ints:
        """For each vertex, the first edge that could have chosen it."""
        return self._born.rows[: self.vertices]

    @property
    def in_degree(self) -> Ints:
        return self._in_degree.rows[: self.vertices]

    def stored(self, start: int, end: int) -> EdgeBatch:
        columns: dict[str, Any] = {name: table.rows[start:end] for name, table in self._columns.items()}
        return EdgeBatch(**columns)

    def extend(self, edges: NumberedEdges) -> None:
        start, end = self.edges, self.edges + len(edges)
        for name, column in columns_of(edges).items():
            if name in _READ_COLUMNS:
                table = self._columns.setdefault(name, Table((column.dtype, column.shape[1:])))
                table.grow(end)
                table.rows[start:end] = column
        self.reserve(self.vertices + 2 * len(edges))
        self.vertices, self._pool = _count_edges(
            edges.sources,
            edges.targets,
            start,
            self._born.rows,
            self._in_degree.rows,
            self.vertices,
            self._pool,
        )
        self.edges = end
        if edges.given:
            self.given, self._pool = end, self.vertices
            self.born[:] = end

    def back_up_for(self, undo: Undo, edges: NumberedEdges) -> None:
        """So that `extend` with these edges can be taken back. Given edges change every vertex's birth."""
        self.back_up(undo, np.union1d(ends_of(edges), np.arange(self.vertices * edges.given)))

    def save(self, vertices: int) -> Snapshot:
        saved = saved_columns(self.stored(0, self.edges))
        saved.meta["given"] = self.given
        return saved

    def load(self, saved: Snapshot, vertices: int) -> None:
        self.reserve(vertices)
        for chunk in in_chunks(EdgeBatch(**loaded_columns(saved, vertices)), 0, saved.meta["given"]):
            self.extend(chunk)


def in_chunks(
    edges: EdgeBatch, start: int, given: int, scale: TimeScale | None = None
) -> Iterator[NumberedEdges]:
    """Stored edges as they would arrive, from row `start` of a graph whose first `given` are given."""
    end = start + len(edges)
    cuts = {*range(start, end, CHUNK), min(max(given, start), end), end}
    for first, last in pairwise(sorted(cuts)):
        positions = np.arange(first + 1, last + 1)
        columns = columns_of(rows_of(edges, slice(first - start, last - start)))
        yield NumberedEdges(**columns, positions=positions, read=positions, given=last <= given, scale=scale)


def ends_of(edges: EdgeBatch) -> Ints:
    """The vertices that these edges touch."""
    return np.union1d(edges.sources[edges.sources != NO_SOURCE], edges.targets).astype(np.int64)


@kernel
def _count_edges(
    sources: Indices, targets: Indices, start: int, born: Ints, in_degree: Ints, known: int, pool: int
) -> tuple[int, int]:
    """Note the births and in-degrees of edges from row `start`. Returns `known` and `pool` afresh."""
    for row in range(len(targets)):
        source, target, before = sources[row], targets[row], known
        waiting = (source == pool) | (source == target)
        known, pool, _ = admit(source, target, known, pool)
        if waiting or source >= before:
            born[source] = start + row + 1
        if target >= before:
            born[target] = start + row + 1
        in_degree[np.uint32(target)] += 1
    return known, pool
