"""Alerts that a sink has refused for good. They were never delivered, so only the operator deletes them."""

import json
import logging
import threading
from collections.abc import Iterable
from pathlib import Path

from pastream._online.alerts import Alert
from pastream._state import line_file

SET_ASIDE_NAME = "set-aside.jsonl"
_TAIL_BYTES = 2**22  # more than a crash can leave in doubt

_log = logging.getLogger("pastream")


def count_set_aside(folder: Path) -> int:
    try:
        with (folder / SET_ASIDE_NAME).open("rb") as file:
            return sum(line.endswith(b"}\n") for line in file)
    except FileNotFoundError:
        return 0


class SetAside:
    """Writes refused alerts to a file beside the outbox that each came from. Any thread may add one."""

    def __init__(self, folders: Iterable[Path]) -> None:
        self.count = 0
        self._lock = threading.Lock()
        # After a crash, the last few are offered and refused again.
        self._earlier: set[bytes] = set()
        for folder in folders:
            self.count += count_set_aside(folder)
            self._earlier.update(map(_identity, line_file.last_lines(folder / SET_ASIDE_NAME, _TAIL_BYTES)))

    def add(self, alert: Alert, sink: str, reason: str, folder: Path | None) -> None:
        record = {"id": alert.id, "sink": sink, "reason": reason, "alert": alert.model_dump(mode="json")}
        line = (json.dumps(record) + "\n").encode()
        path = folder and folder / SET_ASIDE_NAME
        with self._lock:
            if _identity(line) not in self._earlier:
                if path:
                    line_file.append(path, line_file.continuation(path, line))
                    line_file.sync(path)
                self.count += 1
        where = f" in {path}" if path else ""
        _log.warning(
            "%s refused alert %s, on %s %s, which is set aside%s: %s",
            sink,
            alert.id,
            {"target": "vertex", "account": "account", "ring": "the ring of"}[alert.role],
            alert.vertex,
            where,
            reason,
        )


def _identity(line: bytes) -> bytes:
    """The start of a record, which has the alert's id and the sink."""
    return line.partition(b', "reason": ')[0]
