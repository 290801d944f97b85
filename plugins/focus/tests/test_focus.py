import json
import os
import subprocess
import sys

import numpy as np
import pytest
from pastream_focus import Focus

import pastream
from pastream.testing import check_screen


@pytest.fixture
def log():
    """An edge a minute. Vertices 300 and 1500 each have a burst, and the second is at the very end."""
    edges = pastream.simulate(vertices=2000, m=3, delta=0.1, seed=1)
    edges[3000:3090:2, 1], edges[-90::2, 1] = 300, 1500
    sources, targets = np.char.add("v", edges.astype(str)).T
    return {"source": sources, "target": targets, "time": 1_700_000_000 + 60 * np.arange(len(edges))}


def alerted(log, **options):
    return [alert.vertex for alert in pastream.watch(log, screen=Focus(**options))]


@pytest.mark.parametrize("screen", [Focus(), Focus(pattern="1$", edges=2), Focus(seconds=3600)])
def test_it_conforms(screen):
    check_screen(screen)


def test_ids_are_matched_and_skipped(log, tmp_path):
    assert alerted(log) == ["v300", "v1500"]
    assert alerted(log, pattern="^v1") == ["v1500"]
    (tmp_path / "known").write_text("v1500\r\nv30\r\n", encoding="utf-8-sig")
    assert alerted(log, skip=tmp_path / "known") == ["v300"]
    (tmp_path / "known").write_text("v300\n")
    os.utime(tmp_path / "known", (1, 1))
    assert alerted(log, skip=tmp_path / "known") == ["v1500"]


def test_only_recent_edges_count(log):
    # A burst has 31 edges in an hour, both ends included.
    assert pastream.detect(log, screen=Focus(edges=30, seconds=3600), replicates=0).candidates == ["v1500"]
    assert alerted(log, edges=20, seconds=3600) == ["v300", "v1500"]
    assert alerted(log, edges=40, seconds=3600) == []


def test_seconds_need_times(log):
    with pytest.raises(pastream.SettingsError, match="needs a log with times"):
        pastream.detect(log, time="none", screen=Focus(seconds=60))


def test_the_command_finds_it_by_its_entry_point_and_resumes(log, tmp_path):
    rows = [",".join(map(str, row)) + "\n" for row in zip(*log.values(), strict=True)]
    command = [
        sys.executable,
        "-m",
        "pastream",
        "watch",
        "log",
        "--screen",
        "focus:pattern=^v1",
        "--state",
        "s",
    ]
    outputs = []
    for size in (4000, len(rows)):
        (tmp_path / "log").write_text("".join(rows[:size]))
        outputs.append(
            subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        )
    assert (outputs[0], json.loads(outputs[1])["vertex"]) == ("", "v1500")
