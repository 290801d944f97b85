"""Makes keys of the times that a Python caller gives: one, a list or a column."""

from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.errors import InputError
from pastream._times.dates import since_1970
from pastream._times.scale import TimeScale, unified
from pastream._times.values import choose_scale, date_orders, key_of, key_of_moment, key_of_number

_SAMPLE_SIZE = 200  # times that settle the scale


def parse_times(
    values: Any, scale: TimeScale | None = None, previous: int | None = None
) -> tuple[Ints, TimeScale]:
    """The keys of one time or of a column of times, and their scale.

    Times are numbers, text, dates or datetimes; those without a zone are in UTC. Pass the scale of the first
    call, and the last key, to every later call for the same stream, so that all its keys compare.
    """
    if isinstance(values, list | tuple) and len(values) == 1:
        keys, scale = _parse_one(values[0], scale)
    elif isinstance(values, str | bytes | Real) or not hasattr(values, "__len__"):
        keys, scale = _parse_one(values, scale)
    else:
        keys, scale = _parse_column(values, scale)
    return unified(keys, scale, previous), scale


def _parse_one(value: Any, scale: TimeScale | None) -> tuple[Ints, TimeScale]:
    scale = scale or choose_scale([str(value)]) or TimeScale()
    try:
        if type(value) is int and scale.kind != "calendar":
            key = key_of_number(value, scale)
        elif type(value) is datetime:
            key = key_of_moment(since_1970(value), scale)
        else:
            key = key_of(value.isoformat() if isinstance(value, date) else str(value), scale)
    except ValueError as error:
        raise InputError(f"the time {str(value)[:60]!r} {error}") from None
    return np.array((key,), np.int64), scale


def _parse_column(values: Any, scale: TimeScale | None) -> tuple[Ints, TimeScale]:
    """The keys of a sequence of times, and their scale. A missing or unreadable time is an error."""
    # A caller that gives one edge at a time need not wait for Arrow to load.
    import pyarrow as pa

    from pastream._base.columns import from_values, plain_array
    from pastream._times.arrow_columns import spelled_times, time_keys

    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"times must be one column, not an array of shape {values.shape}")
    try:
        column = plain_array(from_values(values))
        sample = spelled_times(column[: 1 if scale else _SAMPLE_SIZE]).to_pylist()
    except (pa.ArrowException, TypeError):
        raise InputError("times must be numbers, text or datetimes") from None
    scale = scale or choose_scale(sample) or TimeScale()
    found = time_keys(column, scale)
    if found.faults:  # Some dates may show whether the day or the month comes first in the others.
        orders = date_orders(spelled_times(column).unique().to_pylist())
        if len(orders) == 1:
            found = time_keys(column, scale, orders[0])
    if found.faults:
        row = min(found.faults)
        raise InputError(f"at index {row}, {found.faults[row]}")
    if found.missing is not None:
        raise InputError(f"at index {int(found.missing.argmax())}, the time is missing")
    return found.keys, scale
