"""JSON that is not one row a line, turned into JSON Lines as it is read."""

import codecs
import json
import logging
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from pastream._base.errors import InputError
from pastream._input.formats.lines import LINE_LIMIT, READ_SIZE
from pastream._input.layout import MAX_NESTING

_MOST_COLUMN_BYTES = 64 << 20  # columns have to be held whole, in about ten times their size
_EDGE_KEYS = ("edges", "links")
_OTHER_KEYS = ("nodes", "vertices", "errors", "included", "includes", "schema")  # arrays, but not of edges
_GAP = re.compile(r"(?:[\s,\x1e]+|(?:#|//|```)[^\n]*\n|```\Z)*")  # with comments, and the fences of Markdown
_SPACE = re.compile(r"\s*")
_ROWS = re.compile(r"\[\s*[{\[]")
_PAGES = re.compile(r"\[\s*[{\[\]]")  # within an array: an array of rows, and not a row
# The start of a document, for when it is too long to parse whole.
_OPEN_ENDED = re.compile(r'\s*(\[\s*[{\[]|\[[ \t\r]*\n|\{[ \t\r]*\n|\{[^\n]*"\s*:\s*\[\s*[{\[])')
# The start of a table by columns: {"source": {"0": ... or {"source": [1, ...
_COLUMNS = re.compile(
    r'\s*\{\s*"(?!columns"|(?:edges|links)"\s*:\s*\[\s*\])[^"]*"\s*:\s*(\{\s*"\d+"\s*:|\[\s*["\d-])'
)
_decode = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode

IsRow = Callable[[dict[str, Any]], bool]  # whether an object's own keys are those of an edge

_log = logging.getLogger("pastream")


def is_document(start: bytes, is_row: IsRow) -> bool:
    """Whether a text is JSON, but not JSON Lines."""
    text = start.decode("utf-8-sig", "replace")
    text = _GAP.sub("", text, count=1)
    if not text.startswith("{"):
        return bool(_OPEN_ENDED.match(text))
    try:
        value, end = _decode(text)
    except (ValueError, RecursionError):
        return bool(_OPEN_ENDED.match(text)) or ("\n" not in text and bool(_COLUMNS.match(text)))
    shares_line = text[end : end + 8].lstrip(" \t")[:1] in ("{", ",")
    return "\n" in text[:end] or shares_line or _is_columns(value) or _wraps_rows(value, is_row)


def document_lines(chunks: Iterable[bytes], name: str, is_row: IsRow) -> Iterator[bytes]:
    """The rows of a document as JSON Lines. Those found so far are given before more is read."""
    lines: list[str] = []
    try:
        for row in _Scanner(iter(chunks), name, is_row).rows():
            if row is not None:
                lines.append(row.replace("\n", " ") + "\n")
            elif lines:
                yield "".join(lines).encode(errors="surrogateescape")
                lines = []
    except RecursionError:
        raise InputError(f"the JSON in {name} is nested too deeply") from None
    yield "".join(lines).encode(errors="surrogateescape")


def _is_columns(value: Any) -> bool:
    """Whether a value is a table by columns: as pandas writes a frame by default, or a dict of lists."""
    if not isinstance(value, dict) or len(value) < 2 or len(set(map(type, value.values()))) > 1:
        return False
    first = next(iter(value.values()))
    is_column = isinstance(first, list) or (isinstance(first, dict) and all(map(str.isdecimal, first)))
    return is_column and {len(each) for each in value.values()} == {len(first)} and not _arrays(value)


def _arrays(value: Any, depth: int = 0) -> list[list[Any]]:
    """The arrays of rows within an object."""
    if isinstance(value, list):
        return [value] if value and isinstance(value[0], dict | list) else []
    inner = value.values() if isinstance(value, dict) and depth < MAX_NESTING else ()
    return [array for each in inner for array in _arrays(each, depth + 1)]


def _wraps_rows(value: dict[str, Any], is_row: IsRow) -> bool:
    """Whether an object only wraps rows, as a page of an API does, and is not a row with a list in it."""
    arrays = _arrays(value)
    is_mostly_rows = "id" not in value and 2 * len(str(arrays)) > len(str(value))
    return bool(arrays) and ("nodes" in value or is_mostly_rows) and not is_row(value)


class _Scanner:
    """Finds the rows of a JSON document, while it holds little more than one row in memory.

    Its methods are generators. They yield the text of each row, and None before they wait for more text, so
    that the caller can pass on what it has. A result is returned through `yield from`.
    """

    def __init__(self, chunks: Iterator[bytes], name: str, is_row: IsRow) -> None:
        self._chunks = chunks
        self._name = name
        self._is_row = is_row
        self._decoder = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape")
        self._text = ""  # what is held
        self._at = 0  # how far it has been scanned
        self._lines_before = 0
        self._has_ended = False
        self._rows_key: str | None = None  # the dotted key of the array of rows
        self._column_names: list[str] = []  # from a key "columns", for rows that are arrays

    def rows(self) -> Iterator[str | None]:
        """All rows of the document."""
        wraps = None  # whether objects wrap rows or are rows; the first one tells
        while first := (yield from self._skip(_GAP)):
            if first == "[":
                yield from self._array(wraps)
                continue
            if wraps is None:
                value, end = yield from self._peek_value(LINE_LIMIT)
                if _is_columns(value) or (end < 0 and _COLUMNS.match(self._text, self._at)):
                    yield from self._columns()
                    continue
                wraps = first == "{" and (end < 0 or _wraps_rows(value, self._is_row))
            yield from self._object("") if wraps and first == "{" else self._row()
        if wraps and self._rows_key is None:
            raise InputError(f"{self._name} is JSON without an array of rows")

    def _array(self, wraps: bool | None, skip: bool = False) -> Iterator[str | None]:
        """The rows of an array, or of its pages. With `skip` they are only passed over.

        `wraps` says whether its objects are pages; None leaves that to the first.
        """
        self._at += 1
        while (first := (yield from self._skip(_GAP))) != "]":
            if first == "[":
                yield from self._fill(100)
            if first == "[" and _PAGES.match(self._text, self._at):
                yield from self._array(wraps, skip)  # One of several pages.
            elif first == "{" and (wraps or (wraps is None and (yield from self._is_page()))):
                wraps = True
                yield from self._object("")
            else:
                wraps = False
                for row in self._row():
                    yield None if skip else row
        self._at += 1

    def _is_page(self) -> Generator[None, None, bool]:
        value, end = yield from self._peek_value(LINE_LIMIT)
        return end < 0 or _wraps_rows(value, self._is_row)

    def _object(self, path: str) -> Iterator[str | None]:
        """Look through an object for its one array of rows."""
        self._at += 1
        while (yield from self._skip(_GAP)) != "}":
            key, self._at = yield from self._peek_row_sized()
            if (yield from self._skip(_SPACE)) != ":" or not isinstance(key, str):
                raise self._invalid("Expecting a key and ':'", self._at)
            self._at += 1
            first = yield from self._skip(_SPACE)
            yield from self._fill(100)
            if first == "{" and key not in _OTHER_KEYS and path.count(".") < MAX_NESTING:
                yield from self._object(f"{path}{key}.")
            elif first == "[" and key != "columns":
                is_rows = _ROWS.match(self._text, self._at) and self._is_array_of_edges(key, path + key)
                yield from self._array(False, skip=not is_rows)
            else:
                value, self._at = yield from self._peek_row_sized()
                if first == "[":
                    self._column_names = [
                        str(each.get("name") if isinstance(each, dict) else each) for each in value
                    ]
        self._at += 1

    def _is_array_of_edges(self, key: str, path: str) -> bool:
        """Whether the array of rows under this key is the one to read. Two are an error."""
        if key in _OTHER_KEYS or ((self._rows_key or "").endswith(_EDGE_KEYS) and path != self._rows_key):
            return False
        if self._rows_key is None:
            _log.info("%s: the rows are under %r", self._name, path[:60])
        elif self._rows_key != path:
            raise InputError(
                f"{self._name} has rows under both {self._rows_key[:60]!r} and {path[:60]!r}; pick out "
                "the edges first, as with: jq -c '.KEY[]' FILE | pastream detect -"
            )
        self._rows_key = path
        return True

    def _row(self) -> Iterator[str | None]:
        value, end = yield from self._peek_row_sized()
        row = self._text[self._at : end]
        self._at = end
        if isinstance(value, list) and len(value) == len(self._column_names):
            row = json.dumps(dict(zip(self._column_names, json.loads(row), strict=True)))
        yield row

    def _columns(self) -> Iterator[str | None]:
        """The rows of a table by columns, which has to be parsed whole."""
        _, end = yield from self._peek_value(_MOST_COLUMN_BYTES)
        if end < 0:
            raise InputError(
                f"{self._name} is JSON by columns, which is read only up to {_MOST_COLUMN_BYTES >> 20} MB; "
                "write it by rows, as with to_json(orient='records', lines=True)"
            )
        table = json.loads(self._text[self._at : end])
        self._at = end
        if not _is_columns(table):
            raise InputError(f"{self._name} is JSON without an array of rows, or columns of equal length")
        columns = [each.values() if isinstance(each, dict) else each for each in table.values()]
        for number, row in enumerate(zip(*columns, strict=True), 1):
            yield json.dumps(dict(zip(table, row, strict=True)))
            if number % 10_000 == 0:
                yield None

    def _peek_row_sized(self) -> Generator[None, None, tuple[Any, int]]:
        """As `_peek_value`, but a value that is longer than a row may be is an error."""
        value, end = yield from self._peek_value(LINE_LIMIT)
        if end < 0:
            raise InputError(f"{self._name} has a row or value past the limit of {LINE_LIMIT:,} bytes")
        return value, end

    def _peek_value(self, limit: int) -> Generator[None, None, tuple[Any, int]]:
        """The next value and its end, without going past it. The end is -1 if it is longer than `limit`."""
        while True:
            held = len(self._text) - self._at
            try:
                value, end = _decode(self._text, self._at)
                # A number may go on in the next chunk.
                if end < len(self._text) or self._has_ended or isinstance(value, dict | list):
                    return value, end if end - self._at <= limit else -1
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(self._text) - 10 or error.msg.startswith("Unterminated")
                if self._has_ended or not is_cut:
                    raise self._invalid(error.msg, error.pos) from None
            if held > limit:
                return None, -1
            yield from self._fill(held + 1 if held < READ_SIZE else limit + 1)

    def _skip(self, gap: re.Pattern[str]) -> Generator[None, None, str]:
        """Pass over a gap, and return the character after it."""
        while True:
            self._at = gap.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or self._has_ended:
                return self._text[self._at : self._at + 1]
            yield from self._fill(1)

    def _fill(self, size: int) -> Iterator[None]:
        """Read on until `size` characters are held beyond the position, or the text ends."""
        pieces = []
        held = len(self._text) - self._at
        while held < size and not self._has_ended:
            yield None
            chunk = next(self._chunks, None)
            self._has_ended = chunk is None
            pieces.append(self._decoder.decode(chunk or b"", self._has_ended))
            held += len(pieces[-1])
        if pieces:
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text = "".join([self._text[self._at :], *pieces])
            self._at = 0

    def _invalid(self, reason: str, at: int) -> InputError:
        line = self._lines_before + self._text.count("\n", 0, at) + 1
        reason = "it is cut short" if at >= len(self._text.rstrip()) else reason.removesuffix(" at").lower()
        return InputError(f"{self._name}, line {line}: it is not valid JSON ({reason})")
