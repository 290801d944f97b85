"""One destination for alerts: how far it has got in each outbox, and for a sink, its thread."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pastream._online.alerts import Alert
from pastream._plugins.component import blamed_on, name_of, title
from pastream._state.archive import DamagedStateError, read_archive, write_archive
from pastream._state.snapshot import Snapshot
from pastream._watch.backoff import Backoff
from pastream._watch.delivery.outbox import Outbox, Spool, lines_after, parsed
from pastream._watch.delivery.set_aside import SetAside
from pastream._watch.sinks.contract import Refused, RetryLater, Sink
from pastream._watch.sinks.json_lines import FileSink, StdoutSink
from pastream._watch.sinks.notify import NotifySink
from pastream._watch.sinks.webhook import WebhookSink

RECEIPT_PREFIX = "delivered-"
_KIND = "receipt"
_IN_MEMORY = 500  # alerts; the rest wait in the outbox
_REFUSALS_IN_A_ROW = 3  # by when the fault is likelier the sink's than the alerts'
_STUCK_SECONDS = 30.0  # in one call of a sink

_log = logging.getLogger("pastream")


class _Pending(NamedTuple):
    alert: Alert | None  # None for a stretch that cannot be read
    outbox: str
    end: int


class Destination:
    def __init__(
        self, outboxes: Mapping[str, Outbox | Spool], receipt: Path | None, ends: dict[str, int]
    ) -> None:
        self._outboxes, self.receipt, self._ends = outboxes, receipt, ends
        self.pending: deque[_Pending] = deque()
        self.damaged: Outbox | Spool | None = None
        """An outbox that has lost alerts which this destination had not had."""
        for name, outbox in outboxes.items():
            if ends.get(name, 0) > outbox.end:
                _log.warning("%s has been cut short, so some alerts may be sent again", outbox)
                del ends[name]
            ends.setdefault(name, outbox.start)
        self.settled = dict(ends)
        """The offsets before which no alert can be wanted again, even after a crash."""
        self._loaded, self._counted, self._unloaded = dict(ends), dict(ends), 0

    @property
    def waiting(self) -> int:
        return len(self.pending) + self._unloaded

    def load(self) -> None:
        """Count what is new in the outboxes, and take as much of it as there is room for."""
        for name, outbox in self._outboxes.items():
            if self._counted[name] < outbox.end:
                for _, end in lines_after(outbox, self._counted[name]):
                    self._counted[name], self._unloaded = end, self._unloaded + 1
                self._counted[name] = max(self._counted[name], outbox.last_start)
            if self._loaded[name] < self._counted[name]:
                self._load_from(name, outbox)
        if self._loaded == self._counted:
            self._unloaded = 0

    def advance(self) -> None:
        self._ends[self.pending[0].outbox] = self.pending[0].end
        self.pending.popleft()

    def write_receipt(self) -> None:
        ends = dict(self._ends)
        if self.receipt is not None:
            write_archive(self.receipt, _KIND, Snapshot(ends))
        self.settled = ends

    def _load_from(self, name: str, outbox: Outbox | Spool) -> None:
        if len(self.pending) >= _IN_MEMORY:
            return
        for line, end in lines_after(outbox, self._loaded[name]):
            if len(self.pending) >= _IN_MEMORY or end > self._counted[name]:
                return
            if end - len(line) > self._loaded[name]:
                self._note_loss(outbox)
            self._loaded[name], self._unloaded = end, self._unloaded - 1
            if (alert := parsed(line, outbox)) is None:
                self._note_loss(outbox)
            self.pending.append(_Pending(alert, name, end))
        if self._loaded[name] < self._counted[name]:
            self._loaded[name] = self._counted[name]
            self._note_loss(outbox)
            self.pending.append(_Pending(None, name, self._loaded[name]))

    def _note_loss(self, outbox: Outbox | Spool) -> None:
        if self.damaged is None:
            _log.warning("%s has lost alerts that were not yet delivered", outbox)
        self.damaged = outbox


class SinkThread(Destination):
    """`number` tells it from other sinks of the same name."""

    def __init__(
        self, sink: Sink, number: int, set_aside: SetAside, outboxes: Mapping[str, Outbox | Spool],
        receipt: Path | None, ends: dict[str, int],
    ) -> None:  # fmt: skip
        super().__init__(outboxes, receipt, ends)
        self.sink, self._set_aside = sink, set_aside
        self.title = title(sink) + (f" number {number}" if number > 1 else "")
        self.error: Exception | None = None
        self.refused, self.last_refusal, self._refused_in_a_row = 0, "", 0
        self._failure: str | None = None
        self._called_at: float | None = None
        self._backoff = Backoff(self.title)
        self._changed = threading.Condition()
        self._unflushed, self._closed, self._was_stuck = 0, False, False
        self._thread = threading.Thread(target=self._run, name=f"sink {name_of(sink)}", daemon=True)

    def trouble(self) -> str | None:
        failure, called_at, was_stuck = self._failure, self._called_at, self._was_stuck
        self._was_stuck = called_at is not None and time.monotonic() - called_at > _STUCK_SECONDS
        if self._was_stuck:
            sentence = f"{self.title} has taken more than {_STUCK_SECONDS:g} s over one alert"
            if not was_stuck:
                _log.warning("%s", sentence)
            return sentence
        if failure is not None:
            return f"{self.title} is being retried: {failure}"
        if self._refused_in_a_row >= _REFUSALS_IN_A_ROW:
            return f"{self.title} refuses one alert after another: {self.last_refusal}"
        return None

    def is_worth_waiting_for(self, patience: float) -> bool:
        hopeful = self.error is None and self._backoff.seconds_failing < patience
        return hopeful and bool(self.waiting or self._unflushed)

    def start(self) -> None:
        with blamed_on(self.sink):
            self.sink.open()
        self.write_receipt()
        self.load()
        if isinstance(self.sink, FileSink):
            self.sink.look_in_rotated([each.alert for each in self.pending if each.alert])
        self._thread.start()

    def load(self) -> None:
        super().load()
        if self.pending:
            with self._changed:
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        while not self._closed:
            try:
                self._deliver_waiting()
                with self._changed:
                    self._changed.wait_for(lambda: self.pending or self._closed)
            except RetryLater as trouble:
                self._failure = str(trouble)
                pause = self._backoff.failed(self._failure, trouble.seconds)
                with self._changed:
                    self._changed.wait_for(lambda: self._closed, pause)
            except Exception as error:
                self.error = error
                return

    def _deliver_waiting(self) -> None:
        # A crash leaves in doubt no more than the next run loads at once; and one, where repeats are seen.
        most = 1 if isinstance(self.sink, WebhookSink | NotifySink) else _IN_MEMORY
        flush_due = time.monotonic() + 1
        try:
            while (
                self.pending and not self._closed and time.monotonic() < flush_due and self._unflushed < most
            ):
                self._send(self.pending[0])
                self._unflushed += 1
                self.advance()
        except RetryLater:
            self._flush()
            raise
        self._flush()

    def _send(self, item: _Pending) -> None:
        if item.alert is None:
            return
        try:
            self._call(self.sink.send, item.alert)
        except Refused as refusal:
            self._set_aside.add(item.alert, self.title, str(refusal), self._outboxes[item.outbox].folder)
            self.last_refusal = str(refusal)
            self.refused += 1
            self._refused_in_a_row += 1
        else:
            self._refused_in_a_row = 0
        self._answered()

    def _flush(self) -> None:
        if self._unflushed:
            self._call(self.sink.flush)
            self.write_receipt()
            self._answered()
            self._unflushed = 0

    def _answered(self) -> None:
        self._failure = None
        self._backoff.succeeded()

    def _call(self, method: Callable[..., None], *arguments: Alert) -> None:
        trouble, self._called_at = None, time.monotonic()
        with blamed_on(self.sink):
            try:
                method(*arguments)
            except ConnectionError as error:
                trouble = error
            finally:
                self._called_at = None
        has_gone = isinstance(trouble, BrokenPipeError) and isinstance(self.sink, StdoutSink | FileSink)
        if trouble is not None:
            raise (
                trouble if has_gone or isinstance(trouble, Refused | RetryLater) else RetryLater(str(trouble))
            )


def read_receipts(folder: Path) -> dict[Path, dict[str, int]]:
    receipts = {}
    for path in folder.glob(f"{RECEIPT_PREFIX}*[0-9]"):
        try:
            receipts[path] = read_archive(path, _KIND).meta
        except DamagedStateError as error:
            _log.warning("%s; its sink is given all alerts again", error)
            receipts[path] = {}
    return receipts
