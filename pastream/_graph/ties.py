"""Edges of equal time, taken in an order that owes nothing to the file's."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.kernels import GOLDEN, kernel, mix
from pastream._graph.ids import IdColumn
from pastream._input.edges import EdgeBatch, columns_of, joined, rows_of
from pastream._state.released_pickles import Relic
from pastream._state.snapshot import Snapshot, require

MAX_TIE = 2**21  # a longer tie is taken in parts, to bound memory
_MOST_PARTS = 1024  # of a tie that comes an edge at a time; each costs far more than its edge
Rows = Relic  # pickles of format 1 name it


class Ties(NamedTuple):
    edges: EdgeBatch
    ends: Ints  # the row after each tie


class TieBuffer:
    """Holds the latest edges until the time changes, since more of their tie may follow.

    Their ids are `IdColumn`s.
    """

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[EdgeBatch] = []
        self._time = 0
        self._counts: Counter[int] | None = None  # by target's key, kept up once they are asked for

    def push(self, edges: EdgeBatch) -> Ties | None:
        assert edges.times is not None
        if self.size and self.size + len(edges) <= MAX_TIE and (edges.times == self._time).all():
            self._hold(edges)
            return None
        everything = joined([*self._parts, edges]) if self.size else edges
        assert everything.times is not None
        ends = _tie_ends(everything.times)
        complete = int(ends[-2]) if len(ends) > 1 else 0
        self.size, self._parts, self._counts = 0, [], None
        self._hold(rows_of(everything, slice(complete, None)))
        return _shuffled(rows_of(everything, slice(complete)), ends[:-1]) if complete else None

    def release(self) -> Ties | None:
        if not self.size:
            return None
        released = _shuffled(joined(self._parts), np.array([self.size]))
        self.size, self._parts, self._counts = 0, [], None
        return released

    def count(self, target_key: int) -> int:
        if self._counts is None:
            self._counts = Counter(key for part in self._parts for key in part.targets.keys.tolist())
        return self._counts[target_key]

    def _hold(self, edges: EdgeBatch) -> None:
        assert edges.times is not None
        # A copy, because the caller may reuse its arrays.
        self._parts.append(joined([edges]))
        if len(self._parts) > _MOST_PARTS:
            self._parts = [joined(self._parts)]
        if self._counts is not None:
            self._counts.update(edges.targets.keys.tolist())
        self.size += len(edges)
        self._time = int(edges.times[-1])

    def snapshot(self) -> Snapshot:
        columns = columns_of(joined(self._parts)) if self.size else {}
        ids = {name: column.snapshot() for name, column in columns.items() if isinstance(column, IdColumn)}
        return Snapshot({}, {name: columns[name] for name in columns if name not in ids}).add(**ids)

    def restore(self, saved: Snapshot) -> None:
        if saved.meta:
            columns: dict[str, Any] = {name: IdColumn.restored(saved.part(name)) for name in saved.meta}
            columns |= {**saved.arrays, "times": saved.array("times", np.int64)}
            require(len(set(map(len, columns.values()))) == 1, "the columns of a tie differ in length")
            self._hold(EdgeBatch(**columns))


def _shuffled(edges: EdgeBatch, ends: Ints) -> Ties:
    if len(ends) == len(edges):
        return Ties(edges, ends)
    pairs = _pair_digests(edges.sources.keys, edges.targets.keys)
    ties = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    by_pair = _sorted_within(ties, pairs)
    draws = _draws(pairs[by_pair], ties)
    return Ties(rows_of(edges, by_pair[_sorted_within(ties, draws)]), ends)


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
def _tie_ends(times: Ints) -> Ints:
    ends, count, start = np.empty(len(times), np.int64), 0, 0
    for row in range(1, len(times) + 1):
        if row == len(times) or times[row] != times[start] or row - start == MAX_TIE:
            ends[count], start = row, row
            count += 1
    return ends[:count]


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
