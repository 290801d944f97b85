import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream._watch.sources import partition_merge
from pastream._watch.sources.partition_merge import LATEST, Lane, merge
from tests.live.processes import json_lines
from tests.live.streams import csv_text, expected_alerts, json_messages

KEPT = ("--state", "state", "--alerts", "alerts")


def send(kafka, messages, partitions=None, timestamps=None):
    zeros = [0] * len(messages)
    kafka.add("edges", zip(partitions or zeros, messages, timestamps or zeros, strict=True))


def test_json_with_named_fields_and_bad_messages(run, kafka, tmp_path, edges, alerts):
    kafka.create("edges", 1)
    messages = json_messages(edges, ("fan", "star"))
    messages[5000:5000] = [b"{", None, b'{"fan": 1}', b"\xff\xfe\x00"]
    send(kafka, messages)
    done = run("watch", kafka.address("edges"), "--source", "fan", "--target", "star", "--rejects", "bad")
    assert done.alerts == alerts
    assert [row["line"] for row in json_lines(tmp_path / "bad")] == [5001, 5002, 5003, 5004]
    assert "4 rejected" in done.stderr


def test_delimited_messages_with_stray_quotes(run, kafka, edges, alerts):
    kafka.create("edges", 1)
    messages = csv_text(edges, None).encode().split()
    # Read as one text, these two would quote all the messages between them.
    messages[5000:5000], messages[5050:5050] = [b'1,"'], [b'"']
    send(kafka, messages)
    done = run("watch", kafka.address("edges"))
    assert done.alerts == alerts
    assert "2 rejected" in done.stderr


@pytest.mark.parametrize("clock", ["field", "timestamp"])
def test_a_backlog_in_several_partitions_is_not_a_burst(run, kafka, clock):
    edges = pastream.simulate(vertices=20_000, m=3, delta=0, beta=0.3, tau=15_000, seed=2)[3:]
    rows = np.column_stack([edges, 1 + np.arange(len(edges))]) if clock == "field" else edges
    order = np.argsort(edges[:, 1] % 4, kind="stable")
    assert len(expected_alerts(edges[order])) > 1, "one partition after another would mislead"
    kafka.create("edges", 5)
    # With a time in the messages, the broker's timestamps say one partition after another.
    timestamps = None if clock == "field" else (order + 1).tolist()
    send(kafka, [*json_messages(rows[order])], (edges[order, 1] % 4).tolist(), timestamps)
    found = run("watch", kafka.address("edges")).alerts
    assert found == expected_alerts(rows)
    assert [alert["vertex"] for alert in found] == ["15000"]


def test_a_broker_restart_and_a_kill_lose_nothing(follow, run, kafka, tmp_path, edges):
    rows = np.column_stack([edges, np.arange(len(edges))])
    kafka.create("edges", 3)

    def send_rows(start, stop):
        send(kafka, json_messages(rows[start:stop]), (rows[start:stop, 1] % 3).tolist())

    send_rows(0, 4000)
    constants = {"pastream._watch.sources.kafka._ANSWER_SECONDS": 1}
    watcher = follow(kafka.address("edges"), *KEPT, "--checkpoint-every", 0, constants=constants)
    watcher.reach(4000)
    kafka.stop()
    watcher.wait_for("trying again in")
    watcher.wait_until(lambda: watcher.metrics()["source_up"] == 0)
    # Paused, so that the backlog is whole when it looks again.
    with watcher.paused():
        kafka.start()
        send_rows(4000, 8000)
    watcher.reach(8000)
    assert "works again" in watcher.stderr
    watcher.kill()
    send_rows(8000, None)
    assert "late" not in run("watch", kafka.address("edges"), *KEPT).stderr
    assert json_lines(tmp_path / "alerts") == expected_alerts(rows)


def test_an_idle_partition_does_not_hold_up_alerts(follow, kafka, edges, alerts):
    kafka.create("edges", 3)
    send(kafka, json_messages(edges[:10]))
    watcher = follow(kafka.address("edges"))
    watcher.reach(10)
    send(kafka, json_messages(edges[10 : alerts[0]["edge"]]))
    assert watcher.wait_until(lambda: watcher.alerts) == alerts[:1]
    watcher.stop()


def test_a_trimmed_position_is_reported(run, kafka, edges):
    kafka.create("edges", 1)
    send(kafka, json_messages(edges[:1000]))
    run("watch", kafka.address("edges"), *KEPT)
    send(kafka, json_messages(edges[1000:2000]))
    send(kafka, json_messages(edges[2000:3000]))
    kafka.trim("edges", 0, 2000)
    done = run("watch", kafka.address("edges"), *KEPT)
    assert "offsets 1000 to 1999 of partition 0 were trimmed away" in done.stderr
    assert "read 2,000 rows" in done.stderr
    status = run("status", "state").stdout
    assert "partition 0 3000" in status
    assert "1 gap in the source" in status


def test_a_recreated_topic_is_refused(run, kafka, edges):
    kafka.create("edges", 1)
    send(kafka, json_messages(edges[:1000]))
    run("watch", kafka.address("edges"), *KEPT)
    kafka.delete("edges")
    kafka.create("edges", 1)
    send(kafka, json_messages(edges[:10]))
    assert "ends at offset 10, before 1000" in run("watch", kafka.address("edges"), *KEPT, status=2).stderr


def test_client_settings_are_used_and_secrets_stay_out(run, kafka, tmp_path, edges):
    kafka.create("edges", 1)
    send(kafka, json_messages(edges[:100]))
    (tmp_path / "client").write_text("# for the test\nsasl.password = hunter2\n")
    arguments = ("watch", kafka.address("edges"), "--client-config", "client", *KEPT)
    said = run(*arguments).stderr
    refused = run(*arguments, env={"PASTREAM_KAFKA_SECURITY_PROTOCOL": "hunter2"}, status=2).stderr
    assert 'Invalid value "***" for configuration property "security.protocol"' in refused
    (tmp_path / "client").write_text("sasl.password hunter2\n")
    malformed = run(*arguments, status=2).stderr
    assert "line 1 of client" in malformed
    saved = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir())
    assert "hunter2" not in said + refused + malformed + saved.decode("latin-1")


@given(
    st.lists(st.lists(st.none() | st.integers(0, 6), max_size=14), min_size=2, max_size=4),
    st.randoms(use_true_random=False),
)
def test_the_merge_does_not_depend_on_fetching_or_on_restarts(partitions, draws):
    def merged(step, restarts):
        lanes, taken = [Lane(0) for _ in partitions], []
        while len(taken) < sum(map(len, partitions)):
            number = draws.randrange(len(lanes))
            lane, times = lanes[number], partitions[number]
            offsets = list(range(len(times)))[lane.fetch_offset :][: step()]
            if offsets:
                lane.add([(number, at) for at in offsets], offsets, [times[at] for at in offsets])
            else:
                lane.at_end = True
            taken += (fresh := merge(lanes, LATEST))
            if fresh and restarts:
                lanes = [Lane(lane.next_offset) for lane in lanes]
        return taken

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition_merge, "WINDOW", 4)
        whole = merged(lambda: 99, restarts=False)
        assert merged(lambda: draws.randint(1, 5), restarts=True) == whole
    for number, times in enumerate(partitions):
        assert [at for lane, at in whole if lane == number] == list(range(len(times)))


def test_messages_of_equal_time_are_spread_evenly():
    lanes = [Lane(0), Lane(0)]
    for lane, messages in zip(lanes, ([b"a"] * 6, [b"b"] * 2), strict=True):
        lane.add(messages, list(range(len(messages))), [5] * len(messages))
        lane.at_end = True
    assert b"".join(merge(lanes, LATEST)) == b"aabaaaba"
