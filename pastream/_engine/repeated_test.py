"""The paper's test on a stream: repeated as the graph grows, with α shared out among those tests, or *looks*.

A look rejects only if its statistic beats every one of 1/a - 1 null graphs, where a is its share of α.
So it can stop at the first null graph that scores as high (Besag and Clifford, 1991), and a look that
finds nothing draws about log(1/a) of them.
"""

import logging
import math
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pastream._base.errors import SettingsError
from pastream._engine.model_choice import FEW_CHOICES, check_crowd
from pastream._engine.stored_log import StoredLog
from pastream._graph.edges import rows_of
from pastream._graph.numbered_edges import NumberedEdges
from pastream._online.alerts import Standing
from pastream._online.alerts.alerter import Alerter
from pastream._online.baselines import Attachment
from pastream._online.settings import MonitorSettings
from pastream._online.signals.built_in import Moment, Usual
from pastream._paper.estimators import Detector, Estimator, LikelihoodRatio
from pastream._paper.peeling import RankedFit, peel, without_vertices
from pastream._paper.procedure import Procedure
from pastream._parallel.replicates import Workers
from pastream._plugins.component import describe, name_of
from pastream._plugins.registry import Registry
from pastream._state.snapshot import Snapshot, require_within
from pastream._state.tables import VertexTable

_FIRST_LOOK = 500  # edges: enough to estimate δ
_GROWTH = 1.25  # from one look to the next: all looks together cost five times the last
_HALF_SPENT = 20  # looks, by which half of their share is spent: at 43,000 edges
# A source's end gets a look too. The first has half of this part of α, the next a quarter, and so on
# while that leaves more than a look on the schedule would have.
_FOR_ENDS, _ENDS = 0.25, 5
_STANDINGS = 10  # as many as `status` shows by default
_NOT_FOR_THE_PAPER = (
    "horizon",
    "false_alerts_per_million",
    "min_share",
    "signal",
    "flag_rate",
    "alerts_per_day",
    "accounts",
    "max_vertices",
)


def look_size(look: int) -> int:
    """The count of edges at which a look is made. They are numbered from 0."""
    return round(_FIRST_LOOK * _GROWTH**look)


def look_share(look: int) -> float:
    """A look's share of α. They telescope, so that however many looks there are they leave `_FOR_ENDS`."""
    return (1 - _FOR_ENDS) * _HALF_SPENT / ((look + _HALF_SPENT) * (look + _HALF_SPENT + 1))


def end_share(end: int) -> float:
    """The share of α for the look at a source's end, the first time that it ends, the second, and so on."""
    return _FOR_ENDS / 2**end if 1 <= end <= _ENDS else 0.0


@dataclass(frozen=True)
class RepeatedTestSettings:
    """A monitor's settings, with the estimator and the detector of the paper's test."""

    monitor: MonitorSettings
    estimator: Estimator
    detector: Detector

    @classmethod
    def named(
        cls,
        registry: Registry,
        monitor: MonitorSettings,
        estimator: str | Estimator | None,
        detector: str | Detector | None,
    ) -> Self:
        if not isinstance(monitor.baseline, Attachment):
            raise SettingsError(
                f"estimators and detectors belong to the paper's test, not to {name_of(monitor.baseline)!r}"
            )
        given = monitor.limits.model_dump() | {
            "accounts": monitor.signal_settings.accounts,
            "signal": monitor.signal_settings.signals,
            "flag_rate": monitor.signal_settings.quota.flag_rate is not None,
            "alerts_per_day": monitor.signal_settings.quota.alerts_per_day,
        }
        for name in _NOT_FOR_THE_PAPER:
            if given[name]:
                flag = name.replace("_", "-")
                raise SettingsError(
                    f"--{flag} is not for the paper's test, which --estimator or --detector asks for"
                )
        if monitor.signal_settings.features and not monitor.screens:
            raise SettingsError(
                "the paper's test weighs no feature, so --feature is of use only to a --screen"
            )
        procedure = Procedure.named(registry, None, estimator, detector)
        return cls(monitor, procedure.estimator, procedure.detector)

    def record(self) -> dict[str, Any]:
        return {
            **self.monitor.record(),
            "estimator": describe(self.estimator),
            "detector": describe(self.detector),
        }

    def start(self, ignored: frozenset[str]) -> "RepeatedTest":
        return RepeatedTest(self, ignored)


class RepeatedTest(Alerter):
    """Raises alerts by the paper's test, repeated on the whole graph as it grows.

    A reported vertex is left out of later looks, so that it neither hides another nor comes again.
    """

    def __init__(self, settings: RepeatedTestSettings, ignored: frozenset[str]) -> None:
        self._settings = settings
        self._log = StoredLog(settings.monitor.limits.undirected, settings.monitor.signal_settings.features)
        super().__init__(self._log.intake, ignored, settings.monitor.signal_settings.kinds)
        self.declare("graph", self._log.graph)
        self._births = self.declare("births", VertexTable(np.int64))  # the position after which each joined
        self._looks = 0
        self._ends = self._ended_at = 0  # how often the source has ended, and the rows read when it last did
        self._latest = [0, 0]  # the last stored edge's position, and the rows read by then
        self.declare_values("_looks", "_ends", "_ended_at", "_latest")
        self._reported: dict[int, Standing] = {}
        self._runners_up: list[Standing] = []
        self._concluding = False

    @property
    def has_work(self) -> bool:
        return super().has_work or self._concluding or look_size(self._looks) == self._log.graph.edges

    @property
    def can_rest(self) -> bool:
        return False

    def mark_end(self) -> bool:
        is_new = self.intake.rows != self._ended_at
        self._ends, self._ended_at = self._ends + is_new, self.intake.rows
        return is_new

    def conclude(self) -> None:
        self.flush()
        self._concluding = True

    def work(self) -> Iterator[str]:
        graph = self._log.graph
        while (due := look_size(self._looks) - graph.edges) == 0 or self._waiting:
            if not due:
                yield from self._look(look_share(self._looks))
                self._looks += 1
                continue
            edges = self._waiting.popleft()
            if len(edges) > due:
                self._waiting.appendleft(rows_of(edges, slice(due, None)))
            if len(edges):
                self._store(rows_of(edges, slice(due)))
        if self._concluding and graph.edges:
            if share := end_share(self._ends):
                yield from self._look(share)
            else:
                logging.getLogger("pastream").info(
                    "the latest edges are tested at the next look, at edge %s", f"{look_size(self._looks):,}"
                )
        self._concluding = False

    def _standings(self, count: int) -> list[Standing]:
        return sorted([*self._reported.values(), *self._runners_up], key=lambda each: -each.evidence)[:count]

    def snapshot(self) -> Snapshot:
        saved = super().snapshot()
        saved.meta["reported"] = [[vertex, each.model_dump()] for vertex, each in self._reported.items()]
        saved.meta["runners_up"] = [each.model_dump() for each in self._runners_up]
        return saved

    def restore(self, saved: Snapshot) -> None:
        super().restore(saved)
        meta, vertices = saved.meta, self._log.graph.vertices
        self._reported = {vertex: Standing(**each) for vertex, each in meta["reported"]}
        self._runners_up = [Standing(**each) for each in meta["runners_up"]]
        require_within(np.array(list(self._reported)), 0, vertices - 1, "reported")

    def _store(self, edges: NumberedEdges) -> None:
        graph = self._log.graph
        start, newest = graph.edges, 0 if edges.given else max(graph.vertices - 1, 0)
        graph.extend(edges)
        self._recent.add(edges)
        self._births.reserve(graph.vertices)
        joined = newest + np.flatnonzero(graph.born[newest:] > start)
        self._births.rows[joined] = edges.positions[graph.born[joined] - start - 1]
        self._latest = [int(edges.positions[-1]), int(edges.read[-1])]

    def _look(self, share: float) -> Iterator[str]:
        """Make one look. Nothing changes until it is over, so one that is broken off is simply made again."""
        settings, busy = self._settings, f"testing {self._log.graph.edges:,} edges"
        yield busy
        whole = self._log.summed()
        offset = getattr(settings.monitor.baseline, "offset", None)
        known_delta = None if offset is None else offset - whole.m
        rest = without_vertices(whole, np.array(sorted(self._reported), np.int64), known_delta or 0.0)
        if rest.graph.sums.choices < FEW_CHOICES or rest.graph.vertices < 3:
            return
        procedure = Procedure(settings.monitor.screens, settings.estimator, settings.detector, known_delta)
        outcome = procedure.run(rest.graph, _STANDINGS)
        replicates = math.ceil(1 / (share * settings.monitor.limits.alpha)) - 1 if outcome.fits else 0
        highest = -math.inf if replicates else math.inf
        # From the edges: a resumed run draws the same, and no one unlucky draw serves every stream.
        seed = zlib.crc32(whole.targets.data)
        null_statistic = procedure.null_statistics(rest.graph, outcome.delta, seed)
        workers = Workers().suited_to(rest.graph.edges)
        with closing(workers.outcomes(null_statistic, replicates)) as null_statistics:
            for done, statistic in enumerate(null_statistics, 1):
                if (highest := max(highest, statistic)) >= outcome.statistic:
                    break
                yield f"{busy}: null graph {done:,} of at most {replicates:,}"
        passed = highest if outcome.statistic > highest else None
        ranked = peel(whole, rest, procedure, outcome, passed, _STANDINGS)
        flagged_count = sum(each.flagged for each in ranked)
        if flagged_count > 1 and not self._warned_of_misfit and not check_crowd(whole).fits:
            self._warn_of_misfit("pa")
        self._runners_up = []
        for each in ranked:
            # A plugin's detector judges the whole graph, and only its first fit can be flagged.
            is_own_scale = each.flagged and type(procedure.detector) is not LikelihoodRatio
            self._note(each, outcome.statistic if is_own_scale else each.fit.statistic, highest)

    def _note(self, ranked: RankedFit, evidence: float, threshold: float) -> None:
        """Keep a vertex's standing after a look, and raise its alert if it was flagged."""
        graph, vertex = self._log.graph, ranked.vertex
        born, times = int(graph.born[vertex]), graph.times
        received, expected, further, _ = ranked.history(np.array([graph.edges]))[:, 0].tolist()
        share = further / max(graph.edges - born, 1)
        standing = Standing(
            vertex=self.intake.ids.name(vertex),
            evidence=evidence,
            share=share,
            alerted=ranked.flagged,
            threshold=threshold if ranked.flagged else None,
        )
        if not ranked.flagged:
            self._runners_up.append(standing)
            return
        self._reported[vertex] = standing
        self._raise_alert(
            vertex,
            Moment(int(self._births.rows[vertex]), None if times is None else int(times[born - 1])),
            Moment(self._latest[0], None if times is None else int(times[-1])),
            Usual(expected, "forecast"),
            reasons=["share"],
            edge=self._latest[1],
            evidence=evidence,
            threshold=threshold,
            share=share,
            beta=ranked.fit.beta,
            received=round(received),
            expected=expected,
            model="pa",
        )
