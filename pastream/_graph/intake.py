"""The front that the engine and the monitor share: from users' edges to numbered vertices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.errors import InputError
from pastream._base.kernels import kernel
from pastream._graph.edges import EdgeBatch, columns_of, on_scale, rows_of
from pastream._graph.forgetting import close_ranks, kept_below, new_numbers, note_seen
from pastream._graph.ids.columns import checked_column, id_column, key_of_id, set_apart, spell
from pastream._graph.ids.table import MAX_VERTICES, IdTable
from pastream._graph.order.ties import SHORT_TIE, TieBuffer, Ties
from pastream._state.snapshot import Snapshot, require_within
from pastream._state.tables import Table, Undo
from pastream._times.parsing import parse_times
from pastream._times.scale import TimeScale
from pastream._times.singles import SingleTimes

CHUNK = 2**14  # rows a kernel call: small enough to stay in the cache
_PIECE = 4 * CHUNK  # rows that are hashed and ordered at once: more would only need fresh memory
# A tie of more rows than this, that starts within as many, is a picture of the graph as it already
# stood. Its order is unknown and there is no past to judge it by, so it is taken as given.
OPENING_TIE = SHORT_TIE
# So is a later one with so many times more targets than there were rows before it. A flood has few.
_DWARFING = 4
_TIMELESS = 0.9  # the part of all rows that have one time
_LONG_TIE = 1000  # rows that show it while they are still held
NO_SOURCE = -1


@dataclass(frozen=True, kw_only=True)
class NumberedEdges(EdgeBatch):
    """Edges between vertices that are numbered in order of first appearance, with what is known of them."""

    positions: Ints  # among the rows read, from 1
    read: Ints  # the rows read by the time each edge could be taken: the end of its tie
    given: bool = False
    senders: Indices | None = None  # of undirected edges: the other end, where there is no source
    chances: Floats | None = None  # that the baseline gave each; 0 for an edge that was no choice
    mean_weights: Floats | None = None  # the paper's 2m + δ after each, if the baseline knows it
    readings: Records | None = None  # what each signal says of each, in a column a signal


def arrivals_snapshot(edges: NumberedEdges) -> Snapshot:
    return Snapshot({"given": edges.given}, columns_of(edges))


def restored_arrivals(saved: Snapshot, vertices: int, readings: Records | None) -> NumberedEdges:
    """`readings` is one row of those that the edges must have."""
    types = {
        "sources": np.int32,
        "targets": np.int32,
        "senders": np.int32,
        "chances": np.float64,
        "mean_weights": np.float64,
    }
    shape = saved.arrays["targets"].shape[:1]
    columns: dict[str, Any] = {
        name: saved.array(name, types.get(name, np.int64), shape)
        for name in saved.arrays
        if name != "readings"
    }
    if readings is not None and "chances" in columns:
        columns["readings"] = saved.array("readings", readings.dtype, shape + readings.shape)
    require_within(columns["sources"], NO_SOURCE, vertices - 1, "sources")
    require_within(columns["targets"], 0, vertices - 1, "targets")
    return NumberedEdges(**columns, given=saved.meta["given"])


class Intake:
    """With `most`, it notes when each vertex was last seen, and ends a chunk at a row that leaves more.

    The caller then has it `forget` some, before asking for the next chunk.
    """

    def __init__(self, undirected: bool, most: int | None = None) -> None:
        self.undirected, self.most = undirected, min(most or MAX_VERTICES, MAX_VERTICES)
        self.stamp_offset = 0  # from an edge's position to its stamp, on a clock that several graphs share
        self._seen = Table(np.zeros(0, np.int64)) if most else None
        self.needs_batches = undirected  # or has times: then `push_one` will not do
        self.single_times: SingleTimes | None = None  # where `ties.push_one` will do
        self.ids = IdTable()
        self.scale: TimeScale | None = None
        self.taken = 0
        self.self_loops = 0
        self.took_long_tie = False  # as given, since it was started or restored
        self.ties = TieBuffer()
        self._newcomer = NO_SOURCE
        self._tie = np.zeros(2, np.int64)  # for `_orient`
        self._bipartite = False  # as the first edges were: the vertices cannot be split or joined later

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
    def forgets(self) -> bool:
        return self._seen is not None

    @property
    def seen(self) -> Ints:
        """The stamp of each vertex's last edge."""
        assert self._seen is not None
        self._seen.reserve(self.ids.count)
        return self._seen.rows[: self.ids.count]

    def forget(self, kept: Ints) -> None:
        assert self._seen is not None
        self._newcomer = int(new_numbers(kept, self.ids.count)[self._newcomer])
        self._tie[1] = kept_below(kept, self._tie[1])
        close_ranks(self._seen, kept, self.ids.count)
        self.ids.forget(kept)

    def held_for(self, target: object) -> int:
        """How many of the held edges reach the vertex with this id."""
        return self.ties.count(key_of_id(spell(target))) if self.ties.size else 0

    def batch(self, sources: Any, targets: Any, times: Any) -> EdgeBatch:
        """The arguments of `update_many`, as one record."""
        if isinstance(sources, EdgeBatch) and targets is None and times is None:
            return sources
        if targets is None or isinstance(sources, EdgeBatch):
            raise InputError("give a column of sources and one of targets, or what read_edges returned alone")
        if times is None:
            return EdgeBatch(sources, targets)
        return EdgeBatch(sources, targets, *parse_times(times, self.scale, self.ties.latest()))

    def push(self, batch: EdgeBatch) -> Iterator[NumberedEdges]:
        """Yield the edges that are ready. A bad batch is refused whole, before anything changes."""
        batch = on_scale(batch, self.scale)
        columns: dict[str, Any] = columns_of(batch) | {
            "sources": checked_column(batch.sources),
            "targets": checked_column(batch.targets),
        }
        self._check(columns, batch)
        if not len(batch):
            return
        if not self.rows:
            self._bipartite = batch.bipartite
            self.needs_batches |= batch.bipartite
        if batch.times is not None:
            if self.scale is None:
                self._set_scale(batch.scale or TimeScale())
            columns["times"] = np.require(batch.times, np.int64, ["C", "W"])
        for piece in _pieces(columns):
            if batch.times is None:
                yield from self._chunks(piece, None, given=False)
            else:
                yield from self.take(self.ties.push(piece))

    def push_one(self, source: object, target: object, spelled: bool = False) -> tuple[int, int]:
        """The quick way for one directed edge that need not wait. A self-loop gives (-1, -1)."""
        ends = self.ids.number_one(source, target, spelled)
        self.taken += 1
        if ends[0] < 0:
            self.self_loops += 1
        elif self._seen is not None:
            seen = self.seen
            seen[ends[0]] = seen[ends[1]] = self.taken + self.stamp_offset
        return ends

    def flush(self) -> Iterator[NumberedEdges]:
        yield from self.take(self.ties.release())

    def keep(self, undo: Undo) -> None:
        """So that a `flush` can be taken back."""
        undo.keep(self)
        undo.keep(self.ties)
        self.ids.keep(undo)

    def _check(self, columns: dict[str, Any], batch: EdgeBatch) -> None:
        if batch.keys is not None:
            raise InputError("a key splits edges into several graphs, which only watch can do")
        if len(set(map(len, columns.values()))) > 1:
            sizes = ", ".join(f"{len(column)} {name}" for name, column in columns.items())
            raise InputError(f"the columns differ in length: {sizes}")
        if len(batch) and self.rows and (batch.times is None) != (self.scale is None):
            raise InputError("either every edge has a time or none has")

    def _set_scale(self, scale: TimeScale) -> None:
        self.scale, self.needs_batches = scale, True
        self.single_times = (
            None if self.undirected or self._bipartite else SingleTimes(scale, self.ties.latest)
        )

    def take(self, ties: Ties | None) -> Iterator[NumberedEdges]:
        if ties is None:
            return
        if len(ties.ends) == len(ties.edges):
            yield from self._chunks(ties.edges, self.taken + ties.read, given=False)
            return
        sizes = ties.ends.copy()
        sizes[1:] -= ties.ends[:-1]
        read, done = (self.taken + ties.read).repeat(sizes), 0
        for start, end in self._given(ties, sizes) if len(read) > OPENING_TIE else ():
            for part, given in ((slice(done, start), False), (slice(start, end), True)):
                yield from self._chunks(rows_of(ties.edges, part), read[part], given)
            done = end
        yield from self._chunks(
            rows_of(ties.edges, slice(done, None)) if done else ties.edges, read[done:], False
        )

    def _given(self, ties: Ties, sizes: Ints) -> list[tuple[int, int]]:
        """The rows of those ties that there is no past to judge by."""
        spans = []
        for tie in np.flatnonzero((sizes > OPENING_TIE) & (sizes > self.taken + ties.ends - sizes)).tolist():
            start, end = int(ties.ends[tie] - sizes[tie]), int(ties.ends[tie])
            before = self.taken + start
            if (
                before < OPENING_TIE
                or len(np.unique(ties.edges.targets.keys[start:end])) > _DWARFING * before
            ):
                spans.append((start, end))
                self.took_long_tie |= end - start > _LONG_TIE
        return spans

    def _chunks(self, edges: EdgeBatch, read: Ints | None, given: bool) -> Iterator[NumberedEdges]:
        whole, rows, start, longest = columns_of(edges), len(edges), 0, min(CHUNK, self.most)
        if self.undirected:
            self._tie[:] = 0
        while start < rows:
            columns = (
                {name: column[start : start + longest] for name, column in whole.items()}
                if rows > longest or start
                else dict(whole)
            )
            known = self.ids.count
            senders = set_apart(columns.pop("sources")) if self._bipartite else columns.pop("sources")
            sources, targets, kept, size = self.ids.number(senders, columns.pop("targets"), self.most)
            self.self_loops += size - len(kept)
            if self._seen is not None:
                note_seen(self.seen, sources, targets, kept + (self.taken + 1 + self.stamp_offset))
            if self.undirected:
                ties = start + kept + 1 if read is None else read[start + kept]
                sources, targets, kept, self._newcomer = _orient(
                    sources, targets, kept, ties, self._tie, known, self._newcomer
                )
            positions = kept + (self.taken + 1)
            self.taken += size
            yield NumberedEdges(
                sources, targets, **{name: column[kept] for name, column in columns.items()},
                positions=positions, read=positions if read is None else read[start:][kept], given=given,
                scale=self.scale, senders=other_ends(sources, targets) if self.undirected else None,
            )  # fmt: skip
            start += size

    def snapshot(self) -> Snapshot:
        meta = {
            "taken": self.taken,
            "self_loops": self.self_loops,
            "late": self.late,
            "newcomer": self._newcomer,
            "bipartite": self._bipartite,
        }
        saved = Snapshot(
            meta | {"scale": self.scale and dict(vars(self.scale)), "stamp_offset": self.stamp_offset}
        )
        if self._seen is not None:
            saved.arrays["seen"] = self.seen
        return saved.add(ids=self.ids.snapshot(), ties=self.ties.snapshot())

    def restore(self, saved: Snapshot) -> None:
        """If it was saved without `most`, the caller has to fill in `seen`."""
        meta = saved.meta
        self.taken, self.self_loops, self.ties.late = meta["taken"], meta["self_loops"], meta["late"]
        self._newcomer, self.stamp_offset = meta["newcomer"], meta["stamp_offset"]
        self._bipartite = meta.get("bipartite", False)
        self.needs_batches = self.undirected or self._bipartite
        if meta["scale"]:
            self._set_scale(TimeScale(**meta["scale"]))
        self.ids.restore(saved.part("ids"))
        self.ties.restore(saved.part("ties"))
        if self._seen is not None and "seen" in saved.arrays:
            self._seen = Table(saved.array("seen", np.int64, (self.ids.count,)))


def _pieces(columns: dict[str, Any]) -> Iterator[EdgeBatch]:
    rows = len(columns["sources"])
    for start in range(0, rows, _PIECE):
        own = (
            {name: each[start : start + _PIECE] for name, each in columns.items()}
            if rows > _PIECE
            else columns
        )
        whole = EdgeBatch(**own)
        yield replace(whole, sources=id_column(whole.sources), targets=id_column(whole.targets))


def other_ends(sources: Indices, targets: Indices) -> Indices:
    """Edges without a source come in pairs, of which each has the other's target at its other end."""
    ends, unknown = sources.copy(), np.flatnonzero(sources == NO_SOURCE)
    ends[unknown] = targets[unknown.reshape(-1, 2)[:, ::-1].ravel()]
    return ends


@kernel
def _orient(
    firsts: Indices, seconds: Indices, rows: Ints, ties: Ints, tie: Ints, known: int, newcomer: int
) -> tuple[Indices, Indices, Ints, int]:
    """Give undirected edges a direction.

    The edges that a vertex arrives with point away from it, as in the paper: those that follow
    its first without a break, or share its time. An edge between two established vertices counts
    for both, as two edges without a source. `tie` holds the current one of `ties`, and the count
    of vertices before it.
    """
    sources, targets = np.empty(2 * len(rows), np.int32), np.empty(2 * len(rows), np.int32)
    kept, size = np.empty(2 * len(rows), np.int64), 0
    for row in range(len(rows)):
        older, younger = min(firsts[row], seconds[row]), max(firsts[row], seconds[row])
        if ties[row] != tie[0]:
            tie[0], tie[1] = ties[row], known
        if older >= known:
            sources[size], targets[size], newcomer = older, younger, NO_SOURCE
        elif younger >= tie[1] or younger == newcomer or older == younger:
            sources[size], targets[size], newcomer = younger, older, younger
        else:
            sources[size], targets[size], kept[size] = NO_SOURCE, older, rows[row]
            size += 1
            sources[size], targets[size], newcomer = NO_SOURCE, younger, NO_SOURCE
        kept[size] = rows[row]
        size += 1
        known = max(known, younger + 1)
    return sources[:size], targets[:size], kept[:size], newcomer
