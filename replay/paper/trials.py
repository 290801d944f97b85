"""What one replicate of each experiment computes. A trial's repr names its saved sample.

Estimates, statistics and verdicts are those that a user gets from `Engine.test`.
"""

import logging
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pastream import Chunk, Engine, GraphView, Request, Result, Screen, Source, detect, watch
from pastream._base.arrays import Ints
from pastream._base.messages import labelled
from pastream._graph.view import selected
from pastream._paper.procedure import Procedure
from pastream._paper.simulation import Model
from pastream._parallel.replicates import derive_seed


class Trial(Protocol):
    def __call__(self, seed: int, run: int) -> Sequence[Sequence[float]]:
        """One row of numbers for each procedure or screen."""


def run_seed(model: Model, seed: int, run: int) -> int:
    """Depends on the parameters, so that adding or moving a setting changes no other."""
    parameters = model.vertices, model.m, model.delta, model.beta, model.tau
    return derive_seed(seed, zlib.crc32(repr(parameters).encode()), run)


def draw(model: Model, seed: int, run: int) -> GraphView:
    return model.draw(run_seed(model, seed, run))


def edges_of(model: Model, seed: int, run: int) -> tuple[Ints, Ints]:
    """Sources and targets, numbered from 1 as τ is."""
    return np.repeat(np.arange(1, model.vertices + 1), model.m), model.draw_targets(
        run_seed(model, seed, run)
    ) + np.int64(1)


def results_of(
    model: Model, procedures: Sequence[Procedure], seed: int, run: int, nulls: int = 0, alpha: float = 0.05
) -> list[Result]:
    engine = Engine()
    engine.update_many(*edges_of(model, seed, run))
    with labelled(least_level=logging.ERROR):  # Thousands of runs have their share of close calls.
        return [
            engine.test(
                model="pa", screen=each.screens, estimator=each.estimator, detector=each.detector,
                delta=each.known_delta, alpha=alpha, replicates=nulls, seed=run_seed(model, seed, run),
                top=1, workers=1,
            )
            for each in procedures
        ]  # fmt: skip


def _located(result: Result, model: Model) -> bool:
    return result.vertex == str(model.tau)


@dataclass(frozen=True)
class Estimates:
    """Beta, delta, and whether tau was recovered."""

    model: Model
    procedures: tuple[Procedure, ...]

    def __call__(self, seed: int, run: int) -> list[tuple[float, float, bool]]:
        results = results_of(self.model, self.procedures, seed, run)
        return [(each.beta or 0.0, each.delta or 0.0, _located(each, self.model)) for each in results]


@dataclass(frozen=True)
class Statistics:
    """The test statistic, and whether tau was recovered."""

    model: Model
    procedures: tuple[Procedure, ...]

    def __call__(self, seed: int, run: int) -> list[tuple[float, bool]]:
        results = results_of(self.model, self.procedures, seed, run)
        return [(each.statistic, _located(each, self.model)) for each in results]


@dataclass(frozen=True)
class NullStatistics:
    """The statistic of a null graph, as the engine's bootstrap works it out."""

    model: Model
    procedures: tuple[Procedure, ...]

    def __call__(self, seed: int, run: int) -> list[tuple[float]]:
        graph = draw(self.model, seed, run)
        return [(procedure.run(graph).statistic,) for procedure in self.procedures]


@dataclass(frozen=True)
class Decisions:
    """Algorithm 2, with a bootstrap for each graph: whether it rejects, and whether tau was recovered."""

    model: Model
    procedures: tuple[Procedure, ...]
    nulls: int
    alpha: float

    def __call__(self, seed: int, run: int) -> list[tuple[bool, bool]]:
        results = results_of(self.model, self.procedures, seed, run, self.nulls, self.alpha)
        return [(each.anomaly, _located(each, self.model)) for each in results]


class _UnevenSource(Source):
    """A graph's edges, in batches of one to a few thousand."""

    name = "uneven"
    graph: Model
    seed: int
    run: int

    def read(self, request: Request) -> Iterator[Chunk]:
        rows = [b"%d,%d" % row for row in zip(*edges_of(self.graph, self.seed, self.run), strict=True)]
        random, start = np.random.default_rng([self.seed, self.run]), 0
        while start < len(rows):
            end = start + int(2 ** random.uniform(0, 12))
            yield Chunk(rows[start:end], end, backlog=True)
            start = end


@dataclass(frozen=True)
class LiveStatistics:
    """The statistic of the first live alert, that of `detect` on the edges until then, and their count.

    All are 0 for a stream without an alert.
    """

    model: Model
    procedures: tuple[Procedure, ...]

    def __call__(self, seed: int, run: int) -> list[tuple[float, float, int]]:
        with labelled(least_level=logging.ERROR):
            return [self._compare(procedure, seed, run) for procedure in self.procedures]

    def _compare(self, procedure: Procedure, seed: int, run: int) -> tuple[float, float, int]:
        parts: dict[str, Any] = {"model": "pa", "screen": procedure.screens, "estimator": procedure.estimator}
        with watch(_UnevenSource(graph=self.model, seed=seed, run=run), **parts) as alerts:
            alert = next(alerts, None)
        if alert is None:
            return 0, 0, 0
        offline = detect(
            np.column_stack(edges_of(self.model, seed, run))[: alert.edge], replicates=0, **parts
        )
        return alert.evidence, offline.statistic if offline.vertex == alert.vertex else 0, alert.edge


@dataclass(frozen=True)
class Captures:
    """Whether a screen keeps the anomaly."""

    model: Model
    screens: tuple[Screen, ...]

    def __call__(self, seed: int, run: int) -> list[tuple[bool]]:
        graph = draw(self.model, seed, run)
        return [(self.model.tau in selected([screen], graph) + 1,) for screen in self.screens]
