"""A place in a stream of bytes, with enough of the text to know the stream again under any name."""

import base64
import os
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

from pastream._input.formats.lines import record_end

SAMPLE_BYTES = 1024  # from each end: past any header, into rows that another log would not share
# A writer that never ends its line must not use up the memory.
LONGEST_LINE = 64 << 20


@dataclass(frozen=True)
class Bookmark:
    offset: int = 0
    head: bytes = b""
    tail: bytes = b""

    def after(self, data: bytes) -> Self:
        head = self.head + data[: SAMPLE_BYTES - len(self.head)]
        return type(self)(self.offset + len(data), head, (self.tail + data[-SAMPLE_BYTES:])[-SAMPLE_BYTES:])

    def fits(self, file: BinaryIO) -> bool:
        return (
            os.pread(file.fileno(), len(self.head), 0) == self.head
            and os.pread(file.fileno(), len(self.tail), self.offset - len(self.tail)) == self.tail
        )

    def position(self) -> dict[str, Any]:
        head, tail = (base64.b64encode(sample).decode() for sample in (self.head, self.tail))
        return {"byte": self.offset, "_head": head, "_tail": tail}

    @classmethod
    def at(cls, position: dict[str, Any] | None) -> Self:
        if position is None:
            return cls()
        return cls(position["byte"], base64.b64decode(position["_head"]), base64.b64decode(position["_tail"]))


def whole_lines(data: bytes, more: bool = False) -> bytes:
    """`data` up to the end of its last complete line; if there is `more`, of its last complete row."""
    # A carriage return at the very end may be half of a line end.
    end = (more and record_end(data)) or data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    return data if len(data) >= LONGEST_LINE and not end else data[:end]
