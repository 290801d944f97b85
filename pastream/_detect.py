"""Read a finished log, test it, and write its report: the one call that needs all of those layers."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pastream._base.config import takes_config
from pastream._base.errors import InputError, SettingsError
from pastream._base.settings import FilePath, explains_keywords
from pastream._engine.analysis import Analysis
from pastream._engine.options import DetectOptions
from pastream._engine.ranking import Focus
from pastream._engine.result import Result
from pastream._engine.stored_log import StoredLog
from pastream._graph.edges import rows_of
from pastream._graph.features import Features
from pastream._graph.ids.table import IdTable
from pastream._graph.view import Screens
from pastream._input.file_sets import check_outputs
from pastream._input.id_lists import IdList, read_ids
from pastream._input.inference.plausibility import placeholder_warning
from pastream._input.log import LogStream, features_to_read
from pastream._input.options import ReadOptions
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import Signals
from pastream._paper.estimators import Detector, Estimator
from pastream._parallel.replicates import OnProgress
from pastream._plugins.registry import Plugins, listed
from pastream._times.bounds import Time, bound
from pastream._times.scale import TimeScale


@explains_keywords
@takes_config
def detect(
    log: Any,
    *,
    model: str | Baseline = "auto",
    screen: Screens = None,
    signal: Signals = None,
    flag_rate: float | None = None,
    kind: Kinds = None,
    accounts: bool | None = None,
    feature: Features = None,
    estimator: str | Estimator | None = None,
    detector: str | Detector | None = None,
    delta: float | None = None,
    alpha: float = 0.05,
    replicates: int = 299,
    seed: int = 0,
    top: int = 10,
    undirected: bool = False,
    vertex: str | int | Iterable[str | int] | None = None,
    since: Time = None,
    until: Time = None,
    ignore: IdList = None,
    report: FilePath | None = None,
    scores: FilePath | None = None,
    account_scores: FilePath | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    key: None = None,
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
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    config: FilePath | None = None,
) -> Result:
    """Name the vertices of a finished log that take more than their due.

    Parameters
    ----------
    log
        Anything that `read_edges` reads, or what it returned.
    model, screen, signal, flag_rate, kind, accounts, estimator, detector, delta, alpha, replicates, seed, top
        What to test, as in `Engine.test`.
    feature
        Columns beside the edge, such as "network", whose values are weighed and shown to plugins. Naming one
        asks for a learned baseline.
    plugin, workers, scheduler, progress
        Where to find components and to draw null graphs, as in `Engine.test`.
    undirected
        Count an edge between two established vertices for both.
    vertex
        Ids to report on in `asked`, whatever their rank.
    since, until
        Report on this period only, by a learned baseline if it has a start. All earlier rows are learned
        from. A day, month or year counts as a whole, and a time without a zone is in UTC.
    ignore
        Ids that are learned from and never reported: a file with one a line, or a list.
    scores, account_scores
        A CSV or Parquet file in which to write a row for every target; and one for every sender.
    report
        A file in which to write the result as a web page.
    source, target, time, where, count, bipartite, births
        Which edges to read, as in `read_edges`.
    skip_bad_rows, time_format, delimiter, header, encoding
        How to read them, likewise.
    config
        A TOML file whose keys are flags. A keyword that is given wins over it.
    key
        Must be None: only `watch` splits a log into several graphs.

    Examples
    --------
    >>> from pastream import simulate
    >>> result = detect(simulate(vertices=2000, m=3, delta=0.1, beta=0.1, tau=1000, seed=1))
    >>> result.anomaly, result.vertex
    (True, '1000')
    """
    if key is not None:
        raise SettingsError("a key splits a log into several graphs, which only watch can do")
    if account_scores is not None and accounts is False:
        raise SettingsError("--account-scores cannot go with --no-accounts")
    reading = ReadOptions(
        source=source,
        target=target,
        time=time,
        births=births,
        skip_bad_rows=skip_bad_rows,
        time_format=time_format,
        delimiter=delimiter,
        header=header,
        encoding=encoding,
        where=where,
        count=count,
        feature=features_to_read(log, feature),
        bipartite=bipartite,
        undirected=bool(undirected),
    )
    options = DetectOptions(
        model=model,
        screen=screen,
        estimator=estimator,
        detector=detector,
        plugin=plugin,
        signal=signal,
        flag_rate=flag_rate,
        kind=kind,
        feature=reading.feature,
        accounts=True if account_scores is not None else accounts,
        undirected=bool(undirected),
        delta=delta,
        alpha=alpha,
        replicates=replicates,
        seed=seed,
        top=top,
        workers=workers,
        scheduler=scheduler,
    )
    if since is not None and options.asks_for_the_paper:
        raise SettingsError("the paper's test judges a vertex's whole life, so it takes no --since")
    ignored = read_ids(ignore)
    outputs = {"report": report, "scores": scores, "account scores": account_scores}
    check_outputs(outputs, {"log": log, "list": ignore, "table": births, "settings": config})
    stream, stored = LogStream(log, reading), StoredLog(bool(undirected), reading.feature)
    filtered = _read(stream, stored, until, time_format)
    if since is not None:
        options.start_period(_edges_before(since, stored, time_format))
    analysis = Analysis(stored, options, progress, _focus(stored.intake.ids, vertex, ignored))
    result = analysis.result(stream.undated, stream.skipped, stream.filtered + filtered)
    result.warnings[:0] = stream.warnings
    _warn_of_placeholders(result)
    result.settings["input"] = stream.options.model_dump(mode="json", exclude_defaults=True)
    for name, end in (("since", since), ("until", until)):
        if end is not None:
            result.settings[name] = str(end)
    if ignored:
        result.settings["ignored"] = len(ignored)
    if scores is not None:
        from pastream._report.scores import write_scores

        write_scores(Path(scores), result, stored, analysis, options.signal_settings.since, ignored)
    if account_scores is not None and analysis.accounts:
        from pastream._report.scores import write_account_scores

        write_account_scores(Path(account_scores), analysis.accounts, stored.intake.ids)
    if report is not None:
        from pastream._report.page import write_report

        write_report(result, report)
    return result


def _read(stream: LogStream, stored: StoredLog, until: Time, time_format: str | None) -> int:
    """Store the log. Returns the count of rows that were left out as after `until`."""
    filtered = 0
    for batch in stream:
        if until is not None and len(batch):
            scale = None if batch.times is None else batch.scale or TimeScale()
            last = bound(until, scale, "until", time_format)
            kept = np.flatnonzero(np.asarray(batch.times) <= last)
            filtered += len(batch) - len(kept)
            is_prefix = not len(kept) or kept[-1] < len(kept)  # which needs no copy
            batch = rows_of(batch, slice(len(kept)) if is_prefix else kept)
        stored.push(batch)
    stored.finish()
    # Arrow would keep the memory of the batches for its own use, though no more are read.
    pa.default_memory_pool().release_unused()
    if filtered and not stored.intake.rows:
        raise InputError(f"every row is later than --until {until}")
    return filtered


def _edges_before(since: Time, stored: StoredLog, time_format: str | None) -> int:
    scale, times = stored.intake.scale, stored.graph.times
    first = bound(since, scale, "since", time_format)
    assert scale is not None
    if times is None or not (times >= first).any():
        last = f"; the last is at {scale.plain(int(times.max()))}" if times is not None and len(times) else ""
        raise InputError(f"no edge is in the period from --since {since}{last}")
    return int((times >= first).argmax())


def _warn_of_placeholders(result: Result) -> None:
    """Warn where a reported id looks like a missing value, unless the reader already has."""
    for finding in result.ranking:
        if finding.flagged or finding.vertex == result.vertex:
            warning = placeholder_warning(finding.vertex)
            if warning and not any(each.startswith(warning.partition(";")[0]) for each in result.warnings):
                result.warnings.append(warning)
                logging.getLogger("pastream").warning("%s", warning)


def _focus(ids: IdTable, vertex: str | int | Iterable[str | int] | None, ignored: frozenset[str]) -> Focus:
    asked = {name: ids.find(name) for name in ([] if vertex is None else listed(vertex))}
    for name, number in asked.items():
        if number < 0:
            raise InputError(f"there is no vertex {name!r} among the edges that were used")
    found = {name: ids.find(name) for name in sorted(ignored)}
    if absent := [name for name, number in found.items() if number < 0]:
        logging.getLogger("pastream").log(
            logging.INFO if len(absent) < len(found) else logging.WARNING,
            "%s of the ids to ignore are not in the log, such as %r", f"{len(absent):,}", absent[0],
        )  # fmt: skip
    numbers = np.unique(np.array(list(found.values()), np.int64))
    return Focus(np.array(list(asked.values()), np.int64), numbers[numbers >= 0])
