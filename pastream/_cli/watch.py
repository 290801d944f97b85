"""`pastream watch`: its flags, as one call of `pastream.watch`."""

from pathlib import Path
from typing import Annotated

import typer

from pastream._base.errors import InputError
from pastream._cli import console, options


def watch(
    context: typer.Context,
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE",
            help="Files, a folder, a glob, -, kafka://host:port/topic or redis[s]://host:port/stream.",
        ),
    ],
    model: options.WatchModelOption = "auto",
    screen: options.ScreenOption = None,
    signal: options.SignalOption = None,
    flag_rate: options.FlagRateOption = None,
    alerts_per_day: Annotated[
        float | None,
        typer.Option(metavar="N", help="Instead of a flag rate: about this many alerts in a day of the log."),
    ] = None,
    kind: options.KindOption = None,
    accounts: options.WatchAccountsOption = None,
    feature: options.FeatureOption = None,
    estimator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run the paper's test as the graph grows, fitting by this."),
    ] = None,
    detector: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run the paper's test as the graph grows, with this statistic."),
    ] = None,
    alpha: options.WatchAlphaOption = 0.05,
    horizon: options.HorizonOption = None,
    false_alerts_per_million: options.FalseAlertsOption = None,
    min_share: options.MinShareOption = 0.0,
    undirected: options.UndirectedOption = False,
    max_vertices: options.MaxVerticesOption = None,
    ignore: options.IgnoreOption = None,
    follow: Annotated[bool, typer.Option("--follow", help="Wait for more at the source's end.")] = False,
    idle_after: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="So long without a row is a trouble. By default, five times the longest recent pause.",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Replay a recorded log at X times the pace of its times."),
    ] = None,
    history: options.HistoryOption = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save state here, and resume from it.")
    ] = None,
    new_source: Annotated[
        bool, typer.Option("--new-source", help="Let the state go on with another source, or other columns.")
    ] = False,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How often to save state.")
    ] = 10.0,
    alerts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append alerts here instead of printing them.")
    ] = None,
    webhook: Annotated[
        str | None, typer.Option(metavar="URL", envvar="PASTREAM_WEBHOOK", help="Also POST each alert here.")
    ] = None,
    notify: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL", envvar="PASTREAM_NOTIFY", help="Also tell this chat or pager. Repeatable."
        ),
    ] = None,
    sink: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also give alerts to this plugin. Repeatable.")
    ] = None,
    rejects: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep unreadable rows here. By default they go in --state."),
    ] = None,
    client_config: options.ClientConfigOption = None,
    metrics: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics, by default on loopback."),
    ] = None,
    serve: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve a live page, by default on loopback.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Spread the sources over this Dask cluster.")
    ] = None,
    shards: Annotated[
        int | None,
        typer.Option(metavar="N", help="With --key and --scheduler: spread a source's keys over N tasks."),
    ] = None,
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
    config: options.ConfigOption = None,
) -> None:
    """Alert, as edges arrive, on vertices that take more of them than the baseline can explain."""
    flags = dict(locals())
    # Before the slow imports, so that an early signal is not taken for a crash.
    with console.stop_on_signal() as stop:
        import pastream
        from pastream._watch.delivery import UndeliveredError
        from pastream._watch.reading.rejects import REJECTS_NAME

        keywords = {"alerts": "-", **options.as_keywords(flags)}
        keywords.pop("json", None)  # A file may have it for other commands. Alerts are JSON anyway.
        watching = pastream.watch(keywords.pop("sources"), **keywords)
        progress = watching.progress
        stop.action = watching.stop
        if stop.signal:
            watching.stop()
        try:
            with console.status_line(progress):
                watching.run()
        except UndeliveredError:
            console.say_closing(progress)
            raise
    console.say_closing(progress)
    if progress.rejected:
        state = keywords.get("state")
        # On a cluster, each source has its own file within the state directory.
        in_state = state if "scheduler" in keywords or state is None else Path(state, REJECTS_NAME)
        kept = keywords.get("rejects", in_state)
        console.say(
            f"the rejected rows are in {kept}" if kept else "--rejects FILE would keep the rejected rows"
        )
    if not (progress.finished or keywords.get("follow")):
        raise typer.Exit(128 + stop.signal)
    if not (progress.finished or progress.source_up):
        raise InputError("the watch was stopped while its source was down")
