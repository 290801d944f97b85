"""A state directory: its lock, its checkpoints, and a folder within it for each source or shard."""

import errno
import hashlib
import logging
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pastream._base.errors import StateError
from pastream._state.archive import DamagedStateError, read_archive, replacing
from pastream._state.snapshot import Snapshot

LOCK_NAME = "lock"
CHECKPOINT_KIND = "watch"
_PREFIX = "checkpoint-"
_SOURCES = "sources"
_SHARD_NAME = re.compile(r"shard-\d+-of-(\d+)")
# `is_held` takes a lock for an instant, so `hold` tries a few times.
_TRIES = 10
_PROBE_SECONDS = 0.01

_log = logging.getLogger("pastream")


class Checkpoints:
    """The numbered checkpoints in a folder. The last two are kept, in case the newest is damaged."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last_good: Path | None = None

    def exist(self) -> bool:
        return bool(self._newest_first())

    def load(self) -> Snapshot | None:
        """The newest checkpoint that is whole. Changes nothing on disk."""
        damage = []
        for path in self._newest_first():
            try:
                snapshot = read_archive(path, CHECKPOINT_KIND)
            except DamagedStateError as error:
                damage.append(str(error))
                continue
            except StateError:
                if path.exists():
                    raise
                return self.load()  # A running watcher has just replaced it.
            for problem in damage:
                _log.warning("%s; falling back to the previous checkpoint, %s", problem, path.name)
            self._last_good = path
            return snapshot
        if damage:
            raise StateError(
                f"no checkpoint can be used: {'; '.join(damage)}. "
                "Restore the directory from a backup, or name a new one to start again"
            )
        return None

    @contextmanager
    def next_file(self) -> Iterator[BinaryIO]:
        """Open the next checkpoint. Once it is written, only the last one known to be whole is kept too."""
        earlier = self._newest_first()
        number = _number(earlier[0]) + 1 if earlier else 1
        path = self._folder / f"{_PREFIX}{number:08d}"
        with replacing(path) as file:
            yield file
        for old in earlier:
            if old != self._last_good:
                old.unlink()
        self._last_good = path

    def _newest_first(self) -> list[Path]:
        return sorted(_checkpoints_in(self._folder), key=_number, reverse=True)


def checkpoint_numbers(folder: Path) -> list[int]:
    return list(map(_number, _checkpoints_in(folder)))


def _checkpoints_in(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{_PREFIX}*") if path.name.removeprefix(_PREFIX).isdecimal()]


def _number(path: Path) -> int:
    return int(path.name.removeprefix(_PREFIX))


class InUseError(StateError):
    """Another process has the directory."""


@contextmanager
def hold(lock: Path) -> Iterator[None]:
    """Hold an exclusive lock on the file `lock`, making it and its directory if need be."""
    try:
        import fcntl
    except ImportError:
        raise StateError(
            f"cannot keep state in {lock.parent}: this system has no fcntl, with which to lock it. "
            "--state needs Linux or macOS"
        ) from None
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        reason = "it is not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise StateError(f"cannot keep state in {lock.parent}: {reason}") from None
    try:
        for _ in range(_TRIES):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(_PROBE_SECONDS)
            except OSError as error:
                raise StateError(
                    f"cannot keep state in {lock.parent}: its file system cannot lock ({error.strerror})"
                ) from None
        else:
            holder = os.read(descriptor, 200).decode(errors="replace")
            raise InUseError(
                f"{lock.parent} is in use by another pastream watch" + (f" ({holder})" if holder else "")
            )
        with suppress(OSError):  # This only improves another watch's error, and a disk may be full.
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        os.close(descriptor)


def is_held(lock: Path) -> bool:
    """Whether any process holds `lock`. On a system that cannot lock, none does."""
    try:
        import fcntl

        with lock.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except (ImportError, FileNotFoundError):
        return False
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
            raise
    return False


def is_in_use(folder: Path) -> bool:
    """Whether a watch is running on this state directory."""
    return is_held(folder / LOCK_NAME)


class Division(NamedTuple):
    """How a state directory is divided among the tasks of a cluster. By default, it is not."""

    by_source: bool = False
    shards: int | None = None

    def __str__(self) -> str:
        """The flags that give this division, as they follow "was saved" in an error."""
        if self.shards is None:
            return "with --scheduler and without --shards" if self.by_source else "without --scheduler"
        sources = "several sources" if self.by_source else "one source"
        return f"with --scheduler and --shards {self.shards}, from {sources}"


def _saved_division(folder: Path) -> Division | None:
    """How the directory is divided, to judge by its checkpoints. None if it has none."""
    sources = source_folders(folder)
    if shards := shard_folders(sources[0] if sources else folder):
        return Division(by_source=bool(sources), shards=len(shards))
    return Division(by_source=bool(sources)) if sources or Checkpoints(folder).exist() else None


@contextmanager
def lock_state(folder: Path, division: Division) -> Iterator[None]:
    """Take a state directory for a watch, unless it was saved with another division."""
    with hold(folder / LOCK_NAME):
        saved = _saved_division(folder)
        if saved not in (None, division):
            raise StateError(
                f"{folder} was saved {saved}. Run it the same way, or name a new --state directory, "
                "which can learn from a recorded log with --history"
            )
        yield


def source_folder(folder: Path, label: str) -> Path:
    """Where one source of a cluster keeps its state, within the state directory."""
    readable = re.sub(r"[^\w.]+", "-", label, flags=re.ASCII)[-40:].strip("-.")
    return folder / _SOURCES / f"{readable}-{hashlib.sha256(os.fsencode(label)).hexdigest()[:8]}"


def source_folders(folder: Path) -> list[Path]:
    """The folders of a cluster's sources that have a checkpoint, of their own or of a shard."""
    paths = folder.glob(f"{_SOURCES}/*")
    return sorted(path for path in paths if Checkpoints(path).exist() or shard_folders(path))


def shard_folder(folder: Path, number: int, total: int) -> Path:
    """Where one shard keeps its state, within the folder of its source."""
    return folder / f"shard-{number}-of-{total}"


def shard_folders(folder: Path) -> list[Path]:
    """The folders of all a source's shards, in order, once any of them has a checkpoint."""
    for path in folder.glob("shard-*"):
        if (name := _SHARD_NAME.fullmatch(path.name)) and Checkpoints(path).exist():
            total = int(name[1])
            return [shard_folder(folder, number, total) for number in range(1, total + 1)]
    return []
