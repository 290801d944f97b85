"""Edges that a caller gives: one at a call, a few, or very many.

A long batch gets arrays of its own. For a short one that would cost far more than the work, so it joins a
queue, and goes from there into a buffer whose steps are all taken in one call.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.kernels import no_alloc
from pastream._graph.buffer import Buffer
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._graph.ids.columns import spell
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.order.queue import DECLINED, MOST_ADDED
from pastream._graph.steps import COMPLETE, END, REACHED, START, EdgeFunction, Step, chained
from pastream._times.usual import UsualTimes

_FEW = 16  # edges, which are quicker taken one by one than made into columns
_Edge = tuple[bytes, bytes, int]  # as an `EdgeFunction` takes it
_ONLY_QUEUED = b"", b"", 0  # in place of an edge


class Stop(NamedTuple):
    """Where one of a consumer's steps stopped, within the rows from `first` that had just been entered.

    It stopped at `row`. The steps before it have taken all those rows, and `steps_after` it have taken none.
    """

    first: int
    row: int
    steps_after: int


class Consumer(Protocol):
    """What takes the edges of an `Intake`: in chunks, or in a buffer that its steps follow as it fills."""

    intake: Intake

    def push(self, batch: EdgeBatch) -> None: ...

    def accept(self, chunks: Iterator[NumberedEdges]) -> None: ...

    def can_buffer(self) -> bool:
        """Whether the next edge may go into a buffer. It is not asked while one is open."""

    def open_buffer(self, buffer: NumberedEdges) -> list[Step]:
        """The steps for the buffer's rows, with room for all the vertices that those may bring."""

    def close_buffer(self, edges: NumberedEdges, stop: Stop | None) -> None:
        """Finish with the rows that were filled."""


_Consumer = TypeVar("_Consumer", bound=Consumer)


class Feed(Generic[_Consumer]):
    """Gives a consumer its edges. Its counts and evidence are up to date after every call."""

    def __init__(self, consumer: _Consumer) -> None:
        self.consumer, self._intake = consumer, consumer.intake
        self.bound: Callable[..., Any] | None = None
        """A function of the caller's that holds the consumer's arrays. It is dropped when those may move."""
        self._times: UsualTimes | None = None
        self._has_features = bool(self._intake.features.names)
        self._take: EdgeFunction | None = None  # while a buffer is open

    def settled(self) -> _Consumer:
        """The consumer, fit for any use until the next push."""
        self.bound = None
        if self._take is not None:
            self._close(COMPLETE)
        return self.consumer

    def push(self, source: object, target: object, time: object, features: Any = None) -> bool:
        """Take one edge. Returns whether the consumer may now have something to do or to say."""
        take = self._take or self._taker()
        if take is None or (time is None) != (self._times is None):
            return self._push_as_batch(source, target, time, features)
        if self._has_features or features is not None:
            if self._intake.features.is_crowded:  # A batch lets the consumer drop the texts of old values.
                return self._push_as_batch(source, target, time, features)
            self._queue.features[self._queue.size] = self._intake.features.code_row(features)
        outcome = take(spell(source), spell(target), self._times.key(time) if self._times else 0)
        if outcome == COMPLETE:
            return False
        if outcome == DECLINED:
            return self._push_as_batch(source, target, time, features)
        return self._go_on(outcome)

    def push_many(self, sources: Any, targets: Any, times: Any, features: Any) -> bool:
        """The same for the arguments of `update_many`. A bad batch is refused whole."""
        if features is None and (few := self._as_few_edges(sources, targets, times)):
            has_news = False
            for edge in few:
                has_news |= self._push_spelled(edge)
            return has_news
        intake = self._intake
        batch = intake.batch(sources, targets, times, features, self._times)
        is_short = hasattr(batch.sources, "__len__") and len(batch) <= MOST_ADDED
        take = self._taker() if is_short and not intake.features.is_crowded else None
        if take and self._queue.add(intake.checked(batch)):
            outcome = take(*_ONLY_QUEUED)
            if outcome != DECLINED:
                return self._go_on(outcome)
        self.settled().push(batch)
        return True

    def _as_few_edges(self, sources: Any, targets: Any, times: Any) -> list[_Edge] | None:
        """The edges of a batch, if they are few, need no closer look, and can go into the open buffer."""
        if self._take is None or self._has_features or (times is None) != (self._times is None):
            return None
        sources, targets = _few_values(sources), _few_values(targets)
        if sources is None or targets is None or len(sources) != len(targets):
            return None
        keys: list[Any] = [0] * len(sources)
        if self._times:
            keys = list(map(self._times.usual_key, _few_values(times) or ()))
            if len(keys) != len(sources) or None in keys:
                return None
        return list(zip(map(spell, sources), map(spell, targets), keys, strict=True))

    def _push_spelled(self, edge: _Edge) -> bool:
        take = self._take or self._taker()
        outcome = DECLINED if take is None else take(*edge)
        if outcome != DECLINED:
            return outcome != COMPLETE and self._go_on(outcome)
        source, target, key = edge
        time = np.array([key]) if self._times else None
        self.settled().push(EdgeBatch([source.decode()], [target.decode()], time, self._intake.scale))
        return True

    def _push_as_batch(self, source: object, target: object, time: object, features: Any) -> bool:
        columns = {name: [value] for name, value in self._intake.features.by_name(features).items()}
        self.settled().push(self._intake.batch([source], [target], None if time is None else [time], columns))
        return True

    def _go_on(self, outcome: int) -> bool:
        """Close the buffer if a step has stopped, and enter any edges that are still ready into the next."""
        has_stopped = outcome != COMPLETE
        while outcome != COMPLETE:
            self._close(outcome)
            outcome = self._open()(*_ONLY_QUEUED) if self._queue.has_ready else COMPLETE
        return has_stopped

    def _taker(self) -> EdgeFunction | None:
        """The function of the open buffer, or of a new one; or None if edges must come as a batch for now.

        The first edge settles whether there are times. A bipartite graph needs the work of a batch.
        """
        if self._take is not None:
            return self._take
        intake = self._intake
        if not intake.rows or intake.bipartite or not self.consumer.can_buffer():
            return None
        if intake.scale and not self._times:
            self._times = UsualTimes(intake.scale, intake.ties.latest)
        self._queue = intake.ties.queue(intake.scale is not None, len(intake.features.names))
        return self._open()

    def _open(self) -> EdgeFunction:
        intake = self._intake
        self.bound = None
        self._buffer = Buffer(intake, self._queue)
        steps = [*self._buffer.steps, *self.consumer.open_buffer(self._buffer.edges)]
        self._consumers_steps = range(len(self._buffer.steps), len(steps))
        if intake.forgets:
            steps.append(partial(_check_limit, intake.ids.arrays(0, 0)[0], intake.most))
        self._take = chained(self._queue.arrival(), steps, self._buffer.span)
        return self._take

    def _close(self, outcome: int) -> None:
        self._take = self.bound = None  # or their views would keep the tables from growing in place
        span, edges, stop = self._buffer.span.tolist(), self._buffer.edges, None
        del self._buffer
        if outcome in self._consumers_steps:
            stop = Stop(span[START], span[REACHED], self._consumers_steps[-1] - outcome)
        self.consumer.close_buffer(rows_of(edges, slice(span[END])), stop)


def _few_values(column: Any) -> list[Any] | None:
    """The values of a short list, or of a short numpy or Arrow array of integers or text; else None."""
    if type(column) is list:
        return column if len(column) <= _FEW else None
    if type(column) is np.ndarray:
        is_plain = column.ndim == 1 and column.dtype.kind in "iuU"
        return column.tolist() if is_plain and len(column) <= _FEW else None
    is_text = type(column).__name__ == "StringArray" and hasattr(column, "to_pylist")
    return column.to_pylist() if is_text and len(column) <= _FEW and not column.null_count else None


@no_alloc
def _check_limit(vertices: Ints, most: int, start: int, end: int) -> int:
    """A step that stops once some vertices have to be forgotten."""
    return -1 if vertices[0] > most else end
