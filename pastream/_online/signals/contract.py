"""What a signal plugin provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from numpy.typing import ArrayLike

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._online.scored_edges import Role
from pastream._plugins.component import Component


@dataclass(frozen=True)
class SignalEdges:
    """Consecutive edges, without a client's retries. Vertices are numbered from 0 as they first appear."""

    sources: Indices
    """-1 where an undirected edge counts for both of its ends."""
    targets: Indices
    positions: Ints
    """Each edge's place in the stream. It never falls."""
    times: Floats | None
    """In seconds where the log has dates. A late edge keeps its own."""
    chances: Floats
    """What the baseline gave each edge's target, or 0 for an edge that was no choice."""
    vertices: int
    """All vertex numbers so far are below this."""
    features: Mapping[str, Records] = field(default_factory=dict)
    """For each column of `--feature`, each edge's value as `str`, or None where it is missing."""


class Tracker(ABC):
    """The learning state of a signal on one stream."""

    @abstractmethod
    def observe(self, edges: SignalEdges) -> ArrayLike:
        """Learn the edges in order. Return the evidence on each one's target, just after that edge.

        If the signal's `role` is "account", return the evidence on each one's source instead.

        Evidence is in nats, 0 or more: by chance alone, a run of it should reach x no more often than
        exp(-x). Let it return to 0 when the target is ordinary. A finding starts after its last 0.
        """

    @abstractmethod
    def state(self) -> dict[str, Records]:
        """All that has been learned, as arrays of numbers."""

    @abstractmethod
    def restore(self, state: dict[str, Records]) -> None:
        """Go on from what `state` returned."""

    def forget(self, kept: Ints) -> None:
        """Keep only these vertices: `kept[i]` is number `i` from now on. Only `max_vertices` needs it.

        All are below the last `SignalEdges.vertices`.
        """
        raise NotImplementedError


class Signal(Component):
    """One kind of evidence that a vertex is not ordinary. Its thresholds are taken from the log."""

    kind: ClassVar[str] = "signal"
    role: ClassVar[Role] = "target"
    """Whom its evidence is on: an edge's "target", or the "account" that sent it."""
    needs_times: ClassVar[bool] = False
    """Whether it stands aside on a stream without times."""
    launches_apart: ClassVar[bool] = False
    """Whether an ordinary launch raises its evidence, so that launches are judged against one another."""

    @abstractmethod
    def start(self) -> Tracker:
        """Return a tracker that has seen no edge."""
