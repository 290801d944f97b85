"""Feature: a cumulative sum test that a target's senders share values that are rare in the stream.

A target keeps the values of its last sixteen senders, and bets that the next sender has one of those. A
number is bet on twice: as itself, since it may be an id, and by its class among the stream's numbers.
"""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Floats, Ints, Records
from pastream._base.kernels import AHEAD, inlined, mix, no_alloc, prefetch
from pastream._graph.features import MISSING, FeatureValues
from pastream._graph.steps import Step
from pastream._online.signals.built_in import BuiltInSignal
from pastream._online.signals.contract import SignalEdges, Tracker
from pastream._online.signals.readings import RUN, follow_run
from pastream._online.signals.trackers import CompiledTracker, RunningSignal
from pastream._state.tables import VertexTable

RAREST = 0.001  # no value counts as rarer, so that two or three senders are never enough
QUANTILES = (0.02, 0.1, 0.3, 0.7, 0.9, 0.98)  # between the classes of numbers
_WINDOW = 16
_STAKE, _PRIOR = 1 / 3, 4.0  # the part that a long window stakes; the senders at which it stakes half that
_ALLOWANCE = 0.1  # nats a sender, by which ordinary targets differ
_FALL, _OUTLIER = 20.0, 50.0  # as for the signal `audience`
# The stream's counts are count-min sketches (Cormode and Muthukrishnan, 2005), which are halved at so many
# edges. A value is rare only if it is in all: one that the whole stream has just taken up is not.
_MEMORY = (100.0, 2000.0, 250_000.0)
_SPANS, _CELLS = len(_MEMORY), 1024
_SAMPLE, _SAMPLED = 256, 2**14  # numbers that are kept, of about so many of the last
_TOTALS = np.dtype([
    ("counts", "<f4", (_SPANS, 2 * _CELLS)), ("edges", "<f8", _SPANS),
    ("sample", "<f4", _SAMPLE), ("numbers", "<i8"), ("senders", "<i8"),
])  # fmt: skip
# Senders and values are kept as tags of sixteen bits, never 0. Two may share one, which adds a little noise.
_VERTEX = np.dtype([
    *RUN, ("fall", "<f4"),
    ("senders", "<u2", _WINDOW), ("values", "<u2", _WINDOW), ("classes", "u1", _WINDOW),
    ("next", "u1"),  # the place in those windows for its next sender
    ("tag", "<u2"),  # as a sender
], align=True)  # fmt: skip


class Feature(BuiltInSignal):
    """Its senders share rare values in a column that --feature names. Each column is judged apart."""

    name: ClassVar[str] = "feature"

    def start(self) -> Tracker:
        return _Tracker(self.name)


class OneFeature(Feature):
    """The signal on one column. `Feature` stands for one of these for each."""

    column: str

    @property
    def name(self) -> str:  # type: ignore[override]
        return reason_for(self.column)

    def start(self) -> Tracker:
        return _Tracker(self.column)


def reason_for(column: str) -> str:
    """The name of a column's signal. Saved state has no room for a slash in it."""
    return f"{Feature.name}:{column.replace('/', '%2F')}"


@no_alloc
def _usual_part(totals: Any, code: int, own: int, weight: float) -> float:
    """Count a value, and return its part of the stream's edges. `own` of those are in the target's window."""
    bits = mix(np.uint64(code))
    first, second = np.int64(bits) & _CELLS - 1, _CELLS + (np.int64(bits) >> 16 & _CELLS - 1)
    usual = RAREST
    for span in range(_SPANS):
        counts = totals.counts[span]
        count = min(counts[first], counts[second])
        # A short burst must not make its own value common.
        others = count + 1 if span == _SPANS - 1 else count - own
        usual = max(usual, others / (totals.edges[span] + 1))
        counts[first] = max(counts[first], count + weight)
        counts[second] = max(counts[second], count + weight)
    return usual


@no_alloc
def _count_edge(totals: Any, weight: float) -> None:
    for span in range(len(_MEMORY)):
        totals.edges[span] += weight
        if totals.edges[span] >= _MEMORY[span]:
            totals.edges[span] /= 2
            counts = totals.counts[span]
            for cell in range(len(counts)):
                counts[cell] = counts[cell] / 2 + 1e-9  # never denormal


@inlined
def _bet(totals: Any, window: Any, place: int, code: int, tag: int, weight: float) -> float:
    """Learn a value. Returns how much likelier the target's window made it than the stream."""
    same = filled = 0
    for each in range(_WINDOW):
        same, filled = same + (window[each] == tag), filled + (window[each] != 0)
    window[place] = tag
    return 1 + _STAKE * (same / _usual_part(totals, code, same, weight) - filled) / (filled + _PRIOR)


@no_alloc
def _class_of(totals: Any, number: Any) -> int:
    """Learn a number. Returns its class, from 1, by its rank in a sample of the stream's."""
    size, twice_rank = min(totals.numbers, _SAMPLE), 1
    for place in range(size):
        twice_rank += int(totals.sample[place] < number) + int(totals.sample[place] <= number)
    totals.numbers += 1
    draw = np.int64(mix(np.uint64(totals.numbers)) >> np.uint64(1)) % min(totals.numbers, _SAMPLED)
    if size < _SAMPLE or draw < _SAMPLE:
        totals.sample[size if size < _SAMPLE else draw] = number
    found = 1
    for quantile in QUANTILES:
        found += twice_rank > 2 * (size + 1) * quantile
    return found


@inlined
def _tag(serial: Any) -> Any:
    return np.int64(np.uint64(serial) % np.uint64(0xFFFF)) + 1


@inlined
def _is_new_sender(totals: Any, vertices: Records, edge: Any) -> bool:
    """Whether the target's window lacks the sender, which then joins it. One's own values agree anyway."""
    if edge.source < 0:
        return True
    sender, vertex = vertices[edge.source], vertices[edge.target]
    if sender.tag == 0:
        sender.tag = _tag(totals.senders)
        totals.senders += 1
    is_known = False
    for place in range(_WINDOW):
        is_known |= vertex.senders[place] == sender.tag
    if not is_known:
        vertex.senders[vertex.next % _WINDOW] = sender.tag
    return not is_known


@inlined
def _weigh(totals: Any, vertex: Any, code: int, is_choice: bool) -> None:
    """Learn a sender's value, and add to the target's evidence."""
    place, weight = vertex.next % _WINDOW, 1 / (1 + (vertex.evidence / _OUTLIER) ** 2)
    vertex.next = place + 1
    ratio = _bet(totals, vertex.values, place, code, _tag(code), weight)
    number = np.int32(code >> 32).view(np.float32)
    if math.isnan(number):
        vertex.classes[place] = 0
    else:
        kind = _class_of(totals, number)
        ratio = (ratio + _bet(totals, vertex.classes, place, kind, kind, weight)) / 2
    _count_edge(totals, weight)
    gain = math.log(ratio) - _ALLOWANCE
    vertex.evidence, vertex.fall = vertex.evidence + gain, max(vertex.fall - gain, 0.0)
    if vertex.evidence <= 0 or vertex.fall > _FALL or not is_choice:
        vertex.evidence, vertex.fall = 0.0, 0.0


@no_alloc
def _read(
    all_totals: Records,
    vertices: Records,
    codes: Ints,
    feature: int,
    edges: Records,
    readings: Records,
    column: int,
    start: int,
    end: int,
) -> int:
    totals = all_totals[0]
    for row in range(start, end):
        edge, ahead, code = edges[row], edges[min(row + AHEAD, end - 1)], codes[row, feature]
        prefetch(vertices, ahead.target)
        prefetch(vertices, ahead.source)
        if code != MISSING and not edge.retry and _is_new_sender(totals, vertices, edge):
            _weigh(totals, vertices[edge.target], code, edge.chance > 0)
        follow_run(vertices[edge.target], edge, readings[row, column])
    return end


class _Tracker(CompiledTracker):
    """One feature's values in the stream, and among each target's last senders."""

    def __init__(self, feature: str) -> None:
        super().__init__(_TOTALS, VertexTable(_VERTEX))
        self._feature = feature

    def step(self, edges: Records, readings: Records, column: int, timed: bool) -> Step:
        values, codes = self.features
        assert codes is not None
        own = self.totals, self.vertices.rows, codes, values.names.index(self._feature)
        return partial(_read, *own, edges, readings, column)

    def trial_steps(self, edge: Records, readings: Records, column: int) -> list[Step]:
        """Such an edge comes without its values, so this is the evidence as it stands."""
        return RunningSignal.trial_steps(self, edge, readings, column)

    def observe(self, edges: SignalEdges) -> Floats:
        values, column = FeatureValues([self._feature]), edges.features[self._feature]
        self.features = values, values.code_columns({self._feature: column}, len(column))
        return super().observe(edges)
