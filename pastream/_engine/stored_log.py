"""A log that keeps its edges, and keeps up to date whatever a test has needed of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pastream._engine.log_scores import Evidence, Forecasts
from pastream._graph.edges import EdgeBatch, joined
from pastream._graph.feed import Stop
from pastream._graph.growing_graph import GrowingGraph, ends_of, in_chunks
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.steps import Step
from pastream._graph.view import Schedule
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import SignalSettings
from pastream._online.thresholds.contract import HindsightTest
from pastream._online.thresholds.hindsight import LogSignalTest
from pastream._paper.likelihood import Likelihood, is_stale
from pastream._paper.sums import ScheduleSums, SummedGraph, Tallies
from pastream._parallel.phases import report_phase
from pastream._plugins.component import name_of
from pastream._state.declared import Stateful, Undo

_Follower = TypeVar("_Follower", bound=ScheduleSums | Tallies | Forecasts | Evidence[Any])
_SUMMED_AT_ONCE = 2**22  # edges, between two reports of progress


class _HeldTie(NamedTuple):
    """The latest tie, while a test includes it."""

    undo: Undo
    start: int  # the stored edges before it


class StoredLog(Stateful):
    """A whole log, with its *followers*: the sums and scores that tests have asked for.

    A follower reads only the edges that are new since the last test. None is saved.
    """

    def __init__(self, undirected: bool, features: Sequence[str] = ()) -> None:
        super().__init__()
        self.intake = self.declare("intake", Intake(undirected, features=features))
        self.graph = self.declare("graph", GrowingGraph())
        # For each role, (basis, follower). Its basis is the count of given edges and its settings.
        self._followers: dict[str, tuple[object, Any]] = {}
        self._is_finished = False
        self._tie: _HeldTie | None = None

    def push(self, batch: EdgeBatch) -> None:
        self.accept(self.intake.push(batch))

    def accept(self, chunks: Iterator[NumberedEdges]) -> None:
        """Keep what its intake yields."""
        for edges in chunks:
            self.graph.extend(edges)

    def finish(self) -> None:
        """Take the edges that are held. No more may come, so followers keep only their outcomes."""
        self.accept(self.intake.flush())
        self._is_finished = True

    # These three let a `Feed` hand over short batches. The edges are only stored, so there is no step to run.
    def can_buffer(self) -> bool:
        return True

    def open_buffer(self, buffer: NumberedEdges) -> list[Step]:
        return []

    def close_buffer(self, edges: NumberedEdges, stop: Stop | None) -> None:
        self.graph.extend(edges)

    @contextmanager
    def with_held_tie(self) -> Iterator[None]:
        """Within this block the log includes the latest tie. That may go on, so it is then taken back."""
        with Undo() as undo:
            if self.intake.held:
                undo.keep_attributes(self)
                self._tie = _HeldTie(undo, self.graph.edges)
                self.intake.back_up(undo, np.zeros(0, np.int64))
                for edges in self.intake.flush():
                    self.graph.back_up_for(undo, edges)
                    self.graph.extend(edges)
            yield

    def lasting_edges(self) -> list[EdgeBatch]:
        """The edges in parts that stay as they are when the log grows: only a held tie has to be copied."""
        graph = self.graph
        if self._tie is None or self._tie.start == graph.edges:
            return [graph.stored(0, graph.edges)]
        return [graph.stored(0, self._tie.start), joined([graph.stored(self._tie.start, graph.edges)])]

    def summed(self) -> SummedGraph:
        """The graph with the sums of the paper's likelihood."""
        schedule = Schedule.of(self.graph, self.intake)
        sums = self._follow("sums", lambda: ScheduleSums(histories=True))
        tallies = self._follow("tallies", lambda: Tallies(float(schedule.m)))
        return SummedGraph(schedule, sums, schedule.targets, tallies)

    def summed_for_fits(self, known_delta: float | None) -> SummedGraph:
        """As `summed`, with the tallies summed near the δ that fits will have, or each would sum again."""
        graph = self.summed()
        offset = graph.m + Likelihood(graph, known_delta).delta_null
        if not is_stale(graph.tallies, offset):
            return graph
        del self._followers["tallies"]
        tallies = self._follow("tallies", lambda: Tallies(offset))
        return SummedGraph(graph.schedule, graph.sums, graph.schedule.targets, tallies)

    def forecasts(self, baseline: Baseline, keeps_chances: bool) -> Forecasts:
        """The log as this baseline forecasts it. A test needs the chances."""
        role = f"forecasts by {name_of(baseline)} {keeps_chances}"
        return self._follow(role, lambda: Forecasts(baseline, keeps_chances), baseline)

    def drop_forecasts(self) -> None:
        """Free the forecasts of a finished log. One that may grow keeps them for its next test."""
        if self._is_finished:
            self._followers = {
                role: each for role, each in self._followers.items() if not isinstance(each[1], Forecasts)
            }

    def on_targets(
        self, purpose: str, baseline: Baseline, signal_settings: SignalSettings
    ) -> Evidence[HindsightTest]:
        """The evidence on targets. Each `purpose` has a follower of its own."""
        forecasts = self.forecasts(baseline, keeps_chances=True)
        return self._follow(
            f"{purpose} under {name_of(baseline)}",
            lambda: Evidence(forecasts, signal_settings.hindsight_test(baseline), "target", self.intake),
            (forecasts, signal_settings),
        )

    def on_accounts(self, baseline: Baseline, signal_settings: SignalSettings) -> LogSignalTest | None:
        """The test of accounts, if they are judged."""
        if (test := signal_settings.hindsight_accounts_test()) is None:
            return None
        forecasts = self.forecasts(baseline, keeps_chances=True)
        return self._follow(
            f"accounts under {name_of(baseline)}",
            lambda: Evidence(forecasts, test, "account", self.intake),
            (forecasts, signal_settings),
        ).test

    def _follow(self, role: str, start: Callable[[], _Follower], settings: object = None) -> _Follower:
        """The follower with this role, brought up to date. It starts afresh if its settings have changed."""
        # It is put back only once it has caught up, so one that fails half-way starts afresh too.
        basis, follower = self._followers.pop(role, (None, None))
        current: _Follower = follower if _is_same(basis, (self.graph.given, settings)) else start()
        if self._tie and current.edges <= self._tie.start:
            self._advance(current, self._tie.start)
            current.back_up(self._tie.undo, ends_of(self.graph.stored(self._tie.start, self.graph.edges)))
        self._advance(current, self.graph.edges)
        self._followers[role] = (self.graph.given, settings), current
        return current

    def _advance(self, follower: ScheduleSums | Tallies | Forecasts | Evidence[Any], end: int) -> None:
        graph = self.graph
        if isinstance(follower, ScheduleSums | Tallies):
            for stop in (*range(follower.edges + _SUMMED_AT_ONCE, end, _SUMMED_AT_ONCE), end):
                report_phase("Summing", follower.edges / graph.edges)
                follower.extend(graph.targets[:stop], graph.born)
        elif follower.edges < end:
            new = graph.stored(follower.edges, end)
            for edges in in_chunks(new, follower.edges, graph.given, self.intake.scale):
                report_phase(follower.phase, follower.edges / end)
                follower.extend(edges, graph.vertices)
            if self._is_finished:
                follower.finish()


def _is_same(one: object, other: object) -> bool:
    try:
        return bool(one == other)
    except ValueError:  # an option is an array
        return False
