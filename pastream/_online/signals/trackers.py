"""A signal at work on one stream: a built-in's compiled tracker, or a plugin's behind a guard."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import ClassVar

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.errors import PluginError
from pastream._base.kernels import no_alloc
from pastream._graph.features import FeatureColumns, FeatureValues
from pastream._graph.steps import Step
from pastream._online.learners import BuiltInLearner, PluginState
from pastream._online.scored_edges import Role
from pastream._online.signals.contract import Signal, SignalEdges, Tracker
from pastream._online.signals.readings import EDGE, READING, RUN, follow_run, read_runs
from pastream._plugins.component import blamed_on, brief, title
from pastream._state.declared import FixedArray, Renumbering, Stateful
from pastream._state.tables import VertexTable

_MOST_EVIDENCE = 1e30  # within single precision


class RunningSignal(Stateful):
    """What the pipeline needs of a signal.

    `edges` are `EDGE` records, and `column` is its place in readings.
    """

    vertices: VertexTable  # with the fields of `RUN`, unless `standing` is overridden
    features: tuple[FeatureValues, Ints | None] = FeatureValues(), None  # of the edges of its next `step`

    @abstractmethod
    def step(self, edges: Records, readings: Records, column: int, timed: bool) -> Step:
        """It learns the edges, and fills its column of their readings."""

    @abstractmethod
    def evidence_after(self, edge: Records, readings: Records) -> float:
        """The evidence on the target of one edge, were that the next. `readings` is room for one reading."""

    def standing(self, chosen: Indices, position: int) -> Records:
        """Each chosen vertex's reading at its latest edge. The stream is at `position`."""
        readings = np.zeros(len(chosen), READING)
        read_runs(self.vertices.rows, chosen, position, readings)
        return readings


class CompiledTracker(BuiltInLearner, RunningSignal, Tracker):
    """The base of the built-in signals' trackers. `rate.py` is a whole example."""

    # A step that takes the declared arrays, and then (edges, readings, column, start, end). Of a vertex
    # table it may change only the rows of an edge's two ends.
    kernel: ClassVar[Callable[..., int]]

    def step(self, edges: Records, readings: Records, column: int, timed: bool) -> Step:
        return partial(type(self).kernel, *self.arrays(), edges, readings, column)

    def evidence_after(self, edge: Records, readings: Records) -> float:
        # The edge is learned, and taken back. `Undo` would do that too, but takes several times as long.
        source, target = edge.item()[:2]
        arrays, kept = self.arrays(), []
        for part, rows in zip(self.parts.values(), arrays, strict=True):
            cells = rows.view(_whole_row(rows.strides[0]))
            for row in range(len(rows)) if type(part) is FixedArray else (source, target):
                kept.append((cells, row, cells.item(row)))
        type(self).kernel(*arrays, edge, readings, 0, 0, 1)
        for cells, row, content in kept:
            cells[row] = content
        return float(readings.item()[0])

    def observe(self, edges: SignalEdges) -> Floats:
        rows = np.zeros(len(edges.targets), EDGE)
        rows["source"], rows["target"], rows["position"] = edges.sources, edges.targets, edges.positions
        rows["time"], rows["chance"] = 0 if edges.times is None else edges.times, edges.chances
        readings = np.zeros((len(rows), 1), READING)
        self._prepare_to_observe(edges.vertices)
        self.step(rows, readings, 0, edges.times is not None)(0, len(rows))
        return readings["evidence"][:, 0].astype(np.float64)


@cache
def _whole_row(size: int) -> np.dtype[np.void]:
    """A row as plain bytes, which numpy copies many times faster than a record."""
    return np.dtype((np.void, size))


class GuardedTracker(PluginState, Tracker):
    """Runs a plugin's tracker, so that a fault or a nonsense answer is an error that names it."""

    def __init__(self, signal: Signal, tracker: Tracker) -> None:
        super().__init__(signal, tracker)
        self._tracker = tracker

    def observe(self, edges: SignalEdges) -> Floats:
        with blamed_on(self._component):
            answer = self._tracker.observe(edges)
            evidence = np.asarray(answer, np.float64)
        if evidence.shape != edges.targets.shape or not ((evidence >= 0) & (evidence < _MOST_EVIDENCE)).all():
            raise PluginError(
                f"{title(self._component)} must return a finite number of 0 or more an edge, "
                f"not {brief(answer)}"
            )
        return evidence


class PluginSignal(RunningSignal):
    """A plugin's tracker, which gives only evidence, with the runs that make readings of that."""

    def __init__(self, tracker: GuardedTracker, role: Role) -> None:
        super().__init__()
        self._end = "target" if role == "target" else "source"
        self.vertices = self.declare("vertices", VertexTable(RUN))
        self._tracker = self.declare("tracker", tracker)
        self._shown = 0  # the vertices that the tracker has been told of
        self.declare_values("_shown")

    def step(self, edges: Records, readings: Records, column: int, timed: bool) -> Step:
        values, codes = self.features

        def read(start: int, end: int) -> int:
            is_shown = edges["retry"][start:end] == 0
            evidence = np.zeros(end - start)
            if is_shown.any():
                features = FeatureColumns(values, None if codes is None else codes[start:end][is_shown])
                shown = self._shown_as(edges[start:end][is_shown], timed, features)
                evidence[is_shown] = self._tracker.observe(shown)
            judged = edges[self._end][start:end].copy()
            _follow_runs(self.vertices.rows, judged, edges[start:end], evidence, readings[start:end], column)
            return end

        return read

    def evidence_after(self, edge: Records, readings: Records) -> float:
        """A tracker cannot be asked without learning, so this is the evidence as it stands."""
        return float(self.vertices.rows["evidence"][edge["target"][0]])

    def renumber(self, change: Renumbering) -> None:
        self.vertices.renumber(change)
        # The latest vertices may have come with retries alone, which a tracker is not shown.
        self._shown = change.kept_below(self._shown)
        self._tracker.forget(change.kept[: self._shown])

    def _shown_as(self, rows: Records, timed: bool, features: FeatureColumns) -> SignalEdges:
        sources, targets = rows["source"].copy(), rows["target"].copy()
        self._shown = max(self._shown, int(sources.max()) + 1, int(targets.max()) + 1)
        times = rows["time"].copy() if timed else None
        return SignalEdges(
            sources, targets, rows["position"].copy(), times, rows["chance"].copy(), self._shown, features
        )


def signals_within(owner: Stateful) -> Iterator[RunningSignal]:
    """The signals that a component has declared, at any depth."""
    for part in owner.parts.values():
        if isinstance(part, RunningSignal):
            yield part
        elif isinstance(part, Stateful):
            yield from signals_within(part)


def start_tracker(signal: Signal) -> Tracker:
    with blamed_on(signal):
        tracker: object = signal.start()
    if not isinstance(tracker, Tracker):
        raise PluginError(f"{title(signal)} must start a pastream.Tracker, not {type(tracker).__name__}")
    return tracker


def start_signal(signal: Signal) -> RunningSignal:
    tracker = start_tracker(signal)
    return (
        tracker
        if isinstance(tracker, CompiledTracker)
        else PluginSignal(GuardedTracker(signal, tracker), signal.role)
    )


@no_alloc
def _follow_runs(
    runs: Records, judged: Indices, edges: Records, evidence: Floats, readings: Records, column: int
) -> None:
    for row in range(len(edges)):
        run = runs[judged[row]]
        if not edges[row].retry:
            run.evidence = evidence[row]
        follow_run(run, edges[row], readings[row, column])
