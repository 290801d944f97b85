"""Makes the key of one time, and chooses a scale and an order of day and month from a sample of times."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from pastream._times.dates import (
    CLOCK,
    AmbiguousDate,
    NotADate,
    day_part,
    is_pattern,
    nanoseconds,
    usual_readings,
)
from pastream._times.scale import EPOCH_SECONDS, EXACT_KEYS, LARGEST_KEY, TimeScale, large_keys

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "<na>", "\\n", "-", "?"))
# Calendar keys in microseconds from the year 1 to the year 9999.
CALENDAR_RANGE = (-62_135_596_800 * 10**6, 253_402_300_800 * 10**6 - 1)

_PLAIN_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED_NUMBER = re.compile(
    r"\d{1,3}([,.' \u00a0\u202f])\d{3}(?:\1\d{3}){1,6}(?:(?!\1)[.,](\d+))?", re.ASCII
)
_DECIMAL_COMMA = re.compile(r"(?![1-9]\d{0,2},\d{3}$)-?\d+,\d+([eE][+-]?\d{1,2})?", re.ASCII)
_FINER_THAN_MICROSECONDS = re.compile(r":\d\d[.,]\d{6}0{0,2}[1-9]")
_LONGEST_TIME = 100
_WRAPPING = " \t<>[]{}(),"  # Gephi, networkx and web servers put these around a time
_EPOCH_SIZES = [
    (EPOCH_SECONDS[0] * 10**shift, EPOCH_SECONDS[1] * 10**shift, 9 - shift) for shift in (0, 3, 6, 9)
]


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING


def number_in(text: str) -> Decimal | None:
    """The number that a text spells, also with grouped digits or a decimal comma; or None."""
    if len(text) > _LONGEST_TIME:
        return None
    if _PLAIN_NUMBER.fullmatch(text):
        return Decimal(text)
    if grouped := _GROUPED_NUMBER.fullmatch(text):
        whole = text[: grouped.start(2) - 1] if grouped[2] else text
        return Decimal(f"{whole.replace(grouped[1], '')}.{grouped[2] or ''}")
    return Decimal(text.replace(",", ".")) if _DECIMAL_COMMA.fullmatch(text) else None


def is_date(text: str) -> bool:
    """Whether the text is a date that is not also a number."""
    if len(text) > _LONGEST_TIME or number_in(text) is not None:
        return False
    try:
        nanoseconds(text, None)
    except ValueError as error:
        return isinstance(error, AmbiguousDate)
    return True


def epoch_decimals(number: Decimal | int) -> int | None:
    """The powers of ten from this number's unit to nanoseconds, if it has the size of an epoch."""
    for low, high, decimals in _EPOCH_SIZES:
        if low <= number < high:
            return decimals
    return None


def choose_scale(sample: Iterable[str], spelling: str | None = None) -> TimeScale | None:
    """A scale for these times and for those that may follow them, or None if none of them is a time."""
    texts = [_unwrapped(text) for text in sample]
    if is_pattern(spelling):
        return TimeScale("calendar", 6)
    numbers = [number for number in map(number_in, texts) if number is not None]
    dates = [text for text in texts if is_date(text)]
    # A bare year is a date when it stands among dates.
    if len(dates) > sum(not 1000 <= number <= 9999 for number in numbers):
        return TimeScale("calendar", 9 if any(map(_FINER_THAN_MICROSECONDS.search, dates)) else 6)
    if not numbers:
        return None
    units = Counter(epoch_decimals(number) for number in numbers if number > 0)
    # A few may be placeholders, but several sizes between the units are those of a counter.
    between = {number for number in numbers if number > EPOCH_SECONDS[0] and epoch_decimals(number) is None}
    if units and units[None] <= 0.1 * units.total() and len(between) <= 2:
        return TimeScale("epoch", units.most_common(1)[0][0] or 0)
    # Leave room for fractions, and for the numbers to grow ten thousand times.
    wanted = 9 if any(number.scaleb(6) % 1 for number in numbers if abs(number) < 10**6) else 6
    digits = max(abs(number) for number in numbers).adjusted() + 1
    if digits <= -3:  # Tiny numbers keep nine significant digits.
        return TimeScale("number", min(9 - digits, 18))
    return TimeScale("number", max(0, min(wanted, 14 - digits)))


def key_of(text: str, scale: TimeScale, spelling: str | None = None) -> int:
    """The key of a time, given as text. `spelling` is as in `Layout`.

    Raises ValueError with the rest of a sentence that begins with the time, such as "is not a date".
    """
    text = text.strip() if is_pattern(spelling) else _unwrapped(text)
    if len(text) > _LONGEST_TIME:
        raise _not_a_time(scale)
    number = None if is_pattern(spelling) else number_in(text)
    if number is not None and scale.kind != "calendar":
        return key_of_number(number, scale)
    if number is not None and (decimals := epoch_decimals(number)) is not None:
        return key_of_moment(int(number.scaleb(decimals)), scale)
    if spelling == "clock":
        if not CLOCK.fullmatch(text):
            raise ValueError("is not a time of day, as the times before it are")
        return nanoseconds(f"1970-01-01 {text}", None)
    try:
        return key_of_moment(nanoseconds(text, spelling), scale)
    except NotADate:
        raise _not_a_time(scale) from None


def _not_a_time(scale: TimeScale) -> ValueError:
    return ValueError("is not a date" if scale.kind == "calendar" else "is not a date or a number")


def _unwrapped(text: str) -> str:
    text = text.strip()
    return text if text[:1].isalnum() and ":" in text else text.strip(_WRAPPING)


def key_of_number(number: Decimal | int, scale: TimeScale) -> int:
    """The key of a plain number or an epoch. Raises ValueError as `key_of` does."""
    # A log may change its unit on the way. A coarser one shows by its size; a finer one could be a counter
    # that has grown, so `unified` judges it by the times before.
    unit = epoch_decimals(number) if scale.kind == "epoch" else None
    key = int(number * 10 ** max(scale.decimals, unit or 0))
    if key > EXACT_KEYS:
        key = int(large_keys(np.array([key], np.float64))[0])
        if key > 0:
            return key
    elif key >= -LARGEST_KEY:
        return key
    raise ValueError("is too large beside the times before it")


def key_of_moment(nanoseconds_since_1970: int, scale: TimeScale) -> int:
    """The key of a point in calendar time. Raises ValueError as `key_of` does."""
    if scale.kind == "number":
        raise ValueError("is a date, but the times before it are plain numbers")
    key: int = nanoseconds_since_1970 // 10 ** (0 if scale.kind == "epoch" else 9 - scale.decimals)
    low, high = CALENDAR_RANGE
    if abs(key) > LARGEST_KEY or not low <= nanoseconds_since_1970 // 1000 <= high:
        raise ValueError("is too far from the times before it")
    return key


def date_orders(texts: Iterable[str]) -> list[str]:
    """The orders (dmy, mdy, ymd) that fit the most of these dates. Empty if order is no question."""
    days = set()
    for text in texts:
        if is_date(text):
            days.add(day_part(text))
    votes = Counter(order for day in days for order in usual_readings(day) if order)
    return sorted(order for order, count in votes.items() if count == max(votes.values()))
