"""Pace: the test of `rate.py`, on the gaps between a sender's new targets.

A target is new unless it is among the sender's last few. Edges to the same few targets, however many, are a
matter for the signals on those targets.
"""

from typing import ClassVar

import numpy as np

from pastream._base.arrays import Records
from pastream._base.kernels import AHEAD, no_alloc, prefetch
from pastream._online.scored_edges import Role
from pastream._online.signals.built_in import BuiltInSignal, Facts
from pastream._online.signals.contract import Tracker
from pastream._online.signals.rate import GAPS, TOTALS, GapTracker, Rate, keep_time, weigh_gap
from pastream._online.signals.readings import follow_run
from pastream._state.tables import VertexTable

_LAST_TARGETS = 8
# Nats. People act in sittings, so a short one says little however long the account had been idle.
_MOST_AN_EDGE = 1.0
_VERTEX = np.dtype([*GAPS, ("targets", "<i4", _LAST_TARGETS)])


class Pace(BuiltInSignal):
    """An account reaches new targets faster than accounts here do, and than it did before."""

    name: ClassVar[str] = "pace"
    role: ClassVar[Role] = "account"
    launches_apart: ClassVar[bool] = True

    def start(self) -> Tracker:
        return _Tracker(TOTALS, VertexTable(_VERTEX, links=["targets"]))

    @classmethod
    def clause(cls, facts: Facts) -> str:
        return Rate.clause(facts)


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
        prefetch(vertices, edges[min(row + AHEAD, end - 1)].source)
        edge = edges[row]
        sender, is_known = vertices[edge.source], False
        for place in range(_LAST_TARGETS):
            is_known |= sender.targets[place] == edge.target + 1
        if not is_known:
            for place in range(_LAST_TARGETS - 1, 0, -1):
                sender.targets[place] = sender.targets[place - 1]
            sender.targets[0] = edge.target + 1
            keep_time(totals, edge.time)
            weigh_gap(totals, sender, True, _MOST_AN_EDGE)
        follow_run(sender, edge, readings[row, column])
        # Or a sender that has settled on a few targets would stand out for as long as it kept to them.
        readings[row, column].evidence *= not is_known
    return end


class _Tracker(GapTracker):
    """The clock, and each sender's last targets, past pace and run."""

    kernel = _read
