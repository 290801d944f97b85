"""Senders that stand out, and rings of them, in `detect` and on a stream."""

import gc
import logging
import pickle
import weakref
from itertools import chain, pairwise

import numpy as np
import pandas as pd
import pytest

import pastream
from pastream.testing import check_signal
from tests.shops import ITEMS, ROWS, USERS, as_csv, inserted, networks, shop, watched

FARM, SPRAYER = 10_000, 9000


def with_farm(
    log, accounts, orders=60, each=6, window=600, start=12_000, end=24_000, seed=0, items=(100, ITEMS)
):
    """Each order sends a few of the accounts to one of the less popular items. Returns those items too."""
    random = np.random.default_rng(seed)
    customers = USERS + random.choice(np.arange(*items), orders, replace=False)
    rows = random.integers(start, end - window, orders).repeat(each) + random.integers(
        0, window, orders * each
    )
    sources = np.concatenate([random.choice(accounts, each, replace=False) for _ in range(orders)])
    order = np.argsort(rows)
    return inserted(log, rows[order], sources[order], customers.repeat(each)[order]), ids(customers)


def with_spray(log, start=20_000, account=SPRAYER):
    return inserted(log, np.arange(start, start + 400, 2), account, USERS + np.arange(200))


def ids(numbers):
    return set(map(str, numbers))


def detected(log, **options):
    return pastream.detect(pastream.EdgeBatch(*log), **{"model": "adaptive", "top": 50} | options)


def on_senders(log, **options):
    return [alert for alert in watched(log, accounts=True, **options) if alert.role != "target"]


def members(alert):
    return {sender.vertex for sender in alert.senders}


ACCOUNTS = FARM + np.arange(15)
FARMED, CUSTOMERS = with_farm(shop(), ACCOUNTS)
BUSY = with_spray(FARMED)


@pytest.mark.parametrize("seed", range(3))
def test_an_ordinary_shop_has_no_ring_and_no_account(seed):
    result = detected(shop(seed))
    assert (result.rings, result.flagged_accounts, on_senders(shop(seed))) == ([], 0, [])
    assert "is not flagged" in result.accounts[0].summary


@pytest.mark.parametrize("columns", [3, 2], ids=["timed", "without times"])
def test_an_account_that_sprays_is_named_once(columns):
    log = with_spray(shop())[:columns]
    result, (alert,) = detected(log), on_senders(log)
    best = result.accounts[0]
    assert (best.vertex, best.flagged, best.reasons, best.ring) == (str(SPRAYER), True, ["pace"], None)
    assert (result.flagged_accounts, result.rings) == (1, [])
    assert 190 <= best.edges <= 200
    assert f"sent {best.edges} edges to {best.edges} targets" in best.summary
    assert (alert.role, alert.vertex, alert.reasons) == ("account", str(SPRAYER), ["pace"])
    assert 20_000 < alert.edge < 20_300
    assert alert.usual < alert.received / 10
    assert set(alert.targets) <= ids(USERS + np.arange(200))
    assert alert.targets


def test_an_account_that_keeps_to_a_few_targets_is_no_matter_for_pace():
    log = inserted(shop(), np.arange(20_000, 20_400, 2), SPRAYER, USERS + np.arange(200) % 4)
    assert detected(log).flagged_accounts == 0


@pytest.mark.parametrize("columns", [3, 2], ids=["timed", "without times"])
def test_a_thin_farm_is_one_ring_with_its_accounts_and_customers(columns):
    result = detected(FARMED[:columns], vertex=sorted(CUSTOMERS)[:5])
    (ring,) = result.rings
    assert set(ring.accounts) == ids(ACCOUNTS) == {each.vertex for each in result.accounts if each.flagged}
    assert set(ring.targets) <= CUSTOMERS
    assert len(ring.targets) >= 0.9 * len(CUSTOMERS)
    assert 12_000 <= ring.since_edge < ring.until_edge <= 24_000 + 360
    assert ring.expected < ring.edges / 10
    assert ring.summary.startswith(f"15 accounts chose the same {len(ring.targets)} targets between")
    assert {each.ring for each in result.accounts if each.flagged} == {ring.id}
    served = [each for each in result.asked if each.vertex in ring.targets]
    assert {(each.kind, each.group) for each in served} == {("coordinated", ring.id)}


def test_on_a_stream_a_ring_keeps_its_id_and_alerts_again_only_when_it_has_grown():
    log = with_farm(FARMED, FARM + np.arange(30), start=24_500, end=30_000, orders=80, seed=1)[0]
    everything = on_senders(log)
    alerts = [alert for alert in everything if alert.group == everything[0].group]
    assert {alert.role for alert in alerts} == {"ring"}
    assert 2 <= len({alert.id for alert in alerts}) == len(alerts) <= 6
    for earlier, later in pairwise(alerts):
        assert len(later.senders) >= 1.3 * len(earlier.senders) or len(later.targets) >= 4 * len(
            earlier.targets
        )
    # Before they are known to belong to it, a few members may be named apart.
    assert len(everything) - len(alerts) <= 3
    assert everything[-1] == alerts[-1]
    assert alerts[0].edge < 18_000
    assert members(alerts[0]) <= ids(ACCOUNTS)
    assert members(alerts[0]) < members(alerts[-1]) <= ids(FARM + np.arange(30))
    assert len(members(alerts[-1])) > 20


def test_three_old_accounts_that_act_within_moments_are_a_ring():
    log, _ = with_farm(shop(), [5, 6, 7], orders=8, each=3, window=3)
    assert [set(ring.accounts) for ring in detected(log).rings] == [{"5", "6", "7"}]
    assert {frozenset(members(alert)) for alert in on_senders(log)} == {frozenset("567")}


def test_a_crowd_that_floods_two_targets_raises_no_alert_on_each_account():
    crowd = np.tile(FARM + np.arange(40), 12)
    log = inserted(
        shop(), 20_000 + np.arange(len(crowd)) // 2, crowd, USERS + 390 + np.arange(12).repeat(40) % 2
    )
    alerts = watched(log, accounts=True)
    assert {(alert.role, int(alert.vertex)) for alert in alerts} == {
        ("target", USERS + 390),
        ("target", USERS + 391),
    }


def test_two_friends_are_no_ring():
    result = detected(with_farm(shop(), [5, 6], orders=30, each=2, window=3)[0])
    assert (result.rings, result.flagged_accounts) == ([], 0)


def test_two_farms_at_once_are_two_rings_though_they_share_an_account():
    log, _ = with_farm(FARMED, FARM + np.arange(14, 26), seed=1)
    found = sorted(sorted(map(int, ring.accounts)) for ring in detected(log).rings)
    assert [(ring[0], ring[-1]) for ring in found] == [(FARM, FARM + 14), (FARM + 14, FARM + 25)]
    latest = {alert.group: sorted(map(int, members(alert))) for alert in on_senders(log)}
    largest = sorted(sorted(latest.values(), key=len)[-2:])
    assert largest[0][-1] <= FARM + 14 <= largest[1][0]
    assert min(map(len, largest)) >= 10


def test_papers_that_cite_the_same_classics_at_one_go_are_no_ring():
    random, log = np.random.default_rng(0), shop()
    for paper in range(30):
        cited = USERS + np.append(300 + np.arange(6), random.choice(300, 10, replace=False))
        log = inserted(log, [12_000 + 300 * paper] * len(cited), FARM + paper, cited)
    assert detected(log).rings == []


def test_a_target_that_a_known_ring_serves_joins_its_group():
    log = inserted(FARMED, np.arange(25_000, 25_090, 2), np.resize(ACCOUNTS, 45), USERS + 390)
    alerts = watched(log, accounts=True)
    (on_target,) = (alert for alert in alerts if alert.vertex == str(USERS + 390))
    assert on_target.group == next(alert.group for alert in alerts if alert.role == "ring")
    assert "ring of" in on_target.summary
    finding = detected(log).ranking[0]
    assert (finding.vertex, finding.flagged, finding.group) == (str(USERS + 390), True, "1")


def test_accounts_change_no_alert_on_an_unrelated_target():
    log = inserted(with_spray(shop()), np.arange(25_000, 25_120, 2), np.arange(60), USERS + 390)
    plain = watched(log)
    assert plain
    assert {alert.role for alert in plain} == {"target"}
    assert [alert for alert in watched(log, accounts=True) if alert.role == "target"] == plain
    on, off = detected(log), detected(log, accounts=False)
    assert on.ranking == off.ranking
    assert (off.accounts, off.rings, off.flagged_accounts) == ([], [], None)


@pytest.mark.parametrize("options", [{}, {"max_vertices": 3000}, {"screen": "degree"}], ids=str)
@pytest.mark.parametrize("columns", [3, 2], ids=["timed", "without times"])
def test_single_edges_and_restarts_give_the_alerts_of_a_batch(options, columns):
    log = BUSY[:columns, 8000:21_000]
    expected, single, alerts = (
        watched(log, accounts=True, **options),
        pastream.Monitor(accounts=True, **options),
        [],
    )
    for count, edge in enumerate(log.T.tolist()):
        alerts += single.update(*edge)
        if count % 2500 == 0:
            single = pickle.loads(pickle.dumps(single))
    assert alerts + single.flush() == expected
    assert {"ring", "account"} <= {alert.role for alert in expected}


def test_an_engine_that_is_tested_along_the_way_ends_with_the_same_rings():
    engine = pastream.Engine()
    for piece in np.array_split(BUSY, 4, axis=1):
        engine.update_many(*piece)
        result = engine.test(accounts=True, top=50)
    whole = detected(BUSY)
    assert (result.rings, result.accounts) == (whole.rings, whole.accounts)


def test_accounts_may_be_turned_on_and_off_at_a_restart(tmp_path, caplog):
    path, log = tmp_path / "log.csv", with_spray(with_spray(shop(), 24_000), 29_500, SPRAYER + 1)

    def run(rows, **options):
        as_csv(path, log[:, :rows])
        return [
            (each.role, each.vertex) for each in pastream.watch(path, state=tmp_path / "state", **options)
        ]

    assert run(8000) == []
    with caplog.at_level(logging.WARNING, "pastream"):
        assert run(28_000, accounts=True) == [("account", str(SPRAYER))]
    assert "'lockstep' starts cold" in caplog.text
    assert run(None) == []


def test_a_spray_at_the_same_hour_each_day_becomes_a_habit():
    log = shop()
    for day in reversed(range(2, 10)):
        start = np.searchsorted(log[2], log[2, 0] + day * 86_400_000)
        log = inserted(log, start + np.arange(60), SPRAYER, USERS + np.arange(60))
    seconds = np.array([log[0], log[1], log[2] // 1000 + 1_700_000_000])
    assert 1 <= len(on_senders(seconds)) <= 3


def test_ignored_accounts_are_in_no_finding(tmp_path):
    ignored = [str(SPRAYER), str(FARM), min(CUSTOMERS)]
    result = detected(BUSY, ignore=ignored)
    assert set(result.rings[0].accounts) == ids(ACCOUNTS[1:])
    assert not set(ignored) & {*result.rings[0].targets, *(each.vertex for each in result.accounts)}
    alerts = list(pastream.watch(pastream.EdgeBatch(*BUSY), accounts=True, ignore=ignored))
    assert alerts
    assert not set(ignored) & {name for alert in alerts for name in (*members(alert), *alert.targets)}


def test_a_period_leaves_out_earlier_rings():
    assert detected(BUSY, since=int(BUSY[2, 26_000])).flagged_accounts == 0
    assert len(detected(BUSY, since=int(BUSY[2, 11_000])).rings) == 1


@pytest.mark.parametrize("name", ["senders.csv", "senders.parquet"])
def test_account_scores_have_a_row_for_every_sender(tmp_path, name):
    result = detected(BUSY, account_scores=tmp_path / name)
    table = pd.read_csv(tmp_path / name, dtype=str) if "csv" in name else pd.read_parquet(tmp_path / name)
    table = table.astype({"edges": int, "evidence": float}).set_index("vertex")
    assert set(table.index) == ids(BUSY[0])
    assert table["edges"].sum() == BUSY.shape[1]
    assert list(table.index[:50]) == [each.vertex for each in result.accounts]
    assert set(table.index[table["ring"].notna()]) == ids(ACCOUNTS)
    assert list(table["flagged"].astype(str).str.lower()[:17]) == ["true"] * 16 + ["false"]


def test_a_ring_on_a_rare_network_gains_evidence_and_names_it():
    column = networks(FARMED).astype(object)
    column[FARMED[0] >= FARM] = "AS64500"
    engine, monitor = pastream.Engine(feature="network"), pastream.Monitor(feature="network", accounts=True)
    engine.update_many(*FARMED, features={"network": column})
    (ring,), (plain,) = engine.test().rings, detected(FARMED).rings
    assert 'had network "AS64500"' in ring.summary
    assert ring.evidence > plain.evidence
    alerts = monitor.update_many(*FARMED, features={"network": column})
    assert 'had network "AS64500"' in next(alert.summary for alert in alerts if alert.role == "ring")


def test_a_batch_long_enough_for_threads_gives_the_alerts_of_short_ones():
    log = np.hstack([BUSY, [BUSY[0], BUSY[1], BUSY[2] + BUSY[2, -1]]])
    column = networks(log).astype(object)
    column[log[0] >= FARM] = "AS64500"

    def alerts(pieces):
        monitor, rows = pastream.Monitor(feature="network", accounts=True), np.arange(log.shape[1])
        found = [
            monitor.update_many(*log[:, own], features={"network": column[own]})
            for own in np.array_split(rows, pieces)
        ]
        return [*chain(*found), *monitor.flush()], monitor.top(20)

    assert alerts(1) == alerts(9)
    assert alerts(9)[0]


def test_a_flag_rate_is_spent_on_senders_too():
    assert detected(shop(), flag_rate=0.01).flagged_accounts == pytest.approx(0.01 * USERS, abs=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pastream.Monitor(accounts=True, undirected=True), "has no sender"),
        (lambda: detected(BUSY, accounts=True, undirected=True), "has no sender"),
        (lambda: detected(BUSY, accounts=False, signal="pace"), "--no-accounts"),
        (lambda: detected(BUSY, accounts=False, account_scores="x.csv"), "--no-accounts"),
        (lambda: detected(BUSY, accounts=True, model="pa"), "learned baseline"),
        (lambda: pastream.watch(BUSY.T[:, :2], accounts=True, detector="lrt"), "--accounts is not for"),
    ],
)
def test_what_cannot_go_with_accounts_is_refused(call, message):
    with pytest.raises(pastream.SettingsError, match=message):
        call()


def test_undirected_edges_have_no_accounts_by_default():
    assert detected(BUSY, undirected=True).flagged_accounts is None


class Counts(pastream.Tracker):
    """A run of one end's edges with little between them."""

    def __init__(self, end):
        self.end, self.rows = end, np.zeros((0, 2))

    def observe(self, edges):
        self.rows = np.pad(self.rows, ((0, edges.vertices - len(self.rows)), (0, 0)))
        answers = []
        for vertex, position in zip(getattr(edges, self.end), edges.positions, strict=True):
            evidence, last = self.rows[vertex]
            self.rows[vertex] = (evidence + 1 if position - last < 8 and last else 0), position
            answers.append(self.rows[vertex, 0])
        return answers

    def state(self):
        return {"rows": self.rows}

    def restore(self, state):
        self.rows = state["rows"]


class Hurried(pastream.Signal):
    """Its edges follow one another closely."""

    name = "hurried"
    role = "account"
    end: str = "sources"

    def start(self):
        return Counts(self.end)


def test_a_plugin_can_judge_senders():
    check_signal(Hurried())
    log = with_spray(shop())
    best, (alert,) = detected(log, signal=Hurried()).accounts[0], watched(log, signal=Hurried())
    assert (best.vertex, best.flagged, best.reasons) == (str(SPRAYER), True, ["hurried"])
    assert (alert.role, alert.vertex, alert.reasons) == ("account", str(SPRAYER), ["hurried"])
    assert "the signal hurried" in alert.summary


def test_the_check_catches_a_signal_on_accounts_that_judges_targets():
    with pytest.raises(AssertionError, match="evidence on each edge's source"):
        check_signal(Hurried(end="targets"))


def test_a_role_must_be_known():
    class Other(Hurried):
        role = "sender"

    with pytest.raises(pastream.SettingsError, match='"target" or "account"'):
        pastream.Monitor(signal=Other())


def test_a_hub_and_a_sender_to_everything_do_not_hide_a_ring():
    rows = np.arange(0, ROWS, 3)
    log = inserted(inserted(FARMED, rows, 100_000 + rows, USERS), rows, SPRAYER, 200_000 + rows)
    assert [set(ring.accounts) for ring in detected(log).rings] == [ids(ACCOUNTS)]


def test_a_short_sitting_after_a_long_silence_is_no_spray():
    log = inserted(inserted(shop(), [10], SPRAYER, USERS), [25_000] * 8, SPRAYER, USERS + 1 + np.arange(8))
    assert (detected(log).flagged_accounts, on_senders(log)) == (0, [])


def test_baskets_that_share_a_time_are_no_ring_though_their_rows_are_mixed():
    random, log = np.random.default_rng(0), shop()
    for paper in range(40):
        cited = USERS + 300 + random.choice(12, 8, replace=False)
        log = inserted(log, [15_000 + 10 * paper] * len(cited), FARM + paper, cited)
    log[2] = np.arange(log.shape[1]) // 2000
    result = detected(log, signal="lockstep")
    assert (result.rings, result.flagged_accounts) == ([], 0)


def test_popular_targets_that_a_farm_visits_for_cover_are_not_its_customers():
    log, customers = with_farm(shop(), ACCOUNTS, orders=60, window=100)
    # Five members pass by one popular target at about the same time, among many other senders.
    crowd = inserted(log, np.arange(18_000, 18_060, 3), np.arange(20), USERS + 5)
    log = inserted(crowd, 18_000 + 20 * np.arange(5), ACCOUNTS[:5], USERS + 5)
    (ring,) = detected(log).rings
    assert set(ring.targets) <= customers


def test_a_member_of_two_rings_does_not_make_them_one():
    log = with_farm(shop(), FARM + np.arange(5), orders=40, each=4, items=(100, 200))[0]
    log = with_farm(log, FARM + np.arange(4, 9), orders=40, each=4, seed=1, items=(200, 300))[0]
    log = with_farm(log, [FARM + 4, FARM + 9, FARM + 10], orders=40, each=3, seed=2, items=(300, 400))[0]
    assert sorted(len(ring.accounts) for ring in detected(log).rings) == [3, 5, 5]


def test_a_ring_is_found_though_floods_part_its_edges():
    log = with_farm(shop(), FARM + np.arange(6), orders=30, each=5, window=20)[0]
    for row in range(23_000, 12_000, -500):
        log = inserted(log, [row] * 17_000, 7, USERS + 1)
    assert any(members(alert) == ids(FARM + np.arange(6)) for alert in on_senders(log[:2]))


def test_a_ring_is_found_late_in_a_large_graph():
    monitor = pastream.Monitor(accounts=True)
    monitor.update_many(*(1_000_000 + pastream.simulate(300_000, 1, 0.1, seed=1).T))
    last = [alert for alert in monitor.update_many(*FARMED[:2]) if alert.role == "ring"][-1]
    assert len(members(last)) >= 10
    assert members(last) <= ids(ACCOUNTS)
    assert set(last.targets) <= CUSTOMERS


def test_a_monitor_with_accounts_is_freed_as_soon_as_it_is_dropped():
    """As a watch with keys needs, which drops a graph when it packs it."""
    gc.collect()
    gc.disable()
    try:
        monitor = pastream.Monitor(accounts=True)
        monitor.update_many(*FARMED)
        alerter = weakref.ref(monitor._alerter)
        del monitor
        assert alerter() is None
    finally:
        gc.enable()


def test_a_ring_whose_accounts_are_forgotten_leaves_a_state_that_loads():
    monitor = pastream.Monitor(accounts=True, max_vertices=4000)
    assert any(alert.role == "ring" for alert in monitor.update_many(*FARMED[:2]))
    monitor.update_many(*(100_000 + shop(1)[:2]))
    monitor.update_many(*(200_000 + shop(2)[:2]))
    assert pickle.loads(pickle.dumps(monitor)).alert_count == monitor.alert_count


def test_alerts_a_day_are_shared_between_targets_and_senders():
    sources, targets, times = shop()
    dates = np.datetime64("2024-01-01") + (times // 100).astype("timedelta64[s]")  # a hundred days

    def roles(accounts):
        monitor = pastream.Monitor(alerts_per_day=2, accounts=accounts)
        return [alert.role for alert in monitor.update_many(sources, targets, dates)]

    alone, both = len(roles(False)), len(roles(True))
    # Each count is about Poisson, so they differ by under three standard deviations.
    assert abs(both - alone) < 3 * np.sqrt(both + alone)
    assert roles(True).count("account") > both / 8


def test_the_accounts_that_rated_five_traders_down_are_the_first_ring_on_bitcoin_otc(shared_data):
    ring = pastream.detect(shared_data / "real" / "soc-sign-bitcoinotc.csv").rings[0]
    assert {"4707", "4683", "3897", "4733", "905"} <= set(ring.targets)
    assert "between 2013-08-05" in ring.summary


def test_the_busiest_answerers_of_a_forum_are_no_ring(shared_data):
    assert pastream.detect(shared_data / "real" / "sx-mathoverflow-a2q.txt.gz").rings == []
