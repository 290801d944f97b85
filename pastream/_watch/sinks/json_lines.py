"""The sinks that write alerts as JSON Lines: to standard output, and to a file."""

import json
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import PrivateAttr

from pastream._state import line_file
from pastream._state.migrations import migrated_alert
from pastream._watch.sinks.contract import Sink

if TYPE_CHECKING:
    from pastream._online.alerts import Alert

_TAIL_BYTES = 2**23  # thousands of alerts, and more than a crash can leave in doubt
_ROTATED_FILES = 3


def json_line(alert: "Alert") -> str:
    # ASCII only, so that no id can steer a terminal or trouble an encoding.
    return json.dumps(alert.model_dump(mode="json")) + "\n"


def _as_written_today(line: bytes) -> bytes:
    """A line as this release would write it. An earlier one wrote the same alert with fewer keys."""
    try:
        return (json.dumps(migrated_alert(json.loads(line))) + "\n").encode()
    except (ValueError, TypeError, KeyError, RecursionError):
        return line + b"\n"


def _last_lines(path: Path) -> set[bytes]:
    return set(map(_as_written_today, line_file.last_lines(path, _TAIL_BYTES)))


def _last_rotated(path: Path) -> list[Path]:
    """The newest files such as alerts.jsonl.1 and alerts-20240131.jsonl that hold anything."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    stamp = r"(?:[._-]\d[\d._:T-]*|\.old)"
    pattern = re.compile(f"{stem}(?:{suffix}{stamp}|{stamp}{suffix})")
    found = []
    for other in path.parent.iterdir():
        with suppress(FileNotFoundError):
            if pattern.fullmatch(other.name) and (status := other.stat()).st_size:
                found.append((status.st_mtime_ns, other))
    return [other for _, other in sorted(found)[-_ROTATED_FILES:]]


class StdoutSink(Sink):
    """One line of JSON an alert, on standard output."""

    name: ClassVar[str] = "stdout"

    def send(self, alert: "Alert") -> None:
        with line_file.writing(Path("standard output")):
            sys.stdout.write(json_line(alert))
            sys.stdout.flush()


class FileSink(Sink):
    """One line of JSON an alert, appended to a file unless that is among its last lines already."""

    name: ClassVar[str] = "file"
    path: Path
    _present: set[bytes] = PrivateAttr(default_factory=set)
    _may_be_torn: bool = PrivateAttr(default=False)

    def open(self) -> None:
        if self.path.is_fifo():
            return  # Opening and closing would tell the reader that nothing is coming.
        line_file.append(self.path, b"")
        self._present = _last_lines(self.path)
        self._may_be_torn = True  # A crash may have cut its last line short.

    def look_in_rotated(self, alerts: Sequence["Alert"]) -> None:
        """Do not write those of `alerts` that a rotated copy of the file has.

        An earlier run may have written them just before it died, and the file been rotated since.
        """
        if in_doubt := {json_line(alert).encode() for alert in alerts} - self._present:
            with suppress(OSError):  # Better twice than never.
                for rotated in _last_rotated(self.path):
                    self._present |= in_doubt & _last_lines(rotated)

    def send(self, alert: "Alert") -> None:
        line = json_line(alert).encode()
        if line not in self._present:
            if self._may_be_torn:
                line = line_file.continuation(self.path, line)
            line_file.append(self.path, line)
            self._may_be_torn = False

    def flush(self) -> None:
        line_file.sync(self.path)
