"""The peaks of a log's last part alone, to be held against the thresholds of the whole."""

from functools import partial

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.steps import Step
from pastream._online.scored_edges import ScoredEdges
from pastream._online.thresholds.fitted import FittedThresholds
from pastream._state.declared import Stateful
from pastream._state.tables import VertexTable


class Period(Stateful):
    """Keeps the peaks after the position `since`. A run that began earlier counts only for what it gains."""

    def __init__(self, since: int, thresholds: FittedThresholds, signals: int) -> None:
        super().__init__()
        self._since = since
        self.thresholds = self.declare("thresholds", thresholds)
        self._lows = self.declare("lows", VertexTable((np.float32, (signals,))))

    def steps(self, edges: ScoredEdges) -> list[Step]:
        assert edges.readings is not None
        own = np.empty_like(edges.readings)
        self.thresholds.suspects.make_room(len(edges))  # so that their step never stops
        return [
            partial(
                _discount, self._lows.rows, edges.targets, edges.positions, edges.readings, own, self._since
            ),
            self.thresholds.step(edges.targets, edges.positions, own),
        ]


@no_alloc
def _discount(
    lows: Records,
    targets: Indices,
    positions: Ints,
    readings: Records,
    discounted: Records,
    since: int,
    start: int,
    end: int,
) -> int:
    """Copy the readings, less the lowest that each run has been since the period began."""
    for row in range(start, end):
        for signal in range(lows.shape[1]):
            discounted[row, signal] = readings[row, signal]
            reading, low = discounted[row, signal], lows[targets[row]]
            # A retry reads as nothing, though its run goes on.
            if reading.evidence > 0 and reading.start < since:
                low[signal] = (
                    reading.evidence if positions[row] <= since else min(low[signal], reading.evidence)
                )
                reading.evidence, reading.start = reading.evidence - low[signal], since
    return end
