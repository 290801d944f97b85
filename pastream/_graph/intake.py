"""The way in for every edge: it is checked, put in order, numbered, and given a direction if it has none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Ints, Records, writable_integers
from pastream._base.errors import InputError
from pastream._base.kernels import no_alloc
from pastream._graph.edges import EdgeBatch, columns_of, on_scale, rows_of
from pastream._graph.features import FeatureValues
from pastream._graph.ids.columns import SOURCE_MARK, checked_column, id_column, set_apart, spell
from pastream._graph.ids.table import MAX_VERTICES, IdTable
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.order.blocks import OPENING_TIE
from pastream._graph.order.ties import TieBuffer, Ties
from pastream._graph.steps import Step
from pastream._graph.undirected import ORIENTATION, Orientation
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot
from pastream._state.tables import VertexTable
from pastream._times.parsing import parse_times
from pastream._times.scale import TimeScale
from pastream._times.usual import UsualTimes

CHUNK = 2**14  # rows a kernel call: small enough to stay in the cache
_PIECE = 4 * CHUNK  # rows that are hashed and ordered at once: more would only need fresh memory
# A tie is taken as given, like an opening one, if it has so many times more targets than there were rows
# before it. A flood has few.
_DWARFING = 4
_TIMELESS = 0.9  # the part of all rows that have one time
_LONG_TIE = 1000  # rows that show it while they are still held
_COUNTS = np.dtype([("taken", "<i8"), ("self_loops", "<i8")])


class Intake(Stateful):
    """Turns users' edges into chunks of `NumberedEdges`.

    With a limit of `most` vertices, it notes when each was last seen, and ends a chunk at a row that leaves
    more. The caller then has some forgotten, before asking for the next chunk.
    """

    def __init__(self, undirected: bool, most: int | None = None, features: Sequence[str] = ()) -> None:
        super().__init__()
        self.undirected = undirected
        self.forgets = bool(most)
        self.most = min(most or MAX_VERTICES, MAX_VERTICES)
        self.scale: TimeScale | None = None
        self.bipartite = False  # as the first edges were: the vertices cannot be split or joined later
        self.stamp_offset = 0  # from an edge's position to its stamp, on a clock that several graphs share
        self.took_long_tie = False  # as given, since it was started or loaded
        self.declare_values("bipartite", "stamp_offset")
        self.counts = self.declare("counts", np.zeros(1, _COUNTS))
        self.ids = self.declare("ids", IdTable())
        self.ties = self.declare("ties", TieBuffer())
        self.features = FeatureValues(features)
        if features:
            self.declare("features", self.features, optional=True)
        if undirected:
            self._orientation = self.declare("orientation", Orientation())
        if most:
            self._seen = self.declare("seen", VertexTable(np.int64), optional=True)

    @property
    def taken(self) -> int:
        """The rows that are no longer held."""
        return int(self.counts.item()[0])

    @property
    def self_loops(self) -> int:
        return int(self.counts.item()[1])

    @property
    def held(self) -> int:
        return self.ties.size

    @property
    def late(self) -> int:
        return self.ties.late

    @property
    def rows(self) -> int:
        return self.taken + self.ties.size

    @property
    def holds_disorder(self) -> bool:
        return self.ties.is_out_of_order

    @property
    def is_timeless(self) -> bool:
        """Whether nearly all rows have had the time that the last one has."""
        same = self.ties.same_time
        return same > (_LONG_TIE if self.ties.size else OPENING_TIE) and same >= _TIMELESS * self.rows

    @property
    def seen(self) -> Ints:
        """The stamp of each vertex's last edge. Only with a limit."""
        self._seen.reserve(self.ids.count)
        return self._seen.rows[: self.ids.count]

    def spelled_source(self, source: object) -> bytes:
        """The id under which the vertex is known that an edge with this source would leave."""
        return bytes([SOURCE_MARK]) + spell(source) if self.bipartite else spell(source)

    def batch(
        self, sources: Any, targets: Any, times: Any, features: Any = None, usual: UsualTimes | None = None
    ) -> EdgeBatch:
        """The arguments of `update_many`, as one record. `usual` is a quicker way to read most times."""
        if isinstance(sources, EdgeBatch) and targets is None and times is None and features is None:
            if absent := [name for name in self.features.names if name not in (sources.features or ())]:
                raise InputError(f"these edges lack the feature {absent[0]!r}; name it to read_edges too")
            return sources
        if targets is None or isinstance(sources, EdgeBatch):
            raise InputError("give a column of sources and one of targets, or what read_edges returned alone")
        if times is None:
            return EdgeBatch(sources, targets, features=features)
        if usual and (keys := usual.usual_keys(times)) is not None:
            return EdgeBatch(sources, targets, keys, self.scale, features=features)
        return EdgeBatch(
            sources, targets, *parse_times(times, self.scale, self.ties.latest()), features=features
        )

    def checked(self, batch: EdgeBatch) -> EdgeBatch:
        """The edges with their times on its scale, and their features as codes. Raises for a bad batch.

        Their ids are `IdColumn`s, unless there are so many that `_pieces` has to make those.
        """
        batch = on_scale(batch, self.scale)
        columns = columns_of(batch)
        as_column = checked_column if len(columns.get("sources", ())) > _PIECE else id_column
        columns["sources"], columns["targets"] = as_column(batch.sources), as_column(batch.targets)
        features = columns.pop("features", batch.features)
        self._check(columns, batch)
        columns["features"] = self.features.code_columns(features, len(batch))
        if batch.times is not None:
            columns["times"] = writable_integers(batch.times)
        return EdgeBatch(**columns)

    def push(self, batch: EdgeBatch) -> Iterator[NumberedEdges]:
        """Yield the edges that are ready. A bad batch is refused whole, before anything changes."""
        edges = self.checked(batch)
        if not len(edges):
            return
        if not self.rows:
            self.bipartite = batch.bipartite
        if batch.times is not None:
            self.scale = self.scale or batch.scale or TimeScale()
        for piece in _pieces(edges):
            if batch.times is None:
                yield from self._chunks(piece, None, given=False)
            else:
                yield from self.take(self.ties.push(piece))

    def flush(self) -> Iterator[NumberedEdges]:
        """Yield the edges that are held."""
        yield from self.take(self.ties.release())

    def take(self, ties: Ties | None) -> Iterator[NumberedEdges]:
        """Yield the edges of complete ties, with those that are taken as given in chunks of their own."""
        if ties is None:
            return
        if len(ties.ends) == len(ties.edges):
            yield from self._chunks(ties.edges, self.taken + ties.read, given=False)
            return
        sizes = ties.ends.copy()
        sizes[1:] -= ties.ends[:-1]
        read = (self.taken + ties.read).repeat(sizes)
        done = 0
        for start, end in self._given(ties, sizes) if len(read) > OPENING_TIE else ():
            for part, given in ((slice(done, start), False), (slice(start, end), True)):
                yield from self._chunks(rows_of(ties.edges, part), read[part], given)
            done = end
        rest = rows_of(ties.edges, slice(done, None)) if done else ties.edges
        yield from self._chunks(rest, read[done:], given=False)

    def steps(self, edges: NumberedEdges, vertices: int) -> list[Step]:
        """Its own steps on edges that have been numbered, and name no more than so many vertices."""
        if not self.forgets:
            return []
        self._seen.reserve(vertices)
        columns = edges.sources, edges.targets, edges.positions
        return [partial(_note_seen, self._seen.rows, *columns, self.stamp_offset)]

    def orientation_state(self) -> Records:
        """What `orient_edge` needs; or no record, if the edges have their directions."""
        return self._orientation.state if self.undirected else np.zeros(0, ORIENTATION)

    def save(self, vertices: int) -> Snapshot:
        saved = super().save(vertices)
        saved.meta["scale"] = self.scale and dict(vars(self.scale))
        return saved

    def load(self, saved: Snapshot, vertices: int) -> None:
        """If it was saved without a limit, the caller has to fill in `seen`."""
        super().load(saved, vertices)
        self.scale = saved.meta["scale"] and TimeScale(**saved.meta["scale"])

    def _check(self, columns: dict[str, Any], batch: EdgeBatch) -> None:
        if batch.keys is not None:
            raise InputError("a key splits edges into several graphs, which only watch can do")
        if len(set(map(len, columns.values()))) > 1:
            sizes = ", ".join(f"{len(column)} {name}" for name, column in columns.items())
            raise InputError(f"the columns differ in length: {sizes}")
        if len(batch) and self.rows and (batch.times is None) != (self.scale is None):
            raise InputError("either every edge has a time or none has")

    def _given(self, ties: Ties, sizes: Ints) -> list[tuple[int, int]]:
        """The first and last rows of those ties that there is no past to judge by."""
        spans = []
        for tie in np.flatnonzero((sizes > OPENING_TIE) & (sizes > self.taken + ties.ends - sizes)).tolist():
            start, end = int(ties.ends[tie] - sizes[tie]), int(ties.ends[tie])
            before = self.taken + start
            targets = ties.edges.targets.keys[start:end]
            if before < OPENING_TIE or len(np.unique(targets)) > _DWARFING * before:
                spans.append((start, end))
                self.took_long_tie |= end - start > _LONG_TIE
        return spans

    def _chunks(self, edges: EdgeBatch, read: Ints | None, given: bool) -> Iterator[NumberedEdges]:
        """Number edges that are in order. `read` has the rows read by the end of each one's tie."""
        whole = columns_of(edges)
        longest = min(CHUNK, self.most)
        start = 0
        while start < len(edges):
            columns = dict(whole)
            if start or len(edges) > longest:
                columns = {name: column[start : start + longest] for name, column in whole.items()}
            taken, self_loops = self.counts.item()
            known = self.ids.count
            source_ids = set_apart(columns.pop("sources")) if self.bipartite else columns.pop("sources")
            sources, targets, rows, size = self.ids.number(source_ids, columns.pop("targets"), self.most)
            self.counts[0] = taken + size, self_loops + size - len(rows)
            senders = None
            if self.undirected:
                ties = taken + rows + 1 if read is None else read[start + rows]
                (sources, targets, senders), origins = self._orientation.orient(sources, targets, ties, known)
                rows = rows[origins]
            positions = rows + (taken + 1)
            chunk = NumberedEdges(
                sources,
                targets,
                **{name: column[rows] for name, column in columns.items()},
                scale=self.scale,
                positions=positions,
                read=positions if read is None else read[start:][rows],
                given=given,
                senders=senders,
            )
            for step in self.steps(chunk, self.ids.count):
                step(0, len(chunk))
            yield chunk
            start += size


def saved_vertices(saved: Snapshot) -> int:
    """The count of vertices in the saved state of something that has declared an `Intake` as "intake"."""
    return len(saved.part("intake").part("ids").array("keys", np.int64))


def _pieces(edges: EdgeBatch) -> Iterator[EdgeBatch]:
    """The edges a part at a time, with their ids as `IdColumn`s."""
    if len(edges) <= _PIECE:
        yield edges
        return
    for start in range(0, len(edges), _PIECE):
        piece = rows_of(edges, slice(start, start + _PIECE))
        yield replace(piece, sources=id_column(piece.sources), targets=id_column(piece.targets))


@no_alloc
def _note_seen(
    seen: Ints, sources: Indices, targets: Indices, positions: Ints, offset: int, start: int, end: int
) -> int:
    for row in range(start, end):
        seen[targets[row]] = positions[row] + offset
        if sources[row] >= 0:
            seen[sources[row]] = positions[row] + offset
    return end
