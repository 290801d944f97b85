"""Single edges through a built-in baseline and its usual judge in one compiled call, not one a stage.

A call costs more than most stages' work. While an `Express` runs, the counts that the stages keep in Python
stand still, so nothing else may use them until it is closed.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Floats, Indices, Ints, Records
from pastream._base.kernels import Direct, inlined, no_alloc, plain, prefetch
from pastream._graph.edges import MAX_ID_BYTES
from pastream._graph.ids.table import number_spelled
from pastream._graph.intake import Intake, NumberedEdges
from pastream._graph.pool import admit
from pastream._online.baselines.attachment import AttachmentForecaster, attach_one
from pastream._online.baselines.contract import CompiledForecaster
from pastream._online.baselines.mixture import WAYS, MixtureForecaster, learn_edge
from pastream._online.pipeline import Pipeline
from pastream._online.signals.audience import Audience, read_audience
from pastream._online.signals.rate import Rate, read_rate
from pastream._online.signals.share import Share, read_share
from pastream._online.signals.trackers import EDGE, READING
from pastream._online.thresholds.calibrated import mark_retries
from pastream._online.thresholds.fitted import judge_readings
from pastream._online.thresholds.martingale import bet_on_one

_EDGES, _TEXT = 2048, 2**16  # of room, in edges and in bytes of new ids
# What became of the last edge. It may have been read but not yet judged, if thresholds are due for a fit.
TAKEN, FULL, UNJUDGED, ALARM = range(4)
_COUNTS = np.dtype(
    [(name, "<i8") for name in ("rows", "loops", "vertices", "pool", "edges", "room", "timed")]
)
_LOGGED = np.dtype([("source", "<i4"), ("target", "<i4"), ("position", "<i8"), ("time", "<i8")])
_USUAL = (AttachmentForecaster,), (MixtureForecaster, Share, Rate, Audience)
_EXAMPLE = b"", b"", 0, 0.0


class Express:
    """`take(source, target, time, number)` takes spelled ids, and a time as a key and as a number."""

    @staticmethod
    def suits(intake: Intake, scorer: Pipeline) -> bool:
        parts = type(scorer.forecaster), *map(type, scorer.judge.signals)
        return parts in _USUAL and not intake.forgets

    def __init__(self, intake: Intake, scorer: Pipeline) -> None:
        self._intake, self._scorer, judge = intake, scorer, scorer.judge
        most, timed = intake.ids.count + 2 * _EDGES, intake.scale is not None
        self._counts = np.array([(intake.taken, 0, intake.ids.count, scorer.pool, 0, 0, timed)], _COUNTS)
        self._log = np.empty(_EDGES, _LOGGED)
        assert isinstance(scorer.forecaster, CompiledForecaster)
        arrays = [
            self._counts,
            self._log,
            *intake.ids.arrays(2 * _EDGES, _TEXT),
            *scorer.forecaster.arrays(most),
        ]
        judging, self._counts["room"] = judge.arrays(most, timed)
        self._readings = np.zeros((_EDGES, len(judge.signals)), READING) if judge.signals else None
        if self._readings is None:
            self.take = _take_trusted.bound(*arrays, *judging, then=_EXAMPLE)
        else:
            scratch = np.empty(WAYS), np.zeros(1, EDGE), np.empty(1, np.int32), np.empty(1, np.int64)
            self.take = _take_with_signals.bound(*arrays, self._readings, *scratch, *judging, then=_EXAMPLE)

    def close(self, outcome: int) -> NumberedEdges:
        """Bring the stages up to date, given what became of the last edge. Returns those that were taken."""
        del self.take  # whose views would keep the tables from growing in place
        intake, (rows, loops, vertices, pool, size, _, timed) = self._intake, self._counts[0].tolist()
        intake.taken, intake.self_loops, intake.ids.count = rows, intake.self_loops + loops, vertices
        self._scorer.catch_up(vertices, pool)
        sources, targets, positions, times = (self._log[name][:size].copy() for name in _LOGGED.names or ())
        edges = NumberedEdges(
            sources, targets, times if timed else None, positions=positions, read=positions,
            readings=None if self._readings is None else self._readings[:size],
        )  # fmt: skip
        if size:
            self._scorer.judge.catch_up(edges, vertices, outcome == ALARM)
        return edges


@inlined
def _enter(
    counts: Any, log: Records, slots: Indices, keys: Ints, ends: Ints, store: Bytes,
    source: bytes, target: bytes, time: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Number, count and log an edge. Returns its ends, -1 for a self-loop; and its pool, 0 for no choice."""
    first, second, vertices = number_spelled(slots, keys, ends, store, counts.vertices, source, target)
    counts.rows, counts.loops = counts.rows + 1, counts.loops + (first < 0)
    pool = 0
    if first >= 0:
        _, counts.pool, is_choice = admit(first, second, counts.vertices, counts.pool)
        edge, pool = log[counts.edges], counts.pool * is_choice
        counts.vertices, counts.edges = vertices, counts.edges + 1
        edge.source, edge.target, edge.position, edge.time = first, second, counts.rows, time
    return first, second, pool


@inlined
def _room_left(counts: Any, ends: Ints, store: Bytes) -> int:
    return FULL if counts.edges == _EDGES or len(store) - ends[counts.vertices] < 2 * MAX_ID_BYTES else TAKEN


@Direct
@no_alloc
def _take_trusted(
    all_counts: Records, log: Records, slots: Indices, keys: Ints, ends: Ints, store: Bytes,
    fits: Records, degrees: Ints, totals: Records, bets: Records, episodes: Records,
    source: bytes, target: bytes, time: int, number: float,
) -> int:  # fmt: skip
    counts = all_counts[0]
    first, second, pool = _enter(counts, log, slots, keys, ends, store, source, target, time)
    if first < 0:
        return TAKEN
    prefetch(bets, second)
    chance = attach_one(fits, degrees, first, second, pool)
    if bet_on_one(totals, bets, episodes, first, second, counts.rows, chance):
        return ALARM
    return _room_left(counts, ends, store)


@Direct
@no_alloc
def _take_with_signals(
    all_counts: Records, log: Records, slots: Indices, keys: Ints, ends: Ints, store: Bytes,
    mixture_totals: Records, mixture: Records, all_readings: Records,
    chances: Floats, edge: Records, targets: Indices, positions: Ints, retries: Records,
    share_totals: Records, shares: Records, rate_totals: Records, rates: Records,
    audience_totals: Records, audiences: Records,
    totals: Records, signals: Records, all_targets: Records, suspects: Records, peaks: Records,
    spans: Records, source: bytes, target: bytes, time: int, number: float,
) -> int:  # fmt: skip
    counts = all_counts[0]
    first, second, pool = _enter(counts, log, slots, keys, ends, store, source, target, time)
    if first < 0:
        return TAKEN
    # The trips to memory then overlap, and they are most of the work.
    for end in (second, first):
        prefetch(mixture, end)
        prefetch(audiences, end)
    prefetch(retries, second)
    prefetch(shares, second)
    prefetch(rates, second)
    prefetch(all_targets, second)
    readings, own = all_readings[counts.edges - 1 : counts.edges], edge[0]
    own.source, own.target, own.position, own.time = first, second, counts.rows, number
    targets[0], positions[0] = second, counts.rows
    own.chance = learn_edge(mixture_totals[0], mixture, own.source, own.target, pool, chances)
    mark_retries(retries, edge)
    read_share(share_totals, shares, edge, readings, plain(0))
    if counts.timed:
        read_rate(rate_totals, rates, edge, readings, plain(1))
    read_audience(audience_totals, audiences, edge, readings, plain(2))
    stop = judge_readings(
        totals, signals, all_targets, suspects, peaks, spans, targets, positions, readings,
        plain(0), counts.room,
    )  # fmt: skip
    if stop <= 0:
        return UNJUDGED if stop else ALARM
    return _room_left(counts, ends, store)
