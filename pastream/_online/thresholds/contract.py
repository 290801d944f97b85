"""What decides on the edges that a baseline has forecast: as they come, or with hindsight."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import inlined
from pastream._graph.intake import NumberedEdges
from pastream._state.snapshot import Snapshot
from pastream._state.tables import Undo

if TYPE_CHECKING:
    from pastream._online.signals.contract import Signal

# When screens last refused a vertex, its hits past the threshold then, and those left until they are asked.
REFUSAL = [("refused_at", "<i8"), ("refused_hits", "<i8"), ("wait", "<i8")]


class Case(NamedTuple):
    """What a vertex's strongest evidence rests on."""

    start: int
    evidence: float
    threshold: float
    received: int
    expected: float
    share: float
    reasons: list[str]


class Spell(NamedTuple):
    """A vertex's highest evidence in a whole log, which rests on its edges `since + 1` to `until`.

    Row `signal` of `Judge.evidence_on`, times `scale` and plus `shift`, is on the verdict's scale.
    """

    since: int
    until: int
    reasons: list[str]
    signal: int
    scale: float
    shift: float


class Verdict(NamedTuple):
    evidence: Floats  # each vertex's highest, scaled so that one threshold serves all; -inf without a hit
    critical: float
    chance: float  # the threshold, were it set by chance alone
    spell: Callable[[int], Spell]
    by_signal: Callable[[], dict[str, Floats]] = dict  # each one's part of `evidence`, among several
    traits: Records | None = None  # of each edge's sender


class Judge(ABC):
    """With hindsight it raises no alarm, and keeps each vertex's peaks for a `verdict` instead."""

    alerted = 0  # vertices that have raised an alarm
    signals: Sequence["Signal"] = ()  # that it reads, each into a column of `NumberedEdges.readings`
    latest_readings: Records | None = None  # what `read` would have added to the edge of `take_one`

    def read(self, edges: NumberedEdges, vertices: int) -> NumberedEdges:
        """Add to the edges whatever `next_alarm` needs of them. This may run ahead of it."""
        return edges

    @abstractmethod
    def next_alarm(self, edges: NumberedEdges, vertices: int, start: int = 0) -> int:
        """Take edges from row `start`, up to the first that raises an alarm. Return it, or the row count.

        Answer an alarm with `open_episode` or `postpone`, before the next edge.
        """

    @abstractmethod
    def take_one(
        self, source: int, target: int, position: int, time: float | None, chance: float, vertices: int
    ) -> bool:
        """Both of those for one edge. Returns whether it raises an alarm."""

    @abstractmethod
    def arrays(self, vertices: int, timed: bool) -> tuple[list[Records], int]:
        """For a kernel that takes edges by itself, with room for so many vertices; and that for suspects."""

    def catch_up(self, edges: NumberedEdges, vertices: int, alarms: bool) -> None:  # noqa: B027
        """With edges that were taken straight into its `arrays`, of which the last one `alarms` or not."""

    @abstractmethod
    def open_episode(self, vertex: int) -> Case:
        """The vertex raises no further alarm until it has been ordinary again."""

    @abstractmethod
    def postpone(self, vertex: int) -> None:
        """Screens refused the vertex: raise the alarm again once its hits past the threshold grow by half."""

    @abstractmethod
    def standings(self, count: int) -> list[tuple[int, float, float, float, bool]]:
        """(vertex, evidence, threshold, share, whether in an episode) for those with most evidence."""

    @abstractmethod
    def after_hit(self, source: int, target: int, position: int, chance: float) -> float:
        """The target's evidence, were this the next edge."""

    @abstractmethod
    def evidence_on(self, vertices: Indices) -> Floats:
        """As it stands, with a row for each signal."""

    @abstractmethod
    def last_hits(self) -> Ints:
        """The position of the first vertices' last edges, as far as it keeps those."""

    @abstractmethod
    def verdict(self, alpha: float, edges: int, vertices: int) -> Verdict: ...

    @abstractmethod
    def keep(self, undo: Undo, vertices: Ints) -> None:
        """So that edges among these vertices can be taken back. Only with hindsight."""

    @abstractmethod
    def forget(self, kept: Ints, keys: Ints) -> None:
        """Keep only these vertices. `keys` tell all of them apart for good. Not with hindsight."""

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @abstractmethod
    def restore(self, saved: Snapshot, vertices: int) -> None: ...


def refuse(episode: Any, start: int, position: int) -> None:
    """Evidence that starts after this is another finding, and does not wait."""
    is_same = start < episode["refused_at"]
    episode["refused_hits"] = episode["refused_hits"] * 3 // 2 + 1 if is_same else 1
    episode["wait"], episode["refused_at"] = episode["refused_hits"] // 2, position


@inlined
def must_wait(episode: Any, start: int) -> bool:
    """Count a hit past the threshold, on evidence that began at `start`."""
    waits = episode.wait > 0 and start < episode.refused_at
    episode.wait -= waits
    return bool(waits)
