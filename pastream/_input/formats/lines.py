"""Cuts text into blocks of whole, numbered lines, and holds the rows that a block is split into."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import Column
from pastream._input.decoded import BadRow
from pastream._input.formats.encodings import as_utf8, wide_encoding
from pastream._input.formats.opening import Stream

LINE_LIMIT = 1 << 20
TOO_LONG = f"the line is longer than the limit of {LINE_LIMIT:,} bytes"
# No more than the limit, so that only a line that spans two reads can pass it.
READ_SIZE = LINE_LIMIT
_QUOTED_LINES_TO_TRY = 1000  # a quote that stays open for longer is a stray one


@dataclass(frozen=True)
class Block:
    """A run of lines in UTF-8, each of which ends with a line feed.

    Attributes:
        first_line: The number of the first line, from 1.
        separate: Whether the lines are separate messages, so that a quote cannot run on into the next.
        places: If some lines have been left out, how far after the first line each remaining one is.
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
        """The block's first `count` lines."""
        return replace(self, data=self.data[: len(self.data) - len(self.after(count).data)])

    def after(self, count: int) -> "Block":
        """The block without its first `count` lines."""
        if not count:
            return self
        return Block(self.data.split(b"\n", count)[-1], self.first_line + count, self.separate)

    def has_long_line(self) -> bool:
        # Such a line covers the whole of one of these half-limit stretches.
        step = LINE_LIMIT // 2
        starts = range(0, len(self.data) - step, step)
        if all(self.data.find(b"\n", start, start + step) >= 0 for start in starts):
            return False
        return max(map(len, self.data.split(b"\n"))) > LINE_LIMIT


@dataclass
class SplitRows:
    """A block that was split line by line: its columns, and where each of their rows came from.

    Attributes:
        lines: The line number of each row.
        texts: The text of each row.
        bad: The rows that could not be split, which are not in the columns.
        faults: What is wrong with rows in the columns, by row. They are bad only if the filter keeps them.
        filtered: How many lines stand for a row but give no edge: one that is commented out, or JSON's null.
    """

    columns: list[Column] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    bad: list[BadRow] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    filtered: int = 0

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
    """The text with a line feed for each line end, be it that of Windows or of old Macs."""
    if b"\r" not in data:
        return data
    stripped = data.replace(b"\r", b"")
    if count_lines(stripped) == len(data) - len(stripped) == data.count(b"\r\n"):
        return stripped
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_text(stream: Stream, encoding: str | None, name: str) -> Iterator[bytes]:
    """The stream's text in chunks, with line feeds for line ends. UTF-16 and UTF-32 come as UTF-8."""
    first = stream.read(READ_SIZE)
    chunks: Iterable[bytes] = chain([first], iter(lambda: stream.read(READ_SIZE), b""))
    if wide := wide_encoding(first, encoding):
        chunks = as_utf8(chunks, wide, name)
    return _with_line_feeds(chunks)


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    undecided = b""
    for chunk in chunks:
        chunk = undecided + chunk
        # Whether a carriage return ends a line by itself shows only with the next byte.
        undecided = chunk[-2:] if chunk.endswith(b"\r\r") else chunk[-1:] if chunk.endswith(b"\r") else b""
        yield unify_line_ends(chunk[: len(chunk) - len(undecided)])


def whole_records(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The chunks cut anew, so that each ends with a whole row. A line past the limit is cut short."""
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
            data += b"\n"
            end = len(data)
            discarding = True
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
