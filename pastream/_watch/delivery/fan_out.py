"""Carry alerts from the outboxes to all consumers, each at its own pace, and say how that is going."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

from pastream._base.errors import PastreamError
from pastream._online.alerts import Alert
from pastream._watch.delivery.consumer import Consumer, Receipts
from pastream._watch.delivery.outbox import (
    JOURNAL_NAME,
    AnyOutbox,
    Outbox,
    TemporaryOutbox,
    last_alerts,
    lines_after,
    merged_by_time,
    parsed,
)
from pastream._watch.delivery.set_aside import SET_ASIDE_NAME, SetAside
from pastream._watch.delivery.sink_thread import SinkThread
from pastream._watch.health.troubles import TroubleFile
from pastream._watch.progress import Progress, set_trouble
from pastream._watch.sinks.contract import Sink
from pastream._watch.sinks.json_lines import json_line

# Alerts for the page. Those on rings are kept longer, since the alerts on their targets would push them out.
_LATEST, _LATEST_ON_RINGS = 60, 20
_LOOKED_BACK = 1000  # alerts of earlier runs, to find those
# How long a run's end waits for a failing sink; and after a signal, within a supervisor's usual ten seconds.
_PATIENCE_SECONDS = 30.0
_HURRIED_SECONDS = 3.0
_KEPT_FOR_ABSENT_BYTES = 2**26  # a sink that is left out of a run may be back, or may be gone for good

_log = logging.getLogger("pastream")


class UndeliveredError(PastreamError):
    """The run went well, except that some alerts did not arrive."""


def _latest_of(alerts: list[Alert]) -> dict[str, Alert]:
    """The alerts that the page shows, by id."""
    on_rings = [alert for alert in alerts[:-_LATEST] if alert.role == "ring"]
    return {alert.id: alert for alert in (*on_rings[-_LATEST_ON_RINGS:], *alerts[-_LATEST:])}


class Delivery:
    """Runs the sinks' threads within a `with` block, and at its end waits for them to catch up.

    With the state directory `folder`, alerts come from an outbox in each of `outbox_folders`: by default,
    that directory alone. Without one, they come through `send`. With `to_caller`, whoever iterates over the
    watch is one more consumer, served by `hand_over`. Once `stopped()`, the wait at the end is short.
    """

    def __init__(
        self,
        sinks: Sequence[Sink],
        folder: Path | None,
        progress: Progress,
        *,
        stopped: Callable[[], bool],
        to_caller: bool,
        outbox_folders: Sequence[Path] = (),
    ) -> None:
        self._folder = folder
        self._progress = progress
        self._stopped = stopped
        self._trouble_file = TroubleFile(folder)

        on_disk: dict[str, Outbox] = {}
        if folder:
            for each in outbox_folders or [folder]:
                # Receipts name an outbox by the journal beside it, which in format 1 was the outbox.
                on_disk[(each / JOURNAL_NAME).relative_to(folder).as_posix()] = Outbox(each)
        self._temporary = TemporaryOutbox()
        self._outboxes: dict[str, AnyOutbox] = {**on_disk} if folder else {"": self._temporary}
        self._set_aside = SetAside(outbox.folder for outbox in on_disk.values())

        self._receipts = Receipts(folder)
        self._threads = [SinkThread(sink, self._outboxes, self._receipts, self._set_aside) for sink in sinks]
        self._caller = Consumer(self._outboxes, self._receipts.claim("caller")) if to_caller else None
        self._consumers = [*self._threads, self._caller] if self._caller else [*self._threads]

        earlier = [_latest_of(last_alerts(outbox, _LOOKED_BACK)) for outbox in on_disk.values()]
        self.latest = {alert.id: alert for alert in merged_by_time(own.values() for own in earlier)}
        """The last alerts of this run and earlier ones, by id. It is replaced, so any thread may read it."""
        self._latest_ends = {name: outbox.end for name, outbox in self._outboxes.items()}

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        if self._caller:
            self._caller.write_receipt()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            # Whatever went wrong, the alerts raised until then are still wanted.
            self._drain(in_a_hurry=failure is not None)
            if failure is None:
                self.poll()
                if shortfalls := [*self._shortfalls(), *self._losses()]:
                    raise UndeliveredError(". ".join(shortfalls))
        finally:
            for thread in self._threads:
                thread.close()
            self._trouble_file.write({})
            self._temporary.close()

    def send(self, alerts: Sequence[Alert]) -> None:
        """Queue the alerts of a watch without a state directory."""
        if alerts:
            self._temporary.append("".join(map(json_line, alerts)).encode())

    def poll(self) -> None:
        """Queue what is new in the outboxes, bring the progress up to date, and raise what a sink raised."""
        self._refresh()
        for thread in self._threads:
            if thread.error is not None:
                raise thread.error

    def hand_over(self) -> Iterator[Alert]:
        """The alerts that wait for the caller.

        One counts as delivered once the caller has come back from it, for another or to stop.
        """
        caller = self._caller
        if caller is None or not caller.pending:
            return
        try:
            while caller.pending:
                alert = caller.pending[0].alert
                caller.advance()
                if alert is not None:
                    yield alert
                if not caller.pending:
                    self._refresh()
        finally:
            caller.write_receipt()

    def _refresh(self) -> None:
        for name, outbox in self._outboxes.items():
            outbox.refresh()
            self._note_latest(name, outbox)
            self._give_up_on_absent_sinks(name, outbox)
            outbox.discard(self._first_wanted(name, outbox))
        for consumer in self._consumers:
            consumer.load()
        progress = self._progress
        progress.undelivered = sum(thread.waiting for thread in self._threads)
        progress.set_aside = self._set_aside.count
        progress.stepped_at = time.time()
        troubles = [*filter(None, (thread.trouble() for thread in self._threads)), *self._losses()]
        set_trouble(progress, "sink", "; ".join(troubles) or None)
        self._trouble_file.write(progress.troubles)

    def _note_latest(self, name: str, outbox: AnyOutbox) -> None:
        if self._latest_ends[name] >= outbox.end:
            return
        new = list(lines_after(outbox, self._latest_ends[name]))
        if new:
            _, self._latest_ends[name] = new[-1]
            alerts = [*self.latest.values(), *filter(None, (parsed(line, outbox) for line, _ in new))]
            self.latest = _latest_of(alerts)

    def _give_up_on_absent_sinks(self, name: str, outbox: AnyOutbox) -> None:
        for path, offsets in list(self._receipts.unclaimed.items()):
            if outbox.end - offsets.get(name, outbox.start) > _KEPT_FOR_ABSENT_BYTES:
                _log.warning(
                    "%s is of a sink that has long been left out; alerts no longer wait for it", path
                )
                path.unlink(missing_ok=True)
                del self._receipts.unclaimed[path]

    def _first_wanted(self, name: str, outbox: AnyOutbox) -> int:
        """The offset before which no consumer, in this run or left out of it, needs this outbox."""
        present = [consumer.cursors[name].saved for consumer in self._consumers]
        absent = [offsets.get(name, 0) for offsets in self._receipts.unclaimed.values()]
        return min(present + absent, default=outbox.end)

    def _drain(self, in_a_hurry: bool) -> None:
        """Wait for a slow sink, such as a pager, but not for long for one that is failing."""
        deadline = math.inf
        while time.monotonic() < deadline:
            self._refresh()
            if not any(thread.is_worth_waiting_for(_PATIENCE_SECONDS) for thread in self._threads):
                return
            if in_a_hurry or self._stopped():
                deadline = min(deadline, time.monotonic() + _HURRIED_SECONDS)
            time.sleep(0.005)

    def _losses(self) -> set[str]:
        damaged = {consumer.damaged for consumer in self._consumers if consumer.damaged}
        return {f"{outbox} has lost alerts that were not yet delivered" for outbox in damaged}

    def _shortfalls(self) -> Iterator[str]:
        """A sentence for each sink that has not had, or has refused, some alerts."""
        without_state = "--state would keep them"
        for thread in self._threads:
            if thread.waiting:
                remedy = "the same command will send them" if self._folder else without_state
                yield f"{thread.waiting:,} of the alerts did not reach {thread.title}; {remedy}"
            if thread.refused:
                remedy = f"see {SET_ASIDE_NAME} in {self._folder}" if self._folder else without_state
                yield f"{thread.title} refused {thread.refused:,} of the alerts, now set aside; {remedy}"
