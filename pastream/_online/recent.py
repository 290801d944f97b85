"""What a monitor remembers in order to explain an alert: a bounded set of recent edges, and of alerts."""

from array import array
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Ints, Records, grown
from pastream._graph.forgetting import FORGOTTEN, new_numbers
from pastream._graph.intake import Arrivals
from pastream._online.incidents import Episode, Traffic, links
from pastream._online.signals.gauges import READING, traits_of
from pastream._state.snapshot import Snapshot, require_within

MOST_SENDERS = 50  # of an alert
_ROW = np.dtype(
    [("position", "<i8"), ("time", "<i8"), ("source", "<i4"), ("target", "<i4"), ("traits", "<u2")]
)
_BYTES = np.dtype((np.void, _ROW.itemsize))
# The latest edges; and as many of those with some evidence, which reach much further back. Under a megabyte.
_KEPT, _SOME_EVIDENCE = 2**14, 3.0
_MOST_SINGLES = 1024
_ALERTS_KEPT, _MOST_PEERS = 100, 20
_FEWEST_SHARED, _OF_ITS_EDGES = 3, 1 / 4


class _Ring:
    """Its rows are kept as plain bytes, which numpy copies many times faster than records."""

    def __init__(self) -> None:
        self._rows, self._size = np.zeros(0, _BYTES), 0

    @property
    def rows(self) -> Records:
        return self._rows[max(self._size - _KEPT, 0) : self._size].view(_ROW)

    def add(self, rows: Records) -> None:
        rows = rows[-_KEPT:].view(_BYTES)
        if self._size + len(rows) > 2 * _KEPT:
            kept = _KEPT - len(rows)
            self._size, self._rows[:kept] = kept, self._rows[self._size - kept : self._size]
        self._rows = grown(self._rows, self._size + len(rows))
        self._rows[self._size : self._size + len(rows)] = rows
        self._size += len(rows)


class _Alerted(NamedTuple):
    vertex: int
    group: str  # its own id, if it had none
    since: int
    until: int
    sources: list[int]
    counts: list[int]


class Recent:
    def __init__(self) -> None:
        self._latest, self._suspect = _Ring(), _Ring()
        self._singles = array("q")  # a position, a time, a source and a target each
        self._single_readings: list[bytes] = []
        self._alerts: list[_Alerted] = []

    def add(self, edges: Arrivals) -> None:
        self._drain()
        sources = edges.sources if edges.senders is None else edges.senders
        self._add(
            edges.positions, 0 if edges.times is None else edges.times, sources, edges.targets, edges.readings
        )

    def add_one(self, source: int, target: int, position: int, time: int, readings: Records | None) -> None:
        self._singles.fromlist([position, time, source, target])
        if readings is not None:
            self._single_readings.append(readings.tobytes())
        if len(self._singles) == 4 * _MOST_SINGLES:
            self._drain()

    @property
    def latest(self) -> Records:
        self._drain()
        return self._latest.rows

    def rows(self) -> Records:
        latest, suspect = self.latest, self._suspect.rows
        earlier = np.searchsorted(suspect["position"], latest["position"][0]) if len(latest) else 0
        return np.concatenate([suspect[:earlier].view(_BYTES), latest.view(_BYTES)]).view(_ROW)

    def group(self, vertex: int, episode: Episode, alert_id: str, rows: Records) -> str | None:
        """Note an alert, and return its group: that of the earliest alert to which it is linked.

        It opens a group if it is linked to a vertex that has some evidence, and may be alerted on later.
        """
        own = set(episode.sources.tolist())
        touched = set(rows["target"][np.isin(rows["source"], episode.sources)].tolist())
        earlier = [
            each for each in self._alerts
            if each.vertex != vertex and (each.vertex in touched or not own.isdisjoint(each.sources))
        ]  # fmt: skip
        suspect = self._suspect.rows[self._suspect.rows["position"] > episode.since]
        peers = Episode.of(0, 0, suspect["target"][np.isin(suspect["source"], episode.sources)])
        # Some vertex always shares a few, so it takes more to open a group than to join one.
        enough = max(_FEWEST_SHARED, episode.counts.sum() * _OF_ITS_EDGES)
        likely = peers.sources[(peers.sources != vertex) & (peers.counts >= enough)]
        others = [
            *(_gone_on(each, rows) for each in earlier),
            *(episode_in(rows, peer, *episode[:2]) for peer in likely[:_MOST_PEERS]),
        ]
        group = None
        if others:
            one, other = links([episode, *others], Traffic(rows["source"], rows["target"], episode.until))
            if len(linked := other[one == 0] - 1):
                group = earlier[linked.min()].group if linked.min() < len(earlier) else alert_id
        main = episode.sources[:MOST_SENDERS].tolist(), episode.counts[:MOST_SENDERS].tolist()
        self._alerts.append(_Alerted(vertex, group or alert_id, episode.since, episode.until, *main))
        del self._alerts[:-_ALERTS_KEPT]
        return group

    def forget(self, kept: Ints, vertices: int) -> None:
        """An edge goes with either of its ends. An alert stays for as long as any of its senders does."""
        self._drain()
        numbers, rings = new_numbers(kept, vertices), (self._latest, self._suspect)
        self._latest, self._suspect = _Ring(), _Ring()
        for old, new in zip(rings, (self._latest, self._suspect), strict=True):
            rows = old.rows
            rows["source"], rows["target"] = numbers[rows["source"]], numbers[rows["target"]]
            new.add(rows.compress((rows["source"] != FORGOTTEN) & (rows["target"] != FORGOTTEN)))
        alerts, self._alerts = self._alerts, []
        for each in alerts:
            pairs = zip(numbers[each.sources].tolist(), each.counts, strict=True)
            if left := {source: count for source, count in pairs if source != FORGOTTEN}:
                vertex = int(numbers[each.vertex])
                self._alerts.append(each._replace(vertex=vertex, sources=[*left], counts=[*left.values()]))

    def snapshot(self) -> Snapshot:
        return Snapshot(
            {"alerts": list(self._alerts)}, {"latest": self.latest, "suspect": self._suspect.rows}
        )

    def restore(self, saved: Snapshot, vertices: int) -> None:
        self._alerts.extend(_Alerted(*each) for each in saved.meta["alerts"])
        for name, ring in (("latest", self._latest), ("suspect", self._suspect)):
            ring.add(saved.array(name, _ROW))
            for end in ("source", "target"):
                require_within(ring.rows[end], 0, vertices - 1, name)

    def _drain(self) -> None:
        if self._singles:
            positions, times, sources, targets = np.array(self._singles).reshape(-1, 4).T
            readings = np.frombuffer(b"".join(self._single_readings), READING).reshape(len(targets), -1)
            self._singles, self._single_readings = array("q"), []
            self._add(positions, times, sources, targets, readings if readings.size else None)

    def _add(self, positions: Any, times: Any, sources: Any, targets: Any, readings: Records | None) -> None:
        rows = np.zeros(len(targets), _ROW)
        rows["position"], rows["time"], rows["source"], rows["target"] = positions, times, sources, targets
        if readings is not None:
            rows["traits"] = traits_of(readings)
            self._suspect.add(rows.compress(reduce(np.maximum, readings["evidence"].T) > _SOME_EVIDENCE))
        self._latest.add(rows)


def edges_to(rows: Records, vertex: int, since: int) -> Records:
    own = rows[rows["target"] == vertex]
    return np.asarray(own[(own["position"] > since) & (own["source"] != vertex)])


def episode_in(rows: Records, vertex: int, since: int, until: int) -> Episode:
    return Episode.of(since, until, edges_to(rows, vertex, since)["source"])


def _gone_on(alerted: _Alerted, rows: Records) -> Episode:
    """An earlier alert's episode, with the vertex's edges since."""
    later = edges_to(rows, alerted.vertex, alerted.until)
    sources = np.append(np.repeat(np.array(alerted.sources, np.int64), alerted.counts), later["source"])
    return Episode.of(alerted.since, int(later["position"].max(initial=alerted.until)), sources)
