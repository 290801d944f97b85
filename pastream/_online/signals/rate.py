"""Rate: a cumulative sum test of the gaps between a target's edges, against its own past.

Gaps are read on a clock that counts ordinary edges. It ticks at each edge, and in a lull it goes on at the
stream's usual pace. So a target must beat its past both per hour and per edge of the others: a rise of the
whole stream speeds up the clock, and a quiet night does not stop it. A spike does not move it, and so hides
no other. The clock has no unit, so the time scale is the log's own.
"""

import math
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._base.messages import amount
from pastream._base.units import SECONDS_PER_DAY
from pastream._graph.order.clock import FEW_ROWS, advance, clock_fields, withdraws
from pastream._online.signals.built_in import BuiltInSignal, Facts
from pastream._online.signals.contract import Tracker
from pastream._online.signals.readings import RUN, follow_run
from pastream._online.signals.trackers import CompiledTracker
from pastream._state.declared import Renumbering
from pastream._state.tables import VertexTable

TOTALS = np.dtype([
    ("clock", "<f8"), ("edges", "<f8"), ("targets", "<i8"),  # the edges are those that made it tick
    *clock_fields("<f8"), ("clock_at_time", "<f8"),  # the log's own time, and the clock when that last moved
    ("leapt", "<f8"),  # how far the clock has run on through a leap that is still in doubt
])  # fmt: skip
# The fields in which a vertex keeps its gaps.
GAPS = [
    ("last_clock", "<f8"), ("hits", "<f8"), ("born", "<f4"),  # its past: so many hits since so many edges
    *RUN, ("gap", "<f4"), ("gaps", "u1"),  # the mean of the run's last so many gaps
]  # fmt: skip
_TOLERANCE = 2.0  # up to this multiple of its past rate is ordinary
_GAPS = 32  # enough to span the lumps that whole minutes make
_LUMP = 0.05  # ties and sessions make edges come in lumps, so one hit in twenty is allowed to tell nothing
_SUSPECT = 4.0  # nats, from which a target's edges are left off the clock; ordinary runs seldom get there
_SURGE = 100.0  # nats: far above any ordinary run
_SURGE_CREDIT = 4.0  # a surge enters the past at no more than this multiple of the ordinary rate
_SILENCE = 10.0  # a run is over after so many of its own gaps, if that is also an ordinary gap
_UNITS = {
    "a second": 1,
    "a minute": 60,
    "an hour": 3600,
    "a day": SECONDS_PER_DAY,
    "a month": 2.63e6,
    "a year": 3.156e7,
}


class Rate(BuiltInSignal):
    """Its edges come faster than its own past allows, with the rest of the stream as it is."""

    name: ClassVar[str] = "rate"
    needs_times: ClassVar[bool] = True
    launches_apart: ClassVar[bool] = True

    def start(self) -> Tracker:
        return GapTracker(TOTALS, VertexTable(GAPS))

    @classmethod
    def clause(cls, facts: Facts) -> str:
        usual, basis = facts.usual
        if not facts.is_excess:
            return "they came in a rush"
        if not facts.seconds:
            return ""
        # A launch has no pace of its own to be compared with.
        against = f", against its normal {_pace(usual / facts.seconds)}" if usual and basis == "past" else ""
        return f"that is {_pace(facts.received / facts.seconds)}{against}"


def _pace(a_second: float) -> str:
    """In the shortest unit that has one edge or more."""
    unit = next((unit for unit, seconds in _UNITS.items() if a_second * seconds >= 1), "a year")
    return f"{amount(a_second * _UNITS[unit])} {unit}"


@inlined
def keep_time(totals: Any, time: float) -> None:
    """Move the clock through a lull.

    A late edge counts at the latest time. A lull that turns out to be a stray time is taken back.
    """
    if withdraws(totals, time):
        totals.clock, totals.clock_at_time = totals.clock - totals.leapt, totals.clock_at_time - totals.leapt
        totals.leapt = 0.0
    before = totals.clock
    if time > totals.latest:
        usual = totals.edges * (time - totals.latest) / (time - totals.first)
        totals.clock = totals.clock_at_time = max(totals.clock, totals.clock_at_time + usual)
    advance(totals, time)
    totals.leapt = totals.leapt + (totals.clock - before) if 0 < totals.support <= FEW_ROWS else 0.0


@inlined
def weigh_gap(totals: Any, vertex: Any, is_choice: bool, most_gain: float) -> None:
    """Learn an edge: weigh the gap before it at the run's own recent rate against the ordinary rate."""
    tick = credit = 1.0
    if vertex.hits == 0:
        # Until it has a past of its own, it is one of the targets, and takes its turn.
        totals.targets += 1
        vertex.born, vertex.gap = totals.edges - totals.targets, totals.targets
    else:
        ordinary = min(_TOLERANCE * vertex.hits / max(totals.edges - vertex.born, 1.0), 1.0)
        wait = totals.clock - vertex.last_clock
        if wait < 0:  # Its last edge had a stray time.
            wait = 1 / ordinary
        recent, gap, evidence = 1 / vertex.gap, wait + 1, 0.0
        tick = 1.0 if vertex.evidence < _SUSPECT else 0.0
        if vertex.evidence > _SURGE:
            credit = min(_SURGE_CREDIT * ordinary * wait, 1.0)
        silent = ordinary * gap > 1 and recent * gap > _SILENCE + math.log(1 + vertex.evidence)
        if is_choice and recent > ordinary and not silent:
            gain = math.log(recent / ordinary) - (recent - ordinary) * gap + math.log(1 - _LUMP)
            evidence = vertex.evidence + min(max(gain, math.log(_LUMP)), most_gain)
        if evidence <= 0:
            evidence, vertex.gaps = 0.0, 0
        vertex.evidence, vertex.gaps = evidence, min(vertex.gaps + 1, _GAPS)
        vertex.gap = max(vertex.gap + (gap - vertex.gap) / vertex.gaps, 1.0) if vertex.gaps > 1 else gap
    totals.clock, totals.edges = totals.clock + tick, totals.edges + tick
    vertex.hits, vertex.last_clock = vertex.hits + credit, totals.clock


@no_alloc
def _read(
    all_totals: Records,
    vertices: Records,
    edges: Records,
    readings: Records,
    column: int,
    start: int,
    end: int,
) -> int:
    totals = all_totals[0]
    for row in range(start, end):
        prefetch(vertices, edges[min(row + AHEAD, end - 1)].target)
        edge = edges[row]
        if not edge.retry:
            keep_time(totals, edge.time)
            weigh_gap(totals, vertices[edge.target], edge.chance > 0, math.inf)
        follow_run(vertices[edge.target], edge, readings[row, column])
    return end


class GapTracker(CompiledTracker):
    """The stream's clock, and each target's past rate and run."""

    kernel = _read

    def renumber(self, change: Renumbering) -> None:
        super().renumber(change)
        self.totals["targets"] = np.count_nonzero(self.vertices.rows["hits"][: change.after])
