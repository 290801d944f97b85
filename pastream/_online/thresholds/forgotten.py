"""What thresholds keep of the targets that were forgotten: their peaks, and how many they were.

A target that is forgotten and returns must count once, or it would add to the flags allowed each time. So
distinct ids are counted, from the smallest of their hashes.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.kernels import GOLDEN, mix
from pastream._state.declared import Stateful
from pastream._state.tables import Log

_HASHES = 1024  # which count to within 3%
_FEWEST_PEAKS, _PEAKS_A_TARGET = 4096, 1 / 8  # the most that are kept, or so many for each one remembered
_mix: Any = getattr(mix, "py_func", mix)


class ForgottenTargets(Stateful):
    """A sample of the forgotten targets' `peaks`, and the `count` of targets that it stands for."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.peaks = self.declare("peaks", Log((np.float32, (channels,))))
        self._smallest = self.declare("smallest", Log(np.uint64))
        self.count = 0
        self._thinned = 0  # the targets for which `peaks` no longer stands
        self.declare_values("count", "_thinned")

    def add(self, peaks: Records, keys: Ints, remembered: int) -> None:
        """Add some peaks.

        `keys` are those of all targets before they were forgotten, and `remembered` are left.
        """
        self.count = max(self._distinct(keys) - remembered - self._thinned, 0)
        self.peaks.append(peaks)
        while len(self.peaks.entries) > max(_FEWEST_PEAKS, _PEAKS_A_TARGET * remembered):
            # Half of the peaks stand for half of the targets. So the distant past fades.
            self.peaks.keep_only(self.peaks.entries[::2].copy())
            self._thinned += self.count // 2
            self.count -= self.count // 2

    def _distinct(self, keys: Ints) -> int:
        """How many different keys there have been, with these."""
        hashes, smallest = _mix(keys.view(np.uint64) + GOLDEN), self._smallest.entries
        if len(smallest) == _HASHES:
            hashes = hashes[hashes < smallest[-1]]
        smallest = np.union1d(smallest, hashes)[:_HASHES].copy()
        self._smallest.keep_only(smallest)
        return len(smallest) if len(smallest) < _HASHES else round((_HASHES - 1) * 2**64 / int(smallest[-1]))
