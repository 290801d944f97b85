"""Habits: bursts that a target has again and again at an even spacing, and that are its ordinary life."""

from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Floats
from pastream._base.units import SECONDS_PER_DAY

_REMEMBERED = 12  # bursts of one target
_REPEATS = 3  # earlier bursts that make a habit, so that those raise alerts
_TOLERANCE = 1 / 24  # of the spacing: an hour in a day
# The spacings of the calendar, each with its tolerance. These are habits even if some turns are missed.
_CALENDAR = [
    (days * SECONDS_PER_DAY, slack * SECONDS_PER_DAY)
    for days, slack in ((1, _TOLERANCE), (7, _TOLERANCE * 7), (30.44, 2.6))
]
_CALENDAR_TURNS = 7
_FAR_LARGER = 3.0  # times the habit's middling size

# A target's last bursts, latest first: when each alarmed, its edges, and whether its senders were odd.
BURSTS = np.dtype(
    [
        ("count", "<i8"),
        ("time", "<f8", _REMEMBERED),
        ("edges", "<f4", _REMEMBERED),
        ("odd", "u1", _REMEMBERED),
    ]
)


class Habit(NamedTuple):
    """What a burst at this time may be like, and still be ordinary."""

    most_edges: float
    has_odd_senders: bool


def add_burst(bursts: Any, time: float) -> None:
    """Put a burst first in a record of `BURSTS`. Its size is to be filled in when it is over."""
    for field in ("time", "edges", "odd"):
        bursts[field][1:] = bursts[field][:-1]
    bursts["time"][0], bursts["edges"][0], bursts["odd"][0] = time, 0, 0
    bursts["count"] = min(bursts["count"] + 1, _REMEMBERED)


def habit_at(bursts: Any, time: float, dated: bool) -> Habit | None:
    """The habit that a burst at this time continues, if any. Without dates, time is in the log's own unit."""
    times = bursts["time"][: max(bursts["count"], 0)]
    if len(times) < _REPEATS:
        return None
    spacings = [(spacing, tolerance, _CALENDAR_TURNS) for spacing, tolerance in _CALENDAR if dated]
    spacings += [(gap, _TOLERANCE * gap, _REPEATS) for gap in (time - times).tolist() if gap > 0]
    for spacing, tolerance, turns in spacings:
        earlier = _alike(bursts["edges"], _in_step(times, time, spacing, tolerance, turns))
        # Among many bursts, some spacing fits three by chance. But a day may well have several habits.
        if len(earlier) >= _REPEATS and (spacing == SECONDS_PER_DAY or 2 * len(earlier) > earlier[-1]):
            most_edges = _FAR_LARGER * float(np.median(bursts["edges"][earlier]))
            return Habit(most_edges, bool(bursts["odd"][earlier].mean() > 0.5))
    return None


def _alike(sizes: Floats, places: list[int]) -> list[int]:
    """Those of these bursts that are neither far larger nor far smaller than is middling among them."""
    if len(places) < _REPEATS:
        return []
    middling = np.median(sizes[places])
    return [place for place in places if middling / _FAR_LARGER <= sizes[place] <= middling * _FAR_LARGER]


def _in_step(times: Floats, time: float, spacing: float, tolerance: float, turns: int) -> list[int]:
    """The places in `times` of the bursts on the last so many turns before `time`."""
    found = []
    for _ in range(turns):
        time -= spacing
        nearest = int(np.abs(times - time).argmin())
        if abs(times[nearest] - time) <= tolerance:
            found.append(nearest)
            time = times[nearest]  # so that small slips do not add up
    return found
