"""Carry alerts to the sinks, each at its own pace, and remember how far each has got."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import quote

from pastream._base.errors import PastreamError
from pastream._online.alerts import Alert
from pastream._plugins.component import blamed_on, name_of, title
from pastream._state.archive import DamagedStateError, read_archive, write_archive
from pastream._state.snapshot import Snapshot
from pastream._watch.backoff import Backoff
from pastream._watch.journal import last_alerts, read_journal
from pastream._watch.sinks.contract import Sink
from pastream._watch.sinks.json_lines import FileSink, StdoutSink

_RECEIPT_PREFIX = "delivered-"
_KIND = "receipt"
_LATEST = 60  # alerts, for the page
# How long a run's end waits for a failing sink; and after a signal, within a supervisor's usual ten seconds.
_PATIENCE_SECONDS = 30.0
_HURRIED_SECONDS = 3.0

_log = logging.getLogger("pastream")


class _Pending(NamedTuple):
    alert: Alert
    journal: str = ""
    end: int = 0


class Delivery:
    """With a state directory, alerts come from its journals; without one, through `send`.

    With `to_caller`, whoever iterates over the watch is one more destination, served by `hand_over`.
    """

    def __init__(
        self,
        sinks: Sequence[Sink],
        folder: Path | None,
        journals: Iterable[Path],
        hurry: Callable[[], bool],
        to_caller: bool,
    ) -> None:
        self._folder, self._hurry = folder, hurry
        receipts = _read_receipts(folder) if folder else {}
        # A sink that is new to this state begins after what the others have delivered.
        furthest = {
            name: max(r.get(name, 0) for r in receipts.values()) for r in receipts.values() for name in r
        }
        seen: Counter[str] = Counter()

        def receipt_of(destination: str) -> tuple[Path | None, dict[str, int]]:
            seen[destination] += 1
            name = f"{_RECEIPT_PREFIX}{quote(destination, safe='')}-{seen[destination]}"
            return folder and folder / name, dict(receipts.get(name, furthest))

        self._threads = [_SinkThread(sink, *receipt_of(name_of(sink))) for sink in sinks]
        self._caller = _Queue(*receipt_of("caller")) if to_caller else None
        self._queues = [*self._threads, *([self._caller] if self._caller else [])]
        self._offsets = {path: self._rewind(path) for path in journals}
        self.latest = {alert.id: alert for path in self._offsets for alert in last_alerts(path, _LATEST)}
        """The last alerts of this run and earlier ones, by id. It is replaced, so any thread may read it."""

    @property
    def waiting(self) -> int:
        return sum(len(thread.pending) for thread in self._threads)

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        if self._caller:
            self._caller.write_receipt()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            # Whatever went wrong, the alerts raised until then are still wanted.
            self._drain(self._hurry if failure is None else lambda: True)
            if failure is None:
                self._raise_undelivered()
        finally:
            for thread in self._threads:
                thread.close()

    def send(self, alerts: Sequence[Alert]) -> None:
        self._note(alerts)
        for queue in self._queues:
            queue.add([_Pending(alert) for alert in alerts])

    def hand_over(self) -> Iterator[Alert]:
        """An alert counts as delivered once the caller has come back from it, for another or to stop."""
        caller = self._caller
        if caller is None or not caller.pending:
            return
        try:
            while caller.pending:
                alert = caller.pending[0].alert
                caller.advance()
                yield alert
        finally:
            caller.write_receipt()

    def collect(self) -> None:
        """Queue what is new in the journals, and raise what a sink has raised."""
        self._read_journals()
        for thread in self._threads:
            if thread.error is not None:
                raise thread.error

    def _note(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            kept = [*self.latest.values(), *alerts][-_LATEST:]
            self.latest = {alert.id: alert for alert in kept}

    def _read_journals(self) -> None:
        for path, offset in self._offsets.items():
            if path.exists() and path.stat().st_size > offset:
                name = self._name(path)
                entries, self._offsets[path] = read_journal(path, offset)
                self._note([alert for alert, _ in entries])
                pending = [_Pending(alert, name, end) for alert, end in entries]
                for queue in self._queues:
                    queue.add([item for item in pending if item.end > queue.ends.get(name, 0)])

    def _drain(self, hurry: Callable[[], bool]) -> None:
        """Wait for a slow sink, such as a pager, but not for long for one that is failing."""
        self._read_journals()
        deadline = math.inf
        while any(thread.worth_waiting_for for thread in self._threads) and time.monotonic() < deadline:
            if hurry():
                deadline = min(deadline, time.monotonic() + _HURRIED_SECONDS)
            time.sleep(0.005)

    def _raise_undelivered(self) -> None:
        self.collect()
        for thread in self._threads:
            if thread.pending:
                remedy = "the same command will send them" if self._folder else "--state would keep them"
                raise PastreamError(
                    f"{len(thread.pending):,} of the alerts did not reach {title(thread.sink)}; {remedy}"
                )

    def _name(self, journal: Path) -> str:
        assert self._folder is not None
        return journal.relative_to(self._folder).as_posix()

    def _rewind(self, journal: Path) -> int:
        name, size = self._name(journal), journal.stat().st_size if journal.exists() else 0
        for queue in self._queues:
            if queue.ends.get(name, 0) > size:
                _log.warning("%s has been cut short, so some alerts may be sent again", journal)
                queue.ends[name] = 0
        return min((queue.ends.get(name, 0) for queue in self._queues), default=size)


class _Queue:
    """The alerts that wait for one destination, and how far into each journal it has got."""

    def __init__(self, receipt: Path | None, ends: dict[str, int]) -> None:
        self._receipt, self.ends = receipt, ends
        self.pending: deque[_Pending] = deque()

    def add(self, pending: list[_Pending]) -> None:
        self.pending.extend(pending)

    def advance(self) -> None:
        self.ends[self.pending[0].journal] = self.pending[0].end
        self.pending.popleft()

    def write_receipt(self) -> None:
        if self._receipt is not None:
            write_archive(self._receipt, _KIND, Snapshot(dict(self.ends)))


class _SinkThread(_Queue):
    def __init__(self, sink: Sink, receipt: Path | None, ends: dict[str, int]) -> None:
        super().__init__(receipt, ends)
        self.sink = sink
        self.error: Exception | None = None
        self._backoff = Backoff(title(sink))
        self._changed = threading.Condition()
        self._unflushed = self._closed = False
        self._thread = threading.Thread(target=self._run, name=f"sink {name_of(sink)}", daemon=True)

    @property
    def worth_waiting_for(self) -> bool:
        hopeful = self.error is None and self._backoff.seconds_failing < _PATIENCE_SECONDS
        return hopeful and (bool(self.pending) or self._unflushed)

    def start(self) -> None:
        with blamed_on(self.sink):
            self.sink.open()
        self.write_receipt()
        self._thread.start()

    def add(self, pending: list[_Pending]) -> None:
        with self._changed:
            super().add(pending)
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
            except _Unreachable as trouble:
                with self._changed:
                    self._changed.wait_for(lambda: self._closed, self._backoff.failed(str(trouble)))
            except Exception as error:
                self.error = error
                return

    def _deliver_waiting(self) -> None:
        flushed_at = time.monotonic()
        try:
            while self.pending and not self._closed and time.monotonic() - flushed_at < 1:
                self._call(self.sink.send, self.pending[0].alert)
                self._backoff.succeeded()
                self._unflushed = True
                self.advance()
        except _Unreachable:
            self._flush()
            raise
        self._flush()

    def _flush(self) -> None:
        if self._unflushed:
            self._call(self.sink.flush)
            self.write_receipt()
            self._unflushed = False
            self._backoff.succeeded()

    def _call(self, method: Callable[..., None], *arguments: Alert) -> None:
        trouble = None
        with blamed_on(self.sink):
            try:
                method(*arguments)
            except ConnectionError as error:
                trouble = error
        if isinstance(trouble, BrokenPipeError) and isinstance(self.sink, StdoutSink | FileSink):
            raise trouble  # The reader has gone for good.
        if trouble is not None:
            raise _Unreachable(str(trouble))


class _Unreachable(Exception):
    pass


def _read_receipts(folder: Path) -> dict[str, dict[str, int]]:
    receipts = {}
    for path in folder.glob(f"{_RECEIPT_PREFIX}*[0-9]"):
        try:
            receipts[path.name] = read_archive(path, _KIND).meta
        except DamagedStateError as error:
            _log.warning("%s; its sink is given all alerts again", error)
            receipts[path.name] = {}
    return receipts
