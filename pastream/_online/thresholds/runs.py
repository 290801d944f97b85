"""The record of a stream's runs: how high each target's evidence has risen on each signal, and when.

Thresholds are fitted to this record. A *channel* is a signal's runs on established targets, or its runs on
launches, which are judged apart. A *suspect* is a target that has had any run worth noting.
"""

from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Flags, Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._graph.steps import Step
from pastream._state.declared import Renumbering, Stateful
from pastream._state.tables import Log, SomeVertices, VertexTable

ORDINARY, ALERTED, HABIT = range(3)  # what became of a run
OPENING = 1 / 16  # targets first chosen in this part of the stream were there before it: they are not new
_LAUNCH = 0.25  # a launch begins within this part of the stream so far after the target's first edge
_AGES = 48  # classes of a target's age in edges, each twice as wide as the last
_SPARE = 8  # suspects for which room is made at a time

_TOTALS = np.dtype([
    ("floor", "<f8"),  # no lower evidence is noted
    ("kept_floor", "<f8"),  # a run that ends lower is not kept once the target has another
    ("oldest", "<i8"),  # a run whose peak was before this position is out of date
    ("origin", "<i8"),  # the edges that went by before this record began
    ("now", "<i8"),  # the last edge's position, from the origin
    ("targets", "<i8"), ("by_age", "<f8", _AGES),  # all targets ever, and their edges by their age then
])  # fmt: skip
_TARGET = np.dtype([
    ("born", "<f4"), ("last", "<f4"),  # the positions of its first and last edges, from the origin
    ("edges", "<u4"),
    ("suspect", "<u4"), ("habits", "<u4"),  # its rows in those tables, plus one
])  # fmt: skip
# A run's highest evidence, which rests on the target's edges after `start` and up to `end`.
_RUN = np.dtype([("peak", "<f4"), ("outcome", "<i4"), ("start", "<i8"), ("end", "<i8")])
PAST_RUN = np.dtype([*_RUN.descr, ("vertex", "<i4"), ("channel", "<i4")])


class Runs(Stateful):
    """Each suspect's `latest` run in each channel, and the `past` runs that those have replaced.

    `more` are further tables with a row for each suspect. A past run keeps the number that its vertex had.
    """

    def __init__(
        self, launches_apart: list[bool], floor: float, kept_floor: float, **more: VertexTable
    ) -> None:
        super().__init__()
        self.launches_apart = np.array(launches_apart, np.int64)  # for each signal
        self.channels = 2 * len(launches_apart)
        self.totals = self.declare("totals", np.zeros(1, _TOTALS))
        self.totals["floor"], self.totals["kept_floor"] = floor, kept_floor
        self.targets = self.declare("targets", VertexTable(_TARGET))
        self._latest = VertexTable((_RUN, (self.channels,)))
        self.suspects = self.declare(
            "suspects", SomeVertices(self.targets, "suspect", latest=self._latest, **more)
        )
        self.past = self.declare("past", Log(PAST_RUN))

    @property
    def latest(self) -> Records:
        """A row for each suspect, and a column for each channel."""
        return self._latest.rows[: len(self.suspects)]

    def arrays(self) -> list[Any]:
        """What a kernel needs in order to call `has_room`, `count_edge` and `note_reading`."""
        suspects = self._latest.rows[: self.suspects.room], self.suspects.count
        return [
            self.totals,
            self.launches_apart,
            self.targets.rows,
            *suspects,
            self.past.rows,
            self.past.count,
        ]

    def make_room(self, edges: int = 1) -> None:
        """For all that so many more edges can add."""
        self.suspects.make_room(edges + _SPARE)
        self.past.make_room((edges + _SPARE) * self.channels)

    def step(self, targets: Indices, positions: Ints, readings: Records) -> Step:
        """It only keeps the record, and never stops."""
        self.make_room(len(targets))
        arguments: list[Any] = [*self.arrays(), targets, positions, readings]
        return partial(_record, *arguments)

    def targets_since(self, position: int) -> int:
        """How many of the targets that are remembered have had an edge after this position."""
        return int(np.count_nonzero(self.targets.rows["last"] > max(position - self.totals["origin"][0], 0)))

    def is_launch(self, vertex: int, signal: int, start: int) -> bool:
        born = self.targets.rows["born"][vertex]
        return bool(self.launches_apart[signal]) and _is_launch(born, start - self.totals["origin"][0])

    def launch_edges(self, ages: Floats) -> Floats:
        """The mean count of edges that targets have had by these ages, not counting their first."""
        totals, bounds = self.totals[0], 2.0 ** np.arange(_AGES + 1)
        # Had targets come at an even pace, this part of them would have reached the middle of each class.
        old_enough = np.maximum(1 - 1.5 * bounds[:-1] / max(totals["now"], 1), OPENING)
        means = totals["by_age"] / (max(totals["targets"], 1) * old_enough)
        return np.asarray(np.interp(ages, bounds, np.append(0, np.cumsum(means))))

    def renumber(self, change: Renumbering) -> None:
        """The runs of forgotten targets join the past, or the thresholds would start low again."""
        suspects = self.targets.rows["suspect"][: change.before][change.numbers[:-1] < 0].astype(np.int64)
        runs = self.latest[suspects[suspects > 0] - 1]
        self.past.append(as_past_runs(runs, (runs["peak"] > 0) & (runs["end"] >= self.totals["oldest"][0])))
        super().renumber(change)


def as_past_runs(latest: Records, chosen: Flags) -> Records:
    """The chosen cells of a table of latest runs, each with its channel, and with its row as its vertex."""
    runs = np.zeros(np.count_nonzero(chosen), PAST_RUN)
    runs["vertex"], runs["channel"] = np.nonzero(chosen)
    for field in _RUN.names or ():
        runs[field] = latest[field][chosen]
    return runs


@inlined
def _is_launch(born: float, start: int) -> bool:
    """Whether a run that began at `start` is the launch of a target that was first chosen at `born`."""
    return bool(born >= (1 - _LAUNCH) * start)


@inlined
def has_room(latest: Records, suspects: Ints, past: Records, past_runs: Ints, signals: int) -> bool:
    """Whether one more edge is sure to fit the tables."""
    return bool(suspects[0] < len(latest) and past_runs[0] + signals <= len(past))


@inlined
def count_edge(totals: Any, target: Any, position: int) -> None:
    """Count an edge for its target, and among all targets' edges at that age."""
    totals.now = now = max(position - totals.origin, 1)
    if target.born == 0:
        target.born = now
        totals.targets += 1
    else:
        age = np.float32(max(now - target.born, 1))
        exponent = (age.view(np.int32) >> 23) - 127  # quicker than a logarithm
        totals.by_age[min(exponent, _AGES - 1)] += 1
    target.last, target.edges = now, target.edges + 1


@inlined
def channel_of(totals: Any, launches_apart: Ints, target: Any, signal: int, reading: Any) -> int:
    """A signal's first channel is for established targets, and its second for launches."""
    return int(2 * signal + launches_apart[signal] * _is_launch(target.born, reading.start - totals.origin))


@inlined
def suspect_row(target: Any, suspects: Ints) -> int:
    """The target's row among the suspects, which it is given if it has none."""
    if target.suspect == 0:
        suspects[0] += 1
        target.suspect = suspects[0]
    return int(target.suspect - 1)


@inlined
def note_reading(
    totals: Any,
    run: Any,
    past: Records,
    past_runs: Ints,
    vertex: int,
    channel: int,
    reading: Any,
    position: int,
) -> None:
    """Raise the peak of `run`, the vertex's latest in this channel; or begin another in its place."""
    if run.end < totals.oldest:
        run.peak = 0.0
    if reading.start > run.end and min(run.peak, reading.evidence) > totals.kept_floor:
        kept = past[past_runs[0]]
        kept.peak, kept.outcome, kept.start, kept.end = run.peak, run.outcome, run.start, run.end
        kept.vertex, kept.channel = vertex, channel
        past_runs[0] += 1
        run.peak = 0.0
    if reading.evidence > run.peak:
        if reading.start > run.end:
            run.outcome = ORDINARY
        run.peak, run.start, run.end = reading.evidence, reading.start, position


@no_alloc
def _record(
    all_totals: Records,
    launches_apart: Ints,
    all_targets: Records,
    latest: Records,
    suspects: Ints,
    past: Records,
    past_runs: Ints,
    targets: Indices,
    positions: Ints,
    readings: Records,
    start: int,
    end: int,
) -> int:
    totals = all_totals[0]
    for row in range(start, end):
        prefetch(all_targets, targets[min(row + AHEAD, end - 1)])
        target = all_targets[targets[row]]
        count_edge(totals, target, positions[row])
        for signal in range(len(launches_apart)):
            reading = readings[row, signal]
            if reading.evidence > totals.floor:
                channel = channel_of(totals, launches_apart, target, signal, reading)
                run = latest[suspect_row(target, suspects), channel]
                note_reading(totals, run, past, past_runs, targets[row], channel, reading, positions[row])
    return end
