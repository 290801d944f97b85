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
from typing import Any, BinaryIO, ClassVar

from pastream._base.errors import InputError
from pastream._parallel.phases import report
from pastream._watch.identity import LONGEST_LINE, Bookmark, whole_lines
from pastream._watch.sources.contract import Chunk, Request, Source, different_source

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
        tail = _Tail(Path(request.address), request.follow)
        try:
            yield from tail.chunks(request.position)
        except OSError as error:
            raise InputError(f"cannot read {error.filename or request.address}: {error.strerror}") from None
        finally:
            tail.close()


class _Tail:
    """Keeps to the file that it has open, whatever that is now called, until a later one has begun."""

    def __init__(self, path: Path, follow: bool) -> None:
        self._path, self._follow = path, follow
        # Not resolved, since a link may be pointed at each new file. State holds no path, only this digest.
        self._path_digest = hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()  # noqa: PTH100
        self._file: BinaryIO = io.BytesIO()  # until one is opened
        self._bookmark = Bookmark()
        self._inode = self._modified_ns = 0

    def close(self) -> None:
        self._file.close()

    def chunks(self, position: dict[str, Any] | None) -> Iterator[Chunk]:
        if position is None:
            self._open(self._when_present())
        else:
            self._bookmark = Bookmark.at(position)
            self._inode, self._modified_ns = position["_inode"], position["_modified_ns"]
            if position["_path"] == self._path_digest:
                yield from self._find_place("was replaced")
            else:
                self._open(self._path)
                if not self._bookmark.fits(self._file):
                    raise different_source(
                        self._path, "it is neither the file that was read nor a copy of it"
                    )
        while True:
            rest = yield from self._read_to_end()
            if rest is None:
                yield from self._find_place("was truncated")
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
        """Return the unfinished last line, or None if the text read so far is no longer there."""
        size = _BLOCK_BYTES
        while True:
            status = os.fstat(self._file.fileno())
            data = os.pread(self._file.fileno(), size, self._bookmark.offset)
            # After reading, so that a file truncated and refilled in between is caught too.
            if not self._bookmark.fits(self._file):
                return None
            self._modified_ns = status.st_mtime_ns
            more = len(data) == size
            lines = whole_lines(data, more)
            if lines:
                self._bookmark = self._bookmark.after(lines)
                report("Reading", self._bookmark.offset / max(status.st_size, self._bookmark.offset))
                yield Chunk(lines, self._position(), backlog=more or not self._follow)
            if not more:
                return data[len(lines) :]
            size = _BLOCK_BYTES if lines else min(8 * size, LONGEST_LINE)

    def _find_place(self, what_happened: str) -> Iterator[Chunk]:
        moved = _find_moved(self._path, self._bookmark, self._inode, self._modified_ns)
        if moved is not None:
            self._open(moved)
            return
        place = f"the {self._bookmark.offset:,} bytes read before"
        if not self._follow:
            self._path.stat()
            evidence = f"it does not begin with {place} (if it was rotated, add --follow)"
            raise different_source(self._path, evidence)
        gap = f"{self._path} {what_happened}, and any lines that followed {place} are lost"
        yield self._begin(self._when_present(), gap if self._bookmark.offset else None)

    def _is_superseded(self) -> bool:
        current = os.fstat(self._file.fileno())
        try:
            newest = self._path.stat()
        except FileNotFoundError:
            return bool(_rotated_after(self._path, current))
        if os.path.samestat(newest, current):
            return False
        return newest.st_size > 0 or bool(_rotated_after(self._path, current))

    def _move_on(self, rest: bytes) -> Iterator[Chunk]:
        time.sleep(_QUIET_SECONDS)
        current = os.fstat(self._file.fileno())
        if current.st_size != self._bookmark.offset + len(rest):
            return
        if current.st_nlink == 0 and self._bookmark.offset and self._was_rewritten():
            self._open(self._path)
            return
        if rest:
            self._bookmark = self._bookmark.after(rest)
            yield Chunk(rest, self._position(), backlog=True)
        later = [*_rotated_after(self._path, current), self._path]
        packed = list(takewhile(lambda path: path.suffix in _COMPRESSED, later[:-1]))
        gap = f"{', '.join(map(str, packed))} was compressed before it was read" if packed else None
        with suppress(FileNotFoundError):  # Rotated once more just now; the next round will find it.
            yield self._begin(later[len(packed)], gap)

    def _was_rewritten(self) -> bool:
        """Editors and rsync extend a file by putting a longer copy in its place."""
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            return self._bookmark.fits(file)
        return False

    def _when_present(self) -> Path:
        if self._follow and self._path.parent.is_dir() and not self._path.exists():
            _log.warning("%s does not exist; waiting for it", self._path)
            while not self._path.exists():
                time.sleep(_POLL_SECONDS)
        return self._path

    def _begin(self, path: Path, gap: str | None) -> Chunk:
        self._open(path)
        # With its first lines, because a bookmark without any text would fit every file.
        lines = whole_lines(os.pread(self._file.fileno(), _BLOCK_BYTES, 0))
        self._bookmark = Bookmark().after(lines)
        _log.info("reading the new %s from its start", path)
        return Chunk(lines, self._position(), backlog=True, gap=gap, new_file=True)

    def _open(self, path: Path) -> None:
        file = path.open("rb", buffering=0)
        self.close()
        self._file = file
        status = os.fstat(file.fileno())
        self._inode, self._modified_ns = status.st_ino, status.st_mtime_ns

    def _position(self) -> dict[str, Any]:
        whereabouts = {"_path": self._path_digest, "_inode": self._inode, "_modified_ns": self._modified_ns}
        return self._bookmark.position() | whereabouts


def _find_moved(path: Path, bookmark: Bookmark, inode: int, modified_ns: int) -> Path | None:
    """The file that holds the text which was read from `path`: the same inode, or else a copy."""
    copies = []
    for candidate, status in _files_beside(path):
        same_file = status.st_ino == inode
        # An older file may begin alike, with the same header, but cannot be a copy.
        maybe_copy = candidate.name.startswith(path.stem) and status.st_mtime_ns >= modified_ns
        if same_file or maybe_copy or candidate == path:
            with suppress(OSError), candidate.open("rb") as file:
                if bookmark.fits(file):
                    copies.append((same_file, candidate == path, status.st_mtime_ns, candidate))
    return max(copies)[-1] if copies else None


def _rotated_after(path: Path, current: os.stat_result) -> list[Path]:
    """Files such as edges.csv.1 or edges-20240131.csv written after `current`, oldest first."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    pattern = rf"{stem}(?:{suffix}({_STAMP})|({_STAMP}){suffix})(?:{'|'.join(map(re.escape, _COMPRESSED))})?"
    ages, now = {}, (current.st_mtime_ns, float("inf"))
    for candidate, status in _files_beside(path):
        if match := re.fullmatch(pattern, candidate.name):
            # Clocks are coarse, so names break ties: counters run backwards in time and dates forwards.
            digits = re.sub(r"\D", "", match[1] or match[2])
            ages[candidate] = (status.st_mtime_ns, int(digits) * (1.0 if len(digits) > 3 else -1.0))
            if os.path.samestat(status, current):
                now = ages[candidate]
    return sorted((candidate for candidate, age in ages.items() if age > now), key=ages.__getitem__)


def _files_beside(path: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for candidate in path.parent.iterdir():
        with suppress(OSError):  # Rotation may be going on just now.
            if candidate.is_file():
                found.append((candidate, candidate.stat()))
    return found
