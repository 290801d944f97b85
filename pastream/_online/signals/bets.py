"""Each vertex's running evidence: the wealth of bets that it takes more edges than forecast.

A bet keeps a gamma belief (shape, rate) about the vertex's extra share and stakes its mean. Under
the baseline its wealth is a supermartingale, so by Ville's inequality it ever reaches 1 / w with
chance at most w. Each vertex has one bet from birth, and a new one opens at each of its hits. Only
two of those are kept, and to drop a bet can never cause an alert. A miss is paid for at the next hit.
"""

import math
from typing import Any

import numpy as np

from pastream._base.arrays import Records
from pastream._base.kernels import inlined, no_alloc

BIRTH, LEADER, RUNNER = range(3)  # a vertex's bets: that from birth, and the best two that opened later
# A field of three has one value a bet. A bet whose shape is 0 is closed.
VERTEX = np.dtype([
    ("last_choice", "<i8"), ("last_position", "<i8"), ("start", "<i8", 3),
    ("evidence", "<f4", 3), ("shape", "<f4", 3), ("rate", "<f4", 3),
    ("received", "<u4", 3), ("expected", "<f4", 3),
    ("birth_edges", "<f4"),  # how many edges' budget its birth was given
    ("episode", "<u4"),  # under a trusted baseline: its row among the episodes plus one, if it has one
    ("hit", "<u4"),  # 0 if the last position is its birth; else 1, plus the retries since
])  # fmt: skip

BIRTH_PART = 0.7  # for anomalies from birth; the rest is for vertices that turn anomalous later
_BIRTH_SMOOTHING = 8  # births, so that one which follows another closely still gets a part
MOST_BIRTH_EDGES = 100.0  # bounds every threshold from below, which spares most hits a logarithm
# Totals: the choices and vertices so far, the last birth's position, and the edges' budget left for births.
BIRTHS = [("choices", "<i8"), ("vertices", "<i8"), ("last_birth", "<i8"), ("unspent", "<f8")]

# A small shape spreads the first belief about evenly over the orders of magnitude of the share.
_FIRST_SHAPE, _FIRST_RATE = 0.15, 1.0
# Most hits then cost one bet: a later one opens only on a hit ten times sooner than forecast.
_EARLY_HIT, _LOST = 0.1, 0.0
_MOST_HITS = 2**22  # past this, single precision would stop counting


@inlined
def ordinary_chance(forecast: float, min_share: float) -> float:
    """The chance of a hit for a vertex that takes the largest extra share that counts as ordinary."""
    return forecast + min_share * (1 - forecast)


@inlined
def settle(shape: float, rate: float, gap: float, chance: float) -> tuple[float, float, float, float, float]:
    """Pay for `gap` choices, the last a hit.

    Returns the loss and the win in nats, the part of the hit that was extra, and the new belief,
    which has the mean and variance of the exact posterior.
    """
    later = rate + gap
    stake = shape / (later * chance)
    extra = stake / (1 + stake)
    shrink = (shape + extra) / (shape + extra * (2 - extra))
    return (
        shape * math.log(later / rate),
        math.log(1 + stake),
        extra,
        (shape + extra) * shrink,
        later * shrink,
    )


@inlined
def _set_bet(
    vertex: Any,
    bet: int,
    start: int,
    evidence: float,
    shape: float,
    rate: float,
    received: int,
    expected: float,
) -> None:
    vertex.start[bet], vertex.evidence[bet] = start, evidence
    vertex.shape[bet], vertex.rate[bet] = shape, rate
    vertex.received[bet], vertex.expected[bet] = received, expected


@inlined
def _open_at_birth(vertex: Any, choice: int, position: int) -> None:
    vertex.last_choice, vertex.last_position = choice, position
    _set_bet(vertex, BIRTH, position, 0.0, _FIRST_SHAPE, _FIRST_RATE, 0, 0.0)


@inlined
def open_births(totals: Any, vertices: Records, newest: int, position: int) -> None:
    """Open the bets of new vertices up to `newest`. Each takes a part of the budget that is left unspent."""
    while totals.vertices <= newest:
        vertex = vertices[totals.vertices]
        totals.unspent += position - totals.last_birth
        vertex.birth_edges = min(totals.unspent / _BIRTH_SMOOTHING, MOST_BIRTH_EDGES)
        totals.unspent -= vertex.birth_edges
        totals.vertices, totals.last_birth = totals.vertices + 1, position
        _open_at_birth(vertex, totals.choices, position)


@inlined
def part_of(vertex: Any, bet: int) -> float:
    """How many edges' budget the bet has."""
    return float(BIRTH_PART * vertex.birth_edges if bet == BIRTH else 1 - BIRTH_PART)


@inlined
def _advance(vertex: Any, bet: int, gap: float, chance: float, explained: float) -> None:
    """Settle one bet for a hit. The baseline itself accounts for the part `explained` of `chance`."""
    loss, win, extra, shape, rate = settle(vertex.shape[bet], vertex.rate[bet], gap, chance)
    received = vertex.received[bet] + 1
    evidence, expected = vertex.evidence[bet] + win - loss, vertex.expected[bet] + (1 - extra) * explained
    if received >= _MOST_HITS:
        evidence = shape = 0.0
    _set_bet(vertex, bet, vertex.start[bet], evidence, shape, rate, received, expected)


@inlined
def _prospect(vertex: Any, bet: int, chance: float) -> float:
    """The evidence after two more hits in quick succession."""
    return float(vertex.evidence[bet] + 2 * math.log(1 + vertex.shape[bet] / (vertex.rate[bet] * chance)))


@inlined
def _challenge(vertex: Any, gap: float, chance: float, explained: float) -> None:
    """Keep the bet that opened at the previous hit, if it looks better than the runner-up."""
    loss, win, extra, shape, rate = settle(_FIRST_SHAPE, _FIRST_RATE, gap, chance)
    prospect = win - loss + 2 * math.log(1 + shape / (rate * chance))
    if vertex.shape[RUNNER] == 0 or prospect > _prospect(vertex, RUNNER, chance):
        _set_bet(vertex, RUNNER, vertex.last_position, win - loss, shape, rate, 1, (1 - extra) * explained)


@inlined
def _promote(vertex: Any) -> None:
    """Swap the runner-up and the leader, if the runner-up is ahead."""
    if vertex.shape[RUNNER] > 0 and (
        vertex.shape[LEADER] == 0 or vertex.evidence[RUNNER] > vertex.evidence[LEADER]
    ):
        start, evidence, shape = vertex.start[LEADER], vertex.evidence[LEADER], vertex.shape[LEADER]
        rate, received, expected = vertex.rate[LEADER], vertex.received[LEADER], vertex.expected[LEADER]
        _set_bet(
            vertex, LEADER, vertex.start[RUNNER], vertex.evidence[RUNNER], vertex.shape[RUNNER],
            vertex.rate[RUNNER], vertex.received[RUNNER], vertex.expected[RUNNER],
        )  # fmt: skip
        _set_bet(vertex, RUNNER, start, evidence, shape, rate, received, expected)


@no_alloc
def _later_bets(vertex: Any, gap: float, chance: float, explained: float, early: bool) -> None:
    """Settle the leader and the runner-up. A hit that came `early` may open a new bet."""
    for bet in range(LEADER, RUNNER + 1):
        if vertex.shape[bet] > 0:
            _advance(vertex, bet, gap, chance, explained)
            if vertex.evidence[bet] < _LOST:
                vertex.shape[bet] = 0
    if early:
        _challenge(vertex, gap, chance, explained)
    _promote(vertex)


@inlined
def settle_hit(vertex: Any, choice: int, forecast: float, min_share: float) -> None:
    """Settle the vertex's bets for a hit, at the `choice`-th choice, that had the chance `forecast`."""
    gap, chance = float(choice - vertex.last_choice), ordinary_chance(forecast, min_share)
    explained = forecast / chance if min_share else 1.0
    if vertex.shape[BIRTH] > 0:
        _advance(vertex, BIRTH, gap, chance, explained)
    early = (gap * chance < _EARLY_HIT) & (vertex.hit != 0)
    if early | (vertex.shape[LEADER] > 0):
        _later_bets(vertex, gap, chance, explained, early)
