"""`watch --speed`. The clock is a stand-in, so that nothing here is timed."""

import threading

import numpy as np
import pytest

import pastream
from pastream._watch.reading import pacing
from tests.live.processes import json_lines
from tests.live.streams import csv_text, expected_alerts


@pytest.fixture
def rows(edges):
    """Five edges a second, for forty minutes."""
    return np.column_stack([edges, 1_700_000_000 + np.arange(len(edges)) // 5])


class Clock(threading.Event):
    now = 100.0

    def monotonic(self):
        return self.now

    def wait(self, seconds):
        self.now += seconds


def test_each_edge_comes_when_its_time_has_come(rows, monkeypatch):
    rows[6000:, 2] += 9000
    clock, edges = Clock(), pastream.read_edges(rows)
    monkeypatch.setattr(pacing, "time", clock)
    pace, count = pacing.Pacer(60, "the log", clock), 0
    for part, _ in pace.parts(edges):
        due = 100 + (rows[count : count + len(part), 2] - rows[0, 2]) / 60
        assert clock.now - 0.021 <= due.min() <= due.max() <= clock.now + 1e-9
        count += len(part)
    assert count == len(rows)


@pytest.mark.parametrize("key", [[], ["--key", "shop"]])
def test_the_alerts_are_those_of_full_speed(run, tmp_path, rows, key):
    (tmp_path / "a.csv").write_text(
        csv_text(np.column_stack([rows, rows[:, 1] % 2]), "source,target,time,shop")
    )
    assert run("watch", "a.csv", "--speed", 4000, *key).alerts == run("watch", "a.csv", *key).alerts != []


def test_a_replay_alerts_before_a_long_pause_and_can_be_stopped_and_resumed(start, run, tmp_path, rows):
    first = expected_alerts(rows)[0]
    rows[first["edge"] :, 2] += 10**9
    (tmp_path / "a.csv").write_text(csv_text(rows, "source,target,time"))
    kept = ("watch", "a.csv", "--state", "state", "--alerts", "alerts")
    replay = start(*kept, "--speed", 4000)
    assert replay.wait_until(lambda: json_lines(tmp_path / "alerts")) == [first]
    assert f"stopped after {first['edge']:,} rows" in replay.stop(status=143).stderr
    run(*kept, "--speed", 4000)
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["edges.csv"], "has none; --time names them"),
        (["edges.csv", "--follow"], "cannot --follow"),
        (["redis://127.0.0.1:1/edges"], "is a live source"),
        (["edges.csv", "--state", "state"], "saved without --speed"),
    ],
)
def test_what_cannot_be_paced_is_explained(run, log, arguments, cause):
    run("watch", log, "--state", "state")
    assert cause in run("watch", *arguments, "--speed", 2, status=2).stderr
