"""Estimators and detectors: what a plugin provides, and the built-ins.

Each is applied to the bootstrap graphs as it is to the observed one, from several threads at once. So it
must give the same answer for the same graph, and keep no state.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from pastream._base.arrays import Ints
from pastream._base.errors import SettingsError
from pastream._paper.likelihood import MAX_BETA, Fit, Likelihood
from pastream._plugins.component import Component
from pastream._plugins.hooks import hookimpl

_Tau = Annotated[int, Field(ge=1, description="The anomaly's place in the order of arrival, from 1.")]
_Beta = Annotated[float, Field(ge=0, le=MAX_BETA, description="The anomaly's strength.")]
_Starts = Annotated[
    tuple[_Beta, ...],
    BeforeValidator(lambda starts: [starts] if isinstance(starts, str | float | int) else starts),
]


class Estimator(Component):
    """Fits the anomaly model to candidates."""

    kind: ClassVar[str] = "estimator"

    @abstractmethod
    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> Sequence[Fit]:
        """Return fits, one a vertex at most, that include the best `top`."""


class Detector(Component):
    """Turns a graph and its best fit into the statistic that the bootstrap calibrates."""

    kind: ClassVar[str] = "detector"

    @abstractmethod
    def statistic(self, likelihood: Likelihood, best: Fit | None) -> float:
        """Return a number that is large under an anomaly. `best` is None if nothing was fitted."""


class Joint(Estimator):
    """The exact maximum over beta, delta and tau, fitting only the vertices that could win."""

    name: ClassVar[str] = "joint"
    beta_max: float = Field(default=MAX_BETA, gt=0, le=1e12, description="The largest beta tried.")

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        return likelihood.best_fits(candidates, top, self.beta_max)


class Alternating(Estimator):
    """The paper's Algorithm 1: update delta, then beta, until both settle, from each start."""

    name: ClassVar[str] = "alternating"
    starts: _Starts = Field(
        default=(1.0, 3.0, 5.0, 7.0, 9.0), min_length=1, description="First values of beta."
    )
    beta_min: float = Field(default=1e-6, ge=0, description="The smallest beta tried.")
    beta_max: float = Field(default=10.0, gt=0, le=1e12, description="The largest beta tried.")
    tol: float = Field(default=1e-5, gt=0, description="Stop when both estimates move by less.")
    max_iter: int = Field(default=100, ge=1, description="The most rounds of updates.")

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        if self.beta_min > self.beta_max:
            raise SettingsError("estimator 'alternating': beta_min is above beta_max")
        return [self._best_of_all_starts(likelihood, vertex) for vertex in candidates.tolist()]

    def _best_of_all_starts(self, likelihood: Likelihood, vertex: int) -> Fit:
        fits = (self._alternate(likelihood, vertex, start) for start in self.starts)
        return max(fits, key=lambda fit: fit.statistic)

    def _alternate(self, likelihood: Likelihood, vertex: int, beta: float) -> Fit:
        delta = np.inf
        for _ in range(self.max_iter):
            last_beta, last_delta = beta, delta
            delta = likelihood.best_delta(vertex, beta)
            beta = likelihood.best_beta(vertex, delta, self.beta_min, self.beta_max)
            if abs(beta - last_beta) < self.tol and abs(delta - last_delta) < self.tol:
                break
        return replace(
            likelihood.fit_at(vertex, beta, delta), beta_on_bound=not self.beta_min < beta < self.beta_max
        )


class NullOnly(Estimator):
    """Delta under the null model, with no anomaly fitted."""

    name: ClassVar[str] = "null"

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        return []


class BetaOnly(Estimator):
    """Beta, with tau fixed and delta known."""

    name: ClassVar[str] = "beta"
    tau: _Tau

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        _require_delta(likelihood, self.name)
        return likelihood.best_fits([_vertex_at(likelihood, self.tau)], 1)


class DeltaOnly(Estimator):
    """Delta, with beta and tau fixed."""

    name: ClassVar[str] = "delta"
    beta: _Beta
    tau: _Tau

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        vertex = _vertex_at(likelihood, self.tau)
        return [likelihood.fit_at(vertex, self.beta, likelihood.best_delta(vertex, self.beta))]


class TauOnly(Estimator):
    """Tau, with beta fixed and delta known."""

    name: ClassVar[str] = "tau"
    beta: _Beta

    def fit(self, likelihood: Likelihood, candidates: Ints, top: int) -> list[Fit]:
        delta = _require_delta(likelihood, self.name)
        statistics = likelihood.statistics_at(self.beta, delta)
        best = candidates[np.argsort(-statistics[candidates], kind="stable")[:top]]
        return [Fit(vertex, self.beta, delta, float(statistics[vertex])) for vertex in best.tolist()]


def _require_delta(likelihood: Likelihood, name: str) -> float:
    if likelihood.known_delta is None:
        raise SettingsError(f"estimator {name!r} holds delta fixed, so it needs --delta")
    return likelihood.known_delta


def _vertex_at(likelihood: Likelihood, tau: int) -> int:
    if tau > likelihood.graph.vertices:
        raise SettingsError(f"tau is {tau}, but there are only {likelihood.graph.vertices} vertices")
    return tau - 1


@hookimpl
def pastream_estimators() -> list[type[Estimator]]:
    return [Joint, Alternating, NullOnly, BetaOnly, DeltaOnly, TauOnly]


class LikelihoodRatio(Detector):
    """The paper's Algorithm 2: the best log-likelihood with an anomaly, less the best without."""

    name: ClassVar[str] = "lrt"

    def statistic(self, likelihood: Likelihood, best: Fit | None) -> float:
        return best.statistic if best else 0.0


@hookimpl
def pastream_detectors() -> list[type[Detector]]:
    return [LikelihoodRatio]
