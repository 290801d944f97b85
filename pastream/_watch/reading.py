"""Read an address on a thread of its own, as a live source or as a finished log.

A finished log may be of any format and is put in time order. A live source is lines or messages, taken
as they come. Where both would give the same edges and state is kept, the live reading is chosen,
because its position is a byte from which `--follow` can go on.
"""

import contextvars
import logging
import queue
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Self

from pastream._base.errors import InputError, SettingsError, StateError, labelled
from pastream._graph.edges import NO_EDGES
from pastream._input.formats.lines import LINE_LIMIT
from pastream._input.log import ORDER_PHASE, falls
from pastream._input.readers.any_format import is_plain_text
from pastream._input.readers.text import TextReader
from pastream._parallel.phases import Listener, listening, renamed
from pastream._watch.fetch import Fetch, Health, Place
from pastream._watch.folder_reading import FolderReading
from pastream._watch.live_reading import SourceReading
from pastream._watch.log_reading import log_fetches
from pastream._watch.misfits import guarded
from pastream._watch.plan import FILES, Plan, Target
from pastream._watch.sources.contract import Request, different_source
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource
from pastream._watch.succession import in_succession

_FETCHES_AHEAD = 3  # enough to keep both threads busy, and a few megabytes at most
_WAIT_SECONDS = 0.1  # how soon a request to stop is noticed


class ReadAhead:
    """Decoding overlaps the scoring, and a silent source blocks nothing."""

    def __init__(self, target: Target, plan: Plan, place: Place | None, listener: Listener) -> None:
        self.ended, self._listener = False, listener
        self.health, self._stop = Health(), threading.Event()
        self._fetches = _fetches(target, plan, place, self.health, self._stop)
        self._queue: queue.Queue[Fetch | BaseException | None] = queue.Queue(_FETCHES_AHEAD)

    def __enter__(self) -> Self:
        with listening(self._listener):
            context = contextvars.copy_context()
        self._thread = threading.Thread(target=context.run, args=[self._read], name="reader", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(1)

    def take(self) -> Fetch | None:
        """The next fetch, if one comes within a moment. Raises what the reading raised."""
        try:
            item = self._queue.get(timeout=_WAIT_SECONDS)
        except queue.Empty:
            return None
        if isinstance(item, BaseException):
            raise item
        self.ended = item is None
        return item

    def _read(self) -> None:
        try:
            for fetch in self._fetches:
                self._hand_over(fetch)
                if self._stop.is_set():
                    return
            self._hand_over(None)
        except BaseException as error:
            self._hand_over(error)
        finally:
            self._fetches.close()

    def _hand_over(self, item: Fetch | BaseException | None) -> None:
        while not self._stop.is_set():
            with suppress(queue.Full):
                self._queue.put(item, timeout=_WAIT_SECONDS)
                return


def _fetches(
    target: Target, plan: Plan, place: Place | None, health: Health, stop: threading.Event
) -> Generator[Fetch, None, None]:
    def from_source(place: Place | None) -> Iterator[Fetch]:
        return guarded(_source_fetches(target, plan, place, health, stop), target.shown, plan, place, health)

    return in_succession(from_source, target.shown, plan, place, stop)


def _source_fetches(
    target: Target, plan: Plan, place: Place | None, health: Health, stop: threading.Event
) -> Iterator[Fetch]:
    source, data, was_live = target.source, target.address, None if place is None else "decoder" in place
    position = place and place["position"]
    if target.identity == FILES and (plan.follow or plan.state) and not (plan.read.births or plan.speed):
        if position and "_marks" not in position:
            raise different_source(target.shown, "that was read with --speed or --births")
        yield from FolderReading(data, target.shown, plan, position).fetches(stop)
        return
    if isinstance(source, FileSource):
        live = _file_is_live(Path(data), plan, was_live)
    elif isinstance(source, StdinSource):
        data = source.pipe(data)
        start = data.peek()
        is_flowing = bool(start) and not data.seekable() and plan.speed is None
        live = _is_text(start, plan) and (bool(was_live) if place else is_flowing)
    else:
        live = source is not None
        if plan.follow and not live:
            raise SettingsError(
                "--births needs a finished log, so it cannot --follow one" if target.identity == FILES
                else "a log in memory cannot be followed; give its edges to a Monitor as they come"
            )  # fmt: skip
    if plan.speed and (was_live or "_marks" in (position or ())):
        raise StateError(f"{plan.state} was saved without --speed; name a new --state directory")
    if plan.speed and live:
        raise SettingsError(f"--speed replays a recorded log, and {target.shown} is a live source")
    if place and live != was_live:
        before = "plain text as it came" if was_live else "a finished log, which cannot be followed"
        raise different_source(target.shown, f"that was read as {before}")
    if source and live:
        yield from SourceReading(source, target, plan, place).fetches(health, stop)
    else:
        yield from log_fetches(data, target.shown, plan, position, stop)


def _file_is_live(path: Path, plan: Plan, was_live: bool | None) -> bool:
    start = b""
    with suppress(OSError), path.open("rb") as file:  # Either reading explains a missing file.
        start = file.read(LINE_LIMIT)
    if plan.follow and not _is_text(start, plan):
        raise SettingsError(
            f"--follow needs plain text with a row on each line, without --births; {path} can be read only "
            "whole"
        )
    if plan.follow or was_live:
        return _is_text(start, plan)
    is_new_state = was_live is None and plan.state is not None and plan.speed is None
    return is_new_state and _is_text(start, plan) and _is_in_order(path, plan)


def _is_text(start: bytes, plan: Plan) -> bool:
    return not plan.read.births and is_plain_text(start, plan.read)


def _is_in_order(path: Path, plan: Plan) -> bool:
    """Whether the first block settles the layout, and no time falls."""
    decoder = TextReader(plan.read)
    # A last line without its end has no position. Its time may be cut short, so it has no say.
    chunks = (chunk.messages for chunk in FileSource().read(Request(str(path))) if chunk.position)
    batches = (decoder.decode(lines).batch for lines in chunks if isinstance(lines, bytes))
    try:
        with labelled(least_level=logging.ERROR), renamed(ORDER_PHASE):
            first = next((batch for batch in batches if len(batch) or not plan.read.where), NO_EDGES)
            if first.times is None or not len(first):
                return len(first) > 0
            return not any(falls(batch.times for batch in chain([first], batches)))
    except InputError:
        return False
