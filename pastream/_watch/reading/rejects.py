"""The reject file: the rows that a watch could not read, each with the reason."""

import json
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

from pastream._input.decoded import BadRow
from pastream._state import line_file
from pastream._watch.file_identity import tail_digest

REJECTS_NAME = "rejects.jsonl"
_WARNINGS = 3  # about rejected rows: enough to show what is wrong

_log = logging.getLogger("pastream")


class SavedRejects(TypedDict):
    """What a checkpoint holds of the reject file: which file it was, and how long."""

    name: str
    inode: int | None  # None for the state's own file, so that the directory can be moved or copied
    size: int
    mark: NotRequired[str]  # its `tail_digest`, which format 1 lacks


class Rejects:
    """Writes bad rows to the file `chosen`, or else to one in the state directory, and warns of the first.

    A resumed run reads again the rows after its checkpoint. So the file is first cut back to its size then.
    """

    def __init__(self, chosen: Path | None, folder: Path | None, saved: SavedRejects | None) -> None:
        path = self._path = chosen or (folder and folder / REJECTS_NAME)
        self._is_own = chosen is None
        self._warned = 0
        self._is_full = False
        if path is None:
            return
        # A link, such as /dev/stderr, leads to a file that others write too.
        if saved is not None and not path.is_symlink() and path.name == saved["name"]:
            with line_file.writing(path):
                self._cut_back(path, saved)
        line_file.append(path, b"")

    def add(self, rows: Sequence[BadRow]) -> None:
        for row in rows[: _WARNINGS - self._warned]:
            self._warned += 1
            _log.warning("line %d is rejected: %s", row.line, row.reason)
            if self._warned == _WARNINGS:
                _log.warning("further rejected lines are counted without a warning")
        if not rows or self._path is None:
            return
        if line_file.rotate_if_full(self._path):
            self._is_full = False
            records = ({"line": row.line, "reason": row.reason, "message": row.text} for row in rows)
            line_file.append(self._path, "".join(json.dumps(record) + "\n" for record in records).encode())
        elif not self._is_full:
            self._is_full = True
            _log.warning("%s is full and cannot be renamed, so rejected rows are only counted", self._path)

    def dump(self) -> SavedRejects | None:
        """Make the file durable, and describe it for a checkpoint."""
        if self._path is None:
            return None
        line_file.append(self._path, b"")
        line_file.sync(self._path)
        status = self._path.stat()
        return {
            "name": self._path.name,
            "inode": None if self._is_own else status.st_ino,
            "size": status.st_size,
            "mark": tail_digest(self._path, status.st_size),
        }

    def _cut_back(self, path: Path, saved: SavedRejects) -> None:
        """Truncate the checkpoint's file to its size then, undoing any rotation. Others are left alone."""
        for file in filter(Path.is_file, (path, line_file.rotated_path(path))):
            status = file.stat()
            is_same_file = self._is_own if saved["inode"] is None else status.st_ino == saved["inode"]
            is_same_text = "mark" not in saved or saved["mark"] == tail_digest(file, saved["size"])
            if is_same_file and is_same_text:
                os.truncate(file, min(status.st_size, saved["size"]))
                if file != path:
                    file.replace(path)
                return
