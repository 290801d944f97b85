"""Check that a baseline's forecasts are ones on which the false-alarm rate can rest."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._conformance.checks import (
    Check,
    graph_from,
    has_options_that_can_be_saved,
    irregular_edges,
    require,
    require_bounded,
)
from pastream._graph.pool import pools_of
from pastream._online.baselines.contract import Baseline, Forecaster
from pastream._online.baselines.forecasters import start_forecaster
from pastream._online.settings import can_forget
from pastream._paper.simulation import simulate

_ROUNDING = 1e-4  # allows for sums kept in single precision
_EVERY = 7  # edges between two looks at the whole pool
_OPENING = 100  # edges by which a forecaster has made whatever it needs only once


class _Stream(NamedTuple):
    """Edges as a forecaster is given them."""

    sources: Indices
    targets: Indices
    pools: Ints

    @classmethod
    def of(cls, edges: Ints, undirected: bool = False) -> "_Stream":
        graph = graph_from(edges, undirected)
        sources, targets = graph.sources.copy(), graph.targets.copy()
        return cls(sources, targets, pools_of(sources, targets))

    def rows(self, start: int, end: int | None = None) -> "_Stream":
        return _Stream(self.sources[start:end], self.targets[start:end], self.pools[start:end])


@cache
def _streams() -> list[_Stream]:
    return [
        _Stream.of(simulate(120, 3, 0.5, beta=0.5, tau=60, seed=1)),
        _Stream.of(irregular_edges(80, 400)),
        _Stream.of(irregular_edges(60, 200), undirected=True),
    ]


def _before_each_choice(baseline: Baseline, stream: _Stream) -> Iterator[tuple[Forecaster, int]]:
    forecaster = start_forecaster(baseline)
    for row, pool in enumerate(stream.pools):
        if pool:
            yield forecaster, row
        forecaster.observe(*stream.rows(row, row + 1))


def _in_batches(forecaster: Forecaster, stream: _Stream, size: int) -> Floats:
    cuts = range(0, len(stream.pools) + size, size)
    return np.concatenate([forecaster.observe(*stream.rows(start, end)) for start, end in pairwise(cuts)])


def _same(chances: Floats, others: Floats) -> bool:
    return np.allclose(chances, others, rtol=1e-9, atol=0)


def _sums_to_one_at_most(baseline: Baseline) -> None:
    for stream in _streams():
        for forecaster, row in _before_each_choice(baseline, stream):
            if row % _EVERY:
                continue
            source, pool = stream.sources[row], stream.pools[row]
            # No edge goes to its own source.
            targets = np.setdiff1d(np.arange(pool), [source]).astype(np.int32)
            count = len(targets)
            total = forecaster.forecast(np.full(count, source), targets, np.full(count, pool)).sum()
            require(
                total <= 1 + _ROUNDING,
                f"its chances over a pool of {pool} sum to {total:.4f}, which hides anomalies: "
                "divide by the total weight of the pool",
            )


def _learns_as_it_forecasts(baseline: Baseline) -> None:
    for stream in _streams():
        size = len(stream.pools)
        whole, again, singly = (_in_batches(start_forecaster(baseline), stream, n) for n in (size, size, 1))
        require(
            _same(whole, again),
            "two forecasters gave different chances for one stream: let start() make all state afresh, "
            "and seed any random generator there",
        )
        require(
            _same(whole, singly),
            "its chances depend on how edges are batched: learn each edge before forecasting the next",
        )
        for forecaster, row in _before_each_choice(baseline, stream):
            edge = stream.rows(row, row + 1)
            chance = forecaster.forecast(*edge)
            require(_same(chance, forecaster.forecast(*edge)), "forecast() learns: it must change nothing")
            require(
                _same(chance, singly[row : row + 1]),
                "observe() and forecast() give one edge different chances: observe() must not peek, "
                "so take the chance first and learn the edge afterwards",
            )


def _survives_a_restart(baseline: Baseline) -> None:
    for stream in _streams():
        middle = len(stream.pools) // 2
        original = start_forecaster(baseline)
        restored = start_forecaster(baseline)
        original.observe(*stream.rows(0, middle))
        restored.restore({name: np.array(array) for name, array in original.state().items()})
        require(
            _same(restored.observe(*stream.rows(middle)), original.observe(*stream.rows(middle))),
            "after restore(state()) its chances differ: put everything that it has learned in state()",
        )


def _total_chance(forecaster: Forecaster, pool: int) -> float:
    targets = np.arange(pool, dtype=np.int32)
    return float(forecaster.forecast(np.full(pool, -1, np.int32), targets, np.full(pool, pool)).sum())


def _forgets_if_it_can(baseline: Baseline) -> None:
    for stream in _streams() if can_forget(baseline) else ():
        forecaster = start_forecaster(baseline)
        forecaster.observe(*stream)
        count = int(max(stream.sources.max(), stream.targets.max())) + 1
        before, kept = _total_chance(forecaster, count), np.arange(1, count, 2)
        forecaster.forget(kept)
        total = _total_chance(forecaster, len(kept))
        require(
            3 / 4 * before < total <= 1 + _ROUNDING,
            f"after forget(kept) its chances sum to {total:.4f}: take the forgotten out of its totals",
        )


def _grows_with_vertices_only(budget: int, baseline: Baseline) -> None:
    for vertices, edges in ((2000, 4000), (40, 12_000)):
        stream, forecaster = _Stream.of(irregular_edges(vertices, edges)), start_forecaster(baseline)
        sizes = []
        for rows in (stream.rows(0, _OPENING), stream.rows(_OPENING)):
            forecaster.observe(*rows)
            sizes.append(sum(array.nbytes for array in forecaster.state().values()))
        require_bounded(sizes[1] - sizes[0], vertices, edges, budget)


def checks(bytes_per_vertex: int) -> list[Check]:
    return [
        _sums_to_one_at_most,
        _learns_as_it_forecasts,
        _survives_a_restart,
        _forgets_if_it_can,
        has_options_that_can_be_saved,
        partial(_grows_with_vertices_only, bytes_per_vertex),
    ]
