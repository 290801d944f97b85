"""`pastream status`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pastream._base.errors import printable
from pastream._cli import console
from pastream._cli.options import PluginOption

if TYPE_CHECKING:
    from pastream import Status


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --state directory of a watch.")],
    top: Annotated[int, typer.Option(metavar="K", min=0, help="How many vertices to list.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON a source.")] = False,
    plugin: PluginOption = None,
) -> None:
    """Show where a saved state stands, and its top vertices. A running watch is not disturbed."""
    import pastream

    console.announce_compiling()
    found = pastream.status(folder, top=top, plugin=plugin or ())
    parts = found.parts or [found]
    print(
        "\n".join(json.dumps(part.model_dump()) for part in parts)
        if as_json
        else "\n\n".join(map(_text, parts))
    )


def _text(report: "Status") -> str:
    from pastream._watch.progress import Tally, summed_counts

    position = report.position
    if isinstance(position, dict):
        position = ", ".join(f"{name} {value}" for name, value in position.items())
    lines = [
        f"source    {report.source}",
        f"position  {position}",
        f"saved     {report.saved_at}",
        f"read      {Tally(**summed_counts([report]))}",
    ]
    if report.ranking:
        lines += ["", *_table([each.model_dump() for each in report.ranking])]
    return "\n".join(map(printable, lines))


def _table(ranking: list[dict[str, Any]]) -> list[str]:
    names = ["vertex"] if ranking[0]["key"] is None else ["key", "vertex"]
    widths = {name: max(len(name), *(len(printable(row[name])) for row in ranking)) for name in names}
    return [
        "  ".join(name.ljust(width) for name, width in widths.items()) + "    evidence      share",
        *(
            "  ".join(printable(row[name]).ljust(width) for name, width in widths.items())
            + f"  {row['evidence']:10.1f}  {row['share']:9.3%}{'  alerted' if row['alerted'] else ''}"
            for row in ranking
        ),
    ]
