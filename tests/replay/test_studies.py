import shlex
import sys

import numpy as np
import pytest

from pastream._evaluate.planting import Log, usual_size
from replay.bench import processes, scale
from replay.studies import account_rivals, attacks, months, real, rivals, simulated, year
from replay.studies.campaigns import CAMPAIGNS, UNTIDY, Campaign, planted
from replay.studies.farms import planted_accounts
from replay.studies.streams import Anomaly, catalogue, stream
from tests.graphs import ageing_log

SOURCES, TARGETS = ageing_log().T
LOG = Log(SOURCES, TARGETS, np.arange(len(SOURCES)), 4000)


def test_each_anomaly_of_a_stream_takes_its_share_from_its_start():
    _, targets = stream(20_000, 3, 0.1, [Anomaly(9000, 0.5, 10_000), Anomaly(9500, 1.0, 10_000)], [0])
    early, late = targets[:30_000], targets[30_000:33_000]
    for vertex, beta in ((9000, 0.5), (9500, 1.0)):
        assert np.count_nonzero(early == vertex) < 10
        # Its new edges raise its degree, and so its ordinary share, by under 4% within these rows.
        expected = 3000 * beta / 7.6
        assert (
            -4 * expected**0.5
            < np.count_nonzero(late == vertex) - expected
            < 4 * expected**0.5 + 0.04 * expected
        )


@pytest.mark.parametrize("campaign", [*CAMPAIGNS, *UNTIDY], ids=str)
def test_a_campaign_only_adds_edges_from_its_start(campaign):
    plant = planted(LOG, campaign, 1, 0)
    assert np.array_equal(np.delete(plant.log[:3], plant.rows, axis=1), LOG[:3])
    assert plant.rows[0] >= len(SOURCES) // 2
    assert (np.diff(plant.log.times) >= 0).all()
    received = np.bincount(plant.log.targets[plant.rows], minlength=plant.log.vertices)[plant.customers]
    # Only the untidy farms and rings skip customers, and no sender chooses itself.
    assert received.min() >= (usual_size(TARGETS) - 1 if campaign in CAMPAIGNS else 0) < received.max()


def test_the_rivals_are_their_formulas():
    targets, ticks = np.array([0, 1, 1, 0, 0]), np.array([0, 0, 1, 2, 2])
    recent, total, tick = 0.25 + 2, 3, 3
    assert rivals.midas_r(targets, ticks)[-1] == pytest.approx(
        (recent - total / tick) ** 2 * tick**2 / (total * (tick - 1))
    )
    mean = 0.05 * 0.95
    assert rivals.z_score(targets, ticks)[-1] == pytest.approx((2 - mean) / (mean + 1) ** 0.5)
    assert rivals.window_count(targets, 3 * ticks).tolist() == [1, 1, 2, 1, 2]


def test_the_campaign_study_tells_methods_apart():
    log = LOG._replace(targets=TARGETS // 20 * 20)
    log = Log(*(column[log.sources != log.targets] for column in log[:3]), log.vertices)
    trial = real.trial(log, Campaign("few", "tenth"), 0, bars=real.rival_bars(log))
    parts = dict(zip(real.METHODS, trial.parts.tolist(), strict=True))
    assert (parts["default"], parts["z-score"]) == ([1, 1], [0, 0])
    assert 0 < trial.arrived[0] < 1


def test_a_window_holds_only_a_senders_own_recent_edges():
    log = Log(np.array([0, 1, 0, 0, 1, 0]), np.full(6, 2), np.array([0, 0, 1, 2, 3, 9]), 3)
    for window, most in ((1, [1, 1, 0]), (3, [3, 1, 0]), (10, [4, 2, 0])):
        assert account_rivals.most_in_window(log, log.times, window).tolist() == most


def test_tied_accounts_share_the_places_that_are_left():
    scores, is_planted = np.array([5.0, 2, 2, 2, 2, -np.inf]), np.array([0.0, 1, 0, 0, 0, 1])
    parts = [account_rivals.part_named(scores, is_planted, count) for count in (1, 3, 5, 6, 7)]
    assert parts == [0, 0.25, 0.5, 1, 1]


def test_a_peer_is_scored_by_its_best_ranking_of_accounts(tmp_path):
    plant = planted_accounts(LOG, "thin farm", 0, 0)
    script = (
        "import csv, sys\n"
        "for source in {row['source'] for row in csv.DictReader(open(sys.argv[1]))}:\n"
        "    print(f'newest,{source},{source}\\noldest,{source},-{source}')\n"
        "print(1.5)"
    )
    peers = {"by age": shlex.join([sys.executable, "-c", script])}
    outcomes = account_rivals.trial(plant, plant.log.times * 1.0, peers, tmp_path / "log.csv")
    assert list(outcomes) == ["pastream", "window count", "by age"]
    assert outcomes["by age"].parts == {"newest": 1, "oldest": 0}
    assert account_rivals.at_best([outcomes["by age"]]) == (1, 1.5)
    assert account_rivals.at_best([outcomes["window count"]])[0] == 1


def test_an_attack_is_caught_only_on_its_target_and_in_its_time():
    times = np.append(np.arange(2000), 5000)
    traffic = attacks.Traffic(times * 0, times * 0 + 7, times, times >= 0, [])
    large = attacks.large_attacks(traffic)
    assert list(map(len, large)) == [2000]
    for target, time, count in ((7, 2059, 1), (7, 2060, 0), (8, 100, 0)):
        assert attacks.caught(traffic, large, np.array([target]), np.array([time])) == (count, 0)
    assert attacks.area_under_roc(np.array([1, 2, 2, 3]), np.array([False, False, True, True])) == 0.875


def test_a_study_prints_its_table(capsys):
    simulated.several(0.01)
    assert "| five at once | pa | 100.0% |" in capsys.readouterr().out


def test_the_study_of_churn_finds_its_burst(capsys):
    months.churning(0.01)
    assert "| 1 of 1 |" in capsys.readouterr().out


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """A folder in which one small log, of 40 days, stands for each that the studies of months read."""
    users, items = catalogue(2000, 500, 12_000, 0.5, 0, True, 0)
    rows = np.column_stack([users, items, 1_704_067_200 + 288 * np.arange(len(users))])
    for file in ("shop.csv", "retweets.csv.gz"):
        header = "source,target,time" if file == "shop.csv" else "account_id,object_id,time"
        np.savetxt(tmp_path / file, rows, "%d", ",", header=header, comments="")
    monkeypatch.setattr(months, "FILES", {"shop": "shop.csv"})
    monkeypatch.setattr(attacks, "FILE", "shop.csv")
    return tmp_path


def table_rows(capsys):
    lines = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines())
    return [cells for cells in lines if len(cells) > 1]


def test_the_study_of_waves_counts_the_late_bursts_in_each_case(logs, capsys):
    months.waves(logs, 0.2)
    name, *cells = table_rows(capsys)[-1]
    assert (name, len(cells)) == ("shop", 4)
    assert all(0 < float(cell.split()[0]) <= 12 for cell in cells)


def test_the_study_of_quotas_counts_more_alerts_for_a_higher_rate(logs, capsys):
    months.quotas(logs)
    by_rate, by_day = (cells for cells in table_rows(capsys) if cells[0] == "shop")
    counts = [int(cell.split()[0]) for cell in by_rate[1:]]
    assert counts == sorted(counts)
    assert counts[-1] > 0
    assert by_day[1:3] == ["40", "300"]


def test_the_study_of_a_year_has_a_row_for_each_month(capsys):
    year.year(0.05)
    assert [cells[0] for cells in table_rows(capsys)[2:]] == [str(month) for month in range(1, 13)]


def test_a_benchmark_case_reports_its_own_time_and_its_memory():
    run = processes.self_timed([sys.executable, "-c", "held = b'x' * 600_000_000; print(12.5)"])
    assert run.seconds == 12.5
    assert run.megabytes > 600


def test_the_checks_for_long_streams_hold_on_a_short_one():
    assert all(scale.long_monitor(2_000_000).values())
    assert all(scale.long_engine(10_000_000).values())
