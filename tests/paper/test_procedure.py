import json

import numpy as np
import pytest

import pastream
from pastream._paper.procedure import Procedure
from pastream._parallel.replicates import Workers
from pastream._plugins.registry import Registry
from tests import naive
from tests.graphs import at_most, engine_of, view_of

EDGES = list(map(tuple, pastream.simulate(800, 2, 0.5, 0.3, 200, seed=3).tolist()))
OBSERVED = naive.choices(EDGES, 2)


@pytest.mark.parametrize("estimator", ["joint", "alternating", "alternating:starts=5"])
def test_reference_graphs(shared_data, estimator):
    for expected in json.loads((shared_data / "reference" / "expected.json").read_text()):
        path = shared_data / "reference" / expected["file"]
        result = pastream.detect(path, screen=["degree", "ratio"], estimator=estimator, replicates=0)
        assert result.candidates == list(map(str, expected["candidates"]))
        assert result.vertex == str(expected["vertex"])
        for key, tolerance in {
            "statistic": 2e-3,
            "loglik_null": 2e-3,
            "beta": 2e-4,
            "delta": 2e-4,
            "delta_null": 2e-4,
        }.items():
            assert getattr(result, key) == pytest.approx(expected[key], abs=tolerance)


def test_best_of_all_vertices_in_the_null_reference_graph(shared_data):
    result = pastream.detect(shared_data / "reference" / "null.csv.gz")
    assert (result.model, result.vertex, round(result.statistic, 2), result.anomaly) == (
        "pa",
        "7671",
        6.04,
        False,
    )


def test_screens_keep_the_top_k_and_ties():
    degree = naive.degrees(EDGES)
    ratio = {vertex: degree[vertex] / naive.expected_degree(vertex, 800, 2, 0) for vertex in degree}
    for name, scores, k in (("degree", degree, 5), ("degree", degree, 200), ("ratio", ratio, 7)):
        least = sorted(scores.values())[-k]
        result = engine_of(EDGES).test(screen=f"{name}:k={k}", replicates=0)
        assert result.candidates == [str(vertex) for vertex in sorted(scores) if scores[vertex] >= least]


def test_each_parameter_with_the_others_fixed():
    def fitted(estimator, **known):
        result = engine_of(EDGES).test(estimator=estimator, replicates=0, **known)
        return result, naive.loglik(OBSERVED, 2, result.delta, result.beta or 0, int(result.vertex or 0))

    result, reached = fitted("null")
    assert result.vertex is None
    assert reached == pytest.approx(
        naive.maximum(lambda a: naive.loglik(OBSERVED, 2, a - 2), 0.1, 50), abs=1e-7
    )
    result, reached = fitted("beta:tau=200", delta=0.5)
    assert result.delta == 0.5
    assert reached == pytest.approx(
        naive.maximum(lambda b: naive.loglik(OBSERVED, 2, 0.5, b, 200), 0.01, 5), abs=1e-7
    )
    result, reached = fitted("delta:tau=200,beta=0.3")
    assert result.beta == 0.3
    assert reached == pytest.approx(
        naive.maximum(lambda a: naive.loglik(OBSERVED, 2, a - 2, 0.3, 200), 0.1, 50), abs=1e-7
    )
    _, reached = fitted("tau:beta=0.3", delta=0.5)
    assert reached == max(naive.loglik(OBSERVED, 2, 0.5, 0.3, tau) for tau in range(1, 801))


def test_null_graphs_are_drawn_with_delta_under_the_alternative():
    engine = engine_of(EDGES)
    result, procedure = engine.test(replicates=40, seed=9), Procedure.named(Registry())
    assert abs(result.delta - result.delta_null) > 0.1
    null = procedure.bootstrap(view_of(engine), result.delta, 40, 9, Workers(1))
    assert result.critical_value == np.quantile(null, 0.95)
    assert result.p_value == (1 + (null >= result.statistic).sum()) / 41


def test_the_number_of_cores_does_not_matter():
    one, five, reseeded = (
        engine_of(EDGES).test(workers=n, seed=seed) for n, seed in ((1, 0), (5, 0), (1, 1))
    )
    assert one == five
    assert one.critical_value != reseeded.critical_value


def test_the_false_alarm_rate_is_alpha():
    runs, alpha = 200, 0.2
    engines = (engine_of(pastream.simulate(300, 2, 0.5, seed=seed).tolist()) for seed in range(runs))
    results = (
        engine.test(model="pa", replicates=49, seed=seed, top=1, workers=1)
        for seed, engine in enumerate(engines)
    )
    rejections = sum(result.p_value <= alpha for result in results)
    assert at_most(rejections, runs, alpha)
    assert at_most(runs - rejections, runs, 1 - alpha)


def test_estimates_on_a_bound_give_a_warning():
    assert engine_of(EDGES).test(replicates=0).warnings == []
    strong = engine_of(pastream.simulate(500, 2, 0, 50, 100, seed=1).tolist())
    result = strong.test(screen="degree", estimator="alternating", replicates=0)
    assert (result.beta, result.warnings[0]) == (10, "the estimate of beta sits on a bound, at 10")
    path = engine_of([(1, 1), *((vertex + 1, vertex) for vertex in range(1, 300))]).test(
        model="pa", replicates=0
    )
    assert any("delta sits on a bound" in warning for warning in path.warnings)


def test_a_delta_far_above_m_is_estimated():
    result = engine_of(pastream.simulate(20_000, 2, 10, seed=1).tolist()).test(model="pa", replicates=0)
    assert 2 < result.delta_interval[0] < result.delta < result.delta_interval[1] < 100
