"""Feed one sink on a thread of its own, through its outages and refusals."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from pastream._online.alerts import Alert
from pastream._plugins.component import blamed_on, name_of, title
from pastream._watch.backoff import Backoff
from pastream._watch.delivery.consumer import MOST_IN_MEMORY, Consumer, Pending, Receipts
from pastream._watch.delivery.outbox import AnyOutbox
from pastream._watch.delivery.set_aside import SetAside
from pastream._watch.sinks.contract import Refused, RetryLater, Sink
from pastream._watch.sinks.json_lines import FileSink, StdoutSink
from pastream._watch.sinks.notify import NotifySink
from pastream._watch.sinks.webhook import WebhookSink

_REFUSALS_IN_A_ROW = 3  # by when the fault is likelier the sink's than the alerts'
_STUCK_SECONDS = 30.0  # in one call of a sink
_FLUSH_SECONDS = 1.0  # of sending, at most, between two receipts

_log = logging.getLogger("pastream")


class SinkThread(Consumer):
    """The consumer that gives alerts to a sink. It retries one until the sink takes it or refuses it.

    The receipt is written only after the sink's `flush`, so a crash can repeat alerts but not lose them.
    """

    def __init__(
        self, sink: Sink, outboxes: Mapping[str, AnyOutbox], receipts: Receipts, set_aside: SetAside
    ) -> None:
        name = name_of(sink)
        super().__init__(outboxes, receipts.claim(name))
        number = receipts.claims[name]
        self.title = title(sink) + (f" number {number}" if number > 1 else "")
        self.error: Exception | None = None
        """What the sink raised that no retry can mend. The thread has then ended."""
        self.refused = 0
        self._sink = sink
        self._set_aside = set_aside
        self._backoff = Backoff(self.title)
        self._failure: str | None = None  # why it is being retried
        self._last_refusal = ""
        self._refused_in_a_row = 0
        self._called_at: float | None = None  # while a call of the sink is under way
        self._was_stuck = False
        self._unflushed = 0
        self._closed = False
        self._changed = threading.Condition()  # of `pending` and `_closed`
        self._thread = threading.Thread(target=self._run, name=f"sink {name}", daemon=True)

    def start(self) -> None:
        with blamed_on(self._sink):
            self._sink.open()
        self.write_receipt()
        self.load()
        if isinstance(self._sink, FileSink):
            self._sink.look_in_rotated([each.alert for each in self.pending if each.alert])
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

    def trouble(self) -> str | None:
        """A sentence while the sink is stuck, failing or refusing every alert."""
        # Each is read once, because the sink's thread changes them.
        failure, called_at = self._failure, self._called_at
        if called_at is not None and time.monotonic() - called_at > _STUCK_SECONDS:
            sentence = f"{self.title} has taken more than {_STUCK_SECONDS:g} s over one alert"
            if not self._was_stuck:
                _log.warning("%s", sentence)
            self._was_stuck = True
            return sentence
        self._was_stuck = False
        if failure is not None:
            return f"{self.title} is being retried: {failure}"
        if self._refused_in_a_row >= _REFUSALS_IN_A_ROW:
            return f"{self.title} refuses one alert after another: {self._last_refusal}"
        return None

    def is_worth_waiting_for(self, patience: float) -> bool:
        """Whether it has alerts to deliver, and has not been failing for `patience` seconds."""
        is_hopeful = self.error is None and self._backoff.seconds_failing < patience
        return is_hopeful and bool(self.waiting or self._unflushed)

    def _run(self) -> None:
        while not self._closed:
            try:
                self._deliver_some()
                with self._changed:
                    self._changed.wait_for(lambda: self.pending or self._closed)
            except RetryLater as failure:
                self._failure = str(failure)
                pause = self._backoff.failed(self._failure, failure.seconds)
                with self._changed:
                    self._changed.wait_for(lambda: self._closed, pause)
            except Exception as error:
                self.error = error
                return

    def _deliver_some(self) -> None:
        # After a crash, what was sent since the last receipt is sent again. A file can drop as many repeats
        # as the next run loads at once. A webhook or a chat shows each, so it gets a receipt for each alert.
        most = 1 if isinstance(self._sink, WebhookSink | NotifySink) else MOST_IN_MEMORY
        flush_due = time.monotonic() + _FLUSH_SECONDS
        try:
            while self.pending and not self._closed:
                if self._unflushed >= most or time.monotonic() >= flush_due:
                    break
                self._send(self.pending[0])
                self._unflushed += 1
                self.advance()
        except RetryLater:
            self._flush()
            raise
        self._flush()

    def _send(self, item: Pending) -> None:
        if item.alert is None:
            return
        try:
            self._call(self._sink.send, item.alert)
        except Refused as refusal:
            self._set_aside.add(item.alert, self.title, str(refusal), item.cursor.outbox.folder)
            self._last_refusal = str(refusal)
            self.refused += 1
            self._refused_in_a_row += 1
        else:
            self._refused_in_a_row = 0
        self._note_answer()

    def _flush(self) -> None:
        if self._unflushed:
            self._call(self._sink.flush)
            self.write_receipt()
            self._note_answer()
            self._unflushed = 0

    def _note_answer(self) -> None:
        self._failure = None
        self._backoff.succeeded()

    def _call(self, method: Callable[..., None], *arguments: Alert) -> None:
        """Call the sink. A plain ConnectionError becomes `RetryLater`, and other errors are blamed on it."""
        self._called_at = time.monotonic()
        with blamed_on(self._sink):
            try:
                method(*arguments)
                return
            except ConnectionError as error:
                failure = error  # Raised below, where it is not taken for a plugin's fault.
            finally:
                self._called_at = None
        may_be_pipe = isinstance(self._sink, StdoutSink | FileSink)
        reader_has_gone = may_be_pipe and isinstance(failure, BrokenPipeError)
        if reader_has_gone or isinstance(failure, Refused | RetryLater):
            raise failure
        raise RetryLater(str(failure))
