"""Lockstep: a test that a sender keeps following the same few others to their targets.

A target keeps its last senders. A sender *meets* those when it chooses that target, and keeps a score for a
few *partners* among them. A meeting adds the log ratio of "it follows that partner" to the chance of meeting:
that is high where the target is unlikely and the partner has done little since. Every edge takes a little off
each score. The evidence is the sum of the scores without the highest, since two friends are no ring.

Lags are counted in the stream's edges. So the time scale is the log's own, and no times are needed.
"""

import math
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Records
from pastream._base.kernels import AHEAD, inlined, no_alloc, prefetch
from pastream._online.scored_edges import Role
from pastream._online.signals.built_in import BuiltInSignal, Facts
from pastream._online.signals.contract import Tracker
from pastream._online.signals.readings import RUN, follow_run
from pastream._online.signals.trackers import CompiledTracker
from pastream._state.tables import VertexTable

_SENDERS, _PARTNERS = 8, 16
# Positions are kept as their last 32 bits.
_VERTEX = np.dtype([
    # As a target: its last senders, latest first; when each came; and each one's `gap` then.
    ("senders", "<i4", _SENDERS), ("came_at", "<u4", _SENDERS), ("gaps", "<f4", _SENDERS),
    # As a sender: its partners, their scores, and when it last met each.
    ("partners", "<i4", _PARTNERS), ("scores", "<f4", _PARTNERS), ("met_at", "<u4", _PARTNERS),
    ("last_sent", "<u4"), ("gap", "<f4"),  # the mean of the recent gaps between its edges
    ("time", "<f8"), ("time_began", "<u4"),  # its last edge's time, and its first edge at that time
    *RUN,
])  # fmt: skip
_FOLLOWS = 0.02  # the chance that an edge follows a given partner, at a lag of about a given size
_FIRST_MEETING = 4.0  # nats. Everybody meets somebody, so a first meeting earns no more, and is no evidence.
_MOST_A_MEETING = 8.0  # nats, so that one coincidence is never enough
_LONE_EDGE = 0.1  # nats, off each score
_FADING = 0.99  # and this factor, so that a high score does not last for ever
_GAP_MEMORY = 8  # edges


class Lockstep(BuiltInSignal):
    """An account keeps choosing the same targets as the same few others, soon after them."""

    name: ClassVar[str] = "lockstep"
    role: ClassVar[Role] = "account"

    def start(self) -> Tracker:
        vertices = VertexTable(_VERTEX, links=["senders", "partners"])
        return _Tracker(np.dtype([("unused", "<i8")]), vertices)

    @classmethod
    def clause(cls, facts: Facts) -> str:
        return "it kept choosing the same targets as a few other accounts, soon after them"


@inlined
def _ago(position: int, earlier: Any) -> int:
    return int((position - np.int64(earlier)) & 0xFFFF_FFFF)


@inlined
def _meet(sender: Any, partner: int, lag: int, gain: float, position: int) -> None:
    """Add to a partner's score, or give it the place of the lowest if that is lower."""
    lowest = 0
    for place in range(_PARTNERS):
        if sender.partners[place] == partner:
            # A basket of choices is one occasion: both must have acted anew since they last met.
            if max(lag, _ago(position, sender.time_began)) < _ago(position, sender.met_at[place]):
                sender.scores[place] += min(gain, _MOST_A_MEETING)
                sender.met_at[place] = np.uint32(position & 0xFFFF_FFFF)
            return
        if sender.scores[place] < sender.scores[lowest]:
            lowest = place
    if sender.scores[lowest] < min(gain, _FIRST_MEETING):
        sender.partners[lowest], sender.scores[lowest] = partner, min(gain, _FIRST_MEETING)
        sender.met_at[lowest] = np.uint32(position & 0xFFFF_FFFF)


@inlined
def _evidence(sender: Any) -> float:
    """The sum of all scores but the highest, each without its first meeting."""
    total = highest = np.float32(0)
    for place in range(_PARTNERS):
        score = max(sender.scores[place] - np.float32(_FIRST_MEETING), np.float32(0))
        total, highest = total + score, max(highest, score)
    return float(total - highest)


@inlined
def _weigh_choice(sender: Any, target: Any, edge: Any) -> None:
    """Learn an edge whose sender is not among its target's last."""
    if edge.time != sender.time or edge.time == 0:  # which it is if there are no times
        sender.time, sender.time_began = edge.time, np.uint32(edge.position & 0xFFFF_FFFF)
    for place in range(_PARTNERS):
        sender.scores[place] = max(sender.scores[place] * _FADING - _LONE_EDGE, 0.0)
    for place in range(_SENDERS if edge.chance > 0 else 0):
        if target.senders[place]:
            lag = _ago(edge.position, target.came_at[place])
            # By chance, one of the partner's edges within this lag is to the target so many times.
            expected = edge.chance * (lag + 1) / target.gaps[place]
            if expected < _FOLLOWS:
                gain = math.log(_FOLLOWS / expected)
                _meet(sender, target.senders[place], lag, gain, edge.position)
    sender.evidence = _evidence(sender)
    if sender.gap:
        sender.gap += (_ago(edge.position, sender.last_sent) - sender.gap) / _GAP_MEMORY
    else:
        sender.gap = edge.position / _GAP_MEMORY
    sender.last_sent = np.uint32(edge.position & 0xFFFF_FFFF)
    for place in range(_SENDERS - 1, 0, -1):
        target.senders[place], target.came_at[place] = target.senders[place - 1], target.came_at[place - 1]
        target.gaps[place] = target.gaps[place - 1]
    target.senders[0], target.came_at[0], target.gaps[0] = edge.source + 1, sender.last_sent, sender.gap


@no_alloc
def _read(
    _totals: Records, vertices: Records, edges: Records, readings: Records, column: int, start: int, end: int
) -> int:
    for row in range(start, end):
        edge, ahead = edges[row], edges[min(row + AHEAD, end - 1)]
        prefetch(vertices, ahead.target)
        prefetch(vertices, ahead.source)
        sender, target, is_back = vertices[edge.source], vertices[edge.target], False
        for place in range(_SENDERS):
            is_back |= target.senders[place] == edge.source + 1
        if not is_back:
            _weigh_choice(sender, target, edge)
        follow_run(sender, edge, readings[row, column])
        readings[row, column].evidence *= not is_back
    return end


class _Tracker(CompiledTracker):
    """Each target's last senders, and each sender's partners."""

    kernel = _read
