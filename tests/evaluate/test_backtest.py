"""A backtest says what `watch` does: on the log itself, and on the log with abuse planted in it."""

import json
import shlex
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, quantile_test

import pastream
from pastream._base.intervals import median_interval, share_interval
from pastream._evaluate.command import WATCH_DEFAULTS
from pastream._evaluate.recording import Recording
from pastream._evaluate.replay import Raised
from pastream._evaluate.summary import suggestion
from pastream._evaluate.trials import ABUSES, Plant, Planter
from pastream._graph.edges import joined, rows_of
from pastream._watch.job import Job
from tests import shops
from tests.browser import check_in_browser

QUICK = {"runs": 1, "workers": 1}
ABUSED = shops.spray(shops.ring(shops.farm(shops.shop(), [shops.CUSTOMER, shops.CUSTOMER + 1])))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`shop.csv` has a farm, a ring and a spray. `past.csv` and `rest.csv` are its two parts."""
    folder = tmp_path_factory.mktemp("shop")
    rows = pd.read_csv(shops.as_csv(folder / "shop.csv", ABUSED))
    rows["network"] = shops.networks(ABUSED)
    rows["tenant"] = np.where(rows["user"] % 4, "large", "small")
    rows.to_csv(folder / "shop.csv", index=False)
    rows[:8000].to_csv(folder / "past.csv", index=False)
    rows[7900:].to_csv(folder / "rest.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return pastream.evaluate(folder / "shop.csv", accounts=True, runs=4, workers=1)


def quota_of(setting):
    return {"flag_rate": setting.flag_rate, "alerts_per_day": setting.budget}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"accounts": True, "feature": "network"},
        {"accounts": True, "max_vertices": 1500},
        {"key": "tenant", "accounts": True},
        {"key": "tenant", "max_vertices": 1500},
        {"model": "pa"},
        {"undirected": True},
        {"screen": "degree"},
        {"kind": "coordinated", "ignore": [shops.CUSTOMER]},
        {"history": "past.csv"},
    ],
    ids=str,
)
def test_the_alerts_are_those_of_watch(folder, options, monkeypatch):
    monkeypatch.chdir(folder)
    log = "rest.csv" if "history" in options else "shop.csv"
    result = pastream.evaluate(log, flag_rate=[0.01, 0.1], alerts_per_day=3, **options, **QUICK)
    assert [(each.flag_rate, each.budget) for each in result.settings] == [
        (0.01, None),
        (0.1, None),
        (None, 3),
    ]
    assert len({each.alerts for each in result.settings}) > 1
    for setting in (result.default, *result.settings):
        alerts = list(pastream.watch(log, **quota_of(setting), **options))
        assert setting.alerts == len(alerts)
        assert +Counter(setting.alerts_by_kind) == Counter(alert.kind for alert in alerts)
        assert +Counter(setting.alerts_by_role) == Counter(alert.role for alert in alerts)
        assert setting.alerts_per_day == pytest.approx(len(alerts) / result.days)


def test_a_trial_is_what_watch_does_on_the_log_with_its_plants(folder):
    result = pastream.evaluate(folder / "shop.csv", flag_rate=0.02, accounts=True, **QUICK)
    recording = Recording.read(Job.named(WATCH_DEFAULTS | {"log": folder / "shop.csv"}, "watch"))
    planter = Planter(recording, runs=1, seed=0)
    before = rows_of(recording.edges, slice(planter.first_row(0)))
    options = {"flag_rate": 0.02, "accounts": True}
    untouched = list(pastream.watch(recording.edges, **options))
    delays = {}
    for copy in planter.copies(0):
        alerts = list(pastream.watch(joined([before, copy.edges]), **options))
        anyway = {each.vertex for each in untouched if 0 <= each.edge - len(before) <= copy.rows}
        for plant in copy.plants:
            edges = [
                alert.edge - len(before)
                for alert in alerts
                for name in (
                    [each.vertex for each in alert.senders] if alert.role == "ring" else [alert.vertex]
                )
                if name in (plant.targets if alert.role == "target" else plant.accounts) - anyway
                and alert.edge - len(before) > plant.rows[0]
            ]
            delays[plant.kind, plant.size] = (plant.rows < min(edges)).sum() if edges else None
    assert delays == {(rate.kind, rate.size): rate.delay_edges for rate in result.settings[0].planted}
    assert 10 < sum(delay is not None for delay in delays.values()) < len(delays)


def test_a_copy_is_a_stretch_of_the_log_with_only_its_plants_added(folder):
    keywords = WATCH_DEFAULTS | {"log": folder / "shop.csv", "feature": "network"}
    recording = Recording.read(Job.named(keywords, "watch"))
    planter = Planter(recording, runs=3, seed=5)
    start = planter.first_row(2)
    for copy in planter.copies(2):
        planted = np.concatenate([plant.rows for plant in copy.plants])
        kept = rows_of(copy.edges, np.delete(np.arange(len(copy.edges)), planted))
        stretch = rows_of(recording.edges, slice(start, start + copy.rows))
        assert kept.targets.to_pylist() == list(map(str, stretch.targets))
        assert kept.features["network"].equals(stretch.features["network"])
        assert (kept.times == stretch.times).all()
        assert (np.diff(copy.edges.times) >= 0).all()
        assert [len(plant.rows) for plant in copy.plants] == [plant.size for plant in copy.plants]
        names = [name for plant in copy.plants for name in plant.targets | plant.accounts]
        assert len(names) == len(set(names))


def test_the_sizes_go_from_unseen_to_obvious_and_more_alerts_catch_more(result):
    rates = result.default.planted
    for kind in {rate.kind for rate in rates}:
        smallest, *_, largest = (rate for rate in rates if rate.kind == kind)
        assert (smallest.caught <= 0.25, largest.caught >= 0.75) == (True, True), kind
        assert 0 < largest.delay_edges_interval[0] <= largest.delay_edges < largest.size
        assert 0 < largest.delay_seconds < 86_400
    assert result.settings[0].planted_caught < result.settings[-1].planted_caught
    assert result.default.planted_caught == pytest.approx(np.mean([rate.caught for rate in rates]))


def test_an_alert_that_the_log_raises_anyway_catches_nothing():
    plant = Plant("burst", 3, frozenset("t"), frozenset(), np.array([2, 5, 9]), np.array([10.0, 14, 30]))
    alert = Raised(0, None, "target", "surge", ("t",), 106, None)
    assert plant.catch([alert], 100, anyway=set()) == (2, 4)
    assert plant.catch([alert], 100, anyway={"t"}) is None
    assert plant.catch([alert._replace(role="account")], 100, anyway=set()) is None
    assert plant.catch([alert._replace(edge=102)], 100, anyway=set()) is None


def test_the_result_follows_from_the_seed_wherever_it_is_computed(folder, dask_cluster):
    options = {"flag_rate": 0.01, "runs": 3}
    steps = []
    here = pastream.evaluate(
        folder / "shop.csv", **options, workers=1, progress=lambda *step: steps.append(step)
    )
    assert steps == [(1, 3), (2, 3), (3, 3)]
    assert pastream.evaluate(folder / "shop.csv", **options, workers=2) == here
    assert pastream.evaluate(folder / "shop.csv", **options, scheduler=dask_cluster.address) == here
    other = pastream.evaluate(folder / "shop.csv", **options, workers=1, seed=1).settings[0]
    assert (other.alerts, other.planted == here.settings[0].planted) == (here.settings[0].alerts, False)


def test_a_plugin_file_reaches_the_worker_processes(cli, folder, tmp_path):
    (tmp_path / "none.py").write_text(
        "import pastream\n\n"
        "class Nobody(pastream.Screen):\n"
        "    name = 'nobody'\n\n"
        "    def select(self, graph):\n"
        "        return []\n\n"
        "@pastream.hookimpl\n"
        "def pastream_screens():\n"
        "    return [Nobody]\n"
    )
    flags = "--plugin", tmp_path / "none.py", "--screen", "nobody", "--runs", 1, "--workers", 2
    (setting,) = json.loads(
        cli("evaluate", folder / "shop.csv", *flags, "--flag-rate", 0.1, "--json").stdout
    )["settings"]
    assert (setting["alerts"], setting["planted_caught"]) == (0, 0)


def test_the_last_line_is_a_command_that_raises_the_suggested_alerts(cli, folder, tmp_path):
    (tmp_path / "my settings.toml").write_text('accounts = true\nflag-rate = 0.5\nstate = "state"')
    flags = "--config", "my settings.toml", "--where", "tenant=large", "--no-bipartite", "--alerts-per-day", 2
    output = cli("evaluate", folder / "shop.csv", *flags, "--runs", 1, "--workers", 1, cwd=tmp_path).stdout
    program, *words = shlex.split(output.splitlines()[-1])
    assert (program, words) == ("pastream", ["watch", str(folder / "shop.csv"), *map(str, flags)])
    assert f"It raises {len(cli(*words, cwd=tmp_path).stdout.splitlines())} alerts" in output


def test_more_alerts_are_suggested_only_while_they_catch_enough_more(result):
    def suggested(*points):
        settings = [
            result.default.model_copy(update={"alerts_per_day": daily, "planted_caught": caught})
            for daily, caught in points
        ]
        return settings.index(suggestion(settings)[0])

    assert suggested((10, 0.3), (20, 0.4), (40, 0.42)) == 1
    assert suggested((10, 0.3), (20, 0.32), (40, 0.34)) == 0
    assert suggested((0.01, 0.3), (0.02, 0.32), (0.04, 0.34)) == 2


def test_a_log_without_times_has_no_days():
    edges = pastream.EdgeBatch(*ABUSED[:2])
    result = pastream.evaluate(edges, flag_rate=0.01, labels=[30_000], accounts=True, **QUICK)
    (setting,) = result.settings
    assert (result.days, setting.alerts_per_day, setting.delay_seconds, setting.recall) == (
        None,
        None,
        None,
        1,
    )
    assert str(result).endswith("\npastream watch LOG --accounts --flag-rate 0.01")
    with pytest.raises(pastream.SettingsError, match="needs dates"):
        pastream.evaluate(edges, alerts_per_day=1, **QUICK)


def test_a_stray_date_does_not_stretch_the_days(folder):
    edges = pastream.read_edges(folder / "shop.csv")
    edges = replace(edges, times=np.append(0, edges.times[1:]))
    assert pastream.evaluate(edges, flag_rate=0.01, **QUICK).days == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"flag_rate": [0.01, 2]}, "flag_rate cannot be 2"),
        ({"runs": 0}, "runs cannot be 0"),
        ({"estimator": "joint"}, "pastream power measures it"),
        ({"report": "shop.csv"}, "would overwrite the log"),
        ({"where": "user=5"}, "needs 200 edges or more"),
        ({"where": "tenant=none"}, "passes --where tenant=none"),
    ],
)
def test_a_mistake_is_named(folder, options, cause, monkeypatch):
    monkeypatch.chdir(folder)
    with pytest.raises(pastream.PastreamError, match=cause):
        pastream.evaluate("shop.csv", **options)


@pytest.mark.parametrize("count", [6, 10, 37])
def test_the_intervals_are_scipys(count):
    for caught in range(count + 1):
        assert share_interval(caught, count) == pytest.approx(
            binomtest(caught, count).proportion_ci(method="wilson")
        )
    values = np.random.default_rng(count).random(count)
    assert median_interval(values) == tuple(quantile_test(values).confidence_interval())


def test_the_report_draws_the_trade_off_and_keeps_ids_as_text(folder, tmp_path):
    rows = pd.read_csv(folder / "shop.csv", dtype=str).replace({"user": {"17": "<b>&"}})
    page = tmp_path / "report.html"
    result = pastream.evaluate(rows, labels=["<b>&", 30_000, "<i>"], accounts=True, report=page, **QUICK)
    text = page.read_text()
    assert result.suggested.missed == ["<b>&"]
    assert ("&lt;b&gt;&amp;" in text, "<b>&" in text, "<i>" in text) == (True, False, False)
    assert text.count("<img") == 1 + len(ABUSES)
    check_in_browser(page, first_screen=["h1", "code", "img"])
