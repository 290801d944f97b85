"""The two records that a watch appends to: the journal of alerts, and the rows that it rejected.

A checkpoint is older than their last lines, so a resumed run comes upon those again. Each record sees to
it that none is written twice.
"""

import json
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pastream._input.edges import BadRow
from pastream._online.alerts import Alert
from pastream._state import line_file
from pastream._state.migrations import migrated_alert
from pastream._watch.sinks.json_lines import json_line

JOURNAL_NAME, REJECTS_NAME = "journal.jsonl", "rejects.jsonl"
_TAIL_BYTES = 2**20  # hundreds of alerts
_WARNINGS = 3  # about rejected rows: enough to show what is wrong

_log = logging.getLogger("pastream")


def read_journal(path: Path, offset: int) -> tuple[list[tuple[Alert, int]], int]:
    """The alerts after byte `offset`, each with the offset of its end; and where to go on next time."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            lines = [line for line in file if line.endswith(b"\n")]
    except FileNotFoundError:
        return [], offset
    found = []
    for line in lines:
        offset += len(line)
        try:
            found.append((Alert(**migrated_alert(json.loads(line))), offset))
        except (ValueError, TypeError, KeyError):
            _log.warning("%s is damaged before byte %d: an alert there cannot be read", path, offset)
    return found, offset


def last_alerts(path: Path, count: int) -> list[Alert]:
    """Oldest first."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            start = file.tell() and file.tell() + len(file.readline())
    except FileNotFoundError:
        return []
    return [alert for alert, _ in read_journal(path, start)[0][-count:]]


def raised_since(folder: Path, saved: dict[str, Any]) -> list[tuple[str | None, str, int]]:
    """The key, vertex and edge of each alert in the journal that a checkpoint has yet to raise."""
    later = read_journal(folder / JOURNAL_NAME, saved["size"])[0]
    return [*saved["ahead"], *((alert.key, alert.vertex, alert.edge) for alert, _ in later)]


class Journal:
    """Every alert that a state directory has raised, written down before any sink sees it."""

    def __init__(self, folder: Path, saved: dict[str, Any] | None) -> None:
        self._path = folder / JOURNAL_NAME
        line_file.append(self._path, b"")
        self._size = self._path.read_bytes().rfind(b"\n") + 1
        os.truncate(self._path, self._size)
        self._ahead: dict[tuple[str | None, str], list[int]] = {}
        for key, vertex, edge in raised_since(folder, saved or {"size": 0, "ahead": []}):
            self._ahead.setdefault((key, vertex), []).append(edge)

    def record(self, alerts: Iterable[Alert]) -> None:
        lines = "".join(json_line(alert) for alert in alerts if not self._was_raised(alert)).encode()
        if lines:
            line_file.append(self._path, lines)
            line_file.sync(self._path)
            self._size += len(lines)

    def dump(self) -> dict[str, Any]:
        ahead = [[*name, edge] for name, edges in self._ahead.items() for edge in edges]
        return {"size": self._size, "ahead": ahead}

    def _was_raised(self, alert: Alert) -> bool:
        # By episode, not by id. A live stream's pauses decide where ties in time are cut, so a second
        # reading can fire a few edges earlier or later.
        edges = self._ahead.get((alert.key, alert.vertex), [])
        while edges:
            if edges.pop(0) >= alert.since_edge:
                return True
        return False


class Rejects:
    """The rows that cannot be read, each with the reason: in `chosen`, or else in the state's own file."""

    def __init__(self, chosen: Path | None, folder: Path | None, saved: dict[str, Any] | None) -> None:
        path = self._path = chosen or (folder and folder / REJECTS_NAME)
        self._is_own, self._warned = chosen is None, 0
        # What came after the checkpoint is about to be read, and rejected, again. A link, such as
        # /dev/stderr, leads to a file that others write too.
        if path is not None and path.is_file() and not path.is_symlink() and saved is not None:
            status = path.stat()
            is_same = self._is_own if saved["inode"] is None else status.st_ino == saved["inode"]
            if is_same and path.name == saved["name"]:
                os.truncate(path, min(status.st_size, saved["size"]))
        if path is not None:
            line_file.append(path, b"")

    def add(self, rows: Sequence[BadRow]) -> None:
        for row in rows[: _WARNINGS - self._warned]:
            self._warned += 1
            _log.warning("line %d is rejected: %s", row.line, row.reason)
            if self._warned == _WARNINGS:
                _log.warning("further rejected lines are counted without a warning")
        if rows and self._path is not None:
            records = ({"line": row.line, "reason": row.reason, "message": row.text} for row in rows)
            line_file.append(self._path, "".join(json.dumps(record) + "\n" for record in records).encode())

    def dump(self) -> dict[str, Any] | None:
        if self._path is None:
            return None
        line_file.append(self._path, b"")
        line_file.sync(self._path)
        status = self._path.stat()
        # The state's own file is known by its place alone, so that the directory can be moved or copied.
        return {
            "name": self._path.name,
            "inode": None if self._is_own else status.st_ino,
            "size": status.st_size,
        }
