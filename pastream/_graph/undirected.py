"""Directions for undirected edges.

The edges that a vertex arrives with point away from it, as in the paper: those that follow its first without
a break, or share its time. An edge between two established vertices counts for both, so it becomes two edges
without a source.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import inlined, no_alloc
from pastream._graph.numbered_edges import NO_SOURCE
from pastream._state.declared import Renumbering, Stateful, Undo

# The vertex, if any, whose first edges are still arriving; the latest tie; and the vertices before that.
ORIENTATION = np.dtype([("newcomer", "<i8"), ("tie", "<i8"), ("known_before_tie", "<i8")])


class Orientation(Stateful):
    """Gives edges their directions. A tie is taken whole, so only the newcomer has to be saved."""

    def __init__(self) -> None:
        super().__init__()
        self.state = np.zeros(1, ORIENTATION)
        self.newcomer = NO_SOURCE
        self.declare_values("newcomer")

    @property
    def newcomer(self) -> int:
        return int(self.state["newcomer"][0])

    @newcomer.setter
    def newcomer(self, vertex: int) -> None:
        self.state["newcomer"] = vertex

    def orient(self, firsts: Indices, seconds: Indices, ties: Ints, known: int) -> tuple[Indices, Ints]:
        """The directed edges, as in `orient_edge`; and which of the given edges each came from.

        `ties` has the same number for edges of one time. `known` counts the vertices before these edges.
        """
        vertices, origins = np.empty((3, 2 * len(ties)), np.int32), np.empty(2 * len(ties), np.int64)
        size = _orient(self.state, firsts, seconds, ties, known, vertices, origins)
        return vertices[:, :size], origins[:size]

    def renumber(self, change: Renumbering) -> None:
        self.newcomer = int(change.numbers[self.newcomer])
        self.state["known_before_tie"] = change.kept_below(self.state["known_before_tie"][0])

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        undo.keep_array(self.state)


def other_ends(sources: Indices, targets: Indices) -> Indices:
    """Each edge's source. Edges without one come in pairs, of which each gets the other's target."""
    ends = sources.copy()
    unknown = np.flatnonzero(sources == NO_SOURCE)
    ends[unknown] = targets[unknown.reshape(-1, 2)[:, ::-1].ravel()]
    return ends


@inlined
def orient_edge(state: Any, first: int, second: int, tie: int, known: int, vertices: Indices, at: int) -> int:
    """Write one or two directed edges into the columns of `vertices` from `at`. Returns the next free one.

    Its rows are the sources, the targets and the senders. A sender is the other end, even without a source.
    """
    older, younger = min(first, second), max(first, second)
    if tie != state.tie:
        state.tie, state.known_before_tie = tie, known
    if older >= known:
        source, target, state.newcomer = older, younger, NO_SOURCE
    elif younger >= state.known_before_tie or younger == state.newcomer or older == younger:
        source, target, state.newcomer = younger, older, younger
    else:
        vertices[0, at], vertices[1, at], vertices[2, at] = NO_SOURCE, older, younger
        vertices[0, at + 1], vertices[1, at + 1], vertices[2, at + 1] = NO_SOURCE, younger, older
        state.newcomer = NO_SOURCE
        return at + 2
    vertices[0, at], vertices[1, at], vertices[2, at] = source, target, source
    return at + 1


@no_alloc
def _orient(
    state: Records,
    firsts: Indices,
    seconds: Indices,
    ties: Ints,
    known: int,
    vertices: Indices,
    origins: Ints,
) -> int:
    size = 0
    for edge in range(len(ties)):
        before = size
        size = orient_edge(state[0], firsts[edge], seconds[edge], ties[edge], known, vertices, before)
        origins[before] = origins[size - 1] = edge
        known = max(known, firsts[edge] + 1, seconds[edge] + 1)
    return size
