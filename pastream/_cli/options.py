"""The flags that several commands share. A flag has the name of the keyword that it sets in Python."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

VerticesOption = Annotated[int, typer.Option("--vertices", metavar="T", help="The number of vertices.")]
MOption = Annotated[int, typer.Option("--m", metavar="M", help="The edges that each new vertex brings.")]
ScreenOption = Annotated[
    list[str] | None,
    typer.Option(
        "--screen",
        metavar="NAME",
        help="Report only these vertices: degree, ratio or a plugin's. Several are united.",
    ),
]
SignalOption = Annotated[
    list[str] | None,
    typer.Option(
        "--signal",
        metavar="NAME",
        help="Use only these: share, rate, audience, feature or a plugin's. Repeatable.",
    ),
]
FlagRateOption = Annotated[
    float | None,
    typer.Option(
        "--flag-rate",
        metavar="R",
        help="Report about this share of the targets. By default: at most 0.002, and stark events.",
    ),
]
KindOption = Annotated[
    list[str] | None,
    typer.Option(
        "--kind", metavar="KIND", help="Report only these: coordinated, repeat or surge. Repeatable."
    ),
]
FeatureOption = Annotated[
    list[str] | None,
    typer.Option(
        "--feature", metavar="COL", help="Weigh this column too, and show it to plugins. Repeatable."
    ),
]
IgnoreOption = Annotated[
    Path | None,
    typer.Option("--ignore", metavar="FILE", help="Ids, one a line, to learn from and never report."),
]
EstimatorOption = Annotated[
    str | None,
    typer.Option("--estimator", metavar="NAME", help="How candidates are fitted; joint by default."),
]
DetectorOption = Annotated[
    str | None, typer.Option("--detector", metavar="NAME", help="The test statistic; lrt by default.")
]
AlphaOption = Annotated[float, typer.Option("--alpha", metavar="A", help="The chance of a false alarm.")]
SeedOption = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="The same seed gives the same numbers.")
]
PluginOption = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load components from a file.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Threads for replicates; all cores on a large graph."),
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run replicates on this Dask cluster.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a web page.")]
ConfigOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="TOML whose keys are flags. The command line wins.")
]

# Those that watch and evaluate share.
WatchModelOption = Annotated[
    str, typer.Option(metavar="NAME", help="The baseline: auto, pa, adaptive or a plugin's.")
]
WatchAccountsOption = Annotated[
    bool | None, typer.Option(help="Alert on senders and on rings of them too. Off by default.")
]
WatchAlphaOption = Annotated[
    float, typer.Option(metavar="A", help="The chance of any false alert in a graph's whole life.")
]
HorizonOption = Annotated[
    int | None, typer.Option(metavar="EDGES", help="The stream's length, if known: it buys power.")
]
FalseAlertsOption = Annotated[
    float | None,
    typer.Option(metavar="RATE", help="For endless streams: false alerts a million edges, not --alpha."),
]
MinShareOption = Annotated[
    float, typer.Option(metavar="SHARE", help="Alert only on a share of the edges above this.")
]
UndirectedOption = Annotated[bool, typer.Option("--undirected", help="Count an edge for both its ends.")]
MaxVerticesOption = Annotated[
    int | None, typer.Option(metavar="N", help="Forget the longest idle vertices beyond this many.")
]
HistoryOption = Annotated[
    str | None, typer.Option(metavar="LOG", help="Learn from this log first, without alerts.")
]
ClientConfigOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="name=value lines for the Kafka or Redis client.")
]
KeyOption = Annotated[
    str | None, typer.Option(metavar="COL", help="Watch one graph for each value of this column.")
]
WatchSkipBadRowsOption = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Go on even through a long run of bad rows.")
]

# How a log is read.
SourceOption = Annotated[
    str | None,
    typer.Option(
        "--source", metavar="COL", help="The column that edges leave: a name, or a position from 1."
    ),
]
TargetOption = Annotated[
    str | None, typer.Option("--target", metavar="COL", help="The column that edges reach.")
]
TimeOption = Annotated[
    str | None,
    typer.Option(
        "--time", metavar="COL", help="The column of times, or 'none' to keep the order of the rows."
    ),
]
BirthsOption = Annotated[
    Path | None,
    typer.Option(
        "--births", metavar="FILE", help="A table of vertices and times. Each edge takes its source's time."
    ),
]
SkipBadRowsOption = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out rows that cannot be read, and count them.")
]
TimeFormatOption = Annotated[
    str | None,
    typer.Option(
        "--time-format",
        metavar="FORMAT",
        help="The order in a date (dmy, mdy or ymd), or a strptime pattern.",
    ),
]
DelimiterOption = Annotated[
    str | None,
    typer.Option(
        "--delimiter", metavar="TEXT", help="What separates fields: the text itself, 'tab' or 'space'."
    ),
]
HeaderOption = Annotated[
    bool | None,
    typer.Option("--header/--no-header", show_default=False, help="Whether the first row names the columns."),
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The text encoding, such as cp1251.")
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="COL=VALUE", help="Keep only such rows; or COL!=VALUE. Repeatable."),
]
CountOption = Annotated[
    str | None, typer.Option("--count", metavar="COL", help="A row stands for this many edges.")
]
BipartiteOption = Annotated[
    bool | None,
    typer.Option(
        "--bipartite/--no-bipartite",
        show_default=False,
        help="Sources and targets are different things, even where their ids are equal.",
    ),
]


def as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords for the public function behind a command, from `locals()` at the command's first line.

    They are the flags that were given, and those of any --config. --json is among them, as `json`.
    """
    from pastream._base.config import with_config
    from pastream._base.messages import labelled

    context = flags["context"]
    given = {
        name.removeprefix("as_"): flags[name]
        for name in context.params
        if context.get_parameter_source(name).name != "DEFAULT"
    }
    with labelled(least_level=logging.WARNING):  # The function reads the file too, and gives the notes.
        return with_config(context.command.name, given)
