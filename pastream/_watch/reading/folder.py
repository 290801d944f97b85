"""Read a folder, a glob or several paths, in rounds: each takes what is new in any file, merged by time.

Files are known by their content, so one that is renamed, compressed or copied is not read twice.
"""

import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pastream._base.errors import InputError, NoRowsError
from pastream._base.messages import labelled
from pastream._base.units import SECONDS_PER_DAY
from pastream._input.decoded import merged
from pastream._input.file_sets import files_of, origin_of_part
from pastream._input.formats.lines import READ_SIZE, count_lines
from pastream._input.formats.opening import Origin, Span, damage_explained
from pastream._input.inference.layout_chooser import LayoutChooser, NoColumnError
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.readers.any_format import is_plain_text, pieces_of
from pastream._watch.file_identity import FilePrefix, longest_known_prefix
from pastream._watch.job import Job
from pastream._watch.reading.bad_rows import LONG_RUN
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.finished_log import log_chunks
from pastream._watch.reading.position import FileProgress, FolderPosition, GoneFile, NewPart, ResumePoint

# Between two listings. A folder that is slow to list is listed less often.
_POLL_SECONDS = 0.2
_LONGEST_POLL_SECONDS = 10.0
_REST_PER_LISTING = 10
_QUIET_SECONDS = 1.0  # without a change, after which a file that can be read only whole may be complete
_PATIENCE_SECONDS = 60.0  # without a change, after which a file that cannot be read will stay so
_MEMORY_SECONDS = SECONDS_PER_DAY  # for a file that is gone to come back under another name

_log = logging.getLogger("pastream")


class FolderReader:
    """Reads the files that `data` names, from `position` on.

    The positions that it hands out share its lists and dicts, so it replaces those and never changes them.
    """

    def __init__(self, data: Any, name: str, job: Job, position: FolderPosition) -> None:
        self._data = data
        self._name = name
        self._job = job
        self._files = position.files
        self._gone = position.gone
        self._round = position.round
        self._in_round = position.in_round
        self._chooser = LayoutChooser(PlausibilityAudit(), position.columns)
        self._failing_since: dict[str, float] = {}  # by path, for files that cannot be read yet
        self._gaps: list[str] = []

    def chunks(self, stop: threading.Event) -> Iterator[DecodedChunk]:
        follow = self._job.follow
        has_warned = False
        while not stop.is_set():
            started = time.monotonic()
            self._round = self._round or self._next_round()
            rest = max(_POLL_SECONDS, _REST_PER_LISTING * (time.monotonic() - started))
            if self._round:
                yield from self._read_round(stop)
                if not follow:
                    continue
            elif not (self._files or self._failing_since or has_warned):
                if not follow:
                    raise InputError(f"there is no file to read in {self._name}")
                has_warned = True
                _log.warning("there is no file in %s yet; waiting for one", self._name)
            yield DecodedChunk(point=self._point(), backlog=not follow)
            if not follow:
                self._chooser.audit.look()
                return
            stop.wait(min(rest, _LONGEST_POLL_SECONDS))

    def _point(self) -> ResumePoint:
        columns = self._chooser.pinned
        return ResumePoint(FolderPosition(self._files, self._gone, columns, self._round, self._in_round))

    def _read_round(self, stop: threading.Event) -> Iterator[DecodedChunk]:
        """Read the round's parts as one finished log."""
        origins = [_origin_of(part) for part in self._round]
        gap = "; ".join(self._gaps) or None
        self._gaps = []
        chunks = log_chunks(origins, self._name, self._job.read, self._in_round, stop, chooser=self._chooser)
        # The latest edges are held back until more come, so that a short round is never saved half read.
        held = next(chunks)
        self._in_round = held.position
        for chunk in chunks:
            if len(chunk.batch):
                yield replace(held, point=self._point(), gap=gap)
                held, gap = chunk, None
            else:
                held = replace(held, **vars(merged([held, chunk])))
            self._in_round = chunk.position
        self._files = self._files | {part.path: part.after for part in self._round}
        self._round = []
        self._in_round = None
        yield replace(held, point=self._point(), gap=gap)

    def _next_round(self) -> list[NewPart]:
        """The parts of files that have new rows.

        The round ends before a file that cannot be read, so that a run with other flags can go on from it.
        """
        now = time.time()
        found = self._list_files(now)
        newest = max((status.st_mtime for status in found.values()), default=0.0)
        trial = LayoutChooser(PlausibilityAudit(), self._chooser.pinned)
        parts: list[NewPart] = []
        for path, status in found.items():
            known = self._files.get(path)
            if known and (known.size, known.modified_ns) == (status.st_size, status.st_mtime_ns):
                continue
            quiet_for = now - status.st_mtime if self._job.follow else math.inf
            try:
                part = self._new_part(path, status, quiet_for, is_newest=status.st_mtime == newest)
                has_rows = part is not None and self._has_rows(part, trial, quiet_for)
            except InputError as error:
                if self._is_worth_waiting_for(path, error, quiet_for):
                    continue
                if parts:
                    break
                raise
            self._failing_since.pop(path, None)
            if part is None:
                continue
            if known and known.offset and known.prefix != part.before.prefix:
                self._gone = [*self._gone, GoneFile(known, now)]  # Another file has taken its name.
            if not has_rows:
                # Only note that it was seen. A header alone is read again with the first rows.
                seen = part.before._replace(size=part.after.size, modified_ns=part.after.modified_ns)
                self._files = self._files | {path: seen}
                continue
            parts.append(part)
            if part.before.ends_mid_line:
                self._gaps.append(f"the last line of {path} was read before its writer went on with the file")
        return parts

    def _list_files(self, now: float) -> dict[str, os.stat_result]:
        """The files that are there now, by absolute path. Known ones that are not count as gone."""
        found = {}
        for path in files_of(self._data):
            with damage_explained(path), suppress(FileNotFoundError) if self._job.follow else nullcontext():
                found[os.path.abspath(path)] = os.stat(path)  # noqa: PTH100, PTH116
        if lost := self._files.keys() - found.keys():
            self._gone = [*self._gone, *(GoneFile(self._files[path], now) for path in sorted(lost))]
            self._files = {path: progress for path, progress in self._files.items() if path not in lost}
        long_ago = now - _MEMORY_SECONDS
        if found and self._gone and self._gone[0].since < long_ago:
            self._gone = [file for file in self._gone if file.since >= long_ago]
        return found

    def _new_part(
        self, path: str, status: os.stat_result, quiet_for: float, is_newest: bool
    ) -> NewPart | None:
        """What has not been read of a file, which may be nothing. None if it may still be half written."""
        with damage_explained(path):
            with open(path, "rb") as file:  # noqa: PTH123
                is_text = is_plain_text(file.read(READ_SIZE), self._job.read)
            if not is_text and 0 <= quiet_for < _QUIET_SECONDS:
                return None
            before = self._progress_in(path)
            # A writer that has gone on to another file has finished its last line here.
            writer_has_left = quiet_for > 5 * _QUIET_SECONDS and not is_newest
            takes_all = not is_text or not self._job.follow or writer_has_left
            after, length = _progress_at_end(path, before, takes_all)
        after = after._replace(
            size=status.st_size if after.offset == length else -1,  # so that the rest is looked at again
            modified_ns=status.st_mtime_ns,
            ends_mid_line=after.ends_mid_line and is_text,
        )
        return NewPart(path, before, after)

    def _progress_in(self, path: str) -> FileProgress:
        """How much of this file has been read already, under any name."""
        earlier = [*(file.progress for file in self._gone), *self._files.values()]
        known = {progress.prefix: progress for progress in earlier if progress.offset}
        prefix = longest_known_prefix(path, list(known))
        return FileProgress() if prefix is None else known[prefix]._replace(size=0, modified_ns=0)

    def _has_rows(self, part: NewPart, chooser: LayoutChooser, quiet_for: float) -> bool:
        """Try to read a part. Raises InputError if its rows fit no layout, or a fresh file is cut short."""
        if part.after.offset <= part.before.offset:
            return False
        options = partial(chooser.options, self._job.read)
        try:
            with (
                labelled(least_level=logging.ERROR),
                closing(pieces_of([_origin_of(part)], options, chooser)) as pieces,
            ):
                first = next(piece for _, piece in pieces if piece.rows)
                if quiet_for < _PATIENCE_SECONDS:
                    deque(pieces, maxlen=0)  # Read on, to see that it has its end.
        except (NoRowsError, StopIteration):
            return False
        if len(first.bad) >= LONG_RUN and not (len(first.batch) or self._job.skip_bad_rows):
            raise NoColumnError(f"no new row of {part.path} can be read: {first.bad[0].reason}")
        return True

    def _is_worth_waiting_for(self, path: str, error: InputError, quiet_for: float) -> bool:
        """Whether a file that cannot be read may yet be finished by its writer."""
        is_abandoned = quiet_for > _PATIENCE_SECONDS and os.path.exists(path)  # noqa: PTH110
        if isinstance(error, NoColumnError) or is_abandoned:
            return False
        if path not in self._failing_since:
            self._failing_since[path] = time.monotonic()
            _log.warning("waiting for a file to be finished, since so far %s", error)
        return time.monotonic() - self._failing_since[path] < 10 * _PATIENCE_SECONDS


def _origin_of(part: NewPart) -> Origin:
    return origin_of_part(part.path, Span(part.before.offset, part.after.offset, part.before.lines))


def _progress_at_end(path: str, before: FileProgress, takes_all: bool) -> tuple[FileProgress, int]:
    """The progress after the file's last whole line, or after all of it; and its decompressed length."""
    progress = before
    with Origin(path).open() as stream:
        scanned = FilePrefix.read(stream, before.offset)
        while data := stream.read(READ_SIZE):
            end = len(data) if takes_all else data.rfind(b"\n") + 1
            if end:
                taken = scanned.extended(data[:end])
                checksums = taken.checksums()
                progress = FileProgress(
                    offset=taken.length,
                    lines=progress.lines + count_lines(data),
                    head_checksum=checksums.head,
                    tail_checksum=checksums.tail,
                    ends_mid_line=not taken.tail.endswith((b"\r", b"\n")),
                )
            scanned = scanned.extended(data)
    return progress, scanned.length
