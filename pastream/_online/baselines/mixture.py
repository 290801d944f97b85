"""The adaptive forecaster: a mixture of simple ways to choose a target, weighted by online EM.

Each way is a distribution over the pool:

- preferential attachment, and uniform choice;
- in proportion to recent hits, or to recent activity as a source, at six time scales;
- in proportion to fame, a count of hits that fades with the age of the stream;
- one of the source's last targets, or last senders, or a last target of one of its last targets;
- by fame, among the vertices whose topic is that of one of the source's last targets.

A topic is a label that spreads among vertices that the same sources choose.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, mix, no_alloc, prefetch
from pastream._online.baselines.attachment import (
    FIRST_OFFSET,
    FIT,
    attachment_chance,
    forget_attachment,
    learn_attachment,
)
from pastream._online.baselines.forecasters import CompiledForecaster
from pastream._state.declared import Renumbering, Undo
from pastream._state.tables import VertexTable

# In edges: from one sitting of a user to the age of a large log, in steps that a mixture can bridge.
_SCALES = 6
_LIFETIMES = 16.0 * 8.0 ** np.arange(_SCALES)
_STEP_DECAY = np.exp(-1 / _LIFETIMES)
# The decay over an age, as a product of three factors, one for each of the age's bytes.
_DECAY = np.exp(-np.arange(256)[:, None] * 256.0 ** np.arange(3)[:, None, None] / _LIFETIMES)
_DECAY = np.where(_DECAY < 1e-9, 0, _DECAY).astype(np.float32)
_TRACE = np.float32(1e-8)  # keeps counts clear of denormal numbers, which are slow

_ATTACHMENT, _UNIFORM, _FAME, _REPEAT, _REPLY, _COPY, _TOPIC, _HITS = range(8)
_ACTIVITY = _HITS + _SCALES
_WAYS = _ACTIVITY + _SCALES
_FIRST_EDGE, _SAME_SOURCE, _RETURNING = range(3)  # each kind of source has weights of its own
_LAST_TARGETS, _LAST_SENDERS, _COMPANY = 8, 2, 7  # as many as keep a vertex within two cache lines
_TOPICS = 256  # one byte
_LARGEST_TOPIC = 1 / 32  # of all fame: label propagation would otherwise end with one topic
_LEAST_WEIGHT = 1e-4  # so that a way which has been useless can come back
_NO_COUNTS = 1e-3  # of an edge, added to a total: a scale at which nothing has happened gives no chance
# Stepwise EM converges with a pace of (n + delay) ** -power for any power from 0.5 to 1. One in the
# middle still follows a drift, and the delay keeps the first few edges from deciding the weights.
_PACE_POWER, _PACE_DELAY = 0.7, 32.0
_PACE_EVERY = 16  # edges, since a power costs as much as the rest of the update

_VERTEX = np.dtype([
    ("degree", "<i8"), ("touched", "<i8"), ("hits", "<f4", _SCALES), ("activity", "<f4", _SCALES),
    ("targets", "<i4", _LAST_TARGETS), ("senders", "<i4", _LAST_SENDERS),  # plus one, newest first
    ("fame", "<f4"), ("topic", "u1"),
    ("company", "u1", _COMPANY),  # the topics of the targets chosen just before or after it
])  # fmt: skip
_TOTALS = np.dtype([
    *FIT, ("vertices", "<i8"), ("last_source", "<i8"),
    ("hits", "<f8", _SCALES), ("activity", "<f8", _SCALES), ("fame", "<f8"), ("topic_fame", "<f8", _TOPICS),
    ("weights", "<f8", (3, _WAYS)), ("lessons", "<i8", 3), ("pace", "<f8", 3),
])  # fmt: skip


@inlined
def _decay(edges: int, scale: int) -> Any:
    """The part of a count that is left after so many edges."""
    age = np.uint64(min(edges, 2**24 - 1))
    byte, eight = np.uint64(255), np.uint64(8)
    return (
        _DECAY[0, age & byte, scale]
        * _DECAY[1, age >> eight & byte, scale]
        * _DECAY[2, age >> eight >> eight, scale]
    )


@inlined
def _touch(vertex: Any, now: int) -> None:
    """Fade a vertex's counts up to the present edge."""
    for scale in range(_SCALES):
        decay = _decay(now - vertex.touched, scale)
        vertex.hits[scale] = vertex.hits[scale] * decay + _TRACE
        vertex.activity[scale] = vertex.activity[scale] * decay + _TRACE
    vertex.touched = now


@inlined
def _weigh_counts(totals: Any, sender: Any, known: bool, vertex: Any, chances: Floats) -> None:
    """Fill in the ways that go by recent counts. The source's own are left out: it cannot choose itself."""
    for scale in range(_SCALES):
        decay = _decay(totals.edges - vertex.touched, scale)
        own = _decay(totals.edges - sender.touched, scale) if known else np.float32(0)
        hits, activity = vertex.hits[scale] * decay, vertex.activity[scale] * decay
        chances[_HITS + scale] = hits / (
            max(totals.hits[scale] - sender.hits[scale] * own, hits) + _NO_COUNTS
        )
        chances[_ACTIVITY + scale] = activity / (
            max(totals.activity[scale] - sender.activity[scale] * own, activity) + _NO_COUNTS
        )


@inlined
def _weigh_context(totals: Any, vertices: Records, sender: Any, target: int, chances: Floats) -> None:
    """Fill in the ways that go by the source's own last edges."""
    vertex = vertices[target]
    last = repeats = same_topic = onward = copies = senders = replies = 0
    for place in range(_LAST_TARGETS):
        if sender.targets[place] == 0:
            break
        earlier = vertices[np.uint32(sender.targets[place] - 1)]
        last, repeats = last + 1, repeats + (sender.targets[place] == target + 1)
        same_topic += earlier.topic == vertex.topic
        for step in range(_LAST_TARGETS):
            onward += earlier.targets[step] != 0
            copies += earlier.targets[step] == target + 1
    for place in range(_LAST_SENDERS):
        senders += sender.senders[place] != 0
        replies += sender.senders[place] == target + 1
    if last:
        chances[_REPEAT] = repeats / last
        chances[_TOPIC] = (
            same_topic * vertex.fame / (last * max(totals.topic_fame[vertex.topic], vertex.fame))
        )
    if onward:
        chances[_COPY] = copies / onward
    if senders:
        chances[_REPLY] = replies / senders


@no_alloc
def _weigh(
    totals: Any, vertices: Records, source: int, target: int, pool: int, chances: Floats
) -> tuple[float, int]:
    """Fill in each way's chance. Return the mixture's, and the kind of source."""
    known = 0 <= source < totals.vertices
    vertex, sender = vertices[target], vertices[source if known else target]
    # A way that has nothing to go on falls back on preferential attachment.
    attachment = attachment_chance(totals, vertex.degree, pool)
    for way in range(_HITS):
        chances[way] = attachment
    chances[_UNIFORM], chances[_FAME] = 1 / pool, vertex.fame / max(totals.fame, vertex.fame)
    _weigh_counts(totals, sender, known, vertex, chances)
    kind = _FIRST_EDGE
    if known:
        _weigh_context(totals, vertices, sender, target, chances)
        if sender.targets[0]:
            kind = _SAME_SOURCE if source == totals.last_source else _RETURNING
    mixed = 0.0
    for way in range(_WAYS):
        mixed += totals.weights[kind, way] * chances[way]
    return min(mixed, 1.0), kind


@inlined
def _reweigh(totals: Any, kind: int, chances: Floats, mixed: float) -> None:
    """One step of EM: move the weights towards each way's part in the chance `mixed`."""
    if totals.lessons[kind] % _PACE_EVERY == 0:
        totals.pace[kind] = (totals.lessons[kind] + _PACE_DELAY) ** -_PACE_POWER
    totals.lessons[kind] += 1
    pace = totals.pace[kind]
    keep, credit, floor = 1 - pace * (1 + _WAYS * _LEAST_WEIGHT), pace / mixed, pace * _LEAST_WEIGHT
    for way in range(_WAYS):
        totals.weights[kind, way] = totals.weights[kind, way] * (keep + credit * chances[way]) + floor


@inlined
def _add_fame(totals: Any, vertex: Any) -> None:
    before = np.float64(vertex.fame)
    # Later hits weigh more, which fades the earlier with no pass over the vertices. With the square of
    # the stream's age, its latest fifth holds half of all fame, however long it is.
    vertex.fame += (totals.edges + 1.0) ** 2
    # What single precision really added, so that the totals stay the sum of their parts.
    totals.fame += vertex.fame - before
    totals.topic_fame[vertex.topic] += vertex.fame - before


@inlined
def _move(totals: Any, vertex: Any, topic: int) -> None:
    """Give a vertex another topic, unless that is too large already."""
    if totals.topic_fame[topic] < _LARGEST_TOPIC * totals.fame:
        totals.topic_fame[vertex.topic] -= vertex.fame
        totals.topic_fame[topic] += vertex.fame
        vertex.topic = topic


@inlined
def _meet(totals: Any, vertex: Any, topic: int) -> None:
    """Add a topic to a vertex's company. It takes that topic if it is then more common there than its own."""
    lead = 0
    for place in range(_COMPANY - 1, 0, -1):
        vertex.company[place] = vertex.company[place - 1]
        lead += int(vertex.company[place] == topic) - int(vertex.company[place] == vertex.topic)
    vertex.company[0] = topic
    if lead > 0:
        _move(totals, vertex, topic)


@inlined
def _learn_source(totals: Any, vertices: Records, source: int, target: int) -> None:
    """Learn what an edge says of its source, and of the topics of both ends."""
    sender, vertex = vertices[source], vertices[target]
    _touch(sender, totals.edges)
    for scale in range(_SCALES):
        sender.activity[scale] += 1
        totals.activity[scale] += 1
    if sender.targets[0] and sender.targets[0] != target + 1:
        earlier = vertices[sender.targets[0] - 1]
        topic = vertex.topic
        _meet(totals, vertex, earlier.topic)
        _meet(totals, earlier, topic)
    if sender.degree == 0:
        # Until it is chosen itself, a vertex is known only by what it chooses.
        if sender.targets[0] == 0:
            _move(totals, sender, vertex.topic)
        _meet(totals, sender, vertex.topic)
    for place in range(_LAST_TARGETS - 1, 0, -1):
        sender.targets[place] = sender.targets[place - 1]
    for place in range(_LAST_SENDERS - 1, 0, -1):
        vertex.senders[place] = vertex.senders[place - 1]
    sender.targets[0], vertex.senders[0] = target + 1, source + 1


@no_alloc
def _learn_edge(
    totals: Any, vertices: Records, source: int, target: int, pool: int, chances: Floats
) -> float:
    """Learn one edge, and return the chance that it had. `chances` is room for each way's."""
    mixed = 0.0
    if pool:
        mixed, kind = _weigh(totals, vertices, source, target, pool, chances)
        _reweigh(totals, kind, chances, mixed)
    while totals.vertices <= max(source, target):
        newborn = vertices[totals.vertices]
        newborn.topic = mix(np.uint64(totals.vertices + 1)) % np.uint64(_TOPICS)
        for place in range(_COMPANY):
            newborn.company[place] = newborn.topic + 37 * (place + 1)  # all different: no votes yet
        _add_fame(totals, newborn)
        totals.vertices += 1
    vertex = vertices[target]
    _touch(vertex, totals.edges)
    _add_fame(totals, vertex)
    if source >= 0:
        _learn_source(totals, vertices, source, target)
    for scale in range(_SCALES):
        vertex.hits[scale] += 1
        totals.hits[scale] = (totals.hits[scale] + 1) * _STEP_DECAY[scale]
        totals.activity[scale] = totals.activity[scale] * _STEP_DECAY[scale] + _TRACE
    totals.last_source = source
    vertex.degree = learn_attachment(totals, vertex.degree, pool)
    return mixed


@no_alloc
def _learn(
    ways: Floats,
    totals: Records,
    vertices: Records,
    sources: Indices,
    targets: Indices,
    pools: Ints,
    chances: Floats,
    mean_weights: Floats,
    start: int,
    end: int,
) -> int:
    for row in range(start, end):
        ahead = min(row + AHEAD, end - 1)
        prefetch(vertices, targets[ahead])
        prefetch(vertices, sources[ahead])
        chances[row] = _learn_edge(totals[0], vertices, sources[row], targets[row], pools[row], ways)
        mean_weights[row] = totals[0].mean_weight
    return end


@no_alloc
def _forecast(
    ways: Floats, totals: Records, vertices: Records,
    sources: Indices, targets: Indices, pools: Ints, chances: Floats, start: int, end: int,
) -> int:  # fmt: skip
    for row in range(start, end):
        chances[row] = _weigh(totals[0], vertices, sources[row], targets[row], pools[row], ways)[0]
    return end


@no_alloc
def _forget(all_totals: Records, vertices: Records, numbers: Indices) -> None:
    """Take the vertices whose new number is -1 out of the totals, before the rows move."""
    totals = all_totals[0]
    now = totals.edges
    for number in range(len(vertices)):
        if numbers[number] < 0:
            vertex = vertices[number]
            for scale in range(_SCALES):
                decay = _decay(now - vertex.touched, scale)
                totals.hits[scale] = max(totals.hits[scale] - vertex.hits[scale] * decay, 0.0)
                totals.activity[scale] = max(totals.activity[scale] - vertex.activity[scale] * decay, 0.0)
            forget_attachment(totals, vertex.degree)
    # The count of edges is also the clock, and has gone back. Ages, and the worth of old fame, must not.
    fade, totals.fame, totals.vertices = ((totals.edges + 1.0) / (now + 1.0)) ** 2, 0.0, 0
    for topic in range(_TOPICS):
        totals.topic_fame[topic] = 0.0
    for number in range(len(vertices)):
        if numbers[number] >= 0:
            vertex = vertices[number]
            vertex.touched, vertex.fame = vertex.touched - (now - totals.edges), max(vertex.fame * fade, 1.0)
            totals.fame, totals.vertices = totals.fame + vertex.fame, totals.vertices + 1
            totals.topic_fame[vertex.topic] += vertex.fame
    totals.last_source = numbers[totals.last_source] if len(vertices) else 0


class MixtureForecaster(CompiledForecaster):
    """The forecaster of the baseline `adaptive`."""

    learn_kernel, forecast_kernel = _learn, _forecast

    def __init__(self) -> None:
        super().__init__(_TOTALS, VertexTable(_VERTEX, lists=["targets", "senders"]))
        self.totals["offset"], self.totals["weights"] = FIRST_OFFSET, 0.5 / _WAYS
        # Half of all weight, so that on the paper's graphs little is to be learned.
        self.totals["weights"][..., _ATTACHMENT] += 0.5
        self._ways = np.empty(_WAYS)

    def arrays(self) -> list[Records]:
        """First comes room for each way's chance, since a step may make no array."""
        return [self._ways, *super().arrays()]

    def in_degrees(self, vertices: int) -> Ints:
        return np.asarray(self.vertices.rows["degree"][:vertices] >> 1)

    def last_seen(self, vertices: int) -> Ints:
        return self.vertices.rows["touched"][:vertices]

    def renumber(self, change: Renumbering) -> None:
        _forget(self.totals, self.vertices.rows[: change.before], change.numbers)
        super().renumber(change)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        # An edge also changes the topic of its source's last target.
        last_targets = self.vertices.rows["targets"][vertices[vertices < len(self.vertices.rows)], 0] - 1
        super().back_up(undo, np.union1d(vertices, last_targets[last_targets >= 0]))
