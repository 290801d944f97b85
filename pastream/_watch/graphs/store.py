"""The graphs of a watch by key. The small ones that have been idle longest are packed away until needed."""

import heapq
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pastream._base.errors import labelled
from pastream._graph.forgetting import FEWEST_KEPT, after_sweep
from pastream._online.alerts.alerter import Alerter
from pastream._state.packing import Packer
from pastream._state.snapshot import Snapshot, layout_explained, require

Key: TypeAlias = str | None

_SMALL = 4096  # rows: a larger graph costs more to pack than its objects take
_MOST_AWAKE = 12_288  # small graphs: about 200 MB, and three seconds to save
_LEAST_TRIM = 16  # vertices: fewer would not repay the visit
_UNKNOWN = -(2**62)
_MARKS = "vertices", "holds_tie", "era", "period", "last_row", "idle_since"
_ROW = np.dtype([(name, "<i8") for name in (*_MARKS, "size")])


@dataclass(slots=True)
class Graph:
    """What is known of a graph without unpacking it. Rows are counted over all keys."""

    vertices: int = 0
    holds_tie: bool = False
    era: int = 0  # the row at which it began, if any graph had been forgotten by then
    period: int = -1  # the first row of the period in which it last had an edge
    last_row: int = 0
    idle_since: int = _UNKNOWN  # the stamp of the first thing that it would forget
    alerter: Alerter | None = None
    packed: bytes | None = None  # for as long as it is not changed


class Shelf(Mapping[Key, Alerter]):
    def __init__(self, start: Callable[[], Alerter]) -> None:
        self._start, self._packer = start, Packer()
        self.graphs: dict[Key, Graph] = {}
        self._small: OrderedDict[Key, Graph] = OrderedDict()  # those that are awake, longest idle first

    def __len__(self) -> int:
        return len(self.graphs)

    def __iter__(self) -> Iterator[Key]:
        return iter(self.graphs)

    def __getitem__(self, key: Key) -> Alerter:
        """Good until the next is asked for, or for as long as it has work."""
        graph = self.graphs[key]
        if graph.alerter is None:
            alerter = self._start()
            if graph.packed is not None:
                with layout_explained("the saved state"), labelled(key):
                    alerter.restore(self._packer.unpack(graph.packed))
            graph.alerter = alerter
        self._small[key] = graph
        self._small.move_to_end(key)
        if len(self._small) > _MOST_AWAKE:
            oldest = self._small.popitem(last=False)[1]
            if self._pack(oldest):
                oldest.alerter = None
        return graph.alerter

    def awake(self) -> list[tuple[Key, Alerter]]:
        return [(key, graph.alerter) for key, graph in self.graphs.items() if graph.alerter is not None]

    def drop(self, key: Key) -> Graph:
        self._small.pop(key, None)
        return self.graphs.pop(key)

    def longest_idle(self) -> Iterator[tuple[Key, int]]:
        """A graph and how many of its vertices to keep, again and again. With 0, the whole of it is to go.

        The caller does as it is told before it asks for the next.
        """
        queue = [(self._idle_since(key), number, key) for number, key in enumerate(self.graphs)]
        heapq.heapify(queue)
        while queue:
            since, number, key = heapq.heappop(queue)
            graph = self.graphs[key]
            if since == graph.last_row:
                yield key, 0
                continue
            seen = self[key].intake.seen
            trimmed = min(after_sweep(len(seen)), len(seen) - _LEAST_TRIM)
            yield key, max(trimmed, int(np.count_nonzero(seen >= graph.period)), FEWEST_KEPT)
            heapq.heappush(queue, (self._idle_since(key), number, key))

    def snapshot(self) -> Snapshot:
        graphs, parts = self.graphs.values(), {}
        for number, (key, graph) in enumerate(self.graphs.items()):
            if graph.alerter is not None and (key is None or not self._pack(graph)):
                parts[str(number)] = graph.alerter.snapshot()
        rows = [(*(getattr(each, name) for name in _MARKS), len(each.packed or b"")) for each in graphs]
        packed = np.frombuffer(b"".join([each.packed or b"" for each in graphs]), np.uint8)
        saved = Snapshot({"keys": list(self.graphs)}, {"marks": np.array(rows, _ROW), "packed": packed})
        return saved.add(layouts=self._packer.snapshot(), **parts)

    def restore(self, saved: Snapshot) -> None:
        keys, packed, start = saved.meta["keys"], saved.array("packed", np.uint8).data, 0
        rows = saved.array("marks", _ROW, (len(keys),))
        require(rows["size"].sum() == len(packed), "the packed graphs have another length")
        self._packer.restore(saved.part("layouts"))
        for number, (key, (*marks, size)) in enumerate(zip(keys, rows.tolist(), strict=True)):
            graph = self.graphs[key] = Graph(*marks)
            if size:
                graph.packed, start = bytes(packed[start : start + size]), start + size
            else:
                graph.alerter = self._start()
                with labelled(key):
                    graph.alerter.restore(saved.take(str(number)))

    def _pack(self, graph: Graph) -> bool:
        alerter = graph.alerter
        assert alerter is not None
        if graph.packed is None and alerter.intake.rows < _SMALL and alerter.can_rest:
            _note_idleness(graph, alerter)
            graph.packed = self._packer.pack(alerter.snapshot())
        return graph.packed is not None

    def _idle_since(self, key: Key) -> int:
        graph = self.graphs[key]
        if graph.idle_since == _UNKNOWN:
            _note_idleness(graph, graph.alerter or self[key])
        return graph.idle_since


def changed(graph: Graph, alerter: Alerter) -> None:
    graph.vertices, graph.holds_tie = alerter.vertices, alerter.intake.held > 0
    graph.packed, graph.idle_since = None, _UNKNOWN


def _note_idleness(graph: Graph, alerter: Alerter) -> None:
    """By an eighth of its vertices, since a few idle hubs are spared. Its last period's go only with it."""
    if alerter.intake.forgets:
        seen = alerter.intake.seen
        oldest = (
            int(np.partition(seen, len(seen) // 8)[len(seen) // 8])
            if len(seen) > FEWEST_KEPT
            else graph.period
        )
        graph.idle_since = oldest if oldest < graph.period else graph.last_row
