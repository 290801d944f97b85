"""How fast `watch` reads Kafka and Redis, beside each client's bare read and JSON decoding."""

import json
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, TopicPartition

import pastream
from replay.bench.servers import KafkaStandIn, RedisServer

_NAME = "edges"
_BATCH = 10_000
_MESSAGES_A_PARTITION = 200_000  # The stand-in trims a partition beyond 5 MB, compressed.


def measure_brokers(
    messages: int = 600_000, repeats: int = 3, model: str = "pa"
) -> dict[str, dict[str, float]]:
    """For "kafka" and "redis": `messages`, the best `watch` and `bare` rates a second, and their `ratio`.

    Both run in this process, connection included, so that neither pays for imports or compiling.
    """
    edges = pastream.simulate(vertices=messages // 3, m=3, delta=0.1, seed=1)
    values = [b'{"source": %d, "target": %d}' % (source, target) for source, target in edges.tolist()]
    count, partitions = len(values), -(-len(values) // _MESSAGES_A_PARTITION)
    figures = {}
    with closing(KafkaStandIn()) as kafka:
        kafka.create(_NAME, partitions)
        kafka.add(_NAME, ((number % partitions, value, 0) for number, value in enumerate(values)))
        figures["kafka"] = _compare(
            kafka.address(_NAME), lambda: _read_kafka(kafka.servers, partitions, count), count, repeats, model
        )
    with tempfile.TemporaryDirectory() as folder, closing(RedisServer(Path(folder))) as redis:
        for start in range(0, count, _BATCH):
            redis.add(_NAME, ({"data": value} for value in values[start : start + _BATCH]))
        figures["redis"] = _compare(
            redis.address(_NAME), lambda: _read_redis(redis.client), count, repeats, model
        )
    return figures


def _compare(address: str, bare: Callable[[], int], count: int, repeats: int, model: str) -> dict[str, float]:
    def watch() -> int:
        watching = pastream.watch(address, model=model)
        watching.run()
        return watching.progress.edges

    watch()  # Loads the kernels.
    rates = [(_rate(watch, count), _rate(bare, count)) for _ in range(repeats)]
    ours, theirs = map(max, zip(*rates, strict=True))
    return {"messages": count, "watch": ours, "bare": theirs, "ratio": ours / theirs}


def _rate(read: Callable[[], int], count: int) -> float:
    started = time.perf_counter()
    if (seen := read()) != count:
        raise RuntimeError(f"{seen:,} of {count:,} messages were read")
    return count / (time.perf_counter() - started)


def _read_kafka(servers: str, partitions: int, count: int) -> int:
    # Tuned as watch's own client is: the defaults rest for a second whenever the queue fills.
    tuning = {"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": servers, "group.id": "bare", **tuning})
    consumer.list_topics(_NAME, timeout=60)
    consumer.assign([TopicPartition(_NAME, number, 0) for number in range(partitions)])
    seen = 0
    while seen < count and (batch := consumer.consume(min(_BATCH, count - seen), 5)):
        for message in batch:
            json.loads(message.value() or b"")
        seen += len(batch)
    consumer.close()
    return seen


def _read_redis(client: Any) -> int:
    seen, last = 0, b"-"
    while entries := client.xrange(_NAME, last, count=_BATCH):
        for _, fields in entries:
            json.loads(fields[b"data"])
        seen, last = seen + len(entries), b"(" + entries[-1][0]
    return seen
