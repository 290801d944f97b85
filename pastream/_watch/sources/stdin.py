"""Standard input, or a named pipe, at whatever pace it comes."""

import logging
import select
import time
from collections.abc import Generator, Iterator
from io import BufferedReader, FileIO
from itertools import chain
from typing import ClassVar

from pydantic import PrivateAttr

from pastream._base.errors import InputError, StateError
from pastream._watch.identity import Bookmark, whole_lines
from pastream._watch.sources.contract import Chunk, Request, Source

_BLOCK_BYTES = 1 << 20
_GATHER_SECONDS = 0.05

_log = logging.getLogger("pastream")


class StdinSource(Source):
    """Lines from a pipe, until it is closed.

    On resuming, input that begins as it did before is taken for the same again, and what was read is
    passed over. Any other input is taken for the continuation.
    """

    name: ClassVar[str] = "stdin"
    _pipe: BufferedReader | None = PrivateAttr(default=None)

    def pipe(self, address: str) -> BufferedReader:
        """The one reader, so that what is peeked at is not lost."""
        if self._pipe is None:
            # Not `sys.stdin`: Python aborts if it ends while a thread waits on that.
            file = FileIO(0, closefd=False) if address == "-" else FileIO(address)
            if file.isatty():
                raise InputError("there is nothing on standard input; pipe a log in, or name a file")
            file.name = "standard input" if address == "-" else address
            self._pipe = BufferedReader(file)
        return self._pipe

    def read(self, request: Request) -> Iterator[Chunk]:
        return _chunks(self.pipe(request.address), Bookmark.at(request.position))


def _chunks(pipe: BufferedReader, saved: Bookmark) -> Iterator[Chunk]:
    blocks = _blocks(pipe)
    bookmark, rest = yield from _resume(blocks, saved)
    if saved.offset and not bookmark.offset and rest:
        _log.info("the input does not begin as it did before, so it is taken as the continuation")
        yield Chunk(b"", bookmark.position(), new_file=True)
    for block in chain([b""], blocks):
        rest += block
        lines = whole_lines(rest, more=len(block) >= _BLOCK_BYTES)
        bookmark, rest = bookmark.after(lines), rest[len(lines) :]
        yield Chunk(lines, bookmark.position(), backlog=len(block) >= _BLOCK_BYTES)
    if rest:
        yield Chunk(rest, bookmark.after(rest).position(), backlog=True)


def _resume(blocks: Iterator[bytes], saved: Bookmark) -> Generator[Chunk, None, tuple[Bookmark, bytes]]:
    """Return where the input stands, and the bytes taken from it beyond that."""
    data = b""
    while len(data) < len(saved.head) and saved.head.startswith(data):
        block = next(blocks, None)
        if block is None:
            return (Bookmark() if data else saved), data
        data += block
        yield Chunk(b"", saved.position())
    if not data.startswith(saved.head):
        return Bookmark(), data
    bookmark = Bookmark()
    while True:
        wanted = saved.offset - bookmark.offset
        bookmark = bookmark.after(data[:wanted])
        if bookmark == saved:
            return saved, data[wanted:]
        block = next(blocks, None) if bookmark.offset < saved.offset else None
        if block is None:
            raise StateError(
                f"the input begins as it did before, but does not repeat the {saved.offset:,} bytes that "
                "were read. Give all of it again, only what is new, or a new --state directory"
            )
        data = block


def _blocks(pipe: BufferedReader) -> Iterator[bytes]:
    """What comes within a moment, which may be nothing."""
    # Whoever peeked at the format has left bytes in the buffer, where `select` cannot see them.
    yield pipe.read1(_BLOCK_BYTES)
    while True:
        pieces, size, deadline = [], 0, time.monotonic() + _GATHER_SECONDS
        while size < _BLOCK_BYTES and (patience := deadline - time.monotonic()) > 0:
            if select.select([pipe], [], [], patience)[0]:
                pieces.append(pipe.read1(_BLOCK_BYTES))
                size += len(pieces[-1])
                if not pieces[-1]:
                    yield b"".join(pieces)
                    return
        yield b"".join(pieces)
