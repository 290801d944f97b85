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
from pastream._graph.ids.columns import SOURCE_MARK, IdColumn, spell, text_key
from pastream._state.declared import Renumbering, Stateful, Undo
from pastream._state.snapshot import Snapshot, require_within

MAX_VERTICES = 2**31 - 2  # vertex + 1 must fit a slot
_CACHED = 2**15  # vertices, up to which the table stays in the processor's cache


class IdTable(Stateful):
    """The vertices' ids, and a table from an id to its vertex. A self-loop adds none, unless it is first.

    Ids differ in length and the slots follow from them, so this is the one component that declares no
    tables, and grows, saves and forgets by itself.
    """

    def __init__(self) -> None:
        super().__init__()
        self._count: Ints = np.zeros(1, np.int64)  # an array, so that a kernel can add to it
        self._slots: Indices = np.zeros(16, np.int32)
        self._keys: Ints = np.zeros(8, np.int64)
        self._ends: Ints = np.zeros(9, np.int64)  # vertex v's text is _text[_ends[v]:_ends[v + 1]]
        self._text: Bytes = np.zeros(0, np.uint8)
        self._names: Records = np.empty(0, object)  # spelled only when a screen asks
        self._named = 0

    @property
    def count(self) -> int:
        return self._count.item()

    @property
    def keys(self) -> Ints:
        """Each vertex's id if that is an integer, or else a hash of it."""
        return self._keys[: self.count]

    def number(self, sources: IdColumn, targets: IdColumn, most: int) -> tuple[Indices, Indices, Ints, int]:
        """Return both columns as vertices, less self-loops; the rows that were kept; and how many were read.

        It stops after a row that leaves more than `most` vertices.
        """
        rows = len(sources.keys)
        self._make_room(2 * rows, sources.text_size + targets.text_size)
        firsts = np.zeros(rows, np.int32)
        seconds = np.zeros(rows, np.int32)
        kept_rows = np.empty(rows, np.int64)
        kept, self._count[0], read = number_pairs(
            self._slots, self._keys, self._ends, self._text, self.count,
            sources.keys, sources.spans, sources.text, targets.keys, targets.spans, targets.text,
            firsts, seconds, kept_rows, most,
        )  # fmt: skip
        return firsts[:kept], seconds[:kept], kept_rows[:kept], read

    def arrays(self, vertices: int, text: int) -> tuple[Records, ...]:
        """Its count, and the tables of `number_pairs`, with room for so many more vertices and bytes."""
        self._make_room(vertices, text)
        return self._count, self._slots, self._keys, self._ends, self._text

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

    def save(self, vertices: int) -> Snapshot:
        ends = self._ends[: self.count + 1]
        return Snapshot({}, {"keys": self.keys, "ends": ends, "text": self._text[: ends[-1]]})

    def load(self, saved: Snapshot, vertices: int) -> None:
        self._count[0] = vertices
        self._keys = saved.array("keys", np.int64, (vertices,))
        self._ends = saved.array("ends", np.int64, (vertices + 1,))
        self._text = saved.array("text", np.uint8)
        require_within(self._ends, 0, len(self._text), "ends")
        self._slots = np.zeros(0, np.int32)
        self._make_room(1, 0)

    def renumber(self, change: Renumbering) -> None:
        lengths = np.diff(self._ends[: change.before + 1])
        is_kept = change.numbers[:-1] >= 0
        self._text = self._text[: self._ends[change.before]][np.repeat(is_kept, lengths)]
        self._keys = self._keys[change.kept]
        self._ends = np.append(0, np.cumsum(lengths[change.kept]))
        self._count[0], self._named = change.after, 0
        self._slots = np.zeros(min(len(self._slots), 1 << (8 * change.after).bit_length()), np.int32)
        _refill(self._slots, self._keys, change.after)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        undo.callback(self._drop_from, self.count)

    def _drop_from(self, count: int) -> None:
        _vacate(self._slots, self._keys, count, self.count)
        self._count[0], self._named = count, min(self._named, count)

    def _make_room(self, vertices: int, text: int) -> None:
        count = self.count
        size = count + vertices
        if size > MAX_VERTICES:
            raise InputError(f"one graph holds at most {MAX_VERTICES:,} vertices")
        self._keys = grown(self._keys, size)
        self._ends = grown(self._ends, size + 1)
        self._text = grown(self._text, self._ends[count] + text)
        if 2 * size > len(self._slots):
            self._slots = np.zeros(1 << (2 * size).bit_length(), np.int32)
            _refill(self._slots, self._keys, count)


# In the kernels, `slots`, `keys`, `ends` and `store` are the table's arrays, and `count` its vertices.
# A spelled id is `text[start:end]`.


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
    """The vertex in a slot, or -1."""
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


@inlined
def _key_slot(slots: Indices, keys: Ints, key: int, slot: int, tries: int) -> tuple[int, int]:
    """The first slot from `slot` on that is empty or does hold the key, and the count of tries."""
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
    """The slot of this id, or the empty one that it would get. Two texts may share a key."""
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
def number_pairs(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, count: int,
    sources: Ints, source_spans: Ints, source_text: Bytes,
    targets: Ints, target_spans: Ints, target_text: Bytes,
    firsts: Indices, seconds: Indices, kept_rows: Ints, most: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Fill `firsts`, `seconds` and `kept_rows` as `IdTable.number` returns them.

    Returns the counts of edges kept, of vertices, and of rows read. `firsts` and `seconds` start as zeros,
    and ahead of the current row they hold guesses.
    """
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


@no_alloc
def find_vertex(slots: Indices, keys: Ints, ends: Ints, store: Bytes, text: bytes) -> Any:
    """The vertex with this spelled id, or -1."""
    return _owner(slots, _slot(slots, keys, ends, store, text_key(text, 0, len(text)), text, 0, len(text)))


_find = Direct(find_vertex)


@no_alloc
def _refill(slots: Indices, keys: Ints, count: int) -> None:
    """Enter every vertex into empty slots."""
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
