"""A watch's troubles, for those outside its own thread: the status line, the servers and `status`."""

import json
import time
from contextlib import suppress
from pathlib import Path

from pastream._watch.progress import Progress

SUBJECTS = ("source", "sink", "cluster", "stall", "memory", "time")
_NAME = "troubles.json"
_STALL_SECONDS = 30.0  # without a step of the watcher's loop, which takes several a second


def troubles_of(progress: Progress) -> dict[str, str]:
    """A sentence for each subject in trouble. It adds a stall, which a watcher cannot report itself."""
    troubles = dict(progress.troubles)
    if not progress.source_up:
        troubles.setdefault("source", "the source cannot be reached")
    if progress.stepped_at and time.time() - progress.stepped_at > _STALL_SECONDS:
        troubles["stall"] = "reading has stalled"
    return troubles


class TroubleFile:
    """The file from which `status` learns of a running watch's troubles. Without any, it is removed."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / _NAME
        self._written: dict[str, str] | None = None

    def write(self, troubles: dict[str, str]) -> None:
        if self._path is None or troubles == self._written:
            return
        with suppress(OSError):  # A full disk has its own error.
            if troubles:
                draft = self._path.with_suffix(".partial")
                draft.write_text(json.dumps(troubles))
                draft.replace(self._path)
            else:
                self._path.unlink(missing_ok=True)
            self._written = troubles


def read_troubles(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _NAME).read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}
