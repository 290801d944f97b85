"""Edges of equal time, or of a stretch out of order, taken in an order that owes nothing to the file's."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Ints, Records
from pastream._base.kernels import GOLDEN, kernel, mix
from pastream._graph.blocks import ORDER, block_ends
from pastream._graph.ids import IdColumn
from pastream._input.edges import EdgeBatch, columns_of, joined, rows_of
from pastream._state.released_pickles import Relic
from pastream._state.snapshot import Snapshot, require

_MOST_PARTS = 1024  # of a tie that comes an edge at a time; each costs far more than its edge
Rows = Relic  # pickles of format 1 name it


class Ties(NamedTuple):
    edges: EdgeBatch
    ends: Ints  # the row after each tie
    read: Ints  # the rows read by the time each could be taken


class TieBuffer:
    """Holds the latest block of edges until another begins, since more of it may follow.

    Their ids are `IdColumn`s.
    """

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[EdgeBatch] = []
        self._order: Records = np.zeros(1, ORDER)
        self._counts: Counter[int] | None = None  # by target's key, kept up once they are asked for

    @property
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

    def push(self, edges: EdgeBatch) -> tuple[Ties | None, int]:
        """The ties that are complete, and how many of these edges were late."""
        assert edges.times is not None
        ends, late = block_ends(self._order, edges.times, edges.targets.keys, self.size)
        if not len(ends):
            self._hold(edges)
            return None, late
        everything = joined([*self._parts, edges]) if self.size else edges
        self.size, self._parts, self._counts = 0, [], None
        self._hold(rows_of(everything, slice(ends[-1], None)))
        return _ordered(rows_of(everything, slice(ends[-1])), ends), late

    def release(self) -> Ties | None:
        if not self.size:
            return None
        held = self._parts[0] if len(self._parts) == 1 else joined(self._parts)
        released = _ordered(held, np.array([self.size]))
        self.size, self._parts, self._counts = 0, [], None
        return released

    def count(self, target_key: int) -> int:
        if self._counts is None:
            self._counts = Counter(key for part in self._parts for key in part.targets.keys.tolist())
        return self._counts[target_key]

    def _hold(self, edges: EdgeBatch) -> None:
        # A copy, because the caller may reuse its arrays.
        self._parts.append(joined([edges]))
        if len(self._parts) > _MOST_PARTS:
            self._parts = [joined(self._parts)]
        if self._counts is not None:
            self._counts.update(edges.targets.keys.tolist())
        self.size += len(edges)

    def snapshot(self) -> Snapshot:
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
    ends, ties, has_fallen = _tie_ends(edges.times, blocks)
    read = ends
    if has_fallen.any():
        by_time = np.lexsort((edges.times, np.repeat(np.arange(len(blocks)), np.diff(blocks, prepend=0))))
        ends, ties, _ = _tie_ends(edges.times[by_time], blocks)
        edges, owners = rows_of(edges, by_time), np.searchsorted(blocks, ends)
        read = np.where(has_fallen[owners], blocks[owners], ends)
    if len(ends) < len(edges):
        pairs = _pair_digests(edges.sources.keys, edges.targets.keys)
        by_pair = _sorted_within(ties, pairs)
        edges = rows_of(edges, by_pair[_sorted_within(ties, _draws(pairs[by_pair], ties))])
    return Ties(edges, ends, read)


def _sorted_within(ties: Ints, digests: Ints) -> Ints:
    by_digest = np.argsort(digests)
    return _grouped(by_digest, ties)


@kernel
def _grouped(order: Ints, ties: Ints) -> Ints:
    """Bring `order` back into its ties, keeping the order within each."""
    free = np.empty(ties[-1] + 1, np.int64)
    for row in range(len(ties) - 1, -1, -1):
        free[ties[row]] = row
    grouped = np.empty(len(order), np.int64)
    for row in order:
        grouped[free[ties[row]]] = row
        free[ties[row]] += 1
    return grouped


@kernel
def _tie_ends(times: Ints, blocks: Ints) -> tuple[Ints, Ints, Flags]:
    """The row after each tie, each row's tie, and the blocks within which a time falls."""
    ends, ties = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    has_fallen, count, block = np.zeros(len(blocks), np.bool_), 0, 0
    for row in range(len(times)):
        ties[row], ends[count] = count, row + 1
        if row + 1 == blocks[block]:
            count, block = count + 1, block + 1
        elif times[row + 1] != times[row]:
            count += 1
            has_fallen[block] |= times[row + 1] < times[row]
    return ends[:count], ties, has_fallen


@kernel
def _pair_digests(sources: Ints, targets: Ints) -> Ints:
    digests = np.empty(len(sources), np.int64)
    for row in range(len(sources)):
        digests[row] = np.int64(mix(mix(np.uint64(sources[row]) + GOLDEN) + np.uint64(targets[row])))
    return digests


@kernel
def _draws(pairs: Ints, ties: Ints) -> Ints:
    """A different draw for each repeat of a pair, or the repeats would stay together as a burst."""
    draws, repeat = np.empty(len(pairs), np.int64), 0
    for row in range(len(pairs)):
        repeat = repeat + 1 if row and pairs[row] == pairs[row - 1] and ties[row] == ties[row - 1] else 0
        draws[row] = np.int64(mix(np.uint64(pairs[row]) + np.uint64(repeat) * GOLDEN))
    return draws
