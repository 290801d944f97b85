"""When a monitor looks for a ring: as an account's `lockstep` passes a low bar, and each time it doubles.

A search has its own test, so the bar is there only to save time. It rises with each search that finds
nothing, and sinks back as edges go by. So searches take a bounded part of the work on any stream.
"""

from functools import partial

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.steps import Step
from pastream._online.alerts.ring_search import SEED_EVIDENCE
from pastream._online.scored_edges import ScoredEdges
from pastream._online.thresholds.contract import Decision
from pastream._state.tables import VertexTable

_EDGES_A_NAT = 4096  # in which the bar sinks by as much as one failure raises it
_TOTALS = np.dtype([("sunk_at", "<i8")])  # the position at which the bar is back at its lowest
_SEED = np.dtype([("position", "<i8"), ("evidence", "<f4")])  # when an account was last a seed


class RingSeeds(Decision):
    """Stops at each edge whose sender is worth a search, by the readings in one column."""

    def __init__(self, column: int) -> None:
        super().__init__()
        self._column = column
        self._totals = self.declare("totals", np.zeros(1, _TOTALS))
        self._seeds = self.declare("seeds", VertexTable(_SEED))

    def decision_step(self, edges: ScoredEdges) -> Step:
        sources, readings = edges.judged("account")
        return partial(
            _next_seed, self._totals, self._seeds.rows, sources, edges.positions, readings, self._column
        )

    def note_failure(self, position: int) -> None:
        self._totals["sunk_at"] = max(self._totals["sunk_at"][0], position) + _EDGES_A_NAT


@no_alloc
def _next_seed(
    totals: Records,
    seeds: Records,
    sources: Indices,
    positions: Ints,
    readings: Records,
    column: int,
    start: int,
    end: int,
) -> int:
    for row in range(start, end):
        reading, position = readings[row, column], positions[row]
        if reading.evidence > SEED_EVIDENCE + max(totals[0].sunk_at - position, 0) / _EDGES_A_NAT:
            seed = seeds[sources[row]]
            if reading.start >= seed.position or reading.evidence > 2 * seed.evidence:
                seed.position, seed.evidence = position, reading.evidence
                return row
    return end
