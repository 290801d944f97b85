"""Write checkpoints when they are due, and a large one without holding up the work.

A forked process sees the state as it was at that instant, and writes it into a draft that this process has
opened. It holds no lock and names no file, so it can do no harm if it outlives this one.
"""

import gc
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from pastream._base.errors import StateError
from pastream._state.archive import Delegated, write_snapshot
from pastream._state.folder import Checkpoints
from pastream._state.snapshot import Snapshot

_WORK_PER_SAVE = 4  # saving a large state often must not starve the reading
_QUICK_SECONDS = 0.1  # a save that takes no longer is not worth a process
_STUCK_SECONDS = 300  # to take a snapshot: the child may have inherited a lock that nobody will release
_ORPHAN_SECONDS = 0.1

_log = logging.getLogger("pastream")


class Saver:
    def __init__(self, checkpoints: Checkpoints, seconds: float) -> None:
        self._checkpoints, self._interval = checkpoints, seconds
        self.due_at = time.monotonic() + seconds
        self.was_slow = False
        self.has_failed = False  # in the background, and nothing has been saved since
        self._pending: Future[None] | None = None
        self._when_saved: Callable[[], None] = lambda: None

    def is_due(self) -> bool:
        if self._pending is not None and self._pending.done():
            self.wait()
        return self._pending is None and time.monotonic() >= self.due_at

    def save(self, take: Callable[[], Snapshot], when_saved: Callable[[], None], aside: bool) -> None:
        """`when_saved` is called in this thread once the checkpoint is on disk: perhaps by a later call.

        A save that fails `aside` is due again at once, and is then made here, so that its error is raised.
        """
        self.wait()
        if not aside or self.has_failed:
            self._timed(take)
            self.has_failed = False
            when_saved()
            return
        forked, pool = threading.Event(), ThreadPoolExecutor(1, "saver")
        delegated = Delegated(write=lambda file, kind: _write_in_child(file, kind, take, forked))
        self._pending, self._when_saved = pool.submit(self._timed, lambda: delegated), when_saved
        self._pending.add_done_callback(lambda _: forked.set())
        pool.shutdown(wait=False)
        forked.wait()

    def wait(self) -> None:
        if self._pending is None:
            return
        pending, self._pending = self._pending, None
        try:
            pending.result()
        except StateError as error:
            _log.warning("%s; trying again while the reading waits", error)
            self.has_failed, self.due_at = True, 0.0
        else:
            self._when_saved()

    def _timed(self, take: Callable[[], Snapshot]) -> None:
        started = time.monotonic()
        self._checkpoints.save(take())
        seconds = time.monotonic() - started
        self.was_slow = seconds > _QUICK_SECONDS
        self.due_at = time.monotonic() + max(self._interval, _WORK_PER_SAVE * seconds)


def _write_in_child(file: BinaryIO, kind: str, take: Callable[[], Snapshot], forked: threading.Event) -> None:
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # that there are threads
        child = os.fork()
    if not child:
        _be_the_child(parent, file, kind, take)
    forked.set()
    if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
        raise OSError(f"the process that was writing it ended with status {status}")


def _be_the_child(parent: int, file: BinaryIO, kind: str, take: Callable[[], Snapshot]) -> NoReturn:
    status = 1
    try:
        gc.disable()  # The parent's garbage is not ours to finalise.
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM):  # The parent answers these, and waits for this.
            signal.signal(number, signal.SIG_IGN)
        _close_all_but(file.fileno())
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_STUCK_SECONDS)
        snapshot = take()
        signal.alarm(0)
        write_snapshot(file, kind, snapshot)
        file.flush()
        status = 0
    finally:
        os._exit(status)


def _close_all_but(kept: int) -> None:
    """Above all the directory's lock and the servers' ports, which a new watcher may want at once."""
    for descriptor in {int(path.name) for path in Path("/dev/fd").iterdir()} - {kept}:
        with suppress(OSError):
            os.close(descriptor)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_ORPHAN_SECONDS)
    os._exit(1)
