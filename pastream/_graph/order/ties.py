"""Edges of equal time, or of a stretch out of order, taken in an order that owes nothing to the file's."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Ints, Records
from pastream._base.kernels import Direct, kernel, no_alloc, plain
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._graph.ids.columns import key_of_id, spelled_column, text_key
from pastream._graph.numbered_edges import loaded_columns, saved_columns
from pastream._graph.order.blocks import ORDER, begins_block, block_ends
from pastream._graph.order.shuffle import scratch_for, shuffle_tie, shuffled
from pastream._state.declared import Stateful, Undo
from pastream._state.snapshot import Snapshot, require

SHORT_TIE = 64  # up to this, edges that came one at a time are quicker taken so than as a batch
_MOST_BATCHES = 1024  # of a block that comes in small pieces; each costs far more than its edges
_ENDS_SHORT_TIE, _ENDS_BLOCK, _LATE = 1, 2, 4
Single = tuple[bytes, bytes, int, list[int] | None]  # a source, a target, a time and the features' codes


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
        self.size = 0
        self.late = 0  # edges whose time was before an earlier edge's
        self.declare_values("late")
        self._batches: list[EdgeBatch] = []
        self._singles: list[Single] = []  # those after the batches
        self._arrive: Callable[..., int] | None = None  # with the arrays that it works in, once needed
        self._order = self.declare("order", np.zeros(1, ORDER))
        self._counts: Counter[int] | None = None  # by target's key, kept up once they are asked for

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
        ends, late = block_ends(self._order, edges.times, edges.targets.keys, self.size)
        self.late += late
        if not len(ends):
            self._hold(edges)
            return None
        everything = joined([*self._batches, edges]) if self.size else edges
        self.size, self._batches, self._counts = 0, [], None
        self._hold(rows_of(everything, slice(ends[-1], None)))
        return _ordered(rows_of(everything, slice(ends[-1])), ends)

    def push_one(
        self, source: bytes, target: bytes, time: int, codes: list[int] | None
    ) -> list[Single] | Ties | None:
        """As `push` for one edge, but a short tie that came this way is returned edge by edge."""
        singles, arrive = self._singles, self._arrive or self._bind()
        event = arrive(source, target, time, self.size, len(singles))
        if event >= _LATE:
            event, self.late = event - _LATE, self.late + 1
        if not event:
            self.size += 1
            singles.append((source, target, time, codes))
            if self._counts is not None:
                self._counts[key_of_id(target)] += 1
            if len(singles) == _MOST_BATCHES:
                self._gather()
            return None
        ready: list[Single] | Ties | None = singles
        if event == _ENDS_BLOCK:
            ready = self.release()
        elif self.size > 1:
            ready = [singles[place] for place in self._shuffled[: self.size]]
        self.size, self._singles, self._counts = 1, [(source, target, time, codes)], None
        return ready

    def release(self) -> Ties | None:
        """Return what is held, as if it were complete."""
        if not self.size:
            return None
        self._gather()
        held = self._batches[0] if len(self._batches) == 1 else joined(self._batches)
        released = _ordered(held, np.array([self.size]))
        self.size, self._batches, self._counts = 0, [], None
        return released

    def count(self, target_key: int) -> int:
        """How many of the held edges reach the target with this key."""
        if self._counts is None:
            self._counts = Counter(key for part in self._batches for key in part.targets.keys.tolist())
            self._counts.update(key_of_id(target) for _, target, _, _ in self._singles)
        return self._counts[target_key]

    def _bind(self) -> Callable[..., int]:
        sources, targets, order = np.zeros((3, SHORT_TIE), np.int64)
        self._shuffled = order.data
        self._arrive = _arrive.bound(
            self._order, sources, targets, order, scratch_for(SHORT_TIE), then=(b"", b"", 0, 0, 0)
        )
        return self._arrive

    def _gather(self) -> None:
        """Make the single edges a batch."""
        if self._singles:
            sources, targets, times, codes = zip(*self._singles, strict=True)
            ids = spelled_column(sources), spelled_column(targets)
            features = np.array(codes, np.int64) if codes[0] else None
            self._add(EdgeBatch(*ids, np.array(times, np.int64), features=features))
            self._singles = []

    def _add(self, edges: EdgeBatch) -> None:
        self._batches.append(edges)
        if len(self._batches) > _MOST_BATCHES:
            self._batches = [joined(self._batches)]

    def _hold(self, edges: EdgeBatch) -> None:
        self._add(joined([edges]))  # a copy, because the caller may reuse its arrays
        if self._counts is not None:
            self._counts.update(edges.targets.keys.tolist())
        self.size += len(edges)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        self._gather()  # which changes the list of batches in place
        super().back_up(undo, vertices)

    def save(self, vertices: int) -> Snapshot:
        self._gather()
        saved = super().save(vertices)
        return saved.add(held=saved_columns(joined(self._batches))) if self.size else saved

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


@Direct
@no_alloc
def _arrive(
    orders: Records, sources: Ints, targets: Ints, order: Ints, scratch: Ints,
    source: bytes, target: bytes, time: int, held: int, singles: int,
) -> int:  # fmt: skip
    """Follow one edge, after so many `held`, of which the last `singles` came this way.

    Returns 0, `_ENDS_SHORT_TIE` or `_ENDS_BLOCK`, plus `_LATE` if it is late. `sources` and `targets` keep
    the keys of a short block, and a short tie that ends is shuffled into `order`.
    """
    is_short_tie = held == singles and held <= min(SHORT_TIE, orders[0].same_time)
    target_key = text_key(target, 0, len(target))
    begins, is_late = begins_block(orders[0], time, target_key, held)
    if begins and is_short_tie and held > 1:
        shuffle_tie(sources, targets, plain(0), held, order, scratch)
    if (place := 0 if begins else held) < SHORT_TIE:
        sources[place], targets[place] = text_key(source, 0, len(source)), target_key
    return is_late * _LATE + begins * (_ENDS_SHORT_TIE if is_short_tie else _ENDS_BLOCK)
