"""The power of the test: the detectability bound of the paper's section 4.3, and a count by simulation."""

import math
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from pastream._base.arrays import Floats
from pastream._base.errors import SettingsError
from pastream._base.intervals import CONFIDENCE, share_interval
from pastream._base.settings import Settings
from pastream._graph.view import Screens
from pastream._paper.estimators import Detector, Estimator
from pastream._paper.procedure import Procedure, rejects
from pastream._paper.simulation import Model
from pastream._paper.sums import paper_graph
from pastream._parallel.replicates import OnProgress, Workers, derive_seed
from pastream._plugins.registry import Plugins, Registry

# The paper asks for a power of 0.8, so it allows the anomaly to leave no trace this often.
_MAX_MISS_RATE = 0.2
_RUN_SEEDS = 2  # keeps these seeds apart from the bootstrap's


class Detectability(BaseModel):
    """What the model's parameters alone say about finding the anomaly."""

    model_config = ConfigDict(frozen=True)

    no_extra_edge: float = Field(description="The chance, at least, that the anomaly wins no extra edge.")
    power_bound: float = Field(description="No test at this level has more power.")
    ruled_out: bool = Field(description="Whether `no_extra_edge` is above 0.2, the paper's limit.")
    least_beta: float | None = Field(description="The weakest anomaly not ruled out; None if all are.")


class _DetectabilityOptions(Settings):
    """The arguments of `detectability` that `Model` does not check. It would let `tau` be None."""

    tau: int
    alpha: float = Field(gt=0, lt=1)


def detectability(
    vertices: int, m: int, delta: float, beta: float, tau: int, *, alpha: float = 0.05
) -> Detectability:
    """Say whether an anomaly is too weak or too late for any test to find. Nothing is simulated.

    Each of the m(t - τ) edges after τ is an extra one with probability at most β / (2m + β + δ),
    so there is none with probability at least q = (1 - β / (2m + β + δ)) ^ (m(t - τ)). The graph is
    then a null graph, which bounds the power by 1 - (1 - α) q. An anomaly that is not ruled out
    may still be hard to find: `pastream.power` measures that.

    >>> detectability(vertices=10_000, m=3, delta=0.1, beta=0.01, tau=9_748).ruled_out
    True
    """
    model = Model(vertices=vertices, m=m, delta=delta, beta=beta, tau=tau)
    options = _DetectabilityOptions(tau=tau, alpha=alpha)
    later_edges = model.m * (model.vertices - options.tau)
    mean_weight = 2 * model.m + model.delta
    no_extra_edge = math.exp(-later_edges * math.log1p(model.beta / mean_weight))
    return Detectability(
        no_extra_edge=no_extra_edge,
        power_bound=1 - (1 - options.alpha) * no_extra_edge,
        ruled_out=no_extra_edge > _MAX_MISS_RATE,
        least_beta=mean_weight * math.expm1(-math.log(_MAX_MISS_RATE) / later_edges) if later_edges else None,
    )


class PowerResult(BaseModel):
    """How often the test found a simulated anomaly.

    The attributes are the keys of `pastream power --json`. Intervals are at 95%.
    """

    model_config = ConfigDict(frozen=True)

    power: float = Field(description="The share of runs in which the test rejects.")
    power_interval: tuple[float, float]
    localization: float = Field(description="The share in which the best vertex is the anomaly.")
    localization_interval: tuple[float, float]
    runs: int
    power_bound: float = Field(description="No test at this level has more power.")
    ruled_out: bool = Field(description="Whether the paper's detectability bound rules the anomaly out.")
    least_beta: float | None = Field(description="The weakest anomaly not ruled out; None if all are.")


class _PowerOptions(Settings):
    """The arguments of `power` that `Model` does not check."""

    # With two vertices every edge goes to the first, so there is nothing to fit.
    vertices: int = Field(ge=3)
    known_delta: bool
    alpha: float = Field(gt=0, lt=1)
    runs: int = Field(ge=1)
    replicates: int = Field(ge=1)
    seed: int = Field(ge=0)
    workers: int | None = Field(ge=1)
    scheduler: str | None


class _Run(NamedTuple):
    """The test of one graph that has the anomaly."""

    statistic: float
    located: bool  # whether the best vertex is the anomaly
    delta: float  # the estimate with which its null graphs would be drawn


def power(
    vertices: int,
    m: int,
    delta: float,
    beta: float,
    tau: int,
    *,
    known_delta: bool = False,
    screen: Screens = None,
    estimator: str | Estimator | None = None,
    detector: str | Detector | None = None,
    alpha: float = 0.05,
    runs: int = 300,
    replicates: int = 999,
    seed: int = 0,
    plugin: Plugins = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> PowerResult:
    """Test `runs` graphs whose vertex `tau` is an anomaly of strength `beta`, at level `alpha`.

    The runs share one critical value. Unless `known_delta`, its null graphs are drawn with the runs'
    estimates of δ in turn: the runs' bootstraps, pooled.

    Parameters
    ----------
    vertices, m, delta, beta, tau
        The graphs, as in `simulate`. With `beta` = 0 the power is the type-I error.
    known_delta
        Tell the test the true δ.
    screen, estimator, detector, alpha, seed, plugin, workers, scheduler
        As in `detect`.
    runs
        How many graphs have the anomaly.
    replicates
        How many null graphs give the critical value.
    progress
        Called with the graphs done and their total.

    Examples
    --------
    >>> power(vertices=10_000, m=3, delta=0.1, beta=0.05, tau=5_000).power
    1.0
    """
    model = Model(vertices=vertices, m=m, delta=delta, beta=beta, tau=tau)
    options = _PowerOptions(
        vertices=vertices,
        known_delta=known_delta,
        alpha=alpha,
        runs=runs,
        replicates=replicates,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    if (options.replicates + 1) * options.alpha < 1:
        raise SettingsError(
            f"alpha {options.alpha:g} needs at least {math.ceil(1 / options.alpha) - 1} replicates"
        )
    bound = detectability(vertices, m, delta, beta, tau, alpha=alpha)
    registry = Registry(plugin)
    procedure = Procedure.named(
        registry, screen, estimator, detector, model.delta if options.known_delta else None
    )

    pool = Workers(options.workers, options.scheduler).suited_to(model.vertices * model.m)
    total = options.runs + options.replicates
    report = progress or (lambda done, total: None)
    outcomes = pool.map(
        partial(_run, model, procedure, options.seed), options.runs, lambda done, _: report(done, total)
    )
    statistics, located, deltas = map(np.array, zip(*outcomes, strict=True))
    null_statistics = pool.map(
        partial(_null_statistic, model, procedure, deltas, options.seed),
        options.replicates,
        lambda done, _: report(options.runs + done, total),
    )
    rate, interval = _power(statistics, np.array(null_statistics), options.alpha)
    return PowerResult(
        power=rate,
        power_interval=interval,
        localization=located.mean(),
        localization_interval=share_interval(int(located.sum()), options.runs),
        runs=options.runs,
        power_bound=bound.power_bound,
        ruled_out=bound.ruled_out,
        least_beta=bound.least_beta,
    )


def _run(model: Model, procedure: Procedure, seed: int, run: int) -> _Run:
    outcome = procedure.run(model.draw(derive_seed(seed, _RUN_SEEDS, run)))
    located = bool(outcome.fits) and outcome.fits[0].vertex + 1 == model.tau
    return _Run(outcome.statistic, located, outcome.delta)


def _null_statistic(model: Model, procedure: Procedure, deltas: Floats, seed: int, replicate: int) -> float:
    graph = paper_graph(model.vertices, model.m)
    return procedure.null_statistics(graph, float(deltas[replicate % len(deltas)]), seed)(replicate)


def _power(statistics: Floats, null_statistics: Floats, alpha: float) -> tuple[float, tuple[float, float]]:
    """The share of `statistics` that reject, and its interval.

    The interval adds two independent errors in quadrature: the runs' and the critical value's.
    """

    def rate_above(value: float) -> float:
        return float(np.mean(statistics > value))

    rate = float(np.mean(rejects(statistics, null_statistics, alpha)))
    low, high = share_interval(round(rate * len(statistics)), len(statistics))
    lax, strict = map(rate_above, _critical_interval(null_statistics, alpha))
    return rate, (
        max(0.0, rate - math.hypot(rate - low, rate - strict)),
        min(1.0, rate + math.hypot(high - rate, lax - rate)),
    )


def _critical_interval(null_statistics: Floats, alpha: float) -> tuple[float, float]:
    """An interval for the true critical value: the count of null statistics above that is binomial."""
    descending = np.concatenate([[np.inf], np.sort(null_statistics)[::-1], [-np.inf]])
    above = alpha * len(null_statistics)
    spread = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * math.sqrt(above * (1 - alpha))
    low, high = descending.take([round(above + spread) + 1, round(above - spread)], mode="clip")
    return low, high
