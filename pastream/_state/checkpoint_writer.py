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
from pastream._state.archive import write_snapshot
from pastream._state.folder import CHECKPOINT_KIND, Checkpoints
from pastream._state.snapshot import Snapshot

_WORK_PER_SAVE = 4  # saving a large state often must not starve the reading
_QUICK_SECONDS = 0.1  # a save that takes no longer is not worth a process
_STUCK_SECONDS = 300  # to take a snapshot: the child may have inherited a lock that nobody will release
_ORPHAN_SECONDS = 0.1  # how soon the child notices that its parent has gone

_log = logging.getLogger("pastream")


class CheckpointWriter:
    """Writes checkpoints, and says when the next is due: after `seconds`, or later if saving is slow."""

    def __init__(self, checkpoints: Checkpoints, seconds: float) -> None:
        self._checkpoints = checkpoints
        self._interval = seconds
        self.due_at = time.monotonic() + seconds
        self.was_slow = False
        """Whether the last save took long enough to be worth a process."""
        self.has_failed = False
        """Whether a save failed in the background, and nothing has been saved since."""
        self._pending: Future[None] | None = None
        self._when_saved: Callable[[], None] = lambda: None

    def is_due(self) -> bool:
        if self._pending is not None and self._pending.done():
            self.wait()
        return self._pending is None and time.monotonic() >= self.due_at

    def save(
        self, take_snapshot: Callable[[], Snapshot], when_saved: Callable[[], None], in_background: bool
    ) -> None:
        """Save the state as it is now. The caller may change it as soon as this returns.

        `when_saved` is called in this thread once the checkpoint is on disk: perhaps by a later call. A
        save that fails `in_background` is due again at once, and is then made here, to raise its error.
        """
        self.wait()
        if not in_background or self.has_failed:
            self._write(lambda file: write_snapshot(file, CHECKPOINT_KIND, take_snapshot()))
            self.has_failed = False
            when_saved()
            return
        forked = threading.Event()
        pool = ThreadPoolExecutor(1, "saver")
        self._when_saved = when_saved
        self._pending = pool.submit(self._write, lambda file: _write_in_child(file, take_snapshot, forked))
        self._pending.add_done_callback(lambda _: forked.set())  # It may fail before it forks.
        pool.shutdown(wait=False)
        forked.wait()

    def wait(self) -> None:
        """Wait for a save in the background, if one is under way."""
        if self._pending is None:
            return
        pending, self._pending = self._pending, None
        try:
            pending.result()
        except StateError as error:
            _log.warning("%s; trying again while the reading waits", error)
            self.has_failed = True
            self.due_at = 0.0
        else:
            self._when_saved()

    def _write(self, fill: Callable[[BinaryIO], None]) -> None:
        started = time.monotonic()
        with self._checkpoints.next_file() as file:
            fill(file)
        seconds = time.monotonic() - started
        self.was_slow = seconds > _QUICK_SECONDS
        self.due_at = time.monotonic() + max(self._interval, _WORK_PER_SAVE * seconds)


def _write_in_child(file: BinaryIO, take_snapshot: Callable[[], Snapshot], forked: threading.Event) -> None:
    """Fork, set `forked`, and wait for the child to write the snapshot into `file`."""
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # that there are threads
        child = os.fork()
    if not child:
        _run_child(parent, file, take_snapshot)
    forked.set()
    if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
        raise OSError(f"the process that was writing it ended with status {status}")


def _run_child(parent: int, file: BinaryIO, take_snapshot: Callable[[], Snapshot]) -> NoReturn:
    status = 1
    try:
        gc.disable()  # The parent's garbage is not ours to finalise.
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM):  # The parent answers these, and waits for this.
            signal.signal(number, signal.SIG_IGN)
        _close_all_but(file.fileno())
        threading.Thread(target=_exit_with_parent, args=[parent], daemon=True).start()
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_STUCK_SECONDS)
        snapshot = take_snapshot()
        signal.alarm(0)
        write_snapshot(file, CHECKPOINT_KIND, snapshot)
        file.flush()
        status = 0
    finally:
        os._exit(status)


def _close_all_but(kept: int) -> None:
    """Close the parent's files: above all its lock and its ports, which a new watcher may want at once."""
    for descriptor in {int(path.name) for path in Path("/dev/fd").iterdir()} - {kept}:
        with suppress(OSError):
            os.close(descriptor)


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_ORPHAN_SECONDS)
    os._exit(1)
