"""Long work says how far it has got."""

import gzip
import os
import pty
import subprocess
import sys
from contextlib import suppress
from itertools import groupby

import pytest

import pastream
from pastream._cli.console import _describe
from pastream._parallel.phases import listening
from tests.live.streams import csv_text
from tests.shops import as_csv, shop


def test_each_phase_of_detect_is_reported_and_advances(tmp_path):
    log, reports = as_csv(tmp_path / "log.csv", shop()[:, ::-1].repeat(8, axis=1)), []
    with listening(lambda *report: reports.append(report)):
        pastream.detect(log, scores=tmp_path / "scores.csv")
    phases = {phase: [done for _, done in own] for phase, own in groupby(reports, lambda report: report[0])}
    assert {"Sorting by time", "Naming the senders", "Writing the scores"} <= phases.keys()
    for phase in ("Reading", "Scoring by adaptive"):
        assert phases[phase] == sorted(phases[phase])
        assert phases[phase][0] < 0.9 < phases[phase][-1] <= 1


@pytest.mark.parametrize(("name", "state"), [("log.csv", False), ("log.csv", True), ("log.csv.gz", False)])
def test_a_watch_knows_how_much_of_its_file_it_has_read(tmp_path, monkeypatch, name, state):
    for size in ("_input.formats.lines.READ_SIZE", "_watch.sources.file._BLOCK_BYTES"):
        monkeypatch.setattr(f"pastream.{size}", 2**15)
    text = csv_text(pastream.simulate(100_000, 3, 0.1, 1.0, 1000, seed=1)).encode()
    (tmp_path / name).write_bytes(gzip.compress(text, 1) if name.endswith("gz") else text)
    with pastream.watch(tmp_path / name, model="pa", state=tmp_path / "state" if state else None) as watch:
        next(watch)
        assert 0 < watch.progress.done < 0.9
        assert _describe(watch.progress, 0).startswith("reading ")


def test_a_terminal_shows_a_bar_and_the_result_is_left_clean(tmp_path):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "pastream", "detect", as_csv(tmp_path / "log.csv", shop())]
    environment, shown = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        assert process.stdout.read().startswith(b"No anomaly found.")
    os.close(screen)
    assert b"Scoring by adaptive" in shown
