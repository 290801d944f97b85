"""A running watcher as one web page, which reloads itself."""

import time
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pastream._engine.result import RingChart
from pastream._online.alerts import Alert, Closeups, RingCloseup
from pastream._report.canvas import OBSERVED, count_axis, time_axis
from pastream._report.rendering import image, templates
from pastream._report.ring_chart import draw_ring
from pastream._report.wording import CLOCK, duration, shared_senders
from pastream._times.scale import TimeScale

_RATE_SECONDS = 10  # over which the rate is given
_HEADLINES = {
    "source": "A source is giving no edges",
    "sink": "Alerts are not being delivered",
    "cluster": "The cluster is in trouble",
    "stall": "Reading has stalled",
    "memory": "Memory is running out",
    "time": "The edges' times are in doubt",
}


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
    are the latest, oldest first. Each of the latest `most_rings` rings has a card, with its group's alerts.
    """
    now = time.time()
    incidents: dict[str, list[Alert]] = {}
    for alert in reversed(alerts):
        incidents.setdefault(alert.group or alert.id, []).append(alert)
    rings: dict[str, Alert] = {}  # the latest alert on each, latest first
    for alert in reversed(alerts):
        if alert.role == "ring" and alert.group:
            rings.setdefault(alert.group, alert)
    served = {group: [each for each in incidents.pop(group) if each.role == "target"] for group in rings}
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
        incidents=[(members, shared_senders(members)) for members in incidents.values()],
        rings=[
            (alert, served[group], _ring_chart(closeups.rings[group]) if group in closeups.rings else None)
            for group, alert in list(rings.items())[:most_rings]
        ],
        has_more_rings=len(rings) > most_rings,
        rate=_latest_rate(rows),
        rate_chart=image(_draw_rate, rows) if len(rows) > 2 else None,
        closeups=list(zip(closeups.vertices, charts, strict=True)),
    )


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
