"""What a baseline plugin provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._plugins.component import Component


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
