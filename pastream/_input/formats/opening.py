"""Open a path, a pipe or a file object, and see through compression to the bytes of the log."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import shutil
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import IO, Any, NamedTuple, cast

import pyarrow as pa

from pastream._base.errors import InputError
from pastream._base.messages import without_credentials

TABLE_MAGIC = (b"PAR1", b"ARRO")  # how Parquet and Arrow files start
# How those start, and the files that `Origin` unpacks: gzip, bzip2, xz, two forms of zstd, and zip.
PACKED = re.compile(rb"PAR1|ARROW1|\x1f\x8b|BZh\d|\xfd7zX|\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18|PK[\3\5]")
_MAGIC_LENGTH = 4
_MOST_WRAPPERS = 3  # layers of compression
_PIPE_WAIT_SECONDS = 0.1
_HEAD_BYTES = 1 << 15  # of a file that is read from its middle: enough for its header
_ADDRESS = re.compile(r"\s*[a-zA-Z][\w+.-]+(:/|::|//.*@|:.*@)")
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@contextmanager
def damage_explained(name: str) -> Iterator[None]:
    """Turn what a file, a decompressor or Arrow raises into an InputError."""
    try:
        yield
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {name}: {cause}") from None


def is_address(text: str) -> bool:
    """Whether text that names no file is meant as a URL, however mistyped. It may hold a password."""
    return bool(_ADDRESS.match(text)) and not os.path.lexists(text)


class Span(NamedTuple):
    """A part of a file: the offsets of its unpacked bytes, and the count of lines before them."""

    start: int
    end: int
    lines: int


class Origin:
    """A source of bytes that can be opened: a path, "-" for standard input, or a file object.

    Attributes:
        finished: Whether it can be opened again and again. A pipe can be opened only once.
        prompt: Whether a read from a pipe returns what has come within a moment of its first byte.
        constants: The names and values of the columns that its folders give.
        span: The only part to read, if not all.
    """

    def __init__(
        self,
        data: Any,
        prompt: bool = False,
        constants: tuple[tuple[str, str], ...] = (),
        span: Span | None = None,
    ) -> None:
        self.prompt = prompt
        self.constants = constants
        self.span = span
        self._path: Path | None = None
        if isinstance(data, str) and data == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("there is nothing on standard input; pipe a log in, or name a file")
            self.name = "standard input"
            self._file = sys.stdin.buffer
        elif isinstance(data, str | os.PathLike):
            self.name = os.fsdecode(data)
            self._path = Path(os.path.expanduser(data))  # noqa: PTH111
            if is_address(self.name):
                shown = without_credentials(self.name).partition("?")[0]
                raise InputError(
                    f"cannot read {shown}: it is no file. Only watch reads a broker, as SCHEME://HOST:PORT/NAME"
                )
        else:
            self.name = str(getattr(data, "name", "the file"))
            self._file = io.BytesIO(data.read().encode()) if isinstance(data, io.TextIOBase) else data
        if self._path is None:
            self.finished = bool(getattr(self._file, "seekable", bool)())
            self._start = self._file.tell() if self.finished else 0
        else:
            self.finished = os.path.isfile(self._path)  # noqa: PTH113  (Path.is_file raises on long names)

    @contextmanager
    def open(self) -> Iterator["Stream"]:
        """The content, unpacked."""
        with ExitStack() as stack:
            raw = self._open_raw(stack)
            stream = Stream(raw, self.finished, self.prompt and not self.finished)
            for _ in range(_MOST_WRAPPERS):
                if (inner := self._unpack(stream, stack)) is None:
                    break
                stream = Stream(inner, seekable=False, prompt=False)
            # A table is read from its footer, so a whole one is left as it is.
            if self.span and (self.span.start or stream.magic not in TABLE_MAGIC):
                stream = stream.within(self.span)
            size = os.fstat(raw.fileno()).st_size if self._path and self.finished else 0
            stream.part_read = lambda: raw.tell() / size if size else None
            yield stream

    def _open_raw(self, stack: ExitStack) -> Any:
        if self._path is not None:
            return stack.enter_context(self._path.open("rb"))
        if self.finished:
            # A look ahead opens it while another reading waits, which must find its place again.
            stack.callback(self._file.seek, self._file.tell())
            self._file.seek(self._start)
        return self._file

    def _unpack(self, stream: "Stream", stack: ExitStack) -> Any:
        """A file of what the stream holds, or None if the stream is not compressed."""
        if stream.magic.startswith(b"\x1f\x8b"):
            return stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
        if stream.magic.startswith(b"BZh") and stream.magic[3:].isdigit():
            return stack.enter_context(bz2.BZ2File(stream))
        if stream.magic == b"\xfd7zX":
            return stack.enter_context(lzma.LZMAFile(cast(IO[bytes], stream)))
        if stream.magic in (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"):
            return stack.enter_context(pa.CompressedInputStream(stream, "zstd"))
        if stream.magic in (b"PK\x03\x04", b"PK\x05\x06"):
            return self._only_member(stack.enter_context(zipfile.ZipFile(stream.seekable_file(stack))), stack)
        return None

    def _only_member(self, archive: zipfile.ZipFile, stack: ExitStack) -> Any:
        """Open the one file of data in a zip archive."""
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{self.name} is a spreadsheet or another office document; save it as CSV")
        # macOS adds hidden companions to every archive.
        files = [name for name in names if name[-1:] != "/" and not PurePosixPath(name).name.startswith(".")]
        if len(files) > 1:
            files = [name for name in files if not PurePosixPath(name).name.lower().startswith("readme")]
        if len(files) != 1:
            listed = f" ({', '.join(files[:5])})" if files else ""
            raise InputError(f"{self.name} holds {len(files)} files{listed}; unpack it and name the log")
        try:
            return stack.enter_context(archive.open(files[0]))
        except RuntimeError as error:
            raise InputError(f"cannot unpack {self.name}, so unpack it first: {error}") from None


class Stream(io.RawIOBase):
    """An open binary file that can be looked into before it is read, even if it is a pipe.

    `magic` is its first bytes, and `part_read()` the share of the file on disk that has been read, if known.
    `head` is set by `within`. `prompt` is as in `Origin`.
    """

    def __init__(self, file: Any, seekable: bool, prompt: bool) -> None:
        self._file = file
        self.part_read: Callable[[], float | None] = lambda: None
        self._can_seek = seekable and file.tell() == 0
        self._prompt = prompt and hasattr(file, "read1")
        self._read = file.read1 if self._prompt else file.read
        self._unread = self.head = b""
        # Ask for more than a buffer holds: what stayed in one would be hidden from `select`.
        while len(self._unread) < _MAGIC_LENGTH and (more := self._read(1 << 18)):
            self._unread += more
        self.magic = self._unread[:_MAGIC_LENGTH]

    def peek(self, size: int) -> bytes:
        """The next bytes, which are still to be read."""
        ahead = self.read(size)
        self._unread = ahead + self._unread
        return ahead

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        """The next `size` bytes; fewer only at the end, or if a `prompt` pipe has no more for now."""
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 20), b""))
        parts = [self._unread[:size]]
        self._unread = self._unread[size:]
        wanted = size - len(parts[0])
        deadline = None
        while wanted:
            if self._prompt and wanted < size:
                deadline = deadline or time.monotonic() + _PIPE_WAIT_SECONDS
                if not self._has_more_by(deadline):
                    break
            more = self._read(wanted)
            if not more:
                break
            parts.append(more)
            wanted -= len(more)
        return b"".join(part for part in parts if part)

    def skip(self, count: int) -> None:
        passed = len(self._unread[:count])
        self._unread = self._unread[count:]
        if self._can_seek:
            self._file.seek(count - passed, os.SEEK_CUR)
            return
        while data := self.read(min(count - passed, 1 << 20)):
            passed += len(data)

    def within(self, span: Span) -> "Stream":
        """A stream of only that span. If it starts later, its `head` holds the file's first lines."""
        head = self.read(min(span.start, _HEAD_BYTES))
        left = span.end - span.start
        self.skip(span.start - len(head))

        def read(size: int) -> bytes:
            nonlocal left
            data = self.read(min(size, left))
            left -= len(data)
            return data

        part = Stream(SimpleNamespace(read=read), seekable=False, prompt=False)
        part.head = head[: head.rfind(b"\n") + 1]
        return part

    def seekable_file(self, stack: ExitStack) -> Any:
        """The same bytes with random access, by way of a temporary file if need be."""
        file = self._file
        if not self._can_seek:
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self, file)
        file.seek(0)
        return file

    def _has_more_by(self, deadline: float) -> bool:
        try:
            return bool(select.select([self._file], [], [], max(0, deadline - time.monotonic()))[0])
        except (OSError, ValueError, TypeError):
            return False
