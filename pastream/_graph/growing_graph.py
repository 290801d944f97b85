"""The graph as it grows: its edges, and when each vertex joins the pool that edges choose from."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Ints
from pastream._base.kernels import kernel
from pastream._graph.edges import EdgeBatch, columns_of, rows_of
from pastream._graph.intake import CHUNK, NO_SOURCE, NumberedEdges
from pastream._graph.pool import admit
from pastream._state.snapshot import Snapshot, require_within
from pastream._state.tables import Table, Undo
from pastream._times.scale import TimeScale

_READ_COLUMNS = {field.name for field in fields(EdgeBatch)}


class GrowingGraph:
    def __init__(self) -> None:
        self.edges = self.vertices = 0
        self.given = 0  # the edges of an opening tie, and any before it
        self._pool = 0
        self._columns = {name: Table(np.zeros(0, np.int32)) for name in ("sources", "targets")}
        self._born, self._in_degree = Table(np.zeros(0, np.int64)), Table(np.zeros(0, np.int64))
        self._singles: list[tuple[int, int]] = []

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
    def born(self) -> Ints:
        """For each vertex, the first edge that could have chosen it."""
        return self._born.rows[: self.vertices]

    @property
    def in_degree(self) -> Ints:
        return self._in_degree.rows[: self.vertices]

    def stored(self, start: int, end: int) -> EdgeBatch:
        columns: dict[str, Any] = {name: table.rows[start:end] for name, table in self._columns.items()}
        return EdgeBatch(**columns)

    def append(self, source: int, target: int) -> None:
        """Take one edge without a time. It counts only after `drain`, which is far quicker for many."""
        self._singles.append((source, target))
        if len(self._singles) == CHUNK:
            self.drain()

    def drain(self) -> None:
        if self._singles:
            singles, self._singles = np.array(self._singles, np.int32), []
            self.extend(EdgeBatch(*singles.T.copy()))

    def extend(self, edges: EdgeBatch, given: bool = False) -> None:
        """Keep the columns that the edges were read with."""
        self.drain()
        start, end = self.edges, self.edges + len(edges)
        for name, column in columns_of(edges).items():
            if name in _READ_COLUMNS:
                table = self._columns.setdefault(name, Table(np.zeros(0, column.dtype)))
                table.reserve(end)
                table.rows[start:end] = column
        for table in (self._born, self._in_degree):
            table.reserve(self.vertices + 2 * len(edges))
        self.vertices, self._pool = _record(
            edges.sources,
            edges.targets,
            start,
            self._born.rows,
            self._in_degree.rows,
            self.vertices,
            self._pool,
        )
        self.edges = end
        if given:
            self.given, self._pool = end, self.vertices
            self.born[:] = end

    def keep(self, undo: Undo, edges: NumberedEdges) -> None:
        """So that `extend` with these edges can be taken back."""
        undo.keep(self)
        undo.keep_rows(self._in_degree, ends_of(edges))
        undo.keep_rows(self._born, np.arange(self.vertices) if edges.given else ends_of(edges))

    def snapshot(self) -> Snapshot:
        self.drain()
        return Snapshot({"given": self.given}, columns_of(self.stored(0, self.edges)))

    def restore(self, saved: Snapshot, vertices: int, timed: bool) -> None:
        """Births are worked out again from the edges, which name at most so many `vertices`."""
        sources = saved.array("sources", np.int32)
        edges = EdgeBatch(sources, saved.array("targets", np.int32, sources.shape))
        if timed and len(edges):
            edges = replace(edges, times=saved.array("times", np.int64, sources.shape))
        require_within(edges.sources, NO_SOURCE, vertices - 1, "sources")
        require_within(edges.targets, 0, vertices - 1, "targets")
        for table in (self._born, self._in_degree):
            table.reserve(vertices)
        for piece in in_chunks(edges, 0, saved.meta["given"]):
            self.extend(piece, piece.given)


def in_chunks(
    edges: EdgeBatch, start: int, given: int, scale: TimeScale | None = None
) -> Iterator[NumberedEdges]:
    """Stored edges from row `start` of their graph, of which the first `given` are, as they would arrive."""
    end = start + len(edges)
    for first, last in pairwise(sorted({*range(start, end, CHUNK), min(max(given, start), end), end})):
        positions = np.arange(first + 1, last + 1)
        columns = columns_of(rows_of(edges, slice(first - start, last - start)))
        yield NumberedEdges(**columns, positions=positions, read=positions, given=last <= given, scale=scale)


def ends_of(edges: EdgeBatch) -> Ints:
    """The vertices that these edges touch."""
    return np.union1d(edges.sources[edges.sources != NO_SOURCE], edges.targets).astype(np.int64)


@kernel
def _record(
    sources: Indices, targets: Indices, start: int, born: Ints, in_degree: Ints, known: int, pool: int
) -> tuple[int, int]:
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
