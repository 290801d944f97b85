"""Parses the text of one date, with any time of day and zone, as people and programs spell it."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import TypeGuard

from pastream._base.units import SECONDS_PER_DAY
from pastream._times.scale import UNIX_EPOCH

_FIRST_DAY = UNIX_EPOCH.toordinal()
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]*day|s|rs?)?")
# Only abbreviations with one meaning in logs: IST, for one, has three.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(_ZONE_HOURS)})\b)?"
    r"(?:\s*(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?\b)?"
    r"(?:\s*(?:\([a-z ]+\)|\[[\w/+-]+\]|utc\b))?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[t _-]?(\d\d)[.-]?(\d\d)[.-]?(\d\d)(?=$|[.z+-])")
_DOTTED_CLOCK = re.compile(r"([^: ]+\d) (\d\d?)\.(\d\d)\.(\d\d)\b")  # as in Oracle's 04-MAR-24 06.27.30 PM
_BESIDE_CLOCK = " -_@|\u00b7\u2013"  # what sets a time of day off from its date, with a middle dot and a dash
_YEAR_BEFORE_CLOCK = re.compile(r"(?<=\d{4}):(?=\d\d:\d\d:)")
_DAY_TEXT = re.compile(r"[\w\s,./\[\]-]+")
_DAY_PART = re.compile(r"\d+|[a-z]+")
_FILLERS = frozenset(("t", "st", "nd", "rd", "th", "of", "at"))
# A letter that `_DAY_PART` passes over, and that is not just a mark of the year, the month or the day.
_UNREAD_LETTER = re.compile(r"[^\W\d_a-z年月日년월일\u0433]")
# AM and PM in Chinese, Japanese, Korean and Greek, which may stand on either side of the time of day; and in
# Arabic, where the letter for PM also marks the era, and so counts only after the time.
OTHER_HALF = re.compile(
    r"(?P<a>上午|午前|오전|π\.?μ|(?<=:\d\d\s)\u0635\b)|(?P<p>下午|午後|오후|μ\.?μ|(?<=:\d\d\s)\u0645\b)"
)


class NotADate(ValueError):
    """The text has no form that a date has."""


class AmbiguousDate(ValueError):
    """The date could be read in several orders."""


def is_pattern(spelling: str | None) -> TypeGuard[str]:
    """Whether a spelling is a `strptime` pattern, and not an order such as "dmy"."""
    return spelling is not None and "%" in spelling


def nanoseconds(text: str, spelling: str | None) -> int:
    """A date as nanoseconds since 1970. A time without a zone is in UTC.

    `spelling` is an order such as "dmy", a `strptime` pattern, or None. Raises NotADate, or another
    ValueError with the rest of a sentence that begins with the date.
    """
    if is_pattern(spelling):
        try:
            return since_1970(datetime.strptime(text, spelling))
        except (ValueError, re.error):
            raise ValueError(f"does not fit the pattern {spelling!r}") from None
    day_text, within_day = _split(text)
    readings = _readings(day_text)
    if "" in readings:
        day = readings[""]
    elif spelling in readings:
        day = readings[spelling]
    elif spelling is not None:
        raise ValueError(f"is not a date in the order {spelling} (--time-format sets another)")
    elif len(days := set(usual_readings(day_text).values())) == 1:
        (day,) = days
    else:
        raise AmbiguousDate("could have its day or its month first; say which with --time-format dmy or mdy")
    return day * SECONDS_PER_DAY * 10**9 + within_day


def since_1970(moment: datetime) -> int:
    """A datetime as nanoseconds since 1970. One without a zone is in UTC."""
    elapsed = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - UNIX_EPOCH
    return elapsed // timedelta(microseconds=1) * 1000


def day_part(text: str) -> str:
    """The text without its time of day."""
    return _split(text)[0]


def usual_readings(day_text: str) -> dict[str, int]:
    """What a date could mean, as days since 1970, for each order in which people write it so.

    The one key is "" where the order is no question.
    """
    readings = dict(_readings(day_text))
    # A short year comes first only before dashes, and a month does not come first before dots.
    for order, unusual in (("ymd", "-" not in day_text), ("mdy", "." in day_text)):
        if unusual and len(readings) > 1:
            readings.pop(order, None)
    return readings


def _split(text: str) -> tuple[str, int]:
    """The text of the day, and the nanoseconds from that day's midnight in UTC."""
    text = text.lower()
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + text[compact.end() :]
    elif dotted := _DOTTED_CLOCK.match(text):
        text = "{} {}:{}:{}".format(*dotted.groups()) + text[dotted.end() :]
    if ":" not in text:
        return text, 0
    text = _YEAR_BEFORE_CLOCK.sub(" ", text)
    clock = CLOCK.search(text)
    if clock is None or text[: clock.start()][-1:].isdigit():
        raise NotADate
    before, after = text[: clock.start()].rstrip(_BESIDE_CLOCK), text[clock.end() :].lstrip(_BESIDE_CLOCK)
    return f"{before} {after}", _within_day(clock)


def _within_day(clock: re.Match[str]) -> int:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError("has no such time of day")
    other_half = OTHER_HALF.search(clock.string) if hour <= 12 else None
    if half := (other_half.lastgroup if other_half else clock["half"]):
        hour = hour % 12 + 12 * (half == "p")
    ahead = _ZONE_HOURS[clock["zone"] or "z"] * 60
    if clock["sign"]:
        ahead = int(clock["sign"] + "1") * (int(clock["zone_hour"]) * 60 + int(clock["zone_minute"] or 0))
    fraction = int((clock["fraction"] or "")[:9].ljust(9, "0"))
    return ((hour * 60 + minute - ahead) * 60 + second) * 10**9 + fraction


@lru_cache(maxsize=4096)
def _readings(day_text: str) -> dict[str, int]:
    """As `usual_readings`, but for every order that gives a day of the calendar."""
    parts = [
        part for part in _DAY_PART.findall(day_text) if part not in _FILLERS and not _WEEKDAY.fullmatch(part)
    ]
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    arrangements = _arrangements(numbers, words) if _DAY_TEXT.fullmatch(day_text) else {}
    # With so few parts, a word in another script may be the month, and the day would be taken for it.
    if not arrangements or (len(parts) < 3 and _UNREAD_LETTER.search(day_text)):
        raise NotADate
    readings = {}
    for order, (year, month, day) in arrangements.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            # The pivot for short years is that of POSIX.
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            try:
                readings[order] = date(century + int(year), int(month), int(day)).toordinal() - _FIRST_DAY
            except ValueError:
                continue
    if not readings:
        raise ValueError("is not a day of the calendar")
    return readings


def _arrangements(numbers: list[str], words: list[str]) -> dict[str, tuple[str, str, str]]:
    """Year, month and day, under each order that the parts allow."""
    year_first = bool(numbers) and len(numbers[0]) == 4
    if words:
        if len(words) > 1 or words[0] not in _MONTHS:
            return {}
        month = str(_MONTHS[words[0]])
        match numbers:
            case [year] if year_first:
                return {"": (year, month, "1")}
            case [first, last]:
                return {"": (first, month, last) if year_first else (last, month, first)}
        return {}
    match numbers:
        case [year] if year_first:
            return {"": (year, "1", "1")}
        case [digits] if len(digits) == 8:
            return {"": (digits[:4], digits[4:6], digits[6:])}
        case [year, month] if year_first:
            return {"": (year, month, "1")}
        case [month, year] if len(year) == 4:
            return {"": (year, month, "1")}
        case [year, month, day] if year_first:
            return {"": (year, month, day)}
        case [first, middle, last]:
            return {"dmy": (last, middle, first), "mdy": (last, first, middle), "ymd": (first, middle, last)}
    return {}
