"""Cut a stream into blocks within which the order of arrival means nothing.

A block is a tie, or a stretch that seems to be sorted by target and not by time, as a backlog may be. The
signs of that are a run of edges to one target whose times go back, or are far wider apart than the stream's;
and times that go far back again and again.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.kernels import inlined, kernel, no_alloc
from pastream._graph.order.clock import advance, clock_fields, withdraws

MAX_BLOCK = 2**21  # a longer one is taken in parts, to bound memory
# A tie of more rows than this, that starts within as many, is a picture of the graph as it already
# stood. Its order is unknown and there is no past to judge it by, so it is taken as given.
OPENING_TIE = 64
ORDER = np.dtype([
    *clock_fields("<i8"),
    ("time", "<i8"), ("target", "<i8"),  # of the last row
    ("same_time", "<i8"),  # the last rows that have had that time
    # The run of rows to that target: its first time, its rows, its changes of time, and whether one fell.
    ("run_start", "<i8"), ("run_rows", "<i8"), ("run_steps", "<i8"), ("run_fell", "<i8"),
    ("stretch", "<i8"),  # its kind
    ("calm", "<i8"), ("records", "<i8"),  # within it: rows in order, and rows with a new latest time
    ("unrest", "<i8"),  # outside one: how often time has lately gone far back
])  # fmt: skip
_NONE, _SPREAD, _DISORDERED = range(3)  # kinds of stretch: no time has fallen yet in the second
_WIDER = 4.0  # than the stream's mean time a row
_LONGEST_RUN = 4096  # rows of one target that wait to see whether the next starts from an earlier time
_FAR_BACK = 1000.0  # rows' worth of time: more than the jitter among a stream's writers
# Such a fall adds so much unrest, and a row takes 1 away: so it takes three within a few rows.
_FALL, _RESTLESS = 8, 16
_SETTLED = 32  # rows in order, or rows with a new latest time: a sorted backlog has few of either


@inlined
def _outlasts(order: Any, length: float, rows: float) -> bool:
    """Whether a length of time is longer than so many rows usually take."""
    return bool(length * order.rows > rows * (float(order.latest) - order.first))


@inlined
def _follow_run(order: Any, time: int, target: int) -> bool:
    """Returns whether the row goes on with a run that is spread widely."""
    if target != order.target:
        order.run_start, order.run_rows, order.run_steps, order.run_fell = time, 1, 0, time < order.time
        return False
    order.run_rows, order.run_steps = order.run_rows + 1, order.run_steps + (time != order.time)
    order.run_fell |= time < order.time
    return _outlasts(order, abs(float(time) - order.run_start), _WIDER * order.run_rows)


@inlined
def _follow_stretch(order: Any, time: int, target: int) -> None:
    """Decide whether the stream is now in a stretch out of order, and of which kind."""
    is_spread = _follow_run(order, time, target)
    if order.stretch == _NONE:
        order.calm = order.records = 0
        order.unrest = max(order.unrest - 1, 0) + _FALL * _outlasts(
            order, float(order.time) - time, _FAR_BACK
        )
        if (order.run_fell and order.run_steps) or order.unrest > _RESTLESS:
            order.stretch, order.unrest = _DISORDERED, 0
        elif is_spread and order.run_steps > 1 and order.run_rows < _LONGEST_RUN:
            order.stretch = _SPREAD
    elif time < order.time:
        order.stretch, order.calm = _DISORDERED, 0
    elif order.stretch == _SPREAD:
        order.stretch *= is_spread and order.run_rows < _LONGEST_RUN
    elif (
        target != order.target or time > order.latest or (time > order.time and order.run_rows > _LONGEST_RUN)
    ):
        order.calm = 0 if is_spread else order.calm + 1
        order.records += time > order.latest and target != order.target
        if max(order.calm, order.records) >= _SETTLED:
            order.stretch = order.run_fell = _NONE


@no_alloc
def begins_block(order: Any, time: int, target: int, held: int) -> tuple[bool, bool]:
    """Take a row, after so many of the last block. Returns whether it begins another, and is late."""
    if order.rows == 0:
        order.time, order.target = time, ~target
    is_late = order.rows > 0 and time < order.latest
    if withdraws(order, time):
        order.records = 0
    _follow_stretch(order, time, target)
    begins = held > 0 and ((time != order.time and order.stretch == _NONE) or held == MAX_BLOCK)
    advance(order, time)
    order.same_time = order.same_time * (time == order.time) + 1
    order.time, order.target = time, target
    return begins, is_late


@kernel
def block_ends(orders: Records, times: Ints, targets: Ints, held: int) -> tuple[Ints, int]:
    """Where the blocks that are complete end, among `held` earlier rows and these; and the late rows."""
    ends, count, start, late = np.empty(len(times), np.int64), 0, -held, 0
    for row in range(len(times)):
        begins, is_late = begins_block(orders[0], times[row], targets[row], row - start)
        late += is_late
        if begins:
            ends[count], start = held + row, row
            count += 1
    return ends[:count], late
