"""The wording of notes and sentences: numbers, ids and addresses as a user may see them."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pastream._base.units import SECONDS_PER_DAY

_CREDENTIALS = re.compile(r"^(\s*[a-zA-Z][\w+.-]+(?::/+|//|:)).*@", re.DOTALL)
_UNITS = {"day": SECONDS_PER_DAY, "hour": 3600, "minute": 60, "second": 1}
_prefix: ContextVar[str] = ContextVar("prefix", default="")
_least_level: ContextVar[int] = ContextVar("least_level", default=logging.NOTSET)


def without_credentials(address: str) -> str:
    """The address without its user and password, even if it is mistyped, as `redis:/:password@host` is."""
    return _CREDENTIALS.sub(r"\1", address)


def printable(text: str) -> str:
    """Spell out control characters, so that an id cannot move the cursor or reorder a line."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode("ascii") for char in text
    )


@contextmanager
def labelled(label: str | None = None, least_level: int = logging.NOTSET) -> Iterator[None]:
    """Within this block and thread, put `label` before notes, and drop those below `least_level`."""
    prefix = _prefix.set(_prefix.get() + ("" if label is None else f"{label}: "))
    level = _least_level.set(max(least_level, _least_level.get()))
    try:
        yield
    finally:
        _least_level.reset(level)
        _prefix.reset(prefix)


def _label_and_filter(record: logging.LogRecord) -> bool:
    """The logging filter behind `labelled`."""
    if prefix := _prefix.get():
        record.msg, record.args = prefix + record.getMessage().removeprefix(prefix), None
    return record.levelno >= _least_level.get()


def plural(count: int, one: str, many: str | None = None) -> str:
    """A count with its noun, as in "1 edge" and "1,200 edges"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def amount(value: float) -> str:
    """Two significant digits or a whole number, and never an exponent."""
    if value >= 10 or value <= 0:
        return f"{value:,.0f}"
    exponent = int(f"{value:.1e}".partition("e")[2])
    return f"{value:.{1 - exponent}f}"


def duration(seconds: float, rounded: Callable[[float], int] = math.floor) -> str:
    """A length of time, in the largest unit of which it has at least two."""
    if seconds > 0 and not rounded(seconds):
        return f"{amount(seconds)} seconds"
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "second")
    return plural(rounded(seconds / _UNITS[unit]), unit)


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


logging.getLogger("pastream").addFilter(_label_and_filter)
