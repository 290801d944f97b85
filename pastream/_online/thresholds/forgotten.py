"""What thresholds keep of the targets that were forgotten: their peaks, and how many they were.

A target that is forgotten and returns must count once, or it would add to the flags allowed each time. So
distinct ids are counted, from the smallest of their hashes.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.kernels import GOLDEN, mix
from pastream._state.snapshot import Snapshot

_HASHES = 1024  # which count to within 3%
_FEWEST_PEAKS, _PEAKS_A_TARGET = 4096, 1 / 8  # the most that are kept, or so many for each one remembered
_mix: Any = getattr(mix, "py_func", mix)


class ForgottenTargets:
    def __init__(self, channels: int) -> None:
        self.peaks: Records = np.zeros((0, channels), np.float32)
        self.count = 0
        self._smallest: Records = np.zeros(0, np.uint64)
        self._thinned = 0  # the targets for which `peaks` no longer stands

    def add(self, peaks: Records, keys: Ints, remembered: int) -> None:
        """`keys` are those of all targets before some were forgotten, and `remembered` are left."""
        hashes = _mix(keys.view(np.uint64) + GOLDEN)
        if len(self._smallest) == _HASHES:
            hashes = hashes[hashes < self._smallest[-1]]
        self._smallest = np.union1d(self._smallest, hashes)[:_HASHES].copy()
        distinct = len(self._smallest)
        if distinct == _HASHES:
            distinct = round((_HASHES - 1) * 2**64 / int(self._smallest[-1]))
        self.peaks = np.concatenate([self.peaks, peaks])
        self.count = max(distinct - remembered - self._thinned, 0)
        while len(self.peaks) > max(_FEWEST_PEAKS, _PEAKS_A_TARGET * remembered):
            # Half of the peaks stand for half of the targets. So the distant past fades.
            self.peaks, half = self.peaks[::2].copy(), self.count // 2
            self.count, self._thinned = self.count - half, self._thinned + half

    def snapshot(self) -> Snapshot:
        meta = {"count": self.count, "thinned": self._thinned}
        return Snapshot(meta, {"peaks": self.peaks, "smallest": self._smallest})

    def restore(self, saved: Snapshot) -> None:
        self.count, self._thinned = saved.meta["count"], saved.meta["thinned"]
        self.peaks = saved.array("peaks", np.float32, (None, self.peaks.shape[1]))
        self._smallest = saved.array("smallest", np.uint64)
