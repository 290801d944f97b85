"""`pastream detect`."""

from pathlib import Path
from typing import Annotated

import typer

from pastream._cli import console, options


def detect(
    context: typer.Context,
    log: Annotated[
        list[str], typer.Argument(metavar="LOG", help="Files, a folder or a glob; or - for standard input.")
    ],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="The baseline: pa, adaptive, or auto to choose by fit.")
    ] = "auto",
    screen: options.ScreenOption = None,
    signal: options.SignalOption = None,
    flag_rate: options.FlagRateOption = None,
    kind: options.KindOption = None,
    accounts: Annotated[
        bool | None, typer.Option(help="Judge senders too, and find rings. On under a learned baseline.")
    ] = None,
    feature: options.FeatureOption = None,
    estimator: options.EstimatorOption = None,
    detector: options.DetectorOption = None,
    delta: Annotated[
        float | None, typer.Option(metavar="D", help="The paper's delta, if it is known.")
    ] = None,
    alpha: options.AlphaOption = 0.05,
    replicates: Annotated[
        int, typer.Option(metavar="N", help="Null graphs for the paper's test; 0 fits without testing.")
    ] = 299,
    seed: options.SeedOption = 0,
    top: Annotated[int, typer.Option(metavar="K", help="How many vertices to rank.")] = 10,
    undirected: options.UndirectedOption = False,
    vertex: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Also report on this vertex. Repeatable.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Report from this time on; earlier rows are learned from."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Report up to this time, or to the end of this day.")
    ] = None,
    ignore: options.IgnoreOption = None,
    scores: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row for every target, as CSV or Parquet.")
    ] = None,
    account_scores: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row for every sender, likewise.")
    ] = None,
    as_json: options.JsonOption = False,
    report: options.ReportOption = None,
    source: options.SourceOption = None,
    target: options.TargetOption = None,
    time: options.TimeOption = None,
    where: options.WhereOption = None,
    count: options.CountOption = None,
    bipartite: options.BipartiteOption = None,
    births: options.BirthsOption = None,
    skip_bad_rows: options.SkipBadRowsOption = False,
    time_format: options.TimeFormatOption = None,
    delimiter: options.DelimiterOption = None,
    header: options.HeaderOption = None,
    encoding: options.EncodingOption = None,
    plugin: options.PluginOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    config: options.ConfigOption = None,
) -> None:
    """Name the vertices of a finished log that take more than their due."""
    keywords = options.as_keywords(locals())
    keywords["log"] = log[0] if len(log) == 1 else log
    as_json = keywords.pop("json", False)

    import json

    import pastream
    from pastream._report.terminal import render

    with console.progress_bar("Drawing null graphs") as progress:
        result = pastream.detect(**keywords, progress=progress)
    if as_json:
        console.say(f"note: the baseline is {result.model}, because {result.model_reason}")
    print(json.dumps(result.model_dump(mode="json"), indent=2) if as_json else render(result))
