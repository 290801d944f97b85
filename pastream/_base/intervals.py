"""Confidence intervals for what a few trials have measured."""

import math
from collections.abc import Sequence
from itertools import accumulate
from statistics import NormalDist

CONFIDENCE = 0.95  # of every interval


def share_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's interval for a share. scipy has it too, but takes a third of a second to load."""
    square = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2
    middle = (successes + square / 2) / (trials + square)
    half = math.sqrt(square * (successes * (trials - successes) / trials + square / 4)) / (trials + square)
    return middle - half if successes else 0.0, middle + half if successes < trials else 1.0


def median_interval(values: Sequence[float]) -> tuple[float, float]:
    """A confidence interval for the median: two of the values, whatever their distribution.

    Fewer than six values are too few for that, and give their range.
    """
    ordered, count = sorted(values), len(values)
    # The chance that at most so many of them are below the true median.
    tails = accumulate(math.comb(count, below) / 2**count for below in range(count))
    outside = max(sum(tail <= (1 - CONFIDENCE) / 2 for tail in tails) - 1, 0)
    return ordered[outside], ordered[-1 - outside]
