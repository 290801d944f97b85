"""What a Dask worker runs for one source or shard: a plain task, which resumes from its own checkpoint."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pastream._base.errors import StateError
from pastream._base.messages import labelled
from pastream._state.folder import LOCK_NAME, Division, InUseError, is_held, lock_state
from pastream._watch.health.troubles import troubles_of
from pastream._watch.job import Job
from pastream._watch.progress import Progress
from pastream._watch.watcher import Watcher

_REPORT_SECONDS = 1.0  # each report is a message through the scheduler

_log = logging.getLogger("pastream")


def watch_as_task(job: Job, run_lock: Path, sends_closeups: bool) -> Progress | None:
    """Run a watcher until its source ends, or the process that submitted it lets go of `run_lock`.

    Its progress and its log go to that process as Dask events, under the lock's name. Returns the last
    progress, or None if it was stopped before it began.
    """
    from distributed import get_worker, secede

    assert job.state is not None
    if not run_lock.with_name(LOCK_NAME).exists():
        raise StateError(f"the worker cannot see {run_lock.parent}; --state must be on a shared file system")
    worker = get_worker()
    if job.follow or job.speed:
        # It goes at its source's pace, perhaps for ever, so it would keep other tasks from getting a thread.
        secede()  # type: ignore[no-untyped-call]

    def tell(message: dict[str, Any]) -> None:
        worker.log_event(run_lock.name, {"task": job.task_name, **message})

    def stopped() -> bool:
        return not is_held(run_lock)

    progress = Progress()
    with ExitStack() as stack:
        stack.enter_context(labelled(job.task_name))
        stack.enter_context(_relaying_notes(tell, f"{job.task_name}: "))
        if not _wait_for_folder(stack, job.state, stopped):
            return None
        watcher = Watcher(job, progress)
        progress.stepped_at = time.time()
        stack.enter_context(_reporting(tell, progress))
        for _ in watcher.run(stopped):
            progress.stepped_at = time.time()
            if sends_closeups and (closeups := watcher.closeups()):
                tell({"closeups": closeups.model_dump()})
    return progress


@contextmanager
def _reporting(tell: Callable[[dict[str, Any]], None], progress: Progress) -> Iterator[None]:
    """Send the progress at intervals, within a `with` block.

    It needs a thread: a long step of the watcher, such as compiling, would otherwise look like a lost worker.
    """
    has_ended = threading.Event()

    def report() -> None:
        while not has_ended.is_set():
            tell({"progress": asdict(progress) | {"troubles": troubles_of(progress)}})
            has_ended.wait(_REPORT_SECONDS)

    threading.Thread(target=report, name="reporter", daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


def _wait_for_folder(stack: ExitStack, folder: Path, stopped: Callable[[], bool]) -> bool:
    """Lock `folder` for as long as `stack` is open. Returns False if it is stopped first.

    It may have to wait, since an earlier task may still be saving its last checkpoint.
    """
    has_said = False
    while not stopped():
        try:
            stack.enter_context(lock_state(folder, Division()))
        except InUseError as error:
            if not has_said:
                has_said = True
                _log.info("%s; waiting for it", error)
            time.sleep(0.2)
        else:
            return True
    return False


@contextmanager
def _relaying_notes(tell: Callable[[dict[str, Any]], None], prefix: str) -> Iterator[None]:
    """Pass on the log's messages that start with `prefix`, without it. The others are of other tasks."""

    class Relay(logging.Handler):
        """Gives this task's notes to `tell`."""

        def emit(self, record: logging.LogRecord) -> None:
            if (note := record.getMessage()).startswith(prefix):
                tell({"level": record.levelno, "note": note.removeprefix(prefix)})

    relay = Relay()
    _log.setLevel(logging.INFO)
    _log.addHandler(relay)
    try:
        yield
    finally:
        _log.removeHandler(relay)
