"""Alerts on accounts and rings, on their way to sinks, the live page, the metrics and `status`."""

import re

import pytest

import pastream
from pastream._online.alerts import Closeups, RingCloseup
from pastream._watch.delivery.journal import Journal
from pastream._watch.health.page import LivePage
from pastream._watch.sinks.notify import message
from tests.live.processes import json_lines
from tests.live.test_page import EAGER, ask, port_of
from tests.shops import as_csv, ring, shop, spray, watched

RING_CHART = 'alt="Chart: Who chose what, and when"'


def showing(command, is_ready):
    port = port_of(command)
    return command.wait_until(lambda: is_ready(page := ask(port)[1]) and page)


@pytest.fixture(scope="module")
def by_role():
    return {alert.role: alert for alert in watched(spray(ring(shop())), accounts=True)}


def test_the_page_the_metrics_and_status_tell_the_roles_apart(follow, run, tmp_path):
    log = as_csv(tmp_path / "log.csv", spray(ring(shop())))
    log.write_text(log.read_text().replace("\n30000,", "\n<script>,").replace("\n20001,", "\n<script>1,"))
    command = follow(log, "--accounts", "--serve", 0, "--state", "state", constants=EAGER)
    page = showing(command, lambda page: RING_CHART in page and "30,450 rows" in page and "> sent" in page)
    assert page.count("Ring of 8 accounts") == 1
    assert 'Account <bdi class="id">&lt;script&gt;</bdi> sent' in page
    assert "<script" not in page
    metrics = command.metrics()
    command.stop()
    roles = [alert["role"] for alert in command.alerts]
    counts = len(roles), roles.count("account"), roles.count("ring")
    assert min(counts) > 0
    assert tuple(metrics[f"{name}alerts_total"] for name in ("", "account_", "ring_")) == counts
    status = pastream.status(tmp_path / "state")
    assert (status.alerts, status.account_alerts, status.ring_alerts) == counts
    text = run("status", "state", "--top", 100).stdout
    assert "[account] Account <script> sent" in text
    assert re.search(r"\[ring\] \[group \w+\] \d+ accounts chose.*\n    Accounts: \S+, ", text)
    resumed = follow(log, "--accounts", "--serve", 0, "--state", "state", constants=EAGER)
    assert f"{counts[2]} on rings, {counts[1]} on accounts" in showing(
        resumed, lambda page: RING_CHART in page
    )


def test_a_ring_stays_on_the_page_after_many_alerts_on_its_targets(follow, tmp_path):
    log = as_csv(tmp_path / "log.csv", ring(shop()))
    few = EAGER | {"pastream._watch.delivery.fan_out._LATEST": 1}
    command = follow(log, "--accounts", "--serve", 0, constants=few)
    command.reach(30_150)
    with log.open("a") as file:
        file.writelines(f"{user},3399,2024-03-11T01:00:{user:02}\n" for user in range(60))
    page = showing(command, lambda page: ">3399</bdi> received" in page and RING_CHART in page)
    assert "Recent rings" in page


@pytest.mark.parametrize("merger", ["alerted", "only drawn", "none", "another key"])
def test_a_ring_that_has_merged_is_shown_within_the_other(by_role, merger):
    def on_ring(group, accounts, key=None):
        senders = [pastream.Sender(vertex=name, edges=2) for name in accounts]
        return by_role["ring"].model_copy(
            update={"id": accounts, "group": group, "senders": senders, "key": key}
        )

    served = by_role["account"].model_copy(update={"role": "target", "vertex": "app", "group": "second"})
    alerts = [on_ring("first", "abcdefgh"), on_ring("second", "wxyz"), served]
    if merger in ("alerted", "another key"):
        alerts.append(on_ring("first", "abcdefghwxyz", "north" if merger == "another key" else None))
    drawn = RingCloseup(
        accounts=tuple("awxy"), targets=tuple("tttt"), edges=(1, 2, 3, 4), times=None, scale=None
    )
    page = LivePage(pastream.Progress(), ["log.csv"])
    page.update(alerts)
    page.set_closeups(None, Closeups(vertices=[], rings={"first": drawn} if merger == "only drawn" else {}))
    html = page.html().decode()
    has_merged = merger in ("alerted", "only drawn")
    assert html.count("<h3>Ring of") == (1 if has_merged else 2)
    assert ("Group second has turned out to be part of it" in html) == has_merged
    assert 'Targets with alerts of their own: <bdi class="id">app</bdi>' in html


def test_the_newest_alert_comes_first_whatever_its_role(by_role):
    for roles in (["ring", "account"], ["account", "ring"]):
        page = LivePage(pastream.Progress(), ["log.csv"])
        page.update([by_role[role] for role in roles])
        assert re.findall('class="badge (ring|account)"', page.html().decode()) == roles[::-1]


def test_each_keys_ring_is_drawn_on_a_cluster(follow, dask_cluster, tmp_path):
    header, *rows = as_csv(tmp_path / "log.csv", ring(shop())).read_text().splitlines()
    lines = [f"{header},shop", *(f"{row},{key}" for row in rows for key in ("north", "south"))]
    (tmp_path / "log.csv").write_text("\n".join([*lines, ""]))
    options = "--key", "shop", "--scheduler", dask_cluster.address, "--state", "state", "--serve", 0
    command = follow("log.csv", "--accounts", *options, constants=EAGER)
    page = showing(command, lambda page: page.count(RING_CHART) == 2)
    assert all(f"log.csv:{key}" in page for key in ("north", "south"))
    command.stop()


def test_after_a_crash_an_alert_is_not_taken_for_one_in_another_role(by_role, tmp_path):
    account = by_role["account"]
    others = [account.model_copy(update={"role": role, "id": role}) for role in ("target", "ring")]
    Journal(tmp_path, None).record([account])
    saved = Journal(tmp_path, None).dump()
    Journal(tmp_path, saved).record([*others, account])
    assert [each["role"] for each in json_lines(tmp_path / "journal.jsonl")] == ["account", "target", "ring"]


def test_a_chat_message_names_its_role_and_is_short_and_inert(by_role):
    names = [f"@all{number}{'x' * 500}" for number in range(5000)]
    senders = [pastream.Sender(vertex=name, edges=3) for name in names]
    huge = by_role["ring"].model_copy(update={"senders": senders, "targets": names, "key": names[0]})
    title, body = message(huge)
    assert title.startswith("pastream alert: Ring of 5,000 accounts in %40all0")
    assert huge.summary in body
    assert len(title + body) < 2000
    assert "@" not in title + body
    summary = by_role["account"].summary.replace("30000", "@all")
    title, body = message(by_role["account"].model_copy(update={"vertex": "@all", "summary": summary}))
    assert title == "pastream alert: Account %40all"
    assert body.startswith("Account %40all sent ")
    assert "@" not in body
