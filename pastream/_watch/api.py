"""`pastream.watch`: from its keywords to a running watcher, here or on a cluster."""

import logging
import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from pastream._base.errors import SettingsError, labelled
from pastream._base.settings import FilePath, Settings, explains_keywords
from pastream._graph.view import Screens
from pastream._input.file_sets import covers, has_parts
from pastream._input.formats.opening import is_address
from pastream._input.id_lists import IdList, read_ids
from pastream._input.options import ReadOptions
from pastream._online.alerts import Alert
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import Signals
from pastream._paper.estimators import Detector, Estimator
from pastream._plugins.registry import Plugins, Registry, listed
from pastream._state.folder import claim
from pastream._watch.cluster import watch_on_cluster
from pastream._watch.delivery import Delivery
from pastream._watch.journal import REJECTS_NAME
from pastream._watch.metrics import serve_metrics
from pastream._watch.outbox import JOURNAL_NAME
from pastream._watch.plan import Plan, is_url, shown_address
from pastream._watch.progress import Progress
from pastream._watch.serving import Board, serve_page
from pastream._watch.sinks import choose_sinks
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.contract import Source
from pastream._watch.watcher import Watcher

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
        """Ask it to save its state and end. Another thread or a signal handler may call this."""
        self._stop.set()

    def close(self) -> None:
        """Save the state and end now. Call it from the thread that iterates."""
        self.stop()
        if self._alerts is not None:
            self._alerts.close()


class _Running(Settings):
    follow: bool
    speed: float | None = Field(gt=0)
    checkpoint_every: float = Field(ge=0, allow_inf_nan=True)
    state: Path | None
    alerts: Path | None
    rejects: Path | None
    client_config: Path | None


@explains_keywords
def watch(
    log: Any,
    *,
    model: str | Baseline = "auto",
    screen: Screens = None,
    signal: Signals = None,
    flag_rate: float | None = None,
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
) -> Watch:
    """Alert, as edges arrive, on vertices that take more of them than the baseline can explain.

    Parameters
    ----------
    log
        Any log that `detect` takes, an address such as "kafka://host:9092/topic", or a `Source`. With
        `scheduler`, each of a list is a source with a graph of its own.
    model, screen, signal, flag_rate, alpha, horizon, false_alerts_per_million, min_share, undirected
        What raises an alert, as in `Monitor`.
    max_vertices
        Forget the longest idle vertices beyond this many, so that memory levels off.
    estimator, detector
        Name either to run the paper's test as the graph grows, with `model` "pa" or "auto".
    ignore
        Ids that are learned from and never alerted on: a file with one a line, or a list. It may change
        from one run to the next.
    follow
        Wait for more at the source's end.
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
    key
        A column with one graph for each of its values.
    source, target, time, where, count, bipartite, births, time_format, delimiter, header, encoding
        How to read the edges, as in `read_edges`.
    skip_bad_rows
        Go on even through a long run of nothing but bad rows. Single ones never stop a watch.
    plugin
        Plugin files, classes or instances in which to find names and the schemes of addresses.

    Examples
    --------
    >>> from pastream import simulate
    >>> edges = simulate(vertices=2000, m=3, delta=0.1, beta=0.5, tau=1000, seed=1)
    >>> [alert.vertex for alert in watch(edges)]
    ['1000']
    """
    running = _Running(
        follow=follow, speed=speed, checkpoint_every=checkpoint_every, state=state, alerts=alerts,
        rejects=rejects, client_config=client_config,
    )  # fmt: skip
    read = ReadOptions(
        source=source, target=target, time=time, key=key, births=births, skip_bad_rows=True,
        time_format=time_format, delimiter=delimiter, header=header, encoding=encoding, where=where,
        count=count, bipartite=bipartite, undirected=bool(undirected), command="watch",
    )  # fmt: skip
    alarms = {
        "model": model, "screen": listed(screen or ()), "estimator": estimator, "detector": detector,
        "alpha": alpha, "horizon": horizon, "false_alerts_per_million": false_alerts_per_million,
        "min_share": min_share, "undirected": undirected, "signal": listed(signal or ()),
        "flag_rate": flag_rate, "max_vertices": max_vertices,
    }  # fmt: skip
    addresses, plugins = _addresses(log), tuple(listed(plugin))
    if len(addresses) > 1 and scheduler is None:
        if not all(isinstance(each, str) and each != "-" and not is_url(each) for each in addresses):
            raise SettingsError(
                "several sources need --scheduler, unless all are files; or run one watch for each"
            )
        addresses = [addresses]
    if history is not None and len(addresses) > 1:
        raise SettingsError("--history is the past of one source, so it cannot serve several")
    if running.speed and running.follow:
        raise SettingsError("--speed replays a recorded log, so it cannot --follow one")
    ignored = read_ids(ignore)
    plans = [
        Plan(
            address, running.follow, running.speed, read, alarms, plugins, running.state,
            running.checkpoint_every, running.rejects, running.client_config, ignored, history,
            bool(new_source), bool(skip_bad_rows),
        )
        for address in addresses
    ]  # fmt: skip
    with labelled(least_level=logging.WARNING):  # Only so that a mistake is raised by this call.
        plans[0].alert_settings()
    _check_distinct(addresses, running)
    sinks = choose_sinks(running.alerts, webhook, notify, sink, Registry(plugins))
    return Watch(partial(_run, plans, sinks, scheduler, metrics, serve))


def _addresses(log: Any) -> list[Any]:
    are_several = (
        isinstance(log, list | tuple)
        and log
        and all(isinstance(each, str | os.PathLike | Source) for each in log)
    )
    return [
        os.fspath(each) if isinstance(each, os.PathLike) else each for each in (log if are_several else [log])
    ]


def _check_distinct(addresses: Sequence[Any], running: _Running) -> None:
    """Refuse to write into a source, or two things into one file."""
    state = running.state
    written = {
        "--alerts": running.alerts,
        "the reject file": running.rejects or (state and state / REJECTS_NAME),
        "the state's journal": state and state / JOURNAL_NAME,
    }
    paths = [(role, path) for role, path in written.items() if path]
    given = [
        each
        for address in addresses
        for each in (address if has_parts(address) and isinstance(address, list) else [address])
    ]
    given = [each for each in given if isinstance(each, str) and each != "-" and not is_address(each)]
    for role, path in paths:
        if covers(given, path):
            raise SettingsError(f"{role}, {path}, would be read as part of the source; keep it elsewhere")
    paths += [("the source", Path(each)) for each in given]
    for (role, path), (other_role, other) in combinations(paths, 2):
        if role != other_role and not path.is_char_device() and path.resolve() == other.resolve():
            raise SettingsError(f"{role} and {other_role} are the same file, {path}")


def _run(
    plans: list[Plan], sinks: list[Sink], scheduler: str | None, metrics: int | str | None,
    serve: int | str | None, progress: Progress, stopped: Callable[[], bool], to_caller: bool,
) -> Generator[Alert, None, None]:  # fmt: skip
    with ExitStack() as stack:
        if metrics is not None:
            stack.enter_context(serve_metrics(str(metrics), progress))
        board = None
        if serve is not None:
            board = Board(progress, [shown_address(plan.address) for plan in plans])
            stack.enter_context(serve_page(str(serve), board))
        if scheduler is not None:
            yield from watch_on_cluster(scheduler, plans, sinks, progress, stopped, to_caller, board)
            return
        state = plans[0].state
        if state:
            stack.enter_context(claim(state, many=False))
        watcher, journals = Watcher(plans[0], progress), [state / JOURNAL_NAME] if state else []
        delivery = stack.enter_context(Delivery(sinks, state, journals, stopped, to_caller, progress))
        for alerts in stack.enter_context(closing(watcher.run(stopped))):
            if not state:
                delivery.send(alerts)
            delivery.collect()
            if board:
                board.pin(None, watcher.closeups())
                board.tick(delivery.latest.values())
            yield from delivery.hand_over()
