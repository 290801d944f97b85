"""A log that keeps its edges, and keeps running whatever a test has needed of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from pastream._graph.edges import EdgeBatch, joined
from pastream._graph.growing_graph import GrowingGraph, ends_of, in_chunks
from pastream._graph.intake import Intake, NumberedEdges
from pastream._graph.view import Schedule
from pastream._online.baselines.contract import Baseline
from pastream._online.pipeline import LogScores
from pastream._online.settings import SignalSettings
from pastream._online.thresholds.budget import budget_for
from pastream._paper.likelihood import Likelihood, is_stale
from pastream._paper.sums import ScheduleSums, SummedGraph, Tallies
from pastream._parallel.phases import report
from pastream._plugins.component import name_of
from pastream._state.snapshot import Snapshot
from pastream._state.tables import Undo

_Follower = TypeVar("_Follower", ScheduleSums, Tallies, LogScores)


class _OpenTie(NamedTuple):
    undo: Undo
    start: int  # the stored edges before it


class StoredLog:
    def __init__(self, undirected: bool) -> None:
        self.intake, self.graph = Intake(undirected), GrowingGraph()
        # What follows the edges, by role, with the count of given edges that it took them to have.
        self._followers: dict[str, tuple[int, Any]] = {}
        self._settings: dict[str, tuple[Baseline, SignalSettings | None]] = {}
        self._tie: _OpenTie | None = None

    def extend(self, chunks: Iterator[NumberedEdges]) -> None:
        for edges in chunks:
            self.graph.extend(edges, edges.given)

    @contextmanager
    def with_held_tie(self) -> Iterator[None]:
        """Within this block the log includes the latest tie. That may go on, so it is then taken back."""
        self.graph.drain()
        with Undo() as undo:
            if self.intake.held:
                undo.keep(self)
                self._tie = _OpenTie(undo, self.graph.edges)
                self.intake.keep(undo)
                for edges in self.intake.flush():
                    self.graph.keep(undo, edges)
                    self.graph.extend(edges, edges.given)
            yield

    def lasting_edges(self) -> list[EdgeBatch]:
        """The edges in parts that stay as they are when the log grows: only a held tie has to be copied."""
        graph = self.graph
        if self._tie is None or self._tie.start == graph.edges:
            return [graph.stored(0, graph.edges)]
        return [graph.stored(0, self._tie.start), joined([graph.stored(self._tie.start, graph.edges)])]

    def summed(self) -> SummedGraph:
        schedule = Schedule.of(self.graph, self.intake)
        sums = self._follow("sums", lambda: ScheduleSums(histories=True))
        return SummedGraph(
            schedule, sums, schedule.targets, self._follow("tallies", lambda: Tallies(float(schedule.m)))
        )

    def summed_for_fits(self, known_delta: float | None) -> SummedGraph:
        """With the pull summed near the δ that fits will have, or else each would sum it again."""
        graph = self.summed()
        offset = graph.m + Likelihood(graph, known_delta).delta_null
        if not is_stale(graph.tallies, offset):
            return graph
        del self._followers["tallies"]
        return SummedGraph(
            graph.schedule,
            graph.sums,
            graph.schedule.targets,
            self._follow("tallies", lambda: Tallies(offset)),
        )

    def hindsight(
        self, baseline: Baseline, judging: SignalSettings | None, keeps_chances: bool = False
    ) -> LogScores:
        def start() -> LogScores:
            # No alarm uses this budget.
            judge = judging.start(baseline, budget_for(0.5, None, None), hindsight=True) if judging else None
            return LogScores(baseline, judge, keeps_chances)

        role = f"baseline {name_of(baseline)} {judging is None} {keeps_chances}"
        if not _is_same(self._settings.get(role), (baseline, judging)):
            self._followers.pop(role, None)
        self._settings[role] = baseline, judging
        return self._follow(role, start)

    def snapshot(self) -> Snapshot:
        saved = Snapshot({"undirected": self.intake.undirected})
        return saved.add(intake=self.intake.snapshot(), graph=self.graph.snapshot())

    def restore_graph(self, saved: Snapshot) -> None:
        """Once the intake has been restored."""
        self.graph.restore(saved.part("graph"), self.intake.ids.count, self.intake.scale is not None)

    def _follow(self, role: str, start: Callable[[], _Follower]) -> _Follower:
        # It is put back only once it has caught up, so one that fails half-way starts afresh.
        given, follower = self._followers.pop(role, (None, None))
        current: _Follower = follower if follower and given == self.graph.given else start()
        if self._tie and current.edges <= self._tie.start:
            self._advance(current, self._tie.start)
            current.keep(self._tie.undo, ends_of(self.graph.stored(self._tie.start, self.graph.edges)))
        self._advance(current, self.graph.edges)
        self._followers[role] = self.graph.given, current
        return current

    def _advance(self, follower: ScheduleSums | Tallies | LogScores, end: int) -> None:
        graph = self.graph
        if isinstance(follower, LogScores):
            for edges in in_chunks(
                graph.stored(follower.edges, end), follower.edges, graph.given, self.intake.scale
            ):
                report(f"Scoring by {name_of(follower.baseline)}", follower.edges / end)
                follower.extend(edges)
        else:
            report("Summing")
            follower.extend(graph.targets[:end], graph.born)


def _is_same(one: object, other: object) -> bool:
    try:
        return bool(one == other)
    except ValueError:  # an option is an array
        return False
