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
from pastream._watch.file_identity import FilePrefix
from pastream._watch.sources.contract import Chunk, Request, Source
from pastream._watch.sources.lines import position_after, prefix_before, whole_lines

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
        """The pipe at `address`. It is opened once, so that what is peeked at is not lost."""
        if self._pipe is None:
            # Not `sys.stdin`: Python aborts if it ends while a thread waits on that.
            file = FileIO(0, closefd=False) if address == "-" else FileIO(address)
            if file.isatty():
                raise InputError("there is nothing on standard input; pipe a log in, or name a file")
            file.name = "standard input" if address == "-" else address
            self._pipe = BufferedReader(file)
        return self._pipe

    def read(self, request: Request) -> Iterator[Chunk]:
        return _chunks(self.pipe(request.address), prefix_before(request.position))


def _chunks(pipe: BufferedReader, saved: FilePrefix) -> Iterator[Chunk]:
    blocks = _blocks(pipe)
    prefix, rest = yield from _resume(blocks, saved)
    if saved.length and not prefix.length and rest:
        _log.info("the input does not begin as it did before, so it is taken as the continuation")
        yield Chunk(b"", position_after(prefix), new_file=True)
    for block in chain([b""], blocks):
        rest += block
        lines = whole_lines(rest, more=len(block) >= _BLOCK_BYTES)
        prefix = prefix.extended(lines)
        rest = rest[len(lines) :]
        yield Chunk(lines, position_after(prefix), backlog=len(block) >= _BLOCK_BYTES)
    if rest:
        yield Chunk(rest, position_after(prefix.extended(rest)), backlog=True)


def _resume(blocks: Iterator[bytes], saved: FilePrefix) -> Generator[Chunk, None, tuple[FilePrefix, bytes]]:
    """Pass over the `saved` prefix, if the input repeats it.

    Returns the prefix at which the input then stands, and the bytes that were taken from it beyond that.
    """
    data = b""
    while len(data) < len(saved.head) and saved.head.startswith(data):
        block = next(blocks, None)
        if block is None:
            return (FilePrefix() if data else saved), data
        data += block
        yield Chunk(b"", position_after(saved))
    if not data.startswith(saved.head):
        return FilePrefix(), data
    prefix = FilePrefix()
    while True:
        wanted = saved.length - prefix.length
        prefix = prefix.extended(data[:wanted])
        if prefix == saved:
            return saved, data[wanted:]
        block = next(blocks, None) if prefix.length < saved.length else None
        if block is None:
            raise StateError(
                f"the input begins as it did before, but does not repeat the {saved.length:,} bytes that "
                "were read. Give all of it again, only what is new, or a new --state directory"
            )
        data = block


def _blocks(pipe: BufferedReader) -> Iterator[bytes]:
    """The input in blocks. Each is what has come within a moment, which may be nothing."""
    # Whoever peeked at the format has left bytes in the buffer, where `select` cannot see them.
    yield pipe.read1(_BLOCK_BYTES)
    while True:
        pieces = []
        size = 0
        deadline = time.monotonic() + _GATHER_SECONDS
        while size < _BLOCK_BYTES and (patience := deadline - time.monotonic()) > 0:
            if select.select([pipe], [], [], patience)[0]:
                pieces.append(pipe.read1(_BLOCK_BYTES))
                size += len(pieces[-1])
                if not pieces[-1]:
                    yield b"".join(pieces)
                    return
        yield b"".join(pieces)
