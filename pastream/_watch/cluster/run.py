"""Watch sources on a Dask cluster. This process hands out the tasks and delivers the alerts."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pastream._base.errors import PastreamError, SettingsError
from pastream._graph.forgetting import FEWEST_KEPT
from pastream._online.alerts import Alert
from pastream._parallel.replicates import require_dask
from pastream._state.folder import Division, lock_state, shard_folder, source_folder
from pastream._watch.delivery import Delivery
from pastream._watch.health.page import LivePage
from pastream._watch.job import Job
from pastream._watch.progress import Progress, combine, set_trouble
from pastream._watch.shard import Shard
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.address import is_pipe, is_url, shown_address

_POLL_SECONDS = 0.05

_log = logging.getLogger("pastream")


def check_shards(shards: int, jobs: Sequence[Job], scheduler: str | None) -> None:
    """Raise SettingsError unless these jobs can be divided into so many shards."""
    job = jobs[0]
    if job.read.key is None:
        raise SettingsError("--shards needs --key: it spreads the keys' graphs, and cannot divide one graph")
    if scheduler is None:
        raise SettingsError("--shards needs --scheduler: the address of a Dask cluster to run them on")
    for given in (*(each.address for each in jobs), job.history, job.read.births):
        if isinstance(given, str | PathLike) and is_pipe(str(given).removeprefix("file://")):
            name = "standard input" if given == "-" else given
            raise SettingsError(f"every shard reads all rows, but {name} can be read only once; give a file")
    if limit := job.alert_options["max_vertices"]:
        if limit < FEWEST_KEPT * shards:
            raise SettingsError(f"--max-vertices must be at least {FEWEST_KEPT} for each of {shards} shards")
        _log.warning(
            "each shard gets %s of --max-vertices and forgets on its own. Once one reaches that, "
            "its alerts can differ from those of a single process",
            f"{limit // shards:,}",
        )


def watch_on_cluster(
    scheduler: str,
    jobs: Sequence[Job],
    shards: int | None,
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
    division = Division(by_source=shards is None or len(jobs) > 1, shards=shards)
    tasks = _for_workers(jobs, folder, division.by_source)
    if shards:
        tasks = [_one_shard(job, Shard(number, shards)) for job in tasks for number in range(1, shards + 1)]
    outbox_folders = [task.state for task in tasks if task.state]
    with ExitStack() as stack:
        supervisor = stack.enter_context(closing(Supervisor(scheduler, tasks, folder, page)))
        stack.enter_context(lock_state(folder, division))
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
        raise PastreamError(f"{len(failed)} of {len(jobs)} sources failed: {', '.join(failed)}")


def _for_workers(jobs: Sequence[Job], folder: Path, by_source: bool) -> list[Job]:
    """The jobs with their labels. Workers run elsewhere, so paths become absolute.

    With `by_source`, each has a state folder of its own and is named in its alerts. Otherwise the only job
    is as it would be in a single process.
    """
    by_label = {}
    for job in jobs:
        label = shown_address(job.address)
        if label == "-":
            raise SettingsError("workers cannot read this process's standard input")
        if label in by_label:
            raise SettingsError(f"{label} is given twice")
        if job.rejects and by_source:
            raise SettingsError("with --scheduler each source keeps its rejects in the state directory")
        is_path = isinstance(job.address, str) and not is_url(job.address)
        by_label[label] = replace(
            job,
            address=str(Path(job.address).absolute()) if is_path else job.address,
            read=job.read.model_copy(update={"births": _absolute(job.read.births)}),
            plugins=tuple(map(_absolute, job.plugins)),
            client_config=_absolute(job.client_config),
            rejects=_absolute(job.rejects),
            state=source_folder(folder, label) if by_source else folder,
            history=_absolute(job.history),
            label=label,
            key_prefix=label if by_source else None,
        )
    return list(by_label.values())


def _one_shard(job: Job, shard: Shard) -> Job:
    """The part of a job that one shard does, with an equal part of any limit on vertices."""
    assert job.state is not None
    limit = job.alert_options["max_vertices"]
    options = job.alert_options | {"max_vertices": limit and limit // shard.total}
    return replace(job, shard=shard, state=shard_folder(job.state, *shard), alert_options=options)


def _absolute(given: Any) -> Any:
    """A path made absolute, and anything else as it is."""
    return Path(given).absolute() if isinstance(given, str | PathLike) else given
