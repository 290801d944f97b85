"""Split JSON into columns: JSON Lines, by Arrow where a block is plain, or one whole document."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from pastream._base.columns import Column, from_strings, whole
from pastream._base.errors import InputError
from pastream._input.edges import BadRow
from pastream._input.formats.delimited import is_marked, is_rule
from pastream._input.formats.lines import TOO_LONG, Block, Cells, is_long
from pastream._input.formats.opening import Stream

KeyPath = tuple[str, ...]
JsonType = Literal["integer", "fraction", "text"]

# Arrow's reader takes about as long to start as Python takes for this many bytes.
_WORTH_ARROW = 2000
_DEEPEST = 4  # levels of nesting that are searched for columns
_OPENING = re.compile(
    rb"(\xef\xbb\xbf)?\s*(\[\s*[{\[]|\{[ \t\r]*\n"
    rb'|\{\s*"(directed|multigraph)"\s*:\s*(true|false),\s*"(multigraph|graph|nodes)"'
    rb'|\{\s*"(nodes|links|edges)"\s*:\s*\[)'
)
_LOOK_AHEAD = 64  # bytes: the longest of those openings


class Integer(str):
    """A JSON integer as it was written, for it may be an id too large for any number type."""


class Fraction(str):
    """Any other JSON number, as it was written."""


decode = json.JSONDecoder(parse_int=Integer, parse_float=Fraction, parse_constant=lambda _: None).decode
_ARROW_TYPES = {"integer": pa.int64(), "fraction": pa.float64(), "text": pa.string()}


@dataclass(frozen=True)
class JsonLines:
    """Rows that are JSON objects or arrays.

    Attributes:
        paths: The keys that lead to each column. In an array, the key is the position from 0.
        types: What each column's values were at first.
    """

    paths: tuple[KeyPath, ...]
    types: tuple[JsonType, ...]
    kind: Literal["json"] = "json"

    def split_quickly(self, block: Block, wanted: Sequence[int]) -> list[Column] | None:
        """The wanted columns, or None if the block needs a closer look."""
        data = block.data
        if len(data) < _WORTH_ARROW or block.has_long_line():
            return None
        content = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(content == ord("\n"))
        # Arrow would take an object that is spread over lines, or two on one line.
        if data[:1] != b"{" or (content[ends[:-1] + 1] != ord("{")).any():
            return None
        if (content[ends - 1] != ord("}")).any():
            return None
        schema = _fields([(self.paths[index], self.types[index]) for index in wanted])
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
        # A null time may be a missing key, which is a fault.
        return (
            None if table.num_rows != len(ends) or any(column.null_count for column in columns) else columns
        )

    def split_carefully(self, block: Block, wanted: Sequence[int]) -> Cells:
        rows, lines, texts, bad = [], [], [], []
        paths = [self.paths[index] for index in wanted]
        for line, text in enumerate(block.lines(), block.first_line):
            if is_aside(text):
                continue
            try:
                value = parse(text)
                rows.append([_cell(value, path) for path in paths])
            except ValueError as error:
                bad.append(BadRow(line, text[:200] if is_long(text) else text, str(error)))
            else:
                lines.append(line)
                texts.append(text)
        return Cells([from_strings([row[at] for row in rows]) for at in range(len(paths))], lines, texts, bad)


def is_aside(line: str) -> bool:
    return not line.strip() or is_marked(line) or is_rule(line)


def usual_type(values: list[str]) -> JsonType:
    if any(isinstance(value, Fraction) for value in values):
        return "fraction"
    return "integer" if 2 * sum(isinstance(value, Integer) for value in values) > len(values) else "text"


def parse(line: str) -> dict[str, Any]:
    if is_long(line):
        raise ValueError(TOO_LONG)
    try:
        value = decode(line)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON ({error.msg.removesuffix(' at').lower()})") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if isinstance(value, list):
        return {str(position): item for position, item in enumerate(value)}
    if not isinstance(value, dict):
        raise ValueError("it is not a JSON object")
    return value


def leaves(value: dict[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    """The text and numbers in an object, each with the keys that lead to it."""
    for key, item in value.items():
        if isinstance(item, dict) and len(path) < _DEEPEST:
            yield from leaves(item, (*path, key))
        elif item is None or isinstance(item, str):
            yield (*path, key), item or ""


def _cell(value: Any, path: KeyPath) -> str:
    for key in path:
        if not isinstance(value, dict) or key not in value:
            raise ValueError(f"it has no {'.'.join(path)!r}")
        value = value[key]
    if value is None:
        return ""
    if not isinstance(value, str):
        raise ValueError(f"its {'.'.join(path)!r} is neither text nor a number")
    return value.removesuffix(".0") if isinstance(value, Fraction) else value


def _fields(columns: list[tuple[KeyPath, JsonType]]) -> list[Any]:
    fields = []
    for key in dict.fromkeys(path[0] for path, _ in columns):
        below = [(path[1:], kind) for path, kind in columns if path[0] == key]
        nested = [column for column in below if column[0]]
        kind = pa.struct(_fields(nested)) if nested else _ARROW_TYPES[below[0][1]]
        fields.append(pa.field(key, kind))
    return fields


def _nested_column(table: Any, path: KeyPath) -> Column:
    column = whole(table.column(path[0]))
    return pc.struct_field(column, list(path[1:])) if path[1:] else column


def is_document(stream: Stream) -> bool:
    return bool(_OPENING.match(stream.peek(_LOOK_AHEAD)))


def document_rows(stream: Stream, name: str) -> list[Any]:
    """The rows, as dictionaries or lists of text."""
    try:
        document = decode(stream.read().decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: it is not valid JSON ({error.msg})") from None
    except (UnicodeDecodeError, RecursionError):
        raise InputError(f"{name} is not valid JSON") from None
    if isinstance(document, dict):
        document = next((document[key] for key in ("edges", "links", "data") if key in document), None)
    if not isinstance(document, list):
        raise InputError(
            f"{name} is JSON without an array of rows, whether at the top or under 'edges' or 'links'"
        )
    return [
        {".".join(path): cell for path, cell in leaves(row)} if isinstance(row, dict) else row
        for row in document
    ]
