"""Rank vertices by the signals' evidence against a learned baseline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._base.roots import root_between
from pastream._engine.edge_index import EdgeIndex
from pastream._engine.episodes import Span, separate_spans
from pastream._engine.log_scores import Evidence
from pastream._engine.options import DetectOptions
from pastream._engine.ranking import Course, Focus, Ranking, Suspect, highest, positions_around
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._graph.features import FeatureValues
from pastream._graph.growing_graph import in_chunks
from pastream._graph.view import narrowing, selected
from pastream._online.baselines.contract import Baseline
from pastream._online.pipeline import Pipeline
from pastream._online.settings import SignalSettings
from pastream._online.signals.built_in import Usual
from pastream._online.thresholds.budget import budget_for
from pastream._online.thresholds.contract import HindsightTest, Peak
from pastream._online.thresholds.usual import usual_edges
from pastream._paper.sums import SummedGraph
from pastream._parallel.phases import in_phase, report_phase
from pastream._times.scale import TimeScale


def rank_by_signals(
    graph: SummedGraph,
    scores: Evidence[HindsightTest],
    options: DetectOptions,
    focus: Focus,
    index: EdgeIndex,
    given: int,
    name: Callable[[int], str],
) -> Ranking:
    """Rank the targets by their highest evidence, and flag those above the threshold.

    The first `given` of the log's edges were taken as given. `name` gives a vertex's id.
    """
    forecasts, seconds_at = scores.forecasts, index.seconds_at(graph.schedule.scale)
    alpha, screens, start = options.numbers.alpha, options.procedure.screens, options.signal_settings.since
    outcome = scores.test.peaks(alpha, graph.edges, graph.vertices)
    evidence, critical = outcome.evidence, outcome.critical
    candidates = selected(screens, graph) if narrowing(screens) else None
    is_eligible = evidence > -np.inf
    for kept in (candidates, graph.targets[start:] if start else None):
        if kept is not None:
            is_eligible &= np.bincount(kept, minlength=graph.vertices) > 0
    is_eligible[focus.ignored] = False
    eligible = np.flatnonzero(is_eligible)
    flagged_count = int(np.count_nonzero(evidence[eligible] > critical))
    best = highest(evidence, eligible, max(options.numbers.top, flagged_count))
    inflation = critical / outcome.chance

    def fields(reported: list[Suspect]) -> dict[str, Any]:
        statistic = reported[0].evidence if reported else 0.0
        return {
            "anomaly": statistic > critical,
            "statistic": statistic,
            "critical_value": critical,
            # Ville's inequality, over all vertices and starts.
            "p_value": min(1.0, alpha * math.exp(outcome.chance - statistic / max(inflation, 1))),
            "loglik_null": float(forecasts.logliks.sum()),
            "inflation": inflation,
            "candidates": None if candidates is None else list(map(name, candidates)),
            "flagged_count": sum(each.flagged for each in reported),
        }

    def suspect(vertex: int, peak: Peak) -> Suspect:
        until = peak.until or graph.edges
        since = peak.since or min(max(int(graph.born[vertex]), start), until - 1)
        strength = float(np.nan_to_num(evidence[vertex], neginf=0))
        hits = graph.hits(vertex)
        within = partial(_suspect, scores, seconds_at, vertex, hits)
        whole = within(Span(since, until, {}), peak.reasons)._replace(evidence=strength)
        if not (is_eligible[vertex] and strength > critical):
            return whole
        whole = whole._replace(flagged=True)
        spans = separate_spans([run for run in outcome.runs_of(vertex) if run.evidence > critical], hits)
        episodes = [
            within(span, span.reasons)._replace(flagged=True, is_strongest=span.overlaps(since, until))
            for span in spans
        ]
        return whole._replace(episodes=tuple(episodes) if len(episodes) > 1 else (whole,))

    peaks = list(map(outcome.of, best.tolist()))
    suspects = list(map(suspect, in_phase("Ranking the vertices", best.tolist()), peaks))
    replay = _Replay(
        index.parts,
        given,
        graph.schedule.scale,
        forecasts.baseline,
        options.signal_settings,
        alpha,
        suspects,
        peaks,
        graph.born[best],
        scores.weighing.features,
    )
    return Ranking(
        suspects=suspects,
        asked=[suspect(vertex, outcome.of(vertex)) for vertex in focus.asked.tolist()],
        scores=lambda: {"evidence": np.nan_to_num(evidence, neginf=0), **outcome.by_signal()},
        courses=replay.courses,
        fields=fields,
        details={"vertex_evidence": evidence[evidence > -np.inf]},
        warnings=[] if graph.schedule.scale else options.signal_settings.without_times(forecasts.baseline),
        traits=scores.traits,
    )


def _suspect(
    scores: Evidence[HindsightTest],
    seconds_at: Callable[[int], float] | None,
    vertex: int,
    hits: Ints,
    span: Span,
    reasons: list[str],
) -> Suspect:
    """What the vertex received in this span, as if it were not flagged. `hits` are the rows of its edges."""
    since, until, runs = span.since, span.until, scores.test.runs
    first, last = hits.searchsorted((since, until)).tolist()
    chances = scores.forecasts.chances[hits[first:last]]
    share = _likeliest_share(chances, until - since)
    # What is expected is the part of each hit that the baseline accounts for. A sum of forecasts
    # would not do: they also count edges that were likely and did not come.
    expected = float((chances / (chances + share)).sum())
    usual = Usual(expected, "forecast")
    if runs is not None:
        before = int(runs.targets.rows["edges"][vertex]) - (len(hits) - first)
        usual = usual_edges(runs, vertex, (since, until), (before, len(chances), expected), seconds_at)
    evidence = max(span.evidence.values(), default=0.0)
    return Suspect(
        vertex=vertex,
        evidence=evidence,
        flagged=False,
        share=share,
        beta=None,
        since=since,
        until=until,
        received=len(chances),
        expected=expected,
        usual=usual,
        reasons=reasons,
    )


def _likeliest_share(chances: Floats, edges: int) -> float:
    """The extra share of `edges` that best explains hits with these chances."""

    def slope(share: float) -> float:
        return float(np.add.reduce(np.reciprocal(chances + share))) - edges

    return root_between(slope, 0.0, 1.0) if slope(0) > 0 else 0.0


@dataclass(frozen=True)
class _Replay:
    """Scores the log a second time, for the charts. Only those need a vertex's evidence as it grew."""

    parts: list[EdgeBatch]
    given: int
    scale: TimeScale | None
    baseline: Baseline
    signal_settings: SignalSettings
    alpha: float
    suspects: list[Suspect]
    peaks: list[Peak]
    born: Ints
    features: FeatureValues

    def courses(self, places: list[int]) -> list[Course]:
        edges = self.parts[0] if len(self.parts) == 1 else joined(self.parts)
        suspects = [self.suspects[place] for place in places]
        grids = [
            positions_around(each, min(born, each.since), len(edges))
            for each, born in zip(suspects, self.born[places], strict=True)
        ]
        stops = np.unique(np.concatenate([[0], *grids]))
        chances, evidence = self._score(
            edges,
            stops,
            np.array([each.vertex for each in suspects], np.int32),
            [self.peaks[place] for place in places],
        )
        courses = []
        for place, (each, grid) in enumerate(zip(suspects, grids, strict=True)):
            hits = np.flatnonzero((edges.targets == each.vertex) & (chances > 0))
            at = np.searchsorted(stops, grid)
            received = np.searchsorted(hits, grid)
            usual = np.interp(grid, [each.since, each.until], [0, each.usual.edges])
            so_far = np.where(received > 0, np.nan_to_num(evidence[at, place], neginf=0), 0)
            courses.append(Course(grid, received.astype(np.float64), usual, so_far))
        return courses

    def _score(
        self, edges: EdgeBatch, stops: Ints, vertices: Indices, peaks: list[Peak]
    ) -> tuple[Floats, Floats]:
        """Every edge's chance, and the vertices' evidence at each stop."""
        test = self.signal_settings.hindsight_test(self.baseline, budget_for(self.alpha, len(edges), None))
        pipeline = Pipeline(self.baseline, test, self.features)
        count = int(max(edges.sources.max(), edges.targets.max())) + 1
        signals = np.array([each.signal for each in peaks])
        scales = np.array([each.scale for each in peaks])
        shifts = np.array([each.shift for each in peaks])
        chances, margins = np.zeros(len(edges)), np.zeros((len(stops), len(vertices)))
        for stop, (start, end) in enumerate(pairwise(stops.tolist()), 1):
            for chunk in in_chunks(rows_of(edges, slice(start, end)), start, self.given, self.scale):
                scored = pipeline.forecast(chunk, count)
                pipeline.record(scored, count)
                chances[chunk.positions - 1] = scored.chances
                report_phase("Scoring again for the charts", int(chunk.positions[-1]) / len(edges))
            margins[stop] = test.evidence_on(vertices)[signals, np.arange(len(vertices))]
        return chances, margins * scales + shifts
