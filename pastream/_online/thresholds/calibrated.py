"""The judge of a real log: several signals under one budget, at thresholds taken from the log itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, Direct, no_alloc, prefetch
from pastream._graph.forgetting import close_ranks, new_numbers
from pastream._graph.intake import NumberedEdges
from pastream._online.signals.contract import Signal
from pastream._online.signals.share import ShareGauge
from pastream._online.signals.trackers import EDGE, READING, CompiledGauge, edge_rows, start_gauge, traits_of
from pastream._online.thresholds.budget import Budget
from pastream._online.thresholds.contract import Case, Judge, Spell, Verdict, refuse
from pastream._online.thresholds.fitted import Thresholds
from pastream._online.thresholds.period import Period
from pastream._plugins.component import name_of
from pastream._state.snapshot import Snapshot, require, require_within
from pastream._state.tables import Table, Undo

_RETRY = np.dtype([("source", "<i4"), ("repeats", "u1")])  # a target's last sender plus one, and its run
_MOST_RETRIES = 15  # a longer run is no longer a client retrying, and counts from there on


class CalibratedTest(Judge):
    def __init__(
        self, signals: Sequence[Signal], budget: Budget, flag_rate: float, min_share: float = 0.0,
        hindsight: bool = False, since: int = 0,
    ) -> None:  # fmt: skip
        """With hindsight, the verdict may be on the edges after the position `since` alone."""
        self.signals, self._names = signals, [name_of(signal) for signal in signals]
        self._gauges = [start_gauge(signal) for signal in signals]
        for gauge in self._gauges:
            if isinstance(gauge, ShareGauge):
                gauge.totals["min_share"] = min_share
        self._thresholds = Thresholds(signals, budget, flag_rate, min_share, hindsight)
        self._period = Period(since, Thresholds(signals, budget, flag_rate, 0.0, True)) if since else None
        self._traits = Table(np.zeros(0, np.uint16)) if hindsight else None
        self._retries = Table(np.zeros(0, _RETRY))
        self._vertices = self._position = 0
        self._timed: bool | None = None  # known from the first edge
        self._at_work: list[int] = []
        self._case: Case | None = None  # of the latest alarm
        self._alarm_at = 0
        self._edge, self._readings = np.zeros(1, EDGE), np.zeros((1, len(signals)), READING)
        self.latest_readings = self._readings
        self._target, self._place = np.zeros(1, np.int32), np.zeros(1, np.int64)

    def read(self, edges: NumberedEdges, vertices: int) -> NumberedEdges:
        assert edges.chances is not None
        times = None if edges.times is None or edges.scale is None else edges.scale.numbers(edges.times)
        rows = edge_rows(edges.sources, edges.targets, edges.positions, times, edges.chances)
        readings = np.zeros((len(rows), len(self._gauges)), READING)
        if len(rows):
            self._position = int(edges.positions[-1])
            self._prepare(vertices, times is not None)
            mark_retries(self._retries.rows, rows)
            for signal in self._at_work:
                self._gauges[signal].read(rows, readings, signal, times is not None)
            if self._traits is not None:
                self._traits.reserve(self._position)
                self._traits.rows[self._position - len(rows) : self._position] = traits_of(readings)
        return replace(edges, readings=readings)

    def next_alarm(self, edges: NumberedEdges, vertices: int, start: int = 0) -> int:
        assert edges.readings is not None
        if self._period is not None:
            self._period.take(edges, vertices)
        row = self._thresholds.next_alarm(edges.targets, edges.positions, edges.readings, start)
        if row < len(edges):
            self._note_alarm(edges.readings[row], int(edges.positions[row]))
        return row

    def take_one(
        self, source: int, target: int, position: int, time: float | None, chance: float, vertices: int
    ) -> bool:
        edge, readings, timed = self._edge, self._readings, time is not None
        if vertices > self._vertices or self._timed is None:
            self._prepare(vertices, timed)
        self._position = position
        _write_edge.call(
            self._retries.rows, edge, self._target, self._place, source, target, position, time or 0.0, chance
        )
        for signal in self._at_work:
            self._gauges[signal].read(edge, readings, signal, timed)
        if self._thresholds.next_alarm(self._target, self._place, self._readings, 0):
            return False
        self._note_alarm(self._readings[0], position)
        return True

    def arrays(self, vertices: int, timed: bool) -> tuple[list[Records], int]:
        """Of the retries, the gauges and the thresholds."""
        self._prepare(self._vertices, timed)
        self._retries.reserve(vertices)
        gauges = [
            array for place, gauge in enumerate(self._gauges) if isinstance(gauge, CompiledGauge)
            for array in gauge.arrays(vertices * (place in self._at_work))
        ]  # fmt: skip
        thresholds, room = self._thresholds.arrays(vertices)
        return [self._retries.rows, *gauges, *thresholds], room

    def catch_up(self, edges: NumberedEdges, vertices: int, alarms: bool) -> None:
        assert edges.readings is not None
        self._reserve(vertices)
        self._position = int(edges.positions[-1])
        if alarms:
            self._note_alarm(edges.readings[-1], self._position)

    def last_hits(self) -> Ints:
        shares = (gauge.last_hits for gauge in self._gauges if isinstance(gauge, ShareGauge))
        return next(shares, np.zeros(0, np.int64))

    def open_episode(self, vertex: int) -> Case:
        assert self._case is not None
        episode = self._thresholds.episode_of(vertex)
        self.alerted += not episode["alerted"]
        episode["alerted"] = episode["until"] = self._alarm_at
        return self._case

    def postpone(self, vertex: int) -> None:
        assert self._case is not None
        refuse(self._thresholds.episode_of(vertex), self._case.start, self._alarm_at)

    def standings(self, count: int) -> list[tuple[int, float, float, float, bool]]:
        evidence = self.evidence_on(np.arange(self._vertices, dtype=np.int32)).max(axis=0)
        best = np.argsort(-evidence, kind="stable")[:count]
        best = best[evidence[best] > 0].astype(np.int32)
        standings = []
        for vertex, readings in zip(best.tolist(), self._standing(best).T, strict=True):
            signal, episode = int(readings["evidence"].argmax()), self._thresholds.episode_of(vertex)
            threshold = self._thresholds.of(vertex, signal, int(readings["start"][signal]))
            until = -1 if episode is None or not episode["alerted"] else episode["until"]
            lasts = bool(((readings["evidence"] > 0) & (readings["start"] <= until)).any())
            standings.append(
                (vertex, float(evidence[vertex]), threshold, _share(readings[signal], self._position), lasts)
            )
        return standings

    def after_hit(self, source: int, target: int, position: int, chance: float) -> float:
        if target >= self._vertices:
            return 0.0
        source = source if 0 <= source < self._vertices else self._vertices
        last_source, repeats = self._retries.rows.item(target)
        if last_source == source + 1 and repeats < _MOST_RETRIES:
            return float(self.evidence_on(np.array([target], np.int32)).max())
        # No time is earlier than this, so it counts as the latest.
        self._edge[0] = source, target, position, -np.inf, chance, 0
        for signal in self._at_work:
            self._gauges[signal].peek(self._edge, self._readings, signal)
        return float(max(self._readings["evidence"][0].tolist()))

    def evidence_on(self, vertices: Indices) -> Floats:
        evidence, known = np.zeros((len(self._gauges), len(vertices))), vertices < self._vertices
        evidence[:, known] = self._standing(vertices[known])["evidence"]
        return evidence

    def verdict(self, alpha: float, edges: int, vertices: int) -> Verdict:
        """On the scale of the channel in which the highest vertex stands out."""
        bars, chance = self._thresholds.final(alpha, edges)
        thresholds = self._thresholds if self._period is None else self._period.thresholds
        ratios = thresholds.by_channel(thresholds.peaks) / bars
        spans = thresholds.by_channel(thresholds.spans)
        critical = float(bars[ratios.argmax() % len(bars)] if len(ratios) else chance)
        targets = thresholds.targets.rows[:vertices]
        highest = np.append(0.0, np.maximum.reduce(list(ratios.T)))[targets["suspect"]]
        evidence = np.where(targets["born"] > 0, highest * critical, -np.inf)

        def spell(vertex: int) -> Spell:
            if (place := int(targets["suspect"][vertex]) - 1) < 0:
                return Spell(0, edges, self._names[:1], 0, critical / bars[0], 0.0)
            channel = int(ratios[place].argmax())
            reasons = self._reasons(ratios[place].reshape(-1, 2).max(axis=1), channel // 2)
            since, until = spans[place, channel].tolist()
            return Spell(since, until, reasons, channel // 2, critical / bars[channel], 0.0)

        def by_signal() -> dict[str, Floats]:
            own = np.vstack([np.zeros(len(bars)), ratios])[targets["suspect"]] * critical
            return {self._names[at]: np.maximum(own[:, 2 * at], own[:, 2 * at + 1]) for at in self._at_work}

        assert self._traits is not None
        return Verdict(evidence, critical, chance, spell, by_signal, self._traits.rows[:edges])

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep(self)
        undo.keep_rows(self._retries, vertices)
        self._thresholds.keep(undo, vertices)
        for gauge in self._gauges:
            gauge.keep(undo, vertices)

    def forget(self, kept: Ints, keys: Ints) -> None:
        numbers = new_numbers(kept, self._vertices)
        self._thresholds.forget(kept, keys[: self._vertices])
        self._vertices = close_ranks(self._retries, kept, self._vertices)
        senders = self._retries.rows["source"][: self._vertices]
        senders[:] = numbers[senders - 1] + 1
        for signal in self._at_work:
            self._gauges[signal].forget(kept)

    def snapshot(self) -> Snapshot:
        meta = {"timed": self._timed, "position": self._position, "alerted": self.alerted}
        saved = Snapshot(
            {**meta, "case": self._case, "alarm_at": self._alarm_at},
            {"retries": self._retries.rows[: self._vertices]},
        )
        gauges = {self._names[signal]: self._gauges[signal].snapshot() for signal in self._at_work}
        return saved.add(
            thresholds=self._thresholds.snapshot(self._vertices), signals=Snapshot().add(**gauges)
        )

    def restore(self, saved: Snapshot, vertices: int) -> None:
        """A signal of which nothing was saved starts cold."""
        meta, gauges = saved.meta, saved.part("signals")
        self._position, self.alerted, self._alarm_at = meta["position"], meta["alerted"], meta["alarm_at"]
        self._case = meta["case"] and Case(*meta["case"])
        self._retries = Table(saved.array("retries", _RETRY))
        require_within(self._retries.rows["source"], 0, vertices, "retries")
        require(len(self._retries.rows) <= vertices, "'retries' has more vertices than have ids")
        self._thresholds.restore(saved.part("thresholds"))
        for name, gauge in zip(self._names, self._gauges, strict=True):
            if name in gauges.meta:
                gauge.resume(gauges.part(name), vertices)
        if meta["timed"] is not None:
            self._begin(meta["timed"])
            self._reserve(vertices)

    def _begin(self, timed: bool) -> None:
        self._timed = timed
        self._at_work = [
            place for place, signal in enumerate(self.signals) if timed or not signal.needs_times
        ]
        self._thresholds.totals["signals"] = len(self._at_work)

    def _reserve(self, vertices: int) -> None:
        self._vertices = vertices
        self._retries.reserve(vertices)
        self._thresholds.targets.reserve(vertices)
        for signal in self._at_work:
            self._gauges[signal].reserve(vertices)

    def _prepare(self, vertices: int, timed: bool) -> None:
        if self._timed is None:
            self._begin(timed)
        if vertices > self._vertices:
            self._reserve(vertices)

    def _standing(self, vertices: Indices) -> Records:
        readings = np.zeros((len(self._gauges), len(vertices)), READING)
        for signal in self._at_work:
            readings[signal] = self._gauges[signal].standing(vertices, self._position)
        return readings

    def _note_alarm(self, readings: Records, position: int) -> None:
        fired, passed = int(self._thresholds.totals["fired"][0]), self._thresholds.signals["passed"]
        ratios = np.divide(readings["evidence"], passed, out=np.zeros(len(passed)), where=passed > 0)
        evidence, received, start, expected, _ = readings[fired].tolist()
        share, reasons = _share(readings[fired], position), self._reasons(ratios, fired)
        self._case = Case(start, evidence, float(passed[fired]), received, expected, share, reasons)
        self._alarm_at = position

    def _reasons(self, ratios: Floats, first: int) -> list[str]:
        """That signal, and any others that are past their thresholds."""
        others = [signal for signal in np.argsort(-ratios).tolist() if ratios[signal] > 1 and signal != first]
        return [self._names[signal] for signal in (first, *others)]


def _share(reading: Records, position: int) -> float:
    return float(max(reading["received"] - reading["expected"], 0) / (position - reading["start"] + 1))


@no_alloc
def mark_retries(vertices: Records, edges: Records) -> None:
    """A retry only repeats its target's last edge."""
    for row in range(len(edges)):
        prefetch(vertices, edges[min(row + AHEAD, len(edges) - 1)].target)
        edge = edges[row]
        vertex = vertices[edge.target]
        again = (edge.source >= 0) & (vertex.source == edge.source + 1)
        vertex.source, vertex.repeats = edge.source + 1, again * min(vertex.repeats + 1, _MOST_RETRIES + 1)
        edge.retry = vertex.repeats * (vertex.repeats <= _MOST_RETRIES)


@Direct
@no_alloc
def _write_edge(
    retries: Records, edges: Records, targets: Indices, positions: Ints,
    source: int, target: int, position: int, time: float, chance: float,
) -> None:  # fmt: skip
    """Several times quicker than numpy is at filling a record."""
    edge, targets[0], positions[0] = edges[0], target, position
    edge.source, edge.target, edge.position, edge.time, edge.chance = source, target, position, time, chance
    mark_retries(retries, edges)
