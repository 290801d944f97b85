"""Take one source through its graphs to alerts, saving state on the way."""

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

from pastream._base.errors import InputError, PluginError, SettingsError
from pastream._input.inference.plausibility import placeholder_warning
from pastream._input.log import nothing_kept
from pastream._online.alerts import Alert, Closeup
from pastream._state.folder import Checkpoints
from pastream._state.saver import Saver
from pastream._state.snapshot import Snapshot, layout_explained
from pastream._version import __version__
from pastream._watch.fetch import Fetch
from pastream._watch.graphs import Graphs
from pastream._watch.journal import Journal, Rejects
from pastream._watch.memory import MemoryWatch, memory
from pastream._watch.plan import Plan, resolve
from pastream._watch.progress import Progress, set_trouble, summed_counts
from pastream._watch.reading import ReadAhead
from pastream._watch.resuming import place_to_resume

_CLOSEUP_SECONDS, _WORK_PER_CLOSEUP = 1.0, 50  # the page must not starve the reading
_PAUSE_SECONDS = 0.05  # between two returns to the caller during long work

_log = logging.getLogger("pastream")


class Watcher:
    """The caller holds the lock on `plan.state`. Nothing is written until the saved state is found to fit."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._progress = plan, progress
        checkpoints, most = Checkpoints(plan.state) if plan.state else None, plan.alarms.get("max_vertices")
        saved = checkpoints.load() if checkpoints else None
        meta = saved.meta if saved else {}
        target, alerting = resolve(plan.address, plan.plugins), plan.alert_settings()
        self._target = replace(target, shown=plan.label or target.shown)
        self._graphs = Graphs(partial(alerting.start, plan.ignored), plan.label, most)
        self._settings = {
            "estimator": None,
            "detector": None,
            **alerting.record(),
            **plan.read.model_dump(mode="json"),
        }
        self._place = None
        if saved:
            with layout_explained(plan.state):
                self._place = place_to_resume(meta, plan, self._target, self._settings)
                self._graphs.restore(saved.part("graphs"))
        self._journal = Journal(plan.state, meta.get("journal")) if plan.state else None
        self._rejects = Rejects(plan.rejects, plan.state, meta.get("rejects"))
        self._never_saved, self._unsaved, self._has_ended = saved is None, False, False
        self._saver = Saver(checkpoints, plan.checkpoint_seconds) if checkpoints else None
        self._memory, self._closeups_due = MemoryWatch(most), 0.0
        vars(progress).update(meta.get("tally", {}) | self._graphs.counts, saved_at=meta.get("saved_at", 0.0))
        if saved:
            _log.info("resuming after row %s", f"{progress.rows:,}")

    def run(self, stopped: Callable[[], bool]) -> Generator[list[Alert], None, None]:
        """Yield alerts, or an empty list, several times a second until the source ends or `stopped()`."""
        try:
            with ReadAhead(self._target, self._plan, self._place, self._note_phase) as reader:
                while (yield from self._work(stopped)) and not (stopped() or reader.ended):
                    if self._saver and self._saver.is_due():
                        self._save(in_passing=True)
                    try:
                        fetch = reader.take()
                    except BaseException:
                        self._save()
                        raise
                    self._progress.source_up = reader.health.outage is None
                    set_trouble(self._progress, "source", reader.health.outage or reader.health.misfit)
                    if fetch is None:
                        self._graphs.push(None)
                    else:
                        self._take(fetch)
        except GeneratorExit:
            self._save()
            raise
        finally:
            if self._saver:
                self._saver.wait()  # Nothing may be written once the caller has let go of the lock.
        if not reader.ended:
            self._save()
            return
        self._save_at_end()
        self._graphs.conclude()
        self._progress.finished = yield from self._work(stopped)
        self._check_something_was_read()

    def _work(self, stopped: Callable[[], bool]) -> Generator[list[Alert], None, bool]:
        """Do what the graphs have queued, and return whether all of it was done."""
        finished, pause_due = False, 0.0
        try:
            with closing(self._graphs.work()) as steps:
                for self._progress.busy_with in steps:
                    self._unsaved = True
                    if time.monotonic() >= pause_due:
                        yield self._record(self._graphs.take_alerts(all_done=False))
                        pause_due = time.monotonic() + _PAUSE_SECONDS
                    if stopped():
                        break
                else:
                    finished = True
        except (PluginError, SettingsError):
            # What the plugin was asked stays queued, so the same command goes on once it is mended.
            alerts = self._record(self._graphs.take_alerts(all_done=True))
            self._save()
            yield alerts
            raise
        finally:
            self._progress.busy_with = ""
        yield self._record(self._graphs.take_alerts(all_done=True))
        return finished

    def closeups(self) -> list[Closeup] | None:
        """The vertices nearest to their thresholds, when those are due again. Call it between steps."""
        if (started := time.monotonic()) < self._closeups_due:
            return None
        closeups = self._graphs.closeups()
        self._closeups_due = started + max(_CLOSEUP_SECONDS, _WORK_PER_CLOSEUP * (time.monotonic() - started))
        return closeups

    def _note_phase(self, phase: str, done: float | None) -> None:
        self._progress.phase, self._progress.done = phase, done

    def _take(self, fetch: Fetch) -> None:
        if self._saver and self._never_saved and len(fetch.batch):
            # No alert may reach the journal before the settings that raised it are on record.
            self._save(always=True)
            self._saver.due_at = 0.0  # And once more after this fetch, by which the source is known again.
        if fetch.place is None:
            self._save_at_end()  # A last line without its end is read again by the next run.
        if fetch.gap is not None:
            self._progress.gaps += 1
            _log.warning("edges may be missing: %s", fetch.gap)
        self._rejects.add(fetch.bad)
        self._progress.rejected += len(fetch.bad) - fetch.retried
        self._progress.filtered += fetch.filtered
        self._progress.undated += fetch.undated
        self._graphs.push(fetch)
        if fetch.rows:
            self._progress.last_row_at = time.time()
        times, scale = fetch.batch.times, fetch.batch.scale
        if times is not None and len(times) and scale and scale.kind != "number":
            self._progress.newest_edge_at = float(scale.numbers(times[-1:])[0])
        self._progress.caught_up = not fetch.backlog
        self._unsaved |= fetch.place != self._place
        self._place = fetch.place

    def _record(self, alerts: list[Alert]) -> list[Alert]:
        if "history" in (self._place or ()):
            self._graphs.unraised, alerts = self._graphs.unraised + len(alerts), []
        if self._journal is not None:
            self._journal.record(alerts)
        for warning in filter(None, (placeholder_warning(alert.vertex) for alert in alerts)):
            _log.warning("%s", warning)
        vars(self._progress).update(self._graphs.counts)
        set_trouble(self._progress, "time", self._graphs.time_trouble)
        set_trouble(self._progress, "memory", self._memory.trouble(self._progress.vertices))
        return alerts

    def _save_at_end(self) -> None:
        """The run's last checkpoint. What follows takes the source to be over, and it may yet be added to."""
        if not self._has_ended:
            self._unsaved |= self._graphs.mark_end()
            self._save()
        self._has_ended, self._saver = True, None

    def _save(self, always: bool = False, in_passing: bool = False) -> None:
        """`in_passing`, a large state is saved while the work goes on, if there is memory for a copy."""
        if self._saver is None:
            return
        self._saver.wait()
        # Until an edge has been read, a mistyped option must not be fixed in the state.
        if not (always or self._saver.has_failed or (self._unsaved and not self._never_saved)):
            return
        assert self._journal is not None
        self._graphs.settle()
        snapshot = Snapshot(
            {
                "pastream": __version__,
                "saved_at": time.time(),
                "source": self._target.identity,
                "shown": self._target.shown,
                "settings": self._settings,
                "ignored": sorted(self._plan.ignored),
                "place": self._place,
                "tally": summed_counts([self._progress]) | self._graphs.counts,
                "journal": self._journal.dump(),
                "rejects": self._rejects.dump(),
            }
        )
        is_slow = in_passing and (self._graphs.is_large or self._saver.was_slow)
        self._saver.save(
            lambda: snapshot.add(graphs=self._graphs.snapshot()),
            lambda: setattr(self._progress, "saved_at", snapshot.meta["saved_at"]),
            aside=is_slow and memory().has_room_for_a_copy,
        )
        self._never_saved = self._unsaved = False

    def _check_something_was_read(self) -> None:
        if self._progress.rejected and not self._progress.edges:
            raise InputError(f"no row of {self._target.shown} could be read as an edge")
        if self._progress.filtered and not self._progress.edges:
            raise nothing_kept(self._target.shown, self._plan.read)
