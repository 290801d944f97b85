"""What each signal finds that the others cannot, and what none may find."""

import logging
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pastream
from pastream._online.thresholds.tails import fit_thresholds
from pastream.testing import check_signal
from replay.studies.streams import Anomaly, catalogue, stream
from tests.graphs import at_most, pieces
from tests.shops import CUSTOMER, ITEMS, ROWS, USERS, alerted, farm, flagged, inserted, shop, unruly, watched

both_ways = pytest.mark.parametrize("found", [flagged, alerted])


@both_ways
def test_a_steady_farm_is_found_by_its_audience_and_not_by_its_share(found):
    customers = list(range(CUSTOMER, CUSTOMER + 10))
    log = farm(shop(), customers)
    findings = found(log)
    # A popular item's own audience dilutes the farm.
    small = {item for item in customers if np.count_nonzero(log[1] == item) < 200}
    assert len(small) >= 8
    assert small <= findings.keys() <= set(customers)
    assert {each.reasons[0] for each in findings.values()} == {"audience"}
    assert len(found(log, signal="share")) < 3


@both_ways
def test_a_finding_counts_the_edges_of_its_own_period(found):
    log = farm(shop(), [CUSTOMER])
    log = inserted(log, np.flatnonzero(log[0] == 10_015).repeat(4), 10_015, CUSTOMER)
    finding = found(log)[CUSTOMER]
    end = getattr(finding, "until_edge", None) or finding.edge
    assert 10_000 < finding.since_edge < end
    assert finding.received == np.count_nonzero(log[1, finding.since_edge : end] == CUSTOMER)
    assert 10_015 in log[0, finding.since_edge : end]
    assert 0 < finding.expected <= finding.received


def test_a_flood_that_the_baseline_learns_keeps_gaining_evidence_by_its_rate():
    log = inserted(shop(), np.full(20_000, 20_000), np.arange(20_000) % USERS, CUSTOMER)
    log[2, 20_000:40_000] -= np.arange(20_000)[::-1] // 100
    log[2] = np.maximum.accumulate(log[2])
    (alert,) = watched(log, signal="rate")
    assert (alert.vertex, alert.reasons) == (str(CUSTOMER), ["rate"])
    peaks = {signal: flagged(log, signal=signal)[CUSTOMER].evidence for signal in ("rate", "share")}
    assert peaks["rate"] > 100 * peaks["share"]


@pytest.mark.parametrize("shape", ["even", "daily", "rush"])
def test_a_rise_of_the_whole_stream_is_no_finding(shape):
    runs = 20
    assert at_most(sum(bool(watched(shop(seed, shape))) for seed in range(runs)), runs, 0.05)


def test_a_hub_that_everybody_chooses_makes_no_other_audience_odd():
    runs = 10
    alerts = [watched(stream(50_000, 3, 0.1, [Anomaly(10, 2.0, 10)], [run])) for run in range(runs)]
    assert at_most(sum([alert.vertex for alert in each] != ["10"] for each in alerts), runs, 0.05)


def test_the_unit_of_time_does_not_matter():
    log = inserted(shop(), np.arange(20_000, 20_060, 2), np.arange(30), CUSTOMER)
    coarse, fine = (watched([*log[:2], log[2] * factor], signal="rate") for factor in (1, 1024))
    assert (
        [(each.edge, each.evidence) for each in coarse] == [(each.edge, each.evidence) for each in fine] != []
    )


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("target", [1, 5000, "new"])
def test_ten_repeats_are_a_client_retrying_and_two_hundred_are_not(timed, target):
    edges = stream(10_000, 3, 0.1, (), [1])
    log = np.array([*edges, np.arange(30_000)])
    target = 99_999 if target == "new" else target
    retried, hammered = (inserted(log, [24_000] * count, 8000, target)[: 2 + timed] for count in (11, 201))
    assert (watched(retried), flagged(retried, model="adaptive")) == ([], {})
    assert list(alerted(hammered)) == [target]


def test_repeats_that_a_large_share_explains_still_count():
    """Each source has three edges, and a quarter of all edges go to vertex 10."""
    assert all(
        list(alerted(stream(800, 3, 0.1, [Anomaly(10, 2.0, 10)], [run])))[:1] == [10] for run in range(20)
    )


@both_ways
def test_a_hundred_stark_events_do_not_set_the_threshold_that_hides_them(found):
    log = np.array(catalogue(USERS, 2000, ROWS, 0.3, 0, False, 0))
    log = np.array([log[0], log[1] + USERS, np.arange(ROWS)])
    rows = (12_000 + 150 * np.arange(100)[:, None] + np.arange(60)).ravel()
    victims = USERS + np.arange(100)
    findings = found(inserted(log, rows, log[0, rows], victims.repeat(60)))
    assert len(findings.keys() & set(victims)) >= 95


def test_the_flag_rate_is_the_share_of_a_smooth_tail_that_passes():
    peaks = np.zeros((10_000, 2))
    peaks[:, 0] = 30 * np.random.default_rng(0).pareto(2, 10_000)
    passing = [
        np.count_nonzero(peaks > fit_thresholds(peaks, allowed, 15, 10_000)[0]) for allowed in (20, 200)
    ]
    assert passing == [20, 200]


@both_ways
def test_the_flag_rate_sets_how_many_ordinary_targets_are_reported(found):
    counts = [len(found(unruly(), flag_rate=rate)) for rate in (0.01, 0.1)]
    assert counts[0] <= 0.025 * ITEMS < counts[1] <= 0.25 * ITEMS


def test_launches_are_judged_against_launches_and_a_bought_one_is_still_found():
    random, log = np.random.default_rng(0), shop()
    for item in range(20_000, 20_100):
        rows = random.integers(5000, ROWS - 2000) + random.exponential(150, round(random.lognormal(3.3, 0.5)))
        log = inserted(log, rows.astype(int), random.integers(0, USERS, len(rows)), item)
    log = inserted(log, 20_000 + 20 * np.arange(25), 30_000 + np.arange(25), 29_999)
    log = inserted(log, 25_000 + 20 * np.arange(15), np.arange(15), USERS + 300)
    findings = flagged(log)
    assert {29_999, USERS + 300} <= findings.keys()
    assert len(findings) <= 5


def test_min_share_holds_for_every_signal():
    log = farm(shop(), [CUSTOMER])
    assert (list(alerted(log)), watched(log, min_share=0.02)) == ([CUSTOMER], [])


def test_without_times_rate_stands_aside_and_says_so_once(caplog):
    log, note = farm(shop(), [CUSTOMER])[:2], "the signal 'rate' stands aside, since the edges have no times"
    with caplog.at_level(logging.INFO, "pastream"):
        alerts = list(pastream.watch({"source": log[0], "target": log[1], "key": log[0] * 0}, key="key"))
    assert ([alert.reasons for alert in alerts], caplog.text.count(note)) == ([["audience"]], 1)
    result = pastream.detect(pastream.EdgeBatch(*log), signal="rate")
    assert (result.warnings, result.anomaly) == ([note], False)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"signal": "speed"}, "no signal 'speed'; choose from audience, .*share"),
        ({"signal": ["rate", "rate"]}, "a name of its own"),
        ({"flag_rate": 1}, "flag_rate"),
        ({"signal": "rate", "estimator": "joint"}, "--signal.* the paper's test"),
    ],
)
@pytest.mark.parametrize("call", [pastream.detect, pastream.watch])
def test_bad_settings_are_named(call, options, complaint):
    with pytest.raises(pastream.SettingsError, match=complaint):
        call("unread.csv", **options)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("users", "items", "launched"), [(50_000, 30, 0.4), (1000, 100, 0), (50_000, 300, 0.9)]
)
def test_a_catalogue_is_not_taken_for_preferential_attachment(users, items, launched, shared):
    result = pastream.detect(pastream.EdgeBatch(*catalogue(users, items, 20_000, 1, launched, not shared, 1)))
    assert (result.model, result.flagged_count <= 5) == ("adaptive", True)


class Streaks(pastream.Tracker):
    def __init__(self):
        self.runs = np.zeros(0)

    def observe(self, edges):
        self.runs = np.append(self.runs, np.zeros(edges.vertices - len(self.runs)))
        evidence = []
        for source, target in zip(edges.sources, edges.targets, strict=True):
            self.runs[target] = max(self.runs[target] + (2 if source % 10 == 0 else -9), 0)
            evidence.append(self.runs[target])
        return evidence

    def state(self):
        return {"runs": self.runs}

    def restore(self, state):
        self.runs = state["runs"]


class Tenths(pastream.Signal):
    """Its senders are each tenth vertex."""

    name = "tenths"

    def start(self):
        return Streaks()


TENTHS = np.array([*stream(1500, 3, 0.1, (), [1]), np.arange(4500) // 3])
# Vertex 1 is number 0, so these ids have numbers that end in 0.
TENTHS = inserted(TENTHS, np.arange(3000, 3600, 30), np.arange(11, 211, 10), 900)


@both_ways
def test_a_plugins_signal_is_judged_beside_the_others(found):
    check_signal(Tenths())
    assert found(TENTHS, signal=["rate", Tenths()])[900].reasons[0] == "tenths"


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 4520), max_size=6), st.booleans(), st.sampled_from([None, "all", "degree:k=400"])
)
def test_signals_are_the_same_for_any_batching_and_any_restart(cuts, timed, screen):
    log, options = TENTHS[: 2 + timed], {"signal": ["share", "rate", "audience", Tenths()], "screen": screen}
    whole = pastream.Monitor(**options)
    split = pastream.Monitor(**options)
    engine = pastream.Engine()
    alerts = []
    for piece in pieces(log.shape[1], cuts):
        alerts += split.update_many(*log[:, piece])
        split = pickle.loads(pickle.dumps(split))
        engine.update_many(*log[:, piece])
        if piece.stop > 100:
            result = engine.test(**options)
    assert alerts + split.flush() == whole.update_many(*log) + whole.flush() != []
    assert whole.top(30) == split.top(30)
    assert (
        result.ranking
        == pastream.detect(dict(zip(("source", "target", "time"), log, strict=False)), **options).ranking
    )


@pytest.mark.parametrize("answer", [lambda edges: 1 / 0, lambda edges: [1.0], lambda edges: -edges.chances])
def test_a_signal_that_fails_is_named(answer):
    class Broken(Tenths):
        def start(self):
            return type("Failing", (Streaks,), {"observe": staticmethod(answer)})()

    with pytest.raises(pastream.PluginError, match="signal 'tenths'"):
        watched(TENTHS, signal=Broken())


def test_a_score_counts_the_tie_that_is_held():
    monitor, log = pastream.Monitor(), shop()
    monitor.update_many(*log)
    scores = []
    for source in range(4):
        scores.append(monitor.score(source, "victim"))
        monitor.update(source, "victim", log[2, -1])
    assert scores == pytest.approx(np.arange(4) * np.log(monitor.vertices))
