"""Reads `--since` and `--until` as keys on the scale of a log's times."""

import re
from datetime import date, datetime, timedelta
from typing import TypeAlias

from pastream._base.errors import SettingsError
from pastream._times.dates import AmbiguousDate, day_part
from pastream._times.scale import TimeScale
from pastream._times.values import key_of

Time: TypeAlias = str | int | float | date | None
_DAYS = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?")
_REMEDY = "write it like 2024-01-31"


def bound(time: Time, scale: TimeScale | None, flag: str, spelling: str | None) -> int:
    """The first key that `since` takes in, or the last that `until` does; `flag` says which.

    A bare day, month or year stands for the whole of it. `spelling` is the log's `--time-format`.
    """
    if scale is None:
        raise SettingsError(f"--{flag} needs a log with times; --time names their column")
    is_last = flag == "until"
    text = (time.isoformat() if isinstance(time, date) else str(time)).strip()
    try:
        if scale.kind == "number":
            return key_of(text, scale)
        if days := _DAYS.fullmatch(text):
            month, day = (int(part) if part else None for part in days.groups()[1:])
            return _period_bound(int(days[1]), month, day, scale, is_last)
        try:
            key = key_of(text, scale)
        except ValueError:
            key = key_of(text, scale, spelling)
    except AmbiguousDate:
        raise SettingsError(f"--{flag} {text!r} could have its day or its month first; {_REMEDY}") from None
    except (ValueError, OverflowError) as error:
        reason = str(error) if str(error).startswith("is ") else "is not a date"
        if scale.kind != "number":
            reason = f"{reason.removesuffix(' or a number')}; {_REMEDY}"
        raise SettingsError(f"--{flag} {text!r} {reason}") from None
    moment = scale.moment(key)
    is_number = text.replace(".", "", 1).isdecimal()  # With two dots it is a date, such as 31.01.2024.
    is_bare_day = ":" not in text and not is_number
    if moment and is_bare_day and day_part(text) == text.lower():  # A time of day need not have a colon.
        return _period_bound(moment.year, moment.month, moment.day, scale, is_last)
    return key


def _period_bound(year: int, month: int | None, day: int | None, scale: TimeScale, last: bool) -> int:
    """The first or the `last` key of a year, of a month in it, or of a day in that."""
    first = datetime(year, 1 if month is None else month, 1 if day is None else day)
    if not last:
        return key_of(first.isoformat(), scale)
    if day:
        after = first + timedelta(days=1)
    else:
        after = (first + timedelta(days=31 if month else 366)).replace(day=1)
    return key_of(after.isoformat(), scale) - 1
