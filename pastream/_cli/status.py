"""`pastream status`: one call of `pastream.status`, as text or JSON."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pastream._base.messages import printable
from pastream._cli.options import PluginOption

if TYPE_CHECKING:
    from pastream import Alert, Standing, Status


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --state directory of a watch.")],
    top: Annotated[int, typer.Option(metavar="K", min=0, help="How many vertices and alerts to list.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON a source.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if the watch has a trouble, or is not running.")
    ] = False,
    plugin: PluginOption = None,
) -> None:
    """Show whether a watch is running, its last alerts and its top vertices. It is not disturbed."""
    import pastream

    found = pastream.status(folder, top=top, plugin=plugin or ())
    parts = found.parts or [found]
    if as_json:
        print("\n".join(json.dumps(part.model_dump()) for part in parts))
    else:
        print("\n\n".join(map(_text, parts)))
    if check and (found.troubles or not found.running):
        raise typer.Exit(1)


def _text(report: "Status") -> str:
    from pastream._report.accounts import some_of
    from pastream._watch.progress import Tally, summed_counts

    position = report.position
    if isinstance(position, dict):
        position = ", ".join(f"{name} {value}" for name, value in position.items())
    lines = [
        f"source    {report.source}",
        f"watcher   {'running' if report.running else 'not running'}",
        *(f"trouble   {sentence}" for sentence in report.troubles.values()),
        f"position  {position}",
        f"saved     {report.saved_at}",
        f"read      {Tally(**summed_counts([report]))}",
    ]
    if report.set_aside:
        lines.append(f"refused   {report.set_aside:,} of the alerts, in set-aside.jsonl")
    if report.recent_alerts:
        lines += ["", "recent alerts"]
    for alert in report.recent_alerts:
        lines.append(f"  {_labels(alert)}{alert.summary}")
        if alert.role == "ring":
            lines.append(f"    Accounts: {some_of([each.vertex for each in alert.senders])}.")
    text = "\n".join(map(printable, lines))
    return f"{text}\n\n{_table(report.ranking)}" if report.ranking else text


def _labels(alert: "Alert") -> str:
    labels = [f"{name} {label}" for name, label in (("key", alert.key), ("group", alert.group)) if label]
    what = alert.kind if alert.role == "target" else alert.role
    return "".join(f"[{label}] " for label in (what, *labels))


def _table(ranking: list["Standing"]) -> str:
    from pastream._report.terminal import table

    rows = [("key", "vertex", "evidence", "threshold", "share", "")]
    rows += [
        (
            printable(each.key or ""),
            printable(each.vertex),
            f"{each.evidence:,.1f}",
            "" if each.threshold is None else f"{each.threshold:,.1f}",
            f"{each.share:.3%}",
            "alerted" if each.alerted else "",
        )
        for each in ranking
    ]
    first_column = 1 if ranking[0].key is None else 0
    return table([row[first_column:] for row in rows])
