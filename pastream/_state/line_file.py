"""Append-only files of lines, whose writer may be killed or run out of disk at any byte."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pastream._base.errors import StateError
from pastream._state.archive import sync_folder

_LARGEST_BYTES = 2**24  # of a file that is rotated
_LONGEST_LINE = 2**22


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a StateError that names the file, as the system does not for a full disk."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StateError(f"cannot write {path}: {error.strerror or error}") from error


def append(path: Path, lines: bytes) -> None:
    """Add all of `lines` or none. Opening anew each time lets the file be rotated."""
    with writing(path), path.open("ab", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        try:
            rest = memoryview(lines)
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            if path.is_file():
                file.truncate(size)
            raise


def sync(path: Path) -> None:
    """Make the file and its name survive a power cut. A pipe or a device is left alone."""
    if path.is_file():
        with writing(path), path.open("ab") as file:
            os.fsync(file.fileno())
            sync_folder(path.parent)


def size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def last_bytes(path: Path, count: int, end: int | None = None) -> bytes:
    """Up to `count` bytes before `end`, or before the file's end. Empty unless it is a regular file."""
    if path.is_file():
        with suppress(FileNotFoundError), path.open("rb") as file:
            end = file.seek(0, os.SEEK_END) if end is None else end
            return file.read(end - file.seek(max(end - count, 0)))
    return b""


def last_lines(path: Path, most_bytes: int) -> list[bytes]:
    """The whole lines within the file's last `most_bytes`, without their line ends."""
    text = last_bytes(path, most_bytes)
    lines = text.split(b"\n")[:-1]
    first_may_be_cut = len(text) == most_bytes
    return lines[1:] if first_may_be_cut else lines


def unfinished(path: Path) -> bytes:
    """The last line, if it has no end."""
    return b"" if last_bytes(path, 1) == b"\n" else last_bytes(path, _LONGEST_LINE).rpartition(b"\n")[2]


def continuation(path: Path, lines: bytes) -> bytes:
    """What to append so that the file ends with `lines`.

    If the file ends with a start of them, left by a crash, it is only the rest. Any other unfinished line
    is ended first.
    """
    torn = unfinished(path)
    return lines[len(torn) :] if lines.startswith(torn) else b"\n" + lines


def rotated_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.old")


def rotate_if_full(path: Path) -> bool:
    """Move a full file to its `rotated_path`, over the one before. Returns whether there is room now."""
    try:
        if size(path) >= _LARGEST_BYTES and path.is_file() and not path.is_symlink():
            path.replace(rotated_path(path))
    except OSError:
        return size(path) < _LARGEST_BYTES
    return True
