import logging
import pickle
import sqlite3

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pastream
from pastream._online.signals import Share
from pastream._state.archive import read_archive, write_archive
from pastream._state.snapshot import Snapshot
from replay.studies.streams import Anomaly, stream
from tests.graphs import at_most, pieces

both_models = pytest.mark.parametrize("model", ["pa", "adaptive"])
EDGES = pastream.simulate(4000, 3, 0.1, 0.5, 2000, seed=1)


def watched(columns, **options):
    monitor = pastream.Monitor(**options)
    return monitor.update_many(*columns) + monitor.flush()


def bursts(rows, vertex=3000):
    edges = pastream.simulate(40_000, 3, 0.1, seed=2)
    edges[rows, 1] = vertex
    return edges.T


@both_models
def test_an_alert_says_who_since_when_and_how_much(model):
    (alert,) = watched([*EDGES.T, np.arange(12_000) + 100], model=model)
    assert (alert.vertex, alert.model, alert.since_edge) == ("2000", model, 5998)
    assert (alert.time, alert.since_time) == (str(alert.edge + 99), "6097")
    assert alert.received == np.count_nonzero(EDGES[: alert.edge, 1] == 2000)
    assert EDGES[alert.edge - 1, 1] == 2000
    assert alert.evidence >= alert.threshold
    assert alert.share == pytest.approx((alert.received - alert.expected) / (alert.edge - 5997))
    assert alert.beta == pytest.approx(6.1 * alert.share / (1 - alert.share), rel=0.1)


@settings(max_examples=12)
@given(st.sampled_from(["pa", "adaptive"]), st.lists(st.integers(0, 1500)), st.booleans(), st.booleans())
def test_any_batching_and_any_restart_give_the_same_alerts(tmp_path_factory, model, cuts, timed, undirected):
    edges = np.insert(pastream.simulate(500, 3, 0.1, 1.0, 250, seed=1), [90, 800], [[4, 4], [9, 30]], axis=0)
    columns = [[f"v{vertex}" for vertex in column] for column in edges.T] + [
        np.arange(len(edges)) // 70
    ] * timed
    whole, split, single = (pastream.Monitor(model=model, undirected=undirected) for _ in range(3))
    expected, alerts = whole.update_many(*columns) + whole.flush(), []
    path = tmp_path_factory.mktemp("state") / "monitor"
    for piece in pieces(len(edges), cuts):
        alerts += split.update_many(*(column[piece] for column in columns))
        split.save(path)
        split = pickle.loads(pickle.dumps(pastream.Monitor.load(path)))
    assert [alert.vertex for alert in expected] == ["v250"]
    assert alerts + split.flush() == expected
    assert [
        alert for edge in zip(*columns, strict=True) for alert in single.update(*edge)
    ] + single.flush() == expected
    assert whole.top(20) == split.top(20) == single.top(20)


@both_models
@pytest.mark.parametrize(("m", "delta"), [(1, -0.8), (3, 0.1), (8, 40), (8, -6.4)])
def test_null_streams_rarely_alert(model, m, delta):
    runs = 100
    alerts = [watched(pastream.simulate(2000, m, delta, seed=seed).T, model=model) for seed in range(runs)]
    assert at_most(sum(map(bool, alerts)), runs, 0.05)


def test_the_rate_of_false_alerts_is_bounded_but_not_idle():
    edges = pastream.simulate(300_000, 3, 0.1, seed=1)
    assert 0 < len(watched(edges.T, model="pa", false_alerts_per_million=200)) <= 200 * 0.9


@both_models
def test_several_anomalies_and_an_old_vertex_get_one_alert_each(model):
    anomalies = [
        Anomaly(10, 2.0, 10),
        Anomaly(9000, 0.2, 9000),
        Anomaly(9001, 0.2, 9001),
        Anomaly(300, 0.2, 15_000),
    ]
    alerts = watched(stream(20_000, 3, 0.1, anomalies, [1]), model=model, alpha=0.001)
    assert sorted(int(alert.vertex) for alert in alerts) == [10, 300, 9000, 9001]
    assert abs(alerts[-1].since_edge - 45_000) < 3000


@both_models
def test_a_second_episode_gets_a_second_alert(model):
    alerts = watched(bursts(np.r_[30_000:30_400:10, 100_000:100_400:10]), model=model, alpha=0.001)
    assert [(alert.vertex, alert.edge // 1000) for alert in alerts] == [("3000", 30), ("3000", 100)]
    assert alerts[0].id != alerts[1].id


def test_min_share_passes_over_smaller_anomalies():
    columns = stream(20_000, 3, 0.1, [Anomaly(5000, 0.05, 5000), Anomaly(9000, 1.0, 9000)], [1])
    assert {alert.vertex for alert in watched(columns, model="pa")} == {"5000", "9000"}
    (alert,) = watched(columns, model="pa", min_share=0.05)
    assert (alert.vertex, alert.share > 0.05) == ("9000", True)


def test_a_horizon_lowers_the_threshold_but_does_not_end_the_watch():
    plain, known, outlasted = (
        watched(EDGES.T, model="pa", horizon=edges)[0] for edges in (None, 12_000, 1000)
    )
    assert known.threshold < plain.threshold < outlasted.threshold


@both_models
def test_score_learns_nothing(model):
    monitor = pastream.Monitor(model=model)
    monitor.update_many(*EDGES[:6020].T)
    before = pickle.dumps(monitor)
    score = monitor.score(EDGES[6020, 0], 2000)
    assert (monitor.score("new", "newer"), pickle.dumps(monitor)) == (0, before)
    monitor.update(EDGES[6020, 0], 2000)
    assert {each.vertex: each.evidence for each in monitor.top(50)}["2000"] == pytest.approx(score)


def test_pa_on_a_stream_that_it_does_not_fit_warns_once(caplog):
    random = np.random.default_rng(0)
    sources = np.repeat(np.arange(1, 20_000), 3)
    targets = np.maximum(sources - random.geometric(1 / 40, len(sources)), 0) // 10 * 10
    with caplog.at_level(logging.WARNING, "pastream"):
        watched(EDGES.T, model="pa")
        assert not caplog.records
        watched((sources, targets), model="pa")
    assert ["does not fit" in record.message for record in caplog.records] == [True]


@both_models
def test_state_follows_vertices_and_not_edges(tmp_path, model):
    monitor, sizes, random = pastream.Monitor(model=model), [], np.random.default_rng(0)
    for times in np.arange(800_000).reshape(2, -1):
        monitor.update_many(*random.integers(0, 30_000, (2, 400_000)), times)
        monitor.save(tmp_path / "monitor")
        arrays = read_archive(tmp_path / "monitor", "monitor").all_arrays()
        bounded = sum(
            array.nbytes for name, array in arrays.items() if name.startswith(("timeline", "recent"))
        )
        assert bounded < 6e6
        sizes.append((tmp_path / "monitor").stat().st_size - bounded)
    assert sizes[1] - sizes[0] < 400_000 / 4  # a few more vertices have had some evidence
    assert sizes[1] / monitor.vertices <= 420


def alert_after(head, model, path):
    """The alert on the stream, from a saved state that says that `head` rows have already been read."""
    pastream.Monitor(model=model, false_alerts_per_million=0.01).save(path)
    saved = read_archive(path, "monitor")
    saved.part("intake").arrays["counts"]["taken"] = head
    bets = test = saved.part("pipeline").part("test")
    if model == "adaptive":
        bets = Snapshot({}, {name: array.copy() for name, array in Share().start().state().items()})
        thresholds = test.part("thresholds")
        thresholds.part("runs").arrays["totals"]["origin"] = head
        test.part("signals").add(share=bets)
    bets.arrays["totals"]["choices"] = bets.arrays["totals"]["last_birth"] = head
    write_archive(path, "monitor", saved)
    monitor = pastream.Monitor.load(path)
    (alert,) = monitor.update_many(*EDGES.T)
    return alert.edge - head, alert.since_edge - head, alert.evidence


@both_models
def test_counts_stay_right_past_32_bits(tmp_path, model):
    assert alert_after(2**33, model, tmp_path / "long") == alert_after(2**24, model, tmp_path / "short")


@pytest.mark.parametrize(
    "options", [{"alpha": 0}, {"min_share": 1}, {"horizon": 0}, {"horizon": 9, "false_alerts_per_million": 1}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(pastream.SettingsError, match=next(iter(options))):
        pastream.Monitor(**options)


@both_models
def test_a_batch_of_many_chunks_gives_the_same_alerts(model):
    columns = [*bursts(np.r_[30_000:30_400:10, 100_000:100_400:10]).astype(str), np.arange(120_000) // 50]
    monitor = pastream.Monitor(model=model)
    short = (
        monitor.update_many(*(column[piece] for column in columns))
        for piece in pieces(120_000, range(0, 120_000, 9000))
    )
    expected = [alert for alerts in short for alert in alerts] + monitor.flush()
    assert len(expected) >= 2
    assert watched(columns, model=model) == expected


class Even(pastream.Forecaster):
    def forecast(self, sources, targets, pools):
        return 1 / np.maximum(pools, 1)

    observe = forecast

    def state(self):
        return {}

    def restore(self, state):
        pass


class Uniform(pastream.Baseline):
    def start(self):
        return Even()


class TrustedUniform(Uniform):
    tempered = False


def test_a_crowd_that_beats_the_baseline_raises_the_threshold_but_hides_no_stark_event():
    """A tenth of the vertices are thrice as popular as the baseline says, and one is flooded at the end."""
    random = np.random.default_rng(0)
    weights = np.where(np.arange(3000) % 10, 1.0, 3.0)
    targets = random.choice(3000, 30_000, p=weights / weights.sum())
    edges = np.vstack([np.arange(3000).reshape(-1, 2), np.column_stack([(targets + 1) % 3000, targets])])
    edges[-120::2, 1] = 7
    tempered, trusted = (
        {alert.vertex for alert in watched(edges.T, model=model)} for model in (Uniform(), TrustedUniform())
    )
    assert "7" in tempered
    assert len(tempered) < len(trusted) / 4
    tempered, trusted = (pastream.detect(edges, model=model) for model in (Uniform(), TrustedUniform()))
    assert tempered.ranking[0].vertex == "7"
    assert tempered.ranking[0].flagged
    assert tempered.flagged_count < trusted.flagged_count / 4


def _untidy(seed):
    """Ties short and long, repeats, self-loops, late rows, a stray time and a backlog sorted by target."""
    rng = np.random.default_rng(seed)
    edges = pastream.simulate(3000, 3, 0.1, 1.0, 1500, seed=seed)
    edges = edges.repeat(rng.choice([1, 1, 1, 2], len(edges)), axis=0)
    edges[rng.integers(len(edges), size=50)] = 7
    sizes = rng.choice(
        [1, 2, 3, 9, 64, 65, 1500], len(edges), p=[0.4, 0.3, 0.2, 0.092, 0.004, 0.0037, 0.0003]
    )
    times = 1_700_000_000 + np.arange(len(edges)).repeat(sizes)[: len(edges)]
    times[rng.integers(100, len(edges), size=20)] -= 3
    times[2000] += 10**6
    backlog = 3000 + np.argsort(edges[3000:3500, 1], kind="stable")
    edges[3000:3500], times[3000:3500] = edges[backlog], times[backlog]
    return [(f"v{source}", target if target % 2 else f"v{target}", time)
            for (source, target), time in zip(edges.tolist(), times.tolist(), strict=True)]  # fmt: skip


@pytest.mark.parametrize(
    "options", [{}, {"model": "pa"}, {"max_vertices": 1000}, {"model": Uniform()}], ids=str
)
@pytest.mark.parametrize("seed", range(3))
def test_single_edges_with_untidy_times_count_as_a_batch_does(options, seed):
    rows, whole, single = _untidy(seed), pastream.Monitor(**options), pastream.Monitor(**options)
    expected, alerts = whole.update_many(*map(list, zip(*rows, strict=True))), []
    for count, row in enumerate(rows):
        alerts += single.update(*row)
        if count % 2999 == 5:
            single = pickle.loads(pickle.dumps(single))
        if count % 50 == 0 and count % 5000 < 1500:
            single.score(*row[:2])
    assert single.score(*rows[-1][:2]) == whole.score(*rows[-1][:2])
    assert alerts + single.flush() == expected + (last := whole.flush())
    assert expected + last
    assert whole.top(20) == single.top(20)
    assert (single.edges, single.self_loops, single.late_edges) == (
        len(rows),
        whole.self_loops,
        whole.late_edges,
    )


def test_an_engine_takes_single_edges_with_untidy_times_as_it_takes_a_batch():
    rows, whole, single = _untidy(0), pastream.Engine(), pastream.Engine()
    whole.update_many(*map(list, zip(*rows, strict=True)))
    for count, row in enumerate(rows):
        single.update(*row)
        if count % 2999 == 1000:
            single.test(model="adaptive")
    assert single.test(model="adaptive") == whole.test(model="adaptive")


def test_long_ids_one_at_a_time_outgrow_the_room_for_their_text():
    monitor, edges = pastream.Monitor(model="pa"), pastream.simulate(600, 3, 0.1, 2.0, 300, seed=1)
    alerts = [alert for edge in edges for alert in monitor.update(*(f"{end:x>4000}" for end in edge))]
    assert [alert.vertex for alert in alerts] == [f"{300:x>4000}"]


def test_a_score_keeps_the_sources_and_targets_of_a_bipartite_stream_apart():
    random = np.random.default_rng(0)
    sources, targets = random.integers(0, 300, (2, 5000))
    targets[-200::2] = 7
    numbered, spelled = pastream.Monitor(), pastream.Monitor()
    numbered.update_many(pastream.EdgeBatch(sources, targets, bipartite=True))
    spelled.update_many([f"user{each}" for each in sources], [f"item{each}" for each in targets])
    for source in (7, 8, 999):
        assert numbered.score(source, 7) == spelled.score(f"user{source}", "item7") > 10


class Connected(pastream.Tracker):
    """It holds a resource that only the thread which made it may use."""

    def __init__(self):
        self.database = sqlite3.connect(":memory:")

    def observe(self, edges):
        self.database.execute("select 1")
        return np.zeros(len(edges.targets))

    def state(self):
        return {}

    def restore(self, state):
        pass


class Stored(pastream.Signal):
    def start(self):
        return Connected()


def test_a_plugins_signal_stays_in_the_callers_thread_however_long_the_batch():
    monitor = pastream.Monitor(signal=Stored())
    assert monitor.update_many(*pastream.simulate(40_000, 3, 0.1, seed=1).T) == []
    assert monitor.edges == 120_000
