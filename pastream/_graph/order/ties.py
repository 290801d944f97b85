"""Edges of equal time, or of a stretch out of order, taken in an order that owes nothing to the file's."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Ints, Records
from pastream._base.kernels import Direct, kernel, no_alloc, plain
from pastream._graph.edges import EdgeBatch, columns_of, joined, rows_of
from pastream._graph.ids.columns import IdColumn, key_of_id, spelled_column, text_key
from pastream._graph.order.blocks import ORDER, begins_block, block_ends
from pastream._graph.order.shuffle import scratch_for, shuffle_tie, shuffled
from pastream._state.snapshot import Snapshot, require

SHORT_TIE = 64  # up to this, edges that came one at a time are quicker taken so than as a batch
_MOST_PARTS = 1024  # of a block that comes in small pieces; each costs far more than its edges
_ENDS_SHORT_TIE, _ENDS_BLOCK, _LATE = 1, 2, 4
Single = tuple[bytes, bytes, int]  # a source, a target and a time


class Ties(NamedTuple):
    edges: EdgeBatch
    ends: Ints  # the row after each tie
    read: Ints  # the rows read by the time each could be taken


class TieBuffer:
    """Holds the latest block of edges until another begins, since more of it may follow.

    Their ids are `IdColumn`s.
    """

    def __init__(self) -> None:
        self.size = self.late = 0
        self._parts: list[EdgeBatch] = []
        self._singles: list[Single] = []  # those after the parts
        self._arrive: Callable[..., int] | None = None  # with the arrays that it works in, once needed
        self._order: Records = np.zeros(1, ORDER)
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

    def push(self, edges: EdgeBatch) -> Ties | None:
        """The ties that are complete."""
        assert edges.times is not None
        self._gather()
        ends, late = block_ends(self._order, edges.times, edges.targets.keys, self.size)
        self.late += late
        if not len(ends):
            self._hold(edges)
            return None
        everything = joined([*self._parts, edges]) if self.size else edges
        self.size, self._parts, self._counts = 0, [], None
        self._hold(rows_of(everything, slice(ends[-1], None)))
        return _ordered(rows_of(everything, slice(ends[-1])), ends)

    def push_one(self, source: bytes, target: bytes, time: int) -> list[Single] | Ties | None:
        """As `push`, but a short tie that came this way is returned edge by edge."""
        singles, arrive = self._singles, self._arrive or self._bind()
        event = arrive(source, target, time, self.size, len(singles))
        if event >= _LATE:
            event, self.late = event - _LATE, self.late + 1
        if not event:
            self.size += 1
            singles.append((source, target, time))
            if self._counts is not None:
                self._counts[key_of_id(target)] += 1
            if len(singles) == _MOST_PARTS:
                self._gather()
            return None
        ready: list[Single] | Ties | None = singles
        if event == _ENDS_BLOCK:
            ready = self.release()
        elif self.size > 1:
            ready = [singles[place] for place in self._shuffled[: self.size]]
        self.size, self._singles, self._counts = 1, [(source, target, time)], None
        return ready

    def release(self) -> Ties | None:
        if not self.size:
            return None
        self._gather()
        held = self._parts[0] if len(self._parts) == 1 else joined(self._parts)
        released = _ordered(held, np.array([self.size]))
        self.size, self._parts, self._counts = 0, [], None
        return released

    def count(self, target_key: int) -> int:
        if self._counts is None:
            self._counts = Counter(key for part in self._parts for key in part.targets.keys.tolist())
            self._counts.update(key_of_id(target) for _, target, _ in self._singles)
        return self._counts[target_key]

    def _bind(self) -> Callable[..., int]:
        sources, targets, order = np.zeros((3, SHORT_TIE), np.int64)
        self._shuffled = order.data
        self._arrive = _arrive.bound(
            self._order, sources, targets, order, scratch_for(SHORT_TIE), then=(b"", b"", 0, 0, 0)
        )
        return self._arrive

    def _gather(self) -> None:
        if self._singles:
            sources, targets, times = zip(*self._singles, strict=True)
            self._add(EdgeBatch(spelled_column(sources), spelled_column(targets), np.array(times, np.int64)))
            self._singles = []

    def _add(self, edges: EdgeBatch) -> None:
        self._parts.append(edges)
        if len(self._parts) > _MOST_PARTS:
            self._parts = [joined(self._parts)]

    def _hold(self, edges: EdgeBatch) -> None:
        self._add(joined([edges]))  # a copy, because the caller may reuse its arrays
        if self._counts is not None:
            self._counts.update(edges.targets.keys.tolist())
        self.size += len(edges)

    def snapshot(self) -> Snapshot:
        self._gather()
        columns = columns_of(joined(self._parts)) if self.size else {}
        ids = {name: column.snapshot() for name, column in columns.items() if isinstance(column, IdColumn)}
        others = {name: columns[name] for name in columns if name not in ids}
        return Snapshot({}, {**others, "order": self._order}).add(**ids)

    def restore(self, saved: Snapshot) -> None:
        self._order = saved.array("order", ORDER, (1,))
        if saved.meta:
            columns: dict[str, Any] = {name: IdColumn.restored(saved.part(name)) for name in saved.meta}
            columns |= {**saved.arrays, "times": saved.array("times", np.int64)}
            del columns["order"]
            require(len(set(map(len, columns.values()))) == 1, "the columns of a tie differ in length")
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
        order = shuffled(edges.sources.keys, edges.targets.keys, ends)
        edges = replace(edges, sources=edges.sources[order], targets=edges.targets[order])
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
    """Follow one edge, and keep its keys while its block is short. A short tie that it ends is shuffled."""
    is_short_tie = held == singles and held <= min(SHORT_TIE, orders[0].same_time)
    target_key = text_key(target, 0, len(target))
    begins, is_late = begins_block(orders[0], time, target_key, held)
    if begins and is_short_tie and held > 1:
        shuffle_tie(sources, targets, plain(0), held, order, scratch)
    if (place := 0 if begins else held) < SHORT_TIE:
        sources[place], targets[place] = text_key(source, 0, len(source)), target_key
    return is_late * _LATE + begins * (_ENDS_SHORT_TIE if is_short_tie else _ENDS_BLOCK)
