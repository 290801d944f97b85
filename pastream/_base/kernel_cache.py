"""Where compiled kernels are kept between runs.

Each has one file, which holds a SHA-256 and then the code. So a file that is unfinished or damaged is seen to
be, and is made again.
"""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from io import FileIO
from pathlib import Path

_DIGEST_SIZE = hashlib.sha256().digest_size
_PATIENCE = 30.0  # seconds to wait for another process, which may have been suspended

on_miss: Callable[[], None] | None = None  # called before a kernel is compiled, or waited for


class Entry:
    """One kernel's place in the cache. Its `contents` are None if it has to be compiled."""

    def __init__(self, file: FileIO | None) -> None:
        self._file = file
        self.contents: bytes | None = None
        if file is not None:
            file.seek(0)
            digest, contents = file.read(_DIGEST_SIZE), file.readall()
            if hashlib.sha256(contents).digest() == digest:
                self.contents = contents

    def keep(self, contents: bytes) -> None:
        if self._file is not None:
            with suppress(OSError):  # A full disk only means that the next run compiles too.
                self._file.truncate(0)
                self._file.write(hashlib.sha256(contents).digest() + contents)


@contextmanager
def entry(name: str) -> Iterator[Entry]:
    """The entry of this name. While one process is here to fill it, others that want it wait."""
    file, found = None, Entry(None)
    with ExitStack() as files:
        if (root := cache_root()) is not None:
            with suppress(OSError):
                file = files.enter_context(FileIO(root / name, "a+"))
                found = Entry(file)
        if found.contents is None and on_miss is not None:
            on_miss()
        if found.contents is None and file is not None:
            with suppress(OSError):  # Some file systems have no locks.
                _lock(file)
                found = Entry(file)
        yield found


def _lock(file: FileIO) -> None:
    """Try to have the file alone until it is closed. That saves work, and safety does not rest on it."""
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(BlockingIOError, PermissionError):
            # Unlike the lock of `flock`, this one does not pass to a forked child.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.02)


@cache
def cache_root() -> Path | None:
    """The first of the usual folders for caches that is ours and can be written, if any."""
    user = os.getuid() if hasattr(os, "getuid") else None
    places = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),  # noqa: PTH111  (Path.expanduser raises without a home)
    )
    folders = [Path(place) / "pastream" for place in places if place and not place.startswith("~")]
    for folder in (*folders, None):
        try:
            root = folder or Path(tempfile.gettempdir()) / f"pastream-{user}"
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            # Cached code is executed, so a folder that somebody else made will not do.
            if user is None or root.stat().st_uid == user:
                return root
        except OSError:
            continue
    return None
