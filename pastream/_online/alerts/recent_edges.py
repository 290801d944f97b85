"""What a monitor remembers in order to explain an alert: a bounded set of recent edges, and of alerts."""

from array import array
from collections import deque
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Indices, Ints, Records, grown
from pastream._base.kernels import inlined, kernel, no_alloc
from pastream._graph.forgetting import FORGOTTEN, new_numbers
from pastream._graph.intake import NumberedEdges
from pastream._online.alerts.groups import Episode, Episodes, Traffic, links
from pastream._online.signals.trackers import READING, traits_of
from pastream._state.snapshot import Snapshot, require_within

MOST_SENDERS = 50  # of an alert
_ROW = np.dtype(
    [("position", "<i8"), ("time", "<i8"), ("source", "<i4"), ("target", "<i4"), ("traits", "<u2")]
)
_BYTES = np.dtype((np.void, _ROW.itemsize))
# The latest edges; and as many of those with some evidence, which reach much further back. Under a megabyte.
_KEPT, _SOME_EVIDENCE = 2**14, 3.0
_MOST_SINGLES, _SLOTS = 1024, 2048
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


class _Columns(NamedTuple):
    positions: Ints
    times: Ints | None
    sources: Records
    targets: Records
    readings: Records | None

    def rows(self, places: Ints | slice = slice(None)) -> Records:
        rows = np.zeros(len(positions := self.positions[places]), _ROW)
        rows["position"], rows["source"], rows["target"] = (
            positions,
            self.sources[places],
            self.targets[places],
        )
        if self.times is not None:
            rows["time"] = self.times[places]
        if self.readings is not None:
            rows["traits"] = traits_of(self.readings[places])
        return rows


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
        self._chunks: deque[_Columns] = deque()  # before the singles, and not yet among the latest
        self._alerts: list[_Alerted] = []

    def add(self, edges: NumberedEdges) -> None:
        """A long chunk waits, since most are no longer among the latest by the time that those are read."""
        sources = edges.sources if edges.senders is None else edges.senders
        chunk = _Columns(edges.positions, edges.times, sources, edges.targets, edges.readings)
        if self._singles:
            self._drain()
        self._queue(chunk)
        if len(edges) < _KEPT // 2:
            self._drain()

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
        """In order of position. They are good until the next edge."""
        latest, suspect = self.latest, self._suspect.rows
        earlier = _rows_up_to(suspect, int(latest["position"][0]) - 1) if len(latest) else 0
        if not earlier:
            return latest
        return np.concatenate([suspect[:earlier].view(_BYTES), latest.view(_BYTES)]).view(_ROW)

    def group(self, vertex: int, episode: Episode, alert_id: str, rows: Records) -> str | None:
        """Note an alert, and return its group: that of the earliest alert to which it is linked.

        It opens a group if it is linked to a vertex that has some evidence, and may be alerted on later.
        """
        own = set(episode.sources.tolist())
        touched = set(np.unique(_targets_of(rows, episode.sources, 0)).tolist())
        earlier = [
            each for each in self._alerts
            if each.vertex != vertex and (each.vertex in touched or not own.isdisjoint(each.sources))
        ]  # fmt: skip
        peers = Episode.of(0, 0, _targets_of(self._suspect.rows, episode.sources, episode.since))
        # Some vertex always shares a few, so it takes more to open a group than to join one.
        enough = max(_FEWEST_SHARED, episode.counts.sum() * _OF_ITS_EDGES)
        likely = peers.sources[(peers.sources != vertex) & (peers.counts >= enough)][:_MOST_PEERS]
        group = None
        if earlier or len(likely):
            traffic = Traffic(rows["source"], rows["target"], episode.until)
            if len(linked := links(_beside(episode, earlier, likely, rows), traffic, 1)[1] - 1):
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
            self._queue(_Columns(positions, times, sources, targets, readings if readings.size else None))
        while self._chunks:
            self._latest.add(self._chunks.popleft().rows())

    def _queue(self, chunk: _Columns) -> None:
        if chunk.readings is not None:
            evidence = reduce(np.maximum, chunk.readings["evidence"].T)
            if len(places := np.flatnonzero(evidence > _SOME_EVIDENCE)):
                self._suspect.add(chunk.rows(places))
        self._chunks.append(chunk)
        while sum(len(each.targets) for each in self._chunks) - len(self._chunks[0].targets) >= _KEPT:
            self._chunks.popleft()


def edges_to(rows: Records, vertex: int, since: int) -> Records:
    return rows.take(_edges_to(rows, np.array([vertex]), np.array([since]))[1])


def _beside(episode: Episode, earlier: list[_Alerted], peers: Ints, rows: Records) -> Episodes:
    """An episode; those of earlier alerts, with their vertices' edges since; and its peers' meanwhile."""
    spans = [episode[:2], *((each.since, each.until) for each in earlier), *[episode[:2]] * len(peers)]
    since, until = np.array(spans).T
    known: list[Episode | _Alerted] = [episode, *earlier]
    vertices = np.array([*(each.vertex for each in earlier), *peers.tolist()])
    places, later = _edges_to(rows, vertices, np.append(until[1 : len(known)], since[len(known) :]))
    np.maximum.at(until, places + 1, rows["position"][later] * (places < len(earlier)))
    sources, counts = (
        np.fromiter(chain.from_iterable(getattr(each, name) for each in earlier), np.int64)
        for name in ("sources", "counts")
    )
    owners = np.append(np.repeat(np.arange(len(known)), [len(each.sources) for each in known]), places + 1)
    keys = owners << 32 | np.concatenate([episode.sources, sources, rows["source"][later]])
    entries, twins = np.unique(keys, return_inverse=True)
    sent = np.bincount(twins, np.concatenate([episode.counts, counts, np.ones(len(later))]))
    return Episodes(since, until, entries >> 32, entries & 0xFFFF_FFFF, sent.astype(np.int64))


@no_alloc
def _rows_up_to(rows: Records, position: int) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle].position <= position else (low, middle)
    return low


@inlined
def _chained(vertices: Ints) -> tuple[Ints, Ints]:
    """A hash table of places in `vertices`: the first for each slot, and the next after each; or -1."""
    firsts, nexts = np.full(_SLOTS, -1), np.empty(len(vertices), np.int64)
    for place in range(len(vertices)):
        nexts[place], firsts[vertices[place] % _SLOTS] = firsts[vertices[place] % _SLOTS], place
    return firsts, nexts


@kernel
def _edges_to(rows: Records, vertices: Ints, since: Ints) -> tuple[Ints, Ints]:
    """The places in `vertices`, and the rows, of the edges that each got after its position in `since`."""
    firsts, nexts = _chained(vertices)
    found, first = np.empty((2, 0), np.int64), _rows_up_to(rows, since.min())
    for _ in range(2):  # to count, and to fill
        count = 0
        for row in range(first, len(rows)):
            edge = rows[row]
            place = firsts[edge.target % _SLOTS]
            while place >= 0:
                if vertices[place] == edge.target != edge.source and edge.position > since[place]:
                    if count < found.shape[1]:
                        found[0, count], found[1, count] = place, row
                    count += 1
                place = nexts[place]
        if count > found.shape[1]:
            found = np.empty((2, count), np.int64)
    return found[0], found[1]


@kernel
def _targets_of(rows: Records, sources: Ints, since: int) -> Indices:
    (firsts, nexts), targets, count = _chained(sources), np.empty(len(rows), np.int32), 0
    for row in range(_rows_up_to(rows, since), len(rows)):
        place = firsts[rows[row].source % _SLOTS]
        while place >= 0 and sources[place] != rows[row].source:
            place = nexts[place]
        targets[count] = rows[row].target
        count += place >= 0
    return targets[:count]
