"""A buffer of numbered edges that fills a few rows at a time, from an `EdgeQueue`.

It does what `Intake.take` does, into columns that already exist. So the steps that follow are given their
arrays once for thousands of edges, and not at every call.
"""

from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.ids.table import number_pairs
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._graph.order.queue import ARRIVED_AT, TEXT_CAPACITY, TIE_END, TIME, EdgeQueue
from pastream._graph.steps import END, START, Step, new_span
from pastream._graph.undirected import orient_edge
from pastream._times.scale import keys_per_unit

_FEWEST_ROWS, _MOST_ROWS = 16, 4096  # between those, a buffer has as many as the stream has had
_SOURCE, _TARGET, _SENDER = range(3)  # rows of its vertices
_POSITION, _READ, _TIME = range(3)  # and of its other integers
# What `_number` leaves for `_fill`: the vertices that there were before, the rows read, and the edges kept.
_NUMBERED = np.dtype([("known", "<i8"), ("read", "<i8"), ("kept", "<i8")])


class Buffer:
    """The columns, as `edges`; and the `steps` that enter the queue's ready edges after those so far.

    Those steps move `span` to the new rows. The first stops if there is no room for them.
    """

    def __init__(self, intake: Intake, queue: EdgeQueue) -> None:
        rows_an_edge = 2 if intake.undirected else 1
        usual_rows = min(max(intake.taken, _FEWEST_ROWS), _MOST_ROWS, intake.most)
        rows = max(usual_rows, queue.size + 1) * rows_an_edge
        vertices = np.zeros((3, rows), np.int32)
        integers = np.zeros((3, rows), np.int64)
        seconds = np.zeros(rows)
        features = np.zeros((rows, len(intake.features.names)), np.int64)
        self.span = new_span()
        self.edges = NumberedEdges(
            vertices[_SOURCE],
            vertices[_TARGET],
            times=integers[_TIME] if intake.scale else None,
            seconds=seconds if intake.scale else None,
            scale=intake.scale,
            features=features if features.size else None,
            positions=integers[_POSITION],
            read=integers[_READ],
            senders=vertices[_SENDER] if intake.undirected else None,
        )
        # For `number_pairs` to fill.
        numbered = np.zeros(1, _NUMBERED), np.zeros((2, rows), np.int32), np.zeros(rows, np.int64)
        numbering: list[Any] = [
            queue.counts, queue.ready_keys, queue.ready_spans, queue.text,
            *intake.ids.arrays(2 * rows, TEXT_CAPACITY), *numbered, intake.most, rows_an_edge,
        ]  # fmt: skip
        filling: list[Any] = [
            queue.counts, queue.columns, queue.features, *numbered,
            intake.counts, intake.orientation_state(), keys_per_unit(intake.scale) if intake.scale else 1,
            self.span, vertices, integers, seconds, features,
        ]  # fmt: skip
        self.steps: list[Step] = [
            partial(_number, *numbering),
            partial(_fill, *filling),
            queue.clearing_step(),
            *intake.steps(self.edges, intake.ids.count + 2 * rows),
        ]


@no_alloc
def _number(
    queue_counts: Records, ready_keys: Ints, ready_spans: Ints, text: Bytes,
    vertex_count: Ints, slots: Indices, keys: Ints, ends: Ints, store: Bytes,
    all_numbered: Records, pairs: Indices, kept_rows: Ints, most: int, rows_an_edge: int,
    start: int, end: int,
) -> int:  # fmt: skip
    """Number the ready edges, up to one that leaves more than `most` vertices."""
    queue, numbered = queue_counts[0], all_numbered[0]
    first, last = queue.entered, queue.ready
    rows_needed = end + (last - first) * rows_an_edge
    text_needed = ends[vertex_count[0]] + queue.text
    if rows_needed > len(kept_rows) or text_needed > len(store):
        return -1
    numbered.known = vertex_count[0]
    numbered.kept, vertex_count[0], numbered.read = number_pairs(
        slots, keys, ends, store, vertex_count[0],
        ready_keys[0][first:last], ready_spans[0][first:last], text,
        ready_keys[1][first:last], ready_spans[1][first:last], text,
        pairs[0], pairs[1], kept_rows, most,
    )  # fmt: skip
    return end


@no_alloc
def _fill(
    queue_counts: Records, queued: Ints, queued_features: Ints,
    all_numbered: Records, pairs: Indices, kept_rows: Ints,
    intake_counts: Records, orientation: Records, keys_a_second: int,
    span: Ints, vertices: Indices, integers: Ints, seconds: Records, features: Ints,
    start: int, end: int,
) -> int:  # fmt: skip
    """Write the edges that were just numbered after the row `end`. `orientation` is empty if directed."""
    queue, numbered, counts = queue_counts[0], all_numbered[0], intake_counts[0]
    span[START], known, before_queue = end, numbered.known, counts.taken - queue.entered
    for edge in range(numbered.kept):
        place, first, second, row = queue.entered + kept_rows[edge], pairs[0, edge], pairs[1, edge], end
        read, time = before_queue + queued[TIE_END, place], queued[TIME, place]
        if len(orientation):
            end = orient_edge(orientation[0], first, second, read, known, vertices, row)
            known = max(known, first + 1, second + 1)
        else:
            vertices[_SOURCE, row], vertices[_TARGET, row], end = first, second, row + 1
        for own in range(row, end):
            integers[_POSITION, own], integers[_READ, own] = before_queue + place + 1, read
            integers[_TIME, own] = time
            # As `TimeScale.numbers` has it, to the bit.
            seconds[own] = time // keys_a_second + time % keys_a_second / keys_a_second
            for feature in range(features.shape[1]):
                features[own, feature] = queued_features[queued[ARRIVED_AT, place], feature]
    counts.taken += numbered.read
    counts.self_loops += numbered.read - numbered.kept
    queue.entered += numbered.read
    span[END] = end
    return end
