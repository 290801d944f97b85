"""A queue for edges that come a few at a time, in which kernels put short ties in order.

It does for the usual case what `TieBuffer.push` does for any, without making an array. Its rows are:

1. those that have been *entered* into a graph;
2. the rest of those that are *ready*, because their tie is complete;
3. those that are held;
4. those that have just been added, and have not yet been *followed* by the stream's clock.
"""

from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Ints, Records, read_only
from pastream._base.kernels import Direct, inlined, no_alloc
from pastream._graph.edges import EdgeBatch
from pastream._graph.ids.columns import IdColumn, text_key
from pastream._graph.order.blocks import OPENING_TIE, ORDER, begins_block
from pastream._graph.order.shuffle import scratch_for, shuffle_tie
from pastream._graph.steps import COMPLETE, EdgeFunction, Step
from pastream._times.scale import EXACT_KEYS

MOST_ADDED = 512  # rows at a time: a longer batch repays its own arrays
CAPACITY = 2 * MOST_ADDED
TEXT_CAPACITY = 2**16  # bytes of ids
DECLINED = -2  # the rows that were just added need `TieBuffer.push`, and have been taken out again
_COUNTS = np.dtype([
    ("entered", "<i8"), ("ready", "<i8"), ("followed", "<i8"), ("size", "<i8"),  # where each kind of row ends
    ("text", "<i8"),  # the bytes in use
    ("earlier", "<i8"),  # held edges that came before these rows, and are not in the queue
    ("late", "<i8"),
])  # fmt: skip
# Rows of `EdgeQueue.columns`. The last two are for the ready edges, in the order of taking them.
TIME, ARRIVED_AT, TIE_END = range(3)
_NO_TIMES, _NO_FEATURES = np.zeros(0, np.int64), np.zeros((0, 0), np.int64)
_NO_CLOCK = np.zeros(0, ORDER)


class EdgeQueue:
    """The queue of a stream with so many features. `order` is its `ORDER` record, if it has times.

    `keys` and `spans` are as in an `IdColumn`, for the sources and for the targets. `ready_keys` and
    `ready_spans` have them for the ready edges, in order.
    """

    def __init__(self, order: Records | None, features: int) -> None:
        self.counts = np.zeros(1, _COUNTS)
        self._keys, self.ready_keys = np.zeros((2, 2, CAPACITY), np.int64)
        self._spans, self.ready_spans = np.zeros((2, 2, CAPACITY, 2), np.int64)
        self._text = np.zeros(TEXT_CAPACITY, np.uint8)
        self.text = read_only(self._text)
        self.columns = np.zeros((3, CAPACITY), np.int64)
        self.features = np.zeros((CAPACITY + 1, features), np.int64)  # A full queue has a row to write in.
        self._rows = self.counts, self._keys, self._spans, self._text, self.columns, self.features
        self._order = order
        self._count = _count.bound(self.counts, self._keys, then=(b"",))

    @property
    def size(self) -> int:
        """The rows that are yet to be entered."""
        entered, _, _, size, *_ = self.counts.item()
        return int(size - entered)

    @property
    def has_ready(self) -> bool:
        entered, ready, *_ = self.counts.item()
        return bool(entered < ready)

    @property
    def late(self) -> int:
        return int(self.counts.item()[-1])

    def count(self, target: bytes) -> int:
        """How many of its edges reach this target."""
        return int(self._count(target))

    def add(self, edges: EdgeBatch) -> bool:
        """Add edges whose ids are `IdColumn`s, if there is room. The function of `arrival` follows them."""
        sources, targets = edges.sources, edges.targets
        return _add_rows.call(
            *self._rows,
            sources.keys, sources.spans, sources.text, targets.keys, targets.spans, targets.text,
            _NO_TIMES if edges.times is None else edges.times,
            _NO_FEATURES if edges.features is None else edges.features,
        )  # fmt: skip

    def start_with(self, held: EdgeBatch | None, earlier: int) -> bool:
        """Begin anew, after so many held edges. If those are given and fit, they become its first rows."""
        self.counts[0] = 0
        has_taken = held is not None and self.add(held)
        self.counts["followed"] = self.counts["size"]
        self.counts["earlier"] = 0 if has_taken else earlier
        return has_taken

    def held(self) -> EdgeBatch:
        """A view of its rows, none of which may be ready."""
        size = self.size
        spans = self._spans[:, : size if self.counts["text"][0] else 0]
        sources, targets = (IdColumn(self._keys[end, :size], spans[end], self.text) for end in (0, 1))
        features = self.features[:size] if self.features.size else None
        return EdgeBatch(sources, targets, self.columns[TIME, :size], features=features)

    def arrival(self) -> EdgeFunction:
        """A function that adds one edge, unless its source is empty, and follows all that were added.

        It returns 0 if any are ready, `COMPLETE` if none is, or `DECLINED`. Write the edge's features into
        the row `size` first.
        """
        clocks = (self._order, self._order.copy()) if self._order is not None else (_NO_CLOCK, _NO_CLOCK)
        ready = self.ready_keys, self.ready_spans, scratch_for(CAPACITY)
        arguments: list[Any] = [*self._rows[:-1], *clocks, *ready]
        return partial(_arrive, *arguments)

    def clearing_step(self) -> Step:
        """It drops the rows that were entered, once all ready ones have been."""
        return partial(_drop_entered, *self._rows)


@inlined
def _put_id(
    counts: Any, keys: Ints, spans: Ints, store: Bytes, end: int, key: int, text: Any, start: int, stop: int
) -> None:
    """Write one `end` of the next row. An integer needs no text, but its span says where the row's begins."""
    row, length = counts.size, stop - start if key < 0 else 0
    keys[end, row], spans[end, row, 0], spans[end, row, 1] = key, counts.text, counts.text + length
    for place in range(length):
        store[counts.text + place] = text[start + place]
    counts.text += length


@Direct
@no_alloc
def _add_rows(
    all_counts: Records, keys: Ints, spans: Ints, store: Bytes, columns: Ints, features: Ints,
    sources: Ints, source_spans: Ints, source_text: Bytes,
    targets: Ints, target_spans: Ints, target_text: Bytes,
    times: Ints, codes: Ints,
) -> bool:  # fmt: skip
    counts, text = all_counts[0], 0
    for row in range(len(source_spans)):
        text += source_spans[row, 1] - source_spans[row, 0]
    for row in range(len(target_spans)):
        text += target_spans[row, 1] - target_spans[row, 0]
    if counts.size + len(sources) > CAPACITY or counts.text + text > TEXT_CAPACITY:
        return False
    for row in range(len(sources)):
        start, stop = (source_spans[row, 0], source_spans[row, 1]) if sources[row] < 0 else (0, 0)
        _put_id(counts, keys, spans, store, 0, sources[row], source_text, start, stop)
        start, stop = (target_spans[row, 0], target_spans[row, 1]) if targets[row] < 0 else (0, 0)
        _put_id(counts, keys, spans, store, 1, targets[row], target_text, start, stop)
        columns[TIME, counts.size] = times[row] if len(times) else 0
        for feature in range(features.shape[1]):
            features[counts.size, feature] = codes[row, feature]
        counts.size += 1
    return True


@inlined
def _follow(counts: Any, keys: Ints, columns: Ints, order: Any, scratch: Ints) -> bool:
    """Find the ties that the added rows complete, and shuffle each. Returns False at any but a plain tie."""
    ready, late = counts.ready, 0
    for row in range(counts.followed, counts.size):
        held = counts.earlier + row - ready
        may_be_given = held > OPENING_TIE and 2 * held > order.rows
        is_plain = counts.earlier == 0 and held <= order.same_time and not may_be_given
        begins, is_late = begins_block(order, columns[TIME, row], keys[1, row], held)
        if columns[TIME, row] > EXACT_KEYS or (begins and not is_plain):
            return False
        late += is_late
        if begins:
            columns[ARRIVED_AT, ready] = ready
            if held > 1:
                shuffle_tie(keys[0], keys[1], ready, row, columns[ARRIVED_AT], scratch)
            for place in range(ready, row):
                columns[TIE_END, place] = row
            ready = row
    counts.ready, counts.late = ready, counts.late + late
    return True


@no_alloc
def _arrive(
    all_counts: Records, keys: Ints, spans: Ints, store: Bytes, columns: Ints,
    orders: Records, orders_before: Records,
    ready_keys: Ints, ready_spans: Ints, scratch: Ints,
    source: bytes, target: bytes, time: int,
) -> int:  # fmt: skip
    """See `EdgeQueue.arrival`. `orders` is empty without times, and then every edge is a tie of its own."""
    counts = all_counts[0]
    if len(source):
        if counts.size == CAPACITY or counts.text + len(source) + len(target) > TEXT_CAPACITY:
            return DECLINED
        _put_id(counts, keys, spans, store, 0, text_key(source, 0, len(source)), source, 0, len(source))
        _put_id(counts, keys, spans, store, 1, text_key(target, 0, len(target)), target, 0, len(target))
        columns[TIME, counts.size] = time
        counts.size += 1
    first = counts.ready
    if len(orders):
        orders_before[0] = orders[0]
        if not _follow(counts, keys, columns, orders[0], scratch):
            orders[0] = orders_before[0]
            counts.size, counts.text = counts.followed, spans[0, counts.followed, 0]
            return DECLINED
    else:
        for row in range(first, counts.size):
            columns[ARRIVED_AT, row], columns[TIE_END, row] = row, row + 1
        counts.ready = counts.size
    counts.followed = counts.size
    for place in range(first, counts.ready):
        for end in range(2):
            row = columns[ARRIVED_AT, place]
            ready_keys[end, place] = keys[end, row]
            ready_spans[end, place, 0], ready_spans[end, place, 1] = spans[end, row, 0], spans[end, row, 1]
    return 0 if counts.entered < counts.ready else COMPLETE


@no_alloc
def _drop_entered(
    all_counts: Records,
    keys: Ints,
    spans: Ints,
    store: Bytes,
    columns: Ints,
    features: Ints,
    start: int,
    end: int,
) -> int:
    counts = all_counts[0]
    dropped = counts.entered
    if dropped < counts.ready:
        return end
    freed = spans[0, dropped, 0] if dropped < counts.size else counts.text
    for place in range(counts.text - freed):
        store[place] = store[freed + place]
    for row in range(counts.size - dropped):
        for side in range(2):
            keys[side, row] = keys[side, dropped + row]
            spans[side, row, 0] = spans[side, dropped + row, 0] - freed
            spans[side, row, 1] = spans[side, dropped + row, 1] - freed
        columns[TIME, row] = columns[TIME, dropped + row]
        for feature in range(features.shape[1]):
            features[row, feature] = features[dropped + row, feature]
    counts.entered = counts.ready = 0
    counts.size = counts.followed = counts.size - dropped
    counts.text -= freed
    return end


@Direct
@no_alloc
def _count(all_counts: Records, keys: Ints, target: bytes) -> int:
    key, count = text_key(target, 0, len(target)), 0
    for row in range(all_counts[0].size):
        count += keys[1, row] == key
    return count
