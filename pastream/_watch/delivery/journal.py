"""Record each alert once, in the outbox for the sinks and in the journal for people.

A checkpoint is older than the last alerts, so a resumed run raises those again. They are not written twice.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from pastream._online.alerts import Alert
from pastream._state import line_file
from pastream._watch.delivery.outbox import JOURNAL_NAME, Outbox, alerts_after
from pastream._watch.sinks.json_lines import FileSink, json_line


class _Raised(NamedTuple):
    """The fields by which an alert is known when it is raised again. A vertex may have several roles."""

    key: str | None
    vertex: str
    edge: int
    role: str = "target"  # which formats 1 and 2 did not save


class SavedJournal(TypedDict):
    """What a checkpoint holds of the alerts that had been recorded by then."""

    size: int  # the outbox's end
    ahead: list[tuple[Any, ...]]  # each a `_Raised`: recorded by a run that crashed, and not yet raised again


def raised_since(outbox: Outbox, saved: SavedJournal) -> list[_Raised]:
    """The alerts in the outbox that a run from this checkpoint has yet to raise."""
    later = [(each.key, each.vertex, each.edge, each.role) for each in alerts_after(outbox, saved["size"])]
    return [_Raised(*each) for each in (*saved["ahead"], *later)]


class Journal:
    """The writer of a state directory's outbox and journal, from the checkpoint that holds `saved`."""

    def __init__(self, folder: Path, saved: SavedJournal | None) -> None:
        saved = saved or {"size": 0, "ahead": []}
        self._path = folder / JOURNAL_NAME
        self._outbox = Outbox(folder)
        self._outbox.begin_writing(saved["size"])
        self._ahead: dict[tuple[str | None, str, str], list[int]] = {}  # edges, by key, vertex and role
        for key, vertex, edge, role in raised_since(self._outbox, saved):
            self._ahead.setdefault((key, vertex, role), []).append(edge)
        self._catch_up(list(alerts_after(self._outbox, saved["size"])))

    def record(self, alerts: Iterable[Alert]) -> None:
        lines = "".join(json_line(alert) for alert in alerts if not self._was_recorded(alert)).encode()
        if lines:
            self._outbox.append(lines)
            if line_file.rotate_if_full(self._path):
                line_file.append(self._path, line_file.continuation(self._path, lines))

    def dump(self) -> SavedJournal:
        """Make the journal durable, and describe it for a checkpoint."""
        line_file.sync(self._path)
        ahead = [
            (key, vertex, edge, role) for (key, vertex, role), edges in self._ahead.items() for edge in edges
        ]
        return {"size": self._outbox.end, "ahead": ahead}

    def _catch_up(self, alerts: list[Alert]) -> None:
        """Add to the journal those of the outbox's alerts that it lacks, after a crash between the two."""
        if alerts:
            file = FileSink(path=self._path)
            file.open()
            file.look_in_rotated(alerts)
            for alert in alerts:
                file.send(alert)

    def _was_recorded(self, alert: Alert) -> bool:
        """Whether an earlier run recorded this alert. Each of those matches only once.

        They are matched by episode, not by id. A live stream's pauses decide where ties in time are cut, so
        a second reading can fire a few edges earlier or later.
        """
        edges = self._ahead.get((alert.key, alert.vertex, alert.role), [])
        while edges:
            if edges.pop(0) >= alert.since_edge:
                return True
        return False
