"""The paper's test, and screens, on live streams."""

import json
import random
import shutil
import time

import numpy as np
import pytest

import pastream
from pastream._engine import repeated_test
from replay.studies.streams import Anomaly, stream
from tests.graphs import at_most
from tests.live.processes import json_lines
from tests.live.streams import append, csv_text, json_messages

TEST = ("--model", "pa", "--estimator", "joint")
KEPT = ("--state", "state", "--alerts", "alerts")
ANOMALIES = [Anomaly(200, 1.5, 200), Anomaly(900, 0.5, 900), Anomaly(1950, 2.0, 1950)]
EDGES = np.column_stack(stream(2000, 3, 0.1, ANOMALIES, [1]))
PLUGIN = """
import os, time, pastream

class Mine(pastream.Screen):
    name = "mine"

    def select(self, graph):
        if graph.vertices > 900:
            if os.path.exists("break"):
                raise KeyError("no such thing")
            if os.path.exists("slow"):
                open("looking", "w").close()
                time.sleep(0.5)
        return range(graph.vertices)

@pastream.hookimpl
def pastream_screens():
    return [Mine]
"""


@pytest.fixture(scope="module")
def expected():
    return [alert.model_dump(mode="json") for alert in pastream.watch(EDGES, estimator="joint")]


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "a.csv").write_text(csv_text(EDGES))
    return "--plugin", "mine.py", "--screen", "mine"


def test_each_anomaly_is_reported_once_and_the_last_at_the_sources_end(expected):
    assert [alert["vertex"] for alert in expected] == ["200", "900", "1950"]
    first, offline = expected[0], pastream.detect(EDGES[: expected[0]["edge"]], model="pa", replicates=0)
    best = offline.ranking[0]
    assert first["evidence"] == offline.statistic > first["threshold"]
    assert (first["since_edge"], first["received"], first["beta"]) == (600, best.received, offline.beta)
    assert (first["share"], first["expected"]) == pytest.approx((best.share, best.expected))
    assert expected[-1]["edge"] == len(EDGES)


def test_the_shares_of_alpha_sum_to_one_at_most():
    shares = [*map(repeated_test.look_share, range(10**5)), *map(repeated_test.end_share, range(100))]
    assert 0.98 < sum(shares) <= 1


def test_null_streams_alert_no_more_often_than_alpha():
    # With an alpha this large, the looks of a short stream spend enough of it to be measured.
    runs, alpha = 150, 0.8
    spent = alpha * (repeated_test.end_share(1) + sum(map(repeated_test.look_share, range(5))))
    streams = (pastream.simulate(450, 3, 0.1, seed=seed) for seed in range(runs))
    count = sum(bool(list(pastream.watch(edges, estimator="joint", alpha=alpha))) for edges in streams)
    assert count > 0
    assert at_most(count, runs, spent)


def test_a_quiet_look_draws_few_null_graphs_and_all_see_ids_and_times():
    seen = []

    class Spy(pastream.Screen):
        def select(self, graph):
            seen.append((graph.ids[-1], graph.times[-1], graph.edges))
            return range(graph.vertices)

    edges = pastream.simulate(2000, 3, 0.1, seed=1)
    assert not list(
        pastream.watch(np.column_stack([edges, np.arange(6000) + 5]), time=3, detector="lrt", screen=Spy())
    )
    assert set(seen) == {(str(-(-size // 3)), size + 4.0, size) for *_, size in seen}
    assert len({size for *_, size in seen}) == 13
    assert len(seen) < 1000  # A look that rejects draws more than 500.


def test_a_plugins_detector_alerts_on_its_own_scale():
    class Doubled(pastream.Detector):
        def statistic(self, likelihood, best):
            return 2 * best.statistic

    plain, doubled = (next(pastream.watch(EDGES, detector=each)) for each in ("lrt", Doubled()))
    assert (doubled.evidence, doubled.threshold) == pytest.approx((2 * plain.evidence, 2 * plain.threshold))


def test_pipes_and_brokers_give_the_same_alerts(run, kafka, redis, tmp_path, expected):
    (tmp_path / "a.csv").write_text(csv_text(EDGES))
    kafka.create("edges", 1)
    kafka.add("edges", ((0, message, 0) for message in json_messages(EDGES)))
    redis.add("edges", ({"data": message} for message in json_messages(EDGES)))
    for address in ("-", kafka.address("edges"), redis.address("edges")):
        assert run("watch", address, *TEST, stdin=tmp_path / "a.csv").alerts == expected


def test_each_key_is_tested_alone(run, tmp_path, expected):
    rows = [(*edge, key) for edge in EDGES.tolist() for key in "xy"]
    (tmp_path / "a.csv").write_text(csv_text(rows, "source,target,shop"))
    found = run(
        "watch",
        "a.csv",
        *TEST,
        "--key",
        "shop",
        constants={"pastream._watch.sources.file._BLOCK_BYTES": 9999},
    )
    assert [{**alert, "id": None} for alert in found.alerts] == [
        {**alert, "id": None, "key": key} for alert in expected for key in "xy"
    ]


@pytest.mark.parametrize("flags", [TEST, ("--screen", "degree:k=3")], ids=["test", "screened monitor"])
def test_kills_change_no_alert(start, run, tmp_path, flags):
    (tmp_path / "a.csv").write_text(
        csv_text(np.column_stack([EDGES, EDGES[:, 0] // 3]), "source,target,time")
    )
    whole, draws = run("watch", "a.csv", *flags).alerts, random.Random(1)
    small = {"pastream._watch.sources.file._BLOCK_BYTES": 3000}
    statuses = []
    while len(statuses) < 8 and not {0, -9} <= set(statuses):
        if 0 in statuses:  # On a busy machine it can end before the first kill.
            shutil.rmtree(tmp_path / "state")
            (tmp_path / "alerts").unlink()
            statuses = []
        before = set(tmp_path.glob("state/checkpoint-*[0-9]"))
        watcher = start("watch", "a.csv", *flags, *KEPT, "--checkpoint-every", 0, constants=small)
        while watcher.is_alive() and set(tmp_path.glob("state/checkpoint-*[0-9]")) <= before:
            time.sleep(0.001)
        time.sleep(draws.uniform(0, 0.4) ** 2)
        statuses.append(watcher.kill())
    run("watch", "a.csv", *flags, *KEPT)
    assert -9 in statuses
    assert json_lines(tmp_path / "alerts") == whole != []


def test_a_vertex_found_at_one_end_is_not_reported_again_when_the_file_grows(run, tmp_path):
    (tmp_path / "a.csv").write_text(csv_text(EDGES[:2890]))
    for start, end in ((0, 0), (0, 0), (2890, 2900), (2900, None)):
        append(tmp_path / "a.csv", csv_text(EDGES[start:end], None))
        run("watch", "a.csv", *TEST, *KEPT)
    alerts = json_lines(tmp_path / "alerts")
    assert [(alert["vertex"], alert["edge"]) for alert in alerts[1:]] == [("900", 2890), ("1950", 6000)]
    found = json.loads(run("status", "state", "--json").stdout)
    assert (found["alerts"], found["ranking"][0]["alerted"]) == (3, True)


def test_a_signal_stops_a_long_look_which_is_made_again(start, run, tmp_path, mine, expected):
    (tmp_path / "slow").touch()
    watcher = start("watch", "a.csv", *TEST, *mine, *KEPT)
    watcher.wait_until((tmp_path / "looking").exists)
    watcher.stop(status=143)  # The whole look would take several minutes.
    assert json_lines(tmp_path / "alerts") == expected[:1]
    (tmp_path / "slow").unlink()
    assert "resuming after row 6,000" in run("watch", "a.csv", *TEST, *mine, *KEPT).stderr
    assert json_lines(tmp_path / "alerts") == expected


def test_a_look_shows_in_the_progress():
    seen = set()

    class Spy(pastream.Screen):
        def select(self, graph):
            seen.add(watching.progress.busy_with)
            return range(graph.vertices)

    watching = pastream.watch(EDGES[:977], estimator="joint", screen=Spy())
    watching.run()
    assert any(text.startswith("testing 977 edges: null graph ") for text in seen)
    assert watching.progress.busy_with == ""


@pytest.mark.parametrize("flags", [TEST, ()], ids=["test", "monitor"])
def test_a_plugin_that_raises_is_named_and_loses_nothing(run, tmp_path, mine, flags):
    whole = run("watch", "a.csv", *flags).alerts
    (tmp_path / "break").touch()
    arguments = ("watch", "-", *flags, *mine, *KEPT)
    for stdin in (tmp_path / "a.csv", tmp_path / "a.csv"):
        assert "screen 'mine' raised KeyError" in run(*arguments, status=2, stdin=stdin).stderr
    assert json_lines(tmp_path / "alerts") == whole[:1]
    assert json.loads(run("status", "state", "--json").stdout)["edges"] == len(EDGES)
    (tmp_path / "break").unlink()
    run(*arguments, stdin=tmp_path / "a.csv")
    assert json_lines(tmp_path / "alerts") == whole


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "adaptive", "--estimator", "joint"], "belong to the paper's test, not to 'adaptive'"),
        (["--detector", "lrt", "--horizon", 9], "--horizon is not for the paper's test"),
        (["--screen", "degree", *KEPT], "screens was not set and is now degree:k=5"),
        (["--model", "pa", "--estimator", "joint", *KEPT], "estimator was not set and is now joint"),
    ],
)
def test_settings_that_do_not_go_together_are_explained(run, log, flags, cause):
    run("watch", log, "--model", "pa", *KEPT)
    assert cause in run("watch", log, *flags, status=2).stderr
