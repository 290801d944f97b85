"""The two ways in which a signal is run, compiled or guarded, and the readings that both give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.errors import PluginError
from pastream._base.kernels import Direct, inlined, no_alloc
from pastream._graph.forgetting import close_ranks, kept_below
from pastream._online.signals.contract import Signal, SignalEdges, Tracker
from pastream._plugins.component import blamed_on, brief, numeric_state, title
from pastream._state.snapshot import Snapshot, require
from pastream._state.tables import Table, Undo

# Edges as one array, so that a kernel costs little to call for a single one.
EDGE = np.dtype([
    ("source", "<i4"), ("target", "<i4"), ("position", "<i8"), ("time", "<f8"), ("chance", "<f8"),
    ("retry", "<i8"),  # which of a run of retries it is, from 1; or 0
])  # fmt: skip
# A signal's evidence on a target, and the run that it rests on: the target's edges after `start`.
READING = np.dtype([
    ("evidence", "<f4"), ("received", "<u4"), ("start", "<i8"), ("expected", "<f4"),
    ("traits", "<u4"),  # the sender's, from the signal `audience`; else 0
])  # fmt: skip
# The same, for each vertex. It keeps the start's last 32 bits, so no run is longer than that.
RUN = [("evidence", "<f4"), ("received", "<u4"), ("expected", "<f4"), ("start", "<u4")]
_RUN = np.dtype(RUN)
_FIRST_EXTRA = 0.15  # edges that a run is taken to have beyond its due before any is seen, as for a bet
_MOST_EVIDENCE = 1e30  # within single precision


@inlined
def _start_of(run: Any, position: int) -> Any:
    return position - ((position - np.int64(run.start)) & 0xFFFF_FFFF)


@inlined
def follow_run(run: Any, edge: Any, reading: Any) -> None:
    """Count the edge, once `run.evidence` includes it. A retry counts as expected, and reads as nothing."""
    if run.start == 0:
        run.start = np.uint32((edge.position - 1) & 0xFFFF_FFFF)
    start = _start_of(run, edge.position)
    if run.evidence > 0:
        extra = (run.received - run.expected + _FIRST_EXTRA) / max(edge.position - start, 1)
        run.expected += 1.0 if edge.retry else edge.chance / (edge.chance + extra)
        run.received += 1
    else:
        run.start, run.received, run.expected = np.uint32(edge.position & 0xFFFF_FFFF), 0, 0.0
    reading.evidence, reading.start = 0.0 if edge.retry else run.evidence, start
    reading.received, reading.expected = run.received, min(run.expected, run.received)


@no_alloc
def read_runs(runs: Records, chosen: Indices, position: int, readings: Records) -> None:
    for place in range(len(chosen)):
        run, reading = runs[chosen[place]], readings[place]
        reading.evidence, reading.start = run.evidence, _start_of(run, position)
        reading.received, reading.expected = run.received, run.expected


class Gauge(ABC):
    """A signal at work. Its table has a row for each vertex, and one to spare for a source that is new."""

    def __init__(self, vertex_type: np.dtype[Any]) -> None:
        self._vertices, self._size = Table(np.zeros(0, vertex_type)), 0

    def reserve(self, vertices: int) -> None:
        if vertices > self._size:
            self._size = vertices
        if vertices >= len(self._vertices.rows):
            self._vertices.reserve(vertices + 1)

    @abstractmethod
    def read(self, edges: Records, readings: Records, signal: int, timed: bool) -> None:
        """Learn the edges, and fill column `signal` of their readings."""

    @abstractmethod
    def peek(self, edge: Records, readings: Records, signal: int) -> None:
        """As `read` for one edge, but learn nothing."""

    def standing(self, vertices: Indices, position: int) -> Records:
        """Each vertex's reading at its latest edge."""
        readings = np.zeros(len(vertices), READING)
        read_runs(self._vertices.rows, vertices, position, readings)
        return readings

    def forget(self, kept: Ints) -> None:
        self._size = close_ranks(self._vertices, kept, self._size)

    @abstractmethod
    def keep(self, undo: Undo, vertices: Ints) -> None: ...

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @abstractmethod
    def resume(self, saved: Snapshot, vertices: int) -> None: ...

    def _resume_vertices(self, saved: Snapshot, vertices: int) -> None:
        self._vertices = Table(saved.array("vertices", self._vertices.rows.dtype))
        self._size = len(self._vertices.rows)
        require(self._size <= vertices, "a signal has more vertices than have ids")


class CompiledGauge(Gauge, Tracker):
    """A built-in signal: its state is one record and one row a vertex, which start as zeros."""

    kernel: ClassVar[Direct[Callable[[Records, Records, Records, Records, int], None]]]

    def __init__(self, totals_type: np.dtype[Any], vertex_type: np.dtype[Any]) -> None:
        super().__init__(vertex_type)
        self.totals: Records = np.zeros(1, totals_type)

    def read(self, edges: Records, readings: Records, signal: int, timed: bool) -> None:
        self.kernel.call(self.totals, self._vertices.rows, edges, readings, signal)

    def arrays(self, vertices: int) -> tuple[Records, Records]:
        """For its kernel, with room for so many vertices."""
        self._vertices.reserve(vertices)
        return self.totals, self._vertices.rows

    def peek(self, edge: Records, readings: Records, signal: int) -> None:
        # As bytes, which numpy copies many times faster than records.
        rows, (source, target, *_) = self._vertices.rows, edge.item(0)
        cells, totals = rows.view(_bytes_type(rows.itemsize)), self.totals.view(np.uint8)
        kept = cells.item(source), cells.item(target), totals.copy()
        self.kernel.call(self.totals, rows, edge, readings, signal)
        cells[source], cells[target], totals[:] = kept

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep(self)
        undo.keep_array(self.totals)
        undo.keep_rows(self._vertices, vertices)

    def snapshot(self) -> Snapshot:
        return Snapshot({}, self.state())

    def resume(self, saved: Snapshot, vertices: int) -> None:
        self.totals = saved.array("totals", self.totals.dtype, (1,))
        self._resume_vertices(saved, vertices)

    # As a `Tracker`, for a plugin that builds on a built-in signal.

    def observe(self, edges: SignalEdges) -> Floats:
        rows = edge_rows(edges.sources, edges.targets, edges.positions, edges.times, edges.chances)
        readings = np.zeros((len(rows), 1), READING)
        self.reserve(edges.vertices)
        self.read(rows, readings, 0, edges.times is not None)
        return readings["evidence"][:, 0].astype(np.float64)

    def state(self) -> dict[str, Records]:
        return {"totals": self.totals, "vertices": self._vertices.rows[: self._size]}

    def restore(self, state: dict[str, Records]) -> None:
        self.resume(Snapshot({}, state), len(state["vertices"]))


class GuardedGauge(Gauge):
    """Runs a plugin's tracker, so that a fault or a nonsense answer is an error that names it."""

    def __init__(self, signal: Signal, tracker: Tracker) -> None:
        super().__init__(_RUN)
        self._signal, self._tracker = signal, tracker
        self._shown = 0  # the vertices that the tracker has been told of

    def read(self, edges: Records, readings: Records, signal: int, timed: bool) -> None:
        is_shown = edges["retry"] == 0
        evidence = np.zeros(len(edges))
        if is_shown.any():
            sources, targets, positions, times, chances = (
                edges[name][is_shown] for name in ("source", "target", "position", "time", "chance")
            )
            shown = SignalEdges(sources, targets, positions, times if timed else None, chances, self._size)
            evidence[is_shown] = self.observe(shown)
        _follow_runs(self._vertices.rows, edges, evidence, readings, signal)

    def observe(self, edges: SignalEdges) -> Floats:
        self._shown = edges.vertices
        with blamed_on(self._signal):
            answer = self._tracker.observe(edges)
            evidence = np.asarray(answer, np.float64)
        if evidence.shape != edges.targets.shape or not ((evidence >= 0) & (evidence < _MOST_EVIDENCE)).all():
            raise PluginError(
                f"{title(self._signal)} must return a finite number of 0 or more an edge, not {brief(answer)}"
            )
        return evidence

    def peek(self, edge: Records, readings: Records, signal: int) -> None:
        """A tracker cannot be asked without learning, so this is the evidence as it stands."""
        readings[0, signal] = self.standing(edge["target"].copy(), int(edge["position"][0]))[0]

    def forget(self, kept: Ints) -> None:
        super().forget(kept)
        # The latest vertices may have come with retries alone, which a tracker is not shown.
        self._shown = kept_below(kept, self._shown)
        with blamed_on(self._signal):
            self._tracker.forget(kept[: self._shown].copy())

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep(self)
        undo.keep_rows(self._vertices, vertices)
        undo.callback(self.restore, {name: array.copy() for name, array in self.state().items()})

    def snapshot(self) -> Snapshot:
        saved = Snapshot({"shown": self._shown}, {"vertices": self._vertices.rows[: self._size]})
        return saved.add(tracker=Snapshot({}, self.state()))

    def resume(self, saved: Snapshot, vertices: int) -> None:
        self._resume_vertices(saved, vertices)
        self._shown = saved.meta["shown"]
        self.restore(saved.part("tracker").arrays)

    def state(self) -> dict[str, Records]:
        return numeric_state(self._signal, self._tracker.state)

    def restore(self, state: dict[str, Records]) -> None:
        with blamed_on(self._signal):
            self._tracker.restore(state)


@cache
def _bytes_type(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))


def start_tracker(signal: Signal) -> Tracker:
    with blamed_on(signal):
        tracker: object = signal.start()
    if not isinstance(tracker, Tracker):
        raise PluginError(f"{title(signal)} must start a pastream.Tracker, not {type(tracker).__name__}")
    return tracker


def start_gauge(signal: Signal) -> Gauge:
    tracker = start_tracker(signal)
    return tracker if isinstance(tracker, CompiledGauge) else GuardedGauge(signal, tracker)


def traits_of(readings: Records) -> Records:
    return np.asarray(reduce(np.bitwise_or, readings["traits"].T), np.uint16)


def edge_rows(
    sources: Indices, targets: Indices, positions: Ints, times: Floats | None, chances: Floats
) -> Records:
    rows = np.zeros(len(targets), EDGE)
    rows["source"], rows["target"], rows["position"], rows["chance"] = sources, targets, positions, chances
    if times is not None:
        rows["time"] = times
    return rows


@no_alloc
def _follow_runs(runs: Records, edges: Records, evidence: Floats, readings: Records, signal: int) -> None:
    for row in range(len(edges)):
        run = runs[edges[row].target]
        if not edges[row].retry:
            run.evidence = evidence[row]
        follow_run(run, edges[row], readings[row, signal])
