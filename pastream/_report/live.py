"""A running watcher as one web page, which reloads itself."""

import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pastream._base.messages import duration
from pastream._engine.result import RingChart
from pastream._online.alerts import Alert, Closeups, RingCloseup
from pastream._online.alerts.recent_rings import are_one_ring
from pastream._report.canvas import OBSERVED, count_axis, time_axis
from pastream._report.rendering import image, templates
from pastream._report.ring_chart import draw_ring
from pastream._report.wording import CLOCK, shared_senders
from pastream._times.scale import TimeScale

_INCIDENTS_SHOWN = 10
_RATE_SECONDS = 10  # over which the rate is given
_HEADLINES = {
    "source": "A source is giving no edges",
    "sink": "Alerts are not being delivered",
    "cluster": "The cluster is in trouble",
    "stall": "Reading has stalled",
    "memory": "Memory is running out",
    "time": "The edges' times are in doubt",
}


@dataclass(eq=False)
class _Incident:
    """One alert, or the alerts of one group."""

    key: str | None
    members: list[Alert] = field(default_factory=list)
    """Those that are not on a ring, newest first."""
    ring: Alert | None = None
    """The latest alert on the ring that the group is, if it is one."""
    closeup: RingCloseup | None = None
    merged: list[Alert] = field(default_factory=list)
    """The last alert on each ring that has become part of this one."""

    @property
    def shared(self) -> list[tuple[str, int]]:
        return shared_senders(self.members)

    def has_taken_in(self, other: Alert) -> bool:
        """Whether it is a ring with the accounts of the ring `other`, by the test that merges rings."""
        if self.ring is None or other.key != self.key:
            return False
        accounts = _accounts_of(self.ring)
        # A merger raises no alert unless the ring has grown by much, so its latest edges may know more.
        if self.closeup:
            accounts.update(self.closeup.accounts)
        return are_one_ring(accounts, _accounts_of(other))


def _accounts_of(ring: Alert) -> set[Any]:
    return {each.vertex for each in ring.senders}


def render_live(
    sources: list[str],
    health: dict[str, Any],
    rows: list[tuple[float, int]],
    alerts: list[Alert],
    closeups: Closeups,
    most_rings: int,
) -> str:
    """The page's HTML.

    `health` has the fields of `Progress`, and `rows` the count of rows read at some recent times. `alerts`
    are the latest, oldest first. The latest `most_rings` rings are shown in full.
    """
    now = time.time()
    incidents = _incidents(alerts, closeups)
    rings = [each for each in incidents if each.ring]
    charts = (
        _edges_chart(tuple(each.edges), tuple(each.received), tuple(each.times or ()), each.scale)
        for each in closeups.vertices
    )
    template = templates().get_template("live.html")
    return template.render(
        sources=sources,
        health=health,
        now=CLOCK.plain(int(now)),
        ago=lambda then: f"{duration(max(int(now - then), 0))} ago",
        troubles=[_HEADLINES.get(subject, f"Trouble with {subject}") for subject in health["troubles"]],
        incidents=incidents,
        most_incidents=_INCIDENTS_SHOWN,
        rings=[(each, each.closeup and _ring_chart(each.closeup)) for each in rings[:most_rings]],
        has_more_rings=len(rings) > most_rings,
        rate=_latest_rate(rows),
        rate_chart=image(_draw_rate, rows) if len(rows) > 2 else None,
        closeups=list(zip(closeups.vertices, charts, strict=True)),
    )


def _incidents(alerts: list[Alert], closeups: Closeups) -> list[_Incident]:
    """The incidents of `alerts`, with that of the newest alert first."""
    latest_on_rings: dict[str, Alert] = {}
    for alert in reversed(alerts):
        if alert.role == "ring" and alert.group:
            latest_on_rings.setdefault(alert.group, alert)

    by_group: dict[str, _Incident] = {}
    # A ring that the watcher still draws has not merged into another, so those come first.
    for group, alert in sorted(latest_on_rings.items(), key=lambda each: each[0] not in closeups.rings):
        closeup = closeups.rings.get(group)
        absorbing = (each for each in by_group.values() if each.has_taken_in(alert))
        whole = None if closeup else next(absorbing, None)
        if whole:
            whole.merged.append(alert)
        by_group[group] = whole or _Incident(alert.key, ring=alert, closeup=closeup)

    in_order = []
    for alert in reversed(alerts):
        incident = by_group.setdefault(alert.group or alert.id, _Incident(alert.key))
        in_order.append(incident)
        if alert.role != "ring":
            incident.members.append(alert)
    return list(dict.fromkeys(in_order))


def _latest_rate(rows: list[tuple[float, int]]) -> float:
    recent = [(then, count) for then, count in rows if then >= rows[-1][0] - _RATE_SECONDS]
    if len(recent) < 2:
        return 0.0
    (start, first_count), (end, last_count) = recent[0], recent[-1]
    return (last_count - first_count) / (end - start)


def _draw_rate(axes: Axes, rows: list[tuple[float, int]]) -> None:
    times, counts = np.array(rows).T
    places = time_axis(axes, counts[1:].astype(np.int64), times[1:].astype(np.int64), CLOCK)
    rates = np.diff(counts) / np.diff(times)
    axes.plot(places, rates, color=OBSERVED, linewidth=1.8)
    count_axis(axes, rates.max())
    axes.set_ylabel("rows a second")


@lru_cache(maxsize=16)
def _ring_chart(ring: RingCloseup) -> str:
    times = None if ring.times is None else np.array(ring.times)
    chart = RingChart([*ring.accounts], [*ring.targets], np.array(ring.edges), times)
    return image(draw_ring, chart, ring.scale)


@lru_cache(maxsize=16)  # On a quiet stream nothing is drawn again.
def _edges_chart(
    edges: tuple[int, ...], received: tuple[int, ...], times: tuple[int, ...], scale: TimeScale | None
) -> str | None:
    def draw(axes: Axes) -> None:
        places = time_axis(axes, np.array(edges), np.array(times) if times else None, scale)
        axes.plot(places, received, color=OBSERVED, linewidth=1.8, drawstyle="steps-post")
        count_axis(axes, received[-1])
        axes.set_ylabel("edges received")

    return image(draw) if len(edges) > 2 else None
