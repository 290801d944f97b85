"""`pastream detect` and `pastream demo`."""

from pathlib import Path
from typing import Annotated

import typer

from pastream._cli import console, options

_DEMO = {"vertices": 10_000, "m": 3, "delta": 0.1, "beta": 0.05, "tau": 5_000, "seed": 1}


def detect(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A file of edges, or - for standard input.")],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="The baseline: pa, adaptive, or auto to choose by fit.")
    ] = "auto",
    screen: options.ScreenOption = None,
    signal: options.SignalOption = None,
    flag_rate: options.FlagRateOption = None,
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
    undirected: Annotated[
        bool, typer.Option("--undirected", help="Count an edge for both of its ends.")
    ] = False,
    as_json: options.JsonOption = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a web page.")] = None,
    source: options.SourceOption = None,
    target: options.TargetOption = None,
    time: options.TimeOption = None,
    births: options.BirthsOption = None,
    skip_bad_rows: options.SkipBadRowsOption = False,
    time_format: options.TimeFormatOption = None,
    delimiter: options.DelimiterOption = None,
    header: options.HeaderOption = None,
    encoding: options.EncodingOption = None,
    plugin: options.PluginOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Name the vertices of a finished log that take more than their due."""
    import json

    import pastream
    from pastream._report.terminal import render

    console.announce_compiling()
    with console.progress_bar("Drawing null graphs") as progress:
        result = pastream.detect(
            log, model=model, screen=screen, estimator=estimator, detector=detector, delta=delta, alpha=alpha,
            replicates=replicates, seed=seed or 0, top=top, undirected=undirected, report=report,
            source=source, target=target, time=time, births=births, skip_bad_rows=skip_bad_rows,
            time_format=time_format, delimiter=delimiter, header=header, encoding=encoding,
            signal=signal, flag_rate=flag_rate, plugin=plugin or (), workers=workers, scheduler=scheduler,
            progress=progress,
        )  # fmt: skip
    if as_json:
        console.say(f"note: the baseline is {result.model}, because {result.model_reason}")
    print(json.dumps(result.model_dump(mode="json"), indent=2) if as_json else render(result))


def demo() -> None:
    """Hide an anomaly in a simulated network, then find it: as it happens, and afterwards."""
    import pastream
    from pastream._report.terminal import render

    console.announce_compiling()
    edges = pastream.simulate(**_DEMO)  # type: ignore[arg-type]
    print(f"A simulated network of {_DEMO['vertices']:,} vertices. Vertex {_DEMO['tau']} is anomalous.\n")
    for alert in pastream.Monitor(model="pa").update_many(*edges.T):
        delay = alert.edge - alert.since_edge
        print(f"As it grew: an alert on vertex {alert.vertex}, {delay:,} edges after it began.")
    engine = pastream.Engine()
    engine.update_many(*edges.T)
    with console.progress_bar("Drawing null graphs") as progress:
        result = engine.test(top=5, progress=progress)
    print(f"\n{render(result)}")
