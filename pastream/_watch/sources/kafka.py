"""Read a Kafka topic from saved offsets. No consumer group is joined and nothing is committed."""

import logging
import time
from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from pastream._base.errors import InputError, SettingsError
from pastream._watch.sources.client_settings import without_secrets
from pastream._watch.sources.contract import Chunk, Request, different_source
from pastream._watch.sources.partition_merge import EARLIEST, LATEST, WINDOW, Lane, latest_time, merge

_POLL_MESSAGES = 20_000  # about a megabyte, as a block of a file is
_POLL_SECONDS = 0.05
_SETTLE_SECONDS = 0.15  # longer than the broker's wait below
_ANSWER_SECONDS = 5.0  # for a request, after which the caller retries and says so
_SILENCE_SECONDS = 20.0  # longer than an election of a partition's leader
_METADATA_SECONDS = 10.0  # how soon a new partition is noticed
_DEFAULTS = {
    "group.id": "pastream",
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
}
# librdkafka spells the client's own error codes with an underscore. They are public.
_AUTHENTICATION, _OFFSET_RESET, _PARTITION_END = (
    getattr(KafkaError, name) for name in ("_AUTHENTICATION", "_AUTO_OFFSET_RESET", "_PARTITION_EOF")
)
_REFUSALS = (
    _AUTHENTICATION,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
)
_OUT_OF_RANGE = (_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)

# The client's own log would bypass `without_secrets`. Its errors arrive by callback too.
_silence = logging.Logger("librdkafka", logging.CRITICAL + 1)


class TopicReader:
    def __init__(self, servers: str, topic: str, request: Request) -> None:
        self._topic, self._request = topic, request
        self._lanes: dict[int, Lane] = {}
        self._fetching: set[int] = set()
        self._finished: set[int] = set()
        self._end_offsets: dict[int, int] = {}
        self._troubles: list[KafkaError] = []
        self._gaps: list[str] = []
        self._started_ms = time.time() * 1000
        self._heard_at = time.monotonic()
        theirs = {name.replace("_", "."): value for name, value in request.client_settings.items()}
        ours = {"bootstrap.servers": servers, "error_cb": self._troubles.append, "logger": _silence}
        settings: dict[str, Any] = {**_DEFAULTS, **theirs, **_REQUIRED, **ours}
        try:
            self._consumer = Consumer(settings)
        except KafkaException as error:
            raise SettingsError(f"Kafka's client refuses its settings: {self._text(error.args[0])}") from None

    def close(self) -> None:
        self._consumer.close()

    def chunks(self) -> Iterator[Chunk]:
        try:
            yield from self._chunks()
        except KafkaException as error:
            self._consumer.poll(0)  # Delivers the callbacks, which know why a request timed out.
            troubles = [*self._troubles, error.args[0]]
            self._raise_refusal(troubles)
            raise ConnectionError(self._text(troubles[0])) from None

    def _chunks(self) -> Iterator[Chunk]:
        follow = self._request.follow
        self._find_partitions()
        found_at = settled_at = time.monotonic()
        settled = settling = EARLIEST
        while True:
            self._balance()
            drained = self._poll()
            now = time.monotonic()
            lanes = list(self._lanes.values())
            if drained and now - settled_at > _SETTLE_SECONDS:
                # What was sent to an idle partition at the same moment has had time to arrive.
                settled, settling, settled_at = settling, latest_time(lanes), now
            messages = self._take(lanes, settled if follow else LATEST)
            at_end = all(lane.at_end for lane in lanes)
            if messages or self._gaps or at_end:
                position = {f"partition {number}": lane.next_offset for number, lane in self._lanes.items()}
                backlog = not follow or (not at_end and len(messages) >= _POLL_MESSAGES // 10)
                gap, self._gaps = "; ".join(self._gaps), []
                yield Chunk(messages, position, backlog, gap or None)
                self._heard_at = time.monotonic()
            elif now - self._heard_at > _SILENCE_SECONDS:
                raise ConnectionError(f"a partition has not answered for {_SILENCE_SECONDS:.0f} s")
            if not follow and at_end and not any(lane.messages for lane in lanes):
                return
            if self._troubles:
                self._recover()
            elif follow and now - found_at > _METADATA_SECONDS:
                self._find_partitions()
                found_at = now

    @staticmethod
    def _take(lanes: list[Lane], settled: int) -> list[bytes]:
        return lanes[0].take(len(lanes[0].messages)) if len(lanes) == 1 else merge(lanes, settled)

    def _find_partitions(self) -> None:
        topic = self._consumer.list_topics(self._topic, timeout=_ANSWER_SECONDS).topics[self._topic]
        if topic.error is not None:
            if topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART and not self._request.follow:
                raise InputError(f"there is no topic {self._topic!r} at {self._request.address}")
            raise KafkaException(topic.error)
        saved = {int(name.split()[1]): offset for name, offset in (self._request.position or {}).items()}
        if missing := sorted(saved.keys() - topic.partitions.keys()):
            raise different_source(self._request.address, f"it has no partition {missing[0]}")
        for number in sorted(topic.partitions.keys() - self._lanes.keys()):
            first, self._end_offsets[number] = self._watermarks(number)
            self._lanes[number] = Lane(saved.get(number, first))
            self._skip_trimmed(number, first)
        self._lanes = dict(sorted(self._lanes.items()))

    def _watermarks(self, number: int) -> tuple[int, int]:
        partition = TopicPartition(self._topic, number)
        marks = self._consumer.get_watermark_offsets(partition, timeout=_ANSWER_SECONDS)
        if marks is None:
            raise ConnectionError(f"partition {number} does not answer")
        return marks

    def _balance(self) -> None:
        """Fetch only from partitions that are not far ahead of the merge."""
        for number, lane in self._lanes.items():
            if number in self._finished or len(lane.messages) > 4 * WINDOW:
                self._stop_fetching(number)
            elif number not in self._fetching and len(lane.messages) <= 2 * WINDOW:
                self._consumer.incremental_assign([TopicPartition(self._topic, number, lane.fetch_offset)])
                self._fetching.add(number)
                lane.at_end = False

    def _stop_fetching(self, number: int) -> None:
        if number in self._fetching:
            self._consumer.incremental_unassign([TopicPartition(self._topic, number)])
            self._fetching.remove(number)

    def _poll(self) -> bool:
        """Return whether the client had no more to give."""
        # While a full window waits to be merged there is no reason to linger.
        busy = any(len(lane.messages) >= WINDOW for lane in self._lanes.values())
        fetched = self._consumer.consume(_POLL_MESSAGES, 0.005 if busy else _POLL_SECONDS)
        if not fetched:
            return True
        self._heard_at = time.monotonic()
        start = 0
        for index in [index for index, message in enumerate(fetched) if message.error() is not None]:
            self._add(fetched[start:index])
            self._handle(fetched[index])
            start = index + 1
        self._add(fetched[start:])
        return len(fetched) < _POLL_MESSAGES

    def _add(self, fetched: list[Message]) -> None:
        if not fetched:
            return
        # The client hands over one partition's fetch after another, so runs are long.
        numbers = np.fromiter(map(Message.partition, fetched), np.int64, len(fetched))
        bounds = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(fetched)]
        for start, stop in pairwise(bounds):
            self._add_run(int(numbers[start]), fetched[start:stop])

    def _add_run(self, number: int, run: list[Message]) -> None:
        if number in self._finished:
            return
        messages = [value or b"" for value in map(Message.value, run)]
        offsets: list[Any] = list(map(Message.offset, run))
        times: Any = np.zeros(len(run), np.int64) if len(self._lanes) == 1 else self._request.times(messages)
        if times is None:
            times = np.fromiter(map(itemgetter(1), map(Message.timestamp, run)), np.int64, len(run))
        self._lanes[number].add(messages, offsets, times)
        # Producers that outrun the reader must not keep it from ending. The offset alone would
        # not do: some brokers report too low an end.
        if offsets[-1] >= self._end_offsets[number] and run[-1].timestamp()[1] > self._started_ms:
            self._finish(number)

    def _finish(self, number: int) -> None:
        if not self._request.follow:
            self._lanes[number].at_end = True
            self._finished.add(number)

    def _handle(self, event: Message) -> None:
        error, number = event.error(), event.partition()
        assert error is not None
        if error.code() == _PARTITION_END and number is not None:
            self._lanes[number].at_end = True
            self._finish(number)
        elif error.code() in _OUT_OF_RANGE and number is not None:
            self._mend_offset(number)
        else:
            raise KafkaException(error)

    def _mend_offset(self, number: int) -> None:
        lane = self._lanes[number]
        first, end = self._watermarks(number)
        if lane.fetch_offset > end:
            raise different_source(
                self._request.address, f"partition {number} ends at offset {end}, before {lane.fetch_offset}"
            )
        if lane.fetch_offset >= first:
            raise ConnectionError(f"partition {number} refuses offset {lane.fetch_offset}")
        self._stop_fetching(number)
        self._skip_trimmed(number, first)

    def _skip_trimmed(self, number: int, first: int) -> None:
        lane = self._lanes[number]
        if lane.fetch_offset < first:
            self._gaps.append(
                f"offsets {lane.fetch_offset} to {first - 1} of partition {number} were trimmed away "
                "before they were read"
            )
            lane.fetch_offset = first

    def _recover(self) -> None:
        self._raise_refusal(self._troubles)
        self._find_partitions()
        self._troubles.clear()
        # An idle partition may only be out of reach. Fetching afresh makes it report its end again.
        for number, lane in self._lanes.items():
            if lane.at_end:
                self._stop_fetching(number)

    def _raise_refusal(self, troubles: list[KafkaError]) -> None:
        for trouble in troubles:
            if trouble.code() in _REFUSALS:
                raise SettingsError(f"Kafka refuses access: {self._text(trouble)}") from None

    def _text(self, error: KafkaError) -> str:
        return without_secrets(error.str(), self._request.client_settings)
