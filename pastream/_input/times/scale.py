"""Times as integer keys, and how to write them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

import numpy as np

from pastream._base.arrays import Floats, Ints

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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
        return format(Decimal(int(key)).scaleb(-self.decimals).normalize(), "f")

    def readable(self, key: int) -> str:
        """The time as a person wants it: epochs become dates too."""
        moment = self.moment(key)
        if moment is None:
            return self.text(key)
        return moment.isoformat().replace("+00:00", "Z").removesuffix("T00:00:00Z")

    def plain(self, key: int) -> str:
        """The time within a sentence: a date, or that and the time of day to the second."""
        moment = self.moment(key)
        if moment is None:
            return self.text(key)
        day, _, clock = moment.isoformat(" ", "seconds").removesuffix("+00:00").partition(" ")
        return day if clock == "00:00:00" else f"{day} {clock.removesuffix(':00')} UTC"

    def moment(self, key: int) -> datetime | None:
        if self.kind == "number":
            return None
        return _EPOCH + timedelta(microseconds=int(key) * 10**6 // self._keys_a_unit)

    def numbers(self, keys: Ints) -> Floats:
        """Seconds since 1970, or the plain numbers themselves."""
        # In two parts, so that a whole second stays whole though its key has more digits than a float.
        whole, fraction = np.divmod(keys, self._keys_a_unit)
        return np.asarray(whole + fraction / self._keys_a_unit)

    @property
    def _keys_a_unit(self) -> int:
        return int(10 ** (9 if self.kind == "epoch" else self.decimals))
