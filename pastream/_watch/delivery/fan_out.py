"""Carry alerts to the sinks, each at its own pace, and say how that is going."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self
from urllib.parse import quote

from pastream._base.errors import PastreamError
from pastream._online.alerts import Alert
from pastream._plugins.component import name_of
from pastream._watch.delivery.outbox import Outbox, Spool, last_alerts, lines_after, parsed
from pastream._watch.delivery.set_aside import SET_ASIDE_NAME, SetAside
from pastream._watch.delivery.sink_thread import RECEIPT_PREFIX, Destination, SinkThread, read_receipts
from pastream._watch.health.troubles import TroubleFile
from pastream._watch.progress import Progress, set_trouble
from pastream._watch.sinks.contract import Sink
from pastream._watch.sinks.json_lines import json_line

_LATEST = 60  # alerts, for the page
# How long a run's end waits for a failing sink; and after a signal, within a supervisor's usual ten seconds.
_PATIENCE_SECONDS = 30.0
_HURRIED_SECONDS = 3.0
_KEPT_FOR_ABSENT_BYTES = 2**26  # a sink that is left out of a run may be back, or may be gone for good

_log = logging.getLogger("pastream")


class UndeliveredError(PastreamError):
    """The run went well, except that some alerts did not arrive."""


class Delivery:
    """With a state directory, alerts come from the outboxes beside its journals; without, through `send`.

    With `to_caller`, whoever iterates over the watch is one more destination, served by `hand_over`.
    """

    def __init__(
        self,
        sinks: Sequence[Sink],
        folder: Path | None,
        journals: Iterable[Path],
        hurry: Callable[[], bool],
        to_caller: bool,
        progress: Progress,
    ) -> None:
        self._folder, self._hurry, self._progress = folder, hurry, progress
        kept = {path.relative_to(folder).as_posix(): Outbox(path.parent) for path in journals if folder}
        self._spool, self._trouble_file = Spool(), TroubleFile(folder)
        self._outboxes: dict[str, Outbox | Spool] = {**kept} or {"": self._spool}
        self._set_aside = SetAside(outbox.folder for outbox in kept.values())
        receipts = read_receipts(folder) if folder else {}
        # A sink that is new to this state begins after what the others have delivered.
        furthest = {
            name: max(r.get(name, 0) for r in receipts.values()) for r in receipts.values() for name in r
        }
        seen: Counter[str] = Counter()

        def receipt_of(destination: str) -> tuple[Path | None, dict[str, int]]:
            seen[destination] += 1
            path = folder and folder / f"{RECEIPT_PREFIX}{quote(destination, safe='')}-{seen[destination]}"
            return path, dict(receipts.pop(path, furthest)) if path else {}

        self._threads = [
            SinkThread(sink, seen[name] + 1, self._set_aside, self._outboxes, *receipt_of(name))
            for sink, name in zip(sinks, map(name_of, sinks), strict=True)
        ]
        self._caller = Destination(self._outboxes, *receipt_of("caller")) if to_caller else None
        self._destinations = [*self._threads, *([self._caller] if self._caller else [])]
        self._absent = receipts
        self._noted = {name: outbox.end for name, outbox in self._outboxes.items()}
        self.latest = {alert.id: alert for outbox in kept.values() for alert in last_alerts(outbox, _LATEST)}
        """The last alerts of this run and earlier ones, by id. It is replaced, so any thread may read it."""

    @property
    def waiting(self) -> int:
        return sum(thread.waiting for thread in self._threads)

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
                self.collect()
                if shortfalls := [*self._shortfalls(), *self._losses()]:
                    raise UndeliveredError(". ".join(shortfalls))
        finally:
            for thread in self._threads:
                thread.close()
            self._trouble_file.write({})
            self._spool.close()

    def send(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            self._spool.append("".join(map(json_line, alerts)).encode())

    def hand_over(self) -> Iterator[Alert]:
        """An alert counts as delivered once the caller has come back from it, for another or to stop."""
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
                    self._step()
        finally:
            caller.write_receipt()

    def collect(self) -> None:
        """Queue what is new, bring the progress up to date, and raise what a sink has raised."""
        self._step()
        for thread in self._threads:
            if thread.error is not None:
                raise thread.error

    def _step(self) -> None:
        for name, outbox in self._outboxes.items():
            outbox.refresh()
            self._note_latest(name, outbox)
            outbox.discard(self._wanted_from(name, outbox))
        for destination in self._destinations:
            destination.load()
        progress = self._progress
        progress.undelivered, progress.set_aside = self.waiting, self._set_aside.count
        progress.stepped_at = time.time()
        troubles = [*filter(None, (thread.trouble() for thread in self._threads)), *self._losses()]
        set_trouble(progress, "sink", "; ".join(troubles) or None)
        self._trouble_file.write(progress.troubles)

    def _note_latest(self, name: str, outbox: Outbox | Spool) -> None:
        if self._noted[name] < outbox.end and (new := deque(lines_after(outbox, self._noted[name]), _LATEST)):
            self._noted[name] = new[-1][1]
            alerts = [*self.latest.values(), *filter(None, (parsed(line, outbox) for line, _ in new))]
            self.latest = {alert.id: alert for alert in alerts[-_LATEST:]}

    def _wanted_from(self, name: str, outbox: Outbox | Spool) -> int:
        for receipt, ends in list(self._absent.items()):
            if outbox.end - ends.get(name, outbox.start) > _KEPT_FOR_ABSENT_BYTES:
                _log.warning(
                    "%s is of a sink that has long been left out; alerts no longer wait for it", receipt
                )
                receipt.unlink(missing_ok=True)
                del self._absent[receipt]
        receipts = [*(each.settled for each in self._destinations), *self._absent.values()]
        return min((ends.get(name, 0) for ends in receipts), default=outbox.end)

    def _drain(self, hurry: Callable[[], bool]) -> None:
        """Wait for a slow sink, such as a pager, but not for long for one that is failing."""
        deadline = math.inf
        while time.monotonic() < deadline:
            self._step()
            if not any(thread.is_worth_waiting_for(_PATIENCE_SECONDS) for thread in self._threads):
                return
            if hurry():
                deadline = min(deadline, time.monotonic() + _HURRIED_SECONDS)
            time.sleep(0.005)

    def _losses(self) -> set[str]:
        damaged = {each.damaged for each in self._destinations if each.damaged}
        return {f"{outbox} has lost alerts that were not yet delivered" for outbox in damaged}

    def _shortfalls(self) -> Iterator[str]:
        for thread in self._threads:
            if thread.waiting:
                remedy = "the same command will send them" if self._folder else "--state would keep them"
                yield f"{thread.waiting:,} of the alerts did not reach {thread.title}; {remedy}"
            if thread.refused:
                remedy = (
                    f"see {SET_ASIDE_NAME} in {self._folder}" if self._folder else "--state would keep them"
                )
                yield f"{thread.title} refused {thread.refused:,} of the alerts, now set aside; {remedy}"
