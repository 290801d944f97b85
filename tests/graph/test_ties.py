import numpy as np
import pytest

import pastream
from pastream._graph import ties
from tests.graphs import at_most


def coarse(edges, vertices_a_tick):
    """The log as a file sorted by time and then target has it."""
    times = edges[:, 0] // vertices_a_tick
    return np.column_stack([edges, times])[np.lexsort((edges[:, 1], times))].T


def results(columns, model):
    engine, monitor = pastream.Engine(), pastream.Monitor(model=model)
    engine.update_many(*columns)
    return engine.test(model=model, replicates=39), monitor.update_many(*columns) + monitor.flush()


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_the_order_within_a_tie_changes_nothing(model):
    columns = coarse(pastream.simulate(5000, 3, 0.1, 0.1, 2500, seed=1), 200)
    shuffled = columns[:, np.lexsort((np.random.default_rng(0).random(15_000), columns[2]))]
    result, alerts = results(columns, model)
    assert (result, alerts) == results(shuffled, model)
    assert (result.vertex, result.anomaly, alerts[0].vertex) == ("2500", True, "2500")
    assert alerts[0].edge == np.searchsorted(columns[2], int(alerts[0].time), side="right")


@pytest.mark.parametrize("model", ["pa", "adaptive"])
@pytest.mark.parametrize("vertices_a_tick", [10, 500])
def test_ties_sorted_by_target_manufacture_nothing(model, vertices_a_tick):
    runs = 40
    found = [
        results(coarse(pastream.simulate(3000, 3, 0.1, seed=seed), vertices_a_tick), model)
        for seed in range(runs)
    ]
    assert at_most(sum(result.p_value <= 0.05 for result, _ in found), runs, 0.05)
    assert at_most(sum(bool(alerts) for _, alerts in found), runs, 0.05)


def test_a_time_for_each_step_leaves_the_papers_statistic():
    edges = pastream.simulate(2000, 3, 0.1, 0.1, 900, seed=1)
    plain = pastream.detect(edges, replicates=0)
    assert results(coarse(edges, 1), "pa")[0].statistic == pytest.approx(plain.statistic, rel=1e-12)


def test_a_log_with_one_time_says_that_its_order_is_unknown():
    with pytest.raises(pastream.InputError, match="share one time"):
        results(coarse(pastream.simulate(500, 3, 0.1, seed=1), 10**6), "pa")


def test_an_endless_tie_is_taken_in_parts():
    monitor, size = pastream.Monitor(model="pa"), ties.MAX_TIE // 2 + 1
    for _ in range(2):
        monitor.update_many(np.arange(size) % 1000, np.arange(size) % 7 + 1000, np.zeros(size, int))
    assert (monitor.edges, monitor._core.intake.held) == (2 * size, 2)
