"""A baseline at work on one stream: a built-in's compiled forecaster, or a plugin's behind a guard."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._base.errors import PluginError
from pastream._graph.steps import Step
from pastream._online.baselines.contract import Baseline, Forecaster
from pastream._online.learners import BuiltInLearner, PluginState
from pastream._plugins.component import blamed_on, title


class CompiledForecaster(BuiltInLearner, Forecaster):
    """The base of the built-in forecasters. Each of its two kernels takes the declared arrays first."""

    # Then (sources, targets, pools, chances, mean_weights, start, end), as a step that fills the last two.
    learn_kernel: ClassVar[Callable[..., int]]
    # Then (sources, targets, pools, chances, start, end), as a step that fills `chances` and learns nothing.
    forecast_kernel: ClassVar[Callable[..., int]]

    def in_degrees(self, vertices: int) -> Ints | None:
        """Of the first so many vertices."""
        raise NotImplementedError

    def last_seen(self, vertices: int) -> Ints | None:
        """Its count of edges at each vertex's last, if it keeps that."""
        return None

    def step(self, sources: Indices, targets: Indices, pools: Ints, chances: Floats, weights: Floats) -> Step:
        return partial(type(self).learn_kernel, *self.arrays(), sources, targets, pools, chances, weights)

    def observe(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        self._prepare_to_observe(int(max(sources.max(initial=-1), targets.max(initial=-1))) + 1)
        chances = np.empty(len(targets))
        self.step(sources, targets, pools, chances, np.empty(len(targets)))(0, len(targets))
        return chances

    def forecast(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        chances = np.empty(len(targets))
        self.forecast_step(sources, targets, pools, chances)(0, len(targets))
        return chances

    def forecast_step(self, sources: Indices, targets: Indices, pools: Ints, chances: Floats) -> Step:
        return partial(type(self).forecast_kernel, *self.arrays(), sources, targets, pools, chances)


class PluginForecaster(PluginState, Forecaster):
    """Runs a plugin's forecaster, so that a fault or a nonsense answer is an error that names it."""

    def __init__(self, baseline: Baseline, forecaster: Forecaster) -> None:
        super().__init__(baseline, forecaster)
        self._forecaster = forecaster

    def in_degrees(self, vertices: int) -> None:
        return None

    def last_seen(self, vertices: int) -> None:
        return None

    def step(self, sources: Indices, targets: Indices, pools: Ints, chances: Floats, weights: Floats) -> Step:
        def learn(start: int, end: int) -> int:
            if end > start:
                chances[start:end] = self.observe(sources[start:end], targets[start:end], pools[start:end])
            weights[start:end] = 0
            return end

        return learn

    def observe(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        return self._ask(self._forecaster.observe, sources, targets, pools)

    def forecast(self, sources: Indices, targets: Indices, pools: Ints) -> Floats:
        return self._ask(self._forecaster.forecast, sources, targets, pools)

    def forecast_step(self, sources: Indices, targets: Indices, pools: Ints, chances: Floats) -> Step:
        def forecast(start: int, end: int) -> int:
            chances[start:end] = self.forecast(sources[start:end], targets[start:end], pools[start:end])
            return end

        return forecast

    def _ask(self, method: Callable[..., object], sources: Indices, targets: Indices, pools: Ints) -> Floats:
        with blamed_on(self._component):
            chances = np.asarray(method(sources.copy(), targets.copy(), pools.copy()), np.float64)
        if chances.shape != pools.shape or not ((pools == 0) | ((chances > 0) & (chances <= 1))).all():
            raise PluginError(
                f"{title(self._component)} must return one chance an edge, above 0 and at most 1"
            )
        return np.where(pools > 0, chances, 0.0)


def start_forecaster(baseline: Baseline) -> CompiledForecaster | PluginForecaster:
    with blamed_on(baseline):
        forecaster: object = baseline.start()
    if isinstance(forecaster, CompiledForecaster):
        return forecaster
    if not isinstance(forecaster, Forecaster):
        raise PluginError(
            f"{title(baseline)} must start a pastream.Forecaster, not {type(forecaster).__name__}"
        )
    return PluginForecaster(baseline, forecaster)
