"""Rank vertices by the paper's test."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pastream._engine.options import DetectOptions
from pastream._engine.ranking import Course, Ranking, Suspect, sample_positions
from pastream._graph.view import narrowing
from pastream._online.judge import Verdict
from pastream._online.scoring import Hindsight
from pastream._paper.likelihood import beta_interval, delta_interval
from pastream._paper.peeling import Ranked, peel, without
from pastream._paper.procedure import Decision, Outcome, decide, true_level
from pastream._paper.sums import SummedGraph
from pastream._paper.surface import MAX_OFFSET, MIN_OFFSET
from pastream._parallel.replicates import OnProgress

_LEVEL_SLACK = 1.25  # times α: the paper's own 100 replicates at α = 0.05 come to 1.18


def rank_by_paper(
    graph: SummedGraph,
    options: DetectOptions,
    bets: Callable[[], Hindsight],
    name: Callable[[int], str],
    progress: OnProgress | None,
) -> Ranking:
    procedure, numbers = options.procedure, options.numbers
    outcome = procedure.run(graph, max(numbers.top, 2))
    likelihood, best = outcome.likelihood, outcome.fits[0] if outcome.fits else None
    nulls = procedure.bootstrap(
        graph, outcome.delta, numbers.replicates, numbers.seed, options.workers, progress
    )
    decision = decide(outcome.statistic, nulls, numbers.alpha)
    passed = decision.critical_value if decision.rejects else None
    ranked = peel(graph, without(graph, np.zeros(0, np.int64), 0.0), procedure, outcome, passed, numbers.top)
    fields = {
        "anomaly": decision.rejects,
        "statistic": outcome.statistic,
        "critical_value": decision.critical_value,
        "p_value": decision.p_value,
        "beta": best.beta if best else None,
        "beta_interval": beta_interval(likelihood, best) if best else None,
        "delta": outcome.delta,
        "delta_interval": delta_interval(likelihood, best)
        if best and procedure.known_delta is None
        else None,
        "delta_null": likelihood.delta_null,
        "m": graph.m,
        "loglik_null": likelihood.loglik_null,
        "candidates": list(map(name, outcome.candidates)) if narrowing(procedure.screens) else None,
        "flagged_count": sum(each.flagged for each in ranked),
    }
    peaks = cache(lambda: bets().judge.verdict(numbers.alpha, graph.edges, graph.vertices))
    found = [_describe(graph, each, peaks) for each in ranked[: numbers.top]]
    warnings = [*_bound_warnings(outcome), *_replicate_warnings(decision, len(nulls), numbers.alpha)]
    courses = [course for _, course in found]
    return Ranking(
        [suspect for suspect, _ in found], courses.__getitem__, fields, {"null_statistics": nulls}, warnings
    )


def _describe(graph: SummedGraph, ranked: Ranked, peaks: Callable[[], Verdict]) -> tuple[Suspect, Course]:
    vertex, fit = ranked.vertex, ranked.fit
    born = since = int(graph.born[vertex])
    until = graph.edges
    # The paper's anomaly lasts from birth to the end. If a shorter spell fits better, that is when.
    if ranked.flagged and peaks().evidence[vertex] > fit.statistic:
        start, until = peaks().spell(vertex)[:2]
        since = max(start, born)
    positions = sample_positions(born, since, until, graph.edges)
    totals = ranked.history(positions)
    first, last = np.searchsorted(positions, [since, until])
    hits, due, further, _ = (totals[:, last] - totals[:, first]).tolist()
    span = max(until - since, 1)
    share = (
        further / span
        if (since, until) == (born, graph.edges)
        else max(hits - due, 0.0) / max(span - due, hits)
    )
    suspect = Suspect(
        vertex, fit.statistic, ranked.flagged, share, fit.beta, since, until, round(hits), due, ["share"]
    )
    return suspect, Course(positions, totals[0], totals[1], totals[3])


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
    if replicates and (level := true_level(replicates, alpha)) > _LEVEL_SLACK * alpha:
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
