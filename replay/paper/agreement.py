"""When our number counts as the paper's, and what else a result must satisfy."""

import math
from dataclasses import dataclass

import numpy as np

from pastream._base.arrays import Floats


@dataclass(frozen=True)
class Check:
    """`ours` should lie from `low` to `high`, which may come from a `published` number."""

    subject: str
    ours: float
    low: float
    high: float
    published: bool = False

    @property
    def holds(self) -> bool:
        # Rates are ratios of counts, and one that equals its limit must not fail on rounding.
        return self.low - 1e-12 <= self.ours <= self.high + 1e-12

    def __str__(self) -> str:
        return f"{self.subject} is {self.ours:.4g}, expected {self.low:.4g} to {self.high:.4g}"


def standard_error(rate: float, runs: int) -> float:
    return math.sqrt(rate * (1 - rate) / runs)


def near(subject: str, ours: float, expected: float, tolerance: float, published: bool = False) -> Check:
    return Check(subject, ours, expected - tolerance, expected + tolerance, published)


def rate_agrees(subject: str, ours: float, published: float, published_runs: int) -> Check:
    return near(subject, ours, published, 3 * standard_error(ours, published_runs) + 0.02, published=True)


def mean_agrees(subject: str, ours: Floats, mean: float, std: float, published_runs: int) -> Check:
    error = math.sqrt(np.var(ours, ddof=1) / len(ours) + std**2 / published_runs)
    return near(subject, float(np.mean(ours)), mean, 3 * error, published=True)


def std_agrees(subject: str, ours: Floats, std: float) -> Check:
    return near(subject, float(np.std(ours, ddof=1)), std, 0.2 * std, published=True)


def verdict(checks: list[Check]) -> str:
    return "ok" if all(check.holds for check in checks) else "FAILED"
