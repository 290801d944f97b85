"""The evidence that a bet needs: by its part of the false alerts, and by how often the baseline fails."""

import math
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Records
from pastream._base.kernels import inlined, no_alloc
from pastream._online.bets import BIRTH, LEADER, open_at_birth

BIRTH_PART = 0.7  # for anomalies from birth; the rest is for vertices that turn anomalous later
_PAST_HORIZON = 0.1  # held back, in case the stream outlasts its horizon
# The part left after e edges is 1 / (1 + log(1 + e / _EARLY) / _SLOW): it never runs out.
_EARLY, _SLOW = 300.0, 6.0  # half is spent by edge 120,000, and three quarters by 2e10
_LEVELS, _LEVELS_A_NAT = 64, 4  # a histogram of evidence up to 16 nats, past which all is a finding
TOTALS = np.dtype([
    ("choices", "<i8"), ("vertices", "<i8"), ("last_birth", "<i8"), ("unspent", "<f8"),
    ("level", "<f8"), ("horizon", "<f8"), ("lifetime", "<f8"), ("min_share", "<f8"),
    ("least_threshold", "<f8"), ("tempered", "<i8"),
    ("reached", "<i8", _LEVELS),  # how many vertices have reached each level
])  # fmt: skip
_BIRTH_SMOOTHING = 8  # births, so that one which follows another closely still gets a part
MOST_BIRTH_EDGES = 100.0  # bounds every threshold from below, which spares most hits a logarithm
_CROWD, _LEAST_CROWD = 0.01, 20  # a part of all vertices, and a count, too large to be anomalies
_MOST_INFLATION = 5.0  # so that a stark event passes even a baseline that fits nothing


class Budget(NamedTuple):
    """`level` an edge up to edge `horizon`, and `lifetime` spread over all edges."""

    level: float
    horizon: float
    lifetime: float


def budget_for(alpha: float, horizon: int | None, per_million: float | None) -> Budget:
    if per_million is not None:
        return Budget(per_million / 1e6, math.inf, 0.0)
    if horizon is not None:
        return Budget(alpha * (1 - _PAST_HORIZON) / horizon, float(horizon), alpha * _PAST_HORIZON)
    return Budget(0.0, 0.0, alpha)


@inlined
def allowance(level: float, horizon: float, lifetime: float, position: int) -> float:
    """The budget of the edge at `position`. It never rises from one edge to the next."""
    slope = 1 / (_SLOW * (_EARLY + position) * (1 + math.log1p(position / _EARLY) / _SLOW) ** 2)
    return (level if position <= horizon else 0.0) + lifetime * slope


@inlined
def welcome(totals: Any, vertices: Records, newest: int, position: int) -> None:
    """Each birth takes a part of the budget left unspent by the edges before it."""
    while totals.vertices <= newest:
        vertex = vertices[totals.vertices]
        totals.unspent += position - totals.last_birth
        vertex.birth_edges = min(totals.unspent / _BIRTH_SMOOTHING, MOST_BIRTH_EDGES)
        totals.unspent -= vertex.birth_edges
        totals.vertices, totals.last_birth = totals.vertices + 1, position
        open_at_birth(vertex, totals.choices, position)


@inlined
def part_of(vertex: Any, bet: int) -> float:
    """How many edges' budget the bet has."""
    return float(BIRTH_PART * vertex.birth_edges if bet == BIRTH else 1 - BIRTH_PART)


@no_alloc
def threshold(totals: Any, vertex: Any, bet: int) -> float:
    """The evidence at which this bet raises an alert."""
    budget = allowance(totals.level, totals.horizon, totals.lifetime, vertex.start[bet])
    return -math.log(part_of(vertex, bet) * budget)


@no_alloc
def inflation(totals: Any) -> float:
    """How much more evidence the most surprising 1% of vertices have than a true baseline gives them.

    Evidence that a crowd of vertices shares is a fault of the baseline, and no anomaly.
    """
    crowd = max(_CROWD * totals.vertices, _LEAST_CROWD)
    level = 0
    while level + 1 < _LEVELS and totals.reached[level + 1] >= crowd:
        level += 1
    usual = max(math.log(max(totals.vertices / crowd, 1.0)) / 2, 1.0)
    return min(max(level / _LEVELS_A_NAT / usual, 1.0), _MOST_INFLATION)


@no_alloc
def _raise_level(totals: Any, vertex: Any) -> None:
    # A vertex opens a bet at each hit, so the best of those is allowed for how many there were.
    leader = vertex.evidence[LEADER] - math.log(1.0 + vertex.received[BIRTH])
    level = min(max(vertex.evidence[BIRTH], leader) * _LEVELS_A_NAT, _LEVELS - 1)
    while vertex.level + 1 <= level:
        vertex.level += 1
        totals.reached[vertex.level] += 1


@inlined
def note_evidence(totals: Any, vertex: Any) -> bool:
    """Count the vertex's evidence towards the inflation. Returns whether it may have passed a threshold."""
    best = max(vertex.evidence[BIRTH], vertex.evidence[LEADER])
    # Levels below one nat never count.
    if best * _LEVELS_A_NAT >= max(vertex.level + 1, _LEVELS_A_NAT):
        _raise_level(totals, vertex)
    return bool(best >= totals.least_threshold)


@no_alloc
def divisor(totals: Any) -> float:
    return inflation(totals) if totals.tempered else 1.0


@no_alloc
def margin(totals: Any, vertex: Any, divisor: float) -> tuple[float, int]:
    """How far the best bet, divided by `divisor`, is past its threshold, and which bet it is."""
    best, best_bet = -math.inf, BIRTH
    for bet in range(3):
        if vertex.shape[bet] > 0:
            lead = vertex.evidence[bet] / divisor - threshold(totals, vertex, bet)
            if lead > best:
                best, best_bet = lead, bet
    return best, best_bet


@no_alloc
def alarming(totals: Any, vertex: Any, episodes: Records) -> bool:
    if margin(totals, vertex, 1.0)[0] < 0:
        return False
    lead, bet = margin(totals, vertex, divisor(totals))
    if lead >= 0 and vertex.episode:
        episode = episodes[vertex.episode - 1]
        if episode.wait and vertex.start[bet] < episode.refused_at:
            episode.wait -= 1
            return False
    return lead >= 0


@no_alloc
def best_bet(all_totals: Records, vertices: Records, target: int) -> tuple[int, float]:
    """The vertex's best bet, and the evidence that it needs for an alert."""
    totals, vertex = all_totals[0], vertices[target]
    bet = margin(totals, vertex, divisor(totals))[1]
    return bet, threshold(totals, vertex, bet) * divisor(totals)


@no_alloc
def current_inflation(all_totals: Records) -> float:
    return inflation(all_totals[0])
