"""`--speed`: give out a recorded log's edges at the pace of their own times."""

import threading
import time
from collections.abc import Iterator

import numpy as np

from pastream._base.errors import SettingsError
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._parallel.phases import report_phase

_TICK_SECONDS = 0.02  # edges that fall due within this go together


class Pacer:
    """Holds each edge back until its time has come, on a clock that starts at the first edge."""

    def __init__(self, speed: float, name: str, stop: threading.Event) -> None:
        self._speed = speed
        self._name = name
        self._stop = stop
        self._began: tuple[float, float] | None = None  # in the log's time, and by the clock

    def parts(self, batch: EdgeBatch) -> Iterator[tuple[EdgeBatch, bool]]:
        """Runs of the edges as they fall due, each with whether the next edge has a later time."""
        if batch.times is None or batch.scale is None:
            raise SettingsError(
                f"--speed replays a log by its times, and {self._name} has none; --time names them"
            )
        times = batch.scale.numbers(np.maximum.accumulate(batch.times))
        self._began = self._began or (float(times[0]), time.monotonic())
        first_time, began_at = self._began
        due = began_at + (times - first_time) / self._speed
        report_phase("Replaying")
        start = 0
        while start < len(batch):
            if (wait := due[start] - time.monotonic()) > 0:
                self._stop.wait(min(max(wait, _TICK_SECONDS), threading.TIMEOUT_MAX))
            if self._stop.is_set():
                raise InterruptedError  # Nobody waits for the rest.
            end = int(np.searchsorted(due, time.monotonic(), side="right"))
            if end > start:
                yield rows_of(batch, slice(start, end)), end < len(batch)
                start = end
