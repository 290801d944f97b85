"""Watch many sources on a Dask cluster. This process hands out the tasks and delivers the alerts."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from pathlib import Path

from pastream._base.errors import PastreamError, SettingsError
from pastream._online.alerts import Alert
from pastream._parallel.replicates import require_dask
from pastream._state.folder import claim, source_folder
from pastream._watch.delivery import Delivery
from pastream._watch.delivery.outbox import JOURNAL_NAME
from pastream._watch.health.page import Board
from pastream._watch.job import Plan, is_url, shown_address
from pastream._watch.progress import Progress, combine, set_trouble
from pastream._watch.sinks.contract import Sink

_POLL_SECONDS = 0.05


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
    from pastream._watch.cluster.supervisor import Dispatcher

    if plans[0].state is None:
        raise SettingsError("--scheduler needs --state: a directory that this process and the workers share")
    folder = plans[0].state.resolve()
    tasks = _tasks(plans, folder)
    journals = [source_folder(folder, label) / JOURNAL_NAME for label in tasks]
    with ExitStack() as stack:
        dispatcher = stack.enter_context(closing(Dispatcher(scheduler, tasks, folder, board)))
        stack.enter_context(claim(folder, many=True))
        delivery = stack.enter_context(Delivery(sinks, folder, journals, stopped, to_caller, progress))
        stack.enter_context(dispatcher.running())
        is_over = False
        while not is_over:
            time.sleep(_POLL_SECONDS)
            if stopped():
                dispatcher.stop()
            is_over = dispatcher.is_over()
            combine(dispatcher.reports(), into=progress)
            set_trouble(progress, "cluster", dispatcher.trouble)
            delivery.collect()
            if board:
                board.tick(delivery.latest.values())
            yield from delivery.hand_over()
    if failed := dispatcher.failed:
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
            history=Path(plan.history).absolute()
            if isinstance(plan.history, str | PathLike)
            else plan.history,
            label=label,
        )
    return tasks
