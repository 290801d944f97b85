"""Give each row to the graph of its key, and put the graphs' alerts in the order of the stream."""

import hashlib
import json
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.columns import spelled, to_numbers
from pastream._base.messages import labelled, printable
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._graph.forgetting import FEWEST_KEPT, after_sweep
from pastream._graph.ids.columns import id_column
from pastream._online.alerts import Alert, Closeups, RingCloseup, Standing, nearness
from pastream._online.alerts.alerter import ONE_TIME, Alerter
from pastream._state.migrations import migrated_alert
from pastream._state.snapshot import Snapshot
from pastream._watch.graphs.store import GraphEntry, GraphStore, Key
from pastream._watch.reading.chunk import DecodedChunk

# For the rest of a tie: longer than a source takes to poll, and short enough for an alert within a second.
_HOLD_SECONDS = 0.3
_SORT_SECONDS = 2.0  # for which a stretch out of order may go on arriving, once the reading has caught up

# A visit to a graph costs as much as hundreds of edges. So keyed rows are gathered while more are waiting.
_ROWS_A_VISIT = 1024
_MOST_GATHERED = 2**22
_GATHER_SECONDS = 5.0

# Under a limit on vertices, all graphs are counted after each period of rows.
_PERIODS_A_LIMIT = 16
_SHORTEST_PERIOD = 64

# A state of this many vertices is slow to save. A graph takes as long as so many of them.
_LARGE = 100_000
_VERTICES_A_GRAPH = 200

CLOSEUPS = 6  # the vertices nearest to their thresholds,
_CONTENDERS = 200  # among so many in each graph with the most evidence
RINGS_DRAWN = 6  # the latest to have had an alert


class _Counts(NamedTuple):
    """The counts that alerters keep. A checkpoint has their sums as a list, in this order."""

    edges: int = 0
    self_loops: int = 0
    late_edges: int = 0
    alerts: int = 0


class _StreamRows(NamedTuple):
    """Where the edges that a graph was last given stood in the stream of all keys."""

    rows: Ints
    offset: int  # from an alert's `edge` to the index in `rows` of the one that set it off

    def row_of(self, alert: Alert, default: float) -> float:
        index = alert.edge - self.offset
        return int(self.rows[index]) if 0 <= index < len(self.rows) else default


class _OpenTie(NamedTuple):
    """The edges of a graph's latest time, which it holds back in case more of that time follow."""

    time: int | None
    since: float  # by the clock
    until: float = math.inf  # after which `since` no longer moves on


class KeyedGraphs:
    """All graphs of one source: an `Alerter` for each key, or a single one under the key None.

    Call `push` with each chunk, then `work`, and then `take_alerts`. `label` names the source in alerts, and
    `max_vertices` limits all graphs together.

    Keyed rows are first *gathered*, and reach their graphs many at a time, in `settle`. `store.py` explains
    the *periods* in which vertices are forgotten.
    """

    def __init__(
        self, new_alerter: Callable[[], Alerter], label: str | None = None, max_vertices: int | None = None
    ) -> None:
        self._store = GraphStore(new_alerter)
        self._label = label
        self._max_vertices = max_vertices
        self.suppressed = 0
        """Alerts within a history, which are not counted."""
        # Kept up as they change, because there may be too many graphs to sum after every batch.
        self._counts = _Counts()
        self._vertices = 0
        self._timeless: set[Key] = set()  # graphs in which very many edges share one time
        self._has_dropped = False  # whether any graph has been forgotten whole

        self._gathered: list[DecodedChunk] = []
        self._rows_to_gather = 0
        # Not the chunks' `read_at`, which is long past after a round of visits.
        self._first_gathered_at = 0.0
        self._last_gathered_at = 0.0

        self._ties: dict[Key, _OpenTie] = {}
        self._backlog_at = 0.0  # when the source last had more waiting
        self._busy: dict[Key, _StreamRows | None] = {}  # graphs that have work
        self._raised: list[tuple[float, Alert]] = []  # each with the row that set it off
        self._latest_rings: deque[tuple[Key, str]] = deque(maxlen=RINGS_DRAWN)  # with their graphs' own ids

    @property
    def counts(self) -> dict[str, int]:
        """Those fields of `Tally` that the graphs know."""
        counts = self._counts._replace(alerts=self._counts.alerts - self.suppressed)
        return {**counts._asdict(), "vertices": self._vertices, "graphs": len(self._store.entries)}

    @property
    def is_large(self) -> bool:
        """Whether it would be slow to save."""
        return self._vertices + _VERTICES_A_GRAPH * len(self._store.entries) > _LARGE

    @property
    def time_trouble(self) -> str | None:
        if not self._timeless:
            return None
        key = min(self._timeless, key=str)
        return ONE_TIME if key is None else f"{printable(key)}: {ONE_TIME}"

    def push(self, chunk: DecodedChunk) -> None:
        """Take a chunk's edges, and close the ties that it shows to be complete."""
        if len(chunk.batch) and chunk.batch.keys is None:
            self._store.entries.setdefault(None, GraphEntry())
            self._feed(None, chunk.batch, chunk.read_at)
        elif len(chunk.batch):
            self._gather(chunk)
        self._settle_if_due(is_pause=chunk.ends_tie or not chunk.backlog)
        if chunk.ends_tie:
            for key in list(self._ties):
                self._close_tie(key)
        long_ago = chunk.read_at - _HOLD_SECONDS
        if chunk.backlog:
            self._backlog_at = chunk.read_at
        elif self._backlog_at < long_ago:
            # The reading has kept up all this while, so the rest of these ties is not just waiting its turn.
            for key in [key for key, tie in self._ties.items() if tie.since < long_ago]:
                self._close_tie(key)

    def note_silence(self) -> None:
        """No chunk has come for a moment."""
        self._settle_if_due(is_pause=time.monotonic() - self._last_gathered_at > _HOLD_SECONDS)

    def settle(self) -> None:
        """Give the graphs the rows that were gathered. A snapshot needs this first."""
        if not self._gathered:
            return
        read_at = self._gathered[-1].read_at
        batches = [chunk.batch for chunk in self._gathered]
        self._gathered = []
        batch = joined(batches) if len(batches) > 1 else batches[0]
        del batches  # They may be hundreds of megabytes.
        limit = self._max_vertices
        if not limit:
            self._distribute(batch, None, read_at)
            return
        # Periods are counted from the stream's start, so that what is forgotten does not depend on batching.
        period = max(int(limit / _PERIODS_A_LIMIT), _SHORTEST_PERIOD)
        first = self._counts.edges
        for start, end in pairwise([0, *range(period - first % period, len(batch), period), len(batch)]):
            self._distribute(rows_of(batch, slice(start, end)), (first + start) // period * period, read_at)
            if (first + end) % period == 0:
                self._forget_down_to(limit)

    def work(self) -> Generator[str, None, None]:
        """Do what the graphs have queued. After each step it yields what it is busy with."""
        for key, rows in list(self._busy.items()):
            steps = self._store.alerter(key).work()
            while (step := self._change(key, lambda _, steps=steps: next(steps, None), rows)) is not None:
                yield step
            del self._busy[key]

    def take_alerts(self, all_done: bool) -> list[Alert]:
        """The new alerts, in order of the rows that set them off, so that the batching leaves no mark.

        Among several graphs, that order is known only once their work is `all_done`.
        """
        if not all_done and None not in self._store.entries:
            return []
        raised, self._raised = self._raised, []
        return [alert for _, alert in sorted(raised, key=itemgetter(0))]

    def mark_end(self) -> bool:
        """The source has ended, for now. Returns whether that changes the state."""
        self.settle()
        changes = [alerter.mark_end() for _, alerter in self._store.unpacked()]
        return any(changes)

    def conclude(self) -> None:
        """Queue what is due at the source's end, such as the last ties. It is not saved after that."""
        self.settle()
        for key, entry in self._store.entries.items():
            if entry.holds_tie or (entry.alerter and not entry.alerter.can_rest):
                self._change(key, lambda alerter: alerter.conclude())

    def graph(self, key: Key) -> Alerter | None:
        """The key's graph, if it has one. It is only to be read, and only until the next edges."""
        return self._store.alerter(key) if key in self._store.entries else None

    def standings(self, count: int) -> list[Standing]:
        """So many vertices of each graph, with the most evidence. It unpacks every graph in turn."""
        return [
            standing.model_copy(update={"key": key})
            for key in self._store.entries
            for standing in self._store.alerter(key).standings(count)
        ]

    def closeups(self) -> Closeups:
        """The vertices nearest to an alert, and the latest rings, among the graphs that are not packed."""
        standings = [
            (alerter, standing.model_copy(update={"key": key}))
            for key, alerter in self._store.unpacked()
            for standing in alerter.standings(_CONTENDERS)
            if not standing.alerted
        ]
        standings.sort(key=lambda pair: -nearness(pair[1]))
        vertices = [alerter.closeup(standing) for alerter, standing in standings[:CLOSEUPS]]
        return Closeups(vertices=vertices, rings=dict(self._ring_closeups()))

    def snapshot(self) -> Snapshot:
        assert not self._gathered
        saved = self._store.snapshot()
        saved.meta |= {
            "counts": list(self._counts),
            "has_dropped": self._has_dropped,
            "raised": [[None if row == math.inf else row, alert.model_dump()] for row, alert in self._raised],
            "unraised": self.suppressed,
        }
        return saved

    def restore(self, saved: Snapshot) -> None:
        self._store.restore(saved)
        meta = saved.meta
        self._counts = _Counts(*meta["counts"])
        self._has_dropped = meta["has_dropped"]
        self.suppressed = meta.get("unraised", 0)
        self._raised = [
            (math.inf if row is None else row, Alert(**migrated_alert(alert)))
            for row, alert in meta["raised"]
        ]
        entries = self._store.entries
        self._vertices = sum(entry.vertices for entry in entries.values())
        for key, _ in self._store.unpacked():
            self._change(key, lambda _: None)  # Only to learn of its work, its alerts and its size.
        now = time.monotonic()
        self._ties = {key: _OpenTie(None, now) for key, entry in entries.items() if entry.holds_tie}

    def _ring_closeups(self) -> Iterator[tuple[str, RingCloseup]]:
        """Each with the group of its alerts. Any places that this run leaves go to rings of earlier ones."""
        alerters = dict(self._store.unpacked())
        known = [(key, ring) for key, alerter in alerters.items() for ring in alerter.ring_ids()]
        latest = [each for each in self._latest_rings if each in known]  # Others may have merged since.
        for key, ring in list(dict.fromkeys([*latest, *known]))[:RINGS_DRAWN]:
            if closeup := alerters[key].ring_closeup(ring):
                yield _unique_id(ring, self._name_of(key), self._store.entries[key].era), closeup

    def _name_of(self, key: Key) -> str:
        """What a graph's alerts have for their key. Empty if it is the only graph of the only source."""
        return ":".join(part for part in (self._label, key) if part is not None)

    def _gather(self, chunk: DecodedChunk) -> None:
        batch = chunk.batch
        if self._gathered and self._gathered[0].batch.scale != batch.scale:
            self.settle()
        if not self._gathered:
            keys = max(len(self._store.entries), len(spelled(batch.keys).unique()))
            self._rows_to_gather = min(keys * _ROWS_A_VISIT, _MOST_GATHERED)
            self._first_gathered_at = time.monotonic()
        self._last_gathered_at = time.monotonic()
        self._gathered.append(chunk)
        self._rows_to_gather -= len(batch)

    def _settle_if_due(self, is_pause: bool) -> None:
        waited = time.monotonic() - self._first_gathered_at
        if is_pause or self._rows_to_gather <= 0 or waited > _GATHER_SECONDS:
            self.settle()

    def _distribute(self, batch: EdgeBatch, period: int | None, read_at: float) -> None:
        """Give each graph its rows. Under a limit, all are within the period that begins at row `period`."""
        entries = self._store.entries
        first = self._counts.edges
        for key, rows, edges in _split_by_key(batch):
            rows += first
            if key not in entries:
                entries[key] = GraphEntry(era=int(rows[0]) if self._has_dropped else 0)
            entry = entries[key]
            intake = self._store.alerter(key).intake
            if period is not None and entry.period != period:
                entry.period = period
                intake.stamp_offset = period - intake.taken
            entry.last_row = int(rows[-1])
            # With times, it is the row after the alert's tie that releases it.
            offset = intake.rows + 1 if batch.times is None else intake.rows
            self._feed(key, edges, read_at, _StreamRows(rows, offset))

    def _feed(self, key: Key, batch: EdgeBatch, read_at: float, rows: _StreamRows | None = None) -> None:
        """Give one graph some edges, and note since when its last tie has been open."""
        self._change(key, lambda alerter: alerter.push(batch), rows)
        if batch.times is None:
            return
        tie = self._ties.get(key)
        latest = int(batch.times[-1])
        if self._store.alerter(key).intake.holds_disorder:
            until = min(tie.until if tie else math.inf, read_at + _SORT_SECONDS)
            self._ties[key] = _OpenTie(latest, min(read_at, until), until)
        elif tie is None or tie.time != latest:
            self._ties[key] = _OpenTie(latest, read_at)

    def _close_tie(self, key: Key, at_row: float = math.inf) -> None:
        self._ties.pop(key, None)
        if self._store.entries[key].holds_tie:
            self._change(key, lambda alerter: alerter.flush(), at_row=at_row)

    def _forget_down_to(self, limit: int) -> None:
        """If the graphs are beyond the limit, forget the idlest vertices and graphs until well within it."""

        def size() -> int:
            return max(self._vertices, FEWEST_KEPT * len(self._store.entries))

        if size() <= limit:
            return
        for key, keep in self._store.longest_idle():
            if keep:
                self._change(key, lambda alerter, keep=keep: alerter.forget(keep))
            else:
                self._close_tie(key, at_row=self._counts.edges - 1)
                self._vertices -= self._store.drop(key).vertices
                self._timeless.discard(key)
                self._has_dropped = True
            if size() <= after_sweep(limit):
                return

    def _change(
        self,
        key: Key,
        action: Callable[..., Any],
        rows: _StreamRows | None = None,
        at_row: float = math.inf,
    ) -> Any:
        """Return `action(alerter)`. All changes to a graph go through here, to keep the sums right.

        An alert that comes of it is ordered by `rows`, or else as if `at_row` had set it off.
        """
        alerter = self._store.alerter(key)
        entry = self._store.entries[key]
        before = _counts_of(alerter)
        try:
            with labelled(key):
                return action(alerter)
        finally:
            changes = zip(self._counts, _counts_of(alerter), before, strict=True)
            self._counts = _Counts(*[total + now - was for total, now, was in changes])
            self._vertices += alerter.vertices - entry.vertices
            entry.note_change(alerter)
            if alerter.intake.is_timeless:
                self._timeless.add(key)
            else:
                self._timeless.discard(key)
            if alerter.has_work:
                self._busy[key] = rows or self._busy.get(key)
            for alert in alerter.take_alerts():
                row = rows.row_of(alert, at_row) if rows else at_row
                if alert.role == "ring" and alert.group:
                    if (key, alert.group) in self._latest_rings:
                        self._latest_rings.remove((key, alert.group))
                    self._latest_rings.appendleft((key, alert.group))
                name = self._name_of(key)
                self._raised.append((row, _with_key(alert, name, entry.era) if name else alert))


def _counts_of(alerter: Alerter) -> tuple[int, int, int, int]:
    """In the order of `_Counts`."""
    intake = alerter.intake
    return intake.rows, intake.self_loops, intake.late, alerter.alert_count


def _split_by_key(batch: EdgeBatch) -> Iterator[tuple[str, Ints, EdgeBatch]]:
    """Each key with its rows in the batch and its edges, in order of the keys' first appearance."""
    encoded = spelled(batch.keys).dictionary_encode()
    codes = to_numbers(encoded.indices, np.int32)
    # A stable sort of 16 bits is a radix sort.
    order = np.argsort(codes.astype(np.uint16) if len(encoded.dictionary) <= 2**16 else codes, kind="stable")
    edges = rows_of(replace(batch, keys=None), order)
    edges = replace(edges, sources=id_column(edges.sources), targets=id_column(edges.targets))
    bounds = pairwise([0, *np.cumsum(np.bincount(codes)).tolist()])
    for key, (start, end) in zip(encoded.dictionary.to_pylist(), bounds, strict=True):
        yield key, order[start:end], rows_of(edges, slice(start, end))


def _with_key(alert: Alert, key: str, era: int) -> Alert:
    group = alert.group and _unique_id(alert.group, key, era)
    return alert.model_copy(update={"key": key, "id": _unique_id(alert.id, key, era), "group": group})


def _unique_id(alert_id: str, key: str, era: int) -> str:
    """An id that no other graph's alerts have.

    A key that was forgotten counts its edges from 1 again, so its `era` goes into the id too.
    """
    parts = [key, alert_id, era] if era else [key, alert_id]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[: len(alert_id)] if key else alert_id
