"""A target's episode: from an alarm, for as long as the evidence that is past a threshold began before it.

An episode raises one alert. It is *muted* if its alarm led to none, as a habit or as a kind that was not
asked for. Then it alarms again if it grows too large, or if its senders turn out to be odd.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.kernels import no_alloc
from pastream._online.thresholds.contract import REFUSAL, must_wait

EPISODE = np.dtype([
    ("alerted", "<i8"), ("until", "<i8"),  # when it alarmed, and when it was last past a threshold
    *REFUSAL,
    ("edges", "<f8"),  # its size: those up to the alarm, and the later ones that took any evidence higher
    ("odd", "<i4"),  # whether its senders have been odd, or are taken to be
    ("outcome", "<i4"),  # for its runs
    ("most_edges", "<f8"),  # if it is muted: the size at which it alarms again; else 0
])  # fmt: skip
_SUDDEN = 20  # within an episode this many times as old as itself, an event is a new one


def is_new(episode: Any, start: int, position: int) -> bool:
    """Whether evidence that began at `start`, and has passed a threshold, is not of the last episode."""
    is_sudden = start - episode["alerted"] > _SUDDEN * (position - start + 1)
    return bool(episode["alerted"] == 0 or start > episode["until"] or is_sudden)


_is_new = no_alloc(is_new)


@no_alloc
def check_episode(
    episode: Any, runs: Records, signals: Records, launches_apart: Ints, readings: Records, position: int
) -> int:
    """Follow a target that is past a threshold. Returns the signal that raises an alarm, or -1.

    `runs` and `readings` are the target's own. A signal that makes no allowance for launches is not about the
    count of edges, and so is about who sent them.
    """
    newest = strongest = -1
    newest_ratio = strongest_ratio = 0.0
    is_odd = False
    for signal in range(len(signals)):
        if signals[signal].passed:
            ratio = readings[signal].evidence / signals[signal].passed
            is_odd |= not launches_apart[signal]
            if ratio > strongest_ratio:
                strongest, strongest_ratio = signal, ratio
            if ratio > newest_ratio and _is_new(episode, readings[signal].start, position):
                newest, newest_ratio = signal, ratio
    if newest >= 0:
        return -1 if must_wait(episode, readings[newest].start) else newest
    episode.until = max(episode.until, position)
    has_risen = False
    for channel in range(len(runs)):
        if runs[channel].end == position:
            runs[channel].outcome, has_risen = episode.outcome, True
    episode.edges += has_risen
    if episode.most_edges and (episode.edges > episode.most_edges or (is_odd and not episode.odd)):
        return -1 if must_wait(episode, readings[strongest].start) else strongest
    episode.odd |= is_odd
    return -1
