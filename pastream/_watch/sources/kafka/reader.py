"""Read a Kafka topic from saved offsets. No consumer group is joined and nothing is committed."""

import re
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message

from pastream._base.errors import InputError
from pastream._watch.sources.contract import Chunk, Request, different_source
from pastream._watch.sources.kafka.client import OFFSET_RESET, PARTITION_END, TopicClient, is_about_the_group
from pastream._watch.sources.kafka.framing import Framing
from pastream._watch.sources.kafka.partition_merge import (
    EARLIEST,
    LATEST,
    WINDOW,
    PartitionBuffer,
    awaited_partitions,
    latest_time,
    merge,
)

_POLL_MESSAGES = 20_000  # about a megabyte, as a block of a file is
_POLL_SECONDS = 0.05
_SETTLE_SECONDS = 0.15  # longer than the broker's wait for a fetch
_ANSWER_SECONDS = 5.0  # for a request, after which the caller retries and says so
_SILENCE_SECONDS = 20.0  # longer than an election of a partition's leader
_METADATA_SECONDS = 10.0  # how soon a new partition is noticed
_OUT_OF_RANGE = (OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)
_TRUNCATION = re.compile(r"broker end offset is (-?\d+)")  # where the epoch ends, or -1 if it never was


class _TopicReplaced(Exception):
    """The topic no longer has the history that was read. `position` is where a reader can go on."""

    def __init__(self, evidence: str, position: dict[str, Any], where: str) -> None:
        self.evidence = evidence
        self.position = position
        self.where = where  # the position in words


def read_topic(servers: str, topic: str, request: Request) -> Iterator[Chunk]:
    """The topic's chunks. Under `--follow`, a topic that has lost its history is read on after a gap."""
    settings = {name.replace("_", "."): value for name, value in request.client_settings.items()}
    with closing(Framing(settings)) as framing:
        while True:
            # A client that has known the old history keeps its leader epochs, and stalls.
            client = TopicClient(servers, topic, framing.other_settings, _ANSWER_SECONDS)
            try:
                with closing(client.consumer):
                    yield from _TopicReader(client, framing, request).chunks()
                return
            except _TopicReplaced as change:
                if not request.follow:
                    evidence = f"{change.evidence} (to go on with it, add --follow)"
                    raise different_source(request.address, evidence) from None
                request = replace(request, position=change.position)
                gap = f"{change.evidence}; reading on from {change.where}"
            yield Chunk([], request.position, backlog=True, gap=gap)


class _TopicReader:
    """Reads all partitions of a topic through one client, and merges them by time.

    The position has each partition's next offset and, where the broker tells them, two things more.
    `_topic` is the topic's id, which a recreated topic does not share. `_epochs` has, for each partition,
    the offset after the last message fetched and that message's leader epoch. By those a broker can tell
    that it has lost messages and given their offsets to others, as after an unclean election.
    """

    def __init__(self, client: TopicClient, framing: Framing, request: Request) -> None:
        self._client = client
        self._framing = framing
        self._request = request
        saved = request.position or {}
        self._saved = {int(name.split()[1]): offset for name, offset in saved.items() if name[0] != "_"}
        self._topic_id: str | None = saved.get("_topic")
        self._epochs = {int(number): tuple(pair) for number, pair in saved.get("_epochs", {}).items()}
        self._buffers: dict[int, PartitionBuffer] = {}
        self._fetching: set[int] = set()
        self._finished: set[int] = set()  # read to their end, without --follow
        self._awaited: dict[int, int] = {}  # the offsets that the merge was last waiting for
        self._end_offsets: dict[int, int] = {}  # as they were when each partition was found
        self._gaps: list[str] = []
        self._started_ms = time.time() * 1000
        self._heard_at = time.monotonic()

    def chunks(self) -> Iterator[Chunk]:
        client = self._client
        try:
            yield from self._chunks()
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART and not self._request.follow:
                server, _, topic = self._request.address.rpartition("/")
                raise InputError(f"there is no topic {topic!r} at {server}") from None
            client.consumer.consume(_POLL_MESSAGES, 0)  # Delivers the callbacks, which know more.
            client.troubles.append(error.args[0])
            client.raise_refusal()
            raise ConnectionError(client.error_text(client.troubles[0])) from None

    def _chunks(self) -> Iterator[Chunk]:
        follow = self._request.follow
        self._find_partitions()
        found_at = advanced_at = time.monotonic()
        complete_until = next_complete_until = EARLIEST
        while True:
            self._choose_partitions_to_fetch()
            drained = self._poll()
            now = time.monotonic()
            buffers = list(self._buffers.values())
            if drained and now - advanced_at > _SETTLE_SECONDS:
                # What was sent to an idle partition at the same moment has had time to arrive.
                complete_until = next_complete_until
                next_complete_until = latest_time(buffers)
                advanced_at = now
            messages = self._take(buffers, complete_until if follow else LATEST)
            at_end = all(buffer.at_end for buffer in buffers)
            if messages or self._gaps or at_end:
                self._framing.check_settings()
                backlog = not follow or (not at_end and len(messages) >= _POLL_MESSAGES // 10)
                gap = "; ".join(self._gaps) or None
                self._gaps = []
                yield Chunk(messages, self._position(), backlog, gap)
                self._heard_at = time.monotonic()
            else:
                self._check_silence()
            if not follow and at_end and not any(buffer.messages for buffer in buffers):
                return
            if self._client.troubles:
                self._recover()
            elif follow and now - found_at > _METADATA_SECONDS:
                self._find_partitions()
                found_at = now

    @staticmethod
    def _take(buffers: list[PartitionBuffer], complete_until: int) -> list[bytes]:
        if len(buffers) == 1:
            return buffers[0].take(len(buffers[0].messages))
        return merge(buffers, complete_until)

    def _position(self) -> dict[str, Any]:
        offsets = {f"partition {number}": buffer.next_offset for number, buffer in self._buffers.items()}
        epochs = {str(number): list(pair) for number, pair in self._epochs.items()}
        return {**offsets, "_topic": self._topic_id, "_epochs": epochs}

    def _check_silence(self) -> None:
        """Raise ConnectionError if a partition has long held up the merge, however much others bring."""
        awaited = {number: self._buffers[number].fetch_offset for number in awaited_partitions(self._buffers)}
        if awaited != self._awaited:
            self._awaited = awaited
            self._heard_at = time.monotonic()
        if time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            raise ConnectionError(f"partition {min(awaited)} has not answered for {_SILENCE_SECONDS:.0f} s")

    def _find_partitions(self) -> None:
        """Give each new partition a buffer, at its saved offset or its first."""
        numbers = self._client.partitions()
        watermarks = self._client.watermarks(numbers - self._buffers.keys())
        self._end_offsets |= {number: end for number, (_, end) in watermarks.items()}
        self._poll()  # Tells the topic's id.
        if missing := sorted({*self._saved, *self._buffers} - numbers):
            if self._topic_id and self._client.topic_id:
                raise ConnectionError(f"the broker does not list partition {missing[0]}")
            raise _TopicReplaced(f"the topic no longer has partition {missing[0]}", {}, "its start")
        for number, (first, _) in sorted(watermarks.items()):
            self._buffers[number] = PartitionBuffer(self._saved.get(number, first))
            self._skip_trimmed(number, first)
        self._buffers = dict(sorted(self._buffers.items()))

    def _check_topic_id(self) -> None:
        found = self._client.topic_id
        if found and self._topic_id and found != self._topic_id:
            shorter = [
                f", and partition {number} ends at offset {end}, before {self._saved[number]}"
                for number, end in self._end_offsets.items()
                if end < self._saved.get(number, 0)
            ]
            evidence = "".join(["the topic was deleted and created again", *shorter[:1]])
            raise _TopicReplaced(evidence, {"_topic": found}, "the new one's start")
        self._topic_id = found or self._topic_id

    def _choose_partitions_to_fetch(self) -> None:
        """Fetch only from partitions that are not far ahead of the merge."""
        places = {}
        for number, buffer in self._buffers.items():
            if number in self._finished or len(buffer.messages) > 4 * WINDOW:
                self._stop_fetching(number)
            elif number not in self._fetching and len(buffer.messages) <= 2 * WINDOW:
                # Only markers lie between the last message and a later offset, and they may be of any epoch.
                after, epoch = self._epochs.get(number, (buffer.fetch_offset, -1))
                places[number] = min(after, buffer.fetch_offset), epoch
                buffer.at_end = buffer.keeps_up = False
        if places:
            self._client.start(places)
            self._fetching.update(places)

    def _stop_fetching(self, number: int) -> None:
        if number in self._fetching:
            self._client.stop(number)
            self._fetching.remove(number)

    def _poll(self) -> bool:
        """Fetch into the buffers, and return whether the client had no more to give."""
        # While a full window waits to be merged there is no reason to linger.
        busy = not self._buffers or any(len(buffer.messages) >= WINDOW for buffer in self._buffers.values())
        fetched = self._client.consumer.consume(_POLL_MESSAGES, 0.005 if busy else _POLL_SECONDS)
        self._check_topic_id()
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
        """Buffer consecutive messages of one partition, with their own times or else the broker's."""
        if number in self._finished:
            return
        buffer = self._buffers[number]
        messages = self._framing.texts(run)
        offsets: list[Any] = list(map(Message.offset, run))
        times: Any = np.zeros(len(run), np.int64) if len(self._buffers) == 1 else self._times(messages)
        if times is None:
            times = np.fromiter(map(itemgetter(1), map(Message.timestamp, run)), np.int64, len(run))
        buffer.add(messages, offsets, times)
        if self._request.follow:
            # A transaction's marker may take the last offset.
            buffer.keeps_up = buffer.fetch_offset + 1 >= self._client.last_seen_end(number)
        epoch = run[-1].leader_epoch()
        self._epochs[number] = buffer.fetch_offset, -1 if epoch is None else epoch
        # Producers that outrun the reader must not keep it from ending. The offset alone would
        # not do: some brokers report too low an end.
        if offsets[-1] >= self._end_offsets[number] and run[-1].timestamp()[1] > self._started_ms:
            self._finish(number)

    def _times(self, messages: list[bytes]) -> Any:
        """The time in each message, as `Request.times` gives them."""
        if all(messages):
            return self._request.times(messages)
        # Tombstones can be many, and the reader has to search for each.
        times = self._request.times([message for message in messages if message])
        if times is None:
            return None
        rest = iter(times)
        return [next(rest) if message else None for message in messages]

    def _finish(self, number: int) -> None:
        if not self._request.follow:
            self._buffers[number].at_end = True
            self._finished.add(number)

    def _handle(self, event: Message) -> None:
        """Act on an event that is not a message: a partition's end, or an error."""
        error = event.error()
        number = event.partition()
        assert error is not None
        if number in self._finished or is_about_the_group(error):
            return
        if error.code() == PARTITION_END and number is not None:
            buffer = self._buffers[number]
            # Past any markers of transactions, so that it is no loss when they are trimmed.
            buffer.fetch_offset = max(buffer.fetch_offset, event.offset() or 0)
            buffer.at_end = True
            self._finish(number)
        elif error.code() in _OUT_OF_RANGE and number is not None:
            self._mend_offset(number, _TRUNCATION.search(error.str()))
        else:
            raise KafkaException(error)

    def _mend_offset(self, number: int, truncation: re.Match[str] | None) -> None:
        """The broker refuses a partition's offset. Skip what was trimmed, or raise `_TopicReplaced`."""
        buffer = self._buffers[number]
        first, end = self._client.watermarks([number])[number]
        self._stop_fetching(number)
        if self._skip_trimmed(number, first):
            return
        if truncation and 0 <= int(truncation[1]) < buffer.fetch_offset:
            end = int(truncation[1])
            evidence = f"partition {number} has lost the messages that it had from offset {end} on"
        elif buffer.fetch_offset > end:
            evidence = f"partition {number} ends at offset {end}, before {buffer.fetch_offset}"
        elif truncation:
            evidence = f"partition {number} never had the messages up to offset {buffer.fetch_offset}"
            end = end if self._topic_id else first  # With no id to tell, it is likely a new topic.
        else:
            raise ConnectionError(f"partition {number} refuses offset {buffer.fetch_offset}")
        self._epochs.pop(number, None)
        offset = min(end, buffer.next_offset)
        evidence = "; ".join([*self._gaps, evidence])
        raise _TopicReplaced(evidence, self._position() | {f"partition {number}": offset}, f"offset {offset}")

    def _skip_trimmed(self, number: int, first: int) -> bool:
        """Move on to `first`, the oldest offset left. Returns whether that changes what is fetched."""
        buffer = self._buffers[number]
        # A broker need not remember the epoch of a message that it no longer has.
        forgotten = number in self._epochs and min(self._epochs[number][0], buffer.fetch_offset) <= first
        if forgotten:
            del self._epochs[number]
        if buffer.fetch_offset >= first:
            return forgotten
        self._gaps.append(
            f"offsets {buffer.fetch_offset} to {first - 1} of partition {number} were trimmed away "
            "before they were read"
        )
        buffer.fetch_offset = first
        return True

    def _recover(self) -> None:
        """Go on after the client has reported errors, unless one is a refusal."""
        self._client.raise_refusal()
        self._find_partitions()
        self._client.troubles.clear()
        # An idle partition may only be out of reach. Fetching afresh makes it report its end again.
        for number, buffer in self._buffers.items():
            if buffer.at_end:
                self._stop_fetching(number)
