"""Alerts as JSON Lines."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import PrivateAttr

from pastream._state import line_file
from pastream._state.migrations import migrated_alert
from pastream._watch.sinks.contract import Sink

if TYPE_CHECKING:
    from pastream._online.alerts import Alert


def json_line(alert: "Alert") -> str:
    # ASCII only, so that no id can steer a terminal or trouble an encoding.
    return json.dumps(alert.model_dump(mode="json")) + "\n"


def _as_written_today(line: bytes) -> bytes:
    """An earlier release wrote the same alert with fewer keys."""
    try:
        return (json.dumps(migrated_alert(json.loads(line))) + "\n").encode()
    except (ValueError, TypeError, KeyError, RecursionError):
        return line + b"\n"


class StdoutSink(Sink):
    """One line of JSON an alert, on standard output."""

    name: ClassVar[str] = "stdout"

    def send(self, alert: "Alert") -> None:
        with line_file.writing(Path("standard output")):
            sys.stdout.write(json_line(alert))
            sys.stdout.flush()


class FileSink(Sink):
    """One line of JSON an alert, appended to a file unless the file already has that line."""

    name: ClassVar[str] = "file"
    path: Path
    _present: set[bytes] = PrivateAttr(default_factory=set)
    _torn: bytes = PrivateAttr(default=b"")

    def open(self) -> None:
        if self.path.is_fifo():
            return  # Opening and closing would tell the reader that nothing is coming.
        line_file.append(self.path, b"")
        if self.path.is_file():
            *lines, self._torn = self.path.read_bytes().split(b"\n")
            self._present = set(map(_as_written_today, lines))

    def send(self, alert: "Alert") -> None:
        line = json_line(alert).encode()
        if line in self._present:
            return
        # Finish the line that a crash cut short, but leave anybody else's text as it is.
        rest = line[len(self._torn) :] if line.startswith(self._torn) else b"\n" + line
        line_file.append(self.path, rest)
        self._torn = b""

    def flush(self) -> None:
        line_file.sync(self.path)
