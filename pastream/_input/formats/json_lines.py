"""Split JSON Lines into columns: by Arrow where a block is plain, else line by line."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from pastream._base.arrays import Flags, Ints
from pastream._base.columns import (
    Column,
    from_bytes,
    from_lists,
    from_strings,
    plain_array,
    string_parts,
    take,
    to_flags,
)
from pastream._graph.features import text_of
from pastream._input.decoded import BadRow
from pastream._input.formats.delimited import has_comment_mark, is_rule
from pastream._input.formats.lines import TOO_LONG, Block, SplitRows, is_long
from pastream._input.layout import FLOAT_DIGITS, MAX_NESTING, Layout
from pastream._input.row_filter import Condition, MissingId

KeyPath = tuple[str, ...]
JsonType = Literal["integer", "fraction", "text", "truth", "integers", "texts"]

MOST_KEYS = 2000  # that are sampled as columns: an object that maps words or ids has keys without end
# Arrow's reader takes about as long to start as Python takes for this many bytes.
_WORTH_ARROW = 2000
_ESTIMATE_BYTES = 8192  # from which to estimate how much a filter keeps
# A value that JSON can spell in only one way, unless the text has letters in escapes.
_PLAIN_WORD = re.compile(r"(?!(?i:true|false)$)[A-Za-z][\w.-]*", re.ASCII)
_ESCAPED_LETTER = r"\\u00(2[deDE]|3\d|[4-7])"
_NO_KEY = "it has no {}"


class Integer(str):
    """A JSON integer as it was written, for it may be an id too large for any number type."""


class Fraction(str):
    """Any other JSON number, as it was written."""


class Boolean(str):
    """`true` or `false`, which a filter can ask for, but which is no id."""


class FirstMember(str):
    """The first member of a list, which stands for it in a sample."""


_decode = json.JSONDecoder(parse_int=Integer, parse_float=Fraction, parse_constant=lambda _: None).decode
_ARROW_TYPES = {
    "integer": pa.int64(),
    "fraction": pa.float64(),
    "text": pa.string(),
    "truth": pa.bool_(),
    "integers": pa.list_(pa.int64()),
    "texts": pa.list_(pa.string()),
}


@dataclass(frozen=True)
class JsonLines:
    """The syntax of rows that are JSON objects or arrays, and the two ways to split them.

    A watch saves these fields under their names.

    Attributes:
        paths: The keys that lead to each column. In an array, the key is the position from 0.
        types: What each column's values were at first.
    """

    paths: tuple[KeyPath, ...]
    types: tuple[JsonType, ...]
    kind: Literal["json"] = "json"

    @property
    def names(self) -> list[str]:
        return [".".join(path) for path in self.paths]

    def with_keys(self, names: Sequence[str], texts: Iterable[bytes]) -> "JsonLines":
        """With a further column for each of these names that it lacks, and that a row of the texts has."""
        lacking = {name.casefold() for name in names if not name.isdecimal()}
        lacking -= set(map(str.casefold, self.names))
        syntax = self
        for text in texts if lacking else ():
            for name in sorted(lacking):
                if found := _first_value(text, name):
                    syntax = JsonLines((*syntax.paths, found[0]), (*syntax.types, usual_type([found[1]])))
                    lacking.remove(name)
            if not lacking:
                break
        return syntax

    def filter_keeps_most(self, block: Block, where: Sequence[Condition]) -> bool:
        """Whether, by its first lines, so much of a block passes that `prefilter` would not pay."""
        head = block.data[:_ESTIMATE_BYTES]
        counts = [sum(head.count(value.encode()) for value in each.values) for each in where if each.equal]
        return 2 * min(counts, default=0) > head.count(b"\n")

    def prefilter(self, block: Block, where: Sequence[Condition]) -> tuple[Block, int]:
        """The block without the objects that lack a word which the filter asks for, and their count.

        Searching is faster than parsing. And other kinds of event often have other types under the same keys,
        which would keep Arrow from reading the block.
        """
        words = [
            each.values
            for each in where
            if each.equal and each.column < len(self.paths) and all(map(_PLAIN_WORD.fullmatch, each.values))
        ]
        if not (words and block.data):
            return block, 0
        ends, is_object = _line_ends(block.data)
        lines = from_bytes(block.data, np.append(0, ends + 1))
        escapes = [_ESCAPED_LETTER] if b"\\" in block.data else []
        kept = np.ones(len(ends), np.bool_)
        for values in words:
            pattern = "|".join([*map(re.escape, values), *escapes])
            kept &= to_flags(pc.match_substring_regex(lines, pattern))
        places = np.flatnonzero(kept | ~is_object)
        if len(places) == len(ends):
            return block, 0
        data = string_parts(take(lines, places))[1].tobytes()
        return replace(block, data=data, places=places), len(ends) - len(places)

    def split_quickly(self, block: Block, wanted: Sequence[int]) -> list[Column] | None:
        """The wanted columns by Arrow, or None if the block needs `split_carefully`."""
        data = block.data
        if len(data) < _WORTH_ARROW or block.has_long_line():
            return None
        ends, is_object = _line_ends(data)
        # Arrow would take an object that is spread over lines, or two on one line.
        if not is_object.all():
            return None
        schema = _arrow_fields([(self.paths[index], self.types[index]) for index in wanted])
        try:
            table = arrow_json.read_json(
                pa.BufferReader(data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                arrow_json.ParseOptions(
                    explicit_schema=pa.schema(schema), unexpected_field_behavior="ignore"
                ),
            )
        except pa.ArrowException:
            return None
        columns = [_nested_column(table, self.paths[index]) for index in wanted]
        # A key that is not there is a fault, even where its value is usually a list.
        has_doubt = any(
            pa.types.is_struct(column.type) or (pa.types.is_list(column.type) and column.null_count)
            for column in columns
        )
        return None if table.num_rows != len(ends) or has_doubt else columns

    def split_carefully(self, block: Block, layout: Layout) -> SplitRows:
        """The layout's columns, line by line, with comments passed over and bad rows named."""
        needed, lists, features = layout.required_columns, layout.list_columns, layout.feature_columns
        wanted = [
            (self.paths[at], at in needed, at in lists, at in features) for at in layout.columns_to_read
        ]
        rows = []
        split = SplitRows()
        for line, text in block.numbered_lines():
            if is_not_data(text):
                was_row = has_comment_mark(text) and (block.separate or text.lstrip("#%/ ").startswith('{"'))
                if was_row or is_null(text):
                    split.filtered += 1
                continue
            try:
                value = parse(text)
            except ValueError as error:
                split.bad.append(BadRow(line, text[:200] if is_long(text) else text, str(error)))
                continue
            row = []
            fault = ""
            for path, is_needed, may_list, is_feature in wanted:
                try:
                    row.append(_cell(value, path, is_needed, may_list, is_feature))
                except ValueError as error:
                    row.append("")
                    if is_needed and not fault:
                        fault = str(error).format(repr(".".join(path)))
                        if str(error) == _NO_KEY and may_list:  # An end, which other kinds of event lack.
                            fault = MissingId.at(".".join(path), fault)
            rows.append(row)
            split.add(line, text, fault)
        split.columns = [_column([row[at] for row in rows]) for at in range(len(wanted))]
        return split


def _first_value(text: bytes, name: str) -> tuple[KeyPath, str] | None:
    """The keys and the first value of the column with this folded name, if some line has it."""
    key = name.rpartition(".")[2]
    spellings = "|".join(re.escape(each) for each in (key, json.dumps(key)[1:-1]))
    for found in re.finditer(f'(?i)({spellings})"'.encode(), text):
        line = text[text.rfind(b"\n", 0, found.start()) + 1 : text.find(b"\n", found.end()) + 1 or None]
        with suppress(ValueError):
            for path, cell in leaves(parse(line.decode(errors="replace"))):
                if ".".join(path).casefold() == name:
                    return path, cell
    return None


def _line_ends(data: bytes) -> tuple[Ints, Flags]:
    """Where each line ends, and whether it has the braces of an object."""
    content = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(content == ord("\n"))
    return ends, (content[np.append(0, ends[:-1] + 1)] == ord("{")) & (content[ends - 1] == ord("}"))


def _column(cells: list[str | list[str]]) -> Column:
    if list not in map(type, cells):
        return from_strings(cast(list[str], cells))
    lists = [cell if isinstance(cell, list) else [cell] for cell in cells]
    return from_lists(lists, from_strings([member for members in lists for member in members]))


def is_not_data(line: str) -> bool:
    """Whether a line is blank, a comment, a ruled line or a null."""
    return not line.strip() or has_comment_mark(line) or is_rule(line) or is_null(line)


def is_null(line: str) -> bool:
    """Whether a line is a bare null, which is how a dump of a topic shows the tombstone of a deleted key."""
    return line.strip() in ("null", "NULL")


def usual_type(values: list[str]) -> JsonType:
    """The type to give Arrow for a column, from a sample of what `leaves` gives."""
    kinds = Counter(map(type, values))
    if kinds[FirstMember]:
        return "integers" if all(map(str.isdecimal, filter(None, values))) else "texts"
    if kinds[Boolean] or kinds[Fraction]:
        return "truth" if kinds[Boolean] else "fraction"
    return "integer" if 2 * kinds[Integer] > len(values) else "text"


def parse(line: str) -> dict[str, Any]:
    """A line as a dict, with an array's positions for keys. Raises ValueError with the reason why not."""
    if is_long(line):
        raise ValueError(TOO_LONG)
    try:
        value = _decode(line)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON ({error.msg.removesuffix(' at').lower()})") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if isinstance(value, list):
        return {str(position): item for position, item in enumerate(value)}
    if not isinstance(value, dict):
        raise ValueError("it is not a JSON object")
    return value


def leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    """The plain values in an object, each with the keys that lead to it."""
    if isinstance(value, dict):
        for key, item in value.items() if len(path) <= MAX_NESTING else ():
            yield from leaves(item, (*path, key))
    elif isinstance(value, list):
        first = [member for member in value[:1] if not isinstance(member, list)] or [None]
        yield from ((below, FirstMember(cell)) for below, cell in leaves(first[0], path))
    else:
        yield path, Boolean(str(value).lower()) if isinstance(value, bool) else value or ""


def _cell(
    value: Any, path: KeyPath, is_needed: bool, may_list: bool, is_feature: bool = False
) -> str | list[str]:
    """The text that the keys lead to; or, if `may_list`, the texts within a list on the way.

    A boolean is a cell only in a column that is not needed for an edge. Raises ValueError with a reason,
    in which `{}` stands for the path.
    """
    for depth, key in enumerate(path):
        if isinstance(value, list) and may_list:
            return _members(value, path[depth:], is_needed)
        if not isinstance(value, dict) or key not in value:
            raise ValueError(_NO_KEY)
        value = value[key]
    if is_feature and isinstance(value, Fraction):
        return text_of(float(value))  # as when Arrow has read it, and lost its spelling
    if isinstance(value, str):
        is_exact = isinstance(value, Fraction) and len(value) <= FLOAT_DIGITS + len(".0")
        return value.removesuffix(".0") if is_exact else value
    if value is None:
        return ""
    if isinstance(value, list) and may_list:
        return _members(value, (), is_needed)
    if isinstance(value, bool) and not is_needed:
        return str(value).lower()
    raise ValueError("its {} is neither text nor a number")


def _members(values: list[Any], path: KeyPath, is_needed: bool) -> list[str]:
    """The cells of a list's members. One without an id, such as an unresolved reference, gives none."""
    found: list[str] = []
    for value in values:
        if not (path and isinstance(value, dict) and value.get(path[0]) is None):
            cell = _cell(value, path, is_needed, True)
            found += filter(None, cell if isinstance(cell, list) else [cell])
    return found


def _arrow_fields(columns: list[tuple[KeyPath, JsonType]]) -> list[Any]:
    """The Arrow schema that holds these columns and no others."""
    fields = []
    for key in dict.fromkeys(path[0] for path, _ in columns):
        below = [(path[1:], kind) for path, kind in columns if path[0] == key]
        nested = [column for column in below if column[0]]
        kind = pa.struct(_arrow_fields(nested)) if nested else _ARROW_TYPES[below[0][1]]
        fields.append(pa.field(key, kind))
    return fields


def _nested_column(table: Any, path: KeyPath) -> Column:
    column = plain_array(table.column(path[0]))
    return pc.struct_field(column, list(path[1:])) if path[1:] else column


def passes(value: dict[str, Any], path: KeyPath, condition: Condition) -> bool:
    """Whether a parsed row meets a condition on the column at `path`."""
    try:
        cell = _cell(value, path, is_needed=False, may_list=True)
    except ValueError:
        cell = ""
    found = [condition.holds_for(each) for each in (cell if isinstance(cell, list) else [cell])]
    return any(found) if condition.equal else all(found)
