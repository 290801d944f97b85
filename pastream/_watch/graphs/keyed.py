"""An alerter for each key: its share of the rows, the release of its ties, and its alerts in their order."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import spelled, to_numbers
from pastream._base.errors import labelled, printable
from pastream._graph.edges import EdgeBatch, columns_of, joined, rows_of
from pastream._graph.forgetting import FEWEST_KEPT, after_sweep
from pastream._graph.ids.columns import id_column
from pastream._online.alerts import Alert, Closeup, nearness
from pastream._online.alerts.alerter import ONE_TIME, Alerter
from pastream._state.migrations import migrated_alert
from pastream._state.snapshot import Snapshot
from pastream._watch.graphs.store import Graph, Key, Shelf, changed
from pastream._watch.reading.chunk import Fetch

_HOLD_SECONDS = 0.3  # longer than a source takes to poll, and short enough for an alert within a second
_SORT_SECONDS = 2.0  # for which a stretch out of order may go on arriving, once the reading has caught up
# A visit to a graph costs as much as hundreds of edges. So rows are gathered while more are waiting.
_ROWS_A_VISIT, _MOST_GATHERED, _GATHER_SECONDS = 1024, 2**22, 5.0
# Under a limit, all graphs are counted after each period: this part of it in rows, or at least so many.
_PERIOD, _SHORTEST_PERIOD = 1 / 16, 64
_VERTICES_A_GRAPH, _LARGE = 200, 100_000  # in the time that they take to save
CLOSEUPS, _CONTENDERS = 6, 200  # the nearest to their thresholds, among so many with the most evidence
_COUNTS = "edges", "self_loops", "late_edges", "alerts"


class _Share(NamedTuple):
    """A graph's latest rows, counted over all keys."""

    rows: Ints
    offset: int  # from an alert's `edge` to the place among `rows` of the one that set it off


class _Held(NamedTuple):
    time: int | None
    since: float
    until: float = math.inf  # after which `since` no longer moves on


class Graphs:
    def __init__(self, start: Callable[[], Alerter], label: str | None, most: int | None = None) -> None:
        """`most` limits the vertices of all graphs together."""
        self.alerters, self._label, self._most = Shelf(start), label, most
        # Kept up as they change, because there may be too many graphs to sum after every batch.
        self._counts, self._vertices, self._has_dropped = [0] * len(_COUNTS), 0, False
        self._ties: dict[Key, _Held] = {}
        self.unraised = 0  # alerts within a history
        self._backlog_at = 0.0
        self._gathered: list[Fetch] = []
        self._wanted = 0  # rows still to be gathered
        self._first_at = self._last_at = 0.0  # not `read_at`, which is long past after a round of visits
        self._busy: dict[Key, _Share | None] = {}  # those that have work
        self._raised: list[tuple[float, Alert]] = []  # each with the row that set it off
        self._timeless: set[Key] = set()

    @property
    def counts(self) -> dict[str, int]:
        counts = dict(zip(_COUNTS, self._counts, strict=True))
        counts["alerts"] -= self.unraised
        return {**counts, "vertices": self._vertices, "graphs": len(self.alerters)}

    @property
    def is_large(self) -> bool:
        return self._vertices + _VERTICES_A_GRAPH * len(self.alerters) > _LARGE

    @property
    def time_trouble(self) -> str | None:
        if not self._timeless:
            return None
        key = min(self._timeless, key=str)
        return ONE_TIME if key is None else f"{printable(key)}: {ONE_TIME}"

    def push(self, fetch: Fetch | None) -> None:
        """None says that nothing has come for a moment."""
        if fetch is not None:
            self._gather(fetch)
        if self._gathered:
            waited, silence = time.monotonic() - self._first_at, time.monotonic() - self._last_at
            is_over = fetch.ends_tie or not fetch.backlog if fetch else silence > _HOLD_SECONDS
            if is_over or self._wanted <= 0 or waited > _GATHER_SECONDS:
                self.settle()
        if fetch is None:
            return
        for waiting in list(self._ties) if fetch.ends_tie else ():
            self._release(waiting)
        if fetch.backlog:
            self._backlog_at = fetch.read_at
        elif self._backlog_at < (long_ago := fetch.read_at - _HOLD_SECONDS):
            # The reading has kept up all this while, so the rest of these ties is not just waiting its turn.
            for waiting in [key for key, held in self._ties.items() if held.since < long_ago]:
                self._release(waiting)

    def settle(self) -> None:
        """Give the graphs the rows that were gathered. A snapshot needs this first."""
        fetches, self._gathered = self._gathered, []
        if not fetches:
            return
        batch = joined([each.batch for each in fetches]) if len(fetches) > 1 else fetches[0].batch
        first, read_at = self._counts[0], fetches[-1].read_at
        del fetches
        period = max(int(self._most * _PERIOD), _SHORTEST_PERIOD) if self._most else 2**62
        for start, end in pairwise([0, *range(period - first % period, len(batch), period), len(batch)]):
            self._deal(rows_of(batch, slice(start, end)), (first + start) // period * period, read_at)
            if self._most and (first + end) % period == 0:
                self._make_room(self._most)

    def mark_end(self) -> bool:
        self.settle()
        return sum(alerter.mark_end() for _, alerter in self.alerters.awake()) > 0

    def conclude(self) -> None:
        self.settle()
        for key, graph in self.alerters.graphs.items():
            if graph.holds_tie or (graph.alerter and not graph.alerter.can_rest):
                self._use(key, lambda alerter: alerter.conclude())

    def work(self) -> Generator[str, None, None]:
        """Do what the graphs have queued, a step at a time."""
        for key, share in list(self._busy.items()):
            steps = self.alerters[key].work()
            while (step := self._use(key, lambda _, steps=steps: next(steps, None), share)) is not None:
                yield step
            del self._busy[key]

    def take_alerts(self, all_done: bool) -> list[Alert]:
        """In order of the rows that set them off, so that the batching leaves no mark.

        Among several graphs, that order is known only once all their work is done.
        """
        if not all_done and None not in self.alerters.graphs:
            return []
        raised, self._raised = self._raised, []
        return [alert for _, alert in sorted(raised, key=lambda pair: pair[0])]

    def closeups(self) -> list[Closeup]:
        standings = [
            (alerter, standing.model_copy(update={"key": key}))
            for key, alerter in self.alerters.awake()
            for standing in alerter.standings(_CONTENDERS)
            if not standing.alerted
        ]
        standings.sort(key=lambda pair: -nearness(pair[1]))
        return [alerter.closeup(standing) for alerter, standing in standings[:CLOSEUPS]]

    def snapshot(self) -> Snapshot:
        assert not self._gathered
        saved = self.alerters.snapshot()
        raised = [[None if row == math.inf else row, alert.model_dump()] for row, alert in self._raised]
        saved.meta |= {"counts": self._counts, "has_dropped": self._has_dropped, "raised": raised}
        saved.meta["unraised"] = self.unraised
        return saved

    def restore(self, saved: Snapshot) -> None:
        self.alerters.restore(saved)
        meta, graphs = saved.meta, self.alerters.graphs
        self._counts, self._has_dropped = list(meta["counts"]), meta["has_dropped"]
        self.unraised = meta.get("unraised", 0)
        self._raised = [
            (math.inf if row is None else row, Alert(**migrated_alert(alert)))
            for row, alert in meta["raised"]
        ]
        self._vertices = sum(graph.vertices for graph in graphs.values())
        for key, _ in self.alerters.awake():
            self._use(key, lambda _: None)
        self._ties = {key: _Held(None, time.monotonic()) for key, graph in graphs.items() if graph.holds_tie}

    def _gather(self, fetch: Fetch) -> None:
        batch = fetch.batch
        if len(batch) and batch.keys is not None:
            if self._gathered and self._gathered[0].batch.scale != batch.scale:
                self.settle()
            if not self._gathered:
                keys = max(len(self.alerters), len(spelled(batch.keys).unique()))
                self._wanted = min(keys * _ROWS_A_VISIT, _MOST_GATHERED)
                self._first_at = time.monotonic()
            self._last_at = time.monotonic()
            self._gathered.append(fetch)
            self._wanted -= len(batch)
        elif len(batch):
            if None not in self.alerters.graphs:
                self.alerters.graphs[None] = Graph()
            self._feed(None, batch, fetch.read_at)

    def _deal(self, batch: EdgeBatch, period: int, read_at: float) -> None:
        """The rows of several graphs, within the period that begins at this row."""
        graphs, first = self.alerters.graphs, self._counts[0]
        for key, rows, own in _by_key(batch):
            rows += first
            if (graph := graphs.get(key)) is None:
                graph = graphs[key] = Graph(era=int(rows[0]) if self._has_dropped else 0)
            intake = self.alerters[key].intake
            if graph.period != period and self._most:
                graph.period, intake.stamp_offset = period, period - intake.taken
            graph.last_row = int(rows[-1])
            # With times, it is the row after the alert's tie that releases it.
            self._feed(key, own, read_at, _Share(rows, intake.rows + (batch.times is None)))

    def _feed(self, key: Key, batch: EdgeBatch, read_at: float, share: _Share | None = None) -> None:
        self._use(key, lambda alerter: alerter.push(batch), share)
        if batch.times is not None:
            held, latest = self._ties.get(key), int(batch.times[-1])
            if self.alerters[key].intake.holds_disorder:
                until = min(held.until if held else math.inf, read_at + _SORT_SECONDS)
                self._ties[key] = _Held(latest, min(read_at, until), until)
            elif held is None or held.time != latest:
                self._ties[key] = _Held(latest, read_at)

    def _release(self, key: Key, row: float = math.inf) -> None:
        self._ties.pop(key, None)
        if self.alerters.graphs[key].holds_tie:
            self._use(key, lambda alerter: alerter.flush(), row=row)

    def _make_room(self, most: int) -> None:
        def size() -> int:
            return max(self._vertices, FEWEST_KEPT * len(self.alerters))

        idle = self.alerters.longest_idle() if size() > most else iter(())
        for key, keep in idle:
            if keep:
                self._use(key, lambda alerter, keep=keep: alerter.forget(keep))
            else:
                self._release(key, self._counts[0] - 1)
                self._vertices -= self.alerters.drop(key).vertices
                self._timeless.discard(key)
                self._has_dropped = True
            if size() <= after_sweep(most):
                return

    def _use(
        self, key: Key, action: Callable[..., Any], share: _Share | None = None, row: float = math.inf
    ) -> Any:
        """All changes to a graph go through here. Alerts that `share` does not place are put at `row`."""
        alerter, graph = self.alerters[key], self.alerters.graphs[key]
        before = _counts_of(alerter)
        try:
            with labelled(key):
                return action(alerter)
        finally:
            self._counts = [
                total + now - was
                for total, now, was in zip(self._counts, _counts_of(alerter), before, strict=True)
            ]
            self._vertices += alerter.vertices - graph.vertices
            changed(graph, alerter)
            (self._timeless.add if alerter.intake.is_timeless else self._timeless.discard)(key)
            if alerter.has_work:
                self._busy[key] = share or self._busy.get(key)
            for alert in alerter.take_alerts():
                is_placed = share is not None and 0 <= alert.edge - share.offset < len(share.rows)
                place = int(share.rows[alert.edge - share.offset]) if share and is_placed else row
                name = ":".join(part for part in (self._label, key) if part is not None)
                self._raised.append((place, _keyed(alert, name, graph.era) if name else alert))


def _counts_of(alerter: Alerter) -> tuple[int, ...]:
    intake = alerter.intake
    return intake.rows, intake.self_loops, intake.late, alerter.alert_count


def _by_key(batch: EdgeBatch) -> Iterator[tuple[str, Ints, EdgeBatch]]:
    """Each key's rows and edges, in order of the keys' first appearance."""
    encoded = spelled(batch.keys).dictionary_encode()
    codes = to_numbers(encoded.indices, np.int32)
    # A stable sort of 16 bits is a radix sort.
    order = np.argsort(codes.astype(np.uint16) if len(encoded.dictionary) <= 2**16 else codes, kind="stable")
    edges = rows_of(replace(batch, keys=None), order)
    columns: dict[str, Any] = columns_of(edges) | {
        "sources": id_column(edges.sources),
        "targets": id_column(edges.targets),
    }
    bounds = pairwise([0, *np.cumsum(np.bincount(codes)).tolist()])
    for key, (start, end) in zip(encoded.dictionary.to_pylist(), bounds, strict=True):
        own = {name: column[start:end] for name, column in columns.items()}
        yield key, order[start:end], EdgeBatch(**own, scale=batch.scale, bipartite=batch.bipartite)


def _keyed(alert: Alert, key: str, era: int) -> Alert:
    """A key that was forgotten counts its edges from 1 again, so its era keeps the ids apart."""

    def distinct(alert_id: str) -> str:
        parts = [key, alert_id, era] if era else [key, alert_id]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[: len(alert_id)]

    return alert.model_copy(
        update={"key": key, "id": distinct(alert.id), "group": alert.group and distinct(alert.group)}
    )
