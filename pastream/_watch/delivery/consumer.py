"""A reader of the outboxes, and how far it has got in each: a sink, or the caller's loop.

A consumer's receipt is a small file in the state directory. It has, for each outbox, the offset up to which
alerts have been delivered, and a later run goes on from there.
"""

import logging
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from pastream._online.alerts import Alert
from pastream._state.archive import DamagedStateError, read_archive, write_archive
from pastream._state.snapshot import Snapshot
from pastream._watch.delivery.outbox import AnyOutbox, lines_after, parsed

MOST_IN_MEMORY = 500  # alerts for one consumer; the rest wait in the outbox
_PREFIX = "delivered-"
_KIND = "receipt"

_log = logging.getLogger("pastream")


class Receipt(NamedTuple):
    """How far a consumer had got in each outbox, and the file that records it: None without a state."""

    path: Path | None
    offsets: Mapping[str, int]


class Receipts:
    """The receipts that earlier runs have left in a state directory, to be given out to consumers."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        paths = folder.glob(f"{_PREFIX}*[0-9]") if folder else ()
        self.unclaimed = {path: _read_offsets(path) for path in paths}
        """Offsets by file. Once all consumers have claimed theirs, those of sinks that this run lacks."""
        self.claims: Counter[str] = Counter()
        """How many consumers have each name. Those of one name are told apart by their order."""
        self._furthest: dict[str, int] = {}
        for offsets in self.unclaimed.values():
            for outbox, offset in offsets.items():
                self._furthest[outbox] = max(offset, self._furthest.get(outbox, 0))

    def claim(self, name: str) -> Receipt:
        """The receipt of the next consumer of this name. A new one begins where the furthest other is."""
        self.claims[name] += 1
        if self._folder is None:
            return Receipt(None, {})
        path = self._folder / f"{_PREFIX}{quote(name, safe='')}-{self.claims[name]}"
        return Receipt(path, self.unclaimed.pop(path, self._furthest))


def _read_offsets(path: Path) -> dict[str, int]:
    try:
        return read_archive(path, _KIND).meta
    except DamagedStateError as error:
        _log.warning("%s; its sink is given all alerts again", error)
        return {}


@dataclass
class Cursor:
    """How far one consumer has got in one outbox. Each offset is at or beyond the one before it."""

    outbox: AnyOutbox
    saved: int
    """In the receipt. No alert before it is wanted again, even after a crash."""
    delivered: int
    """Given to the sink, which may not have made it durable yet."""
    loaded: int
    """Read into memory."""
    counted: int
    """Known to be waiting."""


class Pending(NamedTuple):
    """An alert in memory that waits its turn, and where it ends in its outbox."""

    alert: Alert | None  # None for a stretch that cannot be read
    cursor: Cursor
    end: int


class Consumer:
    """Takes the alerts of some outboxes in order, with only a few in memory however far behind it is.

    One thread calls `load`. Another may call `advance` and `write_receipt`.
    """

    def __init__(self, outboxes: Mapping[str, AnyOutbox], receipt: Receipt) -> None:
        self._receipt = receipt
        self.cursors: dict[str, Cursor] = {}
        for name, outbox in outboxes.items():
            start = receipt.offsets.get(name, outbox.start)
            if start > outbox.end:
                _log.warning("%s has been cut short, so some alerts may be sent again", outbox)
                start = outbox.start
            self.cursors[name] = Cursor(outbox, saved=start, delivered=start, loaded=start, counted=start)
        self.pending: deque[Pending] = deque()
        self.damaged: AnyOutbox | None = None
        """An outbox that has lost alerts which this consumer had not had."""
        self._unloaded = 0  # alerts that are counted, and not in memory yet

    @property
    def waiting(self) -> int:
        return len(self.pending) + self._unloaded

    def load(self) -> None:
        """Count what is new in the outboxes, and take as much of it into memory as there is room for."""
        for cursor in self.cursors.values():
            if cursor.counted < cursor.outbox.end:
                self._count(cursor)
            if cursor.loaded < cursor.counted and len(self.pending) < MOST_IN_MEMORY:
                self._load(cursor)
        if all(cursor.loaded == cursor.counted for cursor in self.cursors.values()):
            self._unloaded = 0  # Some that were counted may have been lost since.

    def advance(self) -> None:
        """Count the first of `pending` as delivered."""
        first = self.pending[0]
        first.cursor.delivered = first.end
        self.pending.popleft()

    def write_receipt(self) -> None:
        """Record all that has been delivered. The offsets of sources that this run lacks are kept."""
        delivered = {name: cursor.delivered for name, cursor in self.cursors.items()}
        if self._receipt.path is not None:
            write_archive(self._receipt.path, _KIND, Snapshot({**self._receipt.offsets, **delivered}))
        for name, offset in delivered.items():
            self.cursors[name].saved = offset

    def _count(self, cursor: Cursor) -> None:
        for _, end in lines_after(cursor.outbox, cursor.counted):
            cursor.counted = end
            self._unloaded += 1
        # Whatever is missing before the last part will never come.
        cursor.counted = max(cursor.counted, cursor.outbox.last_start)

    def _load(self, cursor: Cursor) -> None:
        outbox = cursor.outbox
        for line, end in lines_after(outbox, cursor.loaded):
            if len(self.pending) >= MOST_IN_MEMORY or end > cursor.counted:
                return
            if end - len(line) > cursor.loaded:
                self._note_loss(outbox)
            cursor.loaded = end
            self._unloaded -= 1
            alert = parsed(line, outbox)
            if alert is None:
                self._note_loss(outbox)
            self.pending.append(Pending(alert, cursor, end))
        if cursor.loaded < cursor.counted:
            cursor.loaded = cursor.counted
            self._note_loss(outbox)
            self.pending.append(Pending(None, cursor, cursor.loaded))

    def _note_loss(self, outbox: AnyOutbox) -> None:
        if self.damaged is None:
            _log.warning("%s has lost alerts that were not yet delivered", outbox)
        self.damaged = outbox
