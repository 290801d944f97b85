import gzip
import json
import random
import shutil
import signal
import time
from contextlib import suppress
from itertools import cycle

import numpy as np
import pytest

import pastream
from pastream._state.archive import read_archive
from tests.live.processes import json_lines
from tests.live.streams import append, bursty_edges, csv_text

KEPT = ("--state", "state", "--alerts", "alerts")


def checkpoints(tmp_path):
    return sorted((tmp_path / "state").glob("checkpoint-*[0-9]"))


def sizes(folder, pattern):
    """Of the files that hold anything."""
    with suppress(FileNotFoundError):
        return {path: size for path in folder.glob(pattern) if (size := path.stat().st_size)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir() if path.name != "lock"}


def test_fifty_kills_at_random_moments_lose_nothing_and_repeat_nothing(start, run, tmp_path):
    edges = bursty_edges(vertices=20_000, bursts=150)
    rows = np.column_stack([edges, edges[:, 0] // 3])
    # Each part ends with a whole tie, and some with a bad row.
    cuts = np.searchsorted(rows[:, 2], np.linspace(0, rows[-1, 2], 76)[1:-1].astype(int))
    parts = [csv_text(part, None) + "bad\n" * (at % 4 == 0) for at, part in enumerate(np.split(rows, cuts))]
    (tmp_path / "whole.csv").write_text("source,target,time\n" + "".join(parts))
    run("watch", "whole.csv", "--alerts", "expected", "--rejects", "expected-rejects")

    arguments = ("watch", "a.csv", *KEPT, "--checkpoint-every", 0)
    (tmp_path / "a.csv").write_text("source,target,time\n")
    # A random while after each kind of write, so that kills fall amid the work on any machine. The last
    # kind is a whole checkpoint, so that later runs have one to resume from.
    writes = cycle([".err*", "state/journal*", "alerts", "state/deliv*", "state/check*", "state/check*[0-9]"])
    draws, kills, saved = random.Random(1), 0, set()
    while kills < 50:
        pattern = next(writes)
        append(tmp_path / "a.csv", parts.pop(0) if parts else "")
        before = sizes(tmp_path, pattern)
        watcher = start(*arguments)
        while watcher.is_alive() and sizes(tmp_path, pattern) == before:
            time.sleep(0.0005)
        time.sleep(draws.uniform(0, 0.15) ** 2)
        status = watcher.kill()
        assert status in (0, -9), watcher.stderr
        kills += status == -9
        saved.update(checkpoints(tmp_path))
    append(tmp_path / "a.csv", "".join(parts))
    run(*arguments)
    assert len(saved) > 5
    assert len(json_lines(tmp_path / "expected")) > 50
    assert (tmp_path / "alerts").read_bytes() == (tmp_path / "expected").read_bytes()
    assert (tmp_path / "state/rejects.jsonl").read_bytes() == (tmp_path / "expected-rejects").read_bytes()


def test_alerts_after_the_last_checkpoint_are_not_raised_again(follow, run, log, tmp_path, edges, alerts):
    log.write_text(csv_text(edges[:100]))
    watcher = follow(log, "--state", "state", "--checkpoint-every", 9999)
    watcher.reach(100)
    append(log, csv_text(edges[100:], None))
    watcher.wait_until(lambda: len(watcher.alerts) == len(alerts))
    delivered = {"journal.jsonl": (tmp_path / "state/journal.jsonl").stat().st_size}
    watcher.wait_until(
        lambda: read_archive(tmp_path / "state/delivered-stdout-1", "receipt").meta == delivered
    )
    watcher.kill()
    again = run("watch", log, "--state", "state")
    assert "resuming after row 100" in again.stderr
    assert again.alerts == []


def test_an_episode_is_not_repeated_when_a_second_reading_cuts_a_tie_elsewhere(follow, run, tmp_path, edges):
    rows = np.column_stack([edges, edges[:, 0] // 100])[:3000]
    (tmp_path / "a.csv").write_text(csv_text(rows[:100], "source,target,time"))
    watcher = follow("a.csv", *KEPT, "--checkpoint-every", 9999)
    watcher.reach(100)
    append(tmp_path / "a.csv", csv_text(rows[100:2550], None))
    first = watcher.wait_until(lambda: json_lines(tmp_path / "alerts"))
    watcher.kill()
    append(tmp_path / "a.csv", csv_text(rows[2550:], None))
    run("watch", "a.csv", *KEPT)
    assert json_lines(tmp_path / "alerts") == first
    (uncut,) = run("watch", "a.csv").alerts
    assert uncut["vertex"] == first[0]["vertex"]
    assert uncut["edge"] != first[0]["edge"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_state(follow, run, tmp_path, edges, alerts, number):
    (tmp_path / "a.csv").write_text(csv_text(edges[:6000]))
    watcher = follow("a.csv", *KEPT, "--checkpoint-every", 9999)
    watcher.reach(6000)
    watcher.stop(number=number)
    append(tmp_path / "a.csv", csv_text(edges[6000:], None))
    assert "resuming after row 6,000" in run("watch", "a.csv", *KEPT).stderr
    assert json_lines(tmp_path / "alerts") == alerts


def test_runs_on_a_growing_file_equal_one_run_even_if_cut_within_a_line(run, tmp_path, edges):
    text = csv_text(np.column_stack([edges, edges[:, 0] // 7]), "source,target,time")
    for size in (text.index("\n", 9000) - 1, text.index(",", 50_000), len(text)):
        (tmp_path / "a.csv").write_text(text[:size])
        done = run("watch", "a.csv", *KEPT)
    assert json_lines(tmp_path / "alerts") == run("watch", "a.csv").alerts
    assert f"read {len(edges):,} rows: {len(edges):,} edges among" in done.stderr
    assert json_lines(tmp_path / "state/rejects.jsonl") == []


def test_a_compressed_log_is_resumed_by_skipping(run, tmp_path, edges, alerts):
    first = csv_text(edges[:6000]) + "bad\n"
    for text in (first, first + csv_text(edges[6000:], None) + "worse\n"):
        (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
        run("watch", "a.gz", *KEPT)
    assert json_lines(tmp_path / "alerts") == alerts
    assert [row["message"] for row in json_lines(tmp_path / "state/rejects.jsonl")] == ["bad", "worse"]
    (tmp_path / "a.gz").write_bytes(gzip.compress(csv_text(edges[::-1]).encode()))
    assert "different source" in run("watch", "a.gz", *KEPT, status=2).stderr


def test_a_damaged_checkpoint_falls_back_to_the_previous_one(run, tmp_path, edges, alerts):
    for size in (4000, 8000):
        (tmp_path / "a.csv").write_text(csv_text(edges[:size]))
        run("watch", "a.csv", *KEPT)
    checkpoints(tmp_path)[-1].write_bytes(checkpoints(tmp_path)[-1].read_bytes()[:-1])
    append(tmp_path / "a.csv", csv_text(edges[8000:], None))
    done = run("watch", "a.csv", *KEPT)
    assert "is damaged" in done.stderr
    assert "falling back to the previous checkpoint" in done.stderr
    assert "resuming after row 4,000" in done.stderr
    assert json_lines(tmp_path / "alerts") == alerts

    for path in checkpoints(tmp_path):
        path.write_bytes(b"")
    before = contents(tmp_path / "state")
    assert "no checkpoint can be used" in run("watch", "a.csv", *KEPT, status=2).stderr
    assert contents(tmp_path / "state") == before


def test_lines_torn_by_a_crash_are_completed(run, log, tmp_path, alerts):
    run("watch", log, *KEPT)
    checkpoints(tmp_path)[-1].unlink()
    (tmp_path / "state/delivered-file-1").write_bytes(b"")
    for name, lost in (("alerts", 500), ("state/journal.jsonl", 100)):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-lost])
    run("watch", log, *KEPT)
    assert json_lines(tmp_path / "alerts") == json_lines(tmp_path / "state/journal.jsonl") == alerts


def test_a_full_disk_stops_the_run_and_harms_nothing(run, tmp_path, edges, alerts):
    (tmp_path / "a.csv").write_text(csv_text(edges[:4000]))
    run("watch", "a.csv", *KEPT)
    before = checkpoints(tmp_path)
    append(tmp_path / "a.csv", csv_text(edges[4000:], None))
    assert (
        "cannot save state/checkpoint-" in run("watch", "a.csv", *KEPT, status=2, largest_file=20_000).stderr
    )
    assert sorted((tmp_path / "state").glob("checkpoint-*")) == before
    assert "resuming after row 4,000" in run("watch", "a.csv", *KEPT).stderr
    assert json_lines(tmp_path / "alerts") == alerts


def test_alerts_that_a_full_disk_refused_are_delivered_later(run, log, tmp_path, alerts):
    refused = run("watch", log, "--state", "state", "--alerts", "/dev/full", status=2)
    assert "cannot write /dev/full: No space left on device" in refused.stderr
    run("watch", log, *KEPT)
    assert json_lines(tmp_path / "alerts") == alerts


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["edges.csv", "--alpha", 0.01], "alpha was 0.05 and is now 0.01"),
        (["edges.csv", "--model", "pa"], "model was adaptive and is now pa"),
        (["edges.csv", "--source", "target"], "source was not set and is now target"),
        (["other.csv"], "different source"),
        (["other.csv", "--follow"], "different source"),
        (["redis://127.0.0.1:1/edges"], "different source"),
    ],
)
def test_other_settings_or_another_source_are_refused(run, log, tmp_path, edges, arguments, complaint):
    (tmp_path / "other.csv").write_text(csv_text(edges[::-1]))
    run("watch", log, *KEPT)
    before = contents(tmp_path / "state")
    assert complaint in run("watch", *arguments, *KEPT, status=2).stderr
    assert contents(tmp_path / "state") == before


def test_other_content_is_refused_but_a_moved_file_is_known(run, log, tmp_path, edges):
    run("watch", log, *KEPT)
    (tmp_path / "moved").mkdir()
    shutil.move(log, tmp_path / "moved")
    log.write_text(csv_text(edges[::-1]))
    assert "different source" in run("watch", log, *KEPT, status=2).stderr
    assert f"resuming after row {len(edges):,}" in run("watch", "moved/edges.csv", *KEPT).stderr


def test_a_mistyped_option_is_not_fixed_in_a_new_state(run, log, tmp_path, alerts):
    run("watch", log, *KEPT, "--source", "sauce", status=2)
    run("watch", log, *KEPT)
    assert json_lines(tmp_path / "alerts") == alerts


def test_a_second_process_is_refused_but_status_is_not(follow, run, log, tmp_path, edges, alerts):
    watcher = follow(log, *KEPT, "--checkpoint-every", 0)
    watcher.wait_until(lambda: len(checkpoints(tmp_path)) == 2)
    assert "in use by another pastream watch (process" in run("watch", log, *KEPT, status=2).stderr
    report = json.loads(run("status", "state", "--json", "--top", 6).stdout)
    assert report["position"] == {"byte": log.stat().st_size}
    assert (report["edges"], report["alerts"]) == (len(edges), 6)
    monitor = pastream.Monitor()
    monitor.update_many(*edges.T)
    assert report["ranking"] == [{"key": None, **row.model_dump()} for row in monitor.top(6)]
    text = run("status", "state").stdout
    assert f"position  byte {log.stat().st_size}" in text
    assert f"\n{alerts[-1]['vertex']} " in text
    watcher.stop()
    assert json_lines(tmp_path / "alerts") == alerts


def test_status_explains_what_is_not_a_state(run, tmp_path):
    assert "holds no checkpoint" in run("status", tmp_path, status=2).stderr
    assert "not a directory" in run("status", "absent", status=2).stderr
