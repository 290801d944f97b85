"""From suspects to findings: ids, times, senders, groups, kinds and words."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._engine.accounts import Accounts
from pastream._engine.edge_index import EdgeIndex, period_keys
from pastream._engine.grouping import Grouping
from pastream._engine.ranking import Course, Ranking, Suspect
from pastream._engine.result import Episode, Finding, Trace
from pastream._graph.intake import Intake
from pastream._graph.undirected import other_ends
from pastream._online.alerts.groups import EpisodeSenders, Traffic
from pastream._online.alerts.kinds import has_odd_senders, kind_of
from pastream._online.alerts.odd_values import value_clauses
from pastream._online.alerts.sentences import summary
from pastream._online.signals.built_in import Facts, TraitSample
from pastream._paper.sums import SummedGraph
from pastream._parallel.phases import in_phase, report_phase

_MAIN_SENDERS = 10  # of a vertex that is neither flagged nor asked for


class FindingBuilder:
    """Turns the suspects of one ranking into findings. Making one also finds the groups and the rings.

    `codes` has the feature values of each edge, if there are features.
    """

    def __init__(
        self,
        ranking: Ranking,
        graph: SummedGraph,
        intake: Intake,
        index: EdgeIndex,
        codes: Ints | None,
        accounts: Accounts | None,
    ) -> None:
        self._graph, self._intake, self._index, self._traits = graph, intake, index, ranking.traits
        self._sources = other_ends(graph.sources, graph.targets) if intake.undirected else graph.sources
        self._codes = np.zeros((graph.edges, 0), np.int64) if codes is None else codes
        self._usual_traits = TraitSample(self._traits_of(index.sample))
        self._usual_codes = self._codes[index.sample]
        suspects = in_phase("Naming the senders", ranking.suspects)
        flagged = {each.vertex: self._senders(each) for each in suspects if each.flagged}
        report_phase("Grouping the targets")
        self._grouping = Grouping(flagged, Traffic(self._sources, graph.targets, graph.edges), accounts)
        self.group_of = self._grouping.group_of

    def finding(self, suspect: Suspect, is_asked: bool = False) -> Finding:
        senders = self._senders(suspect)
        return Finding(
            vertex=self._intake.ids.name(suspect.vertex),
            share=suspect.share,
            flagged=suspect.flagged,
            beta=suspect.beta,
            expected=suspect.expected,
            group=str(self.group_of[suspect.vertex]) if suspect.vertex in self.group_of else None,
            senders=senders.named(
                self._intake.ids.name, None if suspect.flagged or is_asked else _MAIN_SENDERS
            ),
            episodes=[Episode(**self._keys(each, self._senders(each))) for each in suspect.episodes],
            **self._keys(suspect, senders),
        )

    def _keys(self, suspect: Suspect, senders: EpisodeSenders) -> dict[str, Any]:
        """The fields that a `Finding` and an `Episode` have in common."""
        since, until = self._index.moments(suspect.since, suspect.until)
        scale = self._intake.scale
        group_size, shared_by_all = self._grouping.sizes.get(suspect.vertex, (0, 0))
        # An episode other than the one by which it joined the group may have had other senders.
        is_linked = bool(group_size) and suspect.is_strongest
        ring_size = len(self._grouping.ring_accounts.get(suspect.vertex, ())) * suspect.is_strongest
        hits = self._hits(suspect)
        reasons = suspect.reasons if suspect.flagged else []
        traits = self._traits_of(hits)
        odd_values = value_clauses(
            self._intake.features,
            self._codes[hits],
            self._sources[hits],
            self._usual_codes,
            reasons,
            len(hits),
        )
        is_odd = has_odd_senders(reasons, traits, self._usual_traits)
        facts = Facts(
            vertex=self._intake.ids.name(suspect.vertex),
            reasons=reasons,
            kind=kind_of(senders.counts, is_odd or bool(odd_values), is_linked or bool(ring_size)),
            since=since,
            until=until,
            scale=scale,
            received=suspect.received,
            usual=suspect.usual,
            edges_by_sender=senders.counts,
            has_all_senders=True,
            has_odd_senders=is_odd,
            traits=traits,
            usual_traits=self._usual_traits,
            ring_size=ring_size,
            group_size=group_size * is_linked,
            shared_by_all=shared_by_all if 2 * shared_by_all >= len(senders.counts) else 0,
            odd_values=odd_values,
        )
        return {
            "evidence": suspect.evidence,
            **period_keys(since, until, scale),
            "received": suspect.received,
            "usual": suspect.usual.edges,
            "kind": facts.kind,
            "reasons": suspect.reasons,
            "summary": summary(facts),
        }

    def _hits(self, suspect: Suspect) -> Ints:
        hits = self._graph.hits(suspect.vertex)
        return hits[slice(*hits.searchsorted((suspect.since, suspect.until)))]

    def _senders(self, suspect: Suspect) -> EpisodeSenders:
        return EpisodeSenders.of(suspect.since, suspect.until, self._sources[self._hits(suspect)])

    def _traits_of(self, rows: Ints | slice) -> Records:
        return self._traits[rows] if len(self._traits) else self._traits


def traces_of(
    index: EdgeIndex,
    suspects: list[Suspect],
    courses: Callable[[list[int]], list[Course]],
    shown: list[int],
    ranks: slice,
) -> list[Trace]:
    """The traces of the findings with these ranks. `shown` has each finding's place among the suspects."""
    places, traces = shown[ranks], []
    for place, (positions, received, expected, evidence) in zip(places, courses(places), strict=True):
        first, last = np.searchsorted(positions, [suspects[place].since, suspects[place].until + 1]).tolist()
        times = index.times(positions)
        traces.append(
            Trace(index.numbers(positions), times, received, expected, evidence, slice(first, last))
        )
    return traces
