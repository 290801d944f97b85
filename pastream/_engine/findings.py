"""From suspects to findings: ids, times, senders, groups and words."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._engine.ranking import Course, Ranking, Suspect
from pastream._engine.result import Finding, Trace
from pastream._graph.edges import EdgeBatch
from pastream._graph.intake import Intake
from pastream._graph.undirected import other_ends
from pastream._online.alerts.groups import Episode, Traffic, groups
from pastream._online.alerts.sentences import summary
from pastream._online.signals.built_in import Facts, Moment
from pastream._paper.sums import SummedGraph

_MAIN_SENDERS = 10  # of a vertex that is neither flagged nor asked for
_USUAL_SAMPLE = 2**14  # edges: enough for a percentage


@dataclass(frozen=True)
class EdgeIndex:
    """Turns counts of stored edges into users' edge numbers and times, even after the log has grown."""

    parts: list[EdgeBatch]
    second_ends: Ints  # the stored edges that only repeat an undirected edge for its other end

    def numbers(self, positions: Ints) -> Ints:
        return positions - np.searchsorted(self.second_ends, positions)

    def times(self, positions: Ints) -> Ints | None:
        rows, times = np.maximum(positions - 1, 0), np.zeros(len(positions), np.int64)
        for part in self.parts:
            if part.times is None:
                return None
            is_within = (rows >= 0) & (rows < len(part))
            times[is_within] = part.times[rows[is_within]]
            rows = rows - len(part)
        return times


def findings_of(
    ranking: Ranking, graph: SummedGraph, intake: Intake, index: EdgeIndex
) -> tuple[list[Finding], list[Finding]]:
    """The findings on the suspects, and those on the vertices that were asked for."""
    sources = other_ends(graph.sources, graph.targets) if intake.undirected else graph.sources
    name, scale = intake.ids.name, intake.scale

    def hits_of(suspect: Suspect) -> Ints:
        hits = graph.hits(suspect.vertex)
        return hits[(suspect.since <= hits) & (hits < suspect.until)]

    def traits(rows: Ints | slice) -> Records:
        return ranking.traits[rows] if len(ranking.traits) else ranking.traits

    episodes = {
        each.vertex: Episode.of(each.since, each.until, sources[hits_of(each)])
        for each in (*ranking.suspects, *ranking.asked)
    }
    traffic = Traffic(sources, graph.targets, graph.edges)
    flagged = [each.vertex for each in ranking.suspects if each.flagged]
    group_of = dict(zip(flagged, groups([episodes[each] for each in flagged], traffic), strict=True))
    usual = traits(slice(None, None, max(graph.edges // _USUAL_SAMPLE, 1) | 1))

    def finding(suspect: Suspect, is_asked: bool) -> Finding:
        period, episode = np.array([suspect.since, suspect.until]), episodes[suspect.vertex]
        keys = index.times(period)
        since, until = map(
            Moment, index.numbers(period).tolist(), [None, None] if keys is None else keys.tolist()
        )
        facts = Facts(
            name(suspect.vertex), suspect.reasons * suspect.flagged, since, until, suspect.received,
            suspect.expected, len(episode.sources), traits(hits_of(suspect)), usual,
        )  # fmt: skip
        since_time, until_time = (
            scale.text(key) if scale and key is not None else None for _, key in (since, until)
        )
        return Finding(
            vertex=facts.vertex, evidence=suspect.evidence, share=suspect.share, flagged=suspect.flagged,
            beta=suspect.beta, since_edge=since.edge, since_time=since_time, until_edge=until.edge,
            until_time=until_time, received=suspect.received, expected=suspect.expected,
            reasons=suspect.reasons, summary=summary(facts, scale), group=group_of.get(suspect.vertex),
            senders=episode.senders(name, None if suspect.flagged or is_asked else _MAIN_SENDERS),
        )  # fmt: skip

    return [finding(each, False) for each in ranking.suspects], [
        finding(each, True) for each in ranking.asked
    ]


def traces_of(
    index: EdgeIndex, suspects: list[Suspect], courses: Callable[[slice], list[Course]], ranks: slice
) -> list[Trace]:
    return [
        Trace(
            index.numbers(positions),
            index.times(positions),
            received,
            expected,
            evidence,
            slice(*np.searchsorted(positions, [suspect.since, suspect.until + 1]).tolist()),
        )
        for suspect, (positions, received, expected, evidence) in zip(
            suspects[ranks], courses(ranks), strict=True
        )
    ]
