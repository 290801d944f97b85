"""Brokers on loopback, for the benchmarks and the tests."""

import ctypes
import socket
import subprocess
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import confluent_kafka.cimpl
import redis
from confluent_kafka import Producer

REDIS_PROGRAM = "redis-server"  # Valkey installs itself under this name too


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class RedisServer:
    """Redis in a process of its own. Its data outlives `stop` and `start`."""

    def __init__(
        self,
        folder: Path,
        password: str | None = None,
        more_options: Mapping[str, object] | None = None,
    ) -> None:
        self.port = free_port()
        options = {
            "bind": "127.0.0.1",
            "port": self.port,
            "dir": folder,
            "save": "",
            "requirepass": password or "",
            **(more_options or {}),
        }
        self._command = [REDIS_PROGRAM]
        for name, value in options.items():
            self._command += [f"--{name}", str(value)]
        self.client: Any = redis.Redis("127.0.0.1", self.port, password=password)
        self.start()

    def address(self, stream: str) -> str:
        return f"redis://127.0.0.1:{self.port}/{stream}"

    def start(self) -> None:
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        deadline = time.monotonic() + 60
        while True:
            try:
                self.client.ping()
            except redis.ConnectionError:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
            else:
                return

    def stop(self) -> None:
        self.client.save()
        self.close()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def add(self, stream: str, entries: Iterable[dict[str, Any]]) -> None:
        with self.client.pipeline(transaction=False) as pipeline:
            for entry in entries:
                pipeline.xadd(stream, entry)
            pipeline.execute()


class KafkaStandIn:
    """librdkafka's mock cluster: one broker that speaks Kafka's protocol and keeps 5 MB a partition.

    The Python package can start it but not steer it, so this calls the C library that it ships.
    """

    def __init__(self) -> None:
        self._library = library = ctypes.CDLL(confluent_kafka.cimpl.__file__)
        for name in ("rd_kafka_conf_new", "rd_kafka_new", "rd_kafka_mock_cluster_new"):
            getattr(library, name).restype = ctypes.c_void_p
        library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
        settings = ctypes.c_void_p(library.rd_kafka_conf_new())
        library.rd_kafka_conf_set(settings, b"log_level", b"0", None, ctypes.c_size_t(0))
        self._owner = ctypes.c_void_p(library.rd_kafka_new(0, settings, None, ctypes.c_size_t(0)))
        self._cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(self._owner, 1))
        self.servers: str = library.rd_kafka_mock_cluster_bootstraps(self._cluster).decode()

    def address(self, topic: str) -> str:
        return f"kafka://{self.servers}/{topic}"

    def create(self, topic: str, partitions: int) -> None:
        self._call("topic_create", topic.encode(), partitions, 1)

    def delete(self, topic: str) -> None:
        self._call("topic_delete", topic.encode())

    def add(self, topic: str, messages: Iterable[tuple[int, bytes | None, int]]) -> None:
        """Produce (partition, value, timestamp in milliseconds), where a timestamp of 0 means now."""
        producer = Producer(
            {"bootstrap.servers": self.servers, "queue.buffering.max.messages": 0, "compression.type": "lz4"}
        )
        producer.list_topics(topic, timeout=60)
        for partition, value, timestamp in messages:
            producer.produce(topic, value, partition=partition, timestamp=timestamp)
        if producer.flush(60):
            raise TimeoutError("the broker did not take all messages")

    def add_transaction(self, topic: str, partition: int, values: Iterable[bytes]) -> None:
        """The values, and a marker that takes one more offset."""
        producer = Producer({"bootstrap.servers": self.servers, "transactional.id": "bench"})
        producer.list_topics(topic, timeout=60)
        producer.init_transactions(60)
        producer.begin_transaction()
        for value in values:
            producer.produce(topic, value, partition=partition)
        producer.commit_transaction(60)

    def elect(self, topic: str, partition: int, broker: int = 1) -> None:
        """Begin a new leader epoch."""
        self._call("partition_set_leader", topic.encode(), partition, broker)

    def add_broker(self, broker: int) -> None:
        self._call("broker_add", broker)

    def delay(self, milliseconds: int) -> None:
        self._call("broker_set_rtt", 1, milliseconds)

    def refuse(self, request_kind: int, error_code: int, times: int) -> None:
        """Answer the next requests of a kind, Kafka's API key, with an error."""
        codes = (ctypes.c_int * times)(*[error_code] * times)
        self._library.rd_kafka_mock_push_request_errors_array(
            self._cluster, ctypes.c_int16(request_kind), ctypes.c_size_t(times), codes
        )

    def trim(self, topic: str, partition: int, before: int) -> None:
        self._call("partition_delete_records", topic.encode(), partition, ctypes.c_int64(before))

    def stop(self, broker: int = 1) -> None:
        """Drop all connections and stop listening. The data stays."""
        self._call("broker_set_down", broker)

    def start(self) -> None:
        self._call("broker_set_up", 1)

    def close(self) -> None:
        self._library.rd_kafka_mock_cluster_destroy(self._cluster)
        self._library.rd_kafka_destroy(self._owner)

    def _call(self, name: str, *arguments: object) -> None:
        if code := getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments):
            raise RuntimeError(f"the mock cluster's {name} failed with code {code}")
