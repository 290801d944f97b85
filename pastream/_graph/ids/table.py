"""Number the vertices in order of first appearance, whatever their ids.

The table uses open addressing, and is at most half full. A slot holds 0 if it is empty. It holds
vertex + 1 if the key is the slot's own number, so small integers need no comparison. Else it holds the
negative of vertex + 1, with a tag from the key's hash in the spare high bits, so that most other keys
are passed over without a look at them.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Indices, Ints, Records, grown
from pastream._base.errors import InputError
from pastream._base.kernels import AHEAD, Direct, inlined, mix, no_alloc, prefetch
from pastream._graph.edges import MAX_ID_BYTES
from pastream._graph.ids.columns import MAX_INTEGER_ID, SOURCE_MARK, IdColumn, spell, text_key
from pastream._state.snapshot import Snapshot, require_within
from pastream._state.tables import Undo

MAX_VERTICES = 2**31 - 2  # vertex + 1 must fit a slot
_CACHED = 2**15  # vertices, up to which the table stays in the processor's cache
_SPARE = 128  # vertices that single edges have room for, between checks


class IdTable:
    """An open-addressing hash table. A self-loop adds no vertex, unless it opens the log."""

    def __init__(self) -> None:
        self.count = 0
        self._slots: Indices = np.zeros(16, np.int32)
        self._keys: Ints = np.zeros(8, np.int64)
        self._ends: Ints = np.zeros(9, np.int64)  # vertex v's text is _text[_ends[v]:_ends[v + 1]]
        self._text: Bytes = np.zeros(0, np.uint8)
        self._safe_count = 0  # up to here, any pair of ids fits without growing
        self._names: Records = np.empty(0, object)  # spelled only when a screen asks
        self._named = 0

    @property
    def keys(self) -> Ints:
        """Each vertex's id if that is an integer, or else a hash of it."""
        return self._keys[: self.count]

    def number(self, sources: IdColumn, targets: IdColumn, most: int) -> tuple[Indices, Indices, Ints, int]:
        """Return both columns as vertices, less self-loops; the rows that were kept; and how many were read.

        It stops after a row that leaves more than `most` vertices.
        """
        rows = len(sources.keys)
        self._reserve(2 * rows, sources.text_size + targets.text_size)
        firsts = np.zeros(rows, np.int32)
        seconds = np.zeros(rows, np.int32)
        kept_rows = np.empty(rows, np.int64)
        kept, self.count, read = _number_pairs(
            self._slots, self._keys, self._ends, self._text, self.count,
            sources.keys, sources.spans, sources.text, targets.keys, targets.spans, targets.text,
            firsts, seconds, kept_rows, most,
        )  # fmt: skip
        self._safe_count = 0
        return firsts[:kept], seconds[:kept], kept_rows[:kept], read

    def number_one(self, source: Any, target: Any, spelled: bool = False) -> tuple[int, int]:
        """Like `number` for one edge. A self-loop that is dropped gives (-1, -1)."""
        if self.count >= self._safe_count:
            self._reserve(_SPARE, _SPARE * MAX_ID_BYTES)
            self._safe_count = self.count + _SPARE - 2
        if (
            type(source) is int
            and type(target) is int
            and 0 <= source <= MAX_INTEGER_ID
            and 0 <= target <= MAX_INTEGER_ID
        ):
            first, second, self.count = _number_integers.call(
                self._slots, self._keys, self._ends, self.count, source, target
            )
            return first, second
        if not spelled:
            source, target = spell(source), spell(target)
        first, second, self.count = _number_spelled.call(
            self._slots, self._keys, self._ends, self._text, self.count, source, target
        )
        return first, second

    def arrays(self, vertices: int, text: int) -> tuple[Records, ...]:
        """For `number_spelled`, with room for so much more."""
        self._reserve(vertices, text)
        self._safe_count = 0
        return self._slots, self._keys, self._ends, self._text

    def find(self, vertex_id: object) -> int:
        """The vertex with this id, or -1."""
        return int(_find.call(self._slots, self._keys, self._ends, self._text, spell(vertex_id)))

    def name(self, vertex: int) -> str:
        if (key := self._keys[vertex]) >= 0:
            return str(key)
        text = self._text[self._ends[vertex] : self._ends[vertex + 1]].tobytes()
        return text.removeprefix(bytes([SOURCE_MARK])).decode()

    def names(self, count: int) -> Records:
        """The ids of the first `count` vertices, as an array of `str`."""
        if count > len(self._names):
            self._names = np.append(self._names, np.empty(max(count, len(self._names)), object))
        if count > self._named:
            self._names[self._named : count] = [self.name(vertex) for vertex in range(self._named, count)]
            self._named = count
        return self._names[:count]

    def spelled(self) -> Any:
        """All ids, as an Arrow array."""
        import pyarrow as pa
        import pyarrow.compute as pc

        keys, ends = self._keys[: self.count], self._ends[: self.count + 1]
        texts = pa.Array.from_buffers(
            pa.large_binary(), self.count, [None, *map(pa.py_buffer, (ends, self._text))]
        )
        texts = pc.replace_substring(texts, bytes([SOURCE_MARK]), b"").cast(pa.large_string())
        return pc.if_else(keys < 0, texts, pa.array(keys).cast(pa.large_string()))

    def forget(self, kept: Ints) -> None:
        is_kept, lengths = np.zeros(self.count, np.bool_), np.diff(self._ends[: self.count + 1])
        is_kept[kept] = True
        self._text = self._text[: self._ends[self.count]][np.repeat(is_kept, lengths)]
        self._keys, self._ends = self._keys[kept], np.append(0, np.cumsum(lengths[kept]))
        self.count, self._named, self._safe_count = len(kept), 0, 0
        self._slots = np.zeros(min(len(self._slots), 1 << (8 * self.count).bit_length()), np.int32)
        _refill(self._slots, self._keys, self.count)

    def keep(self, undo: Undo) -> None:
        undo.callback(self._forget_from, self.count)

    def _forget_from(self, count: int) -> None:
        _vacate(self._slots, self._keys, count, self.count)
        self.count, self._named, self._safe_count = count, min(self._named, count), 0

    def _reserve(self, vertices: int, text: int) -> None:
        size = self.count + vertices
        if size > MAX_VERTICES:
            raise InputError(f"one graph holds at most {MAX_VERTICES:,} vertices")
        self._keys = grown(self._keys, size)
        self._ends = grown(self._ends, size + 1)
        self._text = grown(self._text, self._ends[self.count] + text)
        if 2 * size > len(self._slots):
            self._slots = np.zeros(1 << (2 * size).bit_length(), np.int32)
            _refill(self._slots, self._keys, self.count)

    def snapshot(self) -> Snapshot:
        arrays = {"keys": self._keys[: self.count], "ends": self._ends[: self.count + 1]}
        return Snapshot({}, {**arrays, "text": self._text[: self._ends[self.count]]})

    def restore(self, saved: Snapshot) -> None:
        self._keys, self._text = saved.array("keys", np.int64), saved.array("text", np.uint8)
        self.count = len(self._keys)
        self._ends = saved.array("ends", np.int64, (self.count + 1,))
        require_within(self._ends, 0, len(self._text), "ends")
        self._slots = np.zeros(0, np.int32)
        self._reserve(1, 0)


@inlined
def _scramble(number: int) -> Any:
    return np.int64(mix(np.uint64(number)))


@inlined
def _first_slot(key: int, mask: int) -> Any:
    """Nearby integers get nearby slots, which spares the cache."""
    return (key + _scramble(key & ~mask)) & mask


@inlined
def _tag(key: int, mask: int) -> Any:
    return _scramble(key) >> 32 & (2**31 - 1) & ~mask


@inlined
def _owner(slots: Indices, slot: int) -> Any:
    return (abs(np.int64(slots[np.uint64(slot)])) & (len(slots) - 1)) - 1


@inlined
def _next_slot(slot: int, key: int, mask: int, tries: int) -> Any:
    """Three steps within the cache line, then a jump, which escapes a dense run of integers."""
    return (slot + (1 if tries % 4 else 2 * _scramble(key + tries) + 1)) & mask


@inlined
def _likely_slot(slots: Indices, key: int, slot: int, tries: int) -> tuple[int, int]:
    """The first slot from `slot` on that is empty or may hold the key, and the count of tries."""
    mask = len(slots) - 1
    tag = _tag(key, mask)
    while True:
        entry = np.int64(slots[np.uint64(slot)])
        if entry == 0 or (slot == key if entry > 0 else -entry & ~mask == tag):
            return slot, tries
        tries += 1
        slot = _next_slot(slot, key, mask, tries)


@no_alloc
def _key_slot(slots: Indices, keys: Ints, key: int, slot: int, tries: int) -> tuple[int, int]:
    while True:
        slot, tries = _likely_slot(slots, key, slot, tries)
        if slots[slot] == 0 or keys[_owner(slots, slot)] == key:
            return slot, tries
        tries += 1
        slot = _next_slot(slot, key, len(slots) - 1, tries)


@inlined
def _same_text(one: Any, start: int, end: int, other: Any, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    place = 0
    while place < end - start and one[np.uint64(start + place)] == other[np.uint64(other_start + place)]:
        place += 1
    return place == end - start


@inlined
def _slot(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, key: int, text: Any, start: int, end: int
) -> Any:
    slot, tries = _first_slot(key, len(slots) - 1), 0
    while True:
        slot, tries = _key_slot(slots, keys, key, slot, tries)
        vertex = _owner(slots, slot)
        if vertex < 0 or key >= 0 or _same_text(store, ends[vertex], ends[vertex + 1], text, start, end):
            return slot
        tries += 1
        slot = _next_slot(slot, key, len(slots) - 1, tries)


@inlined
def _occupy(slots: Indices, slot: int, key: int, vertex: int) -> None:
    slots[slot] = vertex + 1 if slot == key else -(_tag(key, len(slots) - 1) | vertex + 1)


@inlined
def _claim(slots: Indices, keys: Ints, ends: Ints, count: int, slot: int, key: int) -> int:
    """Give an empty slot to the next vertex, and return the count of vertices."""
    if slots[slot] == 0:
        _occupy(slots, slot, key, count)
        keys[count], ends[count + 1] = key, ends[count]
        count += 1
    return count


@inlined
def _integer_vertex(slots: Indices, keys: Ints, ends: Ints, count: int, key: int) -> tuple[int, int]:
    """The key's vertex, and the count of vertices."""
    slot = key
    if key >= len(slots) or slots[np.uint64(key)] < 0:
        slot = _key_slot(slots, keys, key, _first_slot(key, len(slots) - 1), 0)[0]
    count = _claim(slots, keys, ends, count, slot, key)
    return _owner(slots, slot), count


@inlined
def _vertex(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, count: int,
    key: int, text: Any, start: int, end: int,
) -> tuple[int, int]:  # fmt: skip
    slot = _slot(slots, keys, ends, store, key, text, start, end)
    after = _claim(slots, keys, ends, count, slot, key)
    if after > count and key < 0:
        free = ends[count]
        for place in range(end - start):
            store[np.uint64(free + place)] = text[np.uint64(start + place)]
        ends[after] = free + end - start
    return _owner(slots, slot), after


@inlined
def _opens_log(keys: Ints, count: int, key: int) -> bool:
    return count == 0 or (count == 1 and keys[0] == key)


@inlined
def _integer_pair(
    slots: Indices, keys: Ints, ends: Ints, count: int, source: int, target: int
) -> tuple[int, int, int]:
    first = second = -1
    if source != target or _opens_log(keys, count, source):
        first, count = _integer_vertex(slots, keys, ends, count, source)
        second, count = _integer_vertex(slots, keys, ends, count, target)
    return first, second, count


@inlined
def _text_pair(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, count: int,
    source: int, source_text: Any, source_start: int, source_end: int,
    target: int, target_text: Any, target_start: int, target_end: int,
) -> tuple[int, int, int]:  # fmt: skip
    loop = source == target and (
        source >= 0
        or _same_text(source_text, source_start, source_end, target_text, target_start, target_end)
    )
    first = second = -1
    if not loop or _opens_log(keys, count, source):
        first, count = _vertex(slots, keys, ends, store, count, source, source_text, source_start, source_end)
        second, count = _vertex(
            slots, keys, ends, store, count, target, target_text, target_start, target_end
        )
    return first, second, count


@inlined
def _fetch_ahead(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, column: Ints, row: int, guesses: Indices
) -> None:
    """A look-up is three trips to memory, each of which needs the last. Start each for a later row."""
    mask, far = len(slots) - 1, row + 3 * AHEAD
    if far >= len(column):
        return
    if 0 <= column[far] <= mask:
        prefetch(slots, column[far])
        return
    prefetch(slots, _first_slot(column[far], mask))
    key = column[far - AHEAD]
    vertex = _owner(slots, _likely_slot(slots, key, _first_slot(key, mask), 0)[0])
    guesses[far - AHEAD] = max(vertex, 0)
    prefetch(keys, vertex)
    if key < 0:
        prefetch(ends, vertex)
        prefetch(store, ends[guesses[row + AHEAD]])


@no_alloc
def _number_pairs(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, count: int,
    sources: Ints, source_spans: Ints, source_text: Bytes,
    targets: Ints, target_spans: Ints, target_text: Bytes,
    firsts: Indices, seconds: Indices, kept_rows: Ints, most: int,
) -> tuple[int, int, int]:  # fmt: skip
    """`firsts` and `seconds` start as zeros. Ahead of the current row they hold guesses."""
    kept = 0
    for row in range(len(sources)):
        if count > _CACHED:
            _fetch_ahead(slots, keys, ends, store, sources, row, firsts)
            _fetch_ahead(slots, keys, ends, store, targets, row, seconds)
        source, target = sources[row], targets[row]
        if source >= 0 and target >= 0:
            first, second, count = _integer_pair(slots, keys, ends, count, source, target)
        else:
            source_span = (source_spans[row, 0], source_spans[row, 1]) if source < 0 else (0, 0)
            target_span = (target_spans[row, 0], target_spans[row, 1]) if target < 0 else (0, 0)
            first, second, count = _text_pair(
                slots, keys, ends, store, count,
                source, source_text, source_span[0], source_span[1],
                target, target_text, target_span[0], target_span[1],
            )  # fmt: skip
        firsts[kept], seconds[kept], kept_rows[kept] = first, second, row
        kept += first >= 0
        if count > most:
            return kept, count, row + 1
    return kept, count, len(sources)


@Direct
@no_alloc
def _number_integers(
    slots: Indices, keys: Ints, ends: Ints, count: int, source: int, target: int
) -> tuple[int, int, int]:
    return _integer_pair(slots, keys, ends, count, source, target)


@no_alloc
def number_spelled(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, count: int, source: bytes, target: bytes
) -> tuple[int, int, int]:
    return _text_pair(
        slots, keys, ends, store, count,
        text_key(source, 0, len(source)), source, 0, len(source),
        text_key(target, 0, len(target)), target, 0, len(target),
    )  # fmt: skip


_number_spelled = Direct(number_spelled)


@Direct
@no_alloc
def _find(slots: Indices, keys: Ints, ends: Ints, store: Bytes, text: bytes) -> Any:
    return _owner(slots, _slot(slots, keys, ends, store, text_key(text, 0, len(text)), text, 0, len(text)))


@no_alloc
def _refill(slots: Indices, keys: Ints, count: int) -> None:
    mask = len(slots) - 1
    for vertex in range(count):
        prefetch(slots, _first_slot(keys[min(vertex + AHEAD, count - 1)], mask))
        slot, tries = _first_slot(keys[vertex], mask), 0
        while slots[slot]:
            tries += 1
            slot = _next_slot(slot, keys[vertex], mask, tries)
        _occupy(slots, slot, keys[vertex], vertex)


@no_alloc
def _vacate(slots: Indices, keys: Ints, start: int, count: int) -> None:
    """Empty the slots of the latest vertices. No earlier one's search passes through those."""
    mask = len(slots) - 1
    for vertex in range(start, count):
        slot, tries = _first_slot(keys[vertex], mask), 0
        while _owner(slots, slot) != vertex:
            tries += 1
            slot = _next_slot(slot, keys[vertex], mask, tries)
        slots[slot] = 0
