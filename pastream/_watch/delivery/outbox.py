"""Where alerts wait for the sinks: lines of JSON, each known by its offset among all that were ever written.

Sinks read these files and not the journal, so an operator can rotate the journal without losing an alert.
"""

import heapq
import json
import logging
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO, NamedTuple, TypeAlias

from pastream._online.alerts import Alert
from pastream._state import line_file
from pastream._state.folder import checkpoint_numbers
from pastream._state.migrations import migrated_alert

JOURNAL_NAME = "journal.jsonl"
_PART_NAME = re.compile(r"outbox-(\d+)-(\d+)")
_PART_BYTES = 2**20  # hundreds of alerts
_READ_BYTES = 2**20

_log = logging.getLogger("pastream")


class _Part(NamedTuple):
    """One file of an outbox. Its name holds both numbers."""

    start: int  # the offset of its first byte
    checkpoint: int  # the number of the newest one when this part was begun
    path: Path


class Outbox:
    """The outbox of a state directory, in several files, so that old alerts can be deleted.

    One process appends, and one, perhaps another, discards. It holds the offsets from `start` to `end`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.refresh()

    def __str__(self) -> str:
        return f"the outbox in {self.folder}"

    def refresh(self) -> None:
        """Look again at the files, which another process may have changed."""
        names = os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208
        found = filter(None, map(_PART_NAME.fullmatch, names))
        parts = sorted(_Part(int(name[1]), int(name[2]), self.folder / name[0]) for name in found)
        # In format 1, the journal itself was the outbox.
        self._parts = parts or [_Part(0, 0, self.folder / JOURNAL_NAME)]
        self.start = self._parts[0].start
        self.last_start = self._parts[-1].start
        self.end = self.last_start + line_file.size(self._parts[-1].path)

    def read(self, offset: int) -> tuple[int, list[bytes]]:
        """The next lines, and their offset: a later one than was asked for, if some are missing."""
        ends = [*(part.start for part in self._parts[1:]), self.end]
        for part, end in zip(self._parts, ends, strict=True):
            if offset < end:
                offset = max(offset, part.start)
                with suppress(FileNotFoundError), part.path.open("rb") as file:
                    if lines := _lines_at(file, offset - part.start):
                        return offset, lines
        return offset, []

    def begin_writing(self, least_end: int) -> None:
        """Take over a format 1 journal, and cut off a half-written line.

        Offsets below `least_end` have been used already, even if their alerts are lost.
        """
        last = self._parts[-1].path
        with line_file.writing(last):
            if last.name == JOURNAL_NAME:
                line_file.append(last, b"")
                draft = Path(shutil.copyfile(last, self.folder / "outbox.partial"))
                line_file.sync(draft)
                last = draft.replace(self._part_at(0).path)
            os.truncate(last, line_file.size(last) - len(line_file.unfinished(last)))
        self.refresh()
        self.end = max(self.end, least_end)
        self.append(b"")

    def append(self, lines: bytes) -> None:
        """Add lines durably: to a new part if the last is full, or is not the size that it should be."""
        last = self._parts[-1]
        size = self.end - last.start
        if size >= _PART_BYTES or size != line_file.size(last.path):
            last = self._part_at(self.end)
            self._parts = [*(part for part in self._parts if part.path.exists()), last]
        line_file.append(last.path, lines)
        line_file.sync(last.path)
        self.end += len(lines)

    def discard(self, offset: int) -> None:
        """Delete parts that end by `offset`. The last two stay, to show the latest alerts."""
        for part, following in pairwise(self._parts[:-1]):
            if following.start > offset:
                return
            # A run that resumes from a checkpoint must find all alerts since then. The first checkpoint
            # to appear after a part's end may have been under way before it; the second cannot have been.
            if min(checkpoint_numbers(self.folder), default=0) < following.checkpoint + 2:
                return
            with line_file.writing(part.path):
                part.path.unlink(missing_ok=True)

    def _part_at(self, start: int) -> _Part:
        checkpoint = max(checkpoint_numbers(self.folder), default=0)
        return _Part(start, checkpoint, self.folder / f"outbox-{start:012d}-{checkpoint}")


class TemporaryOutbox:
    """The outbox of a watch without state: in memory, or in a nameless file while a sink is far behind."""

    folder = None
    last_start = 0

    def __init__(self) -> None:
        self.start = self.end = 0
        self._file = SpooledTemporaryFile(8 * _PART_BYTES)  # noqa: SIM115

    def refresh(self) -> None:
        pass

    def read(self, offset: int) -> tuple[int, list[bytes]]:
        return offset, _lines_at(self._file, offset - self.start)

    def append(self, lines: bytes) -> None:
        self._file.seek(0, os.SEEK_END)
        try:
            self.end += self._file.write(lines)
            self._file.flush()
        except OSError:
            with line_file.writing(Path(gettempdir())):
                raise

    def discard(self, offset: int) -> None:
        if self.start < offset == self.end:
            self.start = offset
            self._file.truncate(0)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


AnyOutbox: TypeAlias = Outbox | TemporaryOutbox


def _lines_at(file: IO[bytes], offset: int) -> list[bytes]:
    file.seek(offset)
    return [line for line in file.readlines(_READ_BYTES) if line.endswith(b"\n")]


def lines_after(outbox: AnyOutbox, offset: int) -> Iterator[tuple[bytes, int]]:
    """Each line, with the offset of its end."""
    while True:
        offset, lines = outbox.read(offset)
        if not lines:
            return
        for line in lines:
            offset += len(line)
            yield line, offset


def parsed(line: bytes, outbox: AnyOutbox) -> Alert | None:
    """The alert on a line, or None with a warning if the line is damaged."""
    try:
        return Alert(**migrated_alert(json.loads(line)))
    except (ValueError, TypeError, KeyError):
        _log.warning("%s is damaged: an alert there cannot be read", outbox)
        return None


def alerts_after(outbox: Outbox, offset: int) -> Iterator[Alert]:
    return filter(None, (parsed(line, outbox) for line, _ in lines_after(outbox, offset)))


def last_alerts(outbox: Outbox, count: int) -> list[Alert]:
    """At most `count` of the latest alerts, oldest first."""
    offset = max(outbox.end - _READ_BYTES, outbox.start)
    lines = [line for line, _ in lines_after(outbox, offset)]
    if offset > outbox.start:
        lines = lines[1:]  # The offset may be in the middle of the first.
    return list(filter(None, (parsed(line, outbox) for line in lines[-count:])))


def merged_by_time(of_each_outbox: Iterable[Iterable[Alert]]) -> list[Alert]:
    """The alerts of several outboxes, each in its own order. Where they have no times, their edges serve."""

    def when(alert: Alert) -> tuple[float, str]:
        try:
            return float(alert.time or alert.edge), ""
        except ValueError:
            return 0, str(alert.time)  # A date, which sorts as text.

    return list(heapq.merge(*of_each_outbox, key=when))
