"""A text file that may be growing, rotated or truncated."""

import hashlib
import io
import logging
import os
import re
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, ClassVar

from pastream._base.errors import InputError
from pastream._parallel.phases import report_phase
from pastream._watch.file_identity import FilePrefix
from pastream._watch.sources.contract import Chunk, Request, Source, different_source
from pastream._watch.sources.lines import (
    LONGEST_LINE,
    BytePosition,
    position_after,
    prefix_before,
    whole_lines,
)

_BLOCK_BYTES = 1 << 20
_POLL_SECONDS = 0.05
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")
_STAMP = r"[._-]\d[\d._:T-]*"  # a counter or a date in a rotated file's name
# A writer may add a last line or two to the old file after the new one has begun.
_QUIET_SECONDS = 0.2

_log = logging.getLogger("pastream")


class FileSource(Source):
    """The lines of a file, through rotation and truncation."""

    name: ClassVar[str] = "file"

    def read(self, request: Request) -> Iterator[Chunk]:
        follower = _FileFollower(Path(request.address), request.follow)
        try:
            yield from follower.chunks(request.position)
        except OSError as error:
            raise InputError(f"cannot read {error.filename or request.address}: {error.strerror}") from None
        finally:
            follower.close()


class _FilePosition(BytePosition):
    """A position in a file, with what helps to find that file again after it has been rotated."""

    _path: str  # a digest, since a state holds no absolute path
    _inode: int
    _modified_ns: int


class _FileFollower:
    """Reads the file at a path, and then each that takes its place, as `tail -F` does.

    It keeps to the file that it has open, whatever that is now called, until a later one has begun.
    """

    def __init__(self, path: Path, follow: bool) -> None:
        self._path = path
        self._follow = follow
        # Not resolved, since a link may be pointed at each new file.
        self._path_digest = hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()  # noqa: PTH100
        self._file: BinaryIO = io.BytesIO()  # until one is opened
        self._prefix = FilePrefix()  # what has been read of it
        self._inode = self._modified_ns = 0

    def close(self) -> None:
        self._file.close()

    def chunks(self, position: _FilePosition | None) -> Iterator[Chunk]:
        if position is None:
            self._open(self._when_present())
        else:
            self._prefix = prefix_before(position)
            self._inode = position["_inode"]
            self._modified_ns = position["_modified_ns"]
            if position["_path"] == self._path_digest:
                yield from self._find_again("was replaced")
            else:
                self._open(self._path)
                if not self._prefix.is_start_of(self._file):
                    raise different_source(
                        self._path, "it is neither the file that was read nor a copy of it"
                    )
        while True:
            rest = yield from self._read_to_end()
            if rest is None:
                yield from self._find_again("was truncated")
            elif self._is_superseded():
                yield from self._move_on(rest)
            elif self._follow:
                yield Chunk(b"", self._position())
                time.sleep(_POLL_SECONDS)
            else:
                yield Chunk(b"", self._position(), backlog=True)
                if rest:
                    # It may be half-written, so a later run reads it again.
                    yield Chunk(rest, None, backlog=True)
                return

    def _read_to_end(self) -> Generator[Chunk, None, bytes | None]:
        """Yield the whole lines. Returns the unfinished last one, or None if what was read is gone."""
        size = _BLOCK_BYTES
        while True:
            status = os.fstat(self._file.fileno())
            data = os.pread(self._file.fileno(), size, self._prefix.length)
            # After reading, so that a file truncated and refilled in between is caught too.
            if not self._prefix.is_start_of(self._file):
                return None
            self._modified_ns = status.st_mtime_ns
            more = len(data) == size
            lines = whole_lines(data, more)
            if lines:
                self._prefix = self._prefix.extended(lines)
                report_phase("Reading", self._prefix.length / max(status.st_size, self._prefix.length))
                yield Chunk(lines, self._position(), backlog=more or not self._follow)
            if not more:
                return data[len(lines) :]
            size = _BLOCK_BYTES if lines else min(8 * size, LONGEST_LINE)

    def _find_again(self, what_happened: str) -> Iterator[Chunk]:
        """Open the file that now holds what was read. If none does, follow the new one, with a gap."""
        moved = _find_moved(self._path, self._prefix, self._inode, self._modified_ns)
        if moved is not None:
            self._open(moved)
            return
        place = f"the {self._prefix.length:,} bytes read before"
        if not self._follow:
            self._path.stat()  # A missing file has its own error.
            evidence = f"it does not begin with {place} (if it was rotated, add --follow)"
            raise different_source(self._path, evidence)
        gap = f"{self._path} {what_happened}, and any lines that followed {place} are lost"
        yield self._begin(self._when_present(), gap if self._prefix.length else None)

    def _is_superseded(self) -> bool:
        """Whether the open file has been rotated away, and a later one has begun."""
        current = os.fstat(self._file.fileno())
        try:
            newest = self._path.stat()
        except FileNotFoundError:
            return bool(_rotated_after(self._path, current))
        if os.path.samestat(newest, current):
            return False
        return newest.st_size > 0 or bool(_rotated_after(self._path, current))

    def _move_on(self, rest: bytes) -> Iterator[Chunk]:
        """Go on to the next file, unless this one is still growing. `rest` is its unfinished last line."""
        time.sleep(_QUIET_SECONDS)
        current = os.fstat(self._file.fileno())
        if current.st_size != self._prefix.length + len(rest):
            return
        if current.st_nlink == 0 and self._prefix.length and self._was_rewritten():
            self._open(self._path)
            return
        if rest:
            self._prefix = self._prefix.extended(rest)
            yield Chunk(rest, self._position(), backlog=True)
        later = [*_rotated_after(self._path, current), self._path]
        compressed = list(takewhile(lambda path: path.suffix in _COMPRESSED, later[:-1]))
        gap = f"{', '.join(map(str, compressed))} was compressed before it was read" if compressed else None
        with suppress(FileNotFoundError):  # Rotated once more just now; the next round will find it.
            yield self._begin(later[len(compressed)], gap)

    def _was_rewritten(self) -> bool:
        """Whether a longer copy has taken the file's place, which is how editors and rsync extend one."""
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            return self._prefix.is_start_of(file)
        return False

    def _when_present(self) -> Path:
        """The path. Under `--follow`, it waits for a file to be there."""
        if self._follow and self._path.parent.is_dir() and not self._path.exists():
            _log.warning("%s does not exist; waiting for it", self._path)
            while not self._path.exists():
                time.sleep(_POLL_SECONDS)
        return self._path

    def _begin(self, path: Path, gap: str | None) -> Chunk:
        """Open a new file, and return its first chunk."""
        self._open(path)
        # With its first lines, because a prefix without any text would fit every file.
        lines = whole_lines(os.pread(self._file.fileno(), _BLOCK_BYTES, 0))
        self._prefix = FilePrefix().extended(lines)
        _log.info("reading the new %s from its start", path)
        return Chunk(lines, self._position(), backlog=True, gap=gap, new_file=True)

    def _open(self, path: Path) -> None:
        file = path.open("rb", buffering=0)
        self.close()
        self._file = file
        status = os.fstat(file.fileno())
        self._inode = status.st_ino
        self._modified_ns = status.st_mtime_ns

    def _position(self) -> _FilePosition:
        return {
            **position_after(self._prefix),
            "_path": self._path_digest,
            "_inode": self._inode,
            "_modified_ns": self._modified_ns,
        }


def _find_moved(path: Path, prefix: FilePrefix, inode: int, modified_ns: int) -> Path | None:
    """The file that holds the text which was read from `path`: the same inode, or else a copy."""
    copies = []
    for candidate, status in _files_beside(path):
        same_file = status.st_ino == inode
        # An older file may begin alike, with the same header, but cannot be a copy.
        maybe_copy = candidate.name.startswith(path.stem) and status.st_mtime_ns >= modified_ns
        if same_file or maybe_copy or candidate == path:
            with suppress(OSError), candidate.open("rb") as file:
                if prefix.is_start_of(file):
                    copies.append((same_file, candidate == path, status.st_mtime_ns, candidate))
    return max(copies)[-1] if copies else None


def _rotated_after(path: Path, current: os.stat_result) -> list[Path]:
    """Files such as edges.csv.1 or edges-20240131.csv written after `current`, oldest first."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    pattern = rf"{stem}(?:{suffix}({_STAMP})|({_STAMP}){suffix})(?:{'|'.join(map(re.escape, _COMPRESSED))})?"
    ages = {}
    current_age = (current.st_mtime_ns, float("inf"))
    for candidate, status in _files_beside(path):
        if match := re.fullmatch(pattern, candidate.name):
            # Clocks are coarse, so names break ties: counters run backwards in time and dates forwards.
            digits = re.sub(r"\D", "", match[1] or match[2])
            ages[candidate] = (status.st_mtime_ns, int(digits) * (1.0 if len(digits) > 3 else -1.0))
            if os.path.samestat(status, current):
                current_age = ages[candidate]
    return sorted((candidate for candidate, age in ages.items() if age > current_age), key=ages.__getitem__)


def _files_beside(path: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for candidate in path.parent.iterdir():
        with suppress(OSError):  # Rotation may be going on just now.
            if candidate.is_file():
                found.append((candidate, candidate.stat()))
    return found
