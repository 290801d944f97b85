"""Reads `--since` and `--until` as keys on the scale of a log's times."""

import re
from calendar import monthrange
from datetime import date, datetime
from typing import TypeAlias

from pastream._base.errors import SettingsError
from pastream._times.dates import AmbiguousDate, day_part
from pastream._times.scale import TimeScale
from pastream._times.values import key_of

Time: TypeAlias = str | int | float | date | None
_DAYS = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?")


def bound(time: Time, scale: TimeScale | None, flag: str, spelling: str | None) -> int:
    """The first key that `since` takes in, or the last that `until` does; `flag` says which.

    A bare day, month or year stands for the whole of it. `spelling` is the log's `--time-format`.
    """
    if scale is None:
        raise SettingsError(f"--{flag} needs a log with times; --time names their column")
    text = (time.isoformat() if isinstance(time, date) else str(time)).strip()
    try:
        return _bound_of(text, scale, spelling, last=flag == "until")
    except AmbiguousDate:
        reason = "could have its day or its month first"
    except ValueError as error:
        reason = str(error)
    remedy = "" if scale.kind == "number" else "; write it like 2024-01-31"
    raise SettingsError(f"--{flag} {text!r} {reason}{remedy}")


def _bound_of(text: str, scale: TimeScale, spelling: str | None, last: bool) -> int:
    """The first or the `last` key that the text stands for. Raises ValueError as `key_of` does."""
    if scale.kind == "number":
        return key_of(text, scale)
    if days := _DAYS.fullmatch(text):
        month, day = (int(part) if part else None for part in days.groups()[1:])
        return _period_bound(int(days[1]), month, day, scale, last)
    try:
        key = key_of(text, scale)
    except ValueError:
        key = key_of(text, scale, spelling)
    moment = scale.moment(key)
    is_number = text.replace(".", "", 1).isdecimal()  # With two dots it is a date, such as 31.01.2024.
    is_bare_day = ":" not in text and not is_number
    if moment and is_bare_day and day_part(text) == text.lower():  # A time of day need not have a colon.
        return _period_bound(moment.year, moment.month, moment.day, scale, last)
    return key


def _period_bound(year: int, month: int | None, day: int | None, scale: TimeScale, last: bool) -> int:
    """The first or the `last` key of a year, of a month in it, or of a day in that."""
    try:
        first = datetime(year, 1 if month is None else month, 1 if day is None else day)
    except ValueError:
        raise ValueError("is not a date") from None
    if not last:
        return key_of(first.isoformat(), scale)
    last_month = month or 12
    last_day = date(year, last_month, day or monthrange(year, last_month)[1])
    return key_of(f"{last_day} 23:59:59.999999999", scale)
