"""Single edges through the default baseline and signals in one compiled call, instead of one for each stage.

A call costs more than most stages' work. While an `Express` runs, the counts that the stages keep in Python
stand still, so nothing else may use them until it is closed.
"""

import numpy as np

from pastream._base.arrays import Bytes, Floats, Indices, Ints, Records
from pastream._base.kernels import Direct, no_alloc, plain
from pastream._graph.growing import admit
from pastream._graph.id_table import number_spelled
from pastream._graph.intake import Arrivals, Intake
from pastream._input.edges import MAX_ID_BYTES
from pastream._online.mixture import WAYS, MixtureForecaster, learn_edge
from pastream._online.panel import Panel, mark_retries
from pastream._online.scoring import Scorer
from pastream._online.signals.audience import Audience, read_audience
from pastream._online.signals.gauges import EDGE, READING
from pastream._online.signals.rate import Rate, read_rate
from pastream._online.signals.share import Share, read_share
from pastream._online.thresholds import judge_readings

_EDGES, _TEXT = 2048, 2**16  # of room, in edges and in bytes of new ids
# What became of the last edge. It may have been read but not yet judged, if thresholds are due for a fit.
TAKEN, FULL, UNJUDGED, ALARM = range(4)
_COUNTS = np.dtype(
    [(name, "<i8") for name in ("rows", "loops", "vertices", "pool", "edges", "room", "timed")]
)


class Express:
    """`take(source, target, time, number)` takes spelled ids, and a time as a key and as a number."""

    @staticmethod
    def suits(intake: Intake, scorer: Scorer) -> bool:
        return (
            not intake.forgets
            and type(scorer.forecaster) is MixtureForecaster
            and isinstance(scorer.judge, Panel)
            and list(map(type, scorer.judge.signals)) == [Share, Rate, Audience]
        )

    def __init__(self, intake: Intake, scorer: Scorer) -> None:
        assert isinstance(scorer.forecaster, MixtureForecaster)
        assert isinstance(scorer.judge, Panel)
        self._intake, self._scorer, self._panel = intake, scorer, scorer.judge
        most, timed = intake.ids.count + 2 * _EDGES, intake.scale is not None
        judging, room = self._panel.arrays(most, timed)
        self._counts = np.array([(intake.taken, 0, intake.ids.count, scorer.pool, 0, room, timed)], _COUNTS)
        self._edges, self._readings = np.zeros(_EDGES, EDGE), np.zeros((_EDGES, 3), READING)
        self._targets, (self._positions, self._times) = (
            np.empty(_EDGES, np.int32),
            np.empty((2, _EDGES), np.int64),
        )
        self.take = _take.bound(
            self._counts, self._edges, self._readings, self._targets, self._positions,
            self._times, *intake.ids.arrays(2 * _EDGES, _TEXT), *scorer.forecaster.arrays(most),
            np.empty(WAYS), *judging, then=(b"", b"", 0, 0.0),
        )  # fmt: skip

    def close(self) -> Arrivals:
        """Bring the stages up to date, and return the edges that were taken."""
        del self.take  # whose views would keep the tables from growing in place
        intake, (rows, loops, vertices, pool, size, _, timed) = self._intake, self._counts[0].tolist()
        intake.taken, intake.self_loops, intake.ids.count = rows, intake.self_loops + loops, vertices
        self._scorer.catch_up(vertices, pool)
        positions = self._positions[:size]
        if size:
            self._panel.catch_up(vertices, int(positions[-1]))
        return Arrivals(
            self._edges["source"][:size], self._targets[:size], self._times[:size] if timed else None,
            positions=positions, read=positions, readings=self._readings[:size],
        )  # fmt: skip


@Direct
@no_alloc
def _take(
    all_counts: Records, edges: Records, all_readings: Records, targets: Indices, positions: Ints,
    times: Ints, slots: Indices, keys: Ints, ends: Ints, store: Bytes,
    mixture_totals: Records, mixture: Records, chances: Floats, retries: Records,
    share_totals: Records, shares: Records, rate_totals: Records, rates: Records,
    audience_totals: Records, audiences: Records,
    totals: Records, signals: Records, all_targets: Records, suspects: Records, peaks: Records,
    spans: Records, source: bytes, target: bytes, time: int, number: float,
) -> int:  # fmt: skip
    counts = all_counts[0]
    first, second, vertices = number_spelled(slots, keys, ends, store, counts.vertices, source, target)
    counts.rows += 1
    if first < 0:
        counts.loops += 1
        return TAKEN
    _, counts.pool, is_choice = admit(first, second, counts.vertices, counts.pool)
    row, counts.vertices = counts.edges, vertices
    counts.edges += 1
    edge, readings, own = edges[row : row + 1], all_readings[row : row + 1], edges[row]
    own.source, own.target, own.position, own.time = first, second, counts.rows, number
    targets[row], positions[row], times[row] = second, counts.rows, time
    own.chance = learn_edge(
        mixture_totals[0], mixture, own.source, own.target, counts.pool * is_choice, chances
    )
    mark_retries(retries, edge)
    read_share(share_totals, shares, edge, readings, plain(0))
    if counts.timed:
        read_rate(rate_totals, rates, edge, readings, plain(1))
    read_audience(audience_totals, audiences, edge, readings, plain(2))
    stop = judge_readings(
        totals, signals, all_targets, suspects, peaks, spans,
        targets[: row + 1], positions, all_readings, row, counts.room,
    )  # fmt: skip
    if stop <= row:
        return ALARM if stop == row else UNJUDGED
    return FULL if counts.edges == len(edges) or len(store) - ends[vertices] < 2 * MAX_ID_BYTES else TAKEN
