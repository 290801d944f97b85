"""The alerts that a monitor remembers, so that a new one can join the group of an earlier one."""

from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.hashing import factorized
from pastream._online.alerts.groups import EpisodeSenders, SendersTable, Traffic, links
from pastream._online.alerts.recent_edges import RecentEdges, edges_to_each, targets_of
from pastream._state.declared import FORGOTTEN, Renumbering, Stateful
from pastream._state.snapshot import Snapshot

MOST_SENDERS = 50  # of an alert
_ALERTS_KEPT = 100
_MOST_PEERS = 20  # suspects that are tried as a new group's second member
# Such a peer got this many edges from the episode's senders, and this part of as many as the episode did.
_FEWEST_SHARED, _OF_ITS_EDGES = 3, 1 / 4


class _PastAlert(NamedTuple):
    """An alert's episode, with its main senders and their counts of edges."""

    vertex: int
    group: str  # its own id, if it had none
    since: int
    until: int
    sources: list[int]
    counts: list[int]


class RecentAlerts(Stateful):
    """The latest alerts. One stays for as long as any of its senders is remembered."""

    def __init__(self) -> None:
        super().__init__()
        self._alerts: list[_PastAlert] = []
        self.declare_values("_alerts")

    def add(
        self,
        vertex: int,
        episode: EpisodeSenders,
        alert_id: str,
        recent: RecentEdges,
        rows: Records,
        ring: str | None,
    ) -> str | None:
        """Note an alert, and return its group: that of the earliest alert to which it is linked.

        It opens a group if it is linked to a vertex that has some evidence, and may be alerted on later.
        `rows` are all the recent edges. If a `ring` serves it, that is its group.
        """
        own = set(episode.sources.tolist())
        touched = set(factorized(targets_of(rows, episode.sources, 0))[0].tolist())
        earlier = [
            each
            for each in self._alerts
            if each.vertex != vertex and (each.vertex in touched or not own.isdisjoint(each.sources))
        ]
        suspects = EpisodeSenders.of(0, 0, targets_of(recent.suspect, episode.sources, episode.since))
        # Some vertex always shares a few, so it takes more to open a group than to join one.
        enough = max(_FEWEST_SHARED, episode.counts.sum() * _OF_ITS_EDGES)
        peers = suspects.sources[(suspects.sources != vertex) & (suspects.counts >= enough)][:_MOST_PEERS]
        group = ring
        if not ring and (earlier or len(peers)):
            traffic = Traffic(rows["source"], rows["target"], episode.until)
            linked = links(_compared(episode, earlier, peers, rows), traffic, 1)[1] - 1
            if len(linked):
                group = earlier[linked.min()].group if linked.min() < len(earlier) else alert_id
        main = episode.sources[:MOST_SENDERS].tolist(), episode.counts[:MOST_SENDERS].tolist()
        latest = _PastAlert(vertex, group or alert_id, episode.since, episode.until, *main)
        self._alerts = [*self._alerts, latest][-_ALERTS_KEPT:]
        return group

    def groups_of(self, vertices: Ints, since: int) -> list[str]:
        """The groups of the alerts on these vertices after a position, earliest first."""
        chosen = set(vertices.tolist())
        return [each.group for each in self._alerts if each.vertex in chosen and each.until >= since]

    def size_of(self, group: str | None) -> int:
        """The count of vertices in a group. One that has just opened also has the peer that opened it."""
        if group is None:
            return 0
        return max(len({each.vertex for each in self._alerts if each.group == group}), 2)

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        self._alerts = [_PastAlert(*each) for each in self._alerts]

    def renumber(self, change: Renumbering) -> None:
        alerts, self._alerts = self._alerts, []
        for each in alerts:
            pairs = zip(change.numbers[each.sources].tolist(), each.counts, strict=True)
            left = {source: count for source, count in pairs if source != FORGOTTEN}
            if left:
                vertex = int(change.numbers[each.vertex])
                self._alerts.append(each._replace(vertex=vertex, sources=[*left], counts=[*left.values()]))


def _compared(episode: EpisodeSenders, earlier: list[_PastAlert], peers: Ints, rows: Records) -> SendersTable:
    """An episode; those of earlier alerts, with their vertices' edges since; and its peers' meanwhile."""
    known: list[EpisodeSenders | _PastAlert] = [episode, *earlier]
    since, until = np.array([(each.since, each.until) for each in [*known, *[episode] * len(peers)]]).T

    # The further edges: an alert's vertex has them after its alert, and a peer during the episode.
    vertices = np.array([*(each.vertex for each in earlier), *peers.tolist()])
    places, further = edges_to_each(rows, vertices, np.append(until[1 : len(known)], since[len(known) :]))
    np.maximum.at(until, places + 1, rows["position"][further] * (places < len(earlier)))

    # One entry for each known sender and each further edge, summed by owner and source.
    owners = np.append(np.repeat(np.arange(len(known)), [len(each.sources) for each in known]), places + 1)
    past_sources = np.array([source for each in earlier for source in each.sources], np.int64)
    past_counts = np.array([count for each in earlier for count in each.counts], np.int64)
    sources = np.concatenate([episode.sources, past_sources, rows["source"][further]])
    pairs, which = factorized(owners << 32 | sources)
    counts = np.bincount(which, np.concatenate([episode.counts, past_counts, np.ones(len(further))]))
    order = np.argsort(pairs)
    pairs, counts = pairs[order], counts[order].astype(np.int64)
    return SendersTable(since, until, pairs >> 32, pairs & 0xFFFF_FFFF, counts)
