"""Shrink a long sum of a smooth function to a short one.

The likelihood sums functions such as log(r + x) over many r, for one x after another. As functions
of log r they are analytic within π of the real line, so a few Chebyshev nodes carry the sum to
rounding error. This holds for any log, and loses no digits as differences of lgamma do.
"""

import math
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.kernels import kernel, no_alloc

_DIGITS = 16  # those of a double
_EXACT_DEGREES = 32  # kept as they are: the logarithm of a small degree is far from smooth


class Nodes(NamedTuple):
    """Chebyshev nodes for a range of values, and what turns those values' moments into weights.

    The sum of f over the values is the sum of `(to_weights @ moments) * f(nodes.values)`.
    """

    values: Floats
    to_weights: Floats
    centre: float  # of the range, in the logarithm
    radius: float


def nodes_between(low: float, high: float) -> Nodes:
    """Enough nodes to sum over values from `low` to `high` to rounding error."""
    return Nodes(*_nodes(float(low), float(high)))


@kernel
def _nodes(low: float, high: float) -> tuple[Floats, Floats, float, float]:
    """The fields of `Nodes`."""
    centre = math.log(low * high) / 2
    radius = max(math.log(high / low) / 2, 1e-3)
    count = int(_DIGITS * math.log(10) / math.asinh(math.pi / radius)) + 3
    values, to_weights = np.empty(count), np.empty((count, count))
    for node in range(count):
        place = math.cos(math.pi * (node + 0.5) / count)
        values[node] = math.exp(centre + radius * place)
        previous, current = place, 1.0  # the Chebyshev polynomials of order -1 and 0, at the node
        for order in range(count):
            to_weights[node, order] = current * (2 if order else 1) / count
            previous, current = current, 2 * place * current - previous
    return values, to_weights, centre, radius


@no_alloc
def _sum(terms: Floats) -> float:
    """Add up in four partial sums, so that each addition need not wait for the last."""
    first = second = third = fourth = 0.0
    for quad in range(len(terms) // 4):
        first += terms[4 * quad]
        second += terms[4 * quad + 1]
        third += terms[4 * quad + 2]
        fourth += terms[4 * quad + 3]
    for row in range(len(terms) // 4 * 4, len(terms)):
        first += terms[row]
    return (first + second) + (third + fourth)


@kernel
def add_moments(values: Floats, counts: Floats, centre: float, radius: float, moments: Floats) -> None:
    """Add the Chebyshev moments of `values`, each taken `counts` times, to `moments`."""
    # The recurrence T[n + 1] = 2x T[n] - T[n - 1], for all values at once, each scaled by its count.
    twice_x = np.empty(len(values))
    previous, current = np.empty(len(values)), counts.copy()
    for row in range(len(values)):
        twice_x[row] = 2 * (math.log(values[row]) - centre) / radius
        previous[row] = counts[row] * twice_x[row] / 2
    for order in range(len(moments)):
        moments[order] += _sum(current)
        for row in range(len(values)):
            previous[row] = twice_x[row] * current[row] - previous[row]
        previous, current = current, previous


@kernel
def node_weights(to_weights: Floats, moments: Floats) -> Floats:
    """`to_weights @ moments`: the weight of each node."""
    weights = np.zeros(len(moments))
    for node in range(len(moments)):
        for order in range(len(moments)):
            weights[node] += to_weights[node, order] * moments[order]
    return weights


@kernel
def shrink_histogram(histogram: Ints) -> tuple[Floats, Floats]:
    """Degrees and counts that give the same sums as `histogram`, in at most a hundred terms."""
    degrees, counts = np.empty(len(histogram)), np.empty(len(histogram))
    for degree in range(len(histogram)):
        degrees[degree], counts[degree] = degree, histogram[degree]
    if len(histogram) > 4 * _EXACT_DEGREES:
        values, to_weights, centre, radius = _nodes(float(_EXACT_DEGREES), float(len(histogram)))
        moments = np.zeros(len(values))
        add_moments(degrees[_EXACT_DEGREES:], counts[_EXACT_DEGREES:], centre, radius, moments)
        weights = node_weights(to_weights, moments)
        for node in range(len(values)):
            degrees[_EXACT_DEGREES + node], counts[_EXACT_DEGREES + node] = values[node], weights[node]
        return degrees[: _EXACT_DEGREES + len(values)], counts[: _EXACT_DEGREES + len(values)]
    return degrees, counts
