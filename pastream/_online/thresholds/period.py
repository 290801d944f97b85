"""The peaks of a log's last part alone, to be held against the thresholds of the whole."""

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.intake import NumberedEdges
from pastream._online.thresholds.fitted import Thresholds
from pastream._state.tables import Table


class Period:
    def __init__(self, since: int, thresholds: Thresholds) -> None:
        self._since, self.thresholds = since, thresholds
        self._lows = Table(np.zeros(0, np.float32))  # for each vertex, one a signal

    def take(self, edges: NumberedEdges, vertices: int) -> None:
        assert edges.readings is not None
        readings = edges.readings.copy()
        self._lows.reserve(vertices * readings.shape[1])
        self.thresholds.targets.reserve(vertices)
        _discount(self._lows.rows, edges.targets, edges.positions, readings, self._since, readings.shape[1])
        self.thresholds.next_alarm(edges.targets, edges.positions, readings, 0)


@no_alloc
def _discount(
    lows: Records, targets: Indices, positions: Ints, readings: Records, since: int, signals: int
) -> None:
    """A run that began before the period counts only for what it gains within it."""
    for row in range(len(targets)):
        for signal in range(signals):
            reading, cell = readings[row, signal], targets[row] * signals + signal
            # A retry reads as nothing, though its run goes on.
            if reading.evidence > 0 and reading.start < since:
                lows[cell] = (
                    reading.evidence if positions[row] <= since else min(lows[cell], reading.evidence)
                )
                reading.evidence, reading.start = reading.evidence - lows[cell], since
