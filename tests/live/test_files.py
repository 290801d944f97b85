import gzip
import json
import os
import pty
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.live.processes import json_lines
from tests.live.streams import append, csv_text, expected_alerts, json_messages


@pytest.mark.parametrize("state", [(), ("--state", "state")])
@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.jsonl", "a.csv.gz", "a.parquet"])
def test_every_format_gives_the_alerts_of_the_python_api(run, tmp_path, edges, alerts, name, state):
    path = tmp_path / name
    if name == "a.parquet":
        parquet.write_table(pa.table({"source": edges[:, 0], "target": edges[:, 1]}), path)
    else:
        content = {
            "a.csv": csv_text(edges).encode(),
            "a.txt": csv_text(edges, "# a comment").replace(",", " ").encode(),
            "a.jsonl": b"\n".join(json_messages(edges)),
            "a.csv.gz": gzip.compress(csv_text(edges).encode()),
        }
        path.write_bytes(content[name])
    done = run("watch", name, *state)
    assert done.alerts == alerts
    assert f"read {len(edges):,} rows: {len(edges):,} edges among 4,000 vertices; 6 alerts" in done.stderr


def test_the_monitors_settings_are_passed_on(run, log, edges):
    done = run(
        "watch", log, "--model", "pa", "--alpha", 0.2, "--horizon", 9999, "--min-share", 0.01, "--undirected"
    )
    assert done.alerts == expected_alerts(
        edges, model="pa", alpha=0.2, horizon=9999, min_share=0.01, undirected=True
    )
    done = run("watch", log, "--false-alerts-per-million", 5)
    assert done.alerts == expected_alerts(edges, false_alerts_per_million=5)


@pytest.mark.parametrize("state", [(), ("--state", "state")])
def test_a_finished_log_is_taken_in_time_order(run, tmp_path, edges, state):
    rows = np.column_stack([edges, edges[:, 0] // 4])
    (tmp_path / "a.csv").write_text(csv_text(rows[::-1], "source,target,time"))
    assert run("watch", "a.csv", *state).alerts == expected_alerts(rows)


def test_every_row_is_accounted_for_and_bad_ones_are_kept(run, log, tmp_path, edges, alerts):
    append(log, "7\n8,8\n,9\n")
    done = run("watch", log, "--rejects", "bad.jsonl")
    assert done.alerts == alerts
    assert f"{len(edges) + 3:,} rows: {len(edges) + 1:,} edges (1 self-loop)" in done.stderr
    assert "2 rejected" in done.stderr
    assert json_lines(tmp_path / "bad.jsonl") == [
        {"line": len(edges) + 2, "reason": "it has 1 field where 2 are expected", "message": "7"},
        {"line": len(edges) + 4, "reason": "the source is missing", "message": ",9"},
    ]


def test_standard_output_is_no_file_in_the_working_folder(run, tmp_path, edges, alerts):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/a.csv").write_text(csv_text(edges))
    assert run("watch", ".", cwd=tmp_path / "logs").alerts == alerts


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["absent.csv"], "No such file"),
        (["absent.csv", "--state", "state"], "No such file"),
        (["absent/a.csv", "--follow"], "No such file"),
        ([".", "--state", "state"], "would be read as part of the source"),
        (["redis:/:hunter2@host/a"], "there is no file redis:/host/a;"),
        (["ftp://127.0.0.1/a"], "there is no source for ftp://"),
        (["kafka://127.0.0.1:1"], "kafka://host:port/topic"),
        (["redis://127.0.0.1:1/a?colour=red"], "no option 'colour'"),
        (["edges.csv", "-"], "several sources need --scheduler"),
        (["edges.csv", "--alerts", "edges.csv"], "the same file"),
        (["file://edges.csv", "--alerts", "edges.csv"], "--alerts and the source are the same file"),
        (["-", "--history", "edges.csv", "--alerts", "edges.csv"], "--alerts and --history are the same"),
        (["-", "--ignore", "edges.csv", "--rejects", "edges.csv"], "reject file and --ignore are the same"),
        (["edges.csv", "--alerts", "absent/alerts"], "cannot write absent/alerts"),
        (["edges.csv", "--state", "edges.csv"], "not a directory"),
        (["edges.csv", "--source", "who"], "no column 'who'"),
        (["edges.csv", "--follow", "--births", "edges.csv"], "--follow needs plain text"),
        (["edges.csv", "--alpha", "2"], "alpha cannot be"),
        (["edges.csv", "--metrics", "high"], "PORT or HOST:PORT"),
        (["edges.csv", "--webhook", "nowhere"], "a webhook is a URL"),
        (["edges.csv", "--sink", "pigeon"], "there is no sink 'pigeon'"),
    ],
)
def test_bad_usage_is_explained(run, log, edges, arguments, complaint):
    assert complaint in run("watch", *arguments, status=2).stderr
    assert log.read_text() == csv_text(edges)


def test_a_half_written_line_waits_for_its_end(follow, tmp_path, edges, alerts):
    path, text = tmp_path / "a.csv", csv_text(edges)
    watcher = follow(path)
    watcher.wait_for("does not exist; waiting")
    written = 0
    for cut in (text.index("\n", 5000) - 1, text.index(",", 20_000) + 1, len(text)):
        append(path, text[written:cut])
        written = cut
        watcher.reach(text.count("\n", 0, cut) - 1)
    assert watcher.stop().alerts == alerts
    assert "rejected" not in watcher.stderr


def rename(path, number):
    path.rename(f"{path}.{number}")


def copy_and_truncate(path, number):
    shutil.copy(path, f"{path}.{number}")
    os.truncate(path, 0)


@pytest.mark.parametrize("rotate", [rename, copy_and_truncate])
@pytest.mark.parametrize("running", [True, False])
def test_rotation_loses_nothing(follow, tmp_path, edges, alerts, rotate, running):
    path, parts = tmp_path / "a.csv", np.array_split(edges, 4)
    path.write_text(csv_text(parts[0]))
    arguments = (path, "--state", "state", "--alerts", "alerts")
    watcher = follow(*arguments)
    watcher.reach(len(parts[0]))
    if not running:
        watcher.stop()
    append(path, csv_text(parts[1], None))
    rotate(path, 2)
    append(path, csv_text(parts[2]))
    rotate(path, 1)
    append(path, csv_text(parts[3]))
    watcher = watcher if running else follow(*arguments)
    watcher.reach(len(edges))
    assert "warning" not in watcher.stop().stderr
    assert json_lines(tmp_path / "alerts") == alerts


def test_text_that_was_compressed_unread_is_reported(follow, run, log, tmp_path, edges):
    log.write_text(csv_text(edges[:100]))
    run("watch", log, "--state", "state")
    rename(log, 2)
    (tmp_path / "edges.csv.1.gz").write_bytes(gzip.compress(csv_text(edges[100:200]).encode()))
    log.write_text(csv_text(edges[200:300]))
    watcher = follow(log, "--state", "state")
    watcher.reach(200)
    assert "edges.csv.1.gz was compressed before it was read" in watcher.stop().stderr


def test_truncation_is_reported_and_the_file_read_from_its_start(follow, tmp_path, edges, alerts):
    path = tmp_path / "a.csv"
    path.write_text(csv_text(edges[:100]))
    watcher = follow(path)
    watcher.reach(100)
    path.write_text(csv_text(edges[100:]))  # longer than before, so its size does not give it away
    watcher.reach(len(edges))
    assert watcher.metrics()["gaps_total"] == 1
    assert "was truncated" in watcher.stop().stderr
    assert watcher.alerts == alerts


def test_a_file_replaced_by_a_longer_copy_is_not_read_twice(follow, tmp_path, edges, alerts):
    (tmp_path / "a.csv").write_text(csv_text(edges[:5000]))
    watcher = follow("a.csv")
    watcher.reach(5000)
    (tmp_path / "draft").write_text(csv_text(edges))
    (tmp_path / "draft").replace(tmp_path / "a.csv")
    watcher.reach(len(edges))
    assert watcher.stop().alerts == alerts


def test_late_edges_are_counted(follow, tmp_path):
    (tmp_path / "a.csv").write_text("source,target,time\na,b,1\nb,c,5\nc,a,3\nd,a,6\n")
    watcher = follow("a.csv")
    watcher.reach(4)
    assert watcher.metrics()["late_edges_total"] == 1
    assert "4 edges (1 late)" in watcher.stop().stderr


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(start, pipe, edges, alerts, pack):
    watcher = start("watch", "-", stdin=pipe)
    pipe.write_bytes(pack(csv_text(edges).encode()))
    assert watcher.finish().alerts == alerts


def test_a_pipe_that_stays_open_alerts_and_can_be_stopped(start, pipe, edges, alerts):
    watcher = start("watch", "-", stdin=pipe)
    with pipe.open("w") as writer:
        print(csv_text(edges[: alerts[0]["edge"]]), end="", file=writer, flush=True)
        assert watcher.wait_until(lambda: watcher.alerts) == alerts[:1]
        watcher.stop(status=143)


def test_a_steady_trickle_with_one_time_alerts(start, pipe, edges):
    watcher = start("watch", "-", stdin=pipe)
    with pipe.open("w", buffering=1) as writer:
        writer.write(csv_text(np.column_stack([edges, edges[:, 0]])[:2000], "source,target,time"))

        def trickle():
            writer.write(f"{time.monotonic_ns()},600,9999\n")
            return watcher.alerts

        assert watcher.wait_until(trickle)[0]["vertex"] == "600"


@pytest.mark.parametrize("repeated", [True, False])
def test_a_pipe_is_resumed_whether_it_repeats_or_continues(start, pipe, tmp_path, edges, alerts, repeated):
    for part in (edges[:6000], edges if repeated else edges[6000:]):
        watcher = start("watch", "-", "--state", "state", "--alerts", "alerts", stdin=pipe)
        pipe.write_text(csv_text(part))
        watcher.finish()
    assert json_lines(tmp_path / "alerts") == alerts
    assert ("continuation" in watcher.stderr) != repeated


def test_a_terminal_gets_a_status_line_and_a_pipe_gets_clean_alerts(log, edges, alerts):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "pastream", "watch", log, "--follow"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while b"alerts 6 | vertices 4,000" not in shown:
                shown += os.read(screen, 4096)
        finally:
            process.terminate()
        with suppress(OSError):
            while os.read(screen, 4096):
                pass
        assert [json.loads(line) for line in process.stdout] == alerts
    os.close(screen)
    assert f"edges {len(edges):,} (".encode() in shown
    assert process.returncode == 0


def test_a_quoted_line_break_at_the_end_of_a_block_is_one_row_as_in_a_finished_file(
    run, tmp_path, edges, alerts
):
    (tmp_path / "a.csv").write_text(
        csv_text([(*edge, '"two\nlines"') for edge in edges], "source,target,note")
    )
    done = run(
        "watch", "a.csv", "--state", "state", constants={"pastream._watch.sources.file._BLOCK_BYTES": 9999}
    )
    assert "rejected" not in done.stderr
    assert done.alerts == alerts
