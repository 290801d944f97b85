"""The recent stretch of a stream to which thresholds are fitted, and when the next fit is due."""

import math

import numpy as np

from pastream._base.units import SECONDS_PER_DAY
from pastream._online.thresholds.budget import Quota
from pastream._state.tables import Log

_LONGEST_DAYS, _FEWEST_EDGES = 30, 2**16  # a window is no longer than a month, if that has so many edges
_MOST_UNDATED_EDGES = 2**22
_BUDGET_DAYS, _BUDGET_ALERTS = 7, 12  # for alerts a day: a week, or as long as gives so many alerts
_FITS_A_WINDOW = 8
# A fit costs as much as hundreds of edges. So the first come after so many, and later ones this far apart.
_FIRST_FITS, _LEAST_GAP = (128, 256, 512, 1024), 1024
_QUOTA_GAP = 64  # A quota has no floor to keep it quiet meanwhile, and must correct itself sooner.
_FIRST_WAIT = 3600.0  # seconds to the next fit, at the least
# A fit: where and when it was, the alarms since the one before, and the time of the stream's first fit.
_FIT = np.dtype([("position", "<i8"), ("time", "<f8"), ("alarms", "<i8"), ("first_time", "<f8")])


class Window(Log):
    """The fits of the last two windows. A *period* is the stretch from one fit to the next.

    A window is the later half of a young stream, and the last month of an old one.
    """

    def __init__(self, quota: Quota) -> None:
        super().__init__(_FIT)
        self._has_quota, alerts_per_day = quota.is_named, quota.alerts_per_day
        self._seconds = alerts_per_day and SECONDS_PER_DAY * max(
            _BUDGET_DAYS, _BUDGET_ALERTS / alerts_per_day
        )

    def advance(self, position: int, time: float, alarms: int, dated: bool) -> int:
        """Note a fit. Returns the position at which the window now starts."""
        fits = self.entries
        fits["time"] = np.minimum(fits["time"], time)  # A time from the future has shown itself by now.
        self.append(np.array([(position, time, alarms, fits["first_time"].min(initial=time))], _FIT))
        first = np.searchsorted(self.entries["position"], self.start(2, dated), "right") - 1
        if first > 0:
            self.keep_only(self.entries[first:].copy())
        return self.start(1, dated)

    def next_fit(self, start: int) -> tuple[int, float]:
        """The position and the time, whichever comes first, of the next fit. The window has this start."""
        position, time, *_ = self.entries[-1].tolist()
        next_position = position + max((position - start) // _FITS_A_WINDOW, self.least_gap(position))
        if not self._seconds:
            return next_position, math.inf
        return next_position, time + max(self.seconds_since(start) / _FITS_A_WINDOW, _FIRST_WAIT)

    def least_gap(self, age: int) -> int:
        """The fewest edges from one fit to the next, for a signal that has seen so many."""
        if self._has_quota:
            return _QUOTA_GAP
        return next((mark + 1 - age for mark in _FIRST_FITS if mark >= age), _LEAST_GAP)

    def seconds_since(self, position: int) -> float:
        fits = self.entries
        return float(fits["time"][-1] - np.interp(position, fits["position"], fits["time"]))

    def start(self, windows: int, dated: bool) -> int:
        """Where the last so many windows begin."""
        fits = self.entries
        position, time = int(fits["position"][-1]), float(fits["time"][-1])

        def position_before(seconds: float) -> int:
            return int(np.interp(time - windows * seconds, fits["time"], fits["position"]))

        if self._seconds:
            return position_before(self._seconds)
        half = position - windows * position // 2
        if not dated:
            return max(half, position - windows * _MOST_UNDATED_EDGES)
        # Half by the clock too, or a flood would push all ordinary edges out of the window.
        half = min(half, position_before((time - fits["first_time"][-1]) / 2))
        return max(
            half, min(position_before(_LONGEST_DAYS * SECONDS_PER_DAY), position - windows * _FEWEST_EDGES)
        )
