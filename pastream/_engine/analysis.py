"""One test of a log: choose the model, rank by it, and put the result in users' terms."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Floats
from pastream._base.errors import InputError
from pastream._engine.accounts import Accounts
from pastream._engine.edge_index import EdgeIndex
from pastream._engine.findings import FindingBuilder, traces_of
from pastream._engine.log_scores import Forecasts
from pastream._engine.model_choice import FEW_CHOICES, FitCheck, check_crowd, check_forecasts, check_roles
from pastream._engine.options import DetectOptions
from pastream._engine.paper_ranking import rank_by_paper
from pastream._engine.ranking import Focus, Ranking
from pastream._engine.result import Details, Result, RowCounts, Traces, with_details
from pastream._engine.signal_ranking import rank_by_signals
from pastream._engine.stored_log import StoredLog
from pastream._graph.numbered_edges import NO_SOURCE
from pastream._graph.order.blocks import OPENING_TIE
from pastream._graph.view import narrowing
from pastream._online.alerts.kinds import KINDS
from pastream._online.baselines import Adaptive, Attachment
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import SignalSettings
from pastream._online.signals import Share
from pastream._parallel.phases import in_phase, report_phase
from pastream._parallel.replicates import OnProgress


class Analysis:
    """One test of a stored log, as it stands. Call `result` once."""

    def __init__(
        self, log: StoredLog, options: DetectOptions, progress: OnProgress | None, focus: Focus | None = None
    ) -> None:
        self._log, self._options, self._progress = log, options, progress
        self._focus = focus or Focus()
        if not log.graph.edges:
            raise InputError(
                "there are no edges to test" + (", only self-loops" if log.intake.self_loops else "")
            )
        self._graph = log.summed()
        if self._graph.sums.choices < 2 or self._graph.vertices < 3:
            raise InputError(self._nothing_to_test())
        second_ends = np.zeros(0, np.int64)
        if log.intake.undirected:  # An edge that counts for both ends is stored twice, without a source.
            second_ends = np.flatnonzero(log.graph.sources == NO_SOURCE)[1::2]
        self._index = EdgeIndex(log.lasting_edges(), second_ends)
        self._details: dict[str, Any] = {}
        # Once there is a result: every target's evidence, the group of any that has one, and the senders.
        self.scores: Callable[[], dict[str, Floats]] = dict
        self.groups: dict[int, int] = {}
        self.accounts: Accounts | None = None

    def result(self, undated: int = 0, skipped: int = 0, filtered: int = 0) -> Result:
        """Run the test. The arguments count the rows that the reader left out."""
        options, intake = self._options, self._log.intake
        if options.baseline:
            model, check, reason = options.model, None, "it was asked for"
            ranking = self._by_baseline(options.baseline)
        elif asked := self._needs_signals():
            model, check, reason = "adaptive", None, f"{asked} asked for"
            ranking = self._by_baseline(Adaptive())
        else:
            model, check, reason = self._choose()
            ranking = self._by_paper() if model == "pa" else self._by_baseline(Adaptive())
        warnings = [*self._warnings(model, check), *ranking.warnings]
        for warning in warnings:
            logging.getLogger("pastream").warning("%s", warning)
        builder = FindingBuilder(
            ranking, self._graph, intake, self._index, self._log.graph.features, self.accounts
        )
        self.groups = builder.group_of
        everyone = [builder.finding(each) for each in in_phase("Describing the findings", ranking.suspects)]
        kinds = options.signal_settings.kinds or KINDS
        shown = [place for place, each in enumerate(everyone) if each.kind in kinds]
        flagged = tuple(everyone[place] for place in shown if everyone[place].flagged)
        findings = [everyone[place] for place in shown[: options.numbers.top]]
        used = intake.taken - intake.self_loops
        self.scores = ranking.scores
        result = Result(
            **ranking.fields([ranking.suspects[place] for place in shown]),
            flagged_by_kind={kind: sum(each.kind == kind for each in flagged) for kind in KINDS},
            vertex=findings[0].vertex if findings else None,
            model=model,
            model_reason=reason,
            pa_fits=check.fits if check else None,
            edges=used,
            vertices=self._graph.vertices,
            rows=RowCounts(
                read=intake.taken + undated + skipped + filtered,
                used=used,
                self_loops=intake.self_loops,
                undated=undated,
                skipped=skipped,
                filtered=filtered,
            ),
            ranking=findings,
            asked=[builder.finding(suspect, is_asked=True) for suspect in ranking.asked],
            **self._account_fields(),
            warnings=warnings,
            settings={**options.record(), "undirected": intake.undirected},
            seed=options.numbers.seed,
        )
        traces = Traces(len(shown), partial(traces_of, self._index, ranking.suspects, ranking.courses, shown))
        return with_details(
            result, Details(traces, intake.scale, flagged=flagged, **self._details, **ranking.details)
        )

    def _needs_signals(self) -> str | None:
        """What was asked for that only a learned baseline can give."""
        options, signal_settings = self._options, self._options.signal_settings
        asked = {
            "signals were": signal_settings.signals,
            "a period was": options.asks_for_a_period,
            "kinds were": signal_settings.kinds,
            "accounts were": options.asks_for_accounts,
            "features were": signal_settings.features and not options.asks_for_the_paper,
        }
        return next((words for words, is_asked in asked.items() if is_asked), None)

    def _account_fields(self) -> dict[str, Any]:
        """The result's fields on accounts and rings. What only the reports need goes into its details."""
        if self.accounts is None:
            return {}
        rings, top = self.accounts.rings(), self._options.numbers.top
        self._details["ring_charts"] = tuple(chart for _, chart in rings)
        self._details["lone_accounts"] = tuple(self.accounts.best(top, in_rings=False))
        return {
            "accounts": self.accounts.best(top),
            "flagged_accounts": self.accounts.flagged_count,
            "rings": [ring for ring, _ in rings],
        }

    def _choose(self) -> tuple[str, FitCheck, str]:
        """The model's name, whether preferential attachment fits, and the reason for the choice."""
        options, check = self._options, None
        forced = options.asks_for_the_paper
        is_papers_kind = self._graph.is_paper_shaped
        # Whoever asks for the paper's test on the paper's own kind of graph is spared the slower check.
        if not (forced and is_papers_kind):
            # The chances are kept only where signals are likely to want them.
            forecasts = self._compared(Adaptive(), keeps_chances=not (forced or is_papers_kind))
            check = check_forecasts(*forecasts, self._graph.sums.choices)
        if check and check.fits and not is_papers_kind:
            roles = check_roles(self._graph)
            check = check if roles.fits else roles
        if forced or (check and check.fits):
            self._graph = self._log.summed_for_fits(options.procedure.known_delta)
        if check is None or check.fits:
            report_phase("Checking the fit")
            crowd = check_crowd(self._graph)
            check = check if check and crowd.fits else crowd
        if forced:
            asked = "it was asked for" if options.model == "pa" else "the settings belong to the paper's test"
            return "pa", check, asked
        if check.fits:
            return "pa", check, f"preferential attachment fits this log: {check.reason}"
        return "adaptive", check, f"preferential attachment does not fit this log: {check.reason}"

    def _compared(self, baseline: Baseline, keeps_chances: bool) -> tuple[Forecasts, Forecasts]:
        """The forecasts of preferential attachment and of a baseline, whose lead is noted for the charts."""
        own = self._log.forecasts(baseline, keeps_chances)
        attachment = self._log.forecasts(Attachment(), keeps_chances=False)
        positions, logliks = own.curve()
        gains = logliks - attachment.curve()[1]
        self._details.update(
            gain_edges=self._index.numbers(positions), gain_times=self._index.times(positions), gains=gains
        )
        return attachment, own

    def _by_baseline(self, baseline: Baseline) -> Ranking:
        log, signal_settings = self._log, self._options.signal_settings
        self._compared(baseline, keeps_chances=True)
        on_targets = log.on_targets("ranking", baseline, signal_settings)
        test = log.on_accounts(baseline, signal_settings)
        report_phase("Fitting the thresholds")
        if test:
            alpha = self._options.numbers.alpha
            self.accounts = Accounts(
                log, self._index, test, alpha, signal_settings.since, self._focus.ignored
            )
        return rank_by_signals(
            self._graph,
            on_targets,
            self._options,
            self._focus,
            self._index,
            log.graph.given,
            log.intake.ids.name,
        )

    def _by_paper(self) -> Ranking:
        self._log.drop_forecasts()  # to make room for the null graphs
        if self._graph.is_paper_shaped:
            self._details["degree_counts"] = self._graph.degree_counts()
        return rank_by_paper(
            self._graph,
            self._options,
            self._focus,
            lambda: self._log.on_targets("dates", Attachment(), SignalSettings()).test,
            lambda: self._log.on_targets("episodes", Adaptive(), SignalSettings((Share(),))).test,
            self._log.intake.ids.name,
            self._progress,
        )

    def _warnings(self, model: str, check: FitCheck | None) -> list[str]:
        warnings = []
        choices, graph, late = self._graph.sums.choices, self._log.graph, self._log.intake.late
        if model == "pa" and check and not check.fits:
            warnings.append(
                f"preferential attachment does not fit this log: {check.reason}. "
                "Ordinary vertices will be flagged; use --model adaptive"
            )
        if (
            model == "pa"
            and self._options.signal_settings.features
            and not narrowing(self._options.procedure.screens)
        ):
            warnings.append("the paper's test weighs no feature, and only shows them to screens")
        for place, name in enumerate(self._options.signal_settings.features):
            if graph.features is None or not graph.features[:, place].any():
                warnings.append(f"the feature {name!r} is missing from every edge")
        if choices < FEW_CHOICES:
            warnings.append(f"only {choices} edges chose an existing vertex: too few to tell much")
        if graph.given > graph.edges // 10:
            assert graph.times is not None
            before_tie = (graph.times[: graph.given] == graph.times[graph.given - 1]).argmax()
            first = f"{'most of ' if before_tie > OPENING_TIE else ''}the first {graph.given:,} edges"
            warnings.append(f"{first} share one time, so they were taken as given")
        if late:
            warnings.append(f"{late:,} edges came after a later one, and count in order of arrival")
        return warnings

    def _nothing_to_test(self) -> str:
        graph = self._log.graph
        if graph.given > graph.edges // 2:
            return (
                "most edges share one time, so their order is unknown; to trust the file's, use --time none"
            )
        if self._graph.vertices < 3 <= graph.edges:
            return "every edge joins the same two vertices, so there is none to compare with"
        return (
            "the log is too small to test: that takes hundreds of edges to vertices that already exist, "
            f"and it has {self._graph.sums.choices:,} (of {graph.edges:,}, among {graph.vertices:,} vertices)"
        )
