"""Features: the columns beside an edge, such as its network or its rating.

They arrive as a column of values for each name. The intake makes those one matrix of *codes*, with a row
for each edge and a column for each feature. A code follows from the value's text alone, so it is the same in
every batch, graph and run. Its upper half is the value as a float32, or a NaN if it is no number. The rest is
a hash.
"""

import hashlib
import json
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Self, TypeAlias

import numpy as np

from pastream._base.arrays import Ints, Records, read_only
from pastream._base.errors import InputError, SettingsError
from pastream._plugins.registry import listed
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot, require
from pastream._times.values import is_missing, number_in

Features: TypeAlias = str | int | Iterable[str | int] | None

MISSING = 0  # the code of no value
_NOT_A_NUMBER = 0x7FC0_0000 << 32
_LARGEST = float(np.finfo(np.float32).max)
_STARTS_AS_NUMBER = re.compile(r"[-+$€£¥ ]*(?!0\d)[\d.]")  # "007" is a name
_UNITS = str.maketrans("", "", "$€£¥%")
# The mark between groups of digits. A single point is a decimal point, unless a comma follows.
_GROUPING = re.compile(r"[-+]?[1-9]\d{0,2}([,' \u00a0\u202f]|\.(?=\d{3}[.,]))\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_FEWEST_DROPPED = 4096  # texts: fewer do not repay the search for those in use


def named_features(feature: Features) -> tuple[str, ...]:
    """The columns that a user asked for, each once."""
    given = [] if feature is None else listed(feature)
    for each in given:
        if isinstance(each, bool) or not isinstance(each, str | int) or not str(each).strip():
            raise SettingsError(f"a feature is the name of a column, or its position from 1, not {each!r}")
    return tuple(dict.fromkeys(str(each).strip() for each in given))


def text_of(value: object) -> str:
    """A value as text, which is empty if it is missing. 5, 5.0 and "5" are the same."""
    if type(value) is not str:
        if isinstance(value, bytes):
            value = value.decode(errors="backslashreplace")
        elif isinstance(value, bool | np.bool_):
            value = str(value).lower()
        elif isinstance(value, float | np.floating) and abs(float(value)) < 2**53 and value == int(value):
            value = int(value)
        elif isinstance(value, Iterable) and not isinstance(value, str):
            raise InputError(f"a feature's value is text or a number, not a {type(value).__name__}")
    text = str(value).strip()
    return "" if is_missing(text) else text


@lru_cache(maxsize=2**14)
def code_of(text: str) -> int:
    """The code of a value, given as `text_of` returns it."""
    if not text:
        return MISSING
    digest = hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest()
    number = _amount(text) if _STARTS_AS_NUMBER.match(text) else None
    if number is None or not abs(number) < _LARGEST:
        return int.from_bytes(digest, "little") >> 1 | _NOT_A_NUMBER
    return int.from_bytes(digest[:4] + struct.pack("<f", number), "little", signed=True) | 1


def _amount(text: str) -> float | None:
    """The number that a text spells as a spreadsheet may show it, such as "$1,250.50" or "1.250,50 €"."""
    text = text.translate(_UNITS).strip()
    if grouped := _GROUPING.fullmatch(text):
        text = text.replace(grouped[1], "").replace(",", ".")
    number = number_in(text)
    return None if number is None else float(number)


def numbers_of(codes: Ints) -> Records:
    """The number that each code stands for, or NaN. None may be missing."""
    return (codes >> 32).astype(np.int32).view(np.float32)


class FeatureValues(Stateful):
    """The names of a graph's features, and the text of each code that its edges have."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        super().__init__()
        self.names = tuple(names)
        self._texts: dict[int, str] = {}
        self._in_use = 0  # as they were last counted
        self.keeps_all = True  # as it must where every edge is kept

    @property
    def is_crowded(self) -> bool:
        """Whether it is time for `keep_only`."""
        return not self.keeps_all and len(self._texts) > 2 * self._in_use + _FEWEST_DROPPED

    def text(self, code: int) -> str | None:
        return self._texts.get(code)

    def code_row(self, values: Mapping[Any, Any] | None) -> list[int]:
        """The codes of one edge's values. A feature that is left out is missing."""
        given = self.by_name(values)
        return [self._learn(given.get(name)) for name in self.names]

    def code_columns(self, columns: Mapping[Any, Any] | None, rows: int) -> Ints | None:
        """The same for a column of values under each name; or None, if the graph has no features."""
        given = self.by_name(columns)
        if not self.names:
            return None
        codes = np.zeros((rows, len(self.names)), np.int64)
        for name, column in given.items():
            if isinstance(column, str | bytes | Mapping) or not hasattr(column, "__len__"):
                raise InputError(f"the feature {name!r} needs a column, not a single {type(column).__name__}")
            if len(column) != rows:
                raise InputError(f"the feature {name!r} has {len(column):,} values for {rows:,} edges")
            codes[:, self.names.index(name)] = self._learn_column(column)
        return codes

    def keep_only(self, in_use: Sequence[Ints]) -> None:
        """Forget the text of every code but these."""
        codes = np.unique(np.concatenate([each.ravel() for each in in_use])).tolist()
        self._texts = {code: self._texts[code] for code in codes if code in self._texts}
        self._in_use = len(self._texts)

    def save(self, vertices: int) -> Snapshot:
        texts = np.frombuffer(json.dumps(list(self._texts.values())).encode(), np.uint8)
        codes = np.fromiter(self._texts, np.int64, len(self._texts))
        return Snapshot({"names": list(self.names), "in_use": self._in_use}, {"codes": codes, "texts": texts})

    def load(self, saved: Snapshot, vertices: int) -> None:
        texts = json.loads(saved.array("texts", np.uint8).tobytes())
        self._texts = dict(zip(saved.array("codes", np.int64, (len(texts),)).tolist(), texts, strict=True))
        self._in_use = saved.meta["in_use"]

    def by_name(self, given: Mapping[Any, Any] | None) -> dict[str, Any]:
        """What a user gave as `features`, checked."""
        if given is None:
            return {}
        if not hasattr(given, "keys"):
            raise InputError(f"features are given by name, as in a dict, not as a {type(given).__name__}")
        found = {str(name): given[name] for name in given.keys()}  # noqa: SIM118  (a Series iterates values)
        for name in found:
            if name not in self.names:
                known = ", ".join(map(repr, self.names)) or "none"
                raise InputError(f"there is no feature {name!r}; those named in feature=[...] are: {known}")
        return found

    def _learn(self, value: object) -> int:
        code = code_of(text := text_of(value))
        if text:
            self._texts[code] = text
        return code

    def _learn_column(self, column: Any) -> Ints:
        if not hasattr(column, "dictionary_encode"):
            return np.fromiter(map(self._learn, column), np.int64, len(column))
        distinct, places = distinct_values(column)
        return np.fromiter(map(self._learn, distinct), np.int64, len(distinct))[places]


def distinct_values(column: Any) -> tuple[Sequence[Any], Records]:
    """The distinct values of an Arrow column, and each row's place among them."""
    from pastream._base.columns import plain_array, to_numbers  # Python values never load Arrow.

    column = plain_array(column)
    if column.type.num_fields:
        raise InputError(f"a feature's value is text or a number, not a {column.type}")
    encoded = column.dictionary_encode(null_encoding="encode")
    distinct = encoded.dictionary.to_pylist()
    if column.type == "float":  # As a double, a float32 would have digits that nobody wrote.
        distinct = np.array(distinct, np.float32)
    return distinct, to_numbers(encoded.indices, np.int32)


class FeatureColumns(Mapping[str, Records]):
    """Some edges' features as plugins see them: by name, an array of `str`, with None for a missing value."""

    def __init__(self, values: FeatureValues | None = None, codes: Ints | None = None) -> None:
        self._values, self._codes = values or FeatureValues(), codes
        self._spelled: dict[str, Records] = {}

    def __len__(self) -> int:
        return len(self._values.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values.names)

    def __getitem__(self, name: str) -> Records:
        if name not in self._spelled:
            if self._codes is None or name not in self._values.names:
                raise KeyError(f"there is no feature {name!r}; name its column with --feature")
            codes, places = np.unique(self._codes[:, self._values.names.index(name)], return_inverse=True)
            self._spelled[name] = np.array(list(map(self._values.text, codes.tolist())), object)[places]
        return read_only(self._spelled[name])

    def of_rows(self, rows: Records | slice) -> Self:
        return type(self)(self._values, None if self._codes is None else self._codes[rows])


def saved_features(saved: Snapshot) -> tuple[str, ...]:
    """The features in the saved state of something that has declared an `Intake` as "intake"."""
    return tuple(saved.part("intake").meta.get("features", {}).get("names", ()))


def rearranged(codes: Ints, earlier: Sequence[str], names: Sequence[str]) -> Ints:
    """Saved codes of the features `earlier`, as codes of the features `names`. A new one is missing."""
    require(codes.shape[1:] == (len(earlier),), "some edges lack their features")
    moved = np.full((len(codes), len(names)), MISSING, np.int64)
    for place, name in enumerate(names):
        if name in earlier:
            moved[:, place] = codes[:, earlier.index(name)]
    return moved


def fit_saved_edges(saved: Snapshot, names: Sequence[str]) -> None:
    """Give these features to the edges that a saved state holds in a tie, has stored or has waiting."""
    waiting = saved.part("waiting") if "waiting" in saved.meta else Snapshot()
    places = [(saved.part("intake").part("ties"), "held"), (saved, "graph")]
    for owner, name in (*places, *((waiting, place) for place in waiting.meta)):
        if name in owner.meta:
            edges = owner.part(name)
            rows = len(edges.arrays["targets" if "targets" in edges.arrays else "times"])
            earlier = saved_features(saved) if rows else ()
            codes = rearranged(edges.arrays.pop("features", np.zeros((rows, 0), np.int64)), earlier, names)
            if names and rows:
                edges.arrays["features"] = codes
