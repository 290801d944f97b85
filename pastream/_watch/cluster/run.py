"""Watch many sources on a Dask cluster. This process hands out the tasks and delivers the alerts."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pastream._base.errors import PastreamError, SettingsError
from pastream._online.alerts import Alert
from pastream._parallel.replicates import require_dask
from pastream._state.folder import lock_state, source_folder
from pastream._watch.delivery import Delivery
from pastream._watch.health.page import LivePage
from pastream._watch.job import Job
from pastream._watch.progress import Progress, combine, set_trouble
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.address import is_url, shown_address

_POLL_SECONDS = 0.05


def watch_on_cluster(
    scheduler: str,
    jobs: Sequence[Job],
    sinks: Sequence[Sink],
    progress: Progress,
    stopped: Callable[[], bool],
    to_caller: bool,
    page: LivePage | None,
) -> Iterator[Alert]:
    """Run the jobs on the workers of `scheduler`, until all have ended or `stopped()`.

    The jobs share one state directory, which every worker must see at the same path.
    """
    require_dask()
    from pastream._watch.cluster.supervisor import Supervisor

    if jobs[0].state is None:
        raise SettingsError("--scheduler needs --state: a directory that this process and the workers share")
    folder = jobs[0].state.resolve()
    by_label = _for_workers(jobs, folder)
    outbox_folders = [source_folder(folder, label) for label in by_label]
    with ExitStack() as stack:
        supervisor = stack.enter_context(closing(Supervisor(scheduler, by_label, folder, page)))
        stack.enter_context(lock_state(folder, on_cluster=True))
        delivery = Delivery(
            sinks, folder, progress, stopped=stopped, to_caller=to_caller, outbox_folders=outbox_folders
        )
        stack.enter_context(delivery)
        stack.enter_context(supervisor.running())
        is_over = False
        while not is_over:
            time.sleep(_POLL_SECONDS)
            if stopped():
                supervisor.stop()
            is_over = supervisor.is_over()
            combine(supervisor.reports(), into=progress)
            set_trouble(progress, "cluster", supervisor.trouble)
            delivery.poll()
            if page:
                page.update(delivery.latest.values())
            yield from delivery.hand_over()
    if failed := supervisor.failed:
        raise PastreamError(f"{len(failed)} of {len(by_label)} sources failed: {', '.join(failed)}")


def _for_workers(jobs: Sequence[Job], folder: Path) -> dict[str, Job]:
    """The jobs by label, each with its own state folder. Workers run elsewhere, so paths become absolute."""
    by_label = {}
    for job in jobs:
        label = shown_address(job.address)
        if label == "-":
            raise SettingsError("workers cannot read this process's standard input")
        if label in by_label:
            raise SettingsError(f"{label} is given twice")
        if job.rejects:
            raise SettingsError("with --scheduler each source keeps its rejects in the state directory")
        is_path = isinstance(job.address, str) and not is_url(job.address)
        by_label[label] = replace(
            job,
            address=str(Path(job.address).absolute()) if is_path else job.address,
            read=job.read.model_copy(update={"births": _absolute(job.read.births)}),
            plugins=tuple(map(_absolute, job.plugins)),
            client_config=_absolute(job.client_config),
            state=source_folder(folder, label),
            history=_absolute(job.history),
            label=label,
        )
    return by_label


def _absolute(given: Any) -> Any:
    """A path made absolute, and anything else as it is."""
    return Path(given).absolute() if isinstance(given, str | PathLike) else given
