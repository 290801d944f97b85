import pickle

import numpy as np
import pytest

import pastream
from pastream._graph.forgetting import worth_keeping
from pastream.river import VertexDetector
from pastream.testing import check_baseline
from replay.studies.streams import churn
from tests.graphs import at_most

ROWS = 12_000


@pytest.fixture(scope="module")
def edges():
    """With three bursts, and with ids of both kinds."""
    sources, targets = churn(0, ROWS, 1)
    for start in (4000, 7000, 10_000):
        targets[start : start + 200 : 2] = 10**6 + 2 * start
    return [f"u{each}" if each % 3 else each for each in sources.tolist()], targets.tolist()


def fed(columns, size, between=lambda monitor: monitor, **options):
    monitor, alerts = pastream.Monitor(**options), []
    for start in range(0, len(columns[0]), size):
        part = [column[start : start + size] for column in columns]
        alerts += monitor.update_many(*part) if size > 1 else monitor.update(*(each[0] for each in part))
        assert monitor.vertices <= (options["max_vertices"] or np.inf)
        monitor = between(monitor)
    return alerts + monitor.flush(), monitor.top(), monitor.vertices


@pytest.mark.parametrize("options", [{}, {"model": "pa"}, {"undirected": True}], ids=str)
@pytest.mark.parametrize("timed", [False, True])
def test_neither_batching_nor_saving_changes_anything(edges, options, timed):
    columns, options = (*edges, np.arange(ROWS) // 50) if timed else edges, options | {"max_vertices": 500}
    expected = fed(columns, 61 if timed and options.get("undirected") else 1, **options)
    assert {"1008000", "1014000", "1020000"} <= {alert.vertex for alert in expected[0]}
    assert fed(columns, 997, lambda monitor: pickle.loads(pickle.dumps(monitor)), **options) == expected
    assert fed(columns, ROWS, **options) == expected


def test_a_limit_that_is_just_reached_changes_nothing(edges):
    unlimited = fed(edges, 5000, max_vertices=None)
    assert fed(edges, 5000, max_vertices=unlimited[2]) == unlimited


@pytest.mark.parametrize("most", [2, 3, 17])
def test_a_tiny_limit_works(edges, most):
    columns = [column[:300] for column in edges]
    assert fed(columns, 1, max_vertices=most) == fed(columns, 300, max_vertices=most)


def test_the_longest_idle_go_except_a_hub():
    seen, degrees = np.arange(32)[::-1].copy(), np.ones(32, np.int64)
    degrees[30] = 50
    assert worth_keeping(seen, None, 12).tolist() == [*range(12)]
    assert worth_keeping(seen, degrees, 12).tolist() == [*range(11), 30]


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_returning_vertices_raise_no_crowd_of_false_alerts(model):
    graphs = (pastream.simulate(20_000, 3, 0.1, seed=seed).T for seed in range(10))
    false = sum(bool(pastream.Monitor(model=model, max_vertices=4000).update_many(*each)) for each in graphs)
    assert at_most(false, 10, 0.05)


class Counts(pastream.Tracker):
    """Evidence only at a target's 80th edge, which it must remember under changing numbers."""

    counts = np.zeros(0)

    def observe(self, edges):
        self.counts, answers = np.pad(self.counts, (0, edges.vertices - len(self.counts))), []
        for target in edges.targets:
            self.counts[target] += 1
            answers.append(1000.0 * (self.counts[target] == 80))
        return answers

    def state(self):
        return {"counts": self.counts}

    def restore(self, state):
        self.counts = state["counts"]


class ForgetfulCounts(Counts):
    def forget(self, kept):
        self.counts = self.counts[kept]


class Eighty(pastream.Signal):
    forgets: bool

    def start(self):
        return ForgetfulCounts() if self.forgets else Counts()


def test_a_plugin_that_forgets_follows_the_new_numbers():
    targets = [f"t{row}" if row % 20 else "steady" for row in range(2000)]
    alerts = fed((list(range(2000)), targets), 300, signal=Eighty(forgets=True), max_vertices=100)[0]
    assert [(alert.vertex, alert.edge) for alert in alerts] == [("steady", 79 * 20 + 1)]


class Evenly(pastream.Forecaster):
    size = 1

    def observe(self, sources, targets, pools):
        self.size = max(self.size, pools.max())
        return 1 / np.maximum(pools, 1)

    def forecast(self, sources, targets, pools):
        return 1 / np.maximum(pools, self.size if (sources < 0).all() else 1)

    def state(self):
        return {}

    def restore(self, state):
        pass

    def forget(self, kept):
        pass


class Stale(pastream.Baseline):
    """It leaves the forgotten in its total."""

    name = "stale"

    def start(self):
        return Evenly()


def test_a_baseline_that_forgets_badly_does_not_conform():
    with pytest.raises(AssertionError, match="after forget"):
        check_baseline(Stale())


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"signal": Eighty(forgets=False)}, "'Eighty'.*no method forget"),
        ({"screen": "degree"}, "every edge"),
        ({"estimator": "joint"}, "max-vertices is not for the paper's test"),
    ],
)
def test_what_cannot_forget_is_refused(options, reason):
    with pytest.raises(pastream.SettingsError, match=reason):
        pastream.watch("unread.csv", max_vertices=1000, **options)


def test_river_takes_a_limit():
    detector = VertexDetector(max_vertices=50).clone()
    for row in range(200):
        detector.score_one(edge := {"source": row + 1, "target": row // 2})
        detector.learn_one(edge)
    assert 40 < detector.monitor.vertices <= 50
