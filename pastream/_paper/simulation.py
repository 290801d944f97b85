"""Draw graphs from PA(δ) and PA(β, δ; τ), rules (1) and (2) of the paper."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pastream._base.arrays import Flags, Indices, Ints
from pastream._base.kernels import GOLDEN, kernel, mix, no_alloc, prefetch
from pastream._base.settings import Settings
from pastream._graph.ids.table import MAX_VERTICES
from pastream._paper.sums import SummedGraph, Tallies, paper_births, paper_graph
from pastream._parallel.replicates import derive_seed

_BLOCK = 256  # edges whose reads from memory are started together


class Model(Settings):
    """The parameters of a simulated graph. Vertex `tau`, counted from 1, is the anomaly."""

    vertices: int = Field(ge=1, le=MAX_VERTICES)
    m: int = Field(ge=1, le=10**6)
    delta: float = Field(le=1e100)
    beta: float = Field(default=0.0, ge=0, le=1e100)
    tau: int | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.delta <= -self.m:
            raise ValueError(f"delta must be above -m = {-self.m}, not {self.delta:g}")
        if self.beta and self.tau is None:
            raise ValueError("beta needs tau, the vertex that is anomalous")
        if self.tau is not None and self.tau > self.vertices:
            raise ValueError(f"tau is {self.tau}, but there are only {self.vertices} vertices")
        return self

    def draw_targets(self, seed: int) -> Indices:
        """The target of every edge, counted from 0. `seed` comes from `derive_seed`."""
        targets = np.empty(self.vertices * self.m, np.int32)
        chosen = np.ones(self.vertices * self.m, np.bool_)
        chosen[: self.m] = False
        births = paper_births(self.vertices, self.m)
        loops = np.zeros(self.m, np.int32)
        anomaly = (self.tau or 1) - 1
        _draw(births, chosen, loops, self.m + self.delta, self.beta, anomaly, np.uint64(seed), targets)
        return targets

    def draw(self, seed: int) -> SummedGraph:
        """One graph, ready for the test. `seed` comes from `derive_seed`."""
        return paper_graph(self.vertices, self.m).with_choices(self.draw_targets(seed), self.delta)


class _Seed(Settings):
    """The `seed` of `simulate`, so that it is checked as any setting is."""

    seed: int | None = Field(ge=0)


def simulate(
    vertices: int, m: int, delta: float, beta: float = 0.0, tau: int | None = None, seed: int | None = None
) -> Ints:
    """Return the edges of one graph as (source, target) rows, with vertices numbered from 1.

    Each new vertex sends `m` edges to older ones, in proportion to degree + `delta`. From step
    `tau` + 1, vertex `tau` has the further weight `beta` * (step - 1). The first `m` rows are
    vertex 1's self-loops.

    >>> simulate(vertices=100, m=3, delta=0.1, seed=1).shape
    (300, 2)
    """
    model = Model(vertices=vertices, m=m, delta=delta, beta=beta, tau=tau)
    edges = np.empty((model.vertices * model.m, 2), np.int64)
    _fill_edges(model.draw_targets(derive_seed(_Seed(seed=seed).seed)), model.m, edges)
    return edges


class Buffers(NamedTuple):
    """The memory that one null graph takes, which the next can use again."""

    targets: Indices
    tallies: Tallies
    everyone: Ints  # the numbers of all vertices

    @classmethod
    def like(cls, graph: SummedGraph, delta: float) -> "Buffers":
        return cls(np.empty(graph.edges, np.int32), Tallies(graph.m + delta), np.arange(graph.vertices))


def null_graph(graph: SummedGraph, delta: float, seed: int, buffers: Buffers) -> SummedGraph:
    """Keep the sources and births of `graph`, and draw every choice afresh from PA(`delta`).

    The result lives in `buffers`, so it is good only until they are used again.
    """
    targets, tallies, _ = buffers
    schedule = graph.schedule
    offset = graph.m + delta
    _draw(schedule.born, graph.sums.chosen, schedule.targets, offset, 0.0, 0, np.uint64(seed), targets)
    return SummedGraph(schedule, graph.sums, targets, tallies.cleared().extend(targets, schedule.born))


@kernel
def _draw(
    born: Ints,
    chosen: Flags,
    given_targets: Indices,
    offset: float,
    beta: float,
    anomaly: int,
    state: np.uint64,
    targets: Indices,
) -> None:
    """Fill `targets`: draw the edges that are `chosen`, and take the others from `given_targets`.

    Choosing in proportion to in-degree is copying the target of a random earlier edge. So one uniform
    number picks an earlier edge (total weight: their count), a uniform vertex (`offset` for each in the
    pool) or the vertex `anomaly` (`beta` for each). `state` seeds a SplitMix64 generator.
    """
    pool = 0
    per_offset = 1 / offset
    copied = np.empty(_BLOCK, np.int64)  # for each edge of the block, the edge whose target it takes
    for start in range(0, len(targets), _BLOCK):
        end = min(start + _BLOCK, len(targets))
        # Which edge is copied does not depend on any target, so a whole block's are fetched at once.
        for row in range(start, end):
            while pool < len(born) and born[pool] <= row:
                pool += 1
            if not chosen[row]:
                targets[row], copied[row - start] = given_targets[row], row
                continue
            state += GOLDEN
            ordinary = row + pool * offset
            total = ordinary + (pool * beta if anomaly < pool else 0.0)
            point = np.int64(mix(state) >> np.uint64(11)) * 2.0**-53 * total
            # An edge that copies no earlier one gets its target now and copies itself, so that one load
            # serves both cases. A branch here would be mispredicted half of the time.
            uniform = np.int64(min(max(point - row, 0.0) * per_offset, pool - 1.0))
            targets[row] = anomaly if point > ordinary else uniform
            copied[row - start] = past = np.int64(min(point, float(row)))
            prefetch(targets, past)
        for row in range(start, end):
            targets[row] = targets[np.uint64(copied[row - start])]


@no_alloc
def _fill_edges(targets: Indices, m: int, edges: Ints) -> None:
    """Write each edge's source and target into its row of `edges`, counted from 1."""
    for vertex in range(len(targets) // m):
        for row in range(vertex * m, (vertex + 1) * m):
            edges[row, 0], edges[row, 1] = vertex + 1, targets[row] + 1
