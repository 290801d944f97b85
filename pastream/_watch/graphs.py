"""An alerter for each key, and the release of ties that a live stream has left waiting."""

import hashlib
import json
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import spelled, to_numbers
from pastream._base.errors import labelled
from pastream._input.edges import EdgeBatch, rows_of
from pastream._online.alerts import Alert, Alerter, Closeup, nearness
from pastream._state.snapshot import Snapshot
from pastream._watch.fetch import Fetch

_HOLD_SECONDS = 0.3  # longer than a source takes to poll, and short enough for an alert within a second
CLOSEUPS, _CONTENDERS = 6, 200  # the nearest to their thresholds, among so many with the most evidence


class _Share(NamedTuple):
    """A graph's rows in the latest batch of several graphs."""

    rows: Ints
    offset: int  # from an alert's `edge` to the place among `rows` of the one that set it off


class Graphs:
    def __init__(self, start: Callable[[], Alerter], label: str | None) -> None:
        self._start, self._label = start, label
        self.alerters: dict[str | None, Alerter] = {}
        # Kept up as they change, because there may be too many graphs to sum after every batch.
        self._counts = dict.fromkeys(("edges", "vertices", "self_loops", "late_edges", "alerts"), 0)
        # For each graph that holds a tie: its time, and since when.
        self._ties: dict[str | None, tuple[int | None, float]] = {}
        self.unraised = 0  # alerts within a history
        self._backlog_at = 0.0
        self._touched: dict[str | None, _Share | None] = {}  # those that may have work or alerts

    @property
    def counts(self) -> dict[str, int]:
        return {
            **self._counts,
            "graphs": len(self.alerters),
            "alerts": self._counts["alerts"] - self.unraised,
        }

    def push(self, fetch: Fetch) -> None:
        batch = fetch.batch
        if len(batch) and batch.keys is not None:
            for key, rows in _rows_by_key(batch).items():
                before = self.alerters[key].intake.rows if key in self.alerters else 0
                self._feed(key, rows_of(replace(batch, keys=None), rows), fetch.read_at)
                # With times, it is the row after the alert's tie that releases it.
                self._touched[key] = _Share(rows, before + (batch.times is None))
        elif len(batch):
            self._feed(None, batch, fetch.read_at)
        for waiting in list(self._ties) if fetch.ends_tie else ():
            self._release(waiting)
        if fetch.backlog:
            self._backlog_at = fetch.read_at
        elif self._backlog_at < (long_ago := fetch.read_at - _HOLD_SECONDS):
            # The reading has kept up all this while, so the rest of these ties is not just waiting its turn.
            for waiting in [key for key, (_, since) in self._ties.items() if since < long_ago]:
                self._release(waiting)

    def mark_end(self) -> bool:
        return sum(alerter.mark_end() for alerter in self.alerters.values()) > 0

    def conclude(self) -> None:
        for key in self.alerters:
            with self._using(key) as alerter:
                alerter.conclude()

    def work(self) -> Generator[str, None, None]:
        """Do what the graphs have queued, a step at a time."""
        for key in list(self._touched):
            steps = self.alerters[key].work()
            while True:
                with self._using(key):
                    step = next(steps, None)
                if step is None:
                    break
                yield step

    def take_alerts(self, all_done: bool) -> list[Alert]:
        """In order of the rows that set them off, so that the batching leaves no mark.

        Among several graphs, that order is known only once all their work is done.
        """
        if not all_done and any(self._touched.values()):
            return []
        placed = []
        for key, share in self._touched.items():
            name = ":".join(part for part in (self._label, key) if part is not None)
            for alert in self.alerters[key].take_alerts():
                is_placed = share is not None and 0 <= alert.edge - share.offset < len(share.rows)
                place = share.rows[alert.edge - share.offset] if share and is_placed else np.inf
                placed.append((place, _keyed(alert, name) if name else alert))
        if all_done:
            self._touched = {}
        return [alert for _, alert in sorted(placed, key=lambda pair: pair[0])]

    def closeups(self) -> list[Closeup]:
        standings = [
            standing.model_copy(update={"key": key})
            for key, alerter in self.alerters.items()
            for standing in alerter.standings(_CONTENDERS)
            if not standing.alerted
        ]
        standings.sort(key=lambda each: -nearness(each))
        return [self.alerters[each.key].closeup(each) for each in standings[:CLOSEUPS]]

    def snapshot(self) -> Snapshot:
        parts = {str(number): alerter.snapshot() for number, alerter in enumerate(self.alerters.values())}
        return Snapshot({"keys": list(self.alerters), "unraised": self.unraised}).add(**parts)

    def restore(self, saved: Snapshot) -> None:
        for number, key in enumerate(saved.meta["keys"]):
            with self._using(key) as alerter:
                alerter.restore(saved.part(str(number)))
        self.unraised = saved.meta.get("unraised", 0)
        self._ties = dict.fromkeys(self.alerters, (None, time.monotonic()))

    def _feed(self, key: str | None, batch: EdgeBatch, read_at: float) -> None:
        if batch.times is not None and self._ties.get(key, (None,))[0] != batch.times[-1]:
            self._ties[key] = (int(batch.times[-1]), read_at)
        with self._using(key) as alerter:
            alerter.push(batch)

    def _release(self, key: str | None) -> None:
        self._ties.pop(key, None)
        with self._using(key) as alerter:
            alerter.flush()

    @contextmanager
    def _using(self, key: str | None) -> Iterator[Alerter]:
        if key not in self.alerters:
            self.alerters[key] = self._start()
        alerter = self.alerters[key]
        self._touched.setdefault(key, None)
        before = _counts_of(alerter)
        try:
            with labelled(key):
                yield alerter
        finally:
            for name, was, count in zip(self._counts, before, _counts_of(alerter), strict=True):
                self._counts[name] += count - was


def _counts_of(alerter: Alerter) -> tuple[int, ...]:
    intake = alerter.intake
    return intake.rows, alerter.vertices, intake.self_loops, intake.late, alerter.alert_count


def _rows_by_key(batch: EdgeBatch) -> dict[str, Ints]:
    """Each key's rows, in order of the keys' first appearance."""
    encoded = spelled(batch.keys).dictionary_encode()
    codes = to_numbers(encoded.indices, np.int32)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(encoded.dictionary.to_pylist(), groups, strict=True))


def _keyed(alert: Alert, key: str) -> Alert:
    def distinct(alert_id: str) -> str:
        return hashlib.sha256(json.dumps([key, alert_id]).encode()).hexdigest()[: len(alert_id)]

    return alert.model_copy(
        update={"key": key, "id": distinct(alert.id), "group": alert.group and distinct(alert.group)}
    )
