"""Where messages come from: files, pipes, Kafka and Redis. `contract.py` is the interface for plugins.

A source gives bytes and positions; `reading/` makes edges of them. `address.py` finds the source for an
address. Those of brokers import their client, an extra, only when they are read.
"""

from collections.abc import Iterator
from typing import ClassVar

from pastream._base.errors import SettingsError
from pastream._base.messages import without_credentials
from pastream._plugins.hooks import hookimpl
from pastream._watch.sources.contract import Chunk, Request, Source
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource


@hookimpl
def pastream_sources() -> list[type[Source]]:
    return [FileSource, StdinSource, KafkaSource, RedisSource, RedisTlsSource]


class KafkaSource(Source):
    """Every partition of kafka://host:port/topic, merged by time."""

    name: ClassVar[str] = "kafka"

    def read(self, request: Request) -> Iterator[Chunk]:
        if without_credentials(request.address) != request.address:
            raise SettingsError(
                "put Kafka credentials in --client-config or the environment, not the address"
            )
        servers, _, topic = request.address.partition("://")[2].partition("/")
        if not (servers and topic):
            raise SettingsError(f"write kafka://host:port/topic, not {request.address}")
        try:
            from pastream._watch.sources.kafka.reader import read_topic
        except ModuleNotFoundError as error:
            raise SettingsError(f"reading Kafka needs the package confluent-kafka: {error}") from None
        yield from read_topic(servers, topic, request)


class RedisSource(Source):
    """The entries of redis://host:port/stream."""

    name: ClassVar[str] = "redis"
    db: int = 0
    field: str | None = None

    def read(self, request: Request) -> Iterator[Chunk]:
        try:
            from pastream._watch.sources.redis.reader import RedisReader
        except ModuleNotFoundError as error:
            raise SettingsError(f"reading Redis needs the package redis[hiredis]: {error}") from None
        yield from RedisReader(request, self.db, self.field, tls=isinstance(self, RedisTlsSource)).chunks()


class RedisTlsSource(RedisSource):
    """The entries of rediss://host:port/stream, over TLS."""

    name: ClassVar[str] = "rediss"
