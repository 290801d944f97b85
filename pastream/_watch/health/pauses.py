"""The pauses between a source's rows, and the default of `--idle-after` that follows from them."""

from dataclasses import dataclass, field

import numpy as np

from pastream._base.arrays import Floats
from pastream._base.units import SECONDS_PER_DAY

_TIMES_LONGEST = 5  # so that the pause of a night covers that of a long weekend
_DAYS_KEPT = 10  # more than a week, so that a weekly lull is never forgotten
_LEAST_SECONDS = 60.0  # time for a producer to restart
# A few pauses say little about the next.
_FEW_PAUSES = 30
_LEAST_SECONDS_AT_FIRST = 3600.0


@dataclass
class Pauses:
    """The longest pause of each of the last days on which a source sent rows. A watch saves these fields.

    Days are counted along the pauses themselves, so the log's own times and the clock can follow one another.
    """

    count: int = 0
    seconds: float = 0.0
    """All pauses together."""
    longest: list[tuple[float, float]] = field(default_factory=list)
    """Pairs of a day and its longest pause, oldest first."""
    outage: float = 0.0
    """The longest recent silence that passed the limit, which ended on `outage_day`."""
    outage_day: float = 0.0

    @property
    def limit(self) -> float:
        """The seconds of silence that are a trouble."""
        least = _LEAST_SECONDS if self.count >= _FEW_PAUSES else _LEAST_SECONDS_AT_FIRST
        return max([least, *(_TIMES_LONGEST * pause for _, pause in self.longest)])

    def add(self, pauses: Floats) -> None:
        """Learn from consecutive pauses, in seconds."""
        if not len(pauses):
            return
        ends = self.seconds + np.cumsum(pauses)
        days = np.floor(ends / SECONDS_PER_DAY)
        firsts = np.flatnonzero(np.diff(days, prepend=-1))
        longest = dict(self.longest)
        peaks = np.maximum.reduceat(pauses, firsts)
        for day, pause in zip(days[firsts].tolist(), peaks.tolist(), strict=True):
            longest[day] = max(pause, longest.get(day, 0.0))
        self.longest = list(longest.items())[-_DAYS_KEPT:]
        self.count += len(pauses)
        self.seconds = float(ends[-1])
        if self.outage_day < self.longest[0][0]:
            self.outage = 0.0

    def add_silence(self, seconds: float) -> None:
        """Learn from a pause that was waited through.

        One that passed the limit is taken for an outage, and teaches nothing. If another follows, it is a
        habit of the source, such as a nightly lull, and the shorter of the two counts.
        """
        if seconds <= self.limit:
            self.add(np.array([seconds]))
            return
        earlier = self.outage
        self.seconds += seconds - min(seconds, earlier)
        self.add(np.array([min(seconds, earlier)]))
        if seconds > self.outage:
            self.outage = seconds
            self.outage_day = self.seconds // SECONDS_PER_DAY
