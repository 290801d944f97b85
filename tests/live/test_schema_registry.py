import json
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pytest
from confluent_kafka import Producer

import pastream
from pastream._watch.sources import KafkaSource
from replay.bench.servers import free_port
from tests.live.processes import json_lines
from tests.live.registry_stand_in import RegistryStandIn
from tests.live.streams import expected_alerts, json_messages

KEPT = ("--state", "state", "--alerts", "alerts")
URL = "PASTREAM_KAFKA_SCHEMA_REGISTRY_URL"


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


EDGE = record("Edge", source="long", target="long")


@pytest.fixture
def registry():
    with closing(RegistryStandIn()) as server:
        yield server


@pytest.fixture
def topic(kafka):
    def fill(messages, partitions=1):
        kafka.create("edges", partitions)
        kafka.add("edges", ((number % partitions, one, 0) for number, one in enumerate(messages)))
        return kafka.address("edges")

    return fill


def avro_edges(registry, edges):
    framed = registry.register(EDGE)
    return [framed({"source": source, "target": target}) for source, target in edges.tolist()]


def texts(address, registry):
    request = pastream.Request(address, client_settings={"schema.registry.url": registry.url})
    return [message for chunk in KafkaSource().read(request) for message in chunk.messages]


def test_avro_json_and_plain_messages_with_bad_ones_among_them(run, topic, registry, tmp_path, edges, alerts):
    as_json, as_protobuf = registry.register({"type": "object"}, "JSON"), registry.register("", "PROTOBUF")
    avro, plain = avro_edges(registry, edges[:4000]), json_messages(edges)
    bad = {
        avro[-1][:-1]: "does not fit schema 3",
        avro[-1] + b"more": "4 of its bytes are left over",
        b"\0\0\0\0\x09abc": "schema 9, which the registry",
        as_protobuf(b"\0\x08\x01"): "Protobuf",
        as_json(b"{"): "not valid JSON",
        None: "tombstone",
    }
    address = topic([*avro, *bad, *map(as_json, plain[4000:8000]), *plain[8000:]])
    assert run("watch", address, "--rejects", "bad", env={URL: registry.url}).alerts == alerts
    rejected = json_lines(tmp_path / "bad")
    assert [row["line"] for row in rejected] == list(range(4001, 4007))
    assert all(reason in row["reason"] for reason, row in zip(bad.values(), rejected, strict=True))
    assert bytes.fromhex(rejected[0]["message"]) == avro[-1][:-1]
    assert registry.requests == 4


def test_debeziums_envelopes_are_merged_by_their_times(run, topic, registry, edges):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 0}
    moment = {"type": "long", "logicalType": "timestamp-micros"}
    registry.register(record("Value", fan=["null", "long"], star=decimal, at=moment))
    envelope = record(
        "Envelope", before=["null", "Value"], after=["null", "Value"], source=record("Origin", db="string")
    )
    framed, start = registry.register(envelope, references=["Value"]), datetime(2024, 1, 1, tzinfo=UTC)
    rows = np.column_stack([edges, np.arange(len(edges))])[:3000]
    messages = []
    for fan, star, step in rows.tolist():
        row = {"fan": fan, "star": Decimal(star), "at": start + timedelta(seconds=step / 2)}
        messages.append(framed({"before": None, "after": row, "source": {"db": "shop"}}))
        if step % 100 == 0:
            messages += [framed({"before": row, "after": None, "source": {"db": "shop"}}), None]
    columns = ("--source", "after.fan", "--target", "after.star", "--time", "after.at")
    done = run("watch", topic(messages, 3), *columns, "--model", "pa", env={URL: registry.url})
    assert "3,000 edges among" in done.stderr
    assert "60 rejected" in done.stderr
    assert [(alert["vertex"], alert["edge"]) for alert in done.alerts] == [
        (alert["vertex"], alert["edge"]) for alert in expected_alerts(rows, model="pa")
    ]


def test_avros_types_become_ids_and_times(topic, registry):
    def logical(kind, name, **more):
        return {"type": kind, "logicalType": name, **more}

    money, noon = logical("bytes", "decimal", precision=40, scale=2), datetime(2024, 1, 31, 12)
    cases = [
        (logical("long", "timestamp-millis"), noon.replace(tzinfo=UTC), "2024-01-31T12:00:00.000000+00:00"),
        (logical("long", "local-timestamp-micros"), noon, "2024-01-31T12:00:00.000000"),
        (logical("int", "date"), date(2024, 1, 31), "2024-01-31"),
        (logical("string", "uuid"), UUID(int=10), "00000000-0000-0000-0000-00000000000a"),
        (money, Decimal("1234567890123456789012345678900.00"), "1234567890123456789012345678900"),
        (money, Decimal("0.50"), "0.5"),
        ("bytes", b"\0\xff\n", "00ff0a"),
        ({"type": "fixed", "name": "Two", "size": 2}, b"ab", "6162"),
        ({"type": "enum", "name": "Kind", "symbols": ["STAR"]}, "STAR", "STAR"),
        (["null", "string", "long"], 2**62 + 1, 2**62 + 1),
        (["null", record("Inner", id="string")], {"id": 'é"\n'}, {"id": 'é"\n'}),
        ({"type": "array", "items": "bytes"}, [b"a"], ["61"]),
    ]
    schema = record("All", **{f"f{at}": case[0] for at, case in enumerate(cases)})
    message = registry.register(schema)({f"f{at}": case[1] for at, case in enumerate(cases)})
    whole, line = texts(topic([message, registry.register({"type": "string"})("ann,bob")]), registry)
    assert list(json.loads(whole).values()) == [case[2] for case in cases]
    assert line == b"ann,bob"


def test_a_guid_before_the_message_or_in_its_header(kafka, topic, registry):
    message = registry.register(EDGE, by_guid=True)({"source": 0, "target": 2})
    address, producer = topic([message]), Producer({"bootstrap.servers": kafka.servers})
    producer.produce("edges", message[17:], headers={"__value_schema_id": message[:17]})
    producer.flush(60)
    assert texts(address, registry) == [b'{"source":0,"target":2}'] * 2


def test_what_cannot_be_read_at_all_stops_the_watch_and_says_why(run, topic, registry):
    framed = registry.register('syntax = "proto3";', "PROTOBUF")
    address = topic([framed(b"\0\x08\x01")] * 10, 2)
    assert "set schema.registry.url" in run("watch", address, "--follow", status=2).stderr
    assert "it is Protobuf" in run("watch", address, "--follow", env={URL: registry.url}, status=2).stderr
    registry.answers.clear()
    assert "does not have" in run("watch", address, env={URL: registry.url}, status=2).stderr
    assert "start with http://" in run("watch", address, env={URL: "registry:8081"}, status=2).stderr


def test_a_framed_message_in_a_plain_topic_is_only_rejected(run, topic, registry, edges):
    said = run("watch", topic([*avro_edges(registry, edges[:1]), *json_messages(edges[:100])], 2)).stderr
    assert "is rejected: it is framed by a schema registry" in said
    assert "100 edges" in said


def test_a_registry_that_is_down_is_retried(follow, topic, registry, edges):
    registry.status = 503
    watcher = follow(topic(avro_edges(registry, edges[:500])), env={URL: registry.url})
    watcher.wait_for("schema.registry.url answers HTTP 503")
    watcher.wait_until(lambda: watcher.metrics()["source_up"] == 0)
    registry.status = 200
    watcher.reach(500)
    assert "after 500 rows: 500 edges" in watcher.stop().stderr


def test_the_registrys_address_and_password_stay_out_of_logs_and_state(run, topic, registry, tmp_path, edges):
    address, registry.user_info = topic(avro_edges(registry, edges[:100])), "ann:hunter2/"
    (tmp_path / "client").write_text(
        f"schema.registry.url={registry.url}\nbasic.auth.credentials.source=USER_INFO\n"
        "basic.auth.user.info=ann:hunter2/\nclient.id=mine\n"
    )
    wrong, closed = registry.url.replace("//", "//ann:hunter2@"), f"http://a:hunter2@127.0.0.1:{free_port()}"
    constants = {"pastream._watch.reading.stream._GIVE_UP_SECONDS": 0}
    runs = {
        "registry refuses access": run("watch", address, env={URL: wrong}, status=2),
        "no schema registry answers": run("watch", address, env={URL: closed}, status=2, constants=constants),
        "read 100 rows": run("watch", address, *KEPT, "--client-config", "client"),
        "100 edges": run("watch", address, env={URL: wrong.replace("@", "%2F@")}),
    }
    assert all(words in done.stderr for words, done in runs.items())
    saved = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir()).decode("latin-1")
    everything = saved + "".join(done.stderr for done in runs.values())
    assert "hunter2" not in everything
    assert registry.url.removeprefix("http://") not in everything
