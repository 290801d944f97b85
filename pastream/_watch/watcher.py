"""The loop of a watch: take one source through its graphs to alerts, saving state on the way.

An alert is written to the outbox before any checkpoint that no longer holds it, and before any sink has it.
So a crash loses none. The next run raises some again, and the journal knows those.
"""

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

from pastream._base.errors import InputError, PluginError, SettingsError
from pastream._input.inference.plausibility import placeholder_warning
from pastream._input.log import nothing_kept
from pastream._online.alerts import Alert, Closeups
from pastream._state.checkpoint_writer import CheckpointWriter
from pastream._state.folder import Checkpoints
from pastream._state.snapshot import Snapshot, layout_explained
from pastream._version import __version__
from pastream._watch.delivery.journal import Journal
from pastream._watch.graphs.keyed import KeyedGraphs
from pastream._watch.health.memory import MemoryCheck, memory
from pastream._watch.health.silence import SilenceCheck
from pastream._watch.job import Job
from pastream._watch.progress import Progress, set_trouble, summed_counts
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.position import ResumePoint
from pastream._watch.reading.read_ahead import ReadAhead
from pastream._watch.reading.rejects import Rejects
from pastream._watch.resuming import point_to_resume
from pastream._watch.sources.address import resolve

# The page's close-ups are drawn up this often, or more rarely if they would starve the reading.
_CLOSEUP_SECONDS = 1.0
_WORK_PER_CLOSEUP = 50
_PAUSE_SECONDS = 0.05  # between two returns to the caller during long work

_log = logging.getLogger("pastream")


class Watcher:
    """Runs one `Job`, from its last checkpoint if there is one, and keeps `progress` up to date.

    The caller holds the lock on `job.state`. Nothing is written until the saved state is found to fit.
    """

    def __init__(self, job: Job, progress: Progress) -> None:
        self._job = job
        self._progress = progress
        checkpoints = Checkpoints(job.state) if job.state else None
        saved = checkpoints.load() if checkpoints else None
        meta = saved.meta if saved else {}

        resolved = resolve(job.address, job.plugins)
        self._source = replace(resolved, shown=job.label or resolved.shown)
        alerting = job.alert_settings()
        max_vertices = job.alert_options["max_vertices"]
        self._graphs = KeyedGraphs(partial(alerting.start, job.ignored), job.key_prefix, max_vertices)
        self._settings = {
            "estimator": None,
            "detector": None,
            **alerting.record(),
            **job.read.model_dump(mode="json"),
        }
        self._point: ResumePoint | None = None
        if saved:
            with layout_explained(job.state):
                self._point = point_to_resume(meta, job, self._source, self._settings)
                self._graphs.restore(saved.part("graphs"))

        self._journal = Journal(job.state, meta.get("journal")) if job.state else None
        # Every shard meets the same bad rows, so only the first keeps them.
        if job.shard and job.shard.number > 1:
            self._rejects = Rejects(None, None, None)
        else:
            self._rejects = Rejects(job.rejects, job.state, meta.get("rejects"))
        self._edges_of_other_shards: int = meta.get("edges_of_other_shards", 0)
        # None without a state directory, and after the run's last checkpoint.
        self._writer = CheckpointWriter(checkpoints, job.checkpoint_every) if checkpoints else None
        self._has_checkpoint = saved is not None
        self._has_changed = False  # since the last checkpoint
        self._has_ended = False
        self._memory = MemoryCheck(max_vertices)
        self._silence = SilenceCheck(self._source, job, meta.get("silence"))
        self._closeups_due = 0.0
        vars(progress).update(meta.get("tally", {}) | self._graphs.counts, saved_at=meta.get("saved_at", 0.0))
        if saved:
            _log.info("resuming after row %s", f"{progress.rows + self._edges_of_other_shards:,}")

    def run(self, stopped: Callable[[], bool]) -> Generator[list[Alert], None, None]:
        """Yield alerts, or an empty list, several times a second until the source ends or `stopped()`."""
        try:
            with ReadAhead(self._source, self._job, self._point, self._note_phase) as reader:
                while True:
                    is_done = yield from self._work(stopped)
                    if not is_done or stopped() or reader.ended:
                        break
                    if self._writer and self._writer.is_due():
                        self._save(may_fork=True)
                    self._read_once(reader)
        except GeneratorExit:
            self._save()
            raise
        finally:
            if self._writer:
                self._writer.wait()  # Nothing may be written once the caller has let go of the lock.
        if not reader.ended:
            self._save()
            return
        self._save_at_end()
        self._graphs.conclude()
        self._progress.finished = yield from self._work(stopped)
        self._check_something_was_read()

    def closeups(self) -> Closeups | None:
        """What the live page draws, or None if that is not due yet. Call it between steps."""
        started = time.monotonic()
        if started < self._closeups_due:
            return None
        closeups = self._graphs.closeups()
        self._closeups_due = started + max(_CLOSEUP_SECONDS, _WORK_PER_CLOSEUP * (time.monotonic() - started))
        return closeups

    def _read_once(self, reader: ReadAhead) -> None:
        """Give the graphs the next chunk, or tell them that none has come for a moment."""
        try:
            chunk = reader.take()
        except BaseException:
            self._save()
            raise
        outage = reader.health.outage
        if not reader.ended:
            self._silence.see(chunk, is_reachable=outage is None)
            outage = outage or self._silence.trouble
        self._progress.source_up = outage is None
        set_trouble(self._progress, "source", outage or reader.health.no_edges)
        if chunk is None:
            self._graphs.note_silence()
            return
        if self._writer and not self._has_checkpoint and len(chunk.batch):
            # No alert may reach the journal before the settings that raised it are on record.
            self._save(always=True)
            self._writer.due_at = 0.0  # And once more after this chunk, by which the source is known again.
        if chunk.point is None:
            self._save_at_end()  # A last line without its end is read again by the next run.
        self._account_for(chunk)
        self._graphs.push(self._own_part(chunk))
        self._has_changed |= chunk.point != self._point
        self._point = chunk.point

    def _own_part(self, chunk: DecodedChunk) -> DecodedChunk:
        """The chunk without the edges of other shards. The checks of the source's health saw all of it."""
        if self._job.shard is None:
            return chunk
        own = self._job.shard.own_edges(chunk.batch)
        self._edges_of_other_shards += len(chunk.batch) - len(own)
        return replace(chunk, batch=own)

    def _account_for(self, chunk: DecodedChunk) -> None:
        """Note all of a chunk but its edges, which the graphs count."""
        progress = self._progress
        if chunk.gap is not None:
            progress.gaps += 1
            _log.warning("edges may be missing: %s", chunk.gap)
        self._rejects.add(chunk.bad)
        progress.rejected += len(chunk.bad) - chunk.retried
        progress.filtered += chunk.filtered
        progress.undated += chunk.undated
        progress.caught_up = not chunk.backlog
        if chunk.rows:
            progress.last_row_at = time.time()
        times, scale = chunk.batch.times, chunk.batch.scale
        if times is not None and len(times) and scale and scale.kind != "number":
            progress.newest_edge_at = float(scale.numbers(times[-1:])[0])

    def _note_phase(self, phase: str, done: float | None) -> None:
        self._progress.phase = phase
        self._progress.done = done
        self._silence.note_work()

    def _work(self, stopped: Callable[[], bool]) -> Generator[list[Alert], None, bool]:
        """Do what the graphs have queued, yielding their alerts. Returns whether all of it was done."""
        is_done = False
        pause_due = 0.0
        try:
            with closing(self._graphs.work()) as steps:
                for step in steps:
                    self._progress.busy_with = step
                    self._has_changed = True
                    if time.monotonic() >= pause_due:
                        yield self._record_alerts(all_done=False)
                        pause_due = time.monotonic() + _PAUSE_SECONDS
                    if stopped():
                        break
                else:
                    is_done = True
        except (PluginError, SettingsError):
            # What the plugin was asked stays queued, so the same command goes on once it is mended.
            alerts = self._record_alerts(all_done=True)
            self._save()
            yield alerts
            raise
        finally:
            self._progress.busy_with = ""
        yield self._record_alerts(all_done=True)
        return is_done

    def _record_alerts(self, all_done: bool) -> list[Alert]:
        """Take the graphs' alerts, write them to the journal, and bring the progress up to date."""
        alerts = self._graphs.take_alerts(all_done)
        if self._point and self._point.in_history:
            self._graphs.suppressed += len(alerts)
            alerts = []
        if self._journal is not None:
            self._journal.record(alerts)
        for alert in alerts:
            self._progress.account_alerts += alert.role == "account"
            self._progress.ring_alerts += alert.role == "ring"
            if alert.role == "target" and (warning := placeholder_warning(alert.vertex)):
                _log.warning("%s", warning)
        vars(self._progress).update(self._graphs.counts)
        set_trouble(self._progress, "time", self._graphs.time_trouble)
        set_trouble(self._progress, "memory", self._memory.trouble(self._progress.vertices))
        return alerts

    def _save_at_end(self) -> None:
        """Write the run's last checkpoint.

        What follows, such as closing the last ties, is not saved: the source may yet be added to.
        """
        if not self._has_ended:
            self._has_changed |= self._graphs.mark_end()
            self._save()
        self._has_ended = True
        self._writer = None

    def _save(self, always: bool = False, may_fork: bool = False) -> None:
        """Write a checkpoint if anything has changed, or `always`.

        With `may_fork`, a large state is written while the work goes on, if there is memory for a copy.
        """
        if self._writer is None or self._journal is None:
            return
        self._writer.wait()
        # The first checkpoint waits for an edge. Before one, it would fix a mistyped option in the state.
        if not (always or self._writer.has_failed or (self._has_changed and self._has_checkpoint)):
            return
        self._graphs.settle()
        saved_at = time.time()
        snapshot = Snapshot(
            {
                "pastream": __version__,
                "saved_at": saved_at,
                "source": self._source.identity,
                "shown": self._source.shown,
                "settings": self._settings,
                "ignored": sorted(self._job.ignored),
                "place": self._point and self._point.dump(),
                "tally": summed_counts([self._progress]) | self._graphs.counts,
                "edges_of_other_shards": self._edges_of_other_shards,
                "journal": self._journal.dump(),
                "rejects": self._rejects.dump(),
                "silence": self._silence.dump(),
            }
        )
        is_slow = may_fork and (self._graphs.is_large or self._writer.was_slow)
        self._writer.save(
            take_snapshot=lambda: snapshot.add(graphs=self._graphs.snapshot()),
            when_saved=lambda: setattr(self._progress, "saved_at", saved_at),
            in_background=is_slow and memory().has_room_for_a_copy,
        )
        self._has_checkpoint = True
        self._has_changed = False

    def _check_something_was_read(self) -> None:
        if self._progress.edges or self._edges_of_other_shards:
            return
        if self._progress.rejected:
            raise InputError(f"no row of {self._source.shown} could be read as an edge")
        if self._progress.filtered:
            raise nothing_kept(self._source.shown, self._job.read)
