"""The three facts that the false-alarm guarantee rests on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream._base.kernels import no_alloc
from pastream._graph.pool import pools_of
from pastream._online.alerts.timeline import Timeline
from pastream._online.baselines import Adaptive, Attachment
from pastream._online.signals import bets
from pastream._online.signals.bets import settle_hit
from pastream._online.thresholds.budget import allowance, budget_for
from tests.graphs import ageing_log, engine_of


@no_alloc
def settle_first(vertices, gap, chance):
    """Python cannot pass a kernel one record."""
    settle_hit(vertices[0], gap, chance, 0.0)


@given(st.floats(0.05, 50), st.floats(1, 1e5), st.floats(1e-4, 0.9))
def test_a_bet_cannot_expect_to_gain_under_the_baseline(shape, rate, chance):
    gaps = np.arange(1.0, 30 / chance)
    rows = np.zeros(1, bets.VERTEX)
    rows["shape"][0, bets.BIRTH], rows["rate"][0, bets.BIRTH] = shape, rate
    sampled = np.unique(np.geomspace(1, gaps[-1], 400).round())
    evidence = []
    for gap in sampled:
        copy = rows.copy()
        settle_first(copy, int(gap), chance)
        evidence.append(copy["evidence"][0, bets.BIRTH])
    wealth = np.exp(np.interp(gaps, sampled, evidence))
    # The slack is for the interpolation between sampled gaps.
    assert wealth @ (chance * (1 - chance) ** (gaps - 1)) <= 1.001


@pytest.mark.parametrize("horizon", [None, 1, 5000])
def test_the_budget_is_never_overspent(horizon):
    budget = budget_for(0.05, horizon, None)
    starts = np.unique(np.geomspace(1, 1e18, 20_000).astype(np.int64))
    allowances = np.array([allowance(*budget, start) for start in starts])
    assert (np.diff(allowances) <= 0).all()
    assert 0.04 < allowances[:-1] @ np.diff(starts) <= 0.05


@pytest.mark.parametrize("baseline", [Attachment(), Adaptive()])
def test_forecasts_sum_to_one_and_do_not_peek(baseline):
    random = np.random.default_rng(0)
    graph = (
        engine_of([*ageing_log(400).tolist(), *random.zipf(1.3, (3000, 2)).clip(max=450).tolist()])
        ._core.settled()
        .graph
    )
    sources, targets = graph.sources, graph.targets
    pools, forecaster, done = pools_of(sources, targets), baseline.start(), 0
    for row in np.flatnonzero(pools)[50::97]:
        forecaster.observe(sources[done:row], targets[done:row], pools[done:row])
        pool, done = pools[row], row + 1
        chances = forecaster.forecast(
            np.full(pool, sources[row]), np.arange(pool, dtype=np.int32), np.full(pool, pool)
        )
        assert (
            0.9
            < chances.sum() - (chances[sources[row]] if sources[row] < pool else 0) * (baseline.name != "pa")
            < 1.0001
        )
        assert (
            forecaster.observe(sources[row:done], targets[row:done], pools[row:done])[0]
            == chances[targets[row]]
        )


def test_a_strong_anomaly_does_not_drag_the_online_delta():
    sources, targets = (pastream.simulate(100_000, 3, 0.1, 5.0, 100, seed=1).T - 1).astype(
        np.int32, order="C"
    )
    forecaster = Attachment().start()
    forecaster.observe(sources, targets, pools_of(sources, targets))
    # The paper's estimate has a standard deviation of 0.018; this one sees about half as many edges.
    assert forecaster.state()["totals"]["offset"][0] == pytest.approx(3.1, abs=4 * 0.018 * 2**0.5)


def test_the_timeline_is_bounded_exact_lately_and_blind_to_batching():
    positions, answers = np.arange(1, 2_000_001), []
    for size in (16_384, 1777):
        timeline = Timeline()
        for start in range(0, len(positions), size):
            timeline.mark(positions[start : start + size], 10 * positions[start : start + size])
        answers.append([timeline.at(position, 2_000_000) for position in (5, 123_457, 1_990_001)])
        assert len(timeline.entries) < 300_000
    assert answers[0] == answers[1]
    assert answers[0][2] == 19_900_010
    assert 0 <= 1_234_570 - answers[0][1] < 10 * 2_000_000 / 2**15


@pytest.mark.parametrize(
    ("options", "each_edge"),
    [({"horizon": 30_000}, 0.9 * 0.05 / 30_000), ({"false_alerts_per_million": 2}, 2e-6)],
)
def test_a_monitors_thresholds_spend_its_budget_and_no_more(options, each_edge):
    """A bet is alerted on at 1 / its weight. Births share 70% of the budget, and later starts the rest."""
    edges = pastream.simulate(10_000, 3, 0.1, 0.5, 9000, seed=1)
    edges[29_000:29_100:5, 1] = 3000
    born, turned = pastream.Monitor(model="pa", **options).update_many(*edges.T)
    # This late, the tenth of alpha that a horizon holds back adds under a hundredth.
    assert np.exp(-born.threshold) == pytest.approx(0.7 * 3 * each_edge, rel=0.01)
    assert np.exp(-turned.threshold) == pytest.approx(0.3 * each_edge, rel=0.01)


def test_the_default_budget_over_all_starts_is_alpha():
    starts, weights = np.array([300, 1000, 3000, 10_000, 30_000]), []
    for tau in starts.tolist():
        edges = pastream.simulate(tau + 200, 3, 0.1, 3.0, tau, seed=1)
        weights.append(np.exp(-pastream.Monitor(model="pa").update_many(*edges.T)[-1].threshold))
    # What a birth has: 70% of alpha times the fall of 1 / (1 + log(1 + e / 300) / 6).
    left = [1 / (1 + np.log1p(3 * births / 300) / 6) for births in (starts - 1, starts)]
    assert weights == pytest.approx(0.7 * 0.05 * (left[0] - left[1]), rel=0.02)
