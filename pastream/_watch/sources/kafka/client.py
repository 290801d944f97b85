"""Kafka's client for one topic: its settings, and what its errors mean."""

import logging
import re
from collections.abc import Collection, Mapping
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from pastream._base.errors import SettingsError
from pastream._watch.sources.client_settings import check_tls_files, without_secrets

_DEFAULTS = {
    "group.id": "pastream",  # The client needs a name, though no group is joined.
    "client.id": "pastream",
    "fetch.wait.max.ms": 100,
    # The client's own second of rest, whenever its queue fills, would halve the rate on a backlog.
    "fetch.queue.backoff.ms": 10,
}
_REQUIRED = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "debug": "topic",
}
# The client goes on from its old offsets in a recreated topic, and tells of it only in this line of its log,
# which comes before the new topic's messages. Asking an admin client instead would take a request a poll.
_TOPIC_ID = re.compile(r"Topic \S+ changed id from \S+ to (?!A{22})(\S+)")
# librdkafka spells the client's own error codes with an underscore. They are public.
_AUTHENTICATION, OFFSET_RESET, PARTITION_END = (
    getattr(KafkaError, name) for name in ("_AUTHENTICATION", "_AUTO_OFFSET_RESET", "_PARTITION_EOF")
)
_REFUSALS = (
    _AUTHENTICATION,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
)


class TopicClient:
    """A Kafka consumer that is assigned partitions of one topic by hand.

    `topic_id` and `troubles` are filled in as `consumer` is polled. An old broker gives topics no id.
    """

    def __init__(self, servers: str, topic: str, settings: Mapping[str, str], timeout: float) -> None:
        self._topic = topic
        self._settings = settings
        self._timeout = timeout
        self.topic_id: str | None = None
        self.troubles: list[KafkaError] = []
        # It has no handler, because the client's own log would bypass `without_secrets`.
        log = logging.Logger("librdkafka")
        log.addFilter(self._note_topic_id)
        ours = {"bootstrap.servers": servers, "error_cb": self.troubles.append, "logger": log}
        merged: dict[str, Any] = {**_DEFAULTS, **settings, **_REQUIRED, **ours}
        try:
            self.consumer = Consumer(merged)
        except KafkaException as error:
            blamed = {name: value for name, value in settings.items() if name in error.args[0].str()}
            check_tls_files(blamed, "ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
            reason = self.error_text(error.args[0])
            raise SettingsError(f"Kafka's client refuses its settings: {reason}") from None

    def partitions(self) -> set[int]:
        topic = self.consumer.list_topics(self._topic, timeout=self._timeout).topics[self._topic]
        if topic.error is not None:
            raise KafkaException(topic.error)
        return set(topic.partitions)

    def watermarks(self, numbers: Collection[int]) -> dict[int, tuple[int, int]]:
        """Each partition's first offset and its end, in two requests to a broker however many there are."""
        firsts, ends = (self._offsets(numbers, which) for which in (OFFSET_BEGINNING, OFFSET_END))
        return {number: (firsts[number], ends[number]) for number in numbers}

    def last_seen_end(self, number: int) -> int:
        marks = self.consumer.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)
        return marks[1] if marks else 0

    def start(self, places: Mapping[int, tuple[int, int]]) -> None:
        """Fetch from each partition's (offset, leader epoch), where an epoch of -1 is unknown."""
        wanted = [
            TopicPartition(self._topic, number, offset, leader_epoch=epoch)
            for number, (offset, epoch) in places.items()
        ]
        self.consumer.incremental_assign(wanted)
        for partition in wanted:
            if partition.leader_epoch is not None:
                self.consumer.seek(partition)  # Only a seek asks the broker whether that epoch got so far.

    def stop(self, number: int) -> None:
        self.consumer.incremental_unassign([TopicPartition(self._topic, number)])

    def raise_refusal(self) -> None:
        """Raise SettingsError if any of `troubles` is a refusal of access, which no retry would mend."""
        for trouble in self.troubles:
            if trouble.code() in _REFUSALS:
                raise SettingsError(f"Kafka refuses access: {self.error_text(trouble)}") from None

    def error_text(self, error: KafkaError) -> str:
        return without_secrets(error.str(), self._settings)

    def _offsets(self, numbers: Collection[int], which: int) -> dict[int, int]:
        asked = [TopicPartition(self._topic, number, which) for number in numbers]
        found = self.consumer.offsets_for_times(asked, timeout=self._timeout) if asked else []
        for partition in found:
            if partition.error is not None or partition.offset < 0:
                raise KafkaException(partition.error or KafkaError(KafkaError.OFFSET_NOT_AVAILABLE))
        return {partition.partition: partition.offset for partition in found}

    def _note_topic_id(self, record: logging.LogRecord) -> bool:
        if found := _TOPIC_ID.search(record.getMessage()):
            self.topic_id = found[1]
        return False


def is_about_the_group(error: KafkaError) -> bool:
    """Whether the error is from the client's search for its group's coordinator, which is not needed."""
    return error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED or error.str().startswith("FindCoordinator")
