"""Columns of vertex ids, in the form that kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Ints, Records, read_only, writable_integers
from pastream._base.errors import InputError
from pastream._base.kernels import Direct, inlined, mix, no_alloc
from pastream._graph.edges import MAX_ID_BYTES
from pastream._state.snapshot import Snapshot, require_within

MAX_INTEGER_ID = 2**63 - 1
SOURCE_MARK = 0xFF
_CHECKED_AT_ONCE = 2**16  # ids: more would need fresh memory
# By the class of an Arrow array, since to spell its type takes as long as hashing hundreds of ids.
_OFFSET_TYPES: dict[str, np.dtype[Any]] = {
    "StringArray": np.dtype(np.int32),
    "LargeStringArray": np.dtype(np.int64),
}
_NO_SPANS = np.zeros((0, 2), np.int64)
_NO_TEXT = read_only(np.zeros(0, np.uint8))


@dataclass(frozen=True, eq=False)
class IdColumn:
    """A column of ids, each as a 64-bit key and, unless it is an integer, its text.

    A key of zero or more is an integer id. A negative key is a hash of `text[spans[i, 0]:spans[i, 1]]`.
    Text comes read-only from Arrow, and is kept so: were some of it writable, numba would compile twice.
    """

    keys: Ints
    spans: Ints
    text: Bytes

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def text_size(self) -> int:
        return _total_length(self.spans) if len(self.spans) else 0

    def __getitem__(self, rows: slice | Ints) -> "IdColumn":
        if not len(self.spans):
            return _integers(self.keys[rows])
        # For whole rows, `take` is several times quicker than an index.
        spans = self.spans[rows] if isinstance(rows, slice) else self.spans.take(rows, axis=0)
        return IdColumn(self.keys[rows], spans, self.text)

    @staticmethod
    def joined(columns: Sequence["IdColumn"]) -> "IdColumn":
        """The columns end to end, in new arrays that hold only the text in use."""
        keys = np.concatenate([column.keys for column in columns])
        if not any(len(column.spans) for column in columns):
            return _integers(keys)
        spans, texts, size = [], [], 0
        for column in columns:
            own = column.spans if len(column.spans) else np.zeros((len(column), 2), np.int64)
            first, last = (own.min(), own.max()) if len(own) else (0, 0)
            spans.append(own + (size - first))
            texts.append(column.text[first:last])
            size += last - first
        return IdColumn(keys, np.concatenate(spans), read_only(np.concatenate(texts)))

    def snapshot(self) -> Snapshot:
        return Snapshot({}, dict(vars(self)))

    @staticmethod
    def restored(saved: Snapshot) -> "IdColumn":
        keys, text = saved.array("keys", np.int64), saved.array("text", np.uint8)
        is_spelled = len(saved.arrays["spans"]) or (keys < 0).any()
        spans = saved.array("spans", np.int64, (len(keys) if is_spelled else 0, 2))
        require_within(spans, 0, len(text), "spans")
        return IdColumn(keys, spans, read_only(text))


def _integers(keys: Ints) -> IdColumn:
    return IdColumn(keys, _NO_SPANS, _NO_TEXT)


def id_column(values: Any) -> IdColumn:
    """Read integers or strings from a sequence, or from a numpy, Arrow, pandas or polars column."""
    if type(values) is IdColumn:
        return values
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        raise InputError(f"expected a column of ids, not a single {type(values).__name__}")
    if type(values).__module__.startswith("pyarrow"):
        return _from_arrow(values)
    if hasattr(values, "__array__"):
        values = np.asarray(values)
        if values.ndim != 1:
            raise InputError(f"a column of ids has one dimension, not the shape {values.shape}")
        if values.dtype.kind in "iu" and len(values):
            keys = writable_integers(values)
            if keys.min() >= 0:
                return _integers(keys)
        values = values.tolist()
    if (column := _from_strings(values)) is not None:
        return column
    if all(type(value) is int and 0 <= value <= MAX_INTEGER_ID for value in values):
        return _integers(np.array(values, np.int64))
    return spelled_column([spell(value) for value in values])


def checked_column(values: Any) -> Any:
    """Ids of which `id_column` will take any slice. Arrow's text stays as it is, to be hashed in pieces."""
    if not hasattr(values, "buffers") or values.null_count or (offsets := _offsets(values)) is None:
        return id_column(values)
    if (length := _first_bad_length(offsets)) >= 0:
        raise _bad_length(length)
    return values


def spelled_column(spelled: Sequence[bytes]) -> IdColumn:
    offsets = np.cumsum([0, *map(len, spelled)], dtype=np.int64)
    return _from_text(offsets, np.frombuffer(b"".join(spelled), np.uint8))


def set_apart(column: IdColumn) -> IdColumn:
    """The ids as those of sources in a bipartite graph: each behind a byte that no UTF-8 text has."""
    sizes = np.where(column.keys < 0, np.diff(column.spans).ravel() if len(column.spans) else 0, 19)
    offsets, text = np.empty(len(column) + 1, np.int64), np.empty(int(sizes.sum()) + len(column), np.uint8)
    marked = IdColumn(np.empty(len(column), np.int64), np.empty((len(column), 2), np.int64), read_only(text))
    _mark(column.keys, column.spans, column.text, offsets, text)
    _fill_column(offsets, marked.text, marked.keys, marked.spans, MAX_ID_BYTES + 1)
    return marked


@no_alloc
def _mark(keys: Ints, spans: Ints, text: Bytes, offsets: Ints, marked: Bytes) -> None:
    """Spell each id into `marked` behind the mark, with `offsets` as Arrow has them."""
    offsets[0] = end = 0
    for row in range(len(keys)):
        marked[end], key = SOURCE_MARK, keys[row]
        end += 1
        if key < 0:
            for place in range(spans[row, 0], spans[row, 1]):
                marked[end] = text[place]
                end += 1
        else:
            power = 1
            while power <= key // 10:
                power *= 10
            while power:
                marked[end] = 48 + key // power % 10
                end, power = end + 1, power // 10
        offsets[row + 1] = end


def spell(value: object) -> bytes:
    """One id as UTF-8, where 7, 7.0 and "7" are the same vertex."""
    if type(value) is int and 0 <= value <= MAX_INTEGER_ID:
        return b"%d" % value
    if type(value) is not str:
        whole = isinstance(value, Real) and abs(float(value)) < 2**53 and float(value).is_integer()
        if not isinstance(value, str) and (
            isinstance(value, bool) or not (isinstance(value, Integral) or whole)
        ):
            raise InputError(f"an id is a string or an integer, not {value!r}")
        value = str(value if isinstance(value, str) else int(value))  # type: ignore[call-overload]
    try:
        spelled = value.encode()
    except UnicodeEncodeError:
        raise InputError(f"the id {value!r} is not valid Unicode text") from None
    if not 0 < len(spelled) <= MAX_ID_BYTES:
        raise _bad_length(len(spelled))
    return spelled


def _bad_length(length: int) -> InputError:
    return InputError(
        f"an id has {length:,} bytes; the limit is {MAX_ID_BYTES:,}" if length else "an id is empty"
    )


def _from_strings(values: Any) -> IdColumn | None:
    """The column of a list of strings, which are encoded all at once. None if any needs a closer look."""
    try:
        text = np.frombuffer("\0".join(values).encode(), np.uint8)
    except (TypeError, UnicodeEncodeError):
        return None
    column = IdColumn(np.empty(len(values), np.int64), np.empty((len(values), 2), np.int64), text)
    return column if _split_text.call(text, column.keys, column.spans) else None


def _from_arrow(values: Any) -> IdColumn:
    if hasattr(values, "combine_chunks"):
        values = values.combine_chunks()
    if values.null_count:
        raise InputError("an id is missing")
    if (offsets := _offsets(values)) is None:
        return id_column(values.to_numpy(zero_copy_only=False))
    return _from_text(offsets.astype(np.int64), np.frombuffer(values.buffers()[2] or b"", np.uint8))


def _offsets(values: Any) -> Records | None:
    """The offsets of an Arrow array's strings, if it has any."""
    width = _OFFSET_TYPES.get(type(values).__name__)
    if width is None or not len(values):
        return None
    skipped = values.offset * width.itemsize
    return np.frombuffer(values.buffers()[1], width, len(values) + 1, skipped)


def _first_bad_length(offsets: Records) -> int:
    for start in range(0, len(offsets) - 1, _CHECKED_AT_ONCE):
        lengths = np.diff(offsets[start : start + _CHECKED_AT_ONCE + 1])
        if lengths.min() == 0 or lengths.max() > MAX_ID_BYTES:
            return int(lengths[(lengths == 0) | (lengths > MAX_ID_BYTES)][0])
    return -1


def _from_text(offsets: Ints, text: Bytes) -> IdColumn:
    column = IdColumn(
        np.empty(len(offsets) - 1, np.int64), np.empty((len(offsets) - 1, 2), np.int64), read_only(text)
    )
    bad = _fill_column(offsets, column.text, column.keys, column.spans, MAX_ID_BYTES)
    if bad >= 0:
        raise _bad_length(offsets[bad + 1] - offsets[bad])
    return column


@no_alloc
def _total_length(spans: Ints) -> int:
    total = 0
    for row in range(len(spans)):
        total += spans[row, 1] - spans[row, 0]
    return total


@no_alloc
def _fill_column(offsets: Ints, text: Bytes, keys: Ints, spans: Ints, longest: int) -> int:
    """Fill `keys` and `spans`. Returns the first row whose id is empty or too long, or -1."""
    for row in range(len(keys)):
        start, end = offsets[row], offsets[row + 1]
        if not 0 < end - start <= longest:
            return row
        keys[row] = text_key(text, start, end)
        spans[row, 0], spans[row, 1] = start, end
    return -1


@Direct
@no_alloc
def _split_text(text: Bytes, keys: Ints, spans: Ints) -> bool:
    """Fill `keys` and `spans` from ids with zero bytes between them. Returns whether all were in order."""
    start = 0
    for row in range(len(keys)):
        end = start
        while end < len(text) and text[end]:
            end += 1
        if not 0 < end - start <= MAX_ID_BYTES:
            return False
        keys[row], spans[row, 0], spans[row, 1] = text_key(text, start, end), start, end
        start = end + 1
    return start > len(text)


@inlined
def text_key(text: Any, start: int, end: int) -> int:
    """The integer that the text spells in plain decimal, or else a negative hash."""
    # The digits are the bytes 48 to 57. `ord` would be slow to compile.
    if end - start <= 19 and (text[start] != 48 or end - start == 1):
        number, place = np.uint64(0), start
        while place < end and 48 <= text[np.uint64(place)] <= 57:
            number = number * np.uint64(10) + np.uint64(text[np.uint64(place)] - 48)
            place += 1
        if place == end and number <= np.uint64(MAX_INTEGER_ID):
            return np.int64(number)  # type: ignore[return-value]
    digest = np.uint64(end - start)
    for first in range(start, end, 8):
        word = np.uint64(0)
        for place in range(first, min(first + 8, end)):
            word = word << np.uint64(8) | np.uint64(text[np.uint64(place)])
        digest = mix(digest + word)
    return np.int64(digest | np.uint64(1 << 63))  # type: ignore[return-value]


@Direct
@no_alloc
def _key_of(spelled: bytes) -> int:
    return text_key(spelled, 0, len(spelled))


def key_of_id(spelled: bytes) -> int:
    """The key that this id has in an `IdColumn`."""
    return int(_key_of.call(spelled))
