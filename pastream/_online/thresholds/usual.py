"""`usual`: the edges that a target would have received in an episode, had nothing happened.

The baseline's own sum will not do for a reader. It learns from the episode, and soon expects a whole flood.
"""

from collections.abc import Callable

import numpy as np

from pastream._online.alerts.timeline import Timeline
from pastream._online.signals.built_in import Usual
from pastream._online.thresholds.contract import Alarm
from pastream._online.thresholds.runs import Runs
from pastream._times.scale import TimeScale

# A target has no past to speak of if that is under this part of the episode, or this part of the stream.
_OF_EPISODE, _OF_STREAM = 1 / 4, 1 / 50


def usual_edges(
    runs: Runs,
    vertex: int,
    period: tuple[int, int],
    edges: tuple[int, int, float],
    seconds_at: Callable[[int], float] | None,
) -> Usual:
    """At the pace of the target's own past; or for a launch, what targets of its age get on average.

    `period` has the positions after which the episode began, and at which it ended. `edges` counts the
    target's edges before it, those within it, and those that the baseline expected. The last is a bound on
    the result, since the baseline also knows when a target has faded.
    """
    (since, until), (before, received, expected) = period, edges
    born = min(int(runs.targets.rows["born"][vertex]) + int(runs.totals["origin"][0]), since)
    if since - born < max(_OF_EPISODE * (until - since), _OF_STREAM * since):
        first, last = runs.launch_edges(np.array([since - born, until - born], float))
        return Usual(min(last - first, expected), "launch")
    # By the other targets' edges meanwhile; or by the clock, since a flood may have the stream to itself.
    length = max(until - since - received, 0) / max(since - born, 1)
    if seconds_at and (past := seconds_at(since) - seconds_at(born)) > 0:
        length = max(length, (seconds_at(until) - seconds_at(since)) / past)
    return Usual(min(max(before, 1) * length, expected), "past")


def usual_at_alarm(
    runs: Runs, vertex: int, alarm: Alarm, position: int, timeline: Timeline, scale: TimeScale | None
) -> Usual:
    """For an alarm at the stream's latest edge, which has this position."""

    def seconds_at(earlier: int) -> float:
        assert scale is not None
        return float(scale.numbers(np.array([timeline.at(earlier, position)]))[0])

    edges = int(runs.targets.rows["edges"][vertex]) - alarm.received, alarm.received, alarm.expected
    return usual_edges(runs, vertex, (alarm.start, position), edges, seconds_at if scale else None)
