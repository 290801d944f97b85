"""Edges that come one a call.

They are a batch that fills a row at a time, in a buffer that already exists.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from pastream._graph.edges import EdgeBatch, rows_of
from pastream._graph.ids.columns import spell
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.order.ties import SHORT_TIE
from pastream._graph.steps import COMPLETE, EdgeFunction, Step, chained
from pastream._times.singles import SingleTimes

_FEWEST_ROWS, _MOST_ROWS = 16, 2048  # of a buffer; between those, as many as the stream has had


class Consumer(Protocol):
    """What takes the edges of an `Intake`: in chunks, or in a buffer that its steps follow as it fills."""

    intake: Intake

    def push(self, batch: EdgeBatch) -> None: ...

    def accept(self, chunks: Iterator[NumberedEdges]) -> None: ...

    def can_buffer(self) -> bool:
        """Whether the next edge may go into a buffer. It is not asked while one is open."""

    def open_buffer(self, buffer: NumberedEdges) -> list[Step]:
        """The steps for the buffer's rows, with room for all the vertices that those may bring."""

    def close_buffer(self, edges: NumberedEdges, steps_left: int) -> None:
        """Finish with the rows that were filled.

        So many of its steps have not got past the last row: the first of those stopped at it.
        """


_Consumer = TypeVar("_Consumer", bound=Consumer)


class SingleEdges(Generic[_Consumer]):
    """Feeds a consumer one edge at a time. Its counts and evidence are up to date after every edge."""

    def __init__(self, consumer: _Consumer) -> None:
        self.consumer, self._intake = consumer, consumer.intake
        self._times: SingleTimes | None = None
        self._has_features = bool(self._intake.features.names)
        self._take: EdgeFunction | None = None  # while a buffer is open

    def settled(self) -> _Consumer:
        """The consumer, fit for any use until the next `push`."""
        if self._take is not None:
            self._close(COMPLETE, 0)
        return self.consumer

    def push(self, source: object, target: object, time: object, features: Any = None) -> bool:
        """Take one edge. Returns whether the consumer may now have something to do or to say."""
        if (time is None) != (self._intake.scale is None) or (self._take is None and not self._can_buffer()):
            return self._push_as_batch(source, target, time, features)
        codes = None
        if self._has_features or features is not None:
            if self._intake.features.is_crowded:  # A batch lets the consumer drop the texts of old values.
                return self._push_as_batch(source, target, time, features)
            codes = self._intake.features.code_row(features)
        if time is not None:
            return self._push_timed(spell(source), spell(target), time, codes)
        take = self._take or self._open()
        if codes:
            self._buffer.features[self._size.item()] = codes
        stopped_at = take(spell(source), spell(target), 0, 0.0)
        if stopped_at == COMPLETE:
            return False
        self._close(stopped_at, 0)
        return True

    def _push_as_batch(self, source: object, target: object, time: object, features: Any) -> bool:
        columns = {name: [value] for name, value in self._intake.features.by_name(features).items()}
        self.settled().push(self._intake.batch([source], [target], None if time is None else [time], columns))
        return True

    def _push_timed(self, source: bytes, target: bytes, time: object, codes: list[int] | None) -> bool:
        ties = self._intake.ties
        times = self._times or self._start_times()
        ready = ties.push_one(source, target, times.key(time), codes)
        if not isinstance(ready, list):
            # A long tie is a batch. Now and then there is an empty one, to warn of a tie that never ends.
            if ready is None and ties.size % SHORT_TIE:
                return False
            self.settled().accept(self._intake.take(ready))
            return True
        has_closed = False
        rest, number = len(ready), times.number(ready[0][2])
        for sender, receiver, key, own_codes in ready:
            rest -= 1
            take = self._take or self._open()
            if own_codes:
                self._buffer.features[self._size.item()] = own_codes
            stopped_at = take(sender, receiver, key, number)
            if stopped_at != COMPLETE:
                self._close(stopped_at, rest)
                has_closed = True
        return has_closed

    def _can_buffer(self) -> bool:
        """The first edge settles whether there are times. Some kinds of graph need the work of a batch."""
        intake = self._intake
        return intake.rows > 0 and not (intake.undirected or intake.bipartite) and self.consumer.can_buffer()

    def _start_times(self) -> SingleTimes:
        assert self._intake.scale is not None
        self._times = SingleTimes(self._intake.scale, self._intake.ties.latest)
        return self._times

    def _open(self) -> EdgeFunction:
        intake = self._intake
        rows = min(max(intake.taken, _FEWEST_ROWS), _MOST_ROWS, intake.most)
        positions = np.zeros(rows, np.int64)
        self._buffer = NumberedEdges(
            np.zeros(rows, np.int32),
            np.zeros(rows, np.int32),
            times=np.zeros(rows, np.int64) if intake.scale else None,
            seconds=np.zeros(rows) if intake.scale else None,
            scale=intake.scale,
            features=intake.features.code_columns(None, rows),
            positions=positions,
            read=positions,
        )
        self._size = np.zeros(1, np.int64)
        enter, first_steps, check_room = intake.single_edge_steps(self._buffer, self._size)
        steps = [*first_steps, *self.consumer.open_buffer(self._buffer)]
        self._room_check = len(steps)
        self._take = chained(enter, [*steps, check_room])
        return self._take

    def _close(self, stopped_at: int, rest_of_tie: int) -> None:
        self._take = None  # or its views would keep the tables from growing in place
        edges = rows_of(self._buffer, slice(self._size.item()))
        if rest_of_tie:
            edges = replace(edges, read=edges.read + rest_of_tie)
        self.consumer.close_buffer(edges, 0 if stopped_at == COMPLETE else self._room_check - stopped_at)
