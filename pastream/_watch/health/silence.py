"""Notice a live source that has stopped sending rows, or whose path is gone."""

import logging
import math
import os
import re
import time
from dataclasses import asdict
from typing import Any

import numpy as np

from pastream._base.messages import duration
from pastream._base.units import SECONDS_PER_DAY
from pastream._report.wording import CLOCK
from pastream._watch.health.pauses import Pauses
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.position import FolderPosition
from pastream._watch.sources.address import ResolvedSource
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource

_ANSWER_SECONDS = 10.0  # for a source to give the rows that are waiting, after a restart or an outage
_ROTATION_SECONDS = 1.0  # for which a path may be missing between two files
_BACKLOG_SECONDS = 1.0  # without a backlog, after which rows are taken to come as they are made
_FILES_COMPARED = 10  # the latest of a folder, whose times show how often one is added

_log = logging.getLogger("pastream")


class SilenceCheck:
    """Times the silence since a source's last row, and learns its usual pauses.

    The pauses of the backlog at the start are read from its own times. Later ones are timed by the clock,
    since rows may come in batches. `saved` is what `dump` gave in an earlier run.
    """

    def __init__(self, source: ResolvedSource, job: Job, saved: dict[str, Any] | None) -> None:
        self.trouble: str | None = None
        """Why the source counts as down, if it does."""
        self._name = source.shown
        self._path = _path_of(source) if job.follow else None
        self._idle_after = job.idle_after
        if job.idle_after is None and not (job.follow or isinstance(source.source, StdinSource)):
            self._idle_after = math.inf
        self._pauses = Pauses(**saved["pauses"]) if saved else Pauses()
        self._last_row_at: float = saved["last_row_at"] if saved else 0.0  # since 1970, or 0 for never
        self._is_first_run = saved is None

        # The monotonic clock times the rest.
        self._listening_since = time.monotonic()
        before_this_run = max(time.time() - self._last_row_at, 0) if self._last_row_at else 0
        self._silent_since = self._listening_since - before_this_run
        self._silence = 0.0  # as last seen, which leaves out any time that rows waited for the watcher
        self._is_timed = False  # whether all of this silence was spent listening

        self._is_live = False
        self._backlog_at = math.inf
        self._in_history = False
        self._latest = 0.0  # of the backlog's own times

    def dump(self) -> dict[str, Any]:
        return {"pauses": asdict(self._pauses), "last_row_at": self._last_row_at}

    def note_work(self) -> None:
        """The reading is busy with a file, whose rows are yet to come. Any thread may call this."""
        self._listening_since = time.monotonic()

    def see(self, chunk: DecodedChunk | None, is_reachable: bool) -> None:
        """Take what one look at the source gave, and bring `trouble` up to date."""
        now = time.monotonic() if chunk is None else chunk.read_at
        if chunk is not None and not self._is_live:
            self._learn_from_backlog(chunk)
        if chunk is not None and (chunk.rows or chunk.holds_rows):
            self._end_silence(chunk)
        elif is_reachable:
            self._silence = now - self._silent_since
            self._set_trouble(self._why_down(now))
        else:  # An outage is a trouble of its own, and no pause of the source.
            self._listening_since = now
            self._is_timed = False

    def _end_silence(self, chunk: DecodedChunk) -> None:
        if self._is_timed and (self._silence or not chunk.backlog):
            self._pauses.add_silence(self._silence)
        if self.trouble:
            _log.info("%s is sending rows, after %s without any", self._name, duration(self._silence))
        self.trouble = None
        self._last_row_at = time.time()
        self._silent_since = chunk.read_at
        self._silence = 0.0
        self._is_timed = True

    def _set_trouble(self, sentence: str | None) -> None:
        if sentence and sentence != self.trouble:
            _log.warning("%s", sentence)
        self.trouble = sentence

    def _why_down(self, now: float) -> str | None:
        may_be_rotating = self._is_timed and self._silence < _ROTATION_SECONDS
        if self._path is not None and not may_be_rotating and not os.path.exists(self._path):  # noqa: PTH110
            return f"{self._name} is missing"
        limit = self._idle_after or self._pauses.limit
        if self._silence < limit or now - self._listening_since < min(limit, _ANSWER_SECONDS):
            return None
        since = CLOCK.plain(int(self._last_row_at)) if self._last_row_at else "the start"
        return (
            f"{self._name} has sent no row since {since}, for over {duration(limit)}; "
            "--idle-after sets that limit"
        )

    def _learn_from_backlog(self, chunk: DecodedChunk) -> None:
        """Learn the pauses in the log's own times, until the reading has caught up."""
        if chunk.rows and (chunk.backlog or self._backlog_at == math.inf):
            self._backlog_at = chunk.read_at
        if not chunk.backlog and chunk.read_at - self._backlog_at > _BACKLOG_SECONDS:
            self._is_live = True
            if self._is_first_run and chunk.point and isinstance(chunk.point.position, FolderPosition):
                # An hourly export has a row for every second, and yet nothing comes for an hour.
                written = sorted(file.modified_ns / 1e9 for file in chunk.point.position.files.values())
                self._pauses.add(np.diff(written[-_FILES_COMPARED:]))
            return
        keys, scale = chunk.batch.times, chunk.batch.scale
        if keys is None or scale is None or scale.kind == "number":
            return
        in_history = chunk.point is not None and chunk.point.in_history is not None
        if in_history != self._in_history:  # Any time may lie between a history and the source.
            self._in_history = in_history
            self._latest = 0.0
        times = scale.numbers(np.sort(keys))
        # Late edges end no pause. Times up to 1970, or far in the future, are placeholders or mistakes.
        times = times[(times > self._latest) & (times < time.time() + SECONDS_PER_DAY)]
        if len(times):
            pauses = np.diff(times, prepend=self._latest or times[0])
            self._pauses.add(pauses[pauses > 0])
            self._latest = float(times[-1])


def _path_of(source: ResolvedSource) -> str | None:
    """The source's file or folder, or the folder in which its glob looks. None for other sources."""
    if isinstance(source.source, FileSource):
        return str(source.address)
    if not (source.is_many_files and isinstance(source.address, str)):
        return None
    path = os.path.expanduser(source.address)  # noqa: PTH111
    while re.search(r"[*?[]", path) and not os.path.isdir(path):  # noqa: PTH112
        path = os.path.dirname(path)  # noqa: PTH120
    return path or None
