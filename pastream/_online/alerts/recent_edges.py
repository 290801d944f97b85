"""The edges that a monitor remembers in order to explain an alert. They are bounded, to about a megabyte."""

from collections.abc import Sequence

import numpy as np

from pastream._base.arrays import Indices, Ints, Records
from pastream._base.kernels import kernel, no_alloc
from pastream._graph.features import rearranged
from pastream._graph.numbered_edges import NumberedEdges
from pastream._online.scored_edges import Role
from pastream._online.signals.readings import READING
from pastream._state.declared import Stateful
from pastream._state.snapshot import Snapshot
from pastream._state.tables import Log

_ROW = np.dtype(
    [("position", "<i8"), ("time", "<i8"), ("source", "<i4"), ("target", "<i4"), ("traits", "<u2")]
)
_KEPT = 2**14  # edges of each kind
_SOME_EVIDENCE = 3.0  # nats
_SLOTS = 2048  # of the hash table in which a search keeps the vertices that it looks for
_NO_TIMES, _NO_READINGS = np.zeros(0, np.int64), np.zeros((0, 0), READING)


class RecentEdges(Stateful):
    """The latest edges; and as many of those whose target had some evidence, which reach further back.

    With so many `features`, a row has their codes too: see `features_of`. With `accounts`, as many again are
    kept of those whose sender had some evidence.
    """

    def __init__(self, features: int = 0, accounts: bool = False) -> None:
        super().__init__()
        self._row = _row_type(features)
        self._bytes = np.dtype((np.void, self._row.itemsize))  # which numpy copies many times faster
        self._latest = self.declare("latest", Log(self._row, links=["source", "target"], most=_KEPT))
        self._suspect = self.declare("suspect", Log(self._row, links=["source", "target"], most=_KEPT))
        self._by_suspects = Log(self._row, links=["source", "target"], most=_KEPT)
        if accounts:
            self.declare("by_suspects", self._by_suspects, optional=True)

    def add(
        self, edges: NumberedEdges, readings: Records | None = None, account_readings: Records | None = None
    ) -> None:
        rows = self._latest.add(len(edges))
        if edges.features is not None:
            rows["features"] = edges.features
        _fill_rows(
            rows,
            edges.sources if edges.senders is None else edges.senders,
            edges.targets,
            edges.positions,
            _NO_TIMES if edges.times is None else edges.times,
            _NO_READINGS if readings is None else readings,
        )
        for own, log in ((readings, self._suspect), (account_readings, self._by_suspects)):
            if own is not None and (count := int(np.count_nonzero(chosen := _have_evidence(own)))):
                rows.view(self._bytes).compress(chosen, out=log.add(count).view(self._bytes))

    @property
    def latest(self) -> Records:
        return self._latest.entries

    @property
    def suspect(self) -> Records:
        return self._suspect.entries

    def rows(self, role: Role = "target") -> Records:
        """The latest, and the earlier ones whose end in this role had some evidence, in order of position.

        They are good until the next edge.
        """
        latest, suspect = self.latest, self.suspect if role == "target" else self._by_suspects.entries
        earlier = _rows_up_to(suspect, int(latest["position"][0]) - 1) if len(latest) else 0
        if not earlier:
            return latest
        return np.concatenate([suspect[:earlier].view(self._bytes), latest.view(self._bytes)]).view(self._row)

    def fit_saved(self, saved: Snapshot, earlier: Sequence[str], names: Sequence[str]) -> None:
        """Change a state that was saved with the features `earlier`, so that it loads with these."""
        for name in self.parts.keys() & saved.arrays.keys() if earlier != names else ():
            old = saved.array(name, _row_type(len(earlier)))
            saved.arrays[name] = rows = np.zeros(len(old), self._row)
            for field in _ROW.names or ():
                rows[field] = old[field]
            features_of(rows)[...] = rearranged(features_of(old), earlier, names)


def _row_type(features: int) -> np.dtype[np.void]:
    return np.dtype([*_ROW.descr, ("features", "<i8", (features,))]) if features else _ROW


def features_of(rows: Records) -> Ints:
    """The codes of the rows' values, with a column for each feature, if there are any."""
    return rows["features"] if "features" in (rows.dtype.names or ()) else np.zeros((len(rows), 0), np.int64)


def edges_to(rows: Records, vertex: int, since: int) -> Records:
    """Those of the rows that reach the vertex after the position `since`."""
    return rows.take(edges_to_each(rows, np.array([vertex]), np.array([since]))[1])


@no_alloc
def _fill_rows(
    rows: Records, sources: Indices, targets: Indices, positions: Ints, times: Ints, readings: Records
) -> None:
    for place in range(len(rows)):
        row = rows[place]
        row.position, row.source, row.target = positions[place], sources[place], targets[place]
        row.time, row.traits = times[place] if len(times) else 0, 0
        for signal in range(len(readings[place]) if len(readings) else 0):
            row.traits |= readings[place, signal].traits


@kernel
def _have_evidence(readings: Records) -> Records:
    is_suspect = np.zeros(len(readings), np.bool_)
    for row in range(len(readings)):
        for signal in range(len(readings[row])):
            is_suspect[row] |= readings[row, signal].evidence > _SOME_EVIDENCE
    return is_suspect


@no_alloc
def _rows_up_to(rows: Records, position: int) -> int:
    """How many of the rows are at or before a position."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle].position <= position else (low, middle)
    return low


@kernel
def _hash_table(vertices: Ints) -> tuple[Ints, Ints]:
    """A hash table of places in `vertices`: the first for each slot, and the next after each; or -1."""
    firsts, nexts = np.full(_SLOTS, -1), np.empty(len(vertices), np.int64)
    for place in range(len(vertices)):
        nexts[place], firsts[vertices[place] % _SLOTS] = firsts[vertices[place] % _SLOTS], place
    return firsts, nexts


@kernel
def edges_to_each(rows: Records, vertices: Ints, since: Ints) -> tuple[Ints, Ints]:
    """The places in `vertices`, and the rows, of the edges that each got after its position in `since`."""
    firsts, nexts = _hash_table(vertices)
    earliest = 2**63 - 1  # `since.min()` takes half a second to compile
    for position in since:
        earliest = min(earliest, position)
    first = _rows_up_to(rows, earliest)
    room = len(rows) - first
    while True:  # A second time only if a vertex is given twice, and the edges found outnumber the rows.
        found, count = np.empty((2, room), np.int64), 0
        for row in range(first, len(rows)):
            edge = rows[row]
            place = firsts[edge.target % _SLOTS]
            while place >= 0:
                if vertices[place] == edge.target != edge.source and edge.position > since[place]:
                    if count < room:
                        found[0, count], found[1, count] = place, row
                    count += 1
                place = nexts[place]
        if count <= room:
            return found[0][:count], found[1][:count]
        room = count


@kernel
def targets_of(rows: Records, sources: Ints, since: int) -> Indices:
    """The target of each edge that one of `sources` sent after the position `since`."""
    firsts, nexts = _hash_table(sources)
    targets, count = np.empty(len(rows), np.int32), 0
    for row in range(_rows_up_to(rows, since), len(rows)):
        place = firsts[rows[row].source % _SLOTS]
        while place >= 0 and sources[place] != rows[row].source:
            place = nexts[place]
        targets[count] = rows[row].target
        count += place >= 0
    return targets[:count]
