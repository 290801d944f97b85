"""Findings and alerts say who sent their edges, why they stand out, and which belong together."""

import re
from collections import Counter

import numpy as np
import pytest

import pastream
from pastream._online.alerts.sentences import summary
from pastream._online.signals.built_in import Facts, Moment, Usual
from pastream._times.scale import TimeScale
from tests.shops import CUSTOMER, USERS, alerted, as_csv, farm, flagged, inserted, shop, watched

both_ways = pytest.mark.parametrize("found", [flagged, alerted])
FIRST, SECOND = [CUSTOMER + step for step in (0, 1, 2)], [CUSTOMER + step for step in (6, 7, 8)]


def period_of(finding):
    return slice(finding.since_edge, getattr(finding, "until_edge", None) or finding.edge)


@both_ways
def test_the_senders_and_the_sentence_are_those_of_the_log(found):
    log = farm(shop(), [CUSTOMER])
    finding = found(log)[CUSTOMER]
    rows = np.arange(log.shape[1])[period_of(finding)]
    sources = log[0, rows[log[1, rows] == CUSTOMER]]
    assert {int(each.vertex): each.edges for each in finding.senders} == Counter(sources.tolist())
    assert finding.summary.startswith(
        f"Vertex {CUSTOMER} received {len(sources)} edges from {len(set(sources))} senders"
    )
    count, usual = re.search(
        r"(\d+|All) of them came from new accounts, against (.*)% of all edges.$", finding.summary
    ).groups()
    assert (len(sources) if count == "All" else int(count)) == np.count_nonzero(sources >= 10_000)
    # For an alert, "usual" is among the last 16,384 edges.
    seen = np.arange(log.shape[1]) if found is flagged else np.arange(finding.edge)[-(2**14) :]
    assert float(usual) == pytest.approx(
        100 * np.isin(seen, np.unique(log[0], return_index=True)[1]).mean(), rel=0.1
    )


def test_a_flagged_finding_has_all_its_senders_and_an_alert_a_bounded_set():
    log = inserted(shop(), np.full(3000, 20_000), np.arange(3000), CUSTOMER)
    result = pastream.detect(pastream.EdgeBatch(*log))
    assert sum(each.edges for each in result.ranking[0].senders) == result.ranking[0].received > 100
    assert max(len(each.senders) for each in result.ranking if not each.flagged) == 10
    (alert,) = watched(log, signal="rate", false_alerts_per_million=1e-100)
    assert (len(alert.senders), alert.received > 50) == (50, True)


def test_a_slow_campaign_keeps_senders_from_long_before_its_alert():
    log = np.hstack([shop(seed) + np.array([[0], [0], [seed * 864 * 10**6]]) for seed in range(8)])
    rows = np.arange(100_000, 240_000, 6000)
    alert = alerted(inserted(log, rows, 10_000 + np.arange(len(rows)), 9999))[9999]
    assert alert.edge - alert.since_edge > 2**14
    assert len(alert.senders) >= alert.received - 2


@both_ways
def test_undirected_edges_name_their_other_end(found):
    log = inserted(shop(), np.arange(20_000, 20_120, 2), np.arange(60), CUSTOMER)
    senders = found(log, undirected=True)[CUSTOMER].senders
    assert len(senders) >= 5
    assert {int(each.vertex) for each in senders} <= set(log[0, log[1] == CUSTOMER])


@both_ways
def test_each_farm_is_one_group_and_a_lone_campaign_is_in_none(found):
    log = farm(farm(farm(shop(), FIRST), SECOND, first=20_000), [CUSTOMER + 20], first=30_000)
    groups = {vertex: finding.group for vertex, finding in found(log).items()}
    assert groups == {
        **dict.fromkeys(FIRST, groups[FIRST[0]]), **dict.fromkeys(SECOND, groups[SECOND[0]]),
        CUSTOMER + 20: None,
    }  # fmt: skip
    assert len(set(groups.values())) == 3


def test_a_later_alert_joins_the_group_of_an_earlier_one_across_a_restart(tmp_path):
    accounts, log = 10_000 + np.arange(40), shop()
    log = inserted(log, np.arange(8000, 10_000, 50), accounts, CUSTOMER)
    log = inserted(log, np.arange(27_000, 27_200, 5), accounts, CUSTOMER + 1)
    alerts = []
    for end in (20_000, None):
        alerts += pastream.watch(as_csv(tmp_path / "log.csv", log[:, :end]), state=tmp_path / "state")
    assert [(alert.vertex, alert.group) for alert in alerts] == [
        (str(CUSTOMER), None),
        (str(CUSTOMER + 1), alerts[0].id),
    ]


def test_groups_follow_the_ids_of_a_keyed_watch():
    log = farm(shop(), FIRST)
    alerts = list(
        pastream.watch({"source": log[0], "target": log[1], "time": log[2], "k": log[0] * 0}, key="k")
    )
    assert [alert.group for alert in alerts] == [alerts[0].id] * 3


@both_ways
def test_the_victims_of_one_scanner_are_one_group(found):
    victims = USERS + np.arange(100, 120)
    findings = found(inserted(shop(), np.full(4000, 20_000), 7, np.tile(victims, 200)))
    assert len(findings) >= 15
    assert len({each.group or getattr(each, "id", each.vertex) for each in findings.values()}) == 1


@both_ways
def test_campaigns_that_share_senders_by_chance_are_not_linked(found):
    """Each draws on the same 3,000 users, at the same time."""
    random, log = np.random.default_rng(0), shop()
    for victim in FIRST:
        log = inserted(log, random.integers(20_000, 22_000, 300), random.integers(0, USERS, 300), victim)
    assert {vertex: each.group for vertex, each in found(log).items()} == dict.fromkeys(FIRST)


def test_where_a_few_accounts_send_everything_sharing_them_is_ordinary():
    random, log = np.random.default_rng(0), shop()
    log[0] %= 20
    for start, victim in zip((9000, 17_000, 25_000), FIRST, strict=True):
        log = inserted(log, random.integers(start, start + 500, 300), random.integers(0, 20, 300), victim)
    assert {vertex: each.group for vertex, each in flagged(log).items()} == dict.fromkeys(FIRST)


def test_a_group_is_shown_together_even_beyond_the_top(tmp_path):
    from pastream._report.terminal import render

    result = pastream.detect(
        as_csv(tmp_path / "log.csv", farm(shop(), FIRST)), top=1, report=tmp_path / "r.html"
    )
    line = next(line for line in render(result).splitlines() if line.startswith("Group 1: "))
    members, accounts = (set(map(int, re.findall(r"\d{4,}", part))) for part in line.split(" share "))
    assert (members, min(accounts) >= 10_000) == (set(FIRST), True)
    assert "Group 1: 3 vertices" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("scale", "times", "words"),
    [
        (None, (None, None), "between edges 1,000 and 2,000"),
        (TimeScale("number", 1), (19905, 19910), "between times 1990.5 and 1991"),
        (TimeScale("epoch", 9), (0, 0), "on 1970-01-01"),
        (TimeScale("calendar", 0), (3600, 3725), "between 1970-01-01 01:00 and 01:02:05 UTC"),
        (TimeScale("calendar", 0), (60, 86_400), "between 1970-01-01 00:01 and 1970-01-02"),
    ],
)
def test_times_are_written_for_people_and_an_id_cannot_steer_the_terminal(scale, times, words):
    since, until = map(Moment, (1000, 2000), times)
    none, usual = np.zeros(0), Usual(0.5, "forecast")
    facts = Facts(
        "a\x1b[2J", ["share"], "surge", since, until, scale, 9, usual, np.array([9]), True, False, none, none
    )
    assert (
        summary(facts)
        == f"Vertex a\\x1b[2J received 9 edges from 1 sender {words}: more than its share, which was 0.50."
    )


def test_findings_and_alerts_can_still_be_kept_in_sets():
    log = farm(shop(), FIRST)
    assert len({*flagged(log).values(), *flagged(log).values()}) == len({*watched(log), *watched(log)}) == 3
