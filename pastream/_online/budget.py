"""How the chance of a false alert is shared out: among the edges, and among the bets that open at them."""

import math
from typing import Any, NamedTuple

from pastream._base.arrays import Records
from pastream._base.kernels import inlined
from pastream._online.bets import BIRTH, open_at_birth

BIRTH_PART = 0.7  # for anomalies from birth; the rest is for vertices that turn anomalous later
_PAST_HORIZON = 0.1  # held back, in case the stream outlasts its horizon
# The part left after e edges is 1 / (1 + log(1 + e / _EARLY) / _SLOW): it never runs out.
_EARLY, _SLOW = 300.0, 6.0  # half is spent by edge 120,000, and three quarters by 2e10
_BIRTH_SMOOTHING = 8  # births, so that one which follows another closely still gets a part
MOST_BIRTH_EDGES = 100.0  # bounds every threshold from below, which spares most hits a logarithm
BUDGET = [("level", "<f8"), ("horizon", "<f8"), ("lifetime", "<f8")]
BIRTHS = [("choices", "<i8"), ("vertices", "<i8"), ("last_birth", "<i8"), ("unspent", "<f8")]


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


def top_allowance(budget: Budget) -> float:
    """The first edge's, without compiling anything."""
    return float(getattr(allowance, "py_func", allowance)(*budget, 0))
