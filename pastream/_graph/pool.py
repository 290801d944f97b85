"""The pool: the vertices that an edge could have chosen."""

import numpy as np

from pastream._base.arrays import Indices, Ints
from pastream._base.kernels import inlined, kernel


@inlined
def admit(source: int, target: int, known: int, pool: int) -> tuple[int, int, bool]:
    """Take one edge, given that vertices `0..known-1` exist and `0..pool-1` can be chosen.

    Return both counts afresh, and whether the edge is a choice from that pool. A new source stays
    out of the pool while its own edges arrive, as in the paper. An edge to a new vertex is a birth,
    and so are the first vertex's self-loops.
    """
    if source != pool:
        pool = known
    if source >= known:
        known = source + 1
    if target >= known:
        known = target + 1
    chosen = target < pool and source != target
    return known, pool if chosen else known, chosen


@kernel
def pools_of(
    sources: Indices, targets: Indices, known: int, pool: int, given: bool = False
) -> tuple[Ints, int, int]:
    """Each edge's pool size, or 0 if it is no choice, and the two counts after the last.

    Edges that are `given` are no choices, and all their vertices join the pool.
    """
    pools = np.empty(len(targets), np.int64)
    for row in range(len(targets)):
        known, pool, chosen = admit(sources[row], targets[row], known, pool)
        pools[row] = pool if chosen and not given else 0
    return pools, known, known if given else pool
