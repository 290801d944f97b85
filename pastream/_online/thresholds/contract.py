"""What a sequential test provides: one that alarms as edges come, and one that has a whole log's hindsight.

`martingale.py` is both, under a baseline that is taken to be true. For real logs they are `calibrated.py`
and `hindsight.py`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import inlined
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.alerts import Standing
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.trackers import RunningSignal
from pastream._online.thresholds.runs import Runs
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot
from pastream._times.scale import TimeScale

# When screens last refused a vertex, its hits past the threshold then, and those left until they are asked.
REFUSAL = [("refused_at", "<i8"), ("refused_hits", "<i8"), ("wait", "<i8")]


class Alarm(NamedTuple):
    """Evidence that has passed a threshold. It becomes an alert unless screens refuse its vertex."""

    start: int  # the position after which the evidence began
    evidence: float
    threshold: float
    received: int
    expected: float
    share: float
    reasons: list[str]


class Peak(NamedTuple):
    """A vertex's highest evidence in a whole log, which rests on its edges `since + 1` to `until`.

    Row `signal` of `SequentialTest.evidence_on`, times `scale` and plus `shift`, is on the scale of `Peaks`.
    """

    since: int
    until: int
    reasons: list[str]
    signal: int
    scale: float
    shift: float


class PastRun(NamedTuple):
    """One signal's run on a vertex's edges `since + 1` to `until`."""

    since: int
    until: int
    signal: str
    nats: float
    evidence: float  # on the scale of `Peaks`


class Peaks(NamedTuple):
    """The outcome of a test with hindsight."""

    evidence: Floats  # each vertex's highest, scaled so that one threshold serves all; -inf without a hit
    critical: float  # that threshold
    chance: float  # the threshold, were it set by chance alone
    of: Callable[[int], Peak]
    runs_of: Callable[[int], list[PastRun]] = lambda vertex: []  # where they are kept
    by_signal: Callable[[], dict[str, Floats]] = dict  # each signal's part of `evidence`, among several
    nats: Callable[[str], Floats] | None = None  # each vertex's highest evidence on one signal, unscaled


class Decision(Stateful):
    """Goes through scored edges in order, and stops at each that raises an alarm."""

    @abstractmethod
    def decision_step(self, edges: ScoredEdges) -> Step:
        """It may stop at an edge that raises an alarm, or before which something is due: see `is_alarm`."""

    def is_alarm(self, edges: ScoredEdges, row: int) -> bool:
        """Whether the decision stopped at this row for an alarm. If not, it can now go on from that row."""
        return True

    def next_alarm(self, edges: ScoredEdges, has_stopped: bool = False) -> int:
        """Decide on the edges up to the first alarm. Returns its row, or their count.

        `has_stopped` says that the decision step has just stopped at the first row.
        """
        start = 0
        while not (has_stopped and self.is_alarm(edges, start)):
            start, has_stopped = self.decision_step(edges)(start, len(edges)), True
            if start == len(edges):
                break
        return start


class SequentialTest(Decision):
    """Gathers evidence on the targets of edges that a baseline has forecast."""

    columns = 0  # of readings: one for each signal that it reads
    runs: Runs | None = None  # if it keeps a record of them

    def begin(self, scale: TimeScale | None) -> None:
        """Learn what times the stream has, before its first edge or a saved state."""

    def running_signals(self) -> list[RunningSignal]:
        """The signals that it reads, but for any that stand aside."""
        return []

    def evidence_steps(self, edges: ScoredEdges) -> list[Step]:
        """The steps that come between the baseline and the decision. They never stop."""
        return []

    @abstractmethod
    def evidence_on(self, vertices: Indices) -> Floats:
        """The evidence as it stands, with a row for each signal. The vertices must have been reserved."""


class HindsightTest(SequentialTest):
    """A test that raises no alarm, and keeps each vertex's peaks instead."""

    @abstractmethod
    def peaks(self, alpha: float, edges: int, vertices: int) -> Peaks:
        """The outcome for a finished log of so many edges and vertices."""


class OnlineTest(SequentialTest):
    """A test that raises alarms. Answer each with `open_episode` or `postpone`, before the next edge."""

    @abstractmethod
    def open_episode(self, vertex: int, time: float) -> Alarm | None:
        """Accept the alarm, and return it unless it is a habit. Without times, `time` is its position.

        The vertex raises no other until it has been ordinary again.
        """

    def mute(self, vertex: int) -> None:
        """The episode that was just opened led to no alert. If it changes much, it may alarm again."""

    @abstractmethod
    def postpone(self, vertex: int) -> None:
        """Screens refused the vertex: raise the alarm again once its hits past the threshold grow by half."""

    @abstractmethod
    def standings(self, count: int, pool: Pool, name: Callable[[int], str]) -> list[Standing]:
        """Of the vertices with the most evidence, best first. `pool` says how far the stream has got."""

    @abstractmethod
    def trial_steps(self, edge: Records, evidence: Floats) -> list[Step]:
        """Steps that write the `evidence` on the target of one `EDGE`, were that the next.

        They change nothing else. One stops if the edge would leave the evidence as it stands.
        """

    @abstractmethod
    def last_hits(self, vertices: int) -> Ints | None:
        """The position of each vertex's last edge, if it keeps that."""

    def saved_columns(self, saved: Snapshot) -> list[int]:
        """For each of its signals, the column that it had in this saved test; or -1."""
        return []

    def start_cold(self, position: int) -> None:
        """It takes over a stream from a test of another kind, after so many rows."""


def refuse(episode: Any, start: int, position: int) -> None:
    """Note a refusal in the fields of `REFUSAL`. Evidence that starts after it is new, and does not wait."""
    is_same = start < episode["refused_at"]
    episode["refused_hits"] = episode["refused_hits"] * 3 // 2 + 1 if is_same else 1
    episode["wait"], episode["refused_at"] = episode["refused_hits"] // 2, position


@inlined
def must_wait(episode: Any, start: int) -> bool:
    """Count a hit past the threshold, on evidence that began at `start`. Returns whether it is postponed."""
    waits = episode.wait > 0 and start < episode.refused_at
    episode.wait -= waits
    return bool(waits)
