"""Share: does a target take more of the edges than the baseline gives it?

The evidence is that of the bets in `bets.py`. As a signal among others, they stay open through an alert.
"""

import math
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Indices, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._base.messages import amount
from pastream._online.signals.bets import BIRTH, BIRTH_PART, BIRTHS, LEADER, VERTEX, open_births, settle_hit
from pastream._online.signals.built_in import BuiltInSignal, Facts
from pastream._online.signals.contract import Tracker
from pastream._online.signals.readings import READING
from pastream._online.signals.trackers import CompiledTracker
from pastream._state.declared import Renumbering
from pastream._state.snapshot import Snapshot, require
from pastream._state.tables import VertexTable

_TOTALS = np.dtype([*BIRTHS, ("min_share", "<f8")])
_FEWEST_HITS = 3  # from which its share so far says anything
_COINCIDENCE = 0.01  # a run of repeats this likely at that share is weighed as any hits are


class Share(BuiltInSignal):
    """It takes more of the edges than the baseline gives it."""

    name: ClassVar[str] = "share"
    launches_apart: ClassVar[bool] = True

    def start(self) -> Tracker:
        return ShareTracker(_TOTALS, VertexTable(VERTEX))

    @classmethod
    def clause(cls, facts: Facts) -> str:
        if facts.usual.basis == "forecast":
            return f"more than its share, which was {amount(facts.usual.edges)}"
        return "" if facts.is_excess else "they came from accounts that were unlikely to choose it"


@inlined
def _read_bets(vertex: Any, reading: Any) -> None:
    """Fill a reading from the better bet, as if it had one edge's budget: each has a part, or several."""
    birth = vertex.evidence[BIRTH] + math.log(BIRTH_PART * vertex.birth_edges)
    later = vertex.evidence[LEADER] + math.log(1 - BIRTH_PART)
    bet = LEADER if vertex.shape[LEADER] > 0 and later > birth else BIRTH
    reading.evidence = max(birth if bet == BIRTH else later, 0.0) if vertex.hit else 0.0
    reading.start = vertex.start[bet]
    reading.received, reading.expected = vertex.received[bet], vertex.expected[bet]


@inlined
def _is_coincidence(vertex: Any, edge: Any) -> bool:
    """Whether a seeming retry is likely by chance: a vertex with a large share gets such repeats anyway."""
    before = vertex.received[BIRTH] + vertex.hit - edge.retry
    share = before / max(edge.position - vertex.start[BIRTH], 1)
    return bool(before >= _FEWEST_HITS and share**edge.retry >= _COINCIDENCE)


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
        totals.choices += edge.chance > 0
        open_births(totals, vertices, max(edge.source, edge.target), edge.position)
        vertex = vertices[edge.target]
        if edge.retry and not _is_coincidence(vertex, edge):
            # The bets lose it as they would any miss, which can only lower their wealth.
            vertex.hit += vertex.hit > 0
            readings[row, column].evidence = 0.0
            continue
        if edge.chance > 0:
            settle_hit(vertex, totals.choices, edge.chance, totals.min_share)
            if vertex.hit > 1:
                for bet in range(3):
                    vertex.received[bet] += vertex.hit - 1
                    vertex.expected[bet] += vertex.hit - 1
            vertex.last_choice, vertex.last_position, vertex.hit = totals.choices, edge.position, 1
        _read_bets(vertex, readings[row, column])
    return end


@no_alloc
def _read_standing(vertices: Records, chosen: Indices, readings: Records) -> None:
    for place in range(len(chosen)):
        if vertices[chosen[place]].hit:
            _read_bets(vertices[chosen[place]], readings[place])


class ShareTracker(CompiledTracker):
    """Each vertex's bets."""

    kernel = _read

    def standing(self, chosen: Indices, position: int) -> Records:
        readings = np.zeros(len(chosen), READING)
        _read_standing(self.vertices.rows, chosen, readings)
        return readings

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        require(0 <= self.totals["vertices"][0] <= vertices, "there are bets on more vertices than have ids")

    def renumber(self, change: Renumbering) -> None:
        super().renumber(change)
        self.totals["vertices"] = change.kept_below(self.totals["vertices"][0])
