"""Short batches go through a queue and a buffer, and long ones do not. The results must be the same."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

import pastream
from pastream._graph.edges import rows_of
from tests.online.test_monitor import _untidy

SIZES = [1, 2, 5, 16, 17, 100, 512, 513]
FORMS = [list, tuple, np.array, pa.array]


def in_batches(taker, columns, seed, features=None):
    """Give the rows in batches of random sizes and forms, with a restart now and then."""
    random, alerts, start = np.random.default_rng(seed), [], 0
    while start < len(columns[0]):
        rows = slice(start, start := start + int(random.choice(SIZES)))
        form = FORMS[random.integers(len(FORMS))]
        values = features and {"network": features[rows]}
        alerts += taker.update_many(*(form(column[rows]) for column in columns), features=values) or []
        if random.random() < 0.05:
            taker = pickle.loads(pickle.dumps(taker))
    return taker, alerts


def untidy_columns(timed):
    sources, targets, times = zip(*_untidy(1), strict=True)
    milliseconds = [1000 * time + time % 997 for time in times]
    return [list(sources), list(map(str, targets)), milliseconds][: 2 + timed]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"flag_rate": 0.01, "accounts": True},
        {"flag_rate": 0.01, "undirected": True},
        {"flag_rate": 0.01, "undirected": True, "max_vertices": 300},
        {"flag_rate": 0.01, "screen": "degree"},
        {"flag_rate": 0.01, "feature": "network"},
        {"model": "pa"},
    ],
    ids=str,
)
def test_any_batches_and_single_edges_give_the_alerts_of_one_batch(options, timed):
    columns, whole, single = untidy_columns(timed), pastream.Monitor(**options), pastream.Monitor(**options)
    networks = [f"AS{each[-1]}" for each in columns[0]] if "feature" in options else None
    expected = whole.update_many(*columns, features=networks and {"network": networks})
    batched, alerts = in_batches(pastream.Monitor(**options), columns, 0, networks)
    one_by_one = [
        alert
        for row, edge in enumerate(zip(*columns, strict=True))
        for alert in single.update(*edge, features=networks and {"network": networks[row]})
    ]
    assert alerts == one_by_one == expected != []
    for each in (batched, single):
        assert each.top(20) == whole.top(20)
        assert each.score("v9", columns[1][-1]) == whole.score("v9", columns[1][-1])
        assert (each.edges, each.self_loops, each.late_edges) == (
            whole.edges,
            whole.self_loops,
            whole.late_edges,
        )


@pytest.mark.parametrize("undirected", [False, True])
def test_an_engine_takes_any_batches_as_it_takes_one(undirected):
    whole = pastream.Engine(undirected=undirected)
    whole.update_many(*untidy_columns(timed=True))
    batched, _ = in_batches(pastream.Engine(undirected=undirected), untidy_columns(timed=True), 1)
    assert batched.test(model="adaptive") == whole.test(model="adaptive")


def test_a_ring_spends_the_quota_at_its_own_edge_whatever_the_batches(shared_data):
    """In this log, a fit of the thresholds follows closely on a ring's alert."""
    log = pastream.read_edges(shared_data / "real" / "soc-sign-bitcoinotc.csv")
    whole, batched = (pastream.Monitor(accounts=True, flag_rate=0.003) for _ in range(2))
    parts = (rows_of(log, slice(start, start + 37)) for start in range(0, len(log), 37))
    assert [alert for part in parts for alert in batched.update_many(part)] == whole.update_many(log)


@pytest.mark.parametrize("size", [3, 100])
@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (0, "", "an id is empty"),
        (1, None, "a string or an integer"),
        (1, "x" * 5000, "5,000 bytes"),
        (2, "soon", "soon"),
    ],
)
def test_a_bad_short_batch_is_refused_whole(size, column, value, cause):
    monitor, columns = pastream.Monitor(), untidy_columns(timed=True)
    for edge in zip(*(each[:50] for each in columns), strict=True):
        monitor.update(*edge)
    batch = [each[50 : 50 + size] for each in columns]
    batch[column][-1] = value
    with pytest.raises(pastream.InputError, match=cause):
        monitor.update_many(*batch)
    assert monitor.edges == 50


def test_an_id_may_hold_the_byte_that_joins_a_list_of_them():
    monitor = pastream.Monitor()
    monitor.update_many(["a\0b", "a", "é"] * 10, ["b", "a\0b", "a\0"] * 10)
    assert monitor.vertices == 5
