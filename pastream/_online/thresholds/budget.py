"""How the chance of a false alert is shared out among the edges of a stream."""

import math
from typing import NamedTuple

from pastream._base.kernels import inlined

_PAST_HORIZON = 0.1  # held back, in case the stream outlasts its horizon
# The part left after e edges is 1 / (1 + log(1 + e / _EARLY) / _SLOW): it never runs out.
_EARLY, _SLOW = 300.0, 6.0  # half is spent by edge 120,000, and three quarters by 2e10
BUDGET = [("level", "<f8"), ("horizon", "<f8"), ("lifetime", "<f8")]


class Budget(NamedTuple):
    """The chance of a false alert to spend: `level` an edge up to `horizon`, and `lifetime` over all."""

    level: float
    horizon: float
    lifetime: float


class Quota(NamedTuple):
    """How many alerts the user asks for on a real stream: a share of its targets, or so many a day."""

    flag_rate: float | None = None
    alerts_per_day: float | None = None

    @property
    def is_named(self) -> bool:
        """Whether there is such a number to aim at. Then chance may spend it too."""
        return self.flag_rate is not None or self.alerts_per_day is not None


def budget_for(alpha: float, horizon: int | None, per_million: float | None) -> Budget:
    """So many false alerts a million edges; or else `alpha` in all, mostly before any horizon."""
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


def top_allowance(budget: Budget) -> float:
    """The first edge's allowance, without compiling anything."""
    return float(getattr(allowance, "py_func", allowance)(*budget, 0))
