"""A folder, a glob or several paths, read in rounds: each takes what is new in any file, merged by time.

Files are known by their content, so one that is renamed, compressed or copied is not read twice.
"""

import logging
import os
import threading
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pastream._base.errors import InputError, NoRowsError, labelled
from pastream._input.decoded import merged
from pastream._input.file_sets import files_of, origin_of_part
from pastream._input.formats.lines import READ_SIZE, count_lines
from pastream._input.formats.opening import Origin, Span, damage_explained
from pastream._input.inference.layout_chooser import LayoutChooser, NoColumnError
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.readers.any_format import is_plain_text, pieces_of
from pastream._watch.fetch import Fetch
from pastream._watch.log_reading import log_fetches
from pastream._watch.misfits import LONG_RUN
from pastream._watch.plan import Plan
from pastream._watch.sources.bookmark import SAMPLE_BYTES

_POLL_SECONDS, _REST_PER_LISTING = 0.2, 10
_QUIET_SECONDS = 1.0  # after which a file that can be read only whole may be complete
_PATIENCE_SECONDS = 60.0  # for a file that cannot be read to be finished by its writer
_MEMORY_SECONDS = 86_400  # for a file that is gone to come back under another name

_log = logging.getLogger("pastream")


class _Mark(NamedTuple):
    """How much of a file's unpacked content has been read, with checksums of both ends of that."""

    offset: int = 0
    lines: int = 0
    head: int = 0
    tail: int = 0
    is_open: bool = False  # its last line had no end
    size: int = 0  # on disk, with `changed_ns`: while these hold, there is nothing new
    changed_ns: int = 0


class _New(NamedTuple):
    path: str
    before: _Mark
    after: _Mark

    @property
    def origin(self) -> Origin:
        return origin_of_part(self.path, Span(self.before.offset, self.after.offset, self.before.lines))


class FolderReading:
    def __init__(self, data: Any, name: str, plan: Plan, position: dict[str, Any] | None) -> None:
        self._data, self._name, self._plan = data, name, plan
        saved = position or {"_marks": {}, "_gone": [], "_pinned": None, "_round": [], "_within": None}
        self._marks = {path: _Mark(*mark) for path, mark in saved["_marks"].items()}
        self._gone = [(_Mark(*mark), since) for mark, since in saved["_gone"]]
        self._round = [_New(path, _Mark(*before), _Mark(*after)) for path, before, after in saved["_round"]]
        self._within, self._settler = saved["_within"], LayoutChooser(PlausibilityAudit(), saved["_pinned"])
        self._failing: dict[str, float] = {}
        self._gaps: list[str] = []

    def fetches(self, stop: threading.Event) -> Iterator[Fetch]:
        follow, has_waited = self._plan.follow, False
        while not stop.is_set():
            started = time.monotonic()
            self._round = self._round or self._plan_round()
            rest = max(_POLL_SECONDS, _REST_PER_LISTING * (time.monotonic() - started))
            if self._round:
                yield from self._read_round(stop)
                if not follow:
                    continue
            elif not (self._marks or self._failing or has_waited):
                if not follow:
                    raise InputError(f"there is no file to read in {self._name}")
                has_waited = True
                _log.warning("there is no file in %s yet; waiting for one", self._name)
            yield Fetch(place=self._place(), backlog=not follow)
            if not follow:
                self._settler.audit.look()
                return
            stop.wait(min(rest, _PATIENCE_SECONDS / 6))

    def _read_round(self, stop: threading.Event) -> Iterator[Fetch]:
        origins, last = [new.origin for new in self._round], None
        gap, self._gaps = "; ".join(self._gaps) or None, []
        # The last edges wait for the round's end, so that a short round is never saved half read.
        for fetch in log_fetches(origins, self._name, self._plan, self._within, stop, self._settler):
            if last is not None and len(fetch.batch):
                yield replace(last, place=self._place(), gap=gap)
                last = gap = None
            assert fetch.place is not None
            self._within = fetch.place["position"]
            last = fetch if last is None else replace(last, **vars(merged([last, fetch])))
        assert last is not None
        self._marks = self._marks | {new.path: new.after for new in self._round}
        self._round, self._within = [], None
        yield replace(last, place=self._place(), gap=gap)

    def _place(self) -> dict[str, Any]:
        position = {"files": len(self._marks), "_marks": self._marks, "_gone": self._gone}
        return {
            "position": position
            | {"_pinned": self._settler.pinned, "_round": self._round, "_within": self._within}
        }

    def _plan_round(self) -> list[_New]:
        """It ends before a file that does not fit, so that other flags can go on from there."""
        found, now = {}, time.time()
        for path in files_of(self._data):
            with damage_explained(path), suppress(FileNotFoundError) if self._plan.follow else nullcontext():
                found[os.path.abspath(path)] = os.stat(path)  # noqa: PTH100, PTH116
        if lost := self._marks.keys() - found.keys():
            self._gone = [*self._gone, *((self._marks[path], now) for path in sorted(lost))]
            self._marks = {path: mark for path, mark in self._marks.items() if path not in lost}
        if self._gone and self._gone[0][1] < now - _MEMORY_SECONDS and found:
            self._gone = [each for each in self._gone if each[1] >= now - _MEMORY_SECONDS]
        news: list[_New] = []
        trial = LayoutChooser(PlausibilityAudit(), self._settler.pinned)
        newest = max((status.st_mtime for status in found.values()), default=0.0)
        for path, status in found.items():
            known = self._marks.get(path)
            if known and (known.size, known.changed_ns) == (status.st_size, status.st_mtime_ns):
                continue
            quiet = now - status.st_mtime if self._plan.follow else float("inf")
            try:
                new = self._look_at(path, status, quiet, is_newest=status.st_mtime == newest)
                has_rows = (
                    new is not None and new.after.offset > new.before.offset and self._try(new, trial, quiet)
                )
            except InputError as error:
                if not self._is_worth_waiting_for(path, error, quiet):
                    if not news:
                        raise
                    break
                continue
            self._failing.pop(path, None)
            if new is None:
                continue
            if known and known[:4] != new.before[:4] and known.offset:
                self._gone = [*self._gone, (known, now)]
            if has_rows:
                news.append(new)
                if new.before.is_open:
                    self._gaps.append(
                        f"the last line of {path} was read before its writer went on with the file"
                    )
            elif new.before.offset == new.after.offset:
                self._marks = self._marks | {path: new.after}
            else:  # A header alone is read again with the first rows.
                self._marks = self._marks | {
                    path: new.before._replace(size=new.after.size, changed_ns=new.after.changed_ns)
                }
        return news

    def _is_worth_waiting_for(self, path: str, error: InputError, quiet: float) -> bool:
        if isinstance(error, NoColumnError) or (quiet > _PATIENCE_SECONDS and os.path.exists(path)):  # noqa: PTH110
            return False
        if path not in self._failing:
            self._failing[path] = time.monotonic()
            _log.warning("waiting for a file to be finished, since so far %s", error)
        return time.monotonic() - self._failing[path] < 10 * _PATIENCE_SECONDS

    def _look_at(self, path: str, status: os.stat_result, quiet: float, is_newest: bool) -> _New | None:
        """None if the file may still be half written."""
        with damage_explained(path):
            with open(path, "rb") as file:  # noqa: PTH123
                is_text = is_plain_text(file.read(READ_SIZE), self._plan.read)
            if not is_text and 0 <= quiet < _QUIET_SECONDS:
                return None
            before = self._mark_that_fits(path)
            # A writer that has gone on to another file has finished its last line here.
            takes_all = not is_text or not self._plan.follow or (quiet > 5 * _QUIET_SECONDS and not is_newest)
            after, size = _mark_at_end(path, before, takes_all)
        is_whole = after.offset == size
        return _New(
            path,
            before,
            after._replace(
                size=status.st_size if is_whole else -1,
                changed_ns=status.st_mtime_ns,
                is_open=after.is_open and is_text,
            ),
        )

    def _mark_that_fits(self, path: str) -> _Mark:
        """That of the longest text, read under any name, with which this file begins."""
        with Origin(path).open() as stream:
            head = stream.read(SAMPLE_BYTES)
        marks = {each[:5] for each in (*self._marks.values(), *(mark for mark, _ in self._gone))}
        for mark in sorted(
            (_Mark(*each) for each in marks if each[0] and zlib.crc32(head[: each[0]]) == each[2]),
            reverse=True,
        ):
            with Origin(path).open() as stream:
                stream.skip(max(mark.offset - SAMPLE_BYTES, 0))
                tail = stream.read(min(mark.offset, SAMPLE_BYTES))
            if zlib.crc32(tail) == mark.tail:
                return mark
        return _Mark()

    def _try(self, new: _New, settler: LayoutChooser, quiet: float) -> bool:
        """Whether it has rows. Raises InputError if they fit no layout, or a fresh file is cut short."""
        options = partial(settler.options, self._plan.read)
        try:
            with (
                labelled(least_level=logging.ERROR),
                closing(pieces_of([new.origin], options, settler)) as pieces,
            ):
                first = next(piece for _, piece in pieces if piece.rows)
                deque(islice(pieces, None if quiet < _PATIENCE_SECONDS else 0), maxlen=0)
        except (NoRowsError, StopIteration):
            return False
        if len(first.bad) >= LONG_RUN and not (len(first.batch) or self._plan.outlasts_bad_rows):
            raise NoColumnError(f"no new row of {new.path} can be read: {first.bad[0].reason}")
        return True


def _mark_at_end(path: str, before: _Mark, takes_all: bool) -> tuple[_Mark, int]:
    """After the last whole line, or after everything; and the length of the content."""
    with Origin(path).open() as stream:
        head = stream.peek(SAMPLE_BYTES)
        stream.skip(max(before.offset - SAMPLE_BYTES, 0))
        last, size, mark = stream.read(min(before.offset, SAMPLE_BYTES)), before.offset, before
        while data := stream.read(READ_SIZE):
            if end := len(data) if takes_all else data.rfind(b"\n") + 1:
                tail, offset = (last + data[max(end - SAMPLE_BYTES, 0) : end])[-SAMPLE_BYTES:], size + end
                lines, is_open = mark.lines + count_lines(data), tail[-1:] not in b"\r\n"
                mark = _Mark(offset, lines, zlib.crc32(head[:offset]), zlib.crc32(tail), is_open)
            last, size = (last + data[-SAMPLE_BYTES:])[-SAMPLE_BYTES:], size + len(data)
    return mark, size
