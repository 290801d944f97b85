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
    Lane,
    laggards,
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


class _Replaced(Exception):
    """The topic no longer has the history that was read. `position` is where a reader can go on."""

    def __init__(self, evidence: str, position: dict[str, Any], where: str) -> None:
        self.evidence, self.position, self.where = evidence, position, where


def read_topic(servers: str, topic: str, request: Request) -> Iterator[Chunk]:
    settings = {name.replace("_", "."): value for name, value in request.client_settings.items()}
    with closing(Framing(settings)) as framing:
        while True:
            # A client that has known the old history keeps its leader epochs, and stalls.
            client = TopicClient(servers, topic, framing.other_settings, _ANSWER_SECONDS)
            try:
                with closing(client.consumer):
                    yield from _TopicReader(client, framing, request).chunks()
                return
            except _Replaced as change:
                if not request.follow:
                    evidence = f"{change.evidence} (to go on with it, add --follow)"
                    raise different_source(request.address, evidence) from None
                request = replace(request, position=change.position)
                gap = f"{change.evidence}; reading on from {change.where}"
            yield Chunk([], request.position, backlog=True, gap=gap)


class _TopicReader:
    """The position has each partition's next offset and, where the broker tells them, two things more.

    `_topic` is the topic's id, which a recreated topic does not share. `_epochs` has, for each partition,
    the offset after the last message fetched and that message's leader epoch. By those a broker can tell
    that it has lost messages and given their offsets to others, as after an unclean election.
    """

    def __init__(self, client: TopicClient, framing: Framing, request: Request) -> None:
        self._client, self._framing, self._request = client, framing, request
        saved = request.position or {}
        self._saved = {int(name.split()[1]): offset for name, offset in saved.items() if name[0] != "_"}
        self._topic_id: str | None = saved.get("_topic")
        self._epochs = {int(number): tuple(pair) for number, pair in saved.get("_epochs", {}).items()}
        self._lanes: dict[int, Lane] = {}
        self._fetching: set[int] = set()
        self._finished: set[int] = set()
        self._awaited: dict[int, int] = {}
        self._end_offsets: dict[int, int] = {}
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
            raise ConnectionError(client.text(client.troubles[0])) from None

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
                self._framing.check_settings()
                backlog = not follow or (not at_end and len(messages) >= _POLL_MESSAGES // 10)
                gap, self._gaps = "; ".join(self._gaps), []
                yield Chunk(messages, self._position(), backlog, gap or None)
                self._heard_at = time.monotonic()
            else:
                self._check_silence()
            if not follow and at_end and not any(lane.messages for lane in lanes):
                return
            if self._client.troubles:
                self._recover()
            elif follow and now - found_at > _METADATA_SECONDS:
                self._find_partitions()
                found_at = now

    @staticmethod
    def _take(lanes: list[Lane], settled: int) -> list[bytes]:
        return lanes[0].take(len(lanes[0].messages)) if len(lanes) == 1 else merge(lanes, settled)

    def _position(self) -> dict[str, Any]:
        offsets = {f"partition {number}": lane.next_offset for number, lane in self._lanes.items()}
        epochs = {str(number): list(pair) for number, pair in self._epochs.items()}
        return {**offsets, "_topic": self._topic_id, "_epochs": epochs}

    def _check_silence(self) -> None:
        """A partition that does not answer holds up the merge, however much the others bring."""
        awaited = {number: self._lanes[number].fetch_offset for number in laggards(self._lanes)}
        if awaited != self._awaited:
            self._awaited, self._heard_at = awaited, time.monotonic()
        if time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            raise ConnectionError(f"partition {min(awaited)} has not answered for {_SILENCE_SECONDS:.0f} s")

    def _find_partitions(self) -> None:
        numbers = self._client.partitions()
        marks = self._client.watermarks(numbers - self._lanes.keys())
        self._end_offsets |= {number: end for number, (_, end) in marks.items()}
        self._poll()  # Tells the topic's id.
        if missing := sorted({*self._saved, *self._lanes} - numbers):
            if self._topic_id and self._client.topic_id:
                raise ConnectionError(f"the broker does not list partition {missing[0]}")
            raise _Replaced(f"the topic no longer has partition {missing[0]}", {}, "its start")
        for number, (first, _) in sorted(marks.items()):
            self._lanes[number] = Lane(self._saved.get(number, first))
            self._skip_trimmed(number, first)
        self._lanes = dict(sorted(self._lanes.items()))

    def _check_topic_id(self) -> None:
        found = self._client.topic_id
        if found and self._topic_id and found != self._topic_id:
            shorter = [
                f", and partition {number} ends at offset {end}, before {self._saved[number]}"
                for number, end in self._end_offsets.items()
                if end < self._saved.get(number, 0)
            ]
            evidence = "".join(["the topic was deleted and created again", *shorter[:1]])
            raise _Replaced(evidence, {"_topic": found}, "the new one's start")
        self._topic_id = found or self._topic_id

    def _balance(self) -> None:
        """Fetch only from partitions that are not far ahead of the merge."""
        places = {}
        for number, lane in self._lanes.items():
            if number in self._finished or len(lane.messages) > 4 * WINDOW:
                self._stop_fetching(number)
            elif number not in self._fetching and len(lane.messages) <= 2 * WINDOW:
                # Only markers lie between the last message and a later offset, and they may be of any epoch.
                after, epoch = self._epochs.get(number, (lane.fetch_offset, -1))
                places[number] = min(after, lane.fetch_offset), epoch
                lane.at_end = lane.keeps_up = False
        if places:
            self._client.start(places)
            self._fetching.update(places)

    def _stop_fetching(self, number: int) -> None:
        if number in self._fetching:
            self._client.stop(number)
            self._fetching.remove(number)

    def _poll(self) -> bool:
        """Return whether the client had no more to give."""
        # While a full window waits to be merged there is no reason to linger.
        busy = not self._lanes or any(len(lane.messages) >= WINDOW for lane in self._lanes.values())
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
        if number in self._finished:
            return
        lane, messages = self._lanes[number], self._framing.texts(run)
        offsets: list[Any] = list(map(Message.offset, run))
        times: Any = np.zeros(len(run), np.int64) if len(self._lanes) == 1 else self._times(messages)
        if times is None:
            times = np.fromiter(map(itemgetter(1), map(Message.timestamp, run)), np.int64, len(run))
        lane.add(messages, offsets, times)
        # A transaction's marker may take the last offset.
        lane.keeps_up = self._request.follow and lane.fetch_offset + 1 >= self._client.last_seen_end(number)
        epoch = run[-1].leader_epoch()
        self._epochs[number] = lane.fetch_offset, -1 if epoch is None else epoch
        # Producers that outrun the reader must not keep it from ending. The offset alone would
        # not do: some brokers report too low an end.
        if offsets[-1] >= self._end_offsets[number] and run[-1].timestamp()[1] > self._started_ms:
            self._finish(number)

    def _times(self, messages: list[bytes]) -> Any:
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
            self._lanes[number].at_end = True
            self._finished.add(number)

    def _handle(self, event: Message) -> None:
        error, number = event.error(), event.partition()
        assert error is not None
        if number in self._finished or is_about_the_group(error):
            return
        if error.code() == PARTITION_END and number is not None:
            lane = self._lanes[number]
            # Past any markers of transactions, so that it is no loss when they are trimmed.
            lane.at_end, lane.fetch_offset = True, max(lane.fetch_offset, event.offset() or 0)
            self._finish(number)
        elif error.code() in _OUT_OF_RANGE and number is not None:
            self._mend_offset(number, _TRUNCATION.search(error.str()))
        else:
            raise KafkaException(error)

    def _mend_offset(self, number: int, truncation: re.Match[str] | None) -> None:
        lane = self._lanes[number]
        first, end = self._client.watermarks([number])[number]
        self._stop_fetching(number)
        if self._skip_trimmed(number, first):
            return
        if truncation and 0 <= int(truncation[1]) < lane.fetch_offset:
            end = int(truncation[1])
            evidence = f"partition {number} has lost the messages that it had from offset {end} on"
        elif lane.fetch_offset > end:
            evidence = f"partition {number} ends at offset {end}, before {lane.fetch_offset}"
        elif truncation:
            evidence = f"partition {number} never had the messages up to offset {lane.fetch_offset}"
            end = end if self._topic_id else first  # With no id to tell, it is likely a new topic.
        else:
            raise ConnectionError(f"partition {number} refuses offset {lane.fetch_offset}")
        self._epochs.pop(number, None)
        offset = min(end, lane.next_offset)
        evidence = "; ".join([*self._gaps, evidence])
        raise _Replaced(evidence, self._position() | {f"partition {number}": offset}, f"offset {offset}")

    def _skip_trimmed(self, number: int, first: int) -> bool:
        """Return whether that changes where, or how, the partition is fetched."""
        lane = self._lanes[number]
        # A broker need not remember the epoch of a message that it no longer has.
        forgotten = number in self._epochs and min(self._epochs[number][0], lane.fetch_offset) <= first
        if forgotten:
            del self._epochs[number]
        if lane.fetch_offset >= first:
            return forgotten
        self._gaps.append(
            f"offsets {lane.fetch_offset} to {first - 1} of partition {number} were trimmed away "
            "before they were read"
        )
        lane.fetch_offset = first
        return True

    def _recover(self) -> None:
        self._client.raise_refusal()
        self._find_partitions()
        self._client.troubles.clear()
        # An idle partition may only be out of reach. Fetching afresh makes it report its end again.
        for number, lane in self._lanes.items():
            if lane.at_end:
                self._stop_fetching(number)
