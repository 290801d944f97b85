"""What an operator needs over months: no silence after attacks, quiet habits, and a quota that holds."""

import logging
import pickle

import numpy as np
import pytest

import pastream
from pastream._state import archive
from replay.studies.streams import DAY, catalogue, churn
from tests.graphs import at_most

USERS, ITEMS, NEW_YEAR = 5000, 1000, 1_704_067_200
FRESH = 100_000  # and above: accounts that have never acted


def store(days, a_day=1500, seed=0):
    """Rows of (user, item, second), with steady traffic."""
    users, items = catalogue(USERS, ITEMS, days * a_day, 0.5, 0, True, seed)
    seconds = np.sort(np.random.default_rng(seed).uniform(0, days * DAY, len(users)))
    return np.column_stack([users, items, seconds]).astype(np.int64)


def burst(item, day, edges=30, minutes=10, fresh=False):
    random = np.random.default_rng([item, round(day * 1440)])
    users = FRESH + random.integers(0, 10**6, edges) if fresh else ITEMS + random.integers(0, USERS, edges)
    seconds = day * DAY + 60 * minutes * random.random(edges)
    return np.column_stack([users, np.full(edges, item), seconds]).astype(np.int64)


def columns(*parts):
    log = np.vstack(parts)
    users, items, seconds = log[np.argsort(log[:, 2], kind="stable")].T
    return users, items, NEW_YEAR + seconds


def alerts_on(*parts, **options):
    monitor = pastream.Monitor(**options)
    return monitor.update_many(*columns(*parts)) + monitor.flush()


def day_of(alert):
    return (int(alert.time) - NEW_YEAR) / DAY


def found(alerts, items, after=0):
    return len({int(alert.vertex) for alert in alerts if day_of(alert) >= after} & set(items))


PROBES = range(900, 912)
LATE = [burst(item, 50 + place / 2) for place, item in enumerate(PROBES)]


@pytest.mark.parametrize("options", [{}, {"alerts_per_day": 3}, {"flag_rate": 0.05}], ids=str)
@pytest.mark.parametrize("first_day", [5, 25, 46, 48])
def test_a_wave_of_attacks_does_not_silence_later_ones(first_day, options):
    sizes = np.random.default_rng(0).permutation(np.geomspace(8, 300, 100)).astype(int)
    wave = [burst(item, first_day + item / 50, size) for item, size in enumerate(sizes)]
    alone, after = (found(alerts_on(store(60), *LATE, *each, **options), PROBES) for each in ([], wave))
    assert alone == 12
    assert after >= 11


def test_a_slow_attacker_cannot_train_the_threshold_up():
    sizes = np.geomspace(3, 60, 200).astype(int)
    training = [burst(item, 10 + item / 5, size) for item, size in enumerate(sizes)]
    assert found(alerts_on(store(60), *LATE, *training), PROBES) >= 11


def test_a_trickle_of_attacks_that_only_just_raise_alerts_does_not_become_ordinary():
    """New accounts come over two days, which only `audience` sees. There are three such attacks a week."""
    attacks = [burst(500 + turn, 20 + turn * 7 / 3, 14, 2880, fresh=True) for turn in range(90)]
    alerts = alerts_on(store(232), *attacks)
    assert found(alerts, range(500, 530)) >= 27
    assert found(alerts, range(560, 590)) >= 27


def daily(days):
    return [burst(item, day + item / 24) for item in range(20) for day in range(days)]


def test_daily_habits_go_quiet_after_a_few_repeats():
    alerts = alerts_on(store(30), *daily(30))
    assert found(alerts, range(20)) == 20
    assert len(alerts) <= 4 * 20
    assert max(map(day_of, alerts)) < 8


@pytest.mark.parametrize(
    "turns",
    [range(10, 190, 7), [10, 41, 70, 101, 131, 162]],
    ids=["weekly", "monthly"],
)
def test_other_habits_go_quiet_too(turns):
    alerts = alerts_on(store(190, 300), *(burst(7, day + 0.4) for day in turns))
    assert [int(day_of(alert)) for alert in alerts if alert.vertex == "7"] == list(turns[:3])


def test_a_habit_on_weekdays_is_quiet_before_it_could_count_as_weekly():
    """In so thin a log some bursts raise no alarm of their own, and those do not count as turns."""
    alerts = alerts_on(store(60, 300), *(burst(7, day + 0.4) for day in range(10, 60) if day % 7 < 5))
    assert 10 < max(day_of(alert) for alert in alerts if alert.vertex == "7") < 10 + 3 * 7


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (burst(5, 30.7), "rate"),
        (burst(5, 30 + 5 / 24, edges=300), "rate"),
        (burst(5, 30 + 5 / 24, fresh=True), "audience"),
    ],
    ids=["at an odd time", "far larger", "from new accounts"],
)
def test_a_break_with_a_habit_raises_one_alert(event, reason):
    (alert,) = (each for each in alerts_on(store(31), *daily(30), event) if day_of(each) > 10)
    assert (alert.vertex, reason in alert.reasons) == ("5", True)


def test_a_weekly_habit_excuses_no_other_weekday():
    alerts = alerts_on(store(60, 500), *(burst(7, day + 0.4) for day in [*range(10, 53, 7), 55]))
    assert [int(day_of(alert)) for alert in alerts if alert.vertex == "7"] == [10, 17, 24, 55]


def test_bursts_that_are_in_step_only_by_chance_among_many_are_no_habit():
    days = [10, 14.3, 20, 23.6, 27.1, 30, 34.8, 37.4, 40]
    alerts = alerts_on(store(42), *(burst(7, day, 60) for day in days))
    assert [int(day_of(alert)) for alert in alerts if alert.vertex == "7"] == list(map(int, days))


def test_bursts_of_very_different_sizes_are_no_habit_though_they_are_in_step():
    sizes = {10: 30, 17: 400, 24: 400, 31: 400}
    alerts = alerts_on(store(33), *(burst(7, day + 0.4, size) for day, size in sizes.items()))
    assert [int(day_of(alert)) for alert in alerts if alert.vertex == "7"] == list(sizes)


def test_lasting_items_among_churning_ones_raise_no_crowd_of_alerts():
    sources, targets = churn(0, 2_000_000, 1)
    targets[-2000::10] = customer = targets.max()
    alerts = pastream.Monitor().update_many(sources, targets, np.arange(len(targets)))
    assert str(customer) in {alert.vertex for alert in alerts}
    assert len(alerts) <= 11  # a fifth of what five times the edges may raise, and the burst


def test_the_number_of_alerts_follows_the_flag_rate_even_where_only_chance_can_spend_it():
    rates = 0.002, 0.02, 0.1, 0.4
    counts = [len(alerts_on(store(30), flag_rate=rate)) for rate in rates]
    assert counts == sorted(set(counts))
    for rate, count in zip(rates[1:], counts[1:], strict=True):
        assert rate * ITEMS / 2 <= count <= 2.5 * rate * ITEMS


def test_a_high_flag_rate_finds_most_spikes_where_most_targets_have_one():
    random = np.random.default_rng(0)
    spikes = [burst(item, random.uniform(2, 30), random.integers(8, 40)) for item in range(700)]
    assert found(alerts_on(store(30), *spikes, flag_rate=0.4), range(700)) >= 350


@pytest.mark.parametrize("wanted", [0.5, 3, 20])
def test_alerts_a_day_are_within_a_factor_of_two_once_warm(wanted):
    later = sum(day_of(alert) > 20 for alert in alerts_on(store(100, 700), alerts_per_day=wanted))
    assert wanted / 2 <= later / 80 <= 2 * wanted


@pytest.mark.parametrize(("times", "cause"), [(None, "no times"), ([1, 2], "plain numbers")])
def test_alerts_a_day_need_dates(times, cause):
    monitor = pastream.Monitor(alerts_per_day=5)
    with pytest.raises(pastream.SettingsError, match=cause):
        monitor.update_many([1, 2], [3, 3], times)
    assert monitor.edges == 0
    with pytest.raises(pastream.SettingsError, match="not both"):
        pastream.Monitor(alerts_per_day=5, flag_rate=0.1)


@pytest.mark.parametrize(
    "options", [{}, {"alerts_per_day": 4}, {"flag_rate": 0.05, "max_vertices": 4000}], ids=str
)
def test_batches_single_edges_and_restarts_agree_on_habits_and_quotas(options):
    log = columns(store(12), *daily(12), burst(3, 11.6))
    whole, single, alerts = pastream.Monitor(**options), pastream.Monitor(**options), []
    for count, edge in enumerate(np.transpose(log).tolist()):
        alerts += single.update(*edge)
        if count % 2500 == 0:
            single = pickle.loads(pickle.dumps(single))
    assert alerts + single.flush() == whole.update_many(*log) + whole.flush() != []


def resumed(tmp_path, parts, before, after):
    """The alerts of a watch on the log's last quarter, after one with other settings on the rest."""
    log, path = np.transpose(columns(*parts)), tmp_path / "log.csv"
    for rows, options in ((log[: 3 * len(log) // 4], before), (log, after)):
        np.savetxt(path, rows, "%d", ",", header="user,item,time", comments="")
        alerts = list(pastream.watch(path, state=tmp_path / "state", **options))
    return alerts


@pytest.mark.parametrize(
    ("before", "after", "cold"),
    [
        ({"signal": "rate"}, {}, ["share", "audience"]),
        ({"signal": ["share", "audience"]}, {"signal": ["rate", "audience"]}, ["rate"]),
        ({}, {"signal": ["audience", "rate"]}, []),
        ({"flag_rate": 0.3}, {}, []),
        ({"alerts_per_day": 20}, {"flag_rate": 0.001, "kind": "surge"}, []),
        ({"model": "pa"}, {"model": "pa", "signal": ["rate", "share"]}, ["rate", "share"]),
    ],
    ids=str,
)
def test_settings_may_change_at_a_restart_without_a_burst_of_alerts(tmp_path, caplog, before, after, cold):
    with caplog.at_level(logging.WARNING, "pastream"):
        alerts = resumed(tmp_path, [store(40), burst(7, 38, 80)], before, after)
    assert "7" in [alert.vertex for alert in alerts]
    assert len(alerts) <= 3
    said = [record.message.split("'")[1] for record in caplog.records if "starts cold" in record.message]
    assert said == cold


def test_a_new_quota_takes_effect_at_a_restart(tmp_path):
    assert 5 * 15 / 2 <= len(resumed(tmp_path, [store(60)], {}, {"alerts_per_day": 5})) <= 2 * 5 * 15


def test_a_flag_rate_is_not_overspent_by_a_migrated_state_which_has_no_record_of_its_fits(tmp_path):
    log, monitor = columns(store(60)), pastream.Monitor(flag_rate=0.1)
    monitor.update_many(*(column[:60_000] for column in log))
    monitor.save(tmp_path / "state")
    saved = archive.read_archive(tmp_path / "state", "monitor")
    arrays = saved.part("pipeline").part("test").part("thresholds").arrays
    arrays["fits"] = arrays["fits"][:0]
    archive.write_archive(tmp_path / "state", "monitor", saved)
    alerts = pastream.Monitor.load(tmp_path / "state").update_many(*(column[60_000:] for column in log))
    # An edge's budget is the rate times the targets over the edges so far, which sums to a logarithm.
    assert at_most(len(alerts), ITEMS, 0.1 * np.log(3 / 2))


def test_a_watch_can_go_back_to_a_trusted_baseline(tmp_path):
    alerts = resumed(
        tmp_path, [store(8), burst(7, 7.5, 80)], {"model": "pa", "flag_rate": 0.01}, {"model": "pa"}
    )
    assert "7" in [alert.vertex for alert in alerts]


def detected(*parts, **options):
    return pastream.detect(dict(zip(("user", "item", "time"), columns(*parts), strict=True)), **options)


def test_a_vertex_that_is_attacked_three_times_has_three_episodes():
    result = detected(store(30), burst(7, 8), burst(7, 15, 60), burst(7, 25, fresh=True))
    episodes = result.ranking[0].episodes
    assert [int((int(each.until_time) - NEW_YEAR) / DAY) for each in episodes] == [8, 15, 25]
    assert [each.kind for each in episodes] == ["surge", "surge", "coordinated"]
    assert [each.received for each in episodes] == pytest.approx([30, 60, 30], abs=3)
    assert not result.ranking[1].episodes


def test_the_papers_test_tells_episodes_apart_too():
    edges = pastream.simulate(20_000, 3, 0.1, seed=1)
    edges[np.r_[20_000:20_300:5, 35_000:35_300:5, 50_000:50_300:5], 1] = 3000
    result = pastream.detect(edges, replicates=19)
    assert (result.model, result.vertex) == ("pa", "3000")
    assert [each.until_edge // 1000 for each in result.ranking[0].episodes] == [20, 35, 50]


def test_usual_is_what_the_target_would_have_got_though_the_baseline_learns_the_flood():
    log = store(30)
    item = int(np.bincount(log[:, 1]).argmax())
    a_day, parts = np.count_nonzero(log[:, 1] == item) / 30, [log, burst(item, 20, 3000, minutes=1440)]
    finding, alert = detected(*parts).ranking[0], alerts_on(*parts)[0]
    assert finding.expected > 10 * finding.usual
    for each, end in ((finding, finding.until_time), (alert, alert.time)):
        assert each.usual == pytest.approx(a_day * (int(end) - int(each.since_time)) / DAY, rel=0.3)
    assert f"usually gets {finding.usual:.0f}" in finding.summary
    assert f"{finding.expected:,.0f}" not in finding.summary


def test_a_launch_is_compared_with_other_launches_and_has_no_past_of_its_own():
    launches = [burst(2 * FRESH + day, day, 11, minutes=300) for day in range(2, 28)]
    finding = detected(store(30), *launches, burst(3 * FRESH, 20.5, 900, minutes=300)).ranking[0]
    assert (finding.vertex, finding.kind) == (str(3 * FRESH), "surge")
    assert finding.usual < 11
    assert "a surge of" in finding.summary
    assert "a new vertex usually gets" in finding.summary


def three_kinds():
    few = burst(3, 20, 60)
    few[:, 0] = ITEMS + np.argsort(np.argsort(few[:, 2])) % 2
    return store(30), burst(1, 10, 60), burst(2, 15, 60, fresh=True), few


@pytest.mark.parametrize("kinds", [None, "surge", "repeat", ["coordinated", "repeat"]])
def test_kinds_are_told_apart_and_can_be_chosen(kinds):
    wanted = {"1": "surge", "2": "coordinated", "3": "repeat"}
    wanted = {vertex: kind for vertex, kind in wanted.items() if kinds is None or kind in kinds}
    result = detected(*three_kinds(), kind=kinds)
    assert {each.vertex: each.kind for each in result.ranking if each.flagged} == wanted
    assert (result.flagged_count, sum(result.flagged_by_kind.values())) == (len(wanted),) * 2
    assert result.statistic == result.ranking[0].evidence
    assert {each.vertex: each.kind for each in alerts_on(*three_kinds(), kind=kinds)} == wanted


def test_a_surge_that_turns_out_to_be_coordinated_is_not_lost_to_the_choice_of_kinds():
    parts = store(30), burst(1, 20, 20), burst(1, 20 + 10 / 1440, 60, fresh=True)
    assert [alert.kind for alert in alerts_on(*parts)] == ["surge"]
    assert [alert.kind for alert in alerts_on(*parts, kind="coordinated")] == ["coordinated"]


def test_an_unknown_kind_is_refused():
    with pytest.raises(
        pastream.SettingsError, match="no kind 'viral'; choose from coordinated, repeat, surge"
    ):
        pastream.Monitor(kind="viral")
