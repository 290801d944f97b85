"""Read a finished log, test it, and write its report: the one call that needs all of those layers."""

from pathlib import Path
from typing import Any

from pastream._base.errors import SettingsError
from pastream._base.settings import FilePath, explains_keywords
from pastream._engine.analysis import Analysis
from pastream._engine.options import DetectOptions
from pastream._engine.result import Result
from pastream._engine.stored_log import StoredLog
from pastream._graph.view import Screens
from pastream._input.log import LogStream
from pastream._input.options import ReadOptions
from pastream._online.forecasters import Baseline
from pastream._online.judging import Signals
from pastream._paper.estimators import Detector, Estimator
from pastream._parallel.replicates import OnProgress
from pastream._plugins.registry import Plugins


@explains_keywords
def detect(
    log: Any,
    *,
    model: str | Baseline = "auto",
    screen: Screens = None,
    signal: Signals = None,
    flag_rate: float | None = None,
    estimator: str | Estimator | None = None,
    detector: str | Detector | None = None,
    delta: float | None = None,
    alpha: float = 0.05,
    replicates: int = 299,
    seed: int = 0,
    top: int = 10,
    undirected: bool = False,
    report: FilePath | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    key: None = None,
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
) -> Result:
    """Name the vertices of a finished log that take more than their due.

    Parameters
    ----------
    log
        Anything that `read_edges` reads, or what it returned.
    model, screen, signal, flag_rate, estimator, detector, delta, alpha, replicates, seed, top
        What to test, as in `Engine.test`.
    plugin, workers, scheduler, progress
        Where to find components and to draw null graphs, as in `Engine.test`.
    undirected
        Count an edge between two established vertices for both.
    report
        A file in which to write the result as a web page.
    source, target, time, births, skip_bad_rows, time_format, delimiter, header, encoding
        How to read the log, as in `read_edges`.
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
    reading = ReadOptions(
        source=source, target=target, time=time, births=births, skip_bad_rows=skip_bad_rows,
        time_format=time_format, delimiter=delimiter, header=header, encoding=encoding,
    )  # fmt: skip
    options = DetectOptions(
        model, screen, estimator, detector, plugin, signal, flag_rate, delta=delta, alpha=alpha,
        replicates=replicates, seed=seed, top=top, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    if report is not None:
        _check_report_path(Path(report), log)
    stream, stored = LogStream(log, reading), StoredLog(bool(undirected))
    for batch in stream:
        stored.extend(stored.intake.push(batch))
    stored.extend(stored.intake.flush())
    result = Analysis(stored, options, progress).result(stream.undated, stream.skipped)
    result.settings["input"] = stream.options.model_dump(mode="json", exclude_defaults=True)
    if report is not None:
        from pastream._report.page import write_report

        write_report(result, report)
    return result


def _check_report_path(report: Path, log: Any) -> None:
    if report.is_dir() or not report.resolve().parent.is_dir():
        raise SettingsError(f"cannot write the report to {report}: name a file in a folder that exists")
    if isinstance(log, str | Path) and report.exists() and Path(log).exists() and report.samefile(log):
        raise SettingsError(f"the report would overwrite the log {log}")
