"""The root of a function of one number. scipy has this, but takes longer to load than a test takes."""

import math
from collections.abc import Callable


def root_between(function: Callable[[float], float], one: float, other: float, within: float = 0.0) -> float:
    """Chandrupatla's method (1997), for ends of opposite sign. It goes to `within`, or to full precision."""
    new, far, part = (one, function(one)), (other, function(other)), 0.5
    while True:
        trial = new[0] + part * (far[0] - new[0])
        value = function(trial)
        old, far = (new, far) if (value > 0) == (new[1] > 0) else (far, new)
        new = trial, value
        best, residual = min(new, far, key=lambda point: abs(point[1]))
        least = (2 * math.ulp(best) + within) / abs(far[0] - new[0])
        if residual == 0 or least > 0.5:
            return best
        part = min(max(_interpolated(*new, *far, *old), least), 1 - least)


def _interpolated(new: float, at_new: float, far: float, at_far: float, old: float, at_old: float) -> float:
    """How far from `new` to `far` an inverse parabola puts the root; or a half, if that is not monotone."""
    place, rise = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far)
    if not (rise**2 < place and (1 - rise) ** 2 < 1 - place):
        return 0.5
    by_far = at_new / (at_far - at_new) * at_old / (at_far - at_old)
    return by_far + (old - new) / (far - new) * at_new / (at_old - at_new) * at_far / (at_old - at_far)
