"""One test of a log: choose the model, rank by it, and put the result in users' terms."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.errors import InputError
from pastream._engine.baseline_ranking import rank_by_baseline
from pastream._engine.model_choice import Judgement, judge_crowd, judge_forecasts, judge_roles
from pastream._engine.options import DetectOptions
from pastream._engine.paper_ranking import rank_by_paper
from pastream._engine.ranking import Course, Ranking, Suspect
from pastream._engine.result import Details, Finding, Result, RowCounts, Senders, Trace, Traces, with_details
from pastream._engine.stored_log import StoredLog
from pastream._graph.intake import NO_SOURCE
from pastream._input.edges import EdgeBatch
from pastream._online.baselines import Adaptive, Attachment
from pastream._online.forecasters import Baseline
from pastream._online.judging import Judging
from pastream._online.scoring import Hindsight
from pastream._parallel.replicates import OnProgress

_FEW_CHOICES = 100  # with fewer, δ is all but unknown
_WITH_SENDERS, _NAMED_SENDERS = 20, 5  # findings, and senders of each: what the report shows


@dataclass(frozen=True)
class _Clock:
    """From counts of stored edges to users' edge numbers and times, even after the log has grown."""

    parts: list[EdgeBatch]
    second_ends: Ints  # the stored edges that only repeat an undirected edge for its other end

    def numbers(self, positions: Ints) -> Ints:
        return positions - np.searchsorted(self.second_ends, positions)

    def times(self, positions: Ints) -> Ints | None:
        last = self.parts[-1].times
        if last is None:
            return None
        rows, first = np.maximum(positions - 1, 0), self.parts[0].times
        assert first is not None
        # The edges of a held tie all have its time.
        return np.where(rows < len(first), first.take(rows, mode="clip") if len(first) else 0, last[-1])


class Analysis:
    def __init__(self, log: StoredLog, options: DetectOptions, progress: OnProgress | None) -> None:
        self._log, self._options, self._progress = log, options, progress
        if not log.graph.edges:
            raise InputError(
                "there are no edges to test" + (", only self-loops" if log.intake.self_loops else "")
            )
        self._graph = log.summed()
        if self._graph.sums.choices < 2 or self._graph.vertices < 3:
            raise InputError(self._nothing_to_test())
        doubled = (
            np.flatnonzero(log.graph.sources == NO_SOURCE) if log.intake.undirected else np.zeros(0, np.int64)
        )
        self._clock = _Clock(log.lasting_edges(), doubled[1::2])
        self._details: dict[str, Any] = {}

    def result(self, undated: int = 0, skipped: int = 0) -> Result:
        options, intake = self._options, self._log.intake
        if options.baseline:
            model, judgement, reason = options.model, None, "it was asked for"
            ranking = self._by_baseline(options.baseline)
        elif options.judging.signals:
            model, judgement, reason = "adaptive", None, "signals were asked for"
            ranking = self._by_baseline(Adaptive())
        else:
            model, judgement, reason = self._choose()
            ranking = self._by_paper() if model == "pa" else self._by_baseline(Adaptive())
        warnings = [*self._warnings(model, judgement), *ranking.warnings]
        for warning in warnings:
            logging.getLogger("pastream").warning("%s", warning)
        used, findings = intake.taken - intake.self_loops, list(map(self._finding, ranking.suspects))
        result = Result(
            **ranking.fields,
            vertex=findings[0].vertex if findings else None,
            model=model,
            model_reason=reason,
            pa_fits=judgement.fits if judgement else None,
            edges=used,
            vertices=self._graph.vertices,
            rows=RowCounts(
                read=intake.taken + undated + skipped,
                used=used,
                self_loops=intake.self_loops,
                undated=undated,
                skipped=skipped,
            ),
            ranking=findings,
            warnings=warnings,
            settings={**options.record(), "undirected": intake.undirected},
            seed=options.numbers.seed,
        )
        traces = Traces(len(findings), partial(_traces, self._clock, ranking.suspects, ranking.courses))
        senders = () if intake.undirected else tuple(map(self._senders, ranking.suspects[:_WITH_SENDERS]))
        return with_details(
            result, Details(traces, intake.scale, senders=senders, **self._details, **ranking.details)
        )

    def _attachment(self) -> Hindsight:
        return self._log.hindsight(Attachment(), Judging())

    def _choose(self) -> tuple[str, Judgement, str]:
        options, judgement = self._options, None
        forced = options.model == "pa" or options.names_the_papers_parts
        is_papers_kind = self._graph.is_paper_shaped()
        # Whoever asks for the paper's test on the paper's own kind of graph is spared the slower check.
        if not (forced and is_papers_kind):
            # Signals are run along only where they are likely to be wanted.
            adaptive = self._compared(Adaptive(), judged=not (forced or is_papers_kind))
            judgement = judge_forecasts(self._attachment(), adaptive, self._graph.sums.choices)
        if judgement and judgement.fits and not is_papers_kind:
            roles = judge_roles(self._graph)
            judgement = judgement if roles.fits else roles
        if forced or (judgement and judgement.fits):
            self._graph = self._log.summed_for_fits(options.procedure.known_delta)
        if judgement is None or judgement.fits:
            crowd = judge_crowd(self._graph)
            judgement = judgement if judgement and crowd.fits else crowd
        if forced:
            asked = "it was asked for" if options.model == "pa" else "the settings belong to the paper's test"
            return "pa", judgement, asked
        if judgement.fits:
            return "pa", judgement, f"preferential attachment fits this log: {judgement.reason}"
        return "adaptive", judgement, f"preferential attachment does not fit this log: {judgement.reason}"

    def _compared(self, baseline: Baseline, judged: bool = True) -> Hindsight:
        """Its scores, with its lead over preferential attachment noted for the charts."""
        scores = self._log.hindsight(
            baseline, self._options.judging if judged else None, keeps_chances=judged
        )
        positions, logliks = scores.curve()
        gains = logliks - self._attachment().curve()[1]
        self._details.update(
            gain_edges=self._clock.numbers(positions), gain_times=self._clock.times(positions), gains=gains
        )
        return scores

    def _by_baseline(self, baseline: Baseline) -> Ranking:
        log, scores = self._log, self._compared(baseline)
        return rank_by_baseline(
            self._graph, scores, self._options, self._clock.parts, log.graph.given, log.intake.ids.name
        )

    def _by_paper(self) -> Ranking:
        if self._graph.is_paper_shaped():
            self._details["degree_counts"] = np.bincount(self._graph.in_degree)
        return rank_by_paper(
            self._graph, self._options, self._attachment, self._log.intake.ids.name, self._progress
        )

    def _warnings(self, model: str, judgement: Judgement | None) -> list[str]:
        warnings, choices, graph, late = [], self._graph.sums.choices, self._log.graph, self._log.intake.late
        if model == "pa" and judgement and not judgement.fits:
            warnings.append(
                f"preferential attachment does not fit this log: {judgement.reason}. "
                "Ordinary vertices will be flagged; use --model adaptive"
            )
        if choices < _FEW_CHOICES:
            warnings.append(f"only {choices} edges chose an existing vertex: too few to tell much")
        if graph.given > graph.edges // 10:
            warnings.append(f"the first {graph.given:,} edges share one time, so they were taken as given")
        if late:
            warnings.append(f"{late:,} edges came after a later one, and count in order of arrival")
        return warnings

    def _nothing_to_test(self) -> str:
        graph = self._log.graph
        if graph.given > graph.edges // 2:
            return "the edges share one time, so their order is unknown; to trust the file's, use --time none"
        return (
            "the log is too small to test: that takes hundreds of edges to vertices that already exist, "
            f"and it has {self._graph.sums.choices:,} (of {graph.edges:,}, among {graph.vertices:,} vertices)"
        )

    def _finding(self, suspect: Suspect) -> Finding:
        period, scale = np.array([suspect.since, suspect.until]), self._log.intake.scale
        edges, times = self._clock.numbers(period).tolist(), self._clock.times(period)
        since, until = (None, None) if scale is None or times is None else map(scale.text, times.tolist())
        return Finding(
            vertex=self._log.intake.ids.name(suspect.vertex),
            evidence=suspect.evidence,
            share=suspect.share,
            flagged=suspect.flagged,
            beta=suspect.beta,
            since_edge=edges[0],
            since_time=since,
            until_edge=edges[1],
            until_time=until,
            received=suspect.received,
            expected=suspect.expected,
            reasons=suspect.reasons,
        )

    def _senders(self, suspect: Suspect) -> Senders:
        hits, name = self._graph.hits(suspect.vertex), self._log.intake.ids.name
        during = hits[(suspect.since <= hits) & (hits < suspect.until)]
        sources, counts = np.unique(self._graph.sources[during], return_counts=True)
        busiest = np.argsort(-counts, kind="stable")[:_NAMED_SENDERS]
        return Senders(len(sources), tuple((name(int(sources[at])), int(counts[at])) for at in busiest))


def _traces(
    clock: _Clock, suspects: list[Suspect], courses: Callable[[slice], list[Course]], ranks: slice
) -> list[Trace]:
    return [
        Trace(
            clock.numbers(positions),
            clock.times(positions),
            received,
            expected,
            evidence,
            slice(*np.searchsorted(positions, [suspect.since, suspect.until + 1]).tolist()),
        )
        for suspect, (positions, received, expected, evidence) in zip(
            suspects[ranks], courses(ranks), strict=True
        )
    ]
