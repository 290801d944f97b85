"""Watch many sources on a Dask cluster.

This process hands out the tasks and delivers the alerts. Each source is a plain task, which resumes
from its own checkpoint when it is rerun.
"""

import logging
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from itertools import cycle
from os import PathLike
from pathlib import Path
from typing import Any

from pastream._base.errors import PastreamError, SettingsError, StateError, labelled
from pastream._online.alerts import Alert, Closeup
from pastream._parallel.replicates import require_dask
from pastream._state.folder import InUseError, claim, hold, is_held, source_folder
from pastream._watch.delivery import Delivery
from pastream._watch.journal import JOURNAL_NAME
from pastream._watch.plan import Plan, is_url, shown_address
from pastream._watch.progress import Progress, combine
from pastream._watch.serving import Board
from pastream._watch.sinks.contract import Sink
from pastream._watch.watcher import Watcher

_POLL_SECONDS = 0.05
_REPORT_SECONDS = 1.0  # each report is a message through the scheduler
_STOP_SECONDS = 60.0  # for a worker to save a large state

_log = logging.getLogger("pastream")


def watch_on_cluster(
    scheduler: str,
    plans: Sequence[Plan],
    sinks: Sequence[Sink],
    progress: Progress,
    stopped: Callable[[], bool],
    to_caller: bool,
    board: Board | None,
) -> Iterator[Alert]:
    """The plans share one state directory, which every worker must see at the same path."""
    require_dask()
    from pastream._parallel.dask_client import connect, patience_seconds

    if plans[0].state is None:
        raise SettingsError("--scheduler needs --state: a directory that this process and the workers share")
    folder = plans[0].state.resolve()
    tasks = _tasks(plans, folder)
    journals = [source_folder(folder, label) / JOURNAL_NAME for label in tasks]
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler, patience_seconds()))
        stack.enter_context(claim(folder, many=True))
        delivery = stack.enter_context(Delivery(sinks, folder, journals, stopped, to_caller))
        # Tasks run for as long as this lock is held, so they stop however this process ends.
        leash = stack.enter_context(ExitStack())
        lock = _fresh_lock(folder)
        leash.enter_context(hold(lock))
        leash.callback(lock.unlink)
        reports = {label: Progress() for label in tasks}
        results: dict[str, Progress] = {}
        client.subscribe_topic(lock.name, lambda event: _hear(event[1], reports, board))
        running = _submit(client, tasks, lock, board is not None)
        failed, deadline = [], float("inf")
        while running:
            time.sleep(_POLL_SECONDS)
            if stopped() and deadline == float("inf"):
                leash.close()
                deadline = time.monotonic() + _STOP_SECONDS
            if time.monotonic() > deadline:
                raise PastreamError(f"no worker has confirmed the stop of: {', '.join(running)}")
            for label in [label for label, future in running.items() if future.done()]:
                try:
                    results[label] = running.pop(label).result()
                except (Exception, CancelledError) as error:
                    failed.append(label)
                    _log.warning("%s has stopped: %s", label, " ".join(str(error).split()))
            delivery.collect()
            combine((reports | results).values(), into=progress)
            progress.undelivered = delivery.waiting
            if board:
                board.tick(delivery.latest.values())
            yield from delivery.hand_over()
    if failed:
        raise PastreamError(f"{len(failed)} of {len(tasks)} sources failed: {', '.join(failed)}")


def _tasks(plans: Sequence[Plan], folder: Path) -> dict[str, Plan]:
    """By label. Paths become absolute, because workers run in other directories."""
    tasks = {}
    for plan in plans:
        label = shown_address(plan.address)
        if label == "-":
            raise SettingsError("workers cannot read this process's standard input")
        if label in tasks:
            raise SettingsError(f"{label} is given twice")
        if plan.rejects:
            raise SettingsError("with --scheduler each source keeps its rejects in the state directory")
        is_path = isinstance(plan.address, str) and not is_url(plan.address)
        tasks[label] = replace(
            plan,
            address=str(Path(plan.address).absolute()) if is_path else plan.address,
            read=plan.read.model_copy(update={"births": plan.read.births and plan.read.births.absolute()}),
            plugins=tuple(
                Path(each).absolute() if isinstance(each, str | PathLike) else each for each in plan.plugins
            ),
            client_config=plan.client_config and plan.client_config.absolute(),
            state=source_folder(folder, label),
            label=label,
        )
    return tasks


def _fresh_lock(folder: Path) -> Path:
    for stale in folder.glob("run-*.lock"):
        stale.unlink()
    return folder / f"run-{uuid.uuid4().hex}.lock"


def _submit(client: Any, tasks: dict[str, Plan], lock: Path, shown: bool) -> dict[str, Any]:
    # Dealt out by hand, because the scheduler sees no load in tasks that have left their thread pool.
    workers: list[list[str] | None] = [[worker] for worker in sorted(client.nthreads())]
    if not workers:
        _log.warning("the cluster has no workers yet; waiting for one")
    return {
        label: client.submit(
            _watch_as_task, plan, lock, shown, pure=False, workers=to, allow_other_workers=bool(to)
        )
        for (label, plan), to in zip(tasks.items(), cycle(workers or [None]))
    }


def _hear(message: dict[str, Any], reports: dict[str, Progress], board: Board | None) -> None:
    if "note" in message:
        _log.log(message["level"], "%s", message["note"])
    else:
        reports[message["label"]] = Progress(**message["progress"])
        if board and message["closeups"] is not None:
            board.pin(message["label"], [Closeup.model_validate(each) for each in message["closeups"]])


def _watch_as_task(plan: Plan, leash: Path, shown: bool) -> Progress:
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
        if _wait_for_folder(stack, plan.state, stopped):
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
