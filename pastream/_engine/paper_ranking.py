"""Rank vertices by the paper's test."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pastream._base.arrays import Floats
from pastream._base.errors import InputError
from pastream._engine.episodes import separate_spans
from pastream._engine.options import DetectOptions
from pastream._engine.ranking import Course, Focus, Ranking, Suspect, sample_positions
from pastream._graph.view import narrowing
from pastream._online.signals.built_in import Usual
from pastream._online.thresholds.contract import HindsightTest, Peaks
from pastream._paper.likelihood import Likelihood, beta_interval, delta_interval, every_statistic
from pastream._paper.loglik import MAX_OFFSET, MIN_OFFSET
from pastream._paper.peeling import RankedFit, peel, without_vertices
from pastream._paper.procedure import Decision, Outcome, actual_level, decide
from pastream._paper.sums import SummedGraph
from pastream._parallel.phases import report_phase
from pastream._parallel.replicates import OnProgress

_LEVEL_SLACK = 1.25  # times α: the paper's own 100 replicates at α = 0.05 come to 1.18


def rank_by_paper(
    graph: SummedGraph,
    options: DetectOptions,
    focus: Focus,
    test_under_pa: Callable[[], HindsightTest],
    test_under_adaptive: Callable[[], HindsightTest],
    name: Callable[[int], str],
    progress: OnProgress | None,
) -> Ranking:
    """Fit the vertices, and flag those that pass the critical value of the null graphs.

    The two tests each take a pass over the log, so they are run only for a flagged vertex: the first to date
    its anomaly, and the second to tell its episodes apart. `name` gives a vertex's id.
    """
    procedure, numbers = options.procedure, options.numbers
    report_phase("Fitting the vertices")
    # As with a flagged vertex, so that one which is known to be popular cannot distort δ.
    rest = without_vertices(graph, focus.ignored, procedure.known_delta or 0.0)
    if rest.graph.sums.choices < 2 or rest.graph.vertices < 3:
        raise InputError("without the ignored vertices, the log is too small for the paper's test")
    outcome = procedure.run(rest.graph, max(numbers.top, 2))
    likelihood, best = outcome.likelihood, outcome.fits[0] if outcome.fits else None
    nulls = procedure.bootstrap(
        rest.graph, outcome.delta, numbers.replicates, numbers.seed, options.workers, progress
    )
    decision = decide(outcome.statistic, nulls, numbers.alpha)
    passed = decision.critical_value if decision.rejects else None
    ranked = peel(graph, rest, procedure, outcome, passed, numbers.top)
    is_screened, fits_delta = narrowing(procedure.screens), procedure.known_delta is None
    fields = {
        "anomaly": decision.rejects,
        "statistic": outcome.statistic,
        "critical_value": decision.critical_value,
        "p_value": decision.p_value,
        "beta": best.beta if best else None,
        "beta_interval": beta_interval(likelihood, best) if best else None,
        "delta": outcome.delta,
        "delta_interval": delta_interval(likelihood, best) if best and fits_delta else None,
        "delta_null": likelihood.delta_null,
        "m": graph.m,
        "loglik_null": likelihood.loglik_null,
        "candidates": list(map(name, rest.original(outcome.candidates))) if is_screened else None,
        "flagged_count": sum(each.flagged for each in ranked),
    }
    peaks = cache(lambda: test_under_pa().peaks(numbers.alpha, graph.edges, graph.vertices))
    all_runs = cache(lambda: test_under_adaptive().peaks(numbers.alpha, graph.edges, graph.vertices))
    found = [
        _describe(graph, each, peaks, all_runs)
        for place, each in enumerate(ranked)
        if each.flagged or place < numbers.top
    ]
    if ranked:
        rest = ranked[-1].remainder  # Other vertices are fitted as the runners-up were.
    known = {each.vertex: each for each in ranked}

    def asked(vertex: int) -> Suspect:
        if vertex not in known:
            own = rest
            if vertex in rest.gone:
                own = without_vertices(graph, rest.gone[rest.gone != vertex], outcome.delta)
            number = vertex - int(np.searchsorted(own.gone, vertex))
            fit = Likelihood(own.graph, procedure.known_delta).best_fits([number], 1)[0]
            known[vertex] = RankedFit(own, fit, False)
        return _describe(graph, known[vertex], peaks, all_runs)[0]

    def scores() -> dict[str, Floats]:
        evidence = np.zeros(graph.vertices)
        delta = Likelihood(rest.graph, procedure.known_delta).delta_null
        evidence[rest.original(np.arange(rest.graph.vertices))] = every_statistic(rest.graph, delta)
        evidence[list(known)] = [each.fit.statistic for each in known.values()]
        return {"evidence": evidence}

    warnings = [*_bound_warnings(outcome), *_replicate_warnings(decision, len(nulls), numbers.alpha)]
    courses = [course for _, course in found]
    return Ranking(
        suspects=[suspect for suspect, _ in found],
        asked=list(map(asked, focus.asked.tolist())),
        scores=scores,
        courses=lambda places: [courses[place] for place in places],
        fields=lambda reported: fields,
        details={"null_statistics": nulls},
        warnings=warnings,
    )


def _describe(
    graph: SummedGraph, ranked: RankedFit, peaks: Callable[[], Peaks], all_runs: Callable[[], Peaks]
) -> tuple[Suspect, Course]:
    vertex, fit = ranked.vertex, ranked.fit
    born = since = int(graph.born[vertex])
    until = graph.edges
    # The paper's anomaly lasts from birth to the end. If a shorter period fits better, that is when.
    if ranked.flagged and peaks().evidence[vertex] > fit.statistic:
        start, until = peaks().of(vertex)[:2]
        since = max(start, born)
    positions = sample_positions(born, since, until, graph.edges)
    totals = ranked.history(positions)
    first, last = np.searchsorted(positions, [since, until])
    hits, due, further, _ = (totals[:, last] - totals[:, first]).tolist()
    span = max(until - since, 1)
    is_lifelong = (since, until) == (born, graph.edges)
    suspect = Suspect(
        vertex=vertex,
        evidence=fit.statistic,
        flagged=ranked.flagged,
        share=further / span if is_lifelong else max(hits - due, 0.0) / max(span - due, hits),
        beta=fit.beta,
        since=since,
        until=until,
        received=round(hits),
        expected=due,
        usual=Usual(due, "forecast"),
        reasons=["share"],
    )
    if ranked.flagged:
        episodes = (suspect,) if is_lifelong else _episodes(graph, ranked, suspect, all_runs())
        suspect = suspect._replace(episodes=episodes)
    return suspect, Course(positions, totals[0], totals[1], totals[3])


def _episodes(graph: SummedGraph, ranked: RankedFit, suspect: Suspect, outcome: Peaks) -> tuple[Suspect, ...]:
    """A flagged vertex's episodes, by a learned baseline's `outcome`. The paper's test has only one."""
    runs = [
        run._replace(evidence=run.nats)
        for run in outcome.runs_of(suspect.vertex)
        if run.nats > outcome.chance
    ]
    spans = separate_spans(runs, graph.hits(suspect.vertex))
    if len(spans) < 2:
        return (suspect,)
    episodes = []
    for span in spans:
        hits, due, *_ = np.diff(ranked.history(np.array([span.since, span.until]))).ravel().tolist()
        episode = suspect._replace(
            since=span.since,
            until=span.until,
            evidence=span.evidence["share"],
            received=round(hits),
            usual=Usual(due, "forecast"),
            is_strongest=span.overlaps(suspect.since, suspect.until),
        )
        episodes.append(episode)
    return tuple(episodes)


def _bound_warnings(outcome: Outcome) -> list[str]:
    likelihood, warnings = outcome.likelihood, []
    if outcome.fits and outcome.fits[0].beta_on_bound:
        warnings.append(f"the estimate of beta sits on a bound, at {outcome.fits[0].beta:g}")
    if likelihood.known_delta is None:
        for label, delta in (("delta", outcome.delta), ("delta under the null", likelihood.delta_null)):
            if np.isclose(delta + likelihood.graph.m, [MIN_OFFSET, MAX_OFFSET], rtol=1e-4, atol=0).any():
                warnings.append(f"the estimate of {label} sits on a bound, at {delta:g}")
    return warnings


def _replicate_warnings(decision: Decision, replicates: int, alpha: float) -> list[str]:
    if replicates and (level := actual_level(replicates, alpha)) > _LEVEL_SLACK * alpha:
        enough = math.ceil((1 - 2 * alpha) / ((_LEVEL_SLACK - 1) * alpha))
        return [
            f"{replicates:,} replicates are too few for alpha = {alpha:g}: the chance of a false alarm is "
            f"about {level:.2g}; use --replicates {enough} or more"
        ]
    if decision.rejects and decision.p_value is not None and decision.p_value > alpha:
        return [
            f"the verdict is a close call: the statistic passes the threshold, but "
            f"p = {decision.p_value:.3g} is above alpha = {alpha:g}; more replicates would settle it"
        ]
    return []
