"""What a Dask worker runs for one source: a plain task, which resumes from its own checkpoint."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pastream._base.errors import StateError, labelled
from pastream._state.folder import InUseError, claim, is_held
from pastream._watch.job import Plan
from pastream._watch.progress import Progress
from pastream._watch.watcher import Watcher

_REPORT_SECONDS = 1.0  # each report is a message through the scheduler

_log = logging.getLogger("pastream")


def watch_as_task(plan: Plan, leash: Path, shown: bool) -> Progress | None:
    """Run until the source ends, or the process that submitted this lets go of `leash`."""
    from distributed import get_worker, secede

    assert plan.state is not None
    if not leash.with_name("lock").exists():
        raise StateError(f"the worker cannot see {leash.parent}; --state must be on a shared file system")
    worker = get_worker()
    if plan.follow:
        # It never ends, so it would keep other sources from ever getting a thread.
        secede()  # type: ignore[no-untyped-call]

    def tell(message: dict[str, Any]) -> None:
        worker.log_event(leash.name, message)

    def stopped() -> bool:
        return not is_held(leash)

    progress, report_due = Progress(), 0.0
    with ExitStack() as stack:
        stack.enter_context(labelled(plan.label))
        stack.enter_context(_notes_to(tell, f"{plan.label}: "))
        if not _wait_for_folder(stack, plan.state, stopped):
            return None
        watcher = Watcher(plan, progress)
        for _ in watcher.run(stopped):
            if time.monotonic() >= report_due:
                closeups = watcher.closeups() if shown else None
                dumped = None if closeups is None else [each.model_dump() for each in closeups]
                tell({"label": plan.label, "progress": asdict(progress), "closeups": dumped})
                report_due = time.monotonic() + _REPORT_SECONDS
    return progress


def _wait_for_folder(stack: ExitStack, folder: Path, stopped: Callable[[], bool]) -> bool:
    """An earlier task may still be saving its last checkpoint."""
    said = False
    while not stopped():
        try:
            stack.enter_context(claim(folder, many=False))
        except InUseError as error:
            if not said:
                said = True
                _log.info("%s; waiting for it", error)
            time.sleep(0.2)
        else:
            return True
    return False


@contextmanager
def _notes_to(tell: Callable[[dict[str, Any]], None], prefix: str) -> Iterator[None]:
    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (note := record.getMessage()).startswith(prefix):
                tell({"level": record.levelno, "note": note})

    relay = Relay()
    _log.setLevel(logging.INFO)
    _log.addHandler(relay)
    try:
        yield
    finally:
        _log.removeHandler(relay)
