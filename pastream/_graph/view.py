"""A graph at one moment, as plugins see it, and the screens that choose among its vertices."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pastream._base.arrays import Floats, Indices, Ints, Records, read_only
from pastream._base.errors import PluginError
from pastream._base.kernels import kernel
from pastream._graph.features import FeatureColumns
from pastream._graph.growing_graph import GrowingGraph
from pastream._graph.intake import Intake
from pastream._plugins.component import Component, blamed_on, brief, title
from pastream._times.scale import TimeScale


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who sent each edge, and when each vertex was born: all that a log shares with its null graphs.

    Of `targets`, only the births matter. `born` has the first edge that could have chosen each vertex.
    """

    sources: Indices
    targets: Indices
    born: Ints
    m: int
    spell_ids: Callable[[], Records]
    time_keys: Ints | None = None
    scale: TimeScale | None = None
    features: FeatureColumns = field(default_factory=FeatureColumns)

    @classmethod
    def of(cls, graph: GrowingGraph, intake: Intake) -> "Schedule":
        m, names = _infer_m(graph), partial(intake.ids.names, graph.vertices)
        features = FeatureColumns(intake.features, graph.features)
        return cls(graph.sources, graph.targets, graph.born, m, names, graph.times, intake.scale, features)

    @cached_property
    def ids(self) -> Records:
        return self.spell_ids()

    @cached_property
    def times(self) -> Floats | None:
        return None if self.scale is None or self.time_keys is None else self.scale.numbers(self.time_keys)

    @cached_property
    def expected_degree(self) -> Floats:
        """Each vertex's expected degree under PA(0): the denominator of the paper's ratio r_i."""
        births = self.targets[self.born[self.targets] > np.arange(len(self.targets))]
        growth = np.exp(tail_sums(self.born, self.targets, float(self.m), 1.0, 0.0))
        return np.multiply(growth, np.bincount(births, minlength=len(self.born)) + self.m, dtype=np.float64)


class GraphView:
    """The graph that a screen is shown, as read-only arrays that are good for one call.

    Vertices are numbered from 0 in order of arrival, as are edges.
    """

    def __init__(self, schedule: Schedule, targets: Indices, in_degree: Ints) -> None:
        self._schedule, self._targets, self._in_degree = schedule, targets, in_degree

    @property
    def vertices(self) -> int:
        return len(self._schedule.born)

    @property
    def edges(self) -> int:
        return len(self._targets)

    @property
    def m(self) -> int:
        """The edges that a vertex brings: the paper's m, or for other logs the rounded mean."""
        return self._schedule.m

    @property
    def ids(self) -> Records:
        """Each vertex's id, as `str`. A simulated graph's are "1", "2" and so on."""
        return read_only(self._schedule.ids)

    @property
    def times(self) -> Floats | None:
        """Each edge's time: seconds since 1970 for dates and epochs, else the number. None without times."""
        times = self._schedule.times
        return None if times is None else read_only(times)

    @property
    def features(self) -> Mapping[str, Records]:
        """For each column of `--feature`, each edge's value as `str`, or None where it is missing."""
        return self._schedule.features

    @property
    def sources(self) -> Indices:
        """The source of each edge; -1 where an undirected edge counts for both of its ends."""
        return read_only(self._schedule.sources)

    @property
    def targets(self) -> Indices:
        return read_only(self._targets)

    @property
    def born(self) -> Ints:
        """For each vertex, the first edge that could have chosen it."""
        return read_only(self._schedule.born)

    @property
    def in_degree(self) -> Ints:
        return read_only(np.ascontiguousarray(self._in_degree))

    @property
    def degree(self) -> Ints:
        """In-degree + m: the paper's D."""
        return read_only(self._in_degree + self.m)

    @property
    def expected_degree(self) -> Floats:
        """The expectation of `degree` under PA(0)."""
        return read_only(self._schedule.expected_degree)


class Screen(Component):
    """Chooses the vertices that may be reported.

    The paper's test applies it to its null graphs too, from several threads at once, and a resumed
    watch may ask it again. So it must give the same answer for the same graph, and keep no state.
    """

    kind: ClassVar[str] = "screen"

    @abstractmethod
    def select(self, graph: GraphView) -> ArrayLike:
        """Return vertex numbers, each from 0 to `graph.vertices - 1`."""


Screens: TypeAlias = str | Screen | Iterable[str | Screen] | None


class AllVertices(Screen):
    """Every vertex is a candidate."""

    name: ClassVar[str] = "all"

    def select(self, graph: GraphView) -> Ints:
        return np.arange(graph.vertices)


def narrowing(screens: Sequence[Screen]) -> bool:
    """Whether the screens can leave any vertex out. They are united, so `all` makes the others idle."""
    return bool(screens) and not any(type(screen) is AllVertices for screen in screens)


def selected(screens: Sequence[Screen], graph: GraphView) -> Ints:
    """The vertices that any of the screens keeps, in order."""
    kept = np.zeros(graph.vertices, np.bool_)
    for screen in screens:
        kept[_answer(screen, graph)] = True
    return np.flatnonzero(kept)


def _answer(screen: Screen, graph: GraphView) -> Ints:
    with blamed_on(screen):
        answer = screen.select(graph)
        vertices = np.asarray(
            list(answer) if isinstance(answer, Iterable) and not hasattr(answer, "shape") else answer
        )
    if vertices.ndim != 1 or (vertices.size and vertices.dtype.kind not in "iu"):
        raise PluginError(f"{title(screen)} must return a list of vertex numbers, not {brief(answer)}")
    strays = vertices[(vertices < 0) | (vertices >= graph.vertices)]
    if len(strays):
        raise PluginError(
            f"{title(screen)} returned vertex {strays[0]}; they run from 0 to {graph.vertices - 1}"
        )
    return vertices.astype(np.int64)


def _infer_m(graph: GrowingGraph) -> int:
    """The first vertex's self-loops if every vertex brought as many edges, else the rounded mean."""
    head = graph.edges // max(graph.vertices - 1, 1) + 1
    loops = int(np.count_nonzero(graph.sources[:head] == graph.targets[:head]))
    if loops and 0 <= loops * graph.vertices - graph.edges < loops:
        return loops
    return max(1, round(graph.edges / graph.vertices))


@kernel
def tail_sums(born: Ints, targets: Indices, offset: float, extra: float, extra_each: float) -> Floats:
    """For each vertex, the sum over later choices of log(1 + added weight / total weight).

    The added weight is `extra`, plus `extra_each` for each vertex in the pool.
    """
    sums, total, end = np.empty(len(born)), 0.0, len(targets)
    for vertex in range(len(born) - 1, -1, -1):
        for row in range(born[vertex], end):
            if targets[row] <= vertex:
                total += math.log1p((extra + extra_each * (vertex + 1)) / (row + offset * (vertex + 1)))
        sums[vertex], end = total, born[vertex]
    return sums
