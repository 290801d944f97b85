"""The sufficient sums of the likelihood. They are updated as a log grows, so no test reads it again.

Edge `i` is a choice if `born[targets[i]] <= i`, and its density is `i` over the size of its pool. The
total weight at a choice is pool size * (density + m + delta), plus pool size * beta once the anomaly
is there. Each sum is taken in order of the edges, so no batching changes a bit of it.
"""

import math
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Indices, Ints, Records, grown
from pastream._base.kernels import AHEAD, count_up_to, kernel, no_alloc, prefetch
from pastream._graph.view import GraphView, Schedule
from pastream._paper.quadrature import Nodes, add_moments, node_weights, nodes_between
from pastream._state.declared import Stateful, Undo
from pastream._state.tables import Table, VertexTable

BLOCK = 256  # edges: the moments then take a byte an edge, and the rest of a block a few microseconds
_STEPS_A_DOUBLING = 4  # of the nodes' range, which is rounded so that a growing density seldom moves it
_HISTOGRAM_ROOM = 4096  # degrees to spare, so that the kernel seldom has to come back for more
_TOTALS = np.dtype([
    ("edges", "<i8"), ("pool", "<i8"), ("choices", "<i8"), ("density", "<f8"),
    ("lowest", "<f8"), ("highest", "<f8"), ("log_pools", "<f8"),
])  # fmt: skip
# In one record, so that a hit is one trip to memory. `pull` is the sum over a vertex's hits of
# pool size / (in-degree + offset). Its hits form a chain, from `last_hit` back by each one's gap.
_TALLY = np.dtype([("in_degree", "<i8"), ("pull", "<f8"), ("last_hit", "<i8")])
_AT_BIRTH = np.dtype([("choices", "<i8"), ("density", "<f8")])


class Denominator(NamedTuple):
    """A quadrature for the likelihood's denominator: it sums any smooth function of the choices' density."""

    born: Ints
    chosen: Flags
    densities: Floats  # the quadrature nodes
    to_weights: Floats
    centre: float
    radius: float
    block_moments: Floats  # of all choices from each block of edges on


class ScheduleSums(Stateful):
    """The sums that a log shares with its null graphs.

    With `histories`, it also keeps the moments by which a vertex's course is summed a block at a time.
    """

    denominator: Denominator
    null_weights: Floats

    def __init__(self, histories: bool = False) -> None:
        super().__init__()
        self.totals = self.declare("totals", np.zeros(1, _TOTALS))
        self.totals["lowest"] = math.inf
        self.at_birth = Table(_AT_BIRTH)  # the totals when each vertex joined the pool
        self._chosen = Table(np.bool_)
        self._initial_degree = self.declare("initial_degree", VertexTable(np.int64))
        self._range = (0.0, 0.0)
        self._kinds = 2 if histories else 1
        self._blocks: Floats = np.zeros((0, 0, 0))

    @property
    def edges(self) -> int:
        return int(self.totals["edges"][0])

    @property
    def choices(self) -> int:
        return int(self.totals["choices"][0])

    @property
    def log_pools(self) -> float:
        """The sum of log(pool size) over all choices. The kernel adds each pool's part when it grows."""
        pool = int(self.totals["pool"][0])
        latest = self.choices - int(self.at_birth.rows["choices"][pool - 1])
        return float(self.totals["log_pools"][0]) + latest * math.log(pool)

    @property
    def chosen(self) -> Flags:
        return self._chosen.rows[: self.edges]

    @property
    def initial_degree(self) -> Ints:
        """The edges that each vertex was born with."""
        return self._initial_degree.rows

    @property
    def block_moments(self) -> Floats:
        """The densities' moments, as [block, kind, order]. A choice counts as 1, or in kind 1 as 1/pool."""
        return self._blocks[: self.edges // BLOCK + 1]

    def extend(self, targets: Indices, born: Ints) -> "ScheduleSums":
        """Count those of `targets` that are new."""
        summed = self.edges // BLOCK
        self._chosen.grow(len(targets))
        self.at_birth.grow(len(born))
        self.reserve(len(born))
        _add_choices(targets, born, self.totals, self.at_birth.rows, self._chosen.rows, self.initial_degree)
        if not self.choices:
            return self
        low, high = (math.log2(self.totals[end][0]) * _STEPS_A_DOUBLING for end in ("lowest", "highest"))
        covered = 2 ** (math.floor(low) / _STEPS_A_DOUBLING), 2 ** (math.ceil(high) / _STEPS_A_DOUBLING)
        nodes = nodes_between(*covered)
        if covered != self._range:
            self._range, summed = covered, 0
            self._blocks = np.zeros((0, self._kinds, len(nodes.values)))
        self._sum_blocks(born, nodes, summed)
        return self

    def _sum_blocks(self, born: Ints, nodes: Nodes, first: int) -> None:
        """Sum the moments of the blocks from `first` on, which was unfinished."""
        self._blocks = grown(self._blocks, self.edges // BLOCK + 1)
        blocks = self.block_moments
        blocks[first:] = 0
        _fill_blocks(born, self.chosen, nodes.centre, nodes.radius, first, blocks)
        tails = np.zeros((len(blocks) + 1, len(nodes.values)))
        np.cumsum(blocks[::-1, 0], axis=0, out=tails[-2::-1])
        self.denominator = Denominator(born, self.chosen, *nodes, tails)
        self.null_weights = node_weights(nodes.to_weights, tails[0])


class Tallies(Stateful):
    """The sums that depend on which vertices were chosen, so that each null graph has its own."""

    def __init__(self, offset: float) -> None:
        super().__init__()
        self.offset = offset
        self.edges = self.max_degree = 0
        self.histogram: Ints = np.zeros(1, np.int64)  # the choices that landed on a vertex of each in-degree
        self.vertices = self.declare("vertices", VertexTable(_TALLY))
        self.gaps = Table(np.uint32)  # for each choice, the edges since its target's last

    def extend(self, targets: Indices, born: Ints) -> "Tallies":
        """Count those of `targets` that are new."""
        self.gaps.grow(len(targets))
        self.reserve(len(born))
        while self.edges < len(targets):
            self.histogram = grown(self.histogram, self.max_degree + _HISTOGRAM_ROOM)
            self.edges, self.max_degree = _tally(
                targets, born, self.edges, self.vertices.rows, self.histogram, self.gaps.rows,
                self.offset, self.max_degree,
            )  # fmt: skip
        return self

    def cleared(self) -> "Tallies":
        self.edges = self.max_degree = 0
        self.histogram[:] = self.vertices.rows.view(np.uint8)[:] = 0
        return self

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        super().back_up(undo, vertices)
        undo.keep_array(self.histogram)


class SummedGraph(GraphView):
    """A view with its sums, which is what the paper's test works on."""

    def __init__(self, schedule: Schedule, sums: ScheduleSums, targets: Indices, tallies: Tallies) -> None:
        super().__init__(schedule, targets, tallies.vertices.rows["in_degree"][: len(schedule.born)])
        self.schedule, self.sums, self.tallies = schedule, sums, tallies

    @classmethod
    def of(cls, schedule: Schedule, delta: float = 0.0, histories: bool = False) -> "SummedGraph":
        """The schedule's own log, summed. Any `delta` gives the same results, one near the truth sooner."""
        sums = ScheduleSums(histories).extend(schedule.targets, schedule.born)
        tallies = Tallies(schedule.m + delta).extend(schedule.targets, schedule.born)
        return cls(schedule, sums, schedule.targets, tallies)

    def with_choices(self, targets: Indices, delta: float) -> "SummedGraph":
        """The graph with the same sources and births, and these targets."""
        tallies = Tallies(self.m + delta).extend(targets, self.schedule.born)
        return SummedGraph(self.schedule, self.sums, targets, tallies)

    def hits(self, vertex: int) -> Ints:
        """The edges that chose the vertex."""
        return hit_rows(
            self.tallies.vertices.rows, self.tallies.gaps.rows, self.sums.initial_degree, int(vertex)
        )

    def degree_counts(self) -> Ints:
        """How many vertices have each in-degree. The graph must be paper-shaped."""
        # A vertex beyond a degree was chosen once at that degree, but for the first, born with m edges.
        beyond = self.tallies.histogram[: self.tallies.max_degree].copy()
        beyond[: self.m] += 1
        return -np.diff(beyond, prepend=self.vertices, append=0)

    @cached_property
    def is_paper_shaped(self) -> bool:
        """Whether each vertex brought m edges, all to older vertices. The last may be unfinished."""
        if self.edges - self.sums.choices != self.m:
            return False
        return np.array_equal(self.born[:-1], paper_births(self.vertices - 1, self.m))


def summed(graph: GraphView) -> SummedGraph:
    """The view with its sums. A monitor gives its screens a plain one, and they may want the likelihood."""
    if isinstance(graph, SummedGraph):
        return graph
    return SummedGraph.of(
        Schedule(graph.sources, graph.targets.copy(), graph.born.copy(), graph.m, graph.ids.view)
    )


@lru_cache(maxsize=2)
def paper_graph(vertices: int, m: int) -> SummedGraph:
    """A graph of the paper's shape, to be given choices."""
    sources = np.repeat(np.arange(vertices, dtype=np.int32), m)
    ids = partial(_counted_from_one, vertices)
    return SummedGraph.of(Schedule(sources, np.zeros_like(sources), paper_births(vertices, m), m, ids))


def paper_births(vertices: int, m: int) -> Ints:
    """The first edge that could choose each vertex, in a graph of the paper's shape."""
    return np.arange(m, m * (vertices + 1), m, dtype=np.int64)


def _counted_from_one(vertices: int) -> Records:
    return np.array(list(map(str, range(1, vertices + 1))), object)


@no_alloc
def _add_choices(
    targets: Indices, born: Ints, all_totals: Records, at_birth: Records, chosen: Flags, initial_degree: Ints
) -> None:
    """Add the edges that `all_totals` has not counted yet to it, and to the three arrays after it."""
    totals = all_totals[0]
    pool, choices, density_sum, log_pools = totals.pool, totals.choices, totals.density, totals.log_pools
    lowest, highest = totals.lowest, totals.highest
    for row in range(totals.edges, len(targets)):
        while pool < len(born) and born[pool] <= row:
            if pool:
                log_pools += (choices - at_birth[pool - 1].choices) * math.log(pool)
            at_birth[pool].choices, at_birth[pool].density = choices, density_sum
            pool += 1
        chosen[row] = targets[row] < pool
        if chosen[row]:
            density = row / pool
            choices, density_sum = choices + 1, density_sum + density
            lowest, highest = min(lowest, density), max(highest, density)
        else:
            initial_degree[targets[row]] += 1
    totals.edges, totals.pool, totals.choices, totals.density = len(targets), pool, choices, density_sum
    totals.lowest, totals.highest, totals.log_pools = lowest, highest, log_pools


@kernel
def _add_rows(
    born: Ints,
    chosen: Flags,
    start: int,
    end: int,
    centre: float,
    radius: float,
    per_pool: bool,
    moments: Floats,
) -> None:
    """Add the choices from row `start` to `end`, a block at most, to `moments`: as 1 each, or as 1/pool."""
    densities, counts, size = np.empty(BLOCK), np.empty(BLOCK), 0
    pool = count_up_to(born, start)
    for row in range(start, min(end, len(chosen))):
        while pool < len(born) and born[pool] <= row:
            pool += 1
        if chosen[row]:
            densities[size], counts[size] = row / pool, 1 / pool if per_pool else 1.0
            size += 1
    add_moments(densities[:size], counts[:size], centre, radius, moments)


@kernel
def _fill_blocks(born: Ints, chosen: Flags, centre: float, radius: float, first: int, blocks: Floats) -> None:
    for block in range(first, len(blocks)):
        for kind in range(blocks.shape[1]):
            start = block * BLOCK
            _add_rows(born, chosen, start, start + BLOCK, centre, radius, kind > 0, blocks[block, kind])


@kernel
def window_weights(denominator: Denominator, vertex: int) -> Floats:
    """Quadrature weights for the choices made since `vertex` was born."""
    born, chosen, _, to_weights, centre, radius, block_moments = denominator
    block = born[vertex] // BLOCK + 1
    moments = block_moments[block].copy()
    _add_rows(born, chosen, born[vertex], block * BLOCK, centre, radius, False, moments)
    return node_weights(to_weights, moments)


@kernel
def _tally(
    targets: Indices, born: Ints, start: int, vertices: Records, histogram: Ints, gaps: Records,
    offset: float, max_degree: int,
) -> tuple[int, int]:  # fmt: skip
    """Add the edges from row `start` on to the arrays of a `Tallies`, and stop if `histogram` is full.

    Returns the row reached, and the largest in-degree.
    """
    pool = count_up_to(born, start)
    for row in range(start, len(targets)):
        while pool < len(born) and born[pool] <= row:
            pool += 1
        prefetch(vertices, targets[min(row + 2 * AHEAD, len(targets) - 1)])
        target = np.uint32(targets[row])
        vertex = vertices[target]
        degree = vertex.in_degree
        if degree >= len(histogram):
            return row, max_degree
        if target < pool:
            histogram[degree] += 1
            vertex.pull += pool / (degree + offset)
            gaps[row], vertex.last_hit = row - vertex.last_hit, row
        vertex.in_degree = degree + 1
        max_degree = max(max_degree, degree + 1)
    return len(targets), max_degree


@kernel
def hit_rows(vertices: Records, gaps: Records, initial_degree: Ints, vertex: int) -> Ints:
    """The rows of a vertex's hits, in order, found by following the `gaps` back from its last."""
    rows = np.empty(vertices[vertex].in_degree - initial_degree[vertex], np.int64)
    row = vertices[vertex].last_hit
    for hit in range(len(rows) - 1, -1, -1):
        rows[hit], row = row, row - np.int64(gaps[row])
    return rows
