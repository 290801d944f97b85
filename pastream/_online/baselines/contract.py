"""What a baseline plugin provides, and the two ways in which a forecaster is run: compiled, or guarded."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.errors import PluginError
from pastream._base.kernels import Direct
from pastream._graph.forgetting import close_ranks, new_numbers
from pastream._plugins.component import Component, blamed_on, numeric_state, title
from pastream._state.snapshot import Snapshot
from pastream._state.tables import Table, Undo


class Forecaster(ABC):
    """The learning state of a baseline on one stream.

    Vertices are numbered from 0 in order of first appearance. Edge `i` chose its target among the
    vertices below `pools[i]`; where that is 0, the edge is a birth and no choice. A source of -1 is
    unknown. For the false-alarm rate to hold, the chances over a pool must sum to 1 and depend only
    on earlier edges and on the source.
    """

    @abstractmethod
    def observe(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        """Learn the edges in order. Return the chance that each had, before it was learned."""

    @abstractmethod
    def forecast(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        """Return the chance of each edge, were it the next. Learn nothing."""

    @abstractmethod
    def state(self) -> dict[str, Records]:
        """All that has been learned, as arrays of numbers."""

    @abstractmethod
    def restore(self, state: dict[str, Records]) -> None:
        """Go on from what `state` returned."""

    def forget(self, kept: Ints) -> None:
        """Keep only these vertices: `kept[i]` is number `i` from now on. Only `max_vertices` needs it."""
        raise NotImplementedError


class Baseline(Component):
    """A model of how edges choose their targets when nothing is anomalous."""

    kind: ClassVar[str] = "baseline"
    tempered: ClassVar[bool] = True
    """Whether thresholds are taken from the log. If not, it is trusted, and share alone is judged."""

    @abstractmethod
    def start(self) -> Forecaster:
        """Return a forecaster that has seen no edge."""


class Kernels(NamedTuple):
    observe: Callable[..., Floats]
    observe_one: Direct[Callable[..., float]]
    forecast: Callable[..., Floats]
    forget: Callable[[Records, Records, Indices], None]  # before the rows move, given the new numbers


class CompiledForecaster(Forecaster):
    """A forecaster whose state is one record, with a field `mean_weight`, and one row a vertex."""

    kernels: ClassVar[Kernels]

    def __init__(self, totals: Records, vertex_type: np.dtype[Any]) -> None:
        self._totals, self._vertices, self._size = totals, Table(np.zeros(0, vertex_type)), 0
        self.mean_weights: Floats | None = None  # the paper's 2m + δ after each edge of the last batch

    @property
    def mean_weight(self) -> float | None:
        return float(self._totals["mean_weight"][0])

    @property
    def in_degrees(self) -> Ints | None:
        """A row is a doubled degree, or has one as its field `degree`."""
        rows = self._vertices.rows[: self._size]
        return np.asarray((rows["degree"] if rows.dtype.names else rows) >> 1)

    @property
    def touched(self) -> Ints | None:
        """Its count of edges at each vertex's last, if it keeps that."""
        return None

    def reserve(self, vertices: int) -> None:
        self._size = max(self._size, vertices)
        self._vertices.reserve(self._size)

    def arrays(self, vertices: int) -> tuple[Records, Records]:
        """For its kernels, with room for so many vertices."""
        self._vertices.reserve(vertices)
        return self._totals, self._vertices.rows

    def observe(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        self.reserve(int(max(sources.max(initial=-1), targets.max(initial=-1))) + 1)
        self.mean_weights = np.empty(len(targets))
        return self.kernels.observe(
            self._totals, self._vertices.rows, sources, targets, pools, self.mean_weights
        )

    def observe_one(self, source: int, target: int, pool: int) -> float:
        if source >= self._size or target >= self._size:
            self._size = (source if source > target else target) + 1
            self._vertices.reserve(self._size)
        chance: float = self.kernels.observe_one.call(self._totals, self._vertices.rows, source, target, pool)
        return chance

    def forecast(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        return self.kernels.forecast(self._totals, self._vertices.rows, sources, targets, pools)

    def state(self) -> dict[str, Records]:
        return {"totals": self._totals, "vertices": self._vertices.rows[: self._size]}

    def restore(self, state: dict[str, Records]) -> None:
        saved = Snapshot({}, state)
        self._totals = saved.array("totals", self._totals.dtype, (1,))
        self._vertices = Table(saved.array("vertices", self._vertices.rows.dtype))
        self._size = len(self._vertices.rows)

    def forget(self, kept: Ints) -> None:
        self.kernels.forget(self._totals, self._vertices.rows[: self._size], new_numbers(kept, self._size))
        self._size = close_ranks(self._vertices, kept, self._size)

    def keep(self, undo: Undo, vertices: Ints) -> None:
        """So that learning edges among these vertices can be taken back."""
        undo.keep(self)
        undo.keep_array(self._totals)
        undo.keep_rows(self._vertices, vertices)


class GuardedForecaster(Forecaster):
    """Runs a plugin's forecaster, so that a fault or a nonsense answer is an error that names it."""

    mean_weight = mean_weights = in_degrees = touched = None

    def __init__(self, baseline: Baseline, forecaster: Forecaster) -> None:
        self._baseline, self._forecaster = baseline, forecaster

    def observe(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        with blamed_on(self._baseline):
            return self._checked(
                self._forecaster.observe(sources.copy(), targets.copy(), pools.copy()), pools
            )

    def observe_one(self, source: int, target: int, pool: int) -> float:
        ends = np.array([[source], [target]], np.int32)
        return float(self.observe(ends[0], ends[1], np.array([pool], np.int64))[0])

    def forecast(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        with blamed_on(self._baseline):
            return self._checked(
                self._forecaster.forecast(sources.copy(), targets.copy(), pools.copy()), pools
            )

    def state(self) -> dict[str, Records]:
        return numeric_state(self._baseline, self._forecaster.state)

    def restore(self, state: dict[str, Records]) -> None:
        with blamed_on(self._baseline):
            self._forecaster.restore(state)

    def forget(self, kept: Ints) -> None:
        with blamed_on(self._baseline):
            self._forecaster.forget(kept.copy())

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.callback(self.restore, {name: array.copy() for name, array in self.state().items()})

    def _checked(self, answer: object, pools: Ints) -> Floats:
        chances = np.asarray(answer, np.float64)
        if chances.shape != pools.shape or not ((pools == 0) | ((chances > 0) & (chances <= 1))).all():
            raise PluginError(
                f"{title(self._baseline)} must return one chance an edge, above 0 and at most 1"
            )
        return np.where(pools > 0, chances, 0.0)


def start_forecaster(baseline: Baseline) -> CompiledForecaster | GuardedForecaster:
    with blamed_on(baseline):
        forecaster: object = baseline.start()
    if not isinstance(forecaster, Forecaster):
        raise PluginError(
            f"{title(baseline)} must start a pastream.Forecaster, not {type(forecaster).__name__}"
        )
    return (
        forecaster if isinstance(forecaster, CompiledForecaster) else GuardedForecaster(baseline, forecaster)
    )
