"""Notice a source that goes on giving rows but no edges, as when its columns have changed.

A few bad rows in a row are a trouble, and many stop the watch. They are kept in the resume point, so that a
run with other flags can still read them.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

from pastream._base.errors import InputError
from pastream._base.messages import plural
from pastream._input.inference.layout_chooser import NoColumnError
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk, SourceHealth
from pastream._watch.reading.position import ResumePoint

# Counts of bad rows since the last edge.
_SHORT_RUN = 10  # is a trouble
LONG_RUN = 50  # stops the watch at the source's end, or after `_PATIENCE_SECONDS`
_ENDLESS_RUN = 1_000  # stops it at once
_PATIENCE_SECONDS = 30.0
# Rows of any kind since the last edge are a trouble beyond this count, and this many times the usual count.
_EDGELESS_ROWS = 10_000
_EDGELESS_TIMES_USUAL = 100

_log = logging.getLogger("pastream")


def stopping_at_bad_runs(
    chunks: Iterator[DecodedChunk], name: str, job: Job, start: ResumePoint, health: SourceHealth
) -> Iterator[DecodedChunk]:
    """The same chunks, with `bad_run` and `complaint` in their points. Raises InputError at a long run."""
    run = _RunWithoutEdges(name, job, start)
    point: ResumePoint | None = start
    try:
        for chunk in chunks:
            if chunk.bad and not len(chunk.batch):
                # Restarted with the same flags. The point stays, so no row is lost.
                run.stop_at(_ENDLESS_RUN)
            run.see(chunk)
            trouble = run.trouble()
            if trouble and not health.no_edges:
                _log.warning("%s (%s so far)", trouble, plural(max(run.rows, len(run.bad)), "row"))
            health.no_edges = trouble
            complaint = (run.reason or trouble) if run.bad or trouble else None
            point = chunk.point and replace(chunk.point, bad_run=run.bad, complaint=complaint)
            yield replace(chunk, point=point)
            if time.monotonic() - run.began_at > _PATIENCE_SECONDS:
                run.stop_at(LONG_RUN)
            if chunk.bad:
                run.stop_at(_ENDLESS_RUN)
    except NoColumnError as error:
        if point and point.position:
            yield DecodedChunk(point=replace(point, complaint=str(error).partition("\n")[0]))
        raise
    run.stop_at(LONG_RUN)


class _RunWithoutEdges:
    """The rows that a source has given since its last edge."""

    def __init__(self, name: str, job: Job, start: ResumePoint) -> None:
        self._name = name
        self._job = job
        self.rows = 0  # bad, filtered out or without a time
        self.bad = start.bad_run  # replaced and never changed, since resume points share it
        self.reason = start.complaint or ""  # why the last bad row could not be read
        self.began_at = time.monotonic()  # when the first of the bad rows came
        self._all_rows = 0
        self._all_edges = 0

    def see(self, chunk: DecodedChunk) -> None:
        self._all_rows += chunk.rows
        self._all_edges += len(chunk.batch)
        if len(chunk.batch):
            self.rows = 0
            self.bad = []
        else:
            self.rows += chunk.rows
        if not chunk.trailing:
            return
        if not self.bad:
            self.began_at = time.monotonic()
        self.reason = chunk.bad[-1].reason
        self.bad = self.bad + [row.text for row in chunk.bad if row.text][-chunk.trailing :]
        if self._job.skip_bad_rows:  # Nothing else then bounds the run.
            self.bad = self.bad[-_ENDLESS_RUN:]

    def trouble(self) -> str | None:
        if len(self.bad) >= _SHORT_RUN:
            return f"the last rows of {self._name} cannot be read: {self.reason}"
        usual_rows_per_edge = (self._all_rows - self.rows) / max(self._all_edges, 1)
        if self.rows > max(_EDGELESS_ROWS, _EDGELESS_TIMES_USUAL * usual_rows_per_edge):
            return f"the last rows of {self._name} gave no edge: they are filtered out or have no time"
        return None

    def stop_at(self, count: int) -> None:
        """Raise InputError if there are so many bad rows, unless the job is to skip them."""
        if len(self.bad) < count or self._job.skip_bad_rows:
            return
        kept = "" if self._job.state is None else "; the state then goes on from before them"
        raise InputError(
            f"the last {len(self.bad):,} rows of {self._name} cannot be read ({self.reason}). "
            f"If its columns have changed, name them with --source, --target and --time{kept}. "
            "To pass over such rows, add --skip-bad-rows"
        )
