"""Append-only files of lines, whose writer may be killed or run out of disk at any byte."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pastream._base.errors import StateError
from pastream._state.archive import sync_folder


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in the error, which the system does not do for a full disk."""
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
    if path.is_file():
        with writing(path), path.open("ab") as file:
            os.fsync(file.fileno())
            sync_folder(path.parent)
