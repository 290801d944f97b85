"""Keep a task running for each source or shard, through the loss of workers and of the scheduler.

Importing this needs the `dask` extra.
"""

import logging
import math
import threading
import time
import uuid
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from distributed import KilledWorker
from distributed.comm.core import CommClosedError

from pastream._base.errors import PastreamError
from pastream._online.alerts import Closeups
from pastream._parallel.dask_client import connect, patience_seconds
from pastream._state.folder import hold, is_in_use
from pastream._watch.backoff import Backoff
from pastream._watch.cluster.task import watch_as_task
from pastream._watch.health.page import LivePage
from pastream._watch.job import Job
from pastream._watch.progress import Progress, progress_of_shards

_POLL_SECONDS = 0.05
_ASSIGN_SECONDS = 0.5  # between two looks at which workers there are
_SILENCE_SECONDS = 30.0  # from a task, which reports every second
_STOP_SECONDS = 60.0  # for a worker to save a large state
_RESULT_SECONDS = 2.0  # from a task's last save to its result
_NOTES_KEPT = 1000  # to know them when another shard repeats them
_LOST = "the connection was lost"

_log = logging.getLogger("pastream")


@dataclass
class _Task:
    """What is known of the task of one source or shard. It outlives the Dask futures that run it."""

    job: Job
    report: Progress = field(default_factory=Progress)
    heard_at: float | None = None  # from its present task
    unread_at: float = -math.inf  # when its state folder was last found free
    future: Any = None
    worker: str | None = None  # that the task is pinned to
    is_silent: bool = False
    has_ended: bool = False
    error: str | None = None

    @property
    def is_being_read(self) -> bool:
        """Whether a worker holds the source's state folder, whatever the scheduler believes."""
        assert self.job.state is not None
        return is_in_use(self.job.state)

    def outage(self, has_workers: bool) -> str | None:
        """Why the source is not being read, or None if all is well."""
        if self.has_ended:
            return self.error and f"it has stopped: {self.error}"
        heard_at = self.heard_at  # Read once, because another thread changes it.
        was_silent = self.is_silent
        now = time.monotonic()
        silence = 0.0 if heard_at is None else now - heard_at
        is_being_read = heard_at is not None and self.is_being_read
        if not is_being_read:
            self.unread_at = now
        # Dask runs a lost worker's task again, perhaps much later. That wait is no silence of the new worker.
        self.is_silent = min(silence, now - self.unread_at) > _SILENCE_SECONDS
        if self.is_silent:
            sentence = f"nothing has been heard from its worker for {_SILENCE_SECONDS:g} s"
            if not was_silent:
                _log.warning("%s: %s", self.job.task_name, sentence)
            return sentence
        # A source with an end may be waiting its turn for a thread, or its result be on the way.
        may_wait = has_workers and not self.job.follow and silence < _RESULT_SECONDS
        return None if is_being_read or may_wait else "no worker is reading it"


def _progress_of_source(tasks: Sequence[_Task], has_workers: bool) -> Progress:
    """What the tasks of one source last said of themselves, corrected by what is known of them."""
    report = progress_of_shards([task.report for task in tasks])
    outages = defaultdict(list)
    for number, task in enumerate(tasks, 1):
        if outage := task.outage(has_workers):
            outages[outage].append(str(number))
    if not outages:
        return report
    sentences = [
        outage if len(numbers) == len(tasks) else f"shard {', '.join(numbers)} of {len(tasks)}: {outage}"
        for outage, numbers in outages.items()
    ]
    troubles = report.troubles | {"source": "; ".join(sentences)}
    return replace(report, source_up=False, caught_up=False, troubles=troubles)


class _Notes:
    """Logs the tasks' messages. One that all shards of a source send is logged once."""

    def __init__(self) -> None:
        self._times_said: OrderedDict[str, Counter[str]] = OrderedDict()  # by each task, the latest last
        self._lock = threading.Lock()

    def log(self, job: Job, level: int, note: str) -> None:
        """Log a message, unless another task has sent it more often than this one."""
        with self._lock:
            times = self._times_said.setdefault(note, Counter())
            self._times_said.move_to_end(note)
            if len(self._times_said) > _NOTES_KEPT:
                self._times_said.popitem(last=False)
            if times[job.task_name] == max(times.values(), default=0):
                _log.log(level, "%s", note)
            times[job.task_name] += 1


class Supervisor:
    """Submits a task for each job, submits it again when its worker is lost, and hears its reports.

    It talks to Dask on a thread of its own, since any such call can hang, and alerts must not wait. Tasks
    run for as long as it holds a run lock in the state directory, so deleting that file stops them all.
    """

    def __init__(self, scheduler: str, jobs: Sequence[Job], folder: Path, page: LivePage | None) -> None:
        self._scheduler = scheduler
        self._folder = folder
        self._page = page
        self._tasks = {job.task_name: _Task(job) for job in jobs}
        self._by_source: dict[str, list[_Task]] = defaultdict(list)
        for task in self._tasks.values():
            self._by_source[str(task.job.label)].append(task)
        self._notes = _Notes()
        self._follow = any(job.follow for job in jobs)
        self.trouble: str | None = None
        """What is wrong with the cluster as a whole."""
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._closed = threading.Event()
        self._stopped_at = math.inf
        self._last_active_at = math.inf  # since the stop, when any source was last being read
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)
        # Not retried: an address that has never answered is likelier to be mistyped.
        self._connection = ExitStack()
        self._client = self._connection.enter_context(connect(scheduler, patience_seconds()))

    @property
    def failed(self) -> list[str]:
        """The sources of which any task has failed."""
        return [label for label, tasks in self._by_source.items() if any(task.error for task in tasks)]

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the tasks running within a `with` block. The caller holds the lock on the folder."""
        self._delete_run_locks()
        self._thread.start()
        try:
            yield
        finally:
            self.stop()

    def stop(self) -> None:
        if not self._stopping.is_set():
            self._stopped_at = self._last_active_at = time.monotonic()
            self._stopping.set()
            self._delete_run_locks()

    def close(self) -> None:
        self._closed.set()
        if self._thread.ident is None:
            self._connection.close()
        else:
            self._thread.join(_RESULT_SECONDS)

    def is_over(self) -> bool:
        """Whether all tasks have ended, or have had their time to stop. Raises what the thread raised."""
        if self._error is not None:
            raise self._error
        unfinished = self._unfinished()
        if not (unfinished and self._stopping.is_set()):
            return not unfinished
        # A task that has no worker, or no scheduler, will never confirm that it has stopped.
        now = time.monotonic()
        if reading := [label for label, task in unfinished.items() if task.is_being_read]:
            self._last_active_at = now
            if now - self._stopped_at > _STOP_SECONDS:
                raise PastreamError(f"no worker has confirmed the stop of: {', '.join(reading)}")
        return now - self._last_active_at > _RESULT_SECONDS

    def reports(self) -> dict[str, Progress]:
        """The progress of each source, by its label."""
        has_workers = self.trouble is None
        return {label: _progress_of_source(tasks, has_workers) for label, tasks in self._by_source.items()}

    def _unfinished(self) -> dict[str, _Task]:
        return {label: task for label, task in self._tasks.items() if not task.has_ended}

    def _run(self) -> None:
        """Supervise the tasks. Under `--follow`, connect again whenever the scheduler is lost."""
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
        """Run the tasks on one connection, until this is closed or the connection fails."""
        # Tasks run for as long as this lock is held, so they stop however this process or client ends.
        run_lock = self._folder / f"run-{uuid.uuid4().hex}.lock"
        with hold(run_lock), ExitStack() as stack:
            stack.callback(run_lock.unlink, missing_ok=True)
            client.subscribe_topic(run_lock.name, lambda event: self._on_message(event[1]))
            for task in self._tasks.values():
                task.future = task.worker = task.heard_at = None
            assign_due = 0.0
            while not self._closed.wait(_POLL_SECONDS):
                unfinished = self._unfinished().items()
                done = {label: task for label, task in unfinished if task.future and task.future.done()}
                if client.status != "running":
                    raise ConnectionError(_LOST)
                if not (run_lock.exists() or self._stopping.is_set()):
                    raise ConnectionError(f"its tasks have stopped, because {run_lock} was deleted")
                for label, task in done.items():
                    self._take_result(label, task)
                if self._stopping.is_set():
                    run_lock.unlink(missing_ok=True)
                elif time.monotonic() >= assign_due:
                    self._assign(client, run_lock)
                    assign_due = time.monotonic() + _ASSIGN_SECONDS

    def _take_result(self, label: str, task: _Task) -> None:
        try:
            task.report = task.future.result() or task.report
        except CancelledError:
            raise ConnectionError(f"{_LOST}, or the tasks were cancelled") from None
        except Exception as error:
            if task.future.status != "error":
                raise  # Not the task's own error, but one in fetching its result.
            if self._follow and isinstance(error, KilledWorker):
                self._unassign(label, task)
                return
            task.error = _one_line(error)
            self._notes.log(task.job, logging.WARNING, f"{task.job.label} has stopped: {task.error}")
        task.has_ended = True

    def _unassign(self, label: str, task: _Task) -> None:
        _log.warning("%s has lost its worker, and goes to another", label)
        task.future.cancel()
        task.future = task.worker = task.heard_at = None

    def _assign(self, client: Any, run_lock: Path) -> None:
        """Submit the tasks that have no worker."""
        workers = sorted(client.nthreads())
        trouble = None if workers else "the cluster has no workers; waiting for one"
        if trouble and trouble != self.trouble:
            _log.warning("%s", trouble)
        self.trouble = trouble
        unfinished = self._unfinished()
        for label, task in unfinished.items():
            # Dask leaves a task parked for good once the worker that it was pinned to has gone.
            if task.worker is not None and task.worker not in workers:
                self._unassign(label, task)
            if task.future is None:
                # Dealt out by hand, because the scheduler sees no load in tasks that have left their
                # thread pool. Without workers it goes to none, so that an adaptive cluster starts one.
                if self._follow and workers:
                    load = Counter(each.worker for each in unfinished.values())
                    task.worker = min(workers, key=load.__getitem__)
                task.future = client.submit(
                    watch_as_task,
                    task.job,
                    run_lock,
                    sends_closeups=self._page is not None,
                    pure=False,
                    workers=task.worker and [task.worker],
                )

    def _on_message(self, message: dict[str, Any]) -> None:
        """Take what a task has sent: a line of its log, its progress, or close-ups for the page."""
        task = self._tasks[message["task"]]
        if "note" in message:
            prefix = f"{task.job.label}: "
            self._notes.log(task.job, message["level"], prefix + message["note"].removeprefix(prefix))
        elif "progress" in message and not task.has_ended:
            task.report = Progress(**message["progress"])
            task.heard_at = time.monotonic()
        elif "closeups" in message and self._page:
            self._page.set_closeups(message["task"], Closeups.model_validate(message["closeups"]))

    def _delete_run_locks(self) -> None:
        for run_lock in self._folder.glob("run-*.lock"):
            run_lock.unlink(missing_ok=True)


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
