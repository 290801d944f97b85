"""What the sources of raw text share: where to cut it, and how a position in it is written."""

import base64
from typing import TypedDict

from pastream._input.formats.lines import record_end
from pastream._watch.file_identity import FilePrefix

# A writer that never ends its line must not use up the memory.
LONGEST_LINE = 64 << 20


class BytePosition(TypedDict):
    """A `FilePrefix` as the position of a `Chunk`. The samples are in base 64."""

    byte: int
    _head: str
    _tail: str


def position_after(prefix: FilePrefix) -> BytePosition:
    return {
        "byte": prefix.length,
        "_head": base64.b64encode(prefix.head).decode(),
        "_tail": base64.b64encode(prefix.tail).decode(),
    }


def prefix_before(position: BytePosition | None) -> FilePrefix:
    if position is None:
        return FilePrefix()
    head = base64.b64decode(position["_head"])
    tail = base64.b64decode(position["_tail"])
    return FilePrefix(position["byte"], head, tail)


def whole_lines(data: bytes, more: bool = False) -> bytes:
    """`data` up to the end of its last complete line; if there is `more`, of its last complete row."""
    # A carriage return at the very end may be half of a line end.
    end = (more and record_end(data)) or data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    return data if len(data) >= LONGEST_LINE and not end else data[:end]
