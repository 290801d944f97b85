"""Audience: a cumulative sum test that a target's senders are like one another, and unlike the stream's.

Each sender has a class on three traits. A target keeps the classes of its last sixteen senders, four bits
each, and bets that the next sender is like those rather than like the stream's. Class 0 is none.
"""

import math
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._base.messages import percent
from pastream._online.signals.built_in import BuiltInSignal, Facts, TraitSample
from pastream._online.signals.contract import Tracker
from pastream._online.signals.readings import RUN, follow_run
from pastream._online.signals.trackers import CompiledTracker
from pastream._state.declared import Renumbering
from pastream._state.tables import VertexTable

_PAUSE, _OVERLAP, _RECORD = range(3)
_TRAITS, _CLASSES, _WINDOW = 3, 16, 16
_NEW, _REPEAT = 1, 6  # a class of pause, and one of overlap
_CHOSEN_LAST, _COMPANY, _JOINING = 8, 8, 2  # a sender's last targets; a target's company; new places a hit
# The stream's senders by class, lately and ever. Class 0 holds the sum.
_TOTALS = np.dtype([
    ("lately", "<f8", (_TRAITS, _CLASSES)), ("ever", "<f8", (_TRAITS, _CLASSES)), ("forgotten", "<i8"),
])  # fmt: skip
_VERTEX = np.dtype([
    # As a target. Its company is what its last senders chose just before it.
    ("company", "<u2", _COMPANY), ("senders", "<i8", _TRAITS), *RUN, ("fall", "<f4"), ("hits", "<u4"),
    ("tag", "<u2"),  # 0 until forgetting changes its number
    # As a source.
    ("chose", "<u2", _CHOSEN_LAST), ("last_sent", "<u4"), ("sent", "u1"),
    ("hubs", "u1"),  # a bit for each that it chose, set for a hub
])  # fmt: skip
_PRIOR = 4.0  # senders like the stream's, added to each window
_RAREST = 0.005  # no class counts as rarer, so that a handful of senders is never enough
_ALLOWANCE = 0.3  # nats a hit, by which ordinary audiences differ
_REGULARS = 0.4  # and further, if all senders come back: popular targets get more of the repeats
# Everybody chooses a hub, so to share one says nothing. And a hub often gets several edges of one sender,
# which shifts its own classes, by about its share for each of the sender's last few.
_HUB = 0.02  # of all edges so far
_FALL = 20.0  # a run is over once its evidence is this far below its peak
_MEMORY = 1000.0  # the stream's counts are halved at so many edges, to follow a change of the whole stream
_OUTLIER = 50.0  # a target with this much evidence counts half towards them, so a farm does not hide itself
_NIBBLES = np.uint64(0x1111_1111_1111_1111)
# What can be said of senders: a trait, and the classes of it that the words cover.
_KINDS_OF_SENDER = {
    "new accounts": (_PAUSE, [_NEW]),
    "accounts that had acted moments earlier": (_PAUSE, [2, 3]),
    "accounts that were back after a short break": (_PAUSE, [4, 5]),
    "accounts that had long been idle": (_PAUSE, [6, 7, 8]),
    "accounts that had chosen it shortly before": (_OVERLAP, [_REPEAT]),
    "accounts that had other recent choices in common": (_OVERLAP, [2, 3, 4, 5]),
    "accounts that had no other recent choice in common": (_OVERLAP, [1]),
    "accounts with under four earlier edges": (_RECORD, [1, 2, 5, 6]),
    "accounts with four to fifteen earlier edges": (_RECORD, [3, 7]),
    "accounts with sixteen or more earlier edges": (_RECORD, [4, 8]),
    "accounts that had only sent edges, and never received one": (_RECORD, [1, 2, 3, 4]),
    "accounts that had received edges themselves": (_RECORD, [5, 6, 7, 8]),
}


class Audience(BuiltInSignal):
    """Its senders are unlike the stream's: new, dormant, hurried, repeating, or moving together."""

    name: ClassVar[str] = "audience"

    def start(self) -> Tracker:
        return _Tracker(_TOTALS, VertexTable(_VERTEX))

    @classmethod
    def clause(cls, facts: Facts) -> str:
        oddest, edges = oddest_senders(facts.traits, facts.usual_traits), len(facts.traits)
        if oddest is None:
            return "its senders are unlike those of other vertices"
        many = "all" if oddest.edges == edges else f"{oddest.edges:,}"
        which = "them" if edges == facts.received else f"the last {edges:,}"
        usually = percent(oddest.usual_part) if oddest.usual_part >= 0.001 else "under 0.1%"
        return f"{many} of {which} came from {oddest.words}, against {usually} of all edges"


class OddSenders(NamedTuple):
    """A kind of sender that sent more of an episode's edges than its part of all edges."""

    surprise: float  # in nats
    edges: int
    usual_part: float
    words: str


@cache
def _is_of_kind() -> Flags:
    """A row for each value of a sender's traits, and a column for each of `_KINDS_OF_SENDER`."""
    traits = np.arange(_CLASSES**_TRAITS)
    return np.column_stack(
        [np.isin(traits >> 4 * trait & 15, classes) for trait, classes in _KINDS_OF_SENDER.values()]
    )


def oddest_senders(traits: Records, usual_traits: TraitSample) -> OddSenders | None:
    """The kind of sender whose excess in an episode is least likely by chance, given the usual traits."""
    usual, edges = usual_traits.counts
    counts = _is_of_kind()[traits].sum(axis=0)
    parts = (edges @ _is_of_kind()[usual] + 0.5) / (edges.sum() + 1)
    found = []
    for words, count, part in zip(_KINDS_OF_SENDER, counts.tolist(), parts.tolist(), strict=True):
        if count > part * len(traits):
            found.append(OddSenders(count * math.log(count / len(traits) / part), count, part, words))
    return max(found, default=None)


@inlined
def _tag(serial: Any) -> Any:
    """A short name for a vertex: sixteen bits, never 0.

    Two vertices may share them, which adds a little noise.
    """
    return np.uint16(serial % 0xFFFF + 1)


@inlined
def _others(window: np.uint64, kind: int) -> Any:
    """How many of the window's places hold another class than `kind`."""
    bits = window ^ (_NIBBLES * np.uint64(kind))
    bits |= bits >> np.uint64(2)
    bits = (bits | bits >> np.uint64(1)) & _NIBBLES
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F_0F0F_0F0F_0F0F)
    return np.int64(bits * np.uint64(0x0101_0101_0101_0101) >> np.uint64(56))


@inlined
def _classify(sender: Any, vertex: Any, tag: Any, position: int) -> tuple[int, int, int]:
    """The sender's classes.

    - Pause: it is new, or its last edge was under 4, 32, 256, ... edges ago.
    - Overlap: how many of its last targets are in the target's company; or the target is one of them.
    - Record: it has sent 0, under 4, under 16 or more edges, and has or has not been chosen itself. A
      repeat has none, or one regular would count as a whole audience of its kind.
    """
    idle, pause = (position - int(sender.last_sent)) & 0xFFFF_FFFF, _NEW + 1
    for step in range(6):
        pause += idle >= 4 << 3 * step
    repeat, shared = False, 0
    for place in range(_CHOSEN_LAST):
        chose, found = sender.chose[place], False
        for other in range(_COMPANY):
            found |= vertex.company[other] == chose
        is_telling = (chose != 0) & (sender.hubs >> place & 1 == 0)
        repeat, shared = repeat | (chose == tag), shared + (found & is_telling)
    if repeat:
        return pause, _REPEAT, 0
    record = 1 + (sender.sent > 0) + (sender.sent >= 4) + (sender.sent >= 16) + 4 * (sender.hits > 0)
    return pause if sender.sent else _NEW, min(1 + shared, _REPEAT - 1), record


@no_alloc
def _bet_on_class(totals: Any, vertex: Any, trait: int, kind: int, weight: float, least: float) -> float:
    """Learn a sender's class. Returns how much likelier the target's own window made it than the stream."""
    if kind == 0:
        return 1.0
    lately, ever, window = totals.lately[trait], totals.ever[trait], np.uint64(vertex.senders[trait])
    lately[kind], lately[0] = lately[kind] + weight, lately[0] + weight
    ever[kind], ever[0] = ever[kind] + weight, ever[0] + weight
    # A class is rare only if it is on both counts: in a wave of new accounts, the old are not suspect.
    usual = max(lately[kind] / lately[0], ever[kind] / ever[0], least)
    if lately[0] >= _MEMORY:
        for other in range(_CLASSES):
            lately[other] = lately[other] / 2 + 1e-9  # never denormal
    vertex.senders[trait] = vertex.senders[trait] << 4 | kind
    return float((_WINDOW - _others(window, kind) + _PRIOR * usual) / ((_others(window, 0) + _PRIOR) * usual))


@inlined
def _note_choice(sender: Any, vertex: Any, tag: Any, is_hub: bool) -> None:
    """The sender's last choices join the target's company, and the target becomes its last choice."""
    for place in range(_JOINING):
        if sender.chose[place] and not sender.hubs >> place & 1:
            for other in range(_COMPANY - 1, 0, -1):
                vertex.company[other] = vertex.company[other - 1]
            vertex.company[0] = sender.chose[place]
    for place in range(_CHOSEN_LAST - 1, 0, -1):
        sender.chose[place] = sender.chose[place - 1]
    sender.chose[0], sender.hubs = tag, (sender.hubs << 1 | is_hub) & 0xFF


@inlined
def _weigh_sender(totals: Any, sender: Any, vertex: Any, edge: Any) -> int:
    """Learn an edge, and add to its target's evidence. Returns the sender's classes, four bits each."""
    tag = np.uint16(vertex.tag) if vertex.tag else _tag(edge.target + totals.forgotten)
    pause, overlap, record = _classify(sender, vertex, tag, edge.position)
    weight = 1 / (1 + (vertex.evidence / _OUTLIER) ** 2)
    # A likely target is among a sender's last few by chance.
    least = min(max(_CHOSEN_LAST * edge.chance * (overlap == _REPEAT), _RAREST), 1.0)
    ratio = (
        _bet_on_class(totals, vertex, _PAUSE, pause, weight, _RAREST)
        * _bet_on_class(totals, vertex, _OVERLAP, overlap, weight, least)
        * _bet_on_class(totals, vertex, _RECORD, record, weight, _RAREST)
    )
    repeats = totals.ever[_OVERLAP, _REPEAT] / totals.ever[_OVERLAP, 0]
    share = vertex.hits / edge.position
    gain = math.log(ratio) - _ALLOWANCE - _REGULARS * repeats - _CHOSEN_LAST * share
    vertex.evidence, vertex.fall = vertex.evidence + gain, max(vertex.fall - gain, 0.0)
    if vertex.evidence <= 0 or vertex.fall > _FALL or edge.chance == 0:
        vertex.evidence, vertex.fall = 0.0, 0.0
    if overlap != _REPEAT:
        _note_choice(sender, vertex, tag, share > _HUB)
    sender.last_sent, sender.sent = np.uint32(edge.position & 0xFFFF_FFFF), min(sender.sent + 1, 16)
    return pause | overlap << 4 | record << 8


@no_alloc
def _read(
    all_totals: Records,
    vertices: Records,
    edges: Records,
    readings: Records,
    column: int,
    start: int,
    end: int,
) -> int:
    totals = all_totals[0]
    for row in range(start, end):
        edge, ahead = edges[row], edges[min(row + AHEAD, end - 1)]
        prefetch(vertices, ahead.target)
        prefetch(vertices, ahead.source)
        vertex = vertices[edge.target]
        is_weighed = edge.source >= 0 and not edge.retry
        readings[row, column].traits = (
            _weigh_sender(totals, vertices[edge.source], vertex, edge) if is_weighed else 0
        )
        vertex.hits += 1
        follow_run(vertex, edge, readings[row, column])
    return end


@no_alloc
def _fix_tags(vertices: Records, forgotten: int) -> None:
    """Write down each vertex's tag, which has so far followed from its number."""
    for number in range(len(vertices)):
        if not vertices[number].tag:
            vertices[number].tag = _tag(number + forgotten)


class _Tracker(CompiledTracker):
    """The classes of the stream's senders and of each target's, and each sender's last choices."""

    kernel = _read

    def renumber(self, change: Renumbering) -> None:
        _fix_tags(self.vertices.rows[: change.before], int(self.totals["forgotten"][0]))
        super().renumber(change)
        self.totals["forgotten"] += change.before - change.after
