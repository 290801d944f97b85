"""The pool: the vertices that an edge could have chosen.

An edge is a *choice* if its target was in the pool. Otherwise it is a *birth*, and says nothing about
popularity. A new source stays out of the pool while its own edges arrive, as in the paper.
"""

from functools import partial

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import inlined, no_alloc
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.steps import Step
from pastream._state.declared import Renumbering, Stateful
from pastream._state.snapshot import Snapshot, require

# The vertices that exist, those of them that can be chosen, and the last edge's position.
_COUNTS = np.dtype([("vertices", "<i8"), ("pool", "<i8"), ("position", "<i8")])


class Pool(Stateful):
    """Follows a stream's edges, and says what each one's pool was."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = self.declare("counts", np.zeros(1, _COUNTS))

    @property
    def vertices(self) -> int:
        return int(self.counts.item()[0])

    @property
    def position(self) -> int:
        return int(self.counts.item()[2])

    def step(self, edges: NumberedEdges, pools: Ints) -> Step:
        """It fills `pools` with the size of each edge's pool, or 0 for an edge that was no choice."""
        columns = edges.sources, edges.targets, edges.positions
        return partial(_find_pools, self.counts, *columns, int(edges.given), pools)

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        known, pool, _ = self.counts.item()
        require(0 <= pool <= known == vertices, "the count of vertices is not that of the ids")

    def renumber(self, change: Renumbering) -> None:
        self.counts["vertices"] = change.after
        self.counts["pool"] = change.kept_below(self.counts["pool"][0])


def pools_of(sources: Indices, targets: Indices) -> Ints:
    """Each edge's pool size in a whole log, or 0 if it was no choice."""
    pools = np.zeros(len(targets), np.int64)
    _find_pools(np.zeros(1, _COUNTS), sources, targets, pools, 0, pools, 0, len(targets))
    return pools


@inlined
def admit(source: int, target: int, known: int, pool: int) -> tuple[int, int, bool]:
    """Take one edge, given that vertices `0..known-1` exist and `0..pool-1` can be chosen.

    Returns both counts afresh, and whether the edge is a choice. The first vertex's self-loops are not.
    """
    if source != pool:
        pool = known
    if source >= known:
        known = source + 1
    if target >= known:
        known = target + 1
    chosen = target < pool and source != target
    return known, pool if chosen else known, chosen


@no_alloc
def _find_pools(
    all_counts: Records,
    sources: Indices,
    targets: Indices,
    positions: Ints,
    given: int,
    pools: Ints,
    start: int,
    end: int,
) -> int:
    """Edges that are `given` are no choices, and all their vertices join the pool."""
    counts = all_counts[0]
    known, pool = counts.vertices, counts.pool
    for row in range(start, end):
        known, pool, chosen = admit(sources[row], targets[row], known, pool)
        pools[row] = pool if chosen and not given else 0
    counts.vertices, counts.pool = known, known if given else pool
    if end > start:
        counts.position = positions[end - 1]
    return end
