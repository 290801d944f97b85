"""Where a watch keeps its graphs, by key. The small ones that have been idle longest are packed into bytes.

Under a limit on vertices, the stream's rows are divided into periods of equal length. Each vertex is stamped
with when it was last seen, counted from the first row of that period, so that graphs can be compared.
"""

import heapq
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pastream._base.messages import labelled
from pastream._graph.forgetting import FEWEST_KEPT, after_sweep
from pastream._online.alerts.alerter import Alerter
from pastream._state.packing import Packer
from pastream._state.snapshot import Snapshot, layout_explained, require

Key: TypeAlias = str | None  # None in a watch without --key

_SMALL = 4096  # rows: a larger graph costs more to pack than its objects take
_MOST_UNPACKED = 12_288  # small graphs: about 200 MB, and three seconds to save
_LEAST_TRIM = 16  # vertices: fewer would not repay the visit
_UNKNOWN = -(2**62)
_SAVED_FIELDS = "vertices", "holds_tie", "era", "period", "last_row", "idle_since"
_SAVED_ENTRY = np.dtype([(name, "<i8") for name in (*_SAVED_FIELDS, "size")])


@dataclass(slots=True)
class GraphEntry:
    """One graph, packed or not, with what is known without unpacking it. Rows are counted over all keys."""

    vertices: int = 0
    holds_tie: bool = False
    era: int = 0  # the row at which it began, if any graph had been forgotten by then
    period: int = -1  # the first row of the period in which it last had an edge
    last_row: int = 0
    idle_since: int = _UNKNOWN  # the stamp of the first thing that it would forget
    alerter: Alerter | None = None
    packed: bytes | None = None  # for as long as it is not changed

    def note_change(self, alerter: Alerter) -> None:
        self.vertices = alerter.vertices
        self.holds_tie = alerter.intake.held > 0
        self.packed = None
        self.idle_since = _UNKNOWN

    def note_idleness(self, alerter: Alerter) -> None:
        """Set `idle_since`, by the idlest eighth of the vertices, since a few idle hubs are spared anyway.

        Vertices of the graph's last period are forgotten only with the whole graph. If those are all that
        is left, `idle_since` is `last_row`.
        """
        if not alerter.intake.forgets:
            return
        seen = alerter.intake.seen
        self.idle_since = self.last_row
        if len(seen) > FEWEST_KEPT:
            eighth = len(seen) // 8
            oldest = int(np.partition(seen, eighth)[eighth])
            if oldest < self.period:
                self.idle_since = oldest


class GraphStore:
    """The graphs by key, in bounded memory for each small one. `new_alerter` makes an empty graph."""

    def __init__(self, new_alerter: Callable[[], Alerter]) -> None:
        self.entries: dict[Key, GraphEntry] = {}
        self._new_alerter = new_alerter
        self._packer = Packer()
        self._recently_used: OrderedDict[Key, GraphEntry] = OrderedDict()  # longest idle first

    def alerter(self, key: Key) -> Alerter:
        """An entry's alerter, unpacked or new. It is good until the next call, or while it has work."""
        entry = self.entries[key]
        if entry.alerter is None:
            alerter = self._new_alerter()
            if entry.packed is not None:
                with layout_explained("the saved state"), labelled(key):
                    alerter.restore(self._packer.unpack(entry.packed))
            entry.alerter = alerter
        self._recently_used[key] = entry
        self._recently_used.move_to_end(key)
        if len(self._recently_used) > _MOST_UNPACKED:
            _, oldest = self._recently_used.popitem(last=False)
            if self._pack(oldest):
                oldest.alerter = None
        return entry.alerter

    def unpacked(self) -> list[tuple[Key, Alerter]]:
        return [(key, entry.alerter) for key, entry in self.entries.items() if entry.alerter is not None]

    def drop(self, key: Key) -> GraphEntry:
        self._recently_used.pop(key, None)
        return self.entries.pop(key)

    def longest_idle(self) -> Iterator[tuple[Key, int]]:
        """What to forget, idlest first: a graph, and how many of its vertices to keep. 0 means drop it.

        A graph can come again, so the caller does as it is told before it asks for the next.
        """
        queue = [(self._idle_since(key), number, key) for number, key in enumerate(self.entries)]
        heapq.heapify(queue)
        while queue:
            since, number, key = heapq.heappop(queue)
            entry = self.entries[key]
            if since == entry.last_row:
                yield key, 0
                continue
            seen = self.alerter(key).intake.seen
            trimmed = min(after_sweep(len(seen)), len(seen) - _LEAST_TRIM)
            in_last_period = int(np.count_nonzero(seen >= entry.period))
            yield key, max(trimmed, in_last_period, FEWEST_KEPT)
            heapq.heappush(queue, (self._idle_since(key), number, key))

    def snapshot(self) -> Snapshot:
        """Small graphs are saved packed, end to end. Each other one is a part, named by its number."""
        parts = {}
        for number, (key, entry) in enumerate(self.entries.items()):
            if entry.alerter is not None and (key is None or not self._pack(entry)):
                parts[str(number)] = entry.alerter.snapshot()
        packed = [entry.packed or b"" for entry in self.entries.values()]
        rows = [
            (*(getattr(entry, name) for name in _SAVED_FIELDS), len(own))
            for entry, own in zip(self.entries.values(), packed, strict=True)
        ]
        arrays = {"marks": np.array(rows, _SAVED_ENTRY), "packed": np.frombuffer(b"".join(packed), np.uint8)}
        return Snapshot({"keys": list(self.entries)}, arrays).add(layouts=self._packer.snapshot(), **parts)

    def restore(self, saved: Snapshot) -> None:
        keys = saved.meta["keys"]
        packed = saved.array("packed", np.uint8).data
        rows = saved.array("marks", _SAVED_ENTRY, (len(keys),))
        require(rows["size"].sum() == len(packed), "the packed graphs have another length")
        self._packer.restore(saved.part("layouts"))
        start = 0
        for number, (key, (*fields, size)) in enumerate(zip(keys, rows.tolist(), strict=True)):
            entry = self.entries[key] = GraphEntry(*fields)
            if size:
                entry.packed = bytes(packed[start : start + size])
                start += size
            else:
                entry.alerter = self._new_alerter()
                with labelled(key):
                    entry.alerter.restore(saved.take(str(number)))

    def _pack(self, entry: GraphEntry) -> bool:
        """Pack a graph if it is small and has nothing to do. Returns whether it has a packed form."""
        alerter = entry.alerter
        assert alerter is not None
        if entry.packed is None and alerter.intake.rows < _SMALL and alerter.can_rest:
            entry.note_idleness(alerter)
            entry.packed = self._packer.pack(alerter.snapshot())
        return entry.packed is not None

    def _idle_since(self, key: Key) -> int:
        entry = self.entries[key]
        if entry.idle_since == _UNKNOWN:
            entry.note_idleness(entry.alerter or self.alerter(key))
        return entry.idle_since
