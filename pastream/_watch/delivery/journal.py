"""The two records that a watch appends to: the journal of alerts, and the rows that it rejected.

A checkpoint is older than their last lines, so a resumed run comes upon those again. Each record sees to
it that none is written twice.
"""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pastream._input.decoded import BadRow
from pastream._online.alerts import Alert
from pastream._state import line_file
from pastream._watch.delivery.outbox import JOURNAL_NAME, Outbox, alerts_after
from pastream._watch.sinks.json_lines import FileSink, json_line

REJECTS_NAME = "rejects.jsonl"
_WARNINGS = 3  # about rejected rows: enough to show what is wrong
_MARK_BYTES = 1024

_log = logging.getLogger("pastream")


def raised_since(outbox: Outbox, saved: dict[str, Any]) -> list[tuple[str | None, str, int]]:
    """The key, vertex and edge of each alert in the outbox that a checkpoint has yet to raise."""
    later = alerts_after(outbox, saved["size"])
    return [*saved["ahead"], *((alert.key, alert.vertex, alert.edge) for alert in later)]


class Journal:
    """Writes each alert once: to the outbox, for the sinks, and then to a file that is only for people."""

    def __init__(self, folder: Path, saved: dict[str, Any] | None) -> None:
        saved = saved or {"size": 0, "ahead": []}
        self._path, self._outbox = folder / JOURNAL_NAME, Outbox(folder)
        self._outbox.begin_writing(saved["size"])
        self._ahead: dict[tuple[str | None, str], list[int]] = {}
        for key, vertex, edge in raised_since(self._outbox, saved):
            self._ahead.setdefault((key, vertex), []).append(edge)
        self._catch_up(list(alerts_after(self._outbox, saved["size"])))

    def record(self, alerts: Iterable[Alert]) -> None:
        lines = "".join(json_line(alert) for alert in alerts if not self._was_raised(alert)).encode()
        if lines:
            self._outbox.append(lines)
            if line_file.make_room(self._path):
                line_file.append(self._path, line_file.continuation(self._path, lines))

    def dump(self) -> dict[str, Any]:
        line_file.sync(self._path)
        ahead = [[*name, edge] for name, edges in self._ahead.items() for edge in edges]
        return {"size": self._outbox.end, "ahead": ahead}

    def _catch_up(self, alerts: list[Alert]) -> None:
        """A crash may have come between the two writes."""
        if alerts:
            file = FileSink(path=self._path)
            file.open()
            file.look_in_rotated(alerts)
            for alert in alerts:
                file.send(alert)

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
        self._is_full = False
        # A link, such as /dev/stderr, leads to a file that others write too.
        if path is not None and not path.is_symlink() and saved is not None and path.name == saved["name"]:
            with line_file.writing(path):
                self._rewind(path, saved)
        if path is not None:
            line_file.append(path, b"")

    def add(self, rows: Sequence[BadRow]) -> None:
        for row in rows[: _WARNINGS - self._warned]:
            self._warned += 1
            _log.warning("line %d is rejected: %s", row.line, row.reason)
            if self._warned == _WARNINGS:
                _log.warning("further rejected lines are counted without a warning")
        if not rows or self._path is None:
            return
        was_full, self._is_full = self._is_full, not line_file.make_room(self._path)
        if self._is_full and not was_full:
            _log.warning("%s is full and cannot be renamed, so rejected rows are only counted", self._path)
        if not self._is_full:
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
            "mark": _mark(self._path, status.st_size),
        }

    def _rewind(self, path: Path, saved: dict[str, Any]) -> None:
        """What came after the checkpoint is about to be read, and rejected, again."""
        for file in filter(Path.is_file, (path, line_file.old_of(path))):
            status, mark = file.stat(), _mark(file, saved["size"])
            is_same = self._is_own if saved["inode"] is None else status.st_ino == saved["inode"]
            if is_same and saved.get("mark", mark) == mark:
                os.truncate(file, min(status.st_size, saved["size"]))
                if file != path:
                    file.replace(path)
                return


def _mark(path: Path, size: int) -> str:
    """Tells a file from its successor of the same name."""
    return hashlib.sha256(line_file.last_bytes(path, _MARK_BYTES, size)).hexdigest()[:16]
