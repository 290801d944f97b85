"""Screens with every baseline, in the engine and the monitor."""

import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pastream
from pastream.river import VertexDetector
from tests.graphs import ageing_log, pieces
from tests.live.streams import bursty_edges

EDGES = bursty_edges(2000, 3)
STEADY = pastream.simulate(3000, 3, 0.1, 0.5, 1000, seed=1)
both_models = pytest.mark.parametrize("model", ["pa", "adaptive"])


class Unlisted(pastream.Screen):
    known: tuple[str, ...] = ()

    def select(self, graph):
        return [vertex for vertex in range(graph.vertices) if graph.ids[vertex] not in self.known]


class Big(pastream.Screen):
    edges: int

    def select(self, graph):
        return np.flatnonzero(graph.in_degree >= self.edges)


def spy(seen, answer):
    class Spy(pastream.Screen):
        def select(self, graph):
            seen.append(graph.edges)
            return answer(graph)

    return Spy()


@both_models
def test_a_screen_only_removes_alerts(model):
    plain = pastream.Monitor(model=model).update_many(*EDGES.T)
    screened = pastream.Monitor(model=model, screen=Unlisted(known=[plain[1].vertex])).update_many(*EDGES.T)
    assert screened == [plain[0], *plain[2:]]
    assert pastream.Monitor(model=model, screen=[Big(edges=10**6), Unlisted()]).update_many(*EDGES.T) == plain


def test_the_river_adapter_takes_a_screen():
    plain = pastream.Monitor().update_many(*EDGES.T)
    detector = VertexDetector(screen=Unlisted(known=[plain[0].vertex])).clone()
    for source, target in EDGES.tolist():
        detector.learn_one({"source": source, "target": target})
    assert pickle.loads(pickle.dumps(detector)).alerts == plain[1:]


@both_models
def test_a_refused_vertex_is_asked_about_again_but_seldom(model):
    (alert,) = pastream.Monitor(model=model, screen=Big(edges=100)).update_many(*STEADY.T)
    assert alert.vertex == "1000"
    assert 100 <= alert.received <= 150
    seen = []
    assert not pastream.Monitor(model=model, screen=spy(seen, lambda graph: [])).update_many(*STEADY.T)
    assert np.count_nonzero(STEADY[:, 1] == 1000) > 500
    assert 10 <= len(seen) <= 30


def test_a_monitors_screen_sees_the_graph_as_it_stood_at_the_alarm():
    seen = []

    class Copy(pastream.Screen):
        def select(self, graph):
            seen.append(
                (graph.ids[graph.sources].tolist(), graph.ids[graph.targets].tolist(), graph.times.tolist())
            )
            assert pastream.Likelihood(graph).best_fits(range(graph.vertices), 1)[0].statistic > 5
            return range(graph.vertices)

    times = [datetime.fromtimestamp(1_700_000_000.5 + row, UTC) for row in range(len(STEADY))]
    (alert,) = pastream.Monitor(screen=Copy()).update_many(*STEADY.T, times)
    assert seen == [
        (*STEADY[: alert.edge].T.astype(str).tolist(), [time.timestamp() for time in times[: alert.edge]])
    ]


@settings(max_examples=10)
@given(st.lists(st.integers(0, 6000)), st.booleans(), st.booleans())
def test_any_batching_and_any_restart_give_the_same_screened_alerts(cuts, timed, undirected):
    columns = [*EDGES.T, *[EDGES[:, 0] // 5] * timed]
    whole, split, single = (pastream.Monitor(screen=Big(edges=25), undirected=undirected) for _ in range(3))
    expected, alerts = whole.update_many(*columns) + whole.flush(), []
    for piece in pieces(len(EDGES), cuts):
        alerts += split.update_many(*(column[piece] for column in columns))
        split = pickle.loads(pickle.dumps(split))
    assert alerts + split.flush() == expected != []
    if not (timed or undirected):
        assert [alert for edge in EDGES.tolist() for alert in single.update(*edge)] == expected


@pytest.mark.parametrize("singly", [False, True])
def test_a_screen_that_raises_loses_no_edge_and_no_alert(tmp_path, singly):
    calls = []

    class Flaky(pastream.Screen):
        def select(self, graph):
            calls.append(graph.edges)
            assert len(calls) != 2, "not now"
            return range(graph.vertices)

    monitor, alerts, errors = pastream.Monitor(screen=Flaky()), [], []
    for edges in EDGES.tolist() if singly else [EDGES.T]:
        try:
            alerts += (monitor.update if singly else monitor.update_many)(*edges)
        except pastream.PluginError as error:
            errors.append(str(error))
            monitor.save(tmp_path / "monitor")
            monitor = pastream.Monitor.load(tmp_path / "monitor", plugin=Flaky)
    assert alerts + monitor.flush() == pastream.Monitor().update_many(*EDGES.T)
    assert [error[:44] for error in errors] == ["screen 'Flaky' raised AssertionError: not no"]


def test_under_auto_a_screen_does_not_force_a_model_that_does_not_fit():
    edges = ageing_log()
    edges[6000::100, 1], edges[6050::100, 1] = 1900, 1800
    plain, screened = pastream.detect(edges), pastream.detect(edges, screen=Unlisted(known=["1900"]))
    assert (plain.flagged_count, screened.flagged_count, screened.model, screened.vertex) == (
        2,
        1,
        "adaptive",
        "1800",
    )
    assert screened.ranking[:9] == [finding for finding in plain.ranking if finding.vertex != "1900"]
    assert len(screened.candidates) == plain.vertices - 1
    assert pastream.detect(STEADY, screen="degree").model == "pa"


def test_a_screen_may_leave_a_learned_baseline_nobody(tmp_path):
    result = pastream.detect(STEADY, model="adaptive", screen=Big(edges=10**6), report=tmp_path / "page.html")
    assert (result.anomaly, result.vertex, result.flagged_count, result.candidates) == (False, None, 0, [])
    assert "No vertex" in str(result)


def test_null_graphs_have_the_logs_ids_and_times_and_simulated_ones_have_numbers():
    seen = []

    class Copy(pastream.Screen):
        def select(self, graph):
            seen.append(
                (graph.ids[0], graph.ids[-1], graph.times if graph.times is None else graph.times[-1])
            )
            return [0]

    log = {
        "source": np.char.add("v", STEADY[:, 0].astype(str)),
        "target": np.char.add("v", STEADY[:, 1].astype(str)),
    }
    pastream.detect(log | {"time": np.arange(len(STEADY)) / 4}, screen=Copy(), replicates=5)
    assert seen == [("v1", "v3000", 8999 / 4)] * 6
    pastream.power(50, 3, 0.1, 0.5, 20, screen=Copy(), runs=2, replicates=19)
    assert set(seen[6:]) == {("1", "50", None)}
