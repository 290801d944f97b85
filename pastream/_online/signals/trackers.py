"""A signal at work on one stream: a built-in's compiled tracker, or a plugin's behind a guard."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from pastream._base.arrays import Bytes, Floats, Indices, Ints, Records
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
    """A signal at work in a pipeline. `edges` are `EDGE` records, and `column` is its place in readings."""

    vertices: VertexTable  # with the fields of `RUN`, unless `standing` is overridden
    features: tuple[FeatureValues, Ints | None] = FeatureValues(), None  # of the edges of its next `step`

    @abstractmethod
    def step(self, edges: Records, readings: Records, column: int, timed: bool) -> Step:
        """It learns the edges, and fills its column of their readings."""

    def trial_steps(self, edge: Records, readings: Records, column: int) -> list[Step]:
        """Steps that read the evidence on the target of one edge, were that the next, and change nothing.

        These read it as it stands, which is all that a tracker allows whose edges cannot be taken back.
        """
        return [partial(_read_as_it_stands, self.vertices.rows, edge, readings, column)]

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

    def trial_steps(self, edge: Records, readings: Records, column: int) -> list[Step]:
        """The edge is learned, between steps that keep the rows it can change and put them back."""
        keeping, restoring = [], []
        for part, rows in zip(self.parts.values(), self.arrays(), strict=True):
            is_whole = type(part) is FixedArray
            cells = rows.view(np.uint8).reshape((1, -1) if is_whole else (len(rows), rows.strides[0]))
            copying = partial(_copy_rows, cells, np.zeros((2, cells.shape[1]), np.uint8), edge, int(is_whole))
            keeping.append(partial(copying, 0))
            restoring.append(partial(copying, 1))
        return [*keeping, self.step(edge, readings, column, True), *restoring]

    def observe(self, edges: SignalEdges) -> Floats:
        rows = np.zeros(len(edges.targets), EDGE)
        rows["source"], rows["target"], rows["position"] = edges.sources, edges.targets, edges.positions
        rows["time"], rows["chance"] = 0 if edges.times is None else edges.times, edges.chances
        readings = np.zeros((len(rows), 1), READING)
        self._prepare_to_observe(edges.vertices)
        self.step(rows, readings, 0, edges.times is not None)(0, len(rows))
        return readings["evidence"][:, 0].astype(np.float64)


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


def start_tracker(signal: Signal) -> Tracker:
    with blamed_on(signal):
        tracker: object = signal.start()
    if not isinstance(tracker, Tracker):
        raise PluginError(f"{title(signal)} must start a pastream.Tracker, not {type(tracker).__name__}")
    return tracker


def start_signal(signal: Signal) -> RunningSignal:
    tracker = start_tracker(signal)
    if isinstance(tracker, CompiledTracker):
        return tracker
    return PluginSignal(GuardedTracker(signal, tracker), signal.role)


@no_alloc
def _follow_runs(
    runs: Records, judged: Indices, edges: Records, evidence: Floats, readings: Records, column: int
) -> None:
    for row in range(len(edges)):
        run = runs[judged[row]]
        if not edges[row].retry:
            run.evidence = evidence[row]
        follow_run(run, edges[row], readings[row, column])


@no_alloc
def _read_as_it_stands(
    runs: Records, edges: Records, readings: Records, column: int, start: int, end: int
) -> int:
    readings[0, column].evidence = runs[edges[0].target].evidence
    return end


@no_alloc
def _copy_rows(
    cells: Bytes, kept: Bytes, edges: Records, is_whole: int, back: int, start: int, end: int
) -> int:
    """Copy the rows of an edge's two ends, or the one row of a whole array, into `kept`; or `back`."""
    for place in range(1 if is_whole else 2):
        row = cells[0 if is_whole else edges[0].target if place else edges[0].source]
        origin, copy = (kept[place], row) if back else (row, kept[place])
        for byte in range(len(copy)):
            copy[byte] = origin[byte]
    return end
