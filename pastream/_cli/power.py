"""`pastream power`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pastream._cli import console, options

if TYPE_CHECKING:
    from pastream import PowerResult


def power(
    context: typer.Context,
    vertices: options.VerticesOption,
    m: options.MOption,
    delta: Annotated[float, typer.Option(metavar="D", help="Edges choose in proportion to degree + D.")],
    beta: Annotated[float, typer.Option(metavar="B", help="The anomaly's strength; 0 for false alarms.")],
    tau: Annotated[
        int, typer.Option("--tau", metavar="TAU", help="The anomaly's place in order of arrival.")
    ],
    known_delta: Annotated[bool, typer.Option("--known-delta", help="Tell the test the true delta.")] = False,
    screen: options.ScreenOption = None,
    estimator: options.EstimatorOption = None,
    detector: options.DetectorOption = None,
    alpha: options.AlphaOption = 0.05,
    runs: Annotated[int, typer.Option(metavar="N", help="Graphs with the anomaly.")] = 300,
    replicates: Annotated[int, typer.Option(metavar="N", help="Null graphs for the critical value.")] = 999,
    seed: options.SeedOption = 0,
    plugin: options.PluginOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure how often the test would find an anomaly of this strength in a graph of this size."""
    keywords = options.as_keywords(locals())
    keywords.pop("json", None)

    import pastream

    with console.progress_bar("Simulating") as progress:
        result = pastream.power(**keywords, progress=progress)
    print(result.model_dump_json(indent=2) if as_json else _summary(result, beta, alpha))


def _summary(result: "PowerResult", beta: float, alpha: float) -> str:
    def line(name: str, rate: float, interval: tuple[float, float]) -> str:
        return f"{name:<14}{rate:.3f}  (95% interval {interval[0]:.3f} to {interval[1]:.3f})"

    sample = f"{result.runs} runs at alpha = {alpha:g}."
    if not beta:
        return "\n".join([line("False alarms", result.power, result.power_interval), sample])
    lines = [
        line("Power", result.power, result.power_interval),
        line("Localization", result.localization, result.localization_interval),
        sample,
    ]
    if result.ruled_out:
        lines.append(
            f"The detectability bound rules this out: no test has power above {result.power_bound:.3f}."
        )
        lines.append(
            f"A power of 0.8 needs a beta of at least {result.least_beta:.3g}, and often much more."
            if result.least_beta
            else "The anomaly arrives last, so no edge can choose it."
        )
    return "\n".join(lines)
