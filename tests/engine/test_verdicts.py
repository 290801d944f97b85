"""The decisions that users see: the verdict, the choice of model, and their wording."""

import numpy as np
import pytest

import pastream
from pastream._paper.procedure import actual_level, decide
from replay.studies.streams import Anomaly, stream
from tests.graphs import ageing_log, at_most

EDGES = pastream.simulate(1000, 3, 0.1, 0.2, 500, seed=1)


@pytest.fixture(scope="module")
def null_results():
    graphs = (pastream.simulate(400, 3, 0.1, seed=seed) for seed in range(150))
    return [
        pastream.detect(edges, model="pa", replicates=39, seed=seed, workers=1)
        for seed, edges in enumerate(graphs)
    ]


def test_null_graphs_are_flagged_at_the_tests_level(null_results):
    assert at_most(sum(result.anomaly for result in null_results), len(null_results), actual_level(39, 0.05))


def test_the_verdict_is_the_statistic_against_the_critical_value(null_results):
    assert {result.anomaly for result in null_results} == {True, False}
    for result in null_results:
        assert result.anomaly == (result.statistic > result.critical_value) == result.ranking[0].flagged
        assert [each.flagged for each in result.ranking[1:]] == [
            result.anomaly and each.evidence > result.critical_value for each in result.ranking[1:]
        ]


@pytest.mark.parametrize(("replicates", "alpha"), [(19, 0.05), (99, 0.05), (40, 0.3)])
def test_the_stated_level_is_that_of_the_rule(replicates, alpha):
    runs, level = 4000, actual_level(replicates, alpha)
    draws = np.random.default_rng(0).random((runs, replicates + 1))
    rate = np.mean([decide(row[0], row[1:], alpha).rejects for row in draws])
    assert rate == pytest.approx(level, abs=3 * (level * (1 - level) / runs) ** 0.5)


@pytest.mark.parametrize(
    ("replicates", "alpha", "warns"),
    [(19, 0.05, True), (59, 0.05, True), (72, 0.05, False), (299, 0.005, True), (0, 0.05, False)],
)
def test_too_few_replicates_for_alpha_get_a_warning(replicates, alpha, warns):
    warnings = pastream.detect(EDGES, replicates=replicates, alpha=alpha).warnings
    assert ["too few for alpha" in warning for warning in warnings] == [True] * warns


def test_no_anomaly_has_a_p_value_above_alpha_without_a_warning():
    edges = pastream.simulate(300, 3, 0.1, seed=1)
    p_value = pastream.detect(edges, model="pa", replicates=99).p_value
    results = [
        pastream.detect(edges, model="pa", replicates=99, alpha=p_value - gap / 1000) for gap in range(1, 10)
    ]
    close = [result for result in results if result.anomaly]
    assert close
    assert all("close call" in result.warnings[0] for result in close)


@pytest.mark.parametrize("option", [{"estimator": "joint"}, {"detector": "lrt"}, {"delta": 0.0}])
def test_naming_any_part_of_the_papers_test_asks_for_it(option):
    result = pastream.detect(ageing_log(1500), replicates=0, **option)
    assert (result.model, result.pa_fits) == ("pa", False)


@pytest.mark.parametrize(("count", "fits"), [(15, True), (40, False)])
def test_a_crowd_of_weak_anomalies_is_a_misfit_and_a_few_are_not(count, fits):
    """They are too small a part of the edges for a learned baseline to win by."""
    anomalies = [Anomaly(vertex, 0.012, vertex) for vertex in range(3000, 3000 + count)]
    edges = np.column_stack(stream(8000, 3, 0.1, anomalies, [1]))
    chosen, forced = (pastream.detect(edges, model=model, replicates=0) for model in ("auto", "pa"))
    assert (chosen.pa_fits, forced.pa_fits, chosen.model == "pa") == (fits, fits, fits)
    assert ("a crowd of vertices" in chosen.model_reason) != fits


@pytest.mark.parametrize("model", ["pa", "adaptive"])
@pytest.mark.parametrize(
    "times",
    [
        None,
        np.arange(3000) / 2,
        1_700_000_000 + np.arange(3000),
        np.datetime64("2024-01-01") + np.arange(3000),
    ],
    ids=["none", "numbers", "epochs", "dates"],
)
def test_a_result_rebuilt_from_json_reads_the_same(model, times):
    engine = pastream.Engine()
    engine.update_many(*EDGES.T, times)
    result = engine.test(model=model, replicates=99)
    rebuilt = pastream.Result.model_validate_json(result.model_dump_json())
    assert (str(rebuilt), rebuilt._repr_html_()) == (str(result), result._repr_html_())
    assert ("Of 99 simulated graphs" in str(rebuilt)) == (model == "pa") != ("p at most" in str(rebuilt))


def test_a_log_whose_senders_have_habits_is_a_misfit_though_no_vertex_stands_out():
    """Each vertex repeats its first choice now and then, which only the learned baseline can use."""
    edges = pastream.simulate(1500, 3, 0.1, seed=1)
    edges[4::15, 1] = edges[3::15, 1]
    result = pastream.detect(edges, replicates=0)
    assert (result.model, result.pa_fits) == ("adaptive", False)
    assert "forecasts its edges better" in result.model_reason


@pytest.mark.parametrize("alpha", [1e-9, 1e-6, 1e-3, 0.05, 0.9])
def test_a_learned_baseline_flags_what_passes_the_threshold_that_chance_requires(alpha):
    anomalies = [Anomaly(1000 + step, 0.01 * 1.15**step, 1000 + step) for step in range(12)]
    result = pastream.detect(
        np.column_stack(stream(4000, 3, 0.1, anomalies, [1])), model="adaptive", alpha=alpha, top=20
    )
    assert result.critical_value >= np.log(4000 / alpha)
    flags = [each.flagged for each in result.ranking]
    assert flags == [each.evidence > result.critical_value for each in result.ranking]
    assert (result.anomaly, result.flagged_count) == (flags[0], sum(flags))
