"""Cut bytes in any encoding into blocks of whole, numbered lines in UTF-8."""

import codecs
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import Column
from pastream._base.errors import InputError
from pastream._input.decoded import BadRow
from pastream._input.formats.opening import Stream

LINE_LIMIT = 1 << 20
TOO_LONG = f"the line is longer than the limit of {LINE_LIMIT:,} bytes"
# No more than the limit, so that only a line that spans two reads can pass it.
READ_SIZE = LINE_LIMIT
_QUOTED_LINES_TO_TRY = 1000  # a quote that stays open for longer is a stray one


@dataclass(frozen=True)
class Block:
    """Lines that each end with a line feed, and the number of the first.

    Where they are `separate` messages, a quote cannot run on from one into the next. Where some have
    been left out, `places` says how far after the first line each of the others is.
    """

    data: bytes
    first_line: int
    separate: bool = False
    places: Ints | None = None

    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        if self.places is None:
            return enumerate(self.lines(), self.first_line)
        return zip((self.places + self.first_line).tolist(), self.lines(), strict=True)

    def before(self, count: int) -> "Block":
        return replace(self, data=self.data[: len(self.data) - len(self.after(count).data)])

    def after(self, count: int) -> "Block":
        return (
            Block(self.data.split(b"\n", count)[-1], self.first_line + count, self.separate)
            if count
            else self
        )

    def has_long_line(self) -> bool:
        # Such a line covers the whole of one of these half-limit stretches.
        step = LINE_LIMIT // 2
        starts = range(0, len(self.data) - step, step)
        if all(self.data.find(b"\n", start, start + step) >= 0 for start in starts):
            return False
        return max(map(len, self.data.split(b"\n"))) > LINE_LIMIT


@dataclass
class Cells:
    """The wanted fields of a block's rows that could be split, and where each of those rows came from.

    `faults` are of rows among them, which are bad only if they are not filtered out.
    """

    columns: list[Column] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    bad: list[BadRow] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    commented_out: int = 0

    def add(self, line: int, text: str, fault: str) -> None:
        if fault:
            self.faults[len(self.lines)] = fault
        self.lines.append(line)
        self.texts.append(text)


def is_long(line: str) -> bool:
    return len(line) > LINE_LIMIT // 4 and len(line.encode()) > LINE_LIMIT


def count_lines(data: bytes) -> int:
    return _count(data, b"\n")


def unify_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    stripped = data.replace(b"\r", b"")
    if count_lines(stripped) == len(data) - len(stripped) == data.count(b"\r\n"):
        return stripped
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_text(stream: Stream, encoding: str | None, name: str) -> Iterator[bytes]:
    """A read at a time, with line feeds for line ends. Text in a wide encoding comes as UTF-8."""
    first = stream.read(READ_SIZE)
    chunks: Iterable[bytes] = chain([first], iter(lambda: stream.read(READ_SIZE), b""))
    if wide := wide_encoding(first, encoding):
        chunks = narrowed(chunks, wide, name)
    return _with_line_feeds(chunks)


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    undecided = b""
    for chunk in chunks:
        chunk = undecided + chunk
        # Whether a carriage return ends a line by itself shows only with the next byte.
        undecided = chunk[-2:] if chunk.endswith(b"\r\r") else chunk[-1:] if chunk.endswith(b"\r") else b""
        yield unify_line_ends(chunk[: len(chunk) - len(undecided)])


def whole_records(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    discarding = False
    for chunk in chunks:
        if discarding:
            _, line_end, chunk = chunk.partition(b"\n")
            discarding = not line_end
        data = rest + chunk
        end = record_end(data)
        if len(data) - end > LINE_LIMIT:
            end = data.rfind(b"\n") + 1
        if len(data) - end > LINE_LIMIT:
            # Enough of the line goes on for it to be refused, however long the rest of it is.
            data, end, discarding = data + b"\n", len(data) + 1, True
        rest = data[end:]
        yield data[:end]
    # DOS ends a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield rest if rest.endswith(b"\n") else rest + b"\n"


def record_end(data: bytes) -> int:
    """The end of the last line that is outside quotes, or of the last line if the quotes do not pair up."""
    last = end = data.rfind(b"\n") + 1
    if b'"' not in data or data.startswith((b'{"', b'["')):
        return last
    quotes = _count(data, b'"') - data.count(b'"', end)
    for _ in range(_QUOTED_LINES_TO_TRY):
        if quotes % 2 == 0:
            return end
        start = data.rfind(b"\n", 0, end - 1) + 1
        quotes -= data.count(b'"', start, end)
        end = start
    return last


def _count(data: bytes, byte: bytes) -> int:
    # numpy is several times as fast, once the data repay the call.
    if len(data) < 4096:
        return data.count(byte)
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte)))


_log = logging.getLogger("pastream")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# From the stand-ins of Python's "surrogateescape" to Windows-1252, and to Latin-1 for its five gaps.
_AS_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def wide_encoding(start: bytes, given: str | None) -> str | None:
    """The form of UTF-16 or UTF-32 that a text is in, if any. In these a line does not end with one byte."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None and given.startswith(("utf-16-", "utf-32-")):
        return given
    # Without a mark, ASCII characters give it away: every other byte is zero.
    pairs = min(len(start) // 2, 500)
    even, odd = start[0 : 2 * pairs : 2].count(0), start[1 : 2 * pairs : 2].count(0)
    if pairs > 1 and max(even, odd) > 0.3 * pairs and min(even, odd) < 0.05 * pairs:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def narrowed(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Chunks in a wide encoding, as UTF-8."""
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{name} starts as {encoding} text, but is damaged or cut short: {error}") from None


class Transcoder:
    """Brings whole lines to valid UTF-8 without byte-order marks."""

    def __init__(self, encoding: str | None, name: str) -> None:
        self.encoding = encoding
        self.name = name
        self._warned = False

    def lines(self, data: bytes) -> bytes:
        if self.encoding is not None and not self.encoding.startswith("utf-"):
            # Ids are opaque, so a byte that has no character only needs to stay distinct.
            return data.decode(self.encoding, "backslashreplace").encode(errors="backslashreplace")
        if data.isascii():
            return data
        # Files that were joined have a mark at the start of each part.
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError:
            if not self._warned and b"\0" not in data:
                self._warned = True
                _log.warning(
                    "%s is not all UTF-8, so Windows-1252 is assumed; if ids look wrong, give --encoding",
                    self.name,
                )
            # Byte by byte, so that an id is spelled the same whatever else is in its block.
            return data.decode(errors="surrogateescape").translate(_AS_WINDOWS).encode()
        return data
