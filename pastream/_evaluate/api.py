"""`pastream.evaluate`: from its keywords to a backtest, and its result."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pydantic import Field

from pastream._base.config import takes_config
from pastream._base.errors import InputError, SettingsError
from pastream._base.messages import plural
from pastream._base.settings import FilePath, Settings, explains_keywords
from pastream._evaluate.backtest import backtest
from pastream._evaluate.command import WATCH_DEFAULTS, watch_command
from pastream._evaluate.label_table import LabelTable, name_of_table, read_labels
from pastream._evaluate.labels import Labels
from pastream._evaluate.recording import Recording
from pastream._evaluate.result import Evaluation
from pastream._evaluate.summary import suggestion, tried_setting
from pastream._evaluate.trials import FEWEST_EDGES, Planter
from pastream._graph.features import Features
from pastream._graph.view import Screens
from pastream._input.file_sets import check_outputs
from pastream._input.id_lists import IdList
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import MonitorSettings, Signals, checked_quota
from pastream._online.thresholds.budget import Quota
from pastream._parallel.replicates import OnProgress, Workers
from pastream._plugins.registry import Plugins, listed
from pastream._watch.job import Job
from pastream._watch.sources.address import addresses_of

_FLAG_RATES = 0.0005, 0.001, 0.002, 0.005, 0.01
_OWN_MEANING = {"log", "flag_rate", "alerts_per_day", "scheduler"}  # keywords that watch has too

_log = logging.getLogger("pastream")


class _Options(Settings):
    """The keywords that no other model checks."""

    runs: int = Field(ge=1, le=10_000)
    seed: int = Field(ge=0)
    workers: int | None = Field(ge=1)


@explains_keywords
@takes_config
def evaluate(
    log: Any,
    *,
    flag_rate: float | Iterable[float] | None = None,
    alerts_per_day: float | Iterable[float] | None = None,
    labels: LabelTable = None,
    runs: int = 10,
    seed: int = 0,
    report: FilePath | None = None,
    config: FilePath | None = None,
    model: str | Baseline = "auto",
    screen: Screens = None,
    signal: Signals = None,
    kind: Kinds = None,
    accounts: bool | None = None,
    feature: Features = None,
    estimator: None = None,
    detector: None = None,
    alpha: float = 0.05,
    horizon: int | None = None,
    false_alerts_per_million: float | None = None,
    min_share: float = 0.0,
    undirected: bool = False,
    max_vertices: int | None = None,
    ignore: IdList = None,
    history: Any = None,
    client_config: FilePath | None = None,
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
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Evaluation:
    """Replay a log as `watch` would, at several settings: how many alerts, and what would they catch?

    Parameters
    ----------
    log
        Anything that `watch` reads to an end. It is held in memory.
    flag_rate, alerts_per_day
        The values to try. With neither, five flag rates from 0.0005 to 0.01.
    labels
        Ids that are known to be abusive: a CSV or Parquet file or a data frame, with a column `vertex`, and
        `since` and `until` if they are known. Or just a list of ids.
    runs
        How many times each kind and size of abuse is planted, each time at another point of the log.
    seed
        The same seed gives the same result, wherever the work is done.
    report
        A file in which to write the result as a web page.
    config
        A TOML file whose keys are flags. A keyword that is given wins over it.
    model, screen, signal, kind, accounts, feature, ignore, history, plugin
        What raises an alert, as in `watch`.
    alpha, horizon, false_alerts_per_million, min_share, undirected, max_vertices
        Likewise.
    source, target, time, key, where, count, bipartite, births, client_config
        Which edges to read, as in `watch`.
    skip_bad_rows, time_format, delimiter, header, encoding
        How to read them, likewise.
    estimator, detector
        Must be None: the paper's test has no settings to compare, and `power` measures it.
    workers
        Processes for the planted copies; all cores by default. Plugins are sent to them, unless this is 1.
    scheduler
        The address of a Dask cluster to use instead.
    progress
        Called with the runs that are done, and their total.

    Examples
    --------
    >>> from pastream import simulate
    >>> edges = simulate(vertices=2000, m=3, delta=0.1, beta=0.5, tau=1000, seed=1)
    >>> result = evaluate(edges, labels=[1000], flag_rate=[0.001, 0.01], runs=1, workers=1)
    >>> [(each.flag_rate, each.recall) for each in result.settings]
    [(0.001, 1.0), (0.01, 1.0)]
    """
    given = dict(locals())
    if estimator is not None or detector is not None:
        raise SettingsError(
            "the paper's test, which --estimator and --detector ask for, has no flag rate to evaluate; "
            "pastream power measures it"
        )
    options = _Options(runs=runs, seed=seed, workers=workers)
    pool = Workers(options.workers, scheduler)
    of_watch = {name: value for name, value in given.items() if name in WATCH_DEFAULTS.keys() - _OWN_MEANING}
    (address,) = addresses_of(log, on_cluster=False)
    job = Job.named({**WATCH_DEFAULTS, **of_watch, "log": address}, command="evaluate")
    asked = _asked_quotas(flag_rate, alerts_per_day)
    quotas = [Quota(), *(asked or map(Quota, _FLAG_RATES))]
    settings = _settings_for(job, quotas)
    inputs = {
        "log": log,
        "history": history,
        "list": ignore,
        "table": births,
        "labels": labels,
        "settings": config,
    }
    check_outputs({"report": report}, inputs)
    label_rows = None if labels is None else read_labels(labels)

    recording = Recording.read(job)
    known = None if label_rows is None else Labels(label_rows, name_of_table(labels), recording, time_format)
    planter = Planter(recording, options.runs, options.seed)
    if planter.edges < FEWEST_EDGES:
        graph = "the log" if planter.key is None else "the largest key"
        raise InputError(f"a backtest needs {FEWEST_EDGES} edges or more, and {graph} has {planter.edges}")
    judges_accounts = settings[0].signal_settings.accounts
    warnings = recording.warnings + (known.warnings if known else [])
    if known and known.only_senders and not judges_accounts:
        warnings.append(
            f"no alert on a target can name the {plural(known.only_senders, 'labelled id')} that never "
            "received an edge; to judge senders too, add --accounts"
        )
    for warning in warnings:
        _log.warning("%s", warning)

    outcomes = backtest(recording, planter, settings, job.ignored, pool, progress)
    default, *tried = (
        tried_setting(quota, outcome, recording.days, known)
        for quota, outcome in zip(quotas, outcomes, strict=True)
    )
    suggested, reason = suggestion(tried if asked else [default, *tried])
    result = Evaluation(
        settings=tried,
        default=default,
        suggested=suggested,
        reason=reason,
        command=watch_command(log, of_watch, suggested),
        edges=len(recording.edges),
        days=recording.days,
        accounts=judges_accounts,
        planted_in=planter.key,
        labels=len(known) if known else None,
        unmatched_labels=known.unmatched if known else [],
        warnings=warnings,
        seed=options.seed,
    )
    if report is not None:
        from pastream._evaluate.page import write_report

        write_report(result, report)
    return result


def _asked_quotas(flag_rate: Any, alerts_per_day: Any) -> list[Quota]:
    """Each keyword may have one value, or several."""
    rates, budgets = ([] if given is None else listed(given) for given in (flag_rate, alerts_per_day))
    quotas = [checked_quota(rate) for rate in rates] + [checked_quota(None, budget) for budget in budgets]
    return list(dict.fromkeys(quotas))


def _settings_for(job: Job, quotas: list[Quota]) -> list[MonitorSettings]:
    """The job's settings with each quota. They share their components, and say each note once."""
    settings = job.alert_settings()
    assert isinstance(settings, MonitorSettings)
    return [
        replace(settings, signal_settings=replace(settings.signal_settings, quota=quota)) for quota in quotas
    ]
