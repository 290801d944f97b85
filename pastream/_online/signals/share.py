"""Share: the bets, as one signal among others. They stay open through an alert."""

import math
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import AHEAD, Direct, inlined, no_alloc, prefetch
from pastream._graph.forgetting import kept_below
from pastream._online.signals.bets import BIRTH, BIRTH_PART, BIRTHS, LEADER, VERTEX, settle_hit, welcome
from pastream._online.signals.contract import Signal, Tracker
from pastream._online.signals.trackers import READING, CompiledGauge
from pastream._state.snapshot import Snapshot, require

_TOTALS = np.dtype([*BIRTHS, ("min_share", "<f8")])
_FEWEST_HITS = 3  # from which its share so far says anything
_COINCIDENCE = 0.01  # a run of repeats this likely at that share is weighed as any hits are


class Share(Signal):
    """It takes more of the edges than the baseline gives it."""

    name: ClassVar[str] = "share"
    launches_apart: ClassVar[bool] = True

    def start(self) -> Tracker:
        return ShareGauge(_TOTALS, VERTEX)


@inlined
def _read_bets(vertex: Any, reading: Any) -> None:
    """The evidence of the better bet, as if it had one edge's budget: each has a part, or several."""
    birth = vertex.evidence[BIRTH] + math.log(BIRTH_PART * vertex.birth_edges)
    later = vertex.evidence[LEADER] + math.log(1 - BIRTH_PART)
    bet = LEADER if vertex.shape[LEADER] > 0 and later > birth else BIRTH
    reading.evidence = max(birth if bet == BIRTH else later, 0.0) if vertex.hit else 0.0
    reading.start = vertex.start[bet]
    reading.received, reading.expected = vertex.received[bet], vertex.expected[bet]


@inlined
def _is_coincidence(vertex: Any, edge: Any) -> bool:
    """A vertex that takes a large share gets a few edges in a row from one source without any retrying."""
    before = vertex.received[BIRTH] + vertex.hit - edge.retry
    share = before / max(edge.position - vertex.start[BIRTH], 1)
    return bool(before >= _FEWEST_HITS and share**edge.retry >= _COINCIDENCE)


@no_alloc
def read_share(
    all_totals: Records, vertices: Records, edges: Records, readings: Records, signal: int
) -> None:
    totals = all_totals[0]
    for row in range(len(edges)):
        prefetch(vertices, edges[min(row + AHEAD, len(edges) - 1)].target)
        edge = edges[row]
        totals.choices += edge.chance > 0
        welcome(totals, vertices, max(edge.source, edge.target), edge.position)
        vertex = vertices[edge.target]
        if edge.retry and not _is_coincidence(vertex, edge):
            # The bets lose it as they would any miss, which can only lower their wealth.
            vertex.hit += vertex.hit > 0
            readings[row, signal].evidence = 0.0
            continue
        if edge.chance > 0:
            settle_hit(vertex, totals.choices, edge.chance, totals.min_share)
            if vertex.hit > 1:
                for bet in range(3):
                    vertex.received[bet] += vertex.hit - 1
                    vertex.expected[bet] += vertex.hit - 1
            vertex.last_choice, vertex.last_position, vertex.hit = totals.choices, edge.position, 1
        _read_bets(vertex, readings[row, signal])


@no_alloc
def _read_standing(vertices: Records, chosen: Indices, readings: Records) -> None:
    for place in range(len(chosen)):
        if vertices[chosen[place]].hit:
            _read_bets(vertices[chosen[place]], readings[place])


class ShareGauge(CompiledGauge):
    kernel = Direct(read_share)

    @property
    def last_hits(self) -> Ints:
        return self._vertices.rows["last_position"][: self._size]

    def standing(self, vertices: Indices, position: int) -> Records:
        readings = np.zeros(len(vertices), READING)
        _read_standing(self._vertices.rows, vertices, readings)
        return readings

    def forget(self, kept: Ints) -> None:
        super().forget(kept)
        self.totals["vertices"] = kept_below(kept, self.totals["vertices"][0])

    def resume(self, saved: Snapshot, vertices: int) -> None:
        super().resume(saved, vertices)
        require(0 <= self.totals["vertices"][0] <= self._size, "'vertices' lacks some that have bets")
