"""`TimeScale`, which says what the integer key of a time means, and conversions between scales."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.errors import InputError

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Seconds from 1979 to 2103. Numbers of this size, or 10³, 10⁶ or 10⁹ times it, are taken for epochs.
EPOCH_SECONDS = (3 * 10**8, 42 * 10**8)
EPOCH_KEYS = (EPOCH_SECONDS[0] * 10**9, EPOCH_SECONDS[1] * 10**9)  # the same range in nanoseconds
# The scale is fixed by the first times, and a counter may outgrow any scale. So a key is exact only up to
# here. Each key above stands for the next float, which keeps the order and 15 digits, up to 10**95.
EXACT_KEYS = 7 << 60
LARGEST_KEY = (1 << 63) - 1
_FLOAT_SHIFT = EXACT_KEYS - int(np.float64(EXACT_KEYS).view(np.int64))


def large_keys(values: Floats) -> Ints:
    """The keys of values from `EXACT_KEYS` up. They wrap below zero if those are too large."""
    return values.view(np.int64) + _FLOAT_SHIFT


def _large_values(keys: Ints) -> Floats:
    """The inverse of `large_keys`."""
    return (keys - _FLOAT_SHIFT).view(np.float64)


@dataclass(frozen=True)
class TimeScale:
    """What a column of time keys means.

    A `number` (a year, a step) or an `epoch` is its key divided by 10**decimals. The key of an
    `epoch` is thereby in nanoseconds since 1970. That of a `calendar` time counts 10**-decimals seconds.
    """

    kind: Literal["number", "epoch", "calendar"] = "number"
    decimals: int = 0

    def text(self, key: int) -> str:
        """The time as a program wants it: a number as it was given, a calendar time in ISO 8601."""
        if self.kind == "calendar":
            return self.readable(key)
        value = int(key) if key <= EXACT_KEYS else f"{_large_values(np.array([key]))[0]:.15g}"
        return format(Decimal(value).scaleb(-self.decimals).normalize(), "f")

    def readable(self, key: int) -> str:
        """The time as a person wants it: epochs become dates too."""
        moment = self.moment(key)
        if moment is None or self._is_past_epochs(key):
            return self.text(key)
        return moment.isoformat().replace("+00:00", "Z").removesuffix("T00:00:00Z")

    def plain(self, key: int) -> str:
        """The time within a sentence: a date, or that and the time of day to the second."""
        moment = self.moment(key)
        if moment is None or self._is_past_epochs(key):
            return self.text(key)
        day, _, clock = moment.isoformat(" ", "seconds").removesuffix("+00:00").partition(" ")
        return day if clock == "00:00:00" else f"{day} {clock.removesuffix(':00')} UTC"

    def moment(self, key: int) -> datetime | None:
        """The time as a datetime in UTC, or None if it is a plain number."""
        if self.kind == "number":
            return None
        return UNIX_EPOCH + timedelta(microseconds=int(key) * 10**6 // keys_per_unit(self))

    def numbers(self, keys: Ints) -> Floats:
        """Seconds since 1970, or the plain numbers themselves."""
        # In two parts, so that a whole second stays whole though its key has more digits than a float.
        whole, fraction = np.divmod(keys, keys_per_unit(self))
        numbers = np.asarray(whole + fraction / keys_per_unit(self))
        if self.kind != "calendar" and len(large := np.flatnonzero(keys > EXACT_KEYS)):
            numbers[large] = _large_values(keys[large]) / keys_per_unit(self)
        return numbers

    def _is_past_epochs(self, key: int) -> bool:
        return self.kind == "epoch" and key >= EPOCH_KEYS[1]


def converted(keys: Ints, scale: TimeScale, wanted: TimeScale) -> Ints:
    """The same times as keys of another scale, where a log goes on in another file or source."""
    kinds = {scale.kind, wanted.kind}
    if kinds == {"number", "calendar"}:
        now, before = ("plain numbers", "dates") if scale.kind == "number" else ("dates", "plain numbers")
        raise InputError(f"these times are {now}, which is another kind than the earlier ones: {before}")
    shift = (
        wanted.decimals - scale.decimals if "number" in kinds else _unit_digits(wanted) - _unit_digits(scale)
    )
    return _shifted(keys, shift) if shift else keys


def unified(keys: Ints, scale: TimeScale, previous: int | None) -> Ints:
    """The keys, corrected where a log's epochs change to a finer unit, as from seconds to milliseconds.

    Such keys come out a power of 1000 too large. A growing counter reaches the same sizes, but by way of
    numbers that are no epoch in any unit. So a run of them is corrected only if the key before it is a true
    epoch. `previous` is the key before all these.
    """
    low, high = EPOCH_KEYS
    if scale.kind != "epoch" or not len(keys) or keys.max() < high:
        return keys
    values = np.where(keys > EXACT_KEYS, _large_values(keys), keys)
    factors = 1000.0 ** np.floor(np.log10(np.maximum(values, low) / low) / 3)
    is_finer = (factors > 1) & (factors <= 10**scale.decimals) & (values / factors < high)
    last_other = np.maximum.accumulate(np.where(is_finer, -1, np.arange(len(keys))))
    rows = is_finer & (np.where(last_other < 0, previous or 0, keys[last_other]) < high)
    # A float holds the microsecond.
    keys = keys.copy()
    keys[rows] = np.rint(values[rows] / (factors[rows] * 1000)).astype(np.int64) * 1000
    return keys


def keys_per_unit(scale: TimeScale) -> int:
    """How many keys make a second, or make 1 for plain numbers."""
    return int(10 ** _unit_digits(scale))


def _unit_digits(scale: TimeScale) -> int:
    return 9 if scale.kind == "epoch" else scale.decimals


def _shifted(keys: Ints, digits: int) -> Ints:
    """The keys of values that are 10**digits times as large."""
    values = np.where(keys > EXACT_KEYS, _large_values(keys), keys) * 10.0**digits
    exact = keys * 10 ** min(digits, 18) if digits > 0 else keys // 10 ** min(-digits, 18)
    rough = np.clip(values, -EXACT_KEYS, EXACT_KEYS).astype(np.int64)
    is_exact = (keys <= EXACT_KEYS) & (np.abs(values) < EXACT_KEYS) & (abs(digits) <= 18)
    return np.where(is_exact, exact, np.where(values > EXACT_KEYS, large_keys(values), rough))
