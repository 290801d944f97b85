import numpy as np
import pytest

import pastream
from pastream._graph.ids.columns import id_column
from pastream._graph.order import blocks
from pastream._graph.order.clock import FEW_ROWS
from pastream._graph.order.ties import TieBuffer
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


def alerts_of(sources, targets, times, size, **options):
    monitor, cuts = pastream.Monitor(**options), range(0, len(times), size)
    found = [
        monitor.update_many(*(each[at : at + size] for each in (sources, targets, times))) for at in cuts
    ]
    return [alert for part in found for alert in part] + monitor.flush(), monitor


@pytest.mark.parametrize(
    ("rows", "ahead"),
    [
        ([0], 10**9),
        ([3000], 10**9),
        ([3000], 36_000),
        (range(3000, 3005), 10**9),
        (range(500, 9000, 99), 10**9),
    ],
)
def test_stray_times_make_one_edge_late_each_and_leave_rate_as_it_was(rows, ahead):
    edges = pastream.simulate(3000, 3, 0.1, seed=1)
    edges[7000:7400:2, 1] = 1500  # a flood
    edges[8000:8060, 1] = 1600  # alone in a lull, which is no flood for as long as the clock runs on
    times = 10 * np.arange(9000) + 5000 * np.clip(np.arange(9000) - 7999, 0, 60)
    stray = times.copy()
    stray[list(rows)] += ahead
    (clean, _), (found, monitor) = (alerts_of(*edges.T, each, 1000, signal="rate") for each in (times, stray))
    assert [alert.vertex for alert in found] == [alert.vertex for alert in clean] == ["1500"]
    # A stray just after a true lull shares the support of that lull's few rows.
    assert len(rows) <= monitor.late_edges <= len(rows) + FEW_ROWS * (max(rows) > 8000)


@pytest.mark.parametrize("model", ["pa", "adaptive"])
@pytest.mark.parametrize(("sign", "tick"), [(1, 1), (-1, 1), (1, 100), (-1, 100)])
def test_a_backlog_sorted_by_target_raises_only_its_true_alert(model, sign, tick):
    edges, times = pastream.simulate(6000, 3, 0.1, seed=1), np.arange(18_000) // tick
    edges[9000:9300:3, 1] = 2000
    order = np.arange(18_000)
    order[6000:16_000] = 6000 + np.argsort(sign * edges[6000:16_000, 1], kind="stable")
    whole, parts = (alerts_of(*edges[order].T, times[order], size, model=model)[0] for size in (18_000, 777))
    assert [alert.vertex for alert in whole] == ["2000"]
    assert whole == parts


def test_a_clock_that_is_set_back_holds_nothing_for_long():
    edges, monitor = pastream.simulate(2000, 3, 0.1, seed=1), pastream.Monitor()
    edges[3000:3003, 1] = 5
    monitor.update_many(*edges.T, np.arange(6000) % 3000)
    assert monitor.vertices == 2000  # The last of them came three rows before the end.


def test_a_tie_that_dwarfs_its_past_is_given_unless_it_is_a_flood(caplog):
    edges = pastream.simulate(33_000, 3, 0.1, seed=1)
    times = np.minimum(np.arange(len(edges)), 100)
    with pytest.raises(pastream.InputError, match="share one time"):
        results((*edges.T, times), "adaptive")
    assert alerts_of(*edges.T, times, 10_000)[0] == []
    assert caplog.text.count("--time none") == 1
    edges[1000:, 1] = 300
    assert [
        each.vertex for each in alerts_of(*edges.T, np.minimum(np.arange(len(edges)), 1000), 10_000)[0]
    ] == ["300"]


def test_an_endless_tie_is_taken_in_parts():
    monitor, size = pastream.Monitor(model="pa"), blocks.MAX_BLOCK // 2 + 1
    for _ in range(2):
        monitor.update_many(np.arange(size) % 1000, np.arange(size) % 7 + 1000, np.zeros(size, int))
    assert (monitor.edges, monitor.vertices) == (2 * size, 1007)


def test_self_loops_in_the_opening_tie_are_no_fault():
    source = [*range(1, 51), *range(100, 120), *range(200, 208)]
    target = [*(i // 2 for i in range(1, 51)), *range(100, 120), *[1, 2, 3, 4] * 2]
    result = pastream.detect({"source": source, "target": target, "time": [1] * 70 + [*range(2, 10)]})
    assert "the first 50 edges share one time, so they were taken as given" in result.warnings


def test_a_further_column_stays_with_its_edge_when_ties_are_shuffled_and_saved():
    """`keys` stands for any further column: here, each edge's own source."""
    sources, first, second = np.arange(100, 400), TieBuffer(), TieBuffer()
    edges = pastream.EdgeBatch(id_column(sources), id_column(sources % 7), sources // 50, keys=sources)
    complete = first.push(edges).edges
    second.load(first.save(0), 0)
    for tie in (complete, second.release().edges):
        assert tie.keys.tolist() == tie.sources.keys.tolist() != sorted(tie.keys)
