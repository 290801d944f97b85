"""Keep a task running for each source, through the loss of workers and of the scheduler.

Importing this needs the `dask` extra.
"""

import logging
import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from distributed import KilledWorker
from distributed.comm.core import CommClosedError

from pastream._base.errors import PastreamError
from pastream._online.alerts import Closeup
from pastream._parallel.dask_client import connect, patience_seconds
from pastream._state.folder import hold, is_held
from pastream._watch.backoff import Backoff
from pastream._watch.cluster.task import watch_as_task
from pastream._watch.health.page import Board
from pastream._watch.job import Plan
from pastream._watch.progress import Progress

_POLL_SECONDS, _ROLL_CALL_SECONDS = 0.05, 0.5
_SILENCE_SECONDS = 30.0  # from a task, which reports every second
_STOP_SECONDS = 60.0  # for a worker to save a large state
_RESULT_SECONDS = 2.0  # from a task's last save to its result
_LOST = "the connection was lost"

_log = logging.getLogger("pastream")


@dataclass
class _Source:
    plan: Plan
    report: Progress = field(default_factory=Progress)
    heard_at: float | None = None  # from its present task
    future: Any = None
    worker: str | None = None  # that the task is pinned to
    is_silent: bool = False
    has_ended: bool = False
    error: str | None = None

    @property
    def is_being_read(self) -> bool:
        """A task holds this lock for as long as it lives, whatever the scheduler believes."""
        assert self.plan.state is not None
        return is_held(self.plan.state / "lock")

    def outage(self, has_workers: bool) -> str | None:
        if self.has_ended:
            return self.error and f"it has stopped: {self.error}"
        heard_at, was_silent = self.heard_at, self.is_silent
        silence = 0.0 if heard_at is None else time.monotonic() - heard_at
        is_being_read = heard_at is not None and self.is_being_read
        self.is_silent = is_being_read and silence > _SILENCE_SECONDS
        if self.is_silent:
            sentence = f"nothing has been heard from its worker for {_SILENCE_SECONDS:g} s"
            if not was_silent:
                _log.warning("%s: %s", self.plan.label, sentence)
            return sentence
        # A source with an end may be waiting its turn for a thread, or its result be on the way.
        may_wait = has_workers and not self.plan.follow and silence < _RESULT_SECONDS
        return None if is_being_read or may_wait else "no worker is reading it"


class Dispatcher:
    """It talks to Dask on a thread of its own, since any such call can hang, and alerts must not wait."""

    def __init__(self, scheduler: str, tasks: dict[str, Plan], folder: Path, board: Board | None) -> None:
        self._scheduler, self._folder, self._board = scheduler, folder, board
        self._sources = {label: _Source(plan) for label, plan in tasks.items()}
        self._follow = any(plan.follow for plan in tasks.values())
        self.trouble: str | None = None
        self._error: Exception | None = None
        self._stopping, self._closed = threading.Event(), threading.Event()
        self._stopped_at = self._read_at = math.inf
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)
        # Not retried: an address that has never answered is likelier to be mistyped.
        self._connection = ExitStack()
        self._client = self._connection.enter_context(connect(scheduler, patience_seconds()))

    @property
    def failed(self) -> list[str]:
        return [label for label, source in self._sources.items() if source.error is not None]

    @contextmanager
    def running(self) -> Iterator[None]:
        """The caller holds the lock on the folder."""
        self._drop_leashes()
        self._thread.start()
        try:
            yield
        finally:
            self.stop()

    def stop(self) -> None:
        if not self._stopping.is_set():
            self._stopped_at = self._read_at = time.monotonic()
            self._stopping.set()
            self._drop_leashes()

    def close(self) -> None:
        self._closed.set()
        if self._thread.ident is None:
            self._connection.close()
        else:
            self._thread.join(_RESULT_SECONDS)

    def is_over(self) -> bool:
        if self._error is not None:
            raise self._error
        left = self._left()
        if not (left and self._stopping.is_set()):
            return not left
        # A task that has no worker, or no scheduler, will never confirm that it has stopped.
        now = time.monotonic()
        if reading := [label for label, source in left.items() if source.is_being_read]:
            self._read_at = now
            if now - self._stopped_at > _STOP_SECONDS:
                raise PastreamError(f"no worker has confirmed the stop of: {', '.join(reading)}")
        return now - self._read_at > _RESULT_SECONDS

    def reports(self) -> dict[str, Progress]:
        """What each source last said of itself, corrected by what is known of its task."""
        reports = {}
        for label, source in self._sources.items():
            report = reports[label] = source.report
            if outage := source.outage(has_workers=self.trouble is None):
                troubles = report.troubles | {"source": outage}
                reports[label] = replace(report, source_up=False, caught_up=False, troubles=troubles)
        return reports

    def _left(self) -> dict[str, _Source]:
        return {label: source for label, source in self._sources.items() if not source.has_ended}

    def _run(self) -> None:
        subject = f"the Dask scheduler at {self._scheduler}"
        backoff = Backoff(subject)
        while not self._stopping.is_set():
            # Closing a broken client takes a while, so the trouble is told first.
            with self._connection:
                try:
                    if self._client is None:
                        self._client = self._connection.enter_context(
                            connect(self._scheduler, patience_seconds())
                        )
                    backoff.succeeded()
                    self._supervise(self._client)
                    return
                except (Exception, CancelledError) as error:
                    said = _LOST if isinstance(error, CommClosedError) else _one_line(error)
                    reason = said.rpartition(f"at {self._scheduler}: ")[2]
                    if not self._follow:
                        self._error = PastreamError(f"{subject} failed: {reason}")
                        return
                    self._client, self.trouble = None, f"{subject} is being retried: {reason}"
                    pause = backoff.failed(reason)
            self._stopping.wait(pause)
        self._connection.close()

    def _supervise(self, client: Any) -> None:
        # Tasks run for as long as this lock is held, so they stop however this process or client ends.
        leash = self._folder / f"run-{uuid.uuid4().hex}.lock"
        with hold(leash), ExitStack() as stack:
            stack.callback(leash.unlink, missing_ok=True)
            client.subscribe_topic(leash.name, lambda event: self._hear(event[1]))
            for source in self._sources.values():
                source.future = source.worker = source.heard_at = None
            roll_call_due = 0.0
            while not self._closed.wait(_POLL_SECONDS):
                left = self._left().items()
                done = {label: source for label, source in left if source.future and source.future.done()}
                if client.status != "running":
                    raise ConnectionError(_LOST)
                if not (leash.exists() or self._stopping.is_set()):
                    raise ConnectionError(f"its tasks have stopped, because {leash} was deleted")
                for label, source in done.items():
                    self._take_result(label, source)
                if self._stopping.is_set():
                    leash.unlink(missing_ok=True)
                elif time.monotonic() >= roll_call_due:
                    self._hand_out(client, leash)
                    roll_call_due = time.monotonic() + _ROLL_CALL_SECONDS

    def _take_result(self, label: str, source: _Source) -> None:
        try:
            source.report = source.future.result() or source.report
        except CancelledError:
            raise ConnectionError(f"{_LOST}, or the tasks were cancelled") from None
        except Exception as error:
            if source.future.status != "error":
                raise  # Not the task's own error, but one in fetching its result.
            if self._follow and isinstance(error, KilledWorker):
                self._take_back(label, source)
                return
            source.error = _one_line(error)
            _log.warning("%s has stopped: %s", label, source.error)
        source.has_ended = True

    def _take_back(self, label: str, source: _Source) -> None:
        _log.warning("%s has lost its worker, and goes to another", label)
        source.future.cancel()
        source.future = source.worker = source.heard_at = None

    def _hand_out(self, client: Any, leash: Path) -> None:
        workers = sorted(client.nthreads())
        trouble = None if workers else "the cluster has no workers; waiting for one"
        if trouble and trouble != self.trouble:
            _log.warning("%s", trouble)
        self.trouble = trouble
        left = self._left()
        for label, source in left.items():
            # Dask leaves a task parked for good once the worker that it was pinned to has gone.
            if source.worker is not None and source.worker not in workers:
                self._take_back(label, source)
            if source.future is None:
                # Dealt out by hand, because the scheduler sees no load in tasks that have left their
                # thread pool. Without workers it goes to none, so that an adaptive cluster starts one.
                if self._follow and workers:
                    source.worker = min(
                        workers, key=Counter(each.worker for each in left.values()).__getitem__
                    )
                source.future = client.submit(
                    watch_as_task, source.plan, leash, self._board is not None, pure=False,
                    workers=source.worker and [source.worker],
                )  # fmt: skip

    def _hear(self, message: dict[str, Any]) -> None:
        if "note" in message:
            _log.log(message["level"], "%s", message["note"])
        elif not (source := self._sources[message["label"]]).has_ended:
            source.report, source.heard_at = Progress(**message["progress"]), time.monotonic()
            if self._board and message["closeups"] is not None:
                closeups = [Closeup.model_validate(each) for each in message["closeups"]]
                self._board.pin(message["label"], closeups)

    def _drop_leashes(self) -> None:
        for leash in self._folder.glob("run-*.lock"):
            leash.unlink(missing_ok=True)


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
