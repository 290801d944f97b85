"""`pastream evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from pastream._cli import console, options


def evaluate(
    context: typer.Context,
    log: Annotated[
        list[str], typer.Argument(metavar="LOG", help="Anything that watch reads, up to its present end.")
    ],
    flag_rate: Annotated[
        list[float] | None,
        typer.Option(
            metavar="R", help="Try this flag rate. Repeatable; by default, five from 0.0005 to 0.01."
        ),
    ] = None,
    alerts_per_day: Annotated[
        list[float] | None, typer.Option(metavar="N", help="Try this budget of alerts. Repeatable.")
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Known cases: a table of vertex, and since and until if known."),
    ] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="How often to plant each kind and size of abuse.")
    ] = 10,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    report: options.ReportOption = None,
    config: options.ConfigOption = None,
    model: options.WatchModelOption = "auto",
    screen: options.ScreenOption = None,
    signal: options.SignalOption = None,
    kind: options.KindOption = None,
    accounts: options.WatchAccountsOption = None,
    feature: options.FeatureOption = None,
    # Only so that the refusal can say why.
    estimator: Annotated[str | None, typer.Option(hidden=True)] = None,
    detector: Annotated[str | None, typer.Option(hidden=True)] = None,
    alpha: options.WatchAlphaOption = 0.05,
    horizon: options.HorizonOption = None,
    false_alerts_per_million: options.FalseAlertsOption = None,
    min_share: options.MinShareOption = 0.0,
    undirected: options.UndirectedOption = False,
    max_vertices: options.MaxVerticesOption = None,
    ignore: options.IgnoreOption = None,
    history: options.HistoryOption = None,
    client_config: options.ClientConfigOption = None,
    source: options.SourceOption = None,
    target: options.TargetOption = None,
    time: options.TimeOption = None,
    key: options.KeyOption = None,
    where: options.WhereOption = None,
    count: options.CountOption = None,
    bipartite: options.BipartiteOption = None,
    births: options.BirthsOption = None,
    skip_bad_rows: options.WatchSkipBadRowsOption = False,
    time_format: options.TimeFormatOption = None,
    delimiter: options.DelimiterOption = None,
    header: options.HeaderOption = None,
    encoding: options.EncodingOption = None,
    plugin: options.PluginOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes for the planted copies; all cores by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the planted copies on this Dask cluster.")
    ] = None,
) -> None:
    """Replay a log as watch would, at several settings: how many alerts, and what would they catch?"""
    keywords = options.as_keywords(locals())
    keywords["log"] = log[0] if len(log) == 1 else log
    as_json = keywords.pop("json", False)

    import pastream

    with console.progress_bar("Replaying the log, and planted copies of it") as progress:
        result = pastream.evaluate(**keywords, progress=progress)
    print(result.model_dump_json(indent=2) if as_json else result)
