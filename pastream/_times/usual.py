"""A quick way to read the times of a caller that gives one or a few at each call."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._times.parsing import parse_times
from pastream._times.scale import EPOCH_KEYS, EXACT_KEYS, UNIX_EPOCH, TimeScale, keys_per_unit

_MICROSECOND = timedelta(microseconds=1)
_ZONELESS_EPOCH = UNIX_EPOCH.replace(tzinfo=None)
_is_iso = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[+-]\d\d:[0-5]\d)?)?", re.ASCII
).fullmatch
_SHORT_LIST = 256  # times, beyond which Arrow is quicker
_NEAR_YEARS = 2**32  # seconds from 1970, within which any scale holds a date


class UsualTimes:
    """Makes the keys of times as `parse_times` does, but without Arrow for the usual spellings.

    All others go to `parse_times`, for which `latest` gives the key that the stream has reached.
    """

    def __init__(self, scale: TimeScale, latest: Callable[[], int]) -> None:
        self._scale = scale
        self._latest = latest
        self._decimals = scale.decimals
        self._factor = 10**scale.decimals
        self._unit = keys_per_unit(scale)
        self._takes_numbers = scale.kind != "calendar"
        self._takes_dates = scale.kind != "number"
        # Outside these, a time may be in another unit or past what a key holds.
        self._low, self._high = {
            "number": (-EXACT_KEYS, EXACT_KEYS),
            "epoch": EPOCH_KEYS,
            "calendar": (-_NEAR_YEARS * self._unit, _NEAR_YEARS * self._unit),
        }[scale.kind]

    def key(self, time: Any) -> int:
        """The key of one time. Raises InputError if it is none."""
        key = self.usual_key(time)
        return int(parse_times([time], self._scale, self._latest())[0][0]) if key is None else key

    def usual_key(self, time: Any) -> int | None:
        """The key of one time, if it has a usual spelling."""
        kind = type(time)
        key = self._high  # out of range, unless a fast path finds the key
        if self._takes_numbers and (kind is int or kind is np.int64):
            key = int(time) * self._factor
        elif self._takes_numbers and kind is float and 1e-4 <= time < 1e16:
            # By its decimal spelling, as in a file. In this range that has no exponent.
            whole, _, fraction = repr(time).partition(".")
            key = int(whole + fraction[: self._decimals].ljust(self._decimals, "0"))
        elif self._takes_dates and (kind is datetime or kind is str):
            moment = time if kind is datetime else _moment(time)
            if moment is not None:
                elapsed = moment - (UNIX_EPOCH if moment.tzinfo else _ZONELESS_EPOCH)
                key = elapsed // _MICROSECOND * self._unit // 10**6
        return key if self._low <= key < self._high else None

    def usual_keys(self, times: Any) -> Ints | None:
        """The keys of an array of integers or a short list, if all have a usual spelling."""
        if type(times) is list and times and set(map(type, times)) == {int}:
            times = np.array(times)
        if type(times) is np.ndarray and times.dtype == np.int64 and times.ndim == 1 and len(times):
            are_usual = self.usual_key(times.min()) is not None and self.usual_key(times.max()) is not None
            return times * self._factor if are_usual else None
        if type(times) is list and len(times) <= _SHORT_LIST:
            keys = list(map(self.usual_key, times))
            return None if None in keys else np.array(keys, np.int64)
        return None


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _is_iso(text) else None
    except ValueError:
        return None
