"""Alerts from a sequential test, as the edges arrive: what is behind `Monitor` and `watch`."""

import logging
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from pastream._base.errors import SettingsError
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._graph.feed import Stop
from pastream._graph.forgetting import after_sweep, worth_keeping
from pastream._graph.growing_graph import GrowingGraph
from pastream._graph.intake import Intake, saved_vertices
from pastream._graph.numbered_edges import NumberedEdges, loaded_columns, with_seconds
from pastream._graph.steps import Step
from pastream._graph.view import GraphView, Schedule, selected
from pastream._online.account_alerter import AccountAlerter, Answered, Memory
from pastream._online.alerts import Standing
from pastream._online.alerts.alerter import Alerter, made_ahead
from pastream._online.alerts.groups import EpisodeSenders
from pastream._online.alerts.recent_alerts import MOST_SENDERS
from pastream._online.alerts.timeline import Timeline
from pastream._online.baselines.forecasters import CompiledForecaster
from pastream._online.pipeline import Pipeline
from pastream._online.scored_edges import ScoredEdges
from pastream._online.scorer import Scorer
from pastream._online.signals.built_in import Usual
from pastream._online.signals.readings import READING
from pastream._online.thresholds.budget import budget_for
from pastream._online.thresholds.martingale import MartingaleTest
from pastream._online.thresholds.usual import usual_at_alarm
from pastream._plugins.component import name_of
from pastream._state.declared import Renumbering
from pastream._state.snapshot import Snapshot, require
from pastream._times.scale import TimeScale

if TYPE_CHECKING:
    from pastream._online.settings import MonitorSettings

_READINGS = "readings", "account_readings"  # the columns of `ScoredEdges` that hold any
_ANOMALIES, _CROWD = 20, 0.003  # more alerted vertices than this count, and this part of all, are a misfit


class SequentialAlerter(Alerter):
    """Scores each edge, decides on it, remembers it, and makes an alert of each alarm that the screens allow.

    Screens are shown the whole graph as it stood at the alarm, so with them it keeps every edge.
    """

    def __init__(
        self, settings: "MonitorSettings", ignored: frozenset[str], intake: Intake | None = None
    ) -> None:
        limits = settings.limits
        intake = intake or Intake(limits.undirected, limits.max_vertices, settings.signal_settings.features)
        super().__init__(intake, ignored, settings.signal_settings.kinds, settings.signal_settings.accounts)
        self.settings = settings
        budget = budget_for(limits.alpha, limits.horizon, limits.false_alerts_per_million)
        self._test = settings.signal_settings.online_test(settings.baseline, budget, limits.min_share)
        accounts = settings.signal_settings.online_accounts_test(budget)
        self._pipeline = self.declare(
            "pipeline", Pipeline(settings.baseline, self._test, intake.features, accounts)
        )
        self._timeline = self.declare("timeline", Timeline())
        self._accounts = None
        if accounts:
            memory = Memory(intake, self._timeline, self._recent, self._recent_alerts, self._rings)
            alerter = AccountAlerter(accounts, memory, ignored, name_of(settings.baseline))
            self._accounts = self.declare("accounts", alerter, optional=True)
        # What follows the decision on each edge's target. At one edge, the last of these is answered first.
        self._later_decisions = self._accounts.decisions() if self._accounts else []
        self._graph = self.declare("graph", GrowingGraph()) if settings.screens else None
        intake.features.keeps_all = bool(settings.screens)
        self._has_alarm = False  # on the first waiting edge, which has been decided on and remembered
        self.declare_values("_has_alarm")
        self._has_checked_times = False

    def push(self, batch: EdgeBatch) -> None:
        scale = self.intake.scale or batch.scale
        has_dates = scale is not None and scale.kind != "number"
        if self.settings.signal_settings.quota.alerts_per_day and len(batch) and not has_dates:
            has = "no times" if batch.times is None else "plain numbers for times"
            raise SettingsError(
                f"--alerts-per-day needs dates or epochs, and these edges have {has}; use --flag-rate"
            )
        super().push(batch)
        if self.intake.features.is_crowded:
            self.intake.features.keep_only(self.features_in_use())

    def accept(self, chunks: Iterator[NumberedEdges]) -> None:
        super().accept(chunks)
        self._note_missing_times()

    def can_buffer(self) -> bool:
        """No edge may go past an alarm that waits for the screens, or an alert that nobody has taken."""
        return not (self._waiting or self._raised)

    def open_buffer(self, buffer: NumberedEdges) -> list[Step]:
        self._note_missing_times()
        vertices = self.vertices + 2 * len(buffer)
        self._buffer, steps = self._pipeline.forecast_steps(buffer, vertices)
        steps += self._pipeline.evidence_steps(self._buffer, vertices)
        decisions = self._test, *(decision for decision, _ in self._later_decisions)
        if self._accounts:
            self._accounts.reserve(vertices)
        return [*steps, *(decision.decision_step(self._buffer) for decision in decisions)]

    def close_buffer(self, edges: NumberedEdges, stop: Stop | None) -> None:
        scored, later = rows_of(self._buffer, slice(len(edges))), self._later_decisions
        del self._buffer
        self._remember(rows_of(scored, slice(stop.first)) if stop else scored)
        if stop:
            # Only a decision stops: that on the target, or one of the later ones.
            first_to_come = len(later) - stop.steps_after
            self._decide_later(rows_of(scored, slice(stop.first, stop.row)), later[first_to_come:])
            rest = rows_of(scored, slice(stop.row, None))
            if first_to_come:
                self._decide_later(rest, later[first_to_come - 1 :], has_stopped=True)
            else:
                self._decide(rest, has_stopped=True)
        self._work_unless_screened()

    def work(self) -> Iterator[str]:
        while self._waiting:
            if self._has_alarm:
                self._answer_alarm(self._waiting[0])
                self._waiting[0], self._has_alarm = rows_of(self._waiting[0], slice(1, None)), False
                yield "asking the screens"
            elif len(edges := self._waiting.popleft()):
                self._decide(edges)
        if self.vertices > self.intake.most:
            self.forget(after_sweep(self.intake.most))

    def forget(self, keep: int) -> None:
        kept = worth_keeping(self.intake.seen, self._pipeline.forecaster.in_degrees(self.vertices), keep)
        self.renumber(Renumbering(kept, self.vertices, self.intake.ids.keys))

    def scorer(self) -> Callable[[object, object], float]:
        """What `Monitor.score` calls. It is good until some array moves."""
        return Scorer(self.intake, self._pipeline, self._test).score

    def snapshot(self) -> Snapshot:
        saved = super().snapshot()
        saved.meta["settings"] = self.settings.record()
        return saved

    def restore(self, saved: Snapshot) -> None:
        """Its signals and its quota may differ from the saved ones, and so may the kind of its test."""
        pipeline, scale = saved.part("pipeline"), saved.part("intake").meta["scale"]
        had_accounts = "accounts" in pipeline.meta
        saved_accounts = pipeline.part("accounts") if had_accounts else Snapshot()
        # For the signals on targets, and those on accounts: each one's column in the saved state, or -1.
        self._saved_columns = (
            self._test.saved_columns(pipeline.part("test")),
            self._accounts.test.saved_columns(saved_accounts) if self._accounts else [],
        )
        is_other_test = ("thresholds" in pipeline.part("test").meta) != (self._test.runs is not None)
        if is_other_test:
            pipeline.take("test")
        self._note_cold_signals(is_other_test)
        if saved_vertices(saved):
            self._pipeline.begin(scale and TimeScale(**scale))
        super().restore(saved)
        if is_other_test:
            self._test.start_cold(self.intake.taken)
            self._has_alarm = False
        if self._accounts and not had_accounts:
            self._accounts.test.start_cold(self.intake.taken)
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

    def _decide(self, edges: ScoredEdges, has_stopped: bool = False) -> None:
        """Go as far as the first alarm on a target. The edges from that one on wait for its answer."""
        alarm = self._test.next_alarm(edges, has_stopped)
        if alarm < len(edges):
            self._waiting.appendleft(rows_of(edges, slice(alarm, None)))
            self._has_alarm = True
            edges = rows_of(edges, slice(alarm + 1))
        if self._accounts:
            self._accounts.reserve(self.vertices)
        self._decide_later(edges, self._later_decisions)

    def _decide_later(self, edges: ScoredEdges, decisions: list[Answered], has_stopped: bool = False) -> None:
        """Take the edges through these decisions. An alarm is answered once all up to it are remembered."""
        if not decisions:
            self._remember(edges)
            return
        (decision, answer), *rest = decisions
        while len(edges):
            row = 0 if has_stopped else decision.decision_step(edges)(0, len(edges))
            has_stopped = False
            # Also before a fit, which counts what the rest have spent by then.
            self._decide_later(rows_of(edges, slice(row)), rest)
            if row < len(edges) and decision.is_alarm(edges, row):
                self._decide_later(rows_of(edges, slice(row, row + 1)), rest)
                answer(edges, row)
                self._keep_account_alerts()
                row += 1
            edges = rows_of(edges, slice(row, None))

    def _remember(self, edges: ScoredEdges) -> None:
        self._recent.add(edges, edges.readings, edges.account_readings)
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
        since, now = (self._timeline.moment(at, position) for at in (alarm.start, position))
        usual = Usual(alarm.expected, "forecast")
        if self._test.runs is not None:
            usual = usual_at_alarm(
                self._test.runs, vertex, alarm, position, self._timeline, self.intake.scale
            )
        is_wanted = self._raise_alert(
            vertex,
            since,
            now,
            usual,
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

    def _found_group(self, senders: EpisodeSenders, position: int, read: int) -> None:
        if self._accounts and self._accounts.finds_rings:
            self._accounts.search(senders.sources[:MOST_SENDERS], position, read)
            self._keep_account_alerts()

    def _keep_account_alerts(self) -> None:
        assert self._accounts is not None
        for alert in self._accounts.take_alerts():
            self._keep(alert)

    def _standings(self, count: int) -> list[Standing]:
        return self._test.standings(count, self._pipeline.pool, self.intake.ids.name)

    def _loaded_chunk(self, saved: Snapshot) -> ScoredEdges:
        """Readings stay with their signals. One that was added has none."""
        widths = {name: saved.arrays[name].shape[-1] for name in _READINGS if name in saved.arrays}
        types = {name: (READING, (width,)) for name, width in widths.items()}
        columns = loaded_columns(saved, self.vertices, chances=float, mean_weights=float, **types)
        for name, places in zip(_READINGS, self._saved_columns, strict=True):
            require(max(places, default=-1) < widths.get(name, 0), "some edges lack their readings")
            earlier = columns.pop(name, None)
            if places:
                columns[name] = np.zeros((len(columns["targets"]), len(places)), READING)
            for column, place in enumerate(places):
                if place >= 0:
                    columns[name][:, column] = earlier[:, place]
        edges = ScoredEdges(**columns, given=saved.meta["given"], scale=self.intake.scale)
        return with_seconds(edges) if any(self._saved_columns) else edges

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

    def _note_cold_signals(self, is_other_test: bool) -> None:
        """Name the signals that the saved state lacks. A new test without signals starts its bets anew."""
        signal_settings = self.settings.signal_settings
        signals = *signal_settings.in_use(self.settings.baseline), *signal_settings.account_signals()
        columns = zip(signals, chain(*self._saved_columns), strict=True)
        cold = [name_of(signal) for signal, column in columns if column < 0]
        for name in cold or (["share"] if is_other_test else []):
            self._say_once(f"the signal {name!r} starts cold, and raises few alerts until it has caught up")

    def _note_missing_times(self) -> None:
        settings = self.settings
        if self._has_checked_times or not self.intake.rows:
            return
        self._has_checked_times = True
        for note in () if self.intake.scale else settings.signal_settings.without_times(settings.baseline):
            self._say_once(note, logging.WARNING if settings.signal_settings.signals else logging.INFO)

    def _say_once(self, note: str, level: int = logging.WARNING) -> None:
        if note not in self.settings.said:
            self.settings.said.add(note)
            logging.getLogger("pastream").log(level, "%s", note)

    def _check_fit(self) -> None:
        """Warn once a trusted baseline has alarmed on more vertices than can all be anomalies."""
        if isinstance(self._test, MartingaleTest) and not self._warned_of_misfit:
            by_chance = (self.settings.limits.false_alerts_per_million or 0) * self.intake.taken / 1e6
            if len(self._test.alarmed) > max(_ANOMALIES, _CROWD * self.vertices) + by_chance:
                self._warn_of_misfit(name_of(self.settings.baseline))
