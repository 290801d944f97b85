"""Alerts from a sequential test, as the edges arrive: what is behind `Monitor` and `watch`."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pastream._base.errors import SettingsError
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._graph.forgetting import after_sweep, worth_keeping
from pastream._graph.growing_graph import GrowingGraph
from pastream._graph.intake import Intake, saved_vertices
from pastream._graph.numbered_edges import NumberedEdges, loaded_columns, with_seconds
from pastream._graph.steps import Step
from pastream._graph.view import GraphView, Schedule, selected
from pastream._online.alerts import Standing
from pastream._online.alerts.alerter import Alerter, made_ahead
from pastream._online.alerts.timeline import Timeline
from pastream._online.baselines.forecasters import CompiledForecaster
from pastream._online.pipeline import Pipeline
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.built_in import Moment, Usual
from pastream._online.signals.readings import READING
from pastream._online.thresholds.budget import budget_for
from pastream._online.thresholds.contract import Alarm
from pastream._online.thresholds.martingale import MartingaleTest
from pastream._online.thresholds.usual import usual_edges
from pastream._plugins.component import name_of
from pastream._state.declared import Renumbering
from pastream._state.snapshot import Snapshot, require
from pastream._times.scale import TimeScale

if TYPE_CHECKING:
    from pastream._online.settings import MonitorSettings

_ANOMALIES, _CROWD = 20, 0.003  # more alerted vertices than this count, and this part of all, are a misfit


class SequentialAlerter(Alerter):
    """Scores each edge, decides on it, remembers it, and makes an alert of each alarm that the screens allow.

    Screens are shown the whole graph as it stood at the alarm, so with them it keeps every edge.
    """

    def __init__(self, settings: "MonitorSettings", ignored: frozenset[str]) -> None:
        limits = settings.limits
        intake = Intake(limits.undirected, limits.max_vertices, settings.judging.features)
        super().__init__(intake, ignored, settings.judging.kinds)
        self.settings = settings
        budget = budget_for(limits.alpha, limits.horizon, limits.false_alerts_per_million)
        self._test = settings.judging.online_test(settings.baseline, budget, limits.min_share)
        self._pipeline = self.declare("pipeline", Pipeline(settings.baseline, self._test, intake.features))
        self._timeline = self.declare("timeline", Timeline())
        self._graph = self.declare("graph", GrowingGraph()) if settings.screens else None
        intake.features.keeps_all = bool(settings.screens)
        self._has_alarm = False  # on the first waiting edge, which has been decided on and remembered
        self.declare_values("_has_alarm")
        self._has_begun = False

    def push(self, batch: EdgeBatch) -> None:
        scale = self.intake.scale or batch.scale
        if (
            self.settings.judging.quota.alerts_per_day
            and len(batch)
            and (scale is None or scale.kind == "number")
        ):
            has = "no times" if batch.times is None else "plain numbers for times"
            raise SettingsError(
                f"--alerts-per-day needs dates or epochs, and these edges have {has}; use --flag-rate"
            )
        super().push(batch)
        if self.intake.features.is_crowded:
            self.intake.features.keep_only(self._features_in_use())

    def accept(self, chunks: Iterator[NumberedEdges]) -> None:
        super().accept(chunks)
        self._note_missing_times()

    def can_buffer(self) -> bool:
        """Screens are asked only in `work`, and no edge may go past an alarm that waits for them."""
        return self._graph is None or not (self._waiting or self._raised or self.intake.scale)

    def open_buffer(self, buffer: NumberedEdges) -> list[Step]:
        self._note_missing_times()
        vertices = self.vertices + 2 * len(buffer)
        self._buffer, steps = self._pipeline.forecast_steps(buffer, vertices)
        steps += self._pipeline.evidence_steps(self._buffer, vertices)
        return [*steps, self._test.decision_step(self._buffer)]

    def close_buffer(self, edges: NumberedEdges, has_stopped: bool) -> None:
        scored, last = replace(rows_of(self._buffer, slice(len(edges))), read=edges.read), len(edges) - 1
        is_alarm = has_stopped and (
            self._test.is_alarm(scored, last) or self._pipeline.next_alarm(scored, last) == last
        )
        self._remember(scored, last if is_alarm else len(scored))
        self._work_unless_screened()

    def work(self) -> Iterator[str]:
        while self._waiting:
            if self._has_alarm:
                self._answer_alarm(self._waiting[0])
                self._waiting[0], self._has_alarm = rows_of(self._waiting[0], slice(1, None)), False
                yield "asking the screens"
            elif len(edges := self._waiting.popleft()):
                self._remember(edges, self._pipeline.next_alarm(edges))
        if self.vertices > self.intake.most:
            self.forget(after_sweep(self.intake.most))

    def forget(self, keep: int) -> None:
        kept = worth_keeping(self.intake.seen, self._pipeline.forecaster.in_degrees(self.vertices), keep)
        self.renumber(Renumbering(kept, self.vertices, self.intake.ids.keys))

    def score(self, source: object, target: object) -> float:
        """See `Monitor.score`."""
        intake = self.intake
        evidence = self._pipeline.evidence_after(
            intake.find_source(source), intake.ids.find(target), intake.taken + 1
        )
        if isinstance(self._test, MartingaleTest):
            return evidence
        # No signal has seen the held tie, and it may be a flood's whole first minute.
        return evidence + math.log(max(self.vertices, 1)) * intake.held_for(target)

    def snapshot(self) -> Snapshot:
        saved = super().snapshot()
        saved.meta["settings"] = self.settings.record()
        return saved

    def restore(self, saved: Snapshot) -> None:
        """Its signals and its quota may differ from the saved ones, and so may the kind of its test."""
        pipeline, scale = saved.part("pipeline"), saved.part("intake").meta["scale"]
        self._saved_columns = self._test.saved_columns(pipeline.part("test"))
        is_other_test = ("thresholds" in pipeline.part("test").meta) != (self._test.runs is not None)
        if is_other_test:
            pipeline.take("test")
        cold = zip(self.settings.judging.in_use(self.settings.baseline), self._saved_columns, strict=True)
        names = [name_of(signal) for signal, column in cold if column < 0]
        for name in names or ["share"] * is_other_test:
            self._say_once(f"the signal {name!r} starts cold, and raises few alerts until it has caught up")
        if saved_vertices(saved):
            self._pipeline.begin(scale and TimeScale(**scale))
        super().restore(saved)
        if is_other_test:
            self._test.start_cold(self.intake.taken)
            self._has_alarm = False
        if self.intake.forgets:
            if "seen" not in saved.part("intake").arrays:
                self._guess_when_seen()
            self._work_unless_screened()

    def _ahead(self, chunks: Iterator[NumberedEdges]) -> Iterator[NumberedEdges]:
        """A built-in baseline has a thread too. A plugin's stays in the caller's."""
        chunks = super()._ahead(chunks)
        if not isinstance(self._pipeline.forecaster, CompiledForecaster):
            return chunks
        return made_ahead(self._pipeline.forecast(edges, self.vertices) for edges in chunks)

    def _take(self, edges: NumberedEdges) -> None:
        self._waiting.append(self._pipeline.score(edges, self.vertices))
        self._work_unless_screened()

    def _work_unless_screened(self) -> None:
        """At once, since some vertices may have to be forgotten before the next edge is numbered."""
        if self._graph is None:
            for _ in self.work():
                pass

    def _remember(self, edges: ScoredEdges, alarm: int) -> None:
        """Keep the edges up to the row `alarm`. If there is such a row, the edges from it on wait."""
        if alarm < len(edges):
            self._waiting.appendleft(rows_of(edges, slice(alarm, None)))
            self._has_alarm = True
            edges = rows_of(edges, slice(alarm + 1))
        self._recent.add(edges, edges.readings)
        if edges.times is not None:
            self._timeline.mark(edges.positions, edges.times)
        if self._graph is not None:
            self._graph.extend(edges)

    def _answer_alarm(self, edges: ScoredEdges) -> None:
        """The alarm is on the first of these edges."""
        vertex, position, graph = int(edges.targets[0]), int(edges.positions[0]), self._graph
        if graph is not None:
            view = GraphView(Schedule.of(graph, self.intake), graph.targets, graph.in_degree)
            if vertex not in selected(self.settings.screens, view):
                self._test.postpone(vertex)
                return
        alarm = self._test.open_episode(
            vertex, position if edges.seconds is None else float(edges.seconds[0])
        )
        if alarm is None:
            return
        self._check_fit()
        mean_weight = float(edges.mean_weights[0])
        since, now = (
            Moment(at, None if edges.times is None else self._timeline.at(at, position))
            for at in (alarm.start, position)
        )
        is_wanted = self._raise_alert(
            vertex,
            since,
            now,
            self._usual(vertex, alarm, position),
            reasons=alarm.reasons,
            edge=int(edges.read[0]),
            evidence=alarm.evidence,
            threshold=alarm.threshold,
            share=alarm.share,
            beta=mean_weight * alarm.share / (1 - alarm.share) if mean_weight else None,
            received=alarm.received,
            expected=alarm.expected,
            model=name_of(self.settings.baseline),
        )
        if not is_wanted:
            self._test.mute(vertex)

    def _usual(self, vertex: int, alarm: Alarm, position: int) -> Usual:
        runs, scale = self._test.runs, self.intake.scale
        if runs is None:
            return Usual(alarm.expected, "forecast")

        def seconds_at(earlier: int) -> float:
            assert scale is not None
            return float(scale.numbers(np.array([self._timeline.at(earlier, position)]))[0])

        edges = int(runs.targets.rows["edges"][vertex]) - alarm.received, alarm.received, alarm.expected
        return usual_edges(runs, vertex, (alarm.start, position), edges, seconds_at if scale else None)

    def _standings(self, count: int) -> list[Standing]:
        return self._test.standings(count, self._pipeline.pool, self.intake.ids.name)

    def _loaded_chunk(self, saved: Snapshot) -> ScoredEdges:
        """Readings stay with their signals. One that was added has none."""
        width = saved.arrays["readings"].shape[-1] if "readings" in saved.arrays else 0
        require(max(self._saved_columns, default=-1) < width, "some edges lack their readings")
        types = {"chances": float, "mean_weights": float, "readings": (READING, (max(width, 1),))}
        columns = loaded_columns(saved, self.vertices, **types)
        earlier = columns.pop("readings", None)
        readings = np.zeros((len(columns["targets"]), self._test.columns), READING)
        for column, place in enumerate(self._saved_columns):
            if place >= 0:
                readings[:, column] = earlier[:, place]
        edges = ScoredEdges(**columns, given=saved.meta["given"], scale=self.intake.scale)
        return with_seconds(replace(edges, readings=readings)) if self._test.columns else edges

    def _guess_when_seen(self) -> None:
        """For a state that was saved without a limit: from the baseline or the bets, and recent edges."""
        known = np.zeros(self.vertices, np.int64)
        for stamps in (
            self._pipeline.forecaster.last_seen(self.vertices),
            self._test.last_hits(self.vertices),
        ):
            if stamps is not None:
                known = np.maximum(known, stamps)
        latest = self._recent.latest
        for end in ("source", "target"):
            known[latest[end]] = np.maximum(known[latest[end]], latest["position"])
        self.intake.seen[:] = known - known.max(initial=0) - 1

    def _note_missing_times(self) -> None:
        settings = self.settings
        if self._has_begun or not self.intake.rows:
            return
        self._has_begun = True
        for note in () if self.intake.scale else settings.judging.without_times(settings.baseline):
            self._say_once(note, logging.WARNING if settings.judging.signals else logging.INFO)

    def _say_once(self, note: str, level: int = logging.WARNING) -> None:
        if note not in self.settings.said:
            self.settings.said.add(note)
            logging.getLogger("pastream").log(level, "%s", note)

    def _check_fit(self) -> None:
        if isinstance(self._test, MartingaleTest) and not self._warned_of_misfit:
            by_chance = (self.settings.limits.false_alerts_per_million or 0) * self.intake.taken / 1e6
            if len(self._test.alarmed) > max(_ANOMALIES, _CROWD * self.vertices) + by_chance:
                self._warn_of_misfit(name_of(self.settings.baseline))
