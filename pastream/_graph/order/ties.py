"""Edges of equal time, or of a stretch out of order, taken in an order that owes nothing to the file's."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Ints
from pastream._base.kernels import kernel
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._graph.ids.columns import key_of_id
from pastream._graph.numbered_edges import loaded_columns, saved_columns
from pastream._graph.order.blocks import ORDER, block_ends
from pastream._graph.order.queue import MOST_ADDED, EdgeQueue
from pastream._graph.order.shuffle import shuffled
from pastream._state.declared import Stateful, Undo
from pastream._state.snapshot import Snapshot, require

_MOST_BATCHES = 1024  # of a block that comes in small pieces; each costs far more than its edges


class Ties(NamedTuple):
    """Complete ties, end to end, in the order in which their edges are to be taken."""

    edges: EdgeBatch
    ends: Ints  # the row after each tie
    read: Ints  # the rows read by the time each could be taken


class TieBuffer(Stateful):
    """Holds the latest block of edges until another begins, since more of it may follow.

    A block is a tie, or a stretch out of order: see `blocks.py`. The edges' ids are `IdColumn`s.
    """

    def __init__(self) -> None:
        super().__init__()
        self._batches: list[EdgeBatch] = []
        self._batched = 0  # their rows
        self._queue: EdgeQueue | None = None  # once needed. Its edges come after the batches.
        self._is_queueing = False
        self._late = 0
        self.declare_values("_late")
        self._order = self.declare("order", np.zeros(1, ORDER))
        self._counts: Counter[int] | None = None  # of the batches, by target's key, once they are asked for

    @property
    def size(self) -> int:
        return self._batched + (self._queue.size if self._queue else 0)

    @property
    def late(self) -> int:
        """The edges whose time was before an earlier edge's."""
        return self._late + (self._queue.late if self._queue else 0)

    def latest(self) -> int:
        """The time that the stream has reached, or the least there is before its first."""
        return int(self._order["latest"][0]) if self._order["rows"][0] else -(2**63)

    @property
    def same_time(self) -> int:
        """How many of the last rows have had one time, whether or not they are still held."""
        return int(self._order["same_time"][0])

    @property
    def is_out_of_order(self) -> bool:
        """Whether what is held is a stretch that will be sorted."""
        return bool(self.size and self._order["stretch"][0])

    def features(self) -> list[Ints]:
        """The codes of the edges that are held."""
        self._gather()
        return [part.features for part in self._batches]

    def push(self, edges: EdgeBatch) -> Ties | None:
        """Take some edges, and return the ties that are now complete."""
        assert edges.times is not None
        self._gather()
        ends, late = block_ends(self._order, edges.times, edges.targets.keys, self._batched)
        self._late += late
        if not len(ends):
            self._hold(edges)
            return None
        everything = joined([*self._batches, edges]) if self._batched else edges
        self._let_go()
        self._hold(rows_of(everything, slice(ends[-1], None)))
        return _ordered(rows_of(everything, slice(ends[-1])), ends)

    def queue(self, has_times: bool, features: int) -> EdgeQueue:
        """The queue through which to give it edges from now on, until any other method changes it."""
        self._queue = self._queue or EdgeQueue(self._order if has_times else None, features)
        if not self._is_queueing:
            self._is_queueing = True
            held = self._held() if 0 < self._batched <= MOST_ADDED else None
            if self._queue.start_with(held, self._batched):
                self._let_go()
        return self._queue

    def release(self) -> Ties | None:
        """Return what is held, as if it were complete."""
        self._gather()
        if not self._batched:
            return None
        released = _ordered(self._held(), np.array([self._batched]))
        self._let_go()
        return released

    def count(self, target: bytes) -> int:
        """How many of the held edges reach the target with this id."""
        queued = self._queue.count(target) if self._queue else 0
        if not self._batched:
            return queued
        if self._counts is None:
            self._counts = Counter(key for part in self._batches for key in part.targets.keys.tolist())
        return queued + self._counts[key_of_id(target)]

    def _held(self) -> EdgeBatch:
        return self._batches[0] if len(self._batches) == 1 else joined(self._batches)

    def _let_go(self) -> None:
        self._batches, self._batched, self._counts = [], 0, None

    def _gather(self) -> None:
        """Make the edges in the queue a batch."""
        if self._queue and self._is_queueing:
            self._is_queueing = False
            self._late += self._queue.late
            if self._queue.size:
                self._hold(self._queue.held())
            self._queue.start_with(None, 0)

    def _hold(self, edges: EdgeBatch) -> None:
        self._batches.append(joined([edges]))  # a copy, because the caller may reuse its arrays
        if len(self._batches) > _MOST_BATCHES:
            self._batches = [joined(self._batches)]
        if self._counts is not None:
            self._counts.update(edges.targets.keys.tolist())
        self._batched += len(edges)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        self._gather()  # which changes the list of batches in place
        super().back_up(undo, vertices)

    def save(self, vertices: int) -> Snapshot:
        self._gather()
        saved = super().save(vertices)
        return saved.add(held=saved_columns(self._held())) if self._batched else saved

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        if "held" in saved.meta:
            columns = loaded_columns(saved.part("held"), vertices)
            require("times" in columns, "a tie has no times")
            self._hold(EdgeBatch(**columns))


def _ordered(edges: EdgeBatch, blocks: Ints) -> Ties:
    """Each block in order of time, and each tie shuffled."""
    if len(blocks) == len(edges):
        return Ties(edges, blocks, blocks)
    assert edges.times is not None
    ends, has_fallen = _tie_ends(edges.times, blocks)
    read = ends
    if has_fallen.any():
        by_time = np.lexsort((edges.times, np.repeat(np.arange(len(blocks)), np.diff(blocks, prepend=0))))
        ends, _ = _tie_ends(edges.times[by_time], blocks)
        edges, owners = rows_of(edges, by_time), np.searchsorted(blocks, ends)
        read = np.where(has_fallen[owners], blocks[owners], ends)
    if len(ends) < len(edges):
        edges = rows_of(edges, shuffled(edges.sources.keys, edges.targets.keys, ends))
    return Ties(edges, ends, read)


@kernel
def _tie_ends(times: Ints, blocks: Ints) -> tuple[Ints, Flags]:
    """The row after each tie, and the blocks within which a time falls."""
    ends, has_fallen, count, block = np.empty(len(times), np.int64), np.zeros(len(blocks), np.bool_), 0, 0
    for row in range(len(times)):
        ends[count] = row + 1
        if row + 1 == blocks[block]:
            count, block = count + 1, block + 1
        elif times[row + 1] != times[row]:
            count += 1
            has_fallen[block] |= times[row + 1] < times[row]
    return ends[:count], has_fallen
