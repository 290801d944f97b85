"""Say when kernels are being compiled, since the wait looks like a hang."""

import math
import time

from pastream._base import kernel_cache
from pastream._cli.console import say

_SAME_WAIT = 30.0  # seconds between two kernels, within which one note serves for both


def announce_compiling() -> None:
    """Print a note at the first kernel that is not in the cache, and at one that is needed much later."""
    last_miss = -math.inf

    def announce() -> None:
        nonlocal last_miss
        previous, last_miss = last_miss, time.monotonic()
        if last_miss - previous < _SAME_WAIT:
            return
        if previous > -math.inf:
            say("note: compiling a part that was not needed until now")
        elif kernel_cache.cache_root() is None:
            say("note: compiling, as every run will until NUMBA_CACHE_DIR names a folder that can be written")
        else:
            say("note: compiling what this command needs, once for this machine; it can take some seconds")

    kernel_cache.on_miss = announce
