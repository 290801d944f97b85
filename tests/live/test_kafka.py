import time

import numpy as np
import pytest
from confluent_kafka import KafkaError, Producer
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream._watch.sources import KafkaSource
from pastream._watch.sources.kafka import partition_merge
from pastream._watch.sources.kafka.partition_merge import LATEST, PartitionBuffer, merge
from tests.live.processes import json_lines
from tests.live.streams import csv_text, expected_alerts, json_messages

KEPT = ("--state", "state", "--alerts", "alerts")
FIND_COORDINATOR, FETCH = 10, 1  # Kafka's keys for these requests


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
    constants = {"pastream._watch.sources.kafka.reader._ANSWER_SECONDS": 1}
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


def test_a_trimmed_transaction_marker_is_no_gap(run, kafka, edges):
    kafka.create("edges", 1)
    kafka.add_transaction("edges", 0, json_messages(edges[:100]))
    run("watch", kafka.address("edges"), *KEPT)
    kafka.elect("edges", 0)
    kafka.add_transaction("edges", 0, json_messages(edges[100:200]))
    kafka.trim("edges", 0, 101)
    said = run("watch", kafka.address("edges"), *KEPT).stderr
    assert "read 200 rows" in said
    assert "missing" not in said


def recreate(kafka, rows, partitions=1):
    kafka.delete("edges")
    kafka.create("edges", partitions)
    send(kafka, json_messages(rows))


@pytest.mark.parametrize(
    ("written", "evidence"), [(10, "ends at offset 10, before 1000"), (1500, "deleted and created again")]
)
def test_a_recreated_topic_is_refused_unless_followed(run, follow, kafka, edges, written, evidence):
    kafka.create("edges", 2)
    send(kafka, json_messages(edges[:1000]))
    run("watch", kafka.address("edges"), *KEPT)
    recreate(kafka, edges[1000 : 1000 + written])
    said = run("watch", kafka.address("edges"), *KEPT, status=2).stderr
    assert evidence in said
    assert "add --follow" in said
    watcher = follow(kafka.address("edges"), *KEPT)
    watcher.reach(1000 + written)
    assert "edges may be missing" in watcher.stop().stderr
    assert f"read {1000 + written:,} rows" in run("watch", kafka.address("edges"), *KEPT).stderr


def test_a_topic_recreated_under_a_running_watch_is_read_once(follow, kafka, edges, alerts):
    kafka.create("edges", 1)
    kafka.elect("edges", 0)
    send(kafka, json_messages(edges[:1000]))
    watcher = follow(kafka.address("edges"))
    watcher.reach(1000)
    with watcher.paused():
        recreate(kafka, edges[1000:])
    watcher.reach(len(edges))
    assert f"after {len(edges):,} rows" in watcher.stop().stderr
    assert "1 gap in the source" in watcher.stderr
    assert watcher.alerts == alerts


def read(kafka, position=None, **options):
    return KafkaSource().read(pastream.Request(kafka.address("edges"), position, **options))


def test_offsets_that_a_new_leader_gave_to_other_messages_are_read_again(kafka):
    messages = [b"%d,1" % number for number in range(30)]
    kafka.create("edges", 1)
    send(kafka, messages[:10])
    *_, last = read(kafka)
    kafka.elect("edges", 0)
    send(kafka, messages[10:])
    assert [one for chunk in read(kafka, last.position) for one in chunk.messages] == messages[10:]
    # The stand-in cannot lose messages, so this says that the first leader had given five more.
    assert last.position["_epochs"] == {"0": [10, 0]}
    ahead = last.position | {"partition 0": 15, "_epochs": {"0": [15, 0]}}
    with pytest.raises(pastream.StateError, match="lost the messages that it had from offset 10 on"):
        list(read(kafka, ahead))
    chunks = read(kafka, ahead, follow=True)
    assert "reading on from offset 10" in next(chunks).gap
    assert next(chunks).messages == messages[10:]
    chunks.close()


def test_a_position_of_the_first_release_resumes(kafka):
    kafka.create("edges", 2)
    send(kafka, [b"a,b", b"c,d", b"e,f"], [0, 0, 1])
    chunks = list(read(kafka, {"partition 0": 1, "partition 1": 1}))
    assert [(one, chunk.gap) for chunk in chunks for one in chunk.messages] == [(b"c,d", None)]
    assert chunks[-1].position["_topic"]


def test_rights_on_the_topic_alone_are_enough(run, kafka, edges, alerts):
    kafka.create("edges", 2)
    send(kafka, json_messages(edges))
    kafka.refuse(FIND_COORDINATOR, KafkaError.GROUP_AUTHORIZATION_FAILED, 1000)
    done = run("watch", kafka.address("edges"))
    assert done.alerts == alerts
    assert "trying again" not in done.stderr
    kafka.refuse(FETCH, KafkaError.TOPIC_AUTHORIZATION_FAILED, 1000)
    assert "Kafka refuses access" in run("watch", kafka.address("edges"), status=2).stderr


def test_many_partitions_far_away(run, kafka, edges):
    kafka.create("edges", 128)
    send(kafka, json_messages(edges[:1000]), [number % 128 for number in range(1000)])
    kafka.delay(200)
    said = run("watch", kafka.address("edges")).stderr
    assert "read 1,000 rows" in said
    assert "trying again" not in said


def test_a_partition_out_of_reach_is_an_outage_though_others_flow(follow, kafka, edges):
    kafka.create("edges", 2)
    kafka.add_broker(2)
    kafka.elect("edges", 1, broker=2)
    send(kafka, json_messages(edges[:10]))
    constants = {
        f"pastream._watch.sources.kafka.reader.{name}": 0.5
        for name in ("_SILENCE_SECONDS", "_ANSWER_SECONDS")
    }
    watcher = follow(kafka.address("edges"), constants=constants)
    watcher.reach(10)
    kafka.stop(broker=2)
    sent, producer = 10, Producer({"bootstrap.servers": kafka.servers, "log_level": 0})
    while watcher.metrics()["source_up"]:
        producer.produce("edges", json_messages(edges[sent : (sent := sent + 1)])[0], partition=0)
        assert sent < 1000
        time.sleep(0.02)
    watcher.wait_for("partition 1 has not answered")
    kafka.elect("edges", 1)
    watcher.reach(sent)
    assert f"after {sent:,} rows" in watcher.stop().stderr


@pytest.mark.parametrize("following", [False, True])
def test_a_message_from_the_future_does_not_hold_its_partition_back(run, follow, kafka, following):
    edges = pastream.simulate(vertices=10_000, m=3, delta=0, seed=3)[3:]
    timestamps = 1_700_000_000_000 + np.arange(len(edges))
    timestamps[5000] += 3_600_000
    kafka.create("edges", 8)
    send(kafka, json_messages(edges), (edges[:, 1] % 8).tolist(), timestamps.tolist())
    if following:
        watcher = follow(kafka.address("edges"))
        watcher.reach(len(edges))
    assert (watcher.stop() if following else run("watch", kafka.address("edges"))).alerts == []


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


def test_the_variables_of_kubernetes_are_not_settings(run, kafka, edges):
    kafka.create("edges", 1)
    send(kafka, json_messages(edges[:100]))
    injected = {
        "SERVICE_HOST": "127.0.0.1",
        "SERVICE_PORT_TCP_CLIENT": "1",
        "PORT": "tcp://127.0.0.1:1",
        "PORT_9092_TCP": "tcp://127.0.0.1:1",
        "PORT_9092_TCP_ADDR": "127.0.0.1",
        "SCHEMA_REGISTRY_SERVICE_PORT": "1",
        "HEADLESS_PORT": "tcp://127.0.0.1:1",
    }
    env = {f"PASTREAM_KAFKA_{name}": value for name, value in injected.items()}
    assert "read 100 rows" in run("watch", kafka.address("edges"), env=env).stderr
    mistyped = env | {"PASTREAM_KAFKA_SASL_PASWORD": "x"}
    assert "sasl.pasword" in run("watch", kafka.address("edges"), env=mistyped, status=2).stderr


def test_a_missing_authority_is_named(run, kafka):
    env = {"PASTREAM_KAFKA_SECURITY_PROTOCOL": "ssl", "PASTREAM_KAFKA_SSL_CA_LOCATION": "gone.pem"}
    said = run("watch", kafka.address("edges"), env=env, status=2).stderr
    assert "ssl.ca.location file gone.pem: No such file" in said


@given(
    st.lists(st.lists(st.none() | st.integers(0, 6), max_size=14), min_size=2, max_size=4),
    st.randoms(use_true_random=False),
)
def test_the_merge_does_not_depend_on_fetching_or_on_restarts(partitions, draws):
    def merged(step, restarts):
        lanes, taken = [PartitionBuffer(0) for _ in partitions], []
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
                lanes = [PartitionBuffer(lane.next_offset) for lane in lanes]
        return taken

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition_merge, "WINDOW", 4)
        patch.setattr(partition_merge, "SUCCESSORS", 3)
        whole = merged(lambda: 99, restarts=False)
        assert merged(lambda: draws.randint(1, 5), restarts=True) == whole
    for number, times in enumerate(partitions):
        assert [at for lane, at in whole if lane == number] == list(range(len(times)))


@pytest.mark.parametrize("shift", [10**9, -(10**9)])
@pytest.mark.parametrize("wrong", ["the first", "a hundred in a row", "one in five"])
def test_wrong_times_leave_the_other_messages_in_order(wrong, shift):
    draws = np.random.default_rng(1)
    partitions, is_wrong = draws.integers(4, size=20_000), np.zeros(20_000, bool)
    own = np.flatnonzero(partitions == 0)
    fifth = draws.choice(own[:-300], len(own) // 5)
    is_wrong[{"the first": own[0], "a hundred in a row": own[700:800], "one in five": fifth}[wrong]] = True
    lanes, taken = [PartitionBuffer(0) for _ in range(4)], []
    while not all(lane.at_end for lane in lanes):
        lane = lanes[number := draws.integers(4)]
        rows = np.flatnonzero(partitions == number)[lane.fetch_offset :][: draws.integers(1, 200)]
        if len(rows):
            offsets = (lane.fetch_offset + np.arange(len(rows))).tolist()
            lane.add(rows.tolist(), offsets, rows + shift * is_wrong[rows])
        lane.at_end = not len(rows)
        taken += merge(lanes, LATEST)
    assert sorted(taken) == list(range(20_000))
    assert [row for row in taken if not is_wrong[row]] == np.flatnonzero(~is_wrong).tolist()


def test_messages_of_equal_time_are_spread_evenly():
    lanes = [PartitionBuffer(0), PartitionBuffer(0)]
    for lane, messages in zip(lanes, ([b"a"] * 6, [b"b"] * 2), strict=True):
        lane.add(messages, list(range(len(messages))), [5] * len(messages))
        lane.at_end = True
    assert b"".join(merge(lanes, LATEST)) == b"aabaaaba"
