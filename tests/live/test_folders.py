"""A folder as a source: new files, growing ones, and resuming."""

import gzip
import os

import numpy as np
import pandas as pd
import pytest

import pastream
from tests.live.processes import json_lines
from tests.live.streams import append, csv_text, expected_alerts

HEADER = "source,target,time"
QUICK = {
    "pastream._watch.reading.folder._QUIET_SECONDS": 0.05,
    "pastream._watch.reading.folder._POLL_SECONDS": 0.02,
}
KEPT = ("in", "--state", "state", "--alerts", "alerts")


@pytest.fixture
def rows(edges):
    return np.column_stack([edges, np.arange(len(edges))])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.parametrize(
    "arguments", [["in"], ["in/*.csv"], ["in/0.csv", "in/1.csv"], ["in", "--state", "state"]]
)
def test_files_are_merged_by_time(run, folder, rows, arguments):
    for part in (0, 1):
        (folder / f"{part}.csv").write_text(csv_text(rows[part::2], HEADER))
    assert run("watch", *arguments).alerts == expected_alerts(rows)


def test_files_are_taken_as_they_appear_grow_and_are_rotated(follow, folder, tmp_path, rows):
    parts, watcher = np.array_split(rows, 7), follow(*KEPT, constants=QUICK)
    watcher.wait_for("waiting for one")
    text = csv_text(np.concatenate(parts[:2]), HEADER)
    cut = len(csv_text(parts[0], HEADER)) + 3
    append(folder / "day.csv", text[:cut])
    watcher.reach(len(parts[0]))
    append(folder / "day.csv", text[cut:])
    watcher.reach(2 * len(parts[0]))
    table = pd.DataFrame(parts[2], columns=HEADER.split(",")).to_parquet()
    (folder / "b.parquet").write_bytes(table[:-99])
    watcher.wait_for("waiting for a file to be finished")
    (folder / "b.parquet").write_bytes(table)
    watcher.reach(sum(map(len, parts[:3])))
    watcher.kill()
    append(folder / "day.csv", csv_text(parts[3], None))
    (folder / "day.csv.1.gz").write_bytes(gzip.compress((folder / "day.csv").read_bytes()))
    (folder / "day.csv").write_text(csv_text(parts[4][:, ::-1], "time,target,source"))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    watcher = follow(*KEPT, constants=QUICK)
    watcher.reach(sum(map(len, parts[:5])))
    watcher.stop()
    (folder / "b.parquet").unlink()
    (folder / "day.csv").rename(folder / "old.csv")
    append(folder / "old.csv", csv_text(parts[5][:, ::-1], None))
    watcher = follow(*KEPT, constants=QUICK)
    watcher.reach(sum(map(len, parts[:6])))
    append(folder / "old.csv", csv_text(parts[6][:, ::-1], None))
    watcher.reach(len(rows))
    assert f"{len(rows):,} rows: {len(rows):,} edges among" in watcher.stop().stderr
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)


def test_a_round_is_resumed_in_its_middle(folder, tmp_path, rows, monkeypatch):
    monkeypatch.setattr("pastream._input.time_order.BATCH_ROWS", 500)
    for part in (0, 1):
        (folder / f"{part}.csv").write_text(csv_text(rows[:9000][part::2], HEADER))
    with pastream.watch(folder, state=tmp_path / "state") as watch:
        alerts = [next(watch)]
    assert 0 < pastream.status(tmp_path / "state").edges < 9000
    append(folder / "0.csv", csv_text(rows[9000:], None))
    alerts += pastream.watch(folder, state=tmp_path / "state")
    assert [alert.model_dump(mode="json") for alert in alerts] == expected_alerts(rows)


def test_a_file_with_other_columns_stops_the_watch_before_it(run, folder, tmp_path, rows):
    (folder / "1.csv").write_text(csv_text(rows[:6000], HEADER))
    (folder / "2.csv").write_text(csv_text(rows[6000:], "fan,star,time"))
    assert "2.csv has no column 'source'" in run("watch", *KEPT, status=2).stderr
    run("watch", *KEPT, "--source", "fan", "--target", "star")
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)
