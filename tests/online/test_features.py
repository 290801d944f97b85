"""Columns beside the edge: what they find, what they leave alone, and what plugins see of them."""

import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pastream
from pastream._online.signals import Feature
from pastream._watch.sinks.notify import message
from pastream.testing import check_screen, check_signal
from tests.shops import ROWS, USERS, inserted, networks, shop, with_campaign

TARGET, REASON = str(USERS + 300), "feature:network"
RARE = ["AS64500", "AS64501"] * 7
LOG, COLUMN = with_campaign(shop(), networks(shop()), RARE)


def batch(log, column):
    return pastream.EdgeBatch(*log, features=None if column is None else {"network": column})


def flagged(log, column, **options):
    ranking = pastream.detect(batch(log, column), model="adaptive", top=100, **options).ranking
    return {each.vertex: each for each in ranking if each.flagged}


def alerted(log, column):
    monitor = pastream.Monitor(feature=None if column is None else ["network"])
    return {alert.vertex: alert for alert in monitor.update_many(batch(log, column)) + monitor.flush()}


@pytest.mark.parametrize("report", [flagged, alerted])
def test_fourteen_edges_from_two_rare_networks_are_found_only_with_the_feature(report):
    assert TARGET not in report(LOG, None)
    found = report(LOG, COLUMN)[TARGET]
    assert (found.kind, found.reasons) == ("coordinated", [REASON])
    assert all(f'"{value}"' in found.summary for value in RARE)


def test_named_signals_leave_the_feature_out_unless_it_is_among_them():
    assert TARGET not in flagged(LOG, COLUMN, signal="share")
    assert list(flagged(LOG, COLUMN, signal="feature")) == [TARGET]


@pytest.mark.parametrize(
    ("form", "marks"), [("{}", ",."), ("${:,.2f}", ",."), ("{:,.2f} €", ".,"), ("{:,.0f}", " ,")]
)
def test_numbers_that_all_differ_are_found_by_their_class(form, marks):
    amounts = 500 * np.random.default_rng(0).lognormal(size=ROWS)
    log, column = with_campaign(shop(), amounts, 50_000.25 + np.arange(30))
    spelled = [form.format(each).translate(str.maketrans(",.", marks)) for each in column]
    assert f'to "{spelled[column.argmax()]}", against' in flagged(log, spelled)[TARGET].summary


def test_a_number_that_is_an_id_is_found_as_itself():
    numbers = np.char.lstrip(networks(shop()), "AS").astype(int) * 2
    assert 'had network "41", against' in flagged(*with_campaign(shop(), numbers, [41] * 14))[TARGET].summary


ORDINARY = {
    "networks": networks(shop()),
    "noise": np.random.default_rng(0).integers(0, 50, ROWS),
    "amounts": np.random.default_rng(0).lognormal(size=ROWS),
    "unique": np.char.add("id", np.arange(ROWS).astype(str)),
    "constant": np.full(ROWS, "x"),
    "releases": np.char.add("v", (np.arange(ROWS) // 1000).astype(str)),
    "missing": [None] * ROWS,
}


@pytest.mark.parametrize("name", ORDINARY)
def test_a_column_that_says_nothing_of_targets_adds_no_report(name):
    for report in (flagged, alerted):
        assert report(shop(), ORDINARY[name]).keys() <= report(shop(), None).keys()


@pytest.mark.parametrize("missing", [None, "", " ", float("nan"), "NULL", pd.NA])
def test_a_missing_value_is_no_evidence(missing):
    assert TARGET not in flagged(*with_campaign(shop(), networks(shop()), [missing] * 14), signal="feature")


def test_a_feature_without_any_value_is_warned_of():
    assert "missing from every edge" in pastream.detect(batch(shop(), [""] * ROWS)).warnings[0]


def test_one_regular_on_a_rare_network_is_no_evidence():
    rows = np.linspace(12_000, 29_000, 60).astype(int)
    log = inserted(shop(), rows, 7, USERS + 20)
    assert not flagged(log, np.insert(networks(shop()).astype(object), rows, "AS64500"), signal="feature")


@pytest.mark.parametrize("options", [{}, {"max_vertices": 1000}, {"screen": "degree:k=400"}], ids=str)
@pytest.mark.parametrize("tie", [None, 1, 7, 200])
def test_batches_single_edges_and_restarts_agree(options, tie):
    log, column = with_campaign(shop()[:, :9000], networks(shop())[:9000], RARE * 3)
    sources, targets, rows = log[0].tolist(), log[1].tolist(), np.arange(log.shape[1])
    times = None if tie is None else (rows // tie).tolist()
    features = {"network": column, "request": [f"r{row}" for row in rows], "amount": rows % 97 / 4}
    whole, single = (pastream.Monitor(feature=list(features), **options) for _ in range(2))
    expected, alerts = whole.update_many(sources, targets, times, features=features) + whole.flush(), []
    for row in rows.tolist():
        own = {name: values[row] for name, values in features.items()}
        alerts += single.update(sources[row], targets[row], times and times[row], features=own)
        if row % 2500 == 0:
            single = pickle.loads(pickle.dumps(single))
    assert any("AS64500" in alert.summary for alert in expected)
    assert (alerts + single.flush(), single.top(50)) == (expected, whole.top(50))


def test_an_engine_keeps_its_features_through_held_ties_and_saving(tmp_path):
    log = np.array([*LOG[:2], np.arange(LOG.shape[1]) // 50])
    engine = pastream.Engine(feature="network")
    engine.update_many(*log[:, :20_020], features=pd.DataFrame({"network": COLUMN[:20_020]}))
    engine.test()
    for row in range(20_020, 20_120):
        engine.update(*log[:, row].tolist(), features={"network": COLUMN[row]})
    engine.save(tmp_path / "saved")
    engine = pastream.Engine.load(tmp_path / "saved")
    engine.update_many(*log[:, 20_120:], features={"network": pa.array(COLUMN[20_120:])})
    assert engine.test().ranking == pastream.detect(batch(log, COLUMN)).ranking


def test_memory_levels_off_however_many_values_there_are():
    monitor, sizes = pastream.Monitor(feature="request", max_vertices=500), []
    for lap in range(8):
        monitor.update_many(*shop()[:2], features={"request": [f"{lap}-{row:0100}" for row in range(ROWS)]})
        sizes.append(len(pickle.dumps(monitor)))
    # It holds the texts of up to twice as many edges as it remembers, and never those of every lap.
    assert max(sizes) < 3 * sizes[0]


class Spy(pastream.Signal):
    """Notes what it is shown."""

    name = "spy"

    def start(self):
        return SpyTracker()


class SpyTracker(pastream.Tracker):
    seen = []  # noqa: RUF012

    def observe(self, edges):
        self.seen += zip(
            edges.times.tolist() if edges.times is not None else [], edges.features["network"], strict=False
        )
        return np.zeros(len(edges.targets))

    def state(self):
        return {}

    def restore(self, state):
        pass


class OnNetwork(pastream.Screen):
    """Keeps the targets of one network."""

    name = "on_network"

    def select(self, graph):
        return np.unique(graph.targets[graph.features["network"] == "AS64500"])


def test_a_tracker_sees_each_value_as_text():
    values = ["007", 7, 7.0, " 1.50 ", 1.5, True, None, "", "é" * 300]
    SpyTracker.seen = []
    monitor = pastream.Monitor(signal=Spy(), feature="network")
    for time, value in enumerate(values):
        monitor.update(f"user {time}", "item", time, features={"network": value})
    monitor.update("ann", "item", 9)
    monitor.flush()
    expected = ["007", "7", "7", "1.50", "1.5", "true", None, None, "é" * 300, None]
    assert SpyTracker.seen == list(enumerate(expected))


@pytest.mark.parametrize("undirected", [False, True])
def test_values_stay_with_their_edges_through_shuffled_ties_and_self_loops(undirected):
    class Checks(pastream.Screen):
        def select(self, graph):
            pairs = graph.features["network"]
            assert all(
                graph.ids[target] in pair.split() for target, pair in zip(graph.targets, pairs, strict=True)
            )
            return [0]

    sources, targets = np.random.default_rng(0).integers(0, 200, (2, 3000))
    pairs = [f"{source} {target}" for source, target in zip(sources, targets, strict=True)]
    edges = batch((sources, targets, np.arange(3000) // 30), pairs)
    assert pastream.detect(edges, screen=Checks(), undirected=undirected).candidates


def test_screens_see_features_online_and_in_the_papers_test():
    monitor = pastream.Monitor(feature="network", screen=OnNetwork())
    assert {alert.vertex for alert in monitor.update_many(batch(LOG, COLUMN))} == {TARGET}
    edges = pastream.simulate(500, 3, 0.1, beta=1, tau=300, seed=1)
    column = np.where(edges[:, 1] == 300, "AS64500", "AS1")
    result = pastream.detect(batch(edges.T, column), model="pa", screen=OnNetwork(), replicates=19)
    assert result.candidates == ["300"]
    assert (
        "weighs no feature" in pastream.detect(batch(edges.T, column), model="pa", replicates=0).warnings[0]
    )


def test_plugins_that_read_features_can_be_checked_and_are_told_of_one_that_is_absent():
    check_signal(Feature())
    check_signal(Spy())
    check_screen(OnNetwork())
    with pytest.raises(pastream.PluginError, match="no feature 'network'; name its column with --feature"):
        pastream.Monitor(signal=Spy()).update_many(*LOG)


def test_a_value_stays_text_wherever_it_is_written(tmp_path):
    value = '=1+1 <script>"x"</script> @everyone \x1b[2J'
    log, column = with_campaign(shop(), networks(shop()), [value] * 14)
    result = pastream.detect(
        batch(log, column), report=tmp_path / "page.html", scores=tmp_path / "scores.csv"
    )
    assert r'"=1+1 <script>\x22x\x22</script> @everyone \x1b[2J"' in str(result)
    page = (tmp_path / "page.html").read_text()
    assert "=1+1 &lt;script&gt;" in page
    assert "=1+1 <script>" not in page
    assert "=1+1" not in (tmp_path / "scores.csv").read_text()
    alert = alerted(log, column)[TARGET]
    assert "=1+1" in json.loads(alert.model_dump_json())["summary"]
    assert '"%3D1%2B1%20%3Cscript%3E%5Cx22x%5Cx22%3C%2Fscript%3E%20%40everyone' in message(alert)[1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda monitor: monitor.update("a", "b", features={"netwrok": 1}), "no feature 'netwrok'"),
        (lambda monitor: monitor.update("a", "b", features=["AS1"]), "by name"),
        (lambda monitor: monitor.update("a", "b", features={"network": ["AS1"]}), "not a list"),
        (lambda monitor: monitor.update_many(["a"], ["b"], features={"network": "A"}), "needs a column"),
        (lambda monitor: monitor.update_many(["a"], ["b"], features={"network": [1, 2]}), "2 values for 1"),
        (lambda monitor: monitor.update_many(pastream.EdgeBatch(["a"], ["b"])), "lack the feature"),
        (lambda _: pastream.Monitor().update("a", "b", features={"network": 1}), "no feature 'network'"),
        (lambda _: pastream.Monitor(signal="feature"), "needs a column"),
        (lambda _: pastream.Monitor(feature=[""]), "name of a column"),
        (lambda _: pastream.watch(LOG.T, feature="3", estimator="joint"), "only to a --screen"),
    ],
)
def test_mistakes_are_named_and_change_nothing(call, words):
    monitor = pastream.Monitor(feature="network")
    monitor.update("x", "y")
    with pytest.raises(pastream.PastreamError, match=words):
        call(monitor)
    assert monitor.edges == 1
