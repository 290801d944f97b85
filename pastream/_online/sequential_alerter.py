"""Alerts from a judge, as the edges arrive: what is behind `Monitor` and `watch`."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from pastream._base.arrays import Records
from pastream._base.errors import SettingsError
from pastream._base.settings import Settings
from pastream._graph.edges import rows_of
from pastream._graph.forgetting import FEWEST_KEPT, after_sweep, worth_keeping
from pastream._graph.growing_graph import GrowingGraph
from pastream._graph.intake import CHUNK, Intake, NumberedEdges
from pastream._graph.order.ties import Ties
from pastream._graph.view import GraphView, Schedule, Screen, Screens, narrowing, selected
from pastream._online.alerts import Standing
from pastream._online.alerts.alerter import Alerter
from pastream._online.alerts.sentences import Moment
from pastream._online.alerts.timeline import Timeline
from pastream._online.baselines.contract import Baseline, CompiledForecaster, Forecaster
from pastream._online.pipeline import Pipeline
from pastream._online.settings import Signals, SignalSettings
from pastream._online.signals.contract import Signal, Tracker
from pastream._online.thresholds.budget import budget_for
from pastream._plugins.component import blamed_on, describe, name_of, title
from pastream._plugins.registry import Registry
from pastream._state.snapshot import Snapshot

_log = logging.getLogger("pastream")

_LONG_BATCH = 3 * CHUNK  # rows: enough to repay more threads
_AHEAD = 4  # chunks between the stages
_ANOMALIES, _CROWD = 20, 0.003  # more alerted vertices than this count, and this part of all, are a misfit


class Limits(Settings):
    alpha: float = Field(gt=0, lt=1)
    horizon: int | None = Field(ge=1)
    false_alerts_per_million: float | None = Field(gt=0, le=1000)
    min_share: float = Field(ge=0, lt=1)
    undirected: bool
    max_vertices: int | None = Field(default=None, ge=FEWEST_KEPT)

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.horizon is not None and self.false_alerts_per_million is not None:
            raise ValueError("give a horizon or a rate of false alerts per million edges, not both")
        return self


@dataclass(frozen=True)
class MonitorSettings:
    limits: Limits
    baseline: Baseline
    screens: tuple[Screen, ...]
    judging: SignalSettings
    said: set[str] = field(default_factory=set, compare=False)  # once, however many graphs there are

    @classmethod
    def named(
        cls,
        registry: Registry,
        model: str | Baseline,
        screen: Screens,
        signal: Signals,
        flag_rate: float | None,
        **limits: Any,
    ) -> Self:
        checked = Limits(**limits)
        baseline = registry.create(Baseline, "adaptive" if model == "auto" else model)
        if model == "auto":
            _log.info(
                "using the adaptive baseline: it includes preferential attachment, so it suits any stream"
            )
        screens = registry.create_all(Screen, screen)
        judging = SignalSettings.named(registry, signal, flag_rate)
        if checked.max_vertices:
            if narrowing(screens):
                raise SettingsError("--max-vertices cannot go with --screen: a screen is shown every edge")
            learners: list[Baseline | Signal] = [baseline, *judging.signals]
            for component in learners:
                if not can_forget(component):
                    raise SettingsError(
                        f"--max-vertices cannot go with the {title(component)}: "
                        "what it starts has no method forget(kept)"
                    )
        return cls(checked, baseline, tuple(screens) if narrowing(screens) else (), judging)

    @classmethod
    def rebuilt(cls, registry: Registry, record: dict[str, Any]) -> Self:
        limits = Limits(**{name: record[name] for name in Limits.model_fields if name in record})
        screens = tuple(registry.rebuild(Screen, screen) for screen in record["screens"])
        return cls(
            limits,
            registry.rebuild(Baseline, record["model"]),
            screens,
            SignalSettings.rebuilt(registry, record),
        )

    def record(self) -> dict[str, Any]:
        return dict(self._record)

    @cached_property
    def _record(self) -> dict[str, Any]:
        screens = [describe(screen) for screen in self.screens]
        return {
            **self.limits.model_dump(),
            "model": describe(self.baseline),
            "screens": screens,
            **self.judging.record(),
        }

    def start(self, ignored: frozenset[str] = frozenset()) -> "SequentialAlerter":
        return SequentialAlerter(self, ignored)


def can_forget(component: Baseline | Signal) -> bool:
    with blamed_on(component):
        method = getattr(component.start(), "forget", None)
    return getattr(method, "__func__", None) not in (Forecaster.forget, Tracker.forget)


class SequentialAlerter(Alerter):
    """With screens it keeps the edges, and asks them about the graph as it stood at each alarm."""

    def __init__(self, settings: MonitorSettings, ignored: frozenset[str]) -> None:
        limits = settings.limits
        super().__init__(Intake(limits.undirected, limits.max_vertices), ignored)
        budget = budget_for(limits.alpha, limits.horizon, limits.false_alerts_per_million)
        self._judge = settings.judging.start(settings.baseline, budget, limits.min_share)
        self.settings, self.scorer = settings, Pipeline(settings.baseline, self._judge)
        self._timeline = Timeline()
        self._graph = GrowingGraph() if settings.screens else None
        self._asking = False  # whether the first waiting edge has been taken, and has raised an alarm
        self._trusts = settings.judging.trusts(settings.baseline)
        self._warned = self._begun = False

    def take_one(self, source: object, target: object, time: int | None, number: float, behind: int) -> bool:
        """One edge that need not wait, with so many of its tie `behind` it. Returns whether it alarms.

        With a time, its ids are spelled, and `number` is that time as a signal wants it.
        """
        intake = self.intake
        first, second = intake.push_one(source, target, time is not None)
        if not self._begun:
            self._begin()
        if first < 0:
            return False
        position = intake.taken
        if self._graph is not None:
            self._graph.append(first, second)
        if time is not None:
            self._timeline.add_one(position, time)
        is_alarm = self.scorer.take_one(first, second, position, None if time is None else number)
        self._recent.add_one(first, second, position, time or 0, self._judge.latest_readings)
        if is_alarm:
            ends, times = np.array([[first], [second]], np.int32), None if time is None else np.array([time])
            self.alarm_on(
                NumberedEdges(
                    ends[0], ends[1], times, positions=np.array([position]), read=np.array([position])
                ),
                behind,
            )
        if intake.ids.count > intake.most:
            self._make_room()
        return is_alarm

    def take_ties(self, ties: Ties | None) -> None:
        self._accept(self.intake.take(ties), 0)
        self._check_times()

    def remember(self, edges: NumberedEdges) -> None:
        """Edges that have been scored elsewhere."""
        self._mark_times(edges)
        self._recent.add(edges)

    def alarm_on(self, edge: NumberedEdges, behind: int) -> None:
        """The last edge that was scored has raised an alarm."""
        weight = self.scorer.forecaster.mean_weight
        edge = replace(
            edge, read=edge.read + behind, mean_weights=None if weight is None else np.array([weight])
        )
        if self._graph is None:
            self._alert(edge, 0)
        else:
            self._waiting.append(edge)
            self._asking = True

    def work(self) -> Iterator[str]:
        while self._waiting:
            edges = self._waiting.popleft() if not self._asking else self._waiting[0]
            if self._asking:
                self._answer(edges)
                self._waiting[0], self._asking = rows_of(edges, slice(1, None)), False
                yield "asking the screens"
            elif len(edges):
                assert self._graph is not None
                row = self._judge.next_alarm(edges, self.vertices)
                self._mark_times(taken := rows_of(edges, slice(row + 1)))
                self._recent.add(taken)
                self._graph.extend(taken, taken.given)
                if row < len(edges):
                    self._waiting.appendleft(rows_of(edges, slice(row, None)))
                    self._asking = True
        self._make_room()

    def forget(self, keep: int) -> None:
        kept = worth_keeping(self.intake.seen, self.scorer.forecaster.in_degrees, keep)
        self.scorer.forget(kept, self.intake.ids.keys)
        self._recent.forget(kept, self.vertices)
        self.intake.forget(kept)

    def _make_room(self) -> None:
        if self.vertices > self.intake.most:
            self.forget(after_sweep(self.intake.most))

    def _guess_seen(self) -> None:
        """For a state that was saved without a limit: from the baseline or the bets, and recent edges."""
        known = np.zeros(self.vertices, np.int64)
        for stamps in (self.scorer.forecaster.touched, self._judge.last_hits()):
            if stamps is not None:
                known[: len(stamps)] = np.maximum(known[: len(stamps)], stamps)
        latest = self._recent.latest
        for end in ("source", "target"):
            known[latest[end]] = np.maximum(known[latest[end]], latest["position"])
        self.intake.seen[:] = known - known.max(initial=0) - 1

    def _standings(self, count: int) -> list[Standing]:
        return [
            Standing(
                vertex=self.intake.ids.name(vertex),
                evidence=evidence,
                share=share,
                alerted=alerted,
                threshold=threshold,
            )
            for vertex, evidence, threshold, share, alerted in self._judge.standings(count)
        ]

    def score(self, source: object, target: object) -> float:
        first, second = self.intake.ids.find(source), self.intake.ids.find(target)
        chance = self.scorer.next_chance(first, second)
        evidence = self._judge.after_hit(first, second, self.intake.taken + 1, chance) if chance else 0.0
        if self._trusts:
            return evidence
        # No signal has seen the held tie, and it may be a flood's whole first minute.
        return evidence + math.log(max(self.vertices, 1)) * self.intake.held_for(target)

    def snapshot(self) -> Snapshot:
        saved = super().snapshot().add(timeline=self._timeline.snapshot())
        saved.meta |= {"settings": self.settings.record(), "asking": self._asking}
        self.scorer.save_into(saved)
        return saved if self._graph is None else saved.add(graph=self._graph.snapshot())

    def restore(self, saved: Snapshot) -> None:
        super().restore(saved)
        self.scorer.restore(saved, self.vertices)
        self._timeline.restore(saved.part("timeline"))
        self._asking = saved.meta["asking"]
        if self._graph is not None:
            self._graph.restore(saved.part("graph"), self.vertices, self.intake.scale is not None)
        if self.settings.limits.max_vertices:
            if "seen" not in saved.part("intake").arrays:
                self._guess_seen()
            self._make_room()

    def _blank_readings(self) -> Records | None:
        return None if self._judge.latest_readings is None else self._judge.latest_readings[0]

    def _accept(self, chunks: Iterator[NumberedEdges], rows: int) -> None:
        if self._graph is not None:
            self._waiting.extend(self._judge.read(*self._forecast(edges)) for edges in chunks)
        elif rows < _LONG_BATCH:
            for edges in chunks:
                self._settle(*self._forecast(edges))
                self._make_room()
        else:
            self._accept_in_stages(chunks)
        if not self._begun and self.intake.rows:
            self._begin()

    def _accept_in_stages(self, chunks: Iterator[NumberedEdges]) -> None:
        """This thread numbers a chunk, a second forecasts the last, and a third judges the one before."""
        # A plugin's baseline stays in the caller's thread, to which its resources may be tied.
        is_compiled = isinstance(self.scorer.forecaster, CompiledForecaster)
        with ThreadPoolExecutor(1) as third, ThreadPoolExecutor(1) as second:
            settled: deque[Future[None]] = deque()
            for edges in chunks:
                if is_compiled:
                    forecast = second.submit(self._forecast, edges)
                    settled.append(third.submit(lambda ready: self._settle(*ready.result()), forecast))
                else:
                    settled.append(third.submit(self._settle, *self._forecast(edges)))
                while settled and (len(settled) > _AHEAD or self.vertices > self.intake.most):
                    settled.popleft().result()
                self._make_room()
        for future in settled:
            future.result()

    def _forecast(self, edges: NumberedEdges) -> tuple[NumberedEdges, int]:
        return self.scorer.forecast(edges), self.scorer.vertices

    def _begin(self) -> None:
        settings, self._begun = self.settings, True
        for note in () if self.intake.scale else settings.judging.without_times(settings.baseline):
            if note not in settings.said:
                settings.said.add(note)
                _log.log(logging.WARNING if settings.judging.signals else logging.INFO, "%s", note)

    def _settle(self, forecast: NumberedEdges, vertices: int) -> None:
        edges, start = self._judge.read(forecast, vertices), 0
        self._mark_times(edges)
        while start < len(edges):
            row = self._judge.next_alarm(edges, vertices, start)
            self._recent.add(rows_of(edges, slice(start, row + 1)) if start or row < len(edges) else edges)
            if row < len(edges):
                self._alert(edges, row)
            start = row + 1

    def _mark_times(self, edges: NumberedEdges) -> None:
        if edges.times is not None:
            self._timeline.add(edges.positions, edges.times)

    def _answer(self, edges: NumberedEdges) -> None:
        vertex, graph = int(edges.targets[0]), self._graph
        if graph is not None:
            graph.drain()
            view = GraphView(Schedule.of(graph, self.intake), graph.targets, graph.in_degree)
            if vertex not in selected(self.settings.screens, view):
                self._judge.postpone(vertex)
                return
        self._alert(edges, 0)

    def _alert(self, edges: NumberedEdges, row: int) -> None:
        vertex, position = int(edges.targets[row]), int(edges.positions[row])
        case, timed = self._judge.open_episode(vertex), edges.times is not None
        weight = 0.0 if edges.mean_weights is None else float(edges.mean_weights[row])
        self._check_fit()
        since, now = (
            Moment(at, self._timeline.at(at, position) if timed else None) for at in (case.start, position)
        )
        self._raise_alert(
            vertex,
            since,
            now,
            case.reasons,
            edge=int(edges.read[row]),
            evidence=case.evidence,
            threshold=case.threshold,
            share=case.share,
            beta=weight * case.share / (1 - case.share) if weight else None,
            received=case.received,
            expected=case.expected,
            model=name_of(self.settings.baseline),
        )

    def _check_fit(self) -> None:
        if self._warned or not self._trusts:
            return
        by_chance = (self.settings.limits.false_alerts_per_million or 0) * self.intake.taken / 1e6
        if self._judge.alerted > max(_ANOMALIES, _CROWD * self.vertices) + by_chance:
            self._warned = True
            warn_of_misfit(name_of(self.settings.baseline))


def warn_of_misfit(baseline: str) -> None:
    _log.warning(
        "the %s baseline does not fit this stream: it fails to explain a crowd of vertices, "
        "so its false-alarm rate does not hold; use --model adaptive",
        baseline,
    )
