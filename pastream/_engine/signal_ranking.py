"""Rank vertices by the signals' evidence against a learned baseline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._base.roots import root_between
from pastream._engine.log_scores import LogScores
from pastream._engine.options import DetectOptions
from pastream._engine.ranking import Course, Focus, Ranking, Suspect, sample_positions
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._graph.growing_graph import in_chunks
from pastream._graph.view import narrowing, selected
from pastream._online.baselines.contract import Baseline
from pastream._online.pipeline import Pipeline
from pastream._online.settings import SignalSettings
from pastream._online.thresholds.budget import budget_for
from pastream._online.thresholds.contract import Peak
from pastream._paper.sums import SummedGraph
from pastream._times.scale import TimeScale

_FORECAST_SAMPLES = 4000  # over the log: tens of them to each point of a chart
_LONGEST_WAKE = 24  # doublings of the gap after an episode, by which its hits have faded at every scale


def rank_by_signals(
    graph: SummedGraph,
    scores: LogScores,
    options: DetectOptions,
    focus: Focus,
    edges: list[EdgeBatch],
    given: int,
    name: Callable[[int], str],
) -> Ranking:
    """`edges` are the log's, in parts that stay as they are when it grows."""
    alpha, screens, start = options.numbers.alpha, options.procedure.screens, options.judging.since
    outcome = scores.pipeline.test.peaks(alpha, graph.edges, graph.vertices)
    evidence, critical = outcome.evidence, outcome.critical
    candidates = selected(screens, graph) if narrowing(screens) else None
    is_eligible = evidence > -np.inf
    for kept in (candidates, graph.targets[start:] if start else None):
        if kept is not None:
            is_eligible &= np.bincount(kept, minlength=graph.vertices) > 0
    is_eligible[focus.ignored] = False
    eligible = np.flatnonzero(is_eligible)
    flagged_count = int(np.count_nonzero(evidence[eligible] > critical))
    best = _highest(evidence, eligible, max(options.numbers.top, flagged_count))
    statistic, inflation = float(evidence[best[0]]) if len(best) else 0.0, critical / outcome.chance
    fields = {
        "anomaly": statistic > critical,
        "statistic": statistic,
        "critical_value": critical,
        # Ville's inequality, over all vertices and starts.
        "p_value": min(1.0, alpha * math.exp(outcome.chance - statistic / inflation)),
        "loglik_null": float(scores.logliks.sum()),
        "inflation": inflation,
        "candidates": None if candidates is None else list(map(name, candidates)),
        "flagged_count": flagged_count,
    }

    def suspect(vertex: int, peak: Peak) -> Suspect:
        hits = graph.hits(vertex)
        until = peak.until or graph.edges
        since = peak.since or min(max(int(graph.born[vertex]), start), until - 1)
        chances = scores.chances[hits[(since <= hits) & (hits < until)]]
        share = _likeliest_share(chances, until - since)
        strength = float(np.nan_to_num(evidence[vertex], neginf=0))
        # What is expected is the part of each hit that the baseline accounts for. A sum of forecasts
        # would not do: they also count edges that were likely and did not come.
        expected = float((chances / (chances + share)).sum())
        flagged = is_eligible[vertex] and strength > critical
        return Suspect(
            vertex, strength, bool(flagged), share, None, since, until, len(chances), expected, peak.reasons
        )

    peaks = list(map(outcome.of, best.tolist()))
    suspects = list(map(suspect, best.tolist(), peaks))
    replay = _Replay(
        edges,
        given,
        graph.schedule.scale,
        scores.baseline,
        options.judging,
        alpha,
        suspects,
        peaks,
        graph.born[best],
    )
    return Ranking(
        suspects,
        [suspect(vertex, outcome.of(vertex)) for vertex in focus.asked.tolist()],
        lambda: {"evidence": np.nan_to_num(evidence, neginf=0), **outcome.by_signal()},
        replay.courses,
        fields,
        {"vertex_evidence": evidence[evidence > -np.inf]},
        [] if graph.schedule.scale else options.judging.without_times(scores.baseline),
        scores.traits,
    )


def _highest(evidence: Floats, vertices: Ints, top: int) -> Ints:
    """The `top` of these vertices, best first."""
    if len(vertices) > top:
        vertices = vertices[evidence[vertices] >= np.partition(evidence[vertices], -top)[-top]]
    return vertices[np.argsort(-evidence[vertices], kind="stable")[:top]]


def _likeliest_share(chances: Floats, edges: int) -> float:
    """The extra share of `edges` that best explains hits with these chances."""

    def slope(share: float) -> float:
        return float((1 / (chances + share)).sum() - edges)

    return root_between(slope, 0.0, 1.0) if slope(0) > 0 else 0.0


@dataclass(frozen=True)
class _Replay:
    """Scores the log a second time, for the charts. Only those need a vertex's forecasts between its hits."""

    parts: list[EdgeBatch]
    given: int
    scale: TimeScale | None
    baseline: Baseline
    judging: SignalSettings
    alpha: float
    suspects: list[Suspect]
    peaks: list[Peak]
    born: Ints

    def courses(self, ranks: slice) -> list[Course]:
        edges, suspects = self.parts[0] if len(self.parts) == 1 else joined(self.parts), self.suspects[ranks]
        grids = [
            sample_positions(min(born, each.since), each.since, each.until, len(edges))
            for each, born in zip(suspects, self.born[ranks], strict=True)
        ]
        even = np.linspace(0, len(edges), _FORECAST_SAMPLES).astype(np.int64)
        # Forecasts fall quickly after an episode, so the samples there start close together.
        wakes = [np.minimum(each.until + 2 ** np.arange(_LONGEST_WAKE), len(edges)) for each in suspects]
        stops = np.unique(np.concatenate([even, *wakes, *grids]))
        chances, forecasts, evidence = self._score(
            edges, stops, np.array([each.vertex for each in suspects], np.int32), self.peaks[ranks]
        )
        courses = []
        for place, (each, grid) in enumerate(zip(suspects, grids, strict=True)):
            hits = np.flatnonzero((edges.targets == each.vertex) & (chances > 0))
            at = np.searchsorted(stops, grid)
            received, inside = np.searchsorted(hits, grid), (each.since <= hits) & (hits < each.until)
            explained = np.append(0, np.cumsum(inside * chances[hits] / (chances[hits] + each.share)))[
                received
            ]
            is_outside = (grid[1:] <= each.since) | (grid[1:] > each.until)
            outside = np.append(0, np.cumsum(np.diff(forecasts[at, place]) * is_outside))
            so_far = np.where(received > 0, np.nan_to_num(evidence[at, place], neginf=0), 0)
            courses.append(Course(grid, received.astype(np.float64), explained + outside, so_far))
        return courses

    def _score(
        self, edges: EdgeBatch, stops: Ints, vertices: Indices, peaks: list[Peak]
    ) -> tuple[Floats, Floats, Floats]:
        """Every edge's chance; and at each stop the vertices' evidence, and the sum of their forecasts.

        That sum is a sample: the forecast at each stop stands for the edges up to the next.
        """
        test = self.judging.start(self.baseline, budget_for(self.alpha, len(edges), None), hindsight=True)
        pipeline, count = (
            Pipeline(self.baseline, test),
            int(max(edges.sources.max(), edges.targets.max())) + 1,
        )
        signals, scales, shifts = map(
            np.array, zip(*((each.signal, each.scale, each.shift) for each in peaks), strict=True)
        )
        chances, (forecasts, margins) = np.zeros(len(edges)), np.zeros((2, len(stops), len(vertices)))
        for stop, (start, end) in enumerate(pairwise(stops.tolist()), 1):
            ahead = pipeline.next_chances(int(edges.sources[start]), vertices)
            for chunk in in_chunks(rows_of(edges, slice(start, end)), start, self.given, self.scale):
                scored = pipeline.score(chunk, count)
                pipeline.next_alarm(scored)
                chances[chunk.positions - 1] = scored.chances
            forecasts[stop] = forecasts[stop - 1] + ahead * np.count_nonzero(chances[start:end])
            margins[stop] = test.evidence_on(vertices)[signals, np.arange(len(vertices))]
        return chances, forecasts, margins * scales + shifts
