import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pastream
from pastream._paper import procedure as procedure_module
from pastream._paper.procedure import Procedure
from pastream._paper.simulation import Model
from pastream._parallel.replicates import Workers
from pastream._plugins.registry import Registry
from replay.paper import catalogue, trials
from replay.paper.agreement import mean_agrees, rate_agrees, std_agrees
from replay.paper.lab import Lab
from replay.paper.power_table import PowerTable

MODEL = Model(vertices=400, m=3, delta=0.1, beta=0.05, tau=200)
PAPERS_SCREENS = ["degree", "ratio"]
TABLE = """
kind = "power table"
title = "A small table"
known_delta = true
runs = 40
nulls = 100
settings = [{{ vertices = 400, tau = 200, beta = 1.0, screens = ["{screen}"], power = {power} }}]
"""
PLUGIN = """
import pastream

class Odd(pastream.Screen):
    name = "odd"

    def select(self, graph):
        return range(1, graph.vertices, 2)

@pastream.hookimpl
def pastream_screens():
    return [Odd]
"""


def replay(*arguments, status=0):
    command = [sys.executable, "-m", "replay.paper", "--workers=1", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=Path(__file__).parents[2])
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def test_the_quick_profile_agrees_with_the_paper(tmp_path):
    replay("--quick", "--workers=2", "--out", tmp_path)
    report = (tmp_path / "report.md").read_text()
    assert report.count("\n## ") == len(catalogue.FILES)
    assert "FAILED" not in report
    assert re.search(r"checks hold; [1-9]\d+ of them compare our number with a published one", report)
    assert report.count("![") == len(list(tmp_path.glob("*.png"))) == 8


def test_the_full_profile_has_all_settings_and_at_least_the_papers_runs():
    experiments = {path.stem[3:]: catalogue.load(path, quick=False) for path in catalogue.FILES}
    assert len(set(experiments["known-delta"].settings)) == 38
    for name in (
        "individual-estimation",
        "joint-estimation",
        "known-delta",
        "type-one-error",
        "unknown-delta",
    ):
        assert experiments[name].runs >= experiments[name].published_runs


def test_a_disagreement_fails_the_command(tmp_path):
    (tmp_path / "wrong.toml").write_text(TABLE.format(screen="ratio", power=0.9))
    done = replay(tmp_path / "wrong.toml", "--out", tmp_path, status=1)
    assert "FAILED: wrong: t=400, τ=200, β=1: power is 1, expected 0.88 to 0.92" in done.stdout
    assert "| FAILED |" in (tmp_path / "report.md").read_text()


def test_one_process_two_and_a_cluster_write_the_same_samples(tmp_path, dask_cluster):
    (tmp_path / "odd.py").write_text(PLUGIN)
    (tmp_path / "odd.toml").write_text(TABLE.format(screen="odd", power=1.0))
    samples = []
    for place, flags in (
        ("one", []),
        ("two", ["--workers=2"]),
        ("far", ["--scheduler", dask_cluster.address]),
    ):
        replay(tmp_path / "odd.toml", "--plugin", tmp_path / "odd.py", "--out", tmp_path / place, *flags)
        samples.append({path.name: path.read_bytes() for path in (tmp_path / place / "samples").iterdir()})
    assert len(samples[0]) == 2
    assert samples[0] == samples[1] == samples[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind = ", "Invalid value"),
        ('kind = "pie"', "kind must be one of"),
        (TABLE.format(screen="ratio", power=1) + "run = 3", "no option 'run'"),
        (TABLE.format(screen="ratio", power=1).replace("beta = 1.0", "beta = 0"), "their own null graphs"),
    ],
)
def test_a_bad_experiment_file_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(pastream.SettingsError, match=f"bad.toml: .*{message}"):
        catalogue.load(tmp_path / "bad.toml", quick=False)


def test_a_replay_resumes_with_what_is_whole_and_still_valid(tmp_path):
    trial, plugin = trials.Statistics(MODEL, (Procedure.named(Registry()),)), tmp_path / "odd.py"
    plugin.write_text(PLUGIN)

    def visit(seed=1):
        lab = Lab(tmp_path / "samples", seed, Workers(1).map, [plugin])
        return lab.sample(trial, 5, "").tolist(), "computed" if lab.computed else "reused"

    first, _ = visit()
    assert visit() == (first, "reused")
    (saved,) = (tmp_path / "samples").iterdir()
    for length in (0, 20, saved.stat().st_size - 1):
        saved.write_bytes(saved.read_bytes()[:length])
        assert visit() == (first, "computed")
    assert visit(seed=2)[0] != first
    plugin.write_text(PLUGIN.replace("range(1,", "range(3,"))
    assert visit() == (first, "computed")


def test_a_default_that_seems_to_lose_power_is_judged_on_more_runs(tmp_path):
    class Oracle(pastream.Screen):
        def select(self, graph):
            return [MODEL.tau - 1]

    table = PowerTable(title="", known_delta=True, runs=30, nulls=200, settings=[{"vertices": 9, "beta": 1}])
    comparison = table.compare(Lab(tmp_path, 1, Workers(1).map), MODEL, (Oracle(),))
    assert comparison.runs == 300
    assert not comparison.default_keeps_up.holds


@pytest.mark.parametrize("known_delta", [False, True])
def test_the_replay_takes_its_verdicts_from_the_product(tmp_path, monkeypatch, known_delta):
    table = PowerTable(
        title="", known_delta=known_delta, runs=20, nulls=20, settings=[{"vertices": 9, "beta": 1}]
    )
    model = Model(vertices=400, m=3, delta=0.1, beta=1.0, tau=200)

    def power(folder):
        return table.compare(Lab(tmp_path / folder, 1, Workers(1).map), model, ("degree",)).default.power

    assert power("sound") == 1
    monkeypatch.setattr(procedure_module, "_critical_value", lambda *_: 1e9)
    assert power("broken") == 0


@pytest.mark.parametrize("beta", [0.0, 0.01])
def test_the_joint_estimator_gives_the_statistic_of_algorithm_1(beta):
    model = Model(vertices=10_000, m=3, delta=0.1, beta=beta, tau=6)
    estimators = "joint", "alternating:starts=5"
    trial = trials.Statistics(
        model, tuple(Procedure.named(Registry(), PAPERS_SCREENS, each) for each in estimators)
    )
    joint, alternating = np.array([trial(1, run) for run in range(50)])[:, :, 0].T
    np.testing.assert_allclose(joint, alternating, atol=1e-4)


def test_a_screen_captures_the_vertex_that_is_tau():
    model = Model(vertices=400, m=3, delta=0.1, beta=1.0, tau=380)
    screens = Procedure.named(Registry(), ["degree:k=1", "ratio:k=1"]).screens
    assert trials.Captures(model, screens)(1, 0) == [(False,), (True,)]


@pytest.mark.parametrize("screens", [["all"], PAPERS_SCREENS])
def test_a_null_graph_has_the_statistic_that_the_engine_gives_it(screens):
    procedures = (Procedure.named(Registry(), screens, known_delta=0.1),)
    for run in range(5):
        (bootstrap,), (engine,) = (
            trial(MODEL, procedures)(1, run) for trial in (trials.NullStatistics, trials.Statistics)
        )
        assert bootstrap[0] == pytest.approx(engine[0], rel=1e-9)


def test_the_tolerances():
    # 3 * sqrt(0.25 / 100) + 0.02 = 0.17, whatever the published rate.
    assert [rate_agrees("", 0.5, rate, 100).holds for rate in (0.32, 0.33, 0.67, 0.68)] == [
        False,
        True,
        True,
        False,
    ]
    # The standard error of the difference is sqrt(1 / 3 + 4 / 6) = 1.
    ours = np.array([-1.0, 0.0, 1.0])
    assert [mean_agrees("", ours, mean, 2, 6).holds for mean in (-3.01, -2.99, 2.99, 3.01)] == [
        False,
        True,
        True,
        False,
    ]
    assert [std_agrees("", ours, std).holds for std in (0.83, 0.84, 1.24, 1.26)] == [False, True, True, False]
