"""Times that come one a call: what `parse_times` gives, but quickly for the usual spellings."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from pastream._times.parsing import parse_times
from pastream._times.scale import EPOCH_SECONDS, EXACT_KEYS, TimeScale, keys_a_unit

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_PLAIN_EPOCH = _EPOCH.replace(tzinfo=None)
_is_iso = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[+-]\d\d:[0-5]\d)?)?", re.ASCII
).fullmatch
_NEAR_YEARS = 2**32  # seconds from 1970, within which any scale holds a date


class SingleTimes:
    def __init__(self, scale: TimeScale, latest: Callable[[], int]) -> None:
        """`latest` gives the key that the stream has reached."""
        self._scale, self._latest = scale, latest
        self._decimals, self._factor, self._unit = scale.decimals, 10**scale.decimals, keys_a_unit(scale)
        self._takes_numbers, self._takes_dates = scale.kind != "calendar", scale.kind != "number"
        # Outside these, a time may be in another unit or past what a key holds.
        self._low, self._high = {
            "number": (-EXACT_KEYS, EXACT_KEYS),
            "epoch": (EPOCH_SECONDS[0] * 10**9, EPOCH_SECONDS[1] * 10**9),
            "calendar": (-_NEAR_YEARS * self._unit, _NEAR_YEARS * self._unit),
        }[scale.kind]

    def key(self, time: Any) -> int:
        kind, key = type(time), self._high
        if self._takes_numbers and (kind is int or kind is np.int64):
            key = int(time) * self._factor
        elif self._takes_numbers and kind is float and 1e-4 <= time < 1e16:
            # By its decimal spelling, as in a file. In this range that has no exponent.
            whole, _, fraction = repr(time).partition(".")
            key = int(whole + fraction[: self._decimals].ljust(self._decimals, "0"))
        elif self._takes_dates and (moment := time if kind is datetime else kind is str and _moment(time)):
            elapsed = moment - (_EPOCH if moment.tzinfo else _PLAIN_EPOCH)
            key = elapsed // _MICROSECOND * self._unit // 10**6
        if self._low <= key < self._high:
            return key
        return int(parse_times([time], self._scale, self._latest())[0][0])

    def number(self, key: int) -> float:
        """As `TimeScale.numbers`."""
        if key > EXACT_KEYS:
            return float(self._scale.numbers(np.array([key]))[0])
        whole, fraction = divmod(key, self._unit)
        return whole + float(fraction) / self._unit


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _is_iso(text) else None
    except ValueError:
        return None
