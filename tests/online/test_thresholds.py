"""How many alerts the thresholds let through, and which, on streams that no baseline explains."""

import numpy as np
import pytest

import pastream
from replay.studies.streams import catalogue
from tests.graphs import at_most
from tests.shops import CUSTOMER, ROWS, USERS, alerted, flagged, inserted, shop, watched

NEW = 20_000  # the first id of an item that is launched

both_ways = pytest.mark.parametrize("found", [flagged, alerted])


def steady(rows, items, seed=0, users=USERS):
    """Items that are equally popular, and an edge at each tick."""
    sources, targets = catalogue(users, items, rows, 0, 0, False, seed)
    return np.array([sources, targets + USERS, np.arange(rows)])


def with_bursts(log, first_item, starts, sizes, length, random, users=USERS):
    """One item after another gets its size of edges from any users, within `length` rows of its start."""
    rows = np.repeat(starts, sizes) + random.integers(0, length, np.sum(sizes))
    items = first_item + np.arange(len(starts)).repeat(sizes)
    return inserted(log, rows, random.integers(0, users, len(rows)), items)


def heavy_tail(items, random, spread=0.4):
    return random.lognormal(3, spread, items).round().astype(int)


def fashions(rows, items, length, seed):
    """Every item is in fashion once, to a degree that has a heavy tail. So all of them are ordinary."""
    random = np.random.default_rng(seed)
    starts = random.integers(0, rows - length, items)
    return with_bursts(steady(rows, items, seed), USERS, starts, heavy_tail(items, random), length, random)


def launched(log, sizes, first_item=NEW):
    random = np.random.default_rng(first_item)
    return with_bursts(log, first_item, random.integers(5000, ROWS - 2000, len(sizes)), sizes, 200, random)


def test_a_long_stream_with_a_heavy_tail_alerts_on_about_its_flag_rate():
    """Up to twice as many: the budget is for the stream so far, and renews as the stream grows."""
    items, rate = 1000, 0.05
    count = len(alerted(fashions(60_000, items, 200, seed=0), flag_rate=rate))
    assert count >= rate * items / 2
    assert at_most(count, items, 2 * rate)


def test_a_young_stream_with_a_heavy_tail_alerts_on_no_more_than_its_flag_rate():
    runs, items, rate = 10, 200, 0.02
    count = sum(len(alerted(fashions(2000, items, 50, seed), flag_rate=rate)) for seed in range(runs))
    assert at_most(count, runs * items, rate)


def test_a_young_stream_that_fits_its_baseline_needs_no_more_evidence_than_chance_requires():
    """Chance requires a little more than under "pa", since the signals share alpha between them."""
    edges = pastream.simulate(1000, 3, 0.1, 1.0, 300, seed=0).T
    (trusting,), (learning,) = (watched(edges, model=model) for model in ("pa", "adaptive"))
    assert trusting.vertex == learning.vertex == "300"
    assert learning.threshold < trusting.threshold + 2


def test_where_every_launch_is_large_a_large_launch_is_ordinary():
    """They are few beside the items that were there from the start, but those are not their kind."""
    assert len(flagged(launched(shop(), [80] * 40))) <= 10


@both_ways
def test_where_most_launches_are_small_all_the_large_ones_are_found(found):
    log = launched(launched(shop(), [80] * 20), [3] * 200, first_item=NEW + 20)
    assert found(log).keys() == set(range(NEW, NEW + 20))


@both_ways
def test_a_burst_long_after_an_items_launch_is_not_excused_by_larger_launches(found):
    late = NEW - 1
    log = inserted(shop(), np.linspace(12_000, 27_000, 8).astype(int), np.arange(8), late)
    log = inserted(log, 29_000 + 4 * np.arange(15), 100 + np.arange(15), late)
    assert late in found(launched(log, 6 * heavy_tail(80, np.random.default_rng(0))))


@pytest.mark.parametrize(("gap", "alerts"), [(12, 1), (2, 2)], ids=["swell", "flood"])
def test_within_a_long_episode_only_a_sudden_event_is_a_new_alert(gap, alerts):
    rows = np.arange(10_000, 28_000, 40)
    log = inserted(shop(), rows, 10_000 + np.arange(len(rows)), CUSTOMER)
    log = inserted(log, 24_000 + gap * np.arange(400), 20_000 + np.arange(400), CUSTOMER)
    found = watched(log)
    assert [alert.vertex for alert in found] == [str(CUSTOMER)] * alerts
    assert found[0].edge < 24_000


def passing_launches(sizes):
    """Items are launched one after another, and each is soon over. Few enough users to be remembered."""
    rows, users = 60 * len(sizes), 200
    log, starts = steady(rows, 50, users=users), np.arange(len(sizes)) * (rows - 100) // len(sizes)
    return with_bursts(log, NEW, starts, sizes, 100, np.random.default_rng(0), users)


def test_a_limit_on_vertices_gives_no_new_budget_of_alerts():
    runs, items, rate = 3, 1000, 0.05
    logs = (passing_launches(heavy_tail(items, np.random.default_rng(seed), 0.8)) for seed in range(runs))
    count = sum(len(alerted(log, flag_rate=rate, max_vertices=300)) for log in logs)
    assert at_most(count, runs * items, rate)


def test_stark_events_are_still_a_minority_when_the_ordinary_targets_have_been_forgotten():
    """They outnumber the targets that are remembered at any time."""
    sizes = np.where(np.arange(1100) % 10 == 9, 150, 2)
    sizes[:100] = 2
    stark = set((NEW + np.flatnonzero(sizes > 2)).tolist())
    assert alerted(passing_launches(sizes), max_vertices=300).keys() >= stark


def test_a_period_gets_no_evidence_from_the_part_of_a_campaign_that_came_before_it():
    rows = np.arange(15_000, 20_000, 25)
    log = inserted(shop(), rows, 10_000 + np.arange(len(rows)), CUSTOMER)
    campaign, table = log[2, log[0] >= 10_000], dict(zip(("source", "target", "time"), log, strict=True))
    whole, half, end = (
        pastream.detect(table, since=since, vertex=CUSTOMER).asked[0]
        for since in (None, int(campaign[100]), int(campaign[-1]))
    )
    assert (whole.flagged, half.flagged, end.flagged) == (True, True, False)
    assert half.since_edge > whole.since_edge
