"""Directions for undirected edges.

The edges that a vertex arrives with point away from it, as in the paper: those that follow its first without
a break, or share its time. An edge between two established vertices counts for both, so it becomes two edges
without a source.
"""

import numpy as np

from pastream._base.arrays import Indices, Ints
from pastream._base.kernels import kernel
from pastream._graph.numbered_edges import NO_SOURCE
from pastream._state.declared import Renumbering, Stateful


class Orientation(Stateful):
    """Gives edges their directions. It remembers the vertex, if any, whose first edges are still arriving."""

    def __init__(self) -> None:
        super().__init__()
        self._newcomer = NO_SOURCE
        self.declare_values("_newcomer")
        self.start_batch()

    def start_batch(self) -> None:
        """No tie goes on from one batch to the next, so this needs no saving."""
        self._tie = 0
        self._known_before_tie = 0

    def orient(
        self, firsts: Indices, seconds: Indices, rows: Ints, ties: Ints, known: int
    ) -> tuple[Indices, Indices, Ints]:
        """The directed edges' sources and targets, and which of `rows` each came from.

        `ties` has the same number for edges of one time. `known` counts the vertices before these edges.
        """
        sources, targets, origins, self._newcomer, self._tie, self._known_before_tie = _orient(
            firsts, seconds, rows, ties, known, self._newcomer, self._tie, self._known_before_tie
        )
        return sources, targets, origins

    def renumber(self, change: Renumbering) -> None:
        self._newcomer = int(change.numbers[self._newcomer])
        self._known_before_tie = change.kept_below(self._known_before_tie)


def other_ends(sources: Indices, targets: Indices) -> Indices:
    """Each edge's source. Edges without one come in pairs, of which each gets the other's target."""
    ends = sources.copy()
    unknown = np.flatnonzero(sources == NO_SOURCE)
    ends[unknown] = targets[unknown.reshape(-1, 2)[:, ::-1].ravel()]
    return ends


@kernel
def _orient(
    firsts: Indices,
    seconds: Indices,
    rows: Ints,
    ties: Ints,
    known: int,
    newcomer: int,
    tie: int,
    known_before_tie: int,
) -> tuple[Indices, Indices, Ints, int, int, int]:
    """Returns the three columns of `Orientation.orient`, and its last three arguments afresh."""
    sources, targets = np.empty(2 * len(rows), np.int32), np.empty(2 * len(rows), np.int32)
    origins, size = np.empty(2 * len(rows), np.int64), 0
    for row in range(len(rows)):
        older, younger = min(firsts[row], seconds[row]), max(firsts[row], seconds[row])
        if ties[row] != tie:
            tie, known_before_tie = ties[row], known
        if older >= known:
            sources[size], targets[size], newcomer = older, younger, NO_SOURCE
        elif younger >= known_before_tie or younger == newcomer or older == younger:
            sources[size], targets[size], newcomer = younger, older, younger
        else:
            sources[size], targets[size], origins[size] = NO_SOURCE, older, rows[row]
            size += 1
            sources[size], targets[size], newcomer = NO_SOURCE, younger, NO_SOURCE
        origins[size] = rows[row]
        size += 1
        known = max(known, younger + 1)
    return sources[:size], targets[:size], origins[:size], newcomer, tie, known_before_tie
