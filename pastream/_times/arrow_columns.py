"""Makes the keys of an Arrow column of times. Arrow reads the common forms, and Python each other value."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags, Ints
from pastream._base.columns import Column, only_digits, spelled, string_parts, take, to_flags, to_numbers
from pastream._times.dates import OTHER_HALF, is_pattern
from pastream._times.scale import EPOCH_KEYS, EXACT_KEYS, TimeScale
from pastream._times.values import CALENDAR_RANGE, is_missing, key_of

_TRIAL_ROWS = 32
_MANY_VALUES = 200
_DAY_AND_CLOCK = r"^(?P<day>[^:]+?)[ T,@-]+(?P<clock>\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?) ?(?:UTC|Z)?$"


@dataclass(frozen=True)
class TimeKeys:
    """The keys of a column of times, and the rows that have none.

    A key means nothing where the time is `missing`, or has one of the `faults`, which are reasons by row.
    """

    keys: Ints
    missing: Flags | None = None
    faults: dict[int, str] = field(default_factory=dict)


def time_keys(column: Column, scale: TimeScale, spelling: str | None = None) -> TimeKeys:
    """Read a column of text, numbers or timestamps on this scale. `spelling` is as in `Layout`."""
    if is_pattern(spelling):
        return _keys_by_value(column, scale, spelling)
    keys = _keys_by_arrow(column, scale)
    if keys is not None:
        return TimeKeys(keys)
    # Blanks around the times, or gaps among them, may be all that is in the way.
    if pa.types.is_string(column.type):
        column = pc.utf8_trim_whitespace(spelled(column))
        missing = np.diff(string_parts(column)[0]) == 0
    else:
        missing = to_flags(column.is_null(nan_is_null=True))
    present = np.flatnonzero(~missing)
    some = _keys_by_arrow(take(column, present), scale)
    if some is None:
        return _keys_by_value(column, scale, spelling)
    keys = np.zeros(len(column), np.int64)
    keys[present] = some
    return TimeKeys(keys, missing if missing.any() else None)


def spelled_times(column: Column) -> Column:
    """As `spelled`, for a column that may also hold timestamps or durations."""
    if pa.types.is_timestamp(column.type):
        # Arrow keeps zoned times in UTC, and would need a zone database to write them otherwise.
        column = column.cast(pa.timestamp(column.type.unit))
    elif pa.types.is_duration(column.type):
        column = column.cast(pa.int64())
    return spelled(column)


def _keys_by_arrow(column: Column, scale: TimeScale) -> Ints | None:
    """The keys, if every time is in a form that Arrow reads."""
    if len(column) == 0 or column.null_count:
        return None
    # Arrow takes long to fail on a whole column, so try a little first.
    if len(column) > _TRIAL_ROWS and _keys_by_arrow(column[:_TRIAL_ROWS], scale) is None:
        return None
    try:
        return _calendar_keys(column, scale) if scale.kind == "calendar" else _number_keys(column, scale)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _number_keys(column: Column, scale: TimeScale) -> Ints | None:
    """The keys of numbers or epochs, or None if any needs the care of `key_of_number`."""
    if pa.types.is_temporal(column.type):
        return None
    if pa.types.is_integer(column.type) or (
        pa.types.is_string(column.type) and only_digits(string_parts(column)[1])
    ):
        values = to_numbers(column.cast(pa.int64()))
        factor = 10**scale.decimals
    else:
        # By way of text and decimals, a float keeps the digits that it is written with.
        decimals = column.cast(pa.string()).cast(pa.decimal128(19, scale.decimals))
        halves = np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(decimals))
        values = halves[::2]
        factor = 1
        if (values >> 63 != halves[1::2]).any():  # One needs more than the lower 64 of its 128 bits.
            return None
    low, high = int(values.min()) * factor, int(values.max()) * factor
    if max(-low, high) > EXACT_KEYS:
        return None
    keys: Ints = values * factor
    # Zero may stand for an unknown time, but any other small number may be an epoch in a coarser unit.
    start = EPOCH_KEYS[0]
    return None if scale.kind == "epoch" and low < start and keys[keys < start].any() else keys


def _calendar_keys(column: Column, scale: TimeScale) -> Ints | None:
    unit = {6: "us", 9: "ns"}.get(scale.decimals)
    if unit is None or not (pa.types.is_string(column.type) or pa.types.is_temporal(column.type)):
        return None
    # Arrow reads ISO 8601 either with a zone in every value or with none.
    zoned = pa.types.is_string(column.type) and any(mark in column[0].as_py()[10:] for mark in "Z+-")
    options = pc.CastOptions(pa.timestamp(unit, "UTC" if zoned else None), allow_time_truncate=True)
    keys = to_numbers(pc.cast(column, options=options))
    low, high = CALENDAR_RANGE
    return keys if unit == "ns" or low <= keys.min() <= keys.max() <= high else None


def _keys_by_value(column: Column, scale: TimeScale, spelling: str | None) -> TimeKeys:
    """Read each distinct time once, in Python. Only this way finds the faults."""
    encoded = spelled_times(column).dictionary_encode()
    indices = to_numbers(encoded.indices, np.int32)
    if len(encoded.dictionary) > _MANY_VALUES and scale.kind == "calendar" and not is_pattern(spelling):
        keys = _keys_by_day(encoded.dictionary, scale, spelling)
        if keys is not None:
            return TimeKeys(keys[indices])
    texts = encoded.dictionary.to_pylist()
    keys = np.zeros(len(texts), np.int64)
    missing = np.zeros(len(texts), np.bool_)
    reasons = {}
    for index, text in enumerate(texts):
        if is_missing(text):
            missing[index] = True
            continue
        try:
            keys[index] = key_of(text, scale, spelling)
        except ValueError as error:
            reasons[index] = f"the time {text[:60]!r} {error}"
    faults = {int(row): reasons[indices[row]] for row in np.flatnonzero(np.isin(indices, list(reasons)))}
    return TimeKeys(keys[indices], missing[indices] if missing.any() else None, faults)


def _keys_by_day(texts: Column, scale: TimeScale, spelling: str | None) -> Ints | None:
    """Keys for dates with a time of day, or None. Python reads the few days, and Arrow the clocks."""
    parts = pc.extract_regex(texts, _DAY_AND_CLOCK)
    if parts.null_count:
        return None
    if any(OTHER_HALF.search(day.lower()) for day in parts.field("day").unique().to_pylist()):
        return None
    days = _keys_by_value(parts.field("day"), scale, spelling)
    clocks = _keys_by_arrow(pc.binary_replace_slice(parts.field("clock"), 0, 0, "1970-01-01T"), scale)
    if days.faults or days.missing is not None or clocks is None:
        return None
    return days.keys + clocks
