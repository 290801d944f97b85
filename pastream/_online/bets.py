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
from pastream._online.judge import REFUSAL

BIRTH, LEADER, RUNNER = range(3)
VERTEX = np.dtype([
    ("last_choice", "<i8"), ("last_position", "<i8"), ("start", "<i8", 3),
    ("evidence", "<f4", 3), ("shape", "<f4", 3), ("rate", "<f4", 3),
    ("received", "<u4", 3), ("expected", "<f4", 3),
    ("birth_edges", "<f4"),  # how many edges' budget its birth was given
    ("episode", "<u4"),  # under a trusted baseline: its row among the episodes plus one, if it has one
    ("hit", "<u4"),  # 0 if the last position is its birth; else 1, plus the retries since
])  # fmt: skip

# From an alert until the vertex is ordinary again, it raises no further alert.
EPISODE = np.dtype([
    ("open", "<i8"), ("shape", "<f8"), ("rate", "<f8"), ("hits", "<f8"), ("choices", "<f8"),
    ("evidence", "<f8"), ("fall", "<f8"), ("calm", "<f8"), ("extra", "<f8"),
    *REFUSAL,
])  # fmt: skip
_EPISODE_END = 10.0  # nats: about a threshold, so that an episode is as hard to end by chance as to start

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
def _place(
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
def open_at_birth(vertex: Any, choice: int, position: int) -> None:
    vertex.last_choice, vertex.last_position = choice, position
    _place(vertex, BIRTH, position, 0.0, _FIRST_SHAPE, _FIRST_RATE, 0, 0.0)


@inlined
def _advance(vertex: Any, bet: int, gap: float, chance: float, explained: float) -> None:
    loss, win, extra, shape, rate = settle(vertex.shape[bet], vertex.rate[bet], gap, chance)
    received = vertex.received[bet] + 1
    evidence, expected = vertex.evidence[bet] + win - loss, vertex.expected[bet] + (1 - extra) * explained
    if received >= _MOST_HITS:
        evidence = shape = 0.0
    _place(vertex, bet, vertex.start[bet], evidence, shape, rate, received, expected)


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
        _place(vertex, RUNNER, vertex.last_position, win - loss, shape, rate, 1, (1 - extra) * explained)


@inlined
def _promote(vertex: Any) -> None:
    if vertex.shape[RUNNER] > 0 and (
        vertex.shape[LEADER] == 0 or vertex.evidence[RUNNER] > vertex.evidence[LEADER]
    ):
        start, evidence, shape = vertex.start[LEADER], vertex.evidence[LEADER], vertex.shape[LEADER]
        rate, received, expected = vertex.rate[LEADER], vertex.received[LEADER], vertex.expected[LEADER]
        _place(
            vertex, LEADER, vertex.start[RUNNER], vertex.evidence[RUNNER], vertex.shape[RUNNER],
            vertex.rate[RUNNER], vertex.received[RUNNER], vertex.expected[RUNNER],
        )  # fmt: skip
        _place(vertex, RUNNER, start, evidence, shape, rate, received, expected)


@no_alloc
def _later_bets(vertex: Any, gap: float, chance: float, explained: float, early: bool) -> None:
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


@no_alloc
def hit_copy(copy: Records, choice: int, forecast: float, min_share: float) -> None:
    settle_hit(copy[0], choice, forecast, min_share)


@no_alloc
def follow_episode(episode: Any, gap: float, chance: float) -> None:
    """An episode is over once its evidence has fallen back and its edges have thinned out.

    Both are needed: a learning baseline soon explains a steady anomaly, and an early vertex's
    edges thin out even while it is anomalous.
    """
    loss, win, extra, episode.shape, episode.rate = settle(episode.shape, episode.rate, gap, chance)
    # A cumulative sum test of half the episode's rate against the whole.
    fall, calm = episode.fall + loss, episode.calm + gap * episode.hits / episode.choices / 2
    if min(fall, calm) > _EPISODE_END + math.log(episode.hits):
        episode.open = 0
        return
    episode.fall, episode.calm = max(fall - win, 0.0), max(calm - math.log(2), 0.0)
    episode.hits, episode.choices = episode.hits + 1, episode.choices + gap
    episode.evidence, episode.extra = episode.evidence + win - loss, episode.extra + extra
