"""The files that a watch appends to: rotated by others, and capped by itself."""

import gc
import os
import shutil

import pytest

import pastream
from pastream._watch.delivery import Delivery
from pastream._watch.delivery.journal import Journal
from pastream._watch.sinks.json_lines import json_line
from tests.live.processes import json_lines
from tests.live.saved_formats import FIXTURES
from tests.live.streams import append, csv_text
from tests.live.test_sinks import DIRECT

KEPT = ("--state", "state", "--alerts", "alerts")
SMALL_PARTS = {"pastream._watch.delivery.outbox._PART_BYTES": 1}
IMPATIENT = {"pastream._watch.delivery.fan_out._PATIENCE_SECONDS": 0.01}
ROTATIONS = {
    "emptied": lambda path: os.truncate(path, 0),
    "truncated": lambda path: os.truncate(path, 100),
    "renamed": lambda path: path.rename(f"{path}.1"),
    "deleted": os.unlink,
}


def parts(folder):
    return sorted(folder.glob("outbox-*"))


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_rotating_the_journal_loses_and_repeats_nothing(follow, run, hook, tmp_path, edges, alerts, rotation):
    """Not even what a dead sink waits for, or what a kill makes the next run raise again."""
    log, journal, hook.usual = tmp_path / "a.csv", tmp_path / "state/journal.jsonl", 503
    log.write_text(csv_text(edges[:100]))
    arguments = (log, *KEPT, "--webhook", hook.url)
    watcher = follow(*arguments, "--checkpoint-every", 9999, env=DIRECT)
    watcher.reach(100)
    append(log, csv_text(edges[100:7000], None))
    watcher.wait_until(lambda: json_lines(tmp_path / "alerts") == alerts[:3])
    ROTATIONS[rotation](journal)
    append(log, csv_text(edges[7000:], None))
    watcher.wait_until(lambda: json_lines(tmp_path / "alerts") == alerts)
    assert journal.read_text().splitlines()[-3:] == (tmp_path / "alerts").read_text().splitlines()[3:]
    watcher.kill()
    hook.usual = 204
    assert "resuming after row 100" in run("watch", *arguments, env=DIRECT).stderr
    assert hook.accepted == json_lines(tmp_path / "alerts") == alerts


def test_an_alert_file_that_is_rotated_after_a_crash_is_not_repeated(run, tmp_path, edges, alerts):
    (tmp_path / "a.csv").write_text(csv_text(edges[:3000]))
    run("watch", "a.csv", *KEPT)
    receipt = (tmp_path / "state/delivered-file-1").read_bytes()
    append(tmp_path / "a.csv", csv_text(edges[3000:7000], None))
    run("watch", "a.csv", *KEPT)
    (tmp_path / "state/delivered-file-1").write_bytes(receipt)
    (tmp_path / "alerts").rename(tmp_path / "alerts.1")
    append(tmp_path / "a.csv", csv_text(edges[7000:], None))
    run("watch", "a.csv", *KEPT)
    assert json_lines(tmp_path / "alerts.1") + json_lines(tmp_path / "alerts") == alerts
    # A new state is in no doubt, so the rotated file says nothing of what it has written.
    (tmp_path / "alerts").unlink()
    run("watch", "a.csv", "--state", "new", "--alerts", "alerts")
    assert json_lines(tmp_path / "alerts") == alerts


def test_only_what_no_sink_and_no_checkpoint_needs_is_discarded(run, hook, tmp_path, edges, alerts):
    constants = SMALL_PARTS | IMPATIENT | {"pastream._state.line_file._LARGEST_BYTES": 1}
    state, hook.usual = tmp_path / "state", 503

    def run_to(size, status=0):
        (tmp_path / "a.csv").write_text(csv_text(edges[:size]))
        run("watch", "a.csv", *KEPT, "--webhook", hook.url, env=DIRECT, constants=constants, status=status)

    for size in (3000, 5000, 7000, 9000):
        run_to(size, status=2)
    assert [alert for part in parts(state) for alert in json_lines(part)] == alerts[:4]
    hook.usual = 204
    run_to(11_000)
    run_to(None)
    assert json_lines(parts(state)[0])[0] in alerts[3:]
    assert json_lines(state / "journal.jsonl.old") + json_lines(state / "journal.jsonl") == alerts[-2:]
    max(state.glob("checkpoint-*")).write_bytes(b"")
    run_to(None)
    assert hook.accepted == json_lines(tmp_path / "alerts") == alerts


@pytest.fixture
def many(alerts):
    return [
        pastream.Alert(**alerts[0] | {"id": str(number), "vertex": str(number)}) for number in range(1200)
    ]


def delivering(sinks, folder, progress=None, to_caller=False):
    return Delivery(
        sinks, folder, progress or pastream.Progress(), stopped=lambda: False, to_caller=to_caller
    )


def test_alerts_outlive_a_checkpoint_that_was_under_way_when_they_were_raised(tmp_path, many, monkeypatch):
    monkeypatch.setattr("pastream._watch.delivery.outbox._PART_BYTES", 1)
    journal = Journal(tmp_path, None)
    saved = journal.dump()
    for alert in many[:5]:
        journal.record([alert])
    (tmp_path / "checkpoint-1").touch()
    with delivering([], tmp_path) as delivery:
        assert len(Journal(tmp_path, saved).dump()["ahead"]) == 5
        delivery.poll()
        assert len(Journal(tmp_path, saved).dump()["ahead"]) == 5
        (tmp_path / "checkpoint-1").rename(tmp_path / "checkpoint-2")
    assert len(parts(tmp_path)) == 2


def alerts_in_memory():
    gc.collect()
    return sum(type(each) is pastream.Alert for each in gc.get_objects())


class Gate(pastream.Sink):
    taken: list = []  # noqa: RUF012
    is_open: list = []  # noqa: RUF012

    def send(self, alert):
        if not self.is_open:
            raise ConnectionError("shut")
        self.taken.append(alert)


@pytest.mark.parametrize("with_state", [True, False])
def test_the_backlog_of_a_dead_sink_is_counted_and_is_not_in_memory(tmp_path, many, with_state, monkeypatch):
    monkeypatch.setattr("pastream._watch.delivery.outbox._PART_BYTES", 10_000)
    many[7] = many[7].model_copy(update={"evidence": float("inf"), "vertex": "\n\u2028é"})
    gate, progress, before = Gate(), pastream.Progress(), alerts_in_memory()
    with delivering([gate], tmp_path if with_state else None, progress, to_caller=True) as delivery:
        record = Journal(tmp_path, None).record if with_state else delivery.send
        for start in range(0, 1200, 300):
            record(many[start : start + 300])
            delivery.poll()
        assert progress.undelivered == 1200
        assert alerts_in_memory() - before <= 1100  # 500 for each of the two consumers, and the page's
        assert list(delivery.hand_over()) == many
        gate.is_open.append(True)
    assert (gate.taken, progress.undelivered) == (many, 0)


def test_a_sink_that_is_left_out_holds_the_outbox_only_so_long(tmp_path, many, monkeypatch):
    monkeypatch.setattr("pastream._watch.delivery.outbox._PART_BYTES", 1)
    monkeypatch.setattr(
        "pastream._watch.delivery.fan_out._KEPT_FOR_ABSENT_BYTES", 6.5 * len(json_line(many[0]))
    )
    journal = Journal(tmp_path, None)
    with delivering([Gate()], tmp_path):
        pass
    for first, left in ((0, 5), (5, 2)):
        for alert in many[first : first + 5]:
            journal.record([alert])
        (tmp_path / "checkpoint-9").touch()
        with delivering([], tmp_path):
            (tmp_path / "checkpoint-9").rename(tmp_path / "checkpoint-99")
        (tmp_path / "checkpoint-99").unlink()
        assert len(parts(tmp_path)) == left
    assert not list(tmp_path.glob("delivered-*"))


@pytest.mark.parametrize(
    "harm", [os.unlink, lambda path: path.write_bytes(b"x" * (path.stat().st_size - 1) + b"\n")]
)
def test_harm_to_the_outbox_itself_is_an_error_once_and_the_rest_go_on(
    run, hook, tmp_path, edges, alerts, harm
):
    arguments, hook.usual = ("watch", "a.csv", "--state", "state", "--webhook", hook.url), 503
    for size in (3000, 5000, 7000):
        (tmp_path / "a.csv").write_text(csv_text(edges[:size]))
        run(*arguments, env=DIRECT, constants=SMALL_PARTS | IMPATIENT, status=2)
    harm(parts(tmp_path / "state")[1])
    hook.usual = 204
    assert "error: the outbox in state has lost alerts" in run(*arguments, env=DIRECT, status=2).stderr
    run(*arguments, env=DIRECT)
    assert hook.accepted == [alerts[0], alerts[2]]


@pytest.mark.parametrize("chosen", [(), ("--rejects", "bad.jsonl")])
def test_the_reject_file_is_capped_and_a_crash_repeats_no_row(run, tmp_path, edges, chosen):
    state, file = tmp_path / "state", tmp_path / (chosen[1] if chosen else "state/rejects.jsonl")

    def add(*numbers):
        append(tmp_path / "a.csv", "".join(f"1,2\nbad{number}\n" for number in numbers))
        run("watch", "a.csv", *KEPT, *chosen, constants={"pastream._state.line_file._LARGEST_BYTES": 150})
        return [[int(row["message"][3:]) for row in json_lines(path)] for path in (f"{file}.old", file)]

    (tmp_path / "a.csv").write_text(csv_text(edges[:200]))
    assert add(1, 2, 3) == [[], [1, 2, 3]]
    assert add(4, 5, 6) == [[1, 2, 3], [4, 5, 6]]
    assert add(7, 8, 9) == [[4, 5, 6], [7, 8, 9]]
    max(state.glob("checkpoint-*")).unlink()
    assert add() == [[4, 5, 6], [7, 8, 9]]


def test_a_released_journal_is_taken_over_with_what_its_sink_has_not_had(run, tmp_path):
    shutil.copytree(FIXTURES / "version-1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "state/delivered-stdout-1").write_bytes(b"")
    arguments = ("watch", "edges.csv", "--state", "state")
    run(*arguments, "--alerts", "alerts.jsonl")
    os.truncate(tmp_path / "state/journal.jsonl", 0)
    for found in (run(*arguments).alerts, json_lines(tmp_path / "alerts.jsonl")):
        assert [alert["vertex"] for alert in found] == ["v-39", "v134"]


def test_without_fcntl_state_is_refused_in_words_and_status_works(run, log, tmp_path):
    refused = run("watch", log, "--state", "state", without=["fcntl"], status=2)
    assert "this system has no fcntl" in refused.stderr
    assert not (tmp_path / "state").exists()
    run("watch", log, "--state", "state")
    assert "not running" in run("status", "state", without=["fcntl"]).stdout
