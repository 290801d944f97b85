"""`pastream.watch`: from its keywords to a running watcher, here or on a cluster."""

import logging
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from pastream._base.config import takes_config
from pastream._base.errors import SettingsError
from pastream._base.messages import labelled
from pastream._base.settings import FilePath, Settings, explains_keywords
from pastream._graph.features import Features
from pastream._graph.view import Screens
from pastream._input.file_sets import covers, has_parts, is_path
from pastream._input.formats.opening import is_address
from pastream._input.id_lists import IdList
from pastream._online.alerts import Alert
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import Signals
from pastream._paper.estimators import Detector, Estimator
from pastream._plugins.registry import Plugins, Registry
from pastream._state.folder import Division, lock_state
from pastream._watch.cluster.run import check_shards, watch_on_cluster
from pastream._watch.delivery import Delivery
from pastream._watch.delivery.outbox import JOURNAL_NAME
from pastream._watch.health.metrics import serve_metrics
from pastream._watch.health.page import LivePage, serve_page
from pastream._watch.job import Job
from pastream._watch.progress import Progress
from pastream._watch.reading.rejects import REJECTS_NAME
from pastream._watch.sinks import choose_sinks
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.address import addresses_of, shown_address
from pastream._watch.watcher import Watcher

# Takes the progress, whether to stop, and whether to yield the alerts as well as give them to the sinks.
_Run = Callable[[Progress, Callable[[], bool], bool], Generator[Alert, None, None]]


class Watch:
    """The alerts of `pastream.watch`, as an iterator. Nothing is read until the first is asked for.

    With `state`, an alert that it has yielded is not yielded again by a later run, except perhaps the
    last few after a crash. Leaving the loop early saves the state once this object is closed or dropped.
    """

    def __init__(self, run: _Run) -> None:
        self.progress = Progress()
        """The counts so far, and the watcher's health. It may be read from any thread."""
        self._stop = threading.Event()
        # Not through `self`: a cycle would keep a dropped watch, and its lock, alive.
        self._start = partial(run, self.progress, self._stop.is_set)
        self._alerts: Generator[Alert, None, None] | None = None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Alert:
        self._alerts = self._alerts or self._start(True)
        return next(self._alerts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self) -> None:
        """Run to the end for the sinks' sake, without taking the alerts here."""
        self._alerts = self._alerts or self._start(False)
        for _ in self._alerts:
            pass

    def stop(self) -> None:
        """Ask it to save its state and end. Another thread or a signal handler may call this.

        Afterwards, `progress.source_up` says whether the source was still up.
        """
        self._stop.set()

    def close(self) -> None:
        """Save the state and end now. Call it from the thread that iterates."""
        self.stop()
        if self._alerts is not None:
            self._alerts.close()


class _CallerOptions(Settings):
    """Checks the keywords of `watch` that concern the whole run, and so are not in a `Job`."""

    alerts: Path | None
    shards: int | None = Field(ge=1)


@explains_keywords
@takes_config
def watch(
    log: Any,
    *,
    model: str | Baseline = "auto",
    screen: Screens = None,
    signal: Signals = None,
    flag_rate: float | None = None,
    alerts_per_day: float | None = None,
    kind: Kinds = None,
    accounts: bool | None = None,
    feature: Features = None,
    estimator: str | Estimator | None = None,
    detector: str | Detector | None = None,
    alpha: float = 0.05,
    horizon: int | None = None,
    false_alerts_per_million: float | None = None,
    min_share: float = 0.0,
    undirected: bool = False,
    max_vertices: int | None = None,
    ignore: IdList = None,
    follow: bool = False,
    idle_after: float | None = None,
    speed: float | None = None,
    history: Any = None,
    state: FilePath | None = None,
    new_source: bool = False,
    checkpoint_every: float = 10.0,
    alerts: FilePath | None = None,
    webhook: str | None = None,
    notify: str | Iterable[str] | None = None,
    sink: str | Sink | Iterable[str | Sink] | None = None,
    rejects: FilePath | None = None,
    client_config: FilePath | None = None,
    metrics: int | str | None = None,
    serve: int | str | None = None,
    scheduler: str | None = None,
    shards: int | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    key: str | int | None = None,
    where: str | Iterable[str] | None = None,
    count: str | int | None = None,
    bipartite: bool | None = None,
    births: FilePath | None = None,
    skip_bad_rows: bool = False,
    time_format: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    plugin: Plugins = (),
    config: FilePath | None = None,
) -> Watch:
    """Alert, as edges arrive, on vertices that take more of them than the baseline can explain.

    Parameters
    ----------
    log
        Any log that `detect` takes, an address such as "kafka://host:9092/topic", or a `Source`. With
        `scheduler`, each of a list is a source with a graph of its own.
    model, screen, alpha, horizon, false_alerts_per_million, min_share, undirected
        What raises an alert, as in `Monitor`.
    signal, flag_rate, alerts_per_day, kind, accounts, feature
        Likewise. These may change from one run of a `state` to the next. With `key`, each has its own budget.
    max_vertices
        Forget the longest idle vertices beyond this many, so that memory levels off.
    estimator, detector
        Name either to run the paper's test as the graph grows, with `model` "pa" or "auto".
    ignore
        Ids that are learned from and never alerted on: a file with one a line, or a list. It may change
        from one run to the next.
    follow
        Wait for more at the source's end.
    idle_after
        So many seconds without a row are a trouble of the source; `math.inf` for never. By default, five
        times its longest recent pause, and at least a minute.
    speed
        Replay a recorded log at so many times the pace of its own times.
    history
        A log to learn from first, without alerts. A state reads it once.
    state
        A directory in which to save state, and from which to resume.
    new_source
        Let `state` go on with another source, from its start, or with other columns.
    checkpoint_every
        Seconds between two saves.
    alerts
        Also append each alert to this file, as a line of JSON; "-" is standard output.
    webhook
        Also POST each alert to this URL.
    notify
        Also send each alert to these chat or paging services, as URLs of Apprise.
    sink
        Also give each alert to these sinks: names, instances or a list of them.
    rejects
        A file for the rows that cannot be read. By default they go in `state`.
    client_config
        A file of name=value lines for the Kafka or Redis client.
    metrics
        Serve Prometheus metrics on this port of loopback, or on "HOST:PORT".
    serve
        Serve a read-only page on this port of loopback, or on "HOST:PORT".
    scheduler
        The address of a Dask cluster over which to spread the sources.
    shards
        With `key` and `scheduler`, spread each source's keys over so many tasks. A `state` keeps its number.
    key
        A column with one graph for each of its values.
    source, target, time, where, count, bipartite, births, time_format, delimiter, header, encoding
        How to read the edges, as in `read_edges`.
    skip_bad_rows
        Go on even through a long run of nothing but bad rows. Single ones never stop a watch.
    plugin
        Plugin files, classes or instances in which to find names and the schemes of addresses.
    config
        A TOML file whose keys are flags. A keyword that is given wins over it.

    Examples
    --------
    >>> from pastream import simulate
    >>> edges = simulate(vertices=2000, m=3, delta=0.1, beta=0.5, tau=1000, seed=1)
    >>> [alert.vertex for alert in watch(edges)]
    ['1000']
    """
    keywords = dict(locals())
    job = Job.named(keywords, command="watch")
    options = _CallerOptions(alerts=alerts, shards=shards)
    addresses = addresses_of(log, on_cluster=scheduler is not None)
    if history is not None and len(addresses) > 1:
        raise SettingsError("--history is the past of one source, so it cannot serve several")
    with labelled(least_level=logging.WARNING):  # Only so that a mistake is raised by this call.
        job.alert_settings()
    other_inputs = ("history", "births", "ignore", "client_config", "config")
    _check_distinct(addresses, {name: keywords[name] for name in other_inputs}, job, options.alerts)
    jobs = [replace(job, address=address) for address in addresses]
    if options.shards:
        check_shards(options.shards, jobs, scheduler)
    sinks = choose_sinks(options.alerts, webhook, notify, sink, Registry(job.plugins))
    run = partial(_run, jobs, sinks, scheduler=scheduler, shards=options.shards, metrics=metrics, serve=serve)
    return Watch(run)


def _check_distinct(addresses: Sequence[Any], inputs: dict[str, Any], job: Job, alerts: Path | None) -> None:
    """Refuse to write into a source or any of the other `inputs`, or two things into one file.

    Unlike `check_outputs`, it allows a device twice, and a file in a state directory that is yet to be made.
    """
    state = job.state
    written = {
        "--alerts": alerts,
        "the reject file": job.rejects or (state and state / REJECTS_NAME),
        "the state's journal": state and state / JOURNAL_NAME,
    }
    paths = [(role, path) for role, path in written.items() if path]
    files = [(role, path) for role, path in paths if path != Path("-")]  # which is standard output
    sources = []
    for address in addresses:
        parts = address if has_parts(address) and isinstance(address, list) else [address]
        names = [part.removeprefix("file://") for part in parts if isinstance(part, str)]
        sources += [name for name in names if name != "-" and not is_address(name)]
    for role, path in files:
        if covers(sources, path):
            raise SettingsError(f"{role}, {path}, would be read as part of the source; keep it elsewhere")
    read = [("the source", Path(source)) for source in sources]
    read += [(f"--{name.replace('_', '-')}", Path(given)) for name, given in inputs.items() if is_path(given)]
    for (role, path), (other_role, other) in (*combinations(paths, 2), *product(files, read)):
        if not path.is_char_device() and path.resolve() == other.resolve():
            raise SettingsError(f"{role} and {other_role} are the same file, {path}")


def _run(
    jobs: list[Job],
    sinks: list[Sink],
    progress: Progress,
    stopped: Callable[[], bool],
    to_caller: bool,
    *,
    scheduler: str | None,
    shards: int | None,
    metrics: int | str | None,
    serve: int | str | None,
) -> Generator[Alert, None, None]:
    """Start the servers, run the jobs here or on a cluster, and deliver their alerts."""
    with ExitStack() as stack:
        if metrics is not None:
            stack.enter_context(serve_metrics(str(metrics), progress))
        page = None
        if serve is not None:
            page = LivePage(progress, [shown_address(job.address) for job in jobs])
            stack.enter_context(serve_page(str(serve), page))
        if scheduler is not None:
            yield from watch_on_cluster(scheduler, jobs, shards, sinks, progress, stopped, to_caller, page)
            return
        (job,) = jobs
        if job.state:
            stack.enter_context(lock_state(job.state, Division()))
        watcher = Watcher(job, progress)
        delivery = Delivery(sinks, job.state, progress, stopped=stopped, to_caller=to_caller)
        with delivery, closing(watcher.run(stopped)) as steps:
            for alerts in steps:
                if not job.state:  # With one, the watcher has put them in its outbox.
                    delivery.send(alerts)
                delivery.poll()
                if page:
                    page.set_closeups(None, watcher.closeups())
                    page.update(delivery.latest.values())
                yield from delivery.hand_over()
