"""The root of a function of one number. scipy has this, but takes longer to load than a test takes to run."""

import math
from collections.abc import Callable


def root_between(function: Callable[[float], float], one: float, other: float, within: float = 0.0) -> float:
    """A root between two points where `function` has opposite signs, by Chandrupatla's method (1997).

    It is found to `within`, or by default to full precision.
    """
    # Points are (x, value). The root lies between `new` and `far`, and `old` has just left that bracket.
    new, far = (one, function(one)), (other, function(other))
    step = 0.5  # as a part of the way from `new` to `far`
    while True:
        trial = new[0] + step * (far[0] - new[0])
        value = function(trial)
        old, far = (new, far) if (value > 0) == (new[1] > 0) else (far, new)
        new = trial, value
        best, residual = min(new, far, key=lambda point: abs(point[1]))
        least_step = (2 * math.ulp(best) + within) / abs(far[0] - new[0])
        if residual == 0 or least_step > 0.5:
            return best
        step = min(max(_interpolated(*new, *far, *old), least_step), 1 - least_step)


def _interpolated(new: float, at_new: float, far: float, at_far: float, old: float, at_old: float) -> float:
    """How far from `new` to `far` an inverse parabola puts the root; or a half, if that is not monotone."""
    place = (new - far) / (old - far)
    rise = (at_new - at_far) / (at_old - at_far)
    if not (rise**2 < place and (1 - rise) ** 2 < 1 - place):
        return 0.5
    by_far = at_new / (at_far - at_new) * at_old / (at_far - at_old)
    return by_far + (old - new) / (far - new) * at_new / (at_old - at_new) * at_far / (at_old - at_far)
