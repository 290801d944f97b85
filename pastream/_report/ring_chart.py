"""The chart of a ring: a row for each account, and a mark for each edge, against time.

A line joins the marks of one target. So accounts that move in lockstep draw upright lines.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pastream._engine.result import RingChart
from pastream._online.alerts.recent_rings import edges_to_draw
from pastream._report.canvas import EXPECTED, OBSERVED, add_legend, drawable, round_ticks, time_axis
from pastream._times.scale import TimeScale

# A few targets are named. Each has a shape as well as a colour, for readers who cannot tell those apart.
_MARKS = {"o": OBSERVED, "s": EXPECTED, "^": "#17775a", "D": "#1b2230", "v": "#a21caf", "X": "#a16207"}
_OTHERS = "#aab1bd"
_NAMED_ROWS = 12
_LONGEST_ID = 11  # letters, so that three fit a line of the legend


def draw_ring(axes: Axes, ring: RingChart, scale: TimeScale | None) -> None:
    kept = edges_to_draw(np.array(ring.targets, object))
    places = time_axis(axes, ring.edges[kept], None if ring.times is None else ring.times[kept], scale)
    # In order of their first edges, so that a shift or a batch of new accounts is a block of rows.
    accounts = {name: row for row, name in enumerate(dict.fromkeys(ring.accounts[edge] for edge in kept))}
    points: dict[str, list[tuple[float, int]]] = {}
    for edge, place in zip(kept, places, strict=True):
        points.setdefault(ring.targets[edge], []).append((place, accounts[ring.accounts[edge]] + 1))
    lines = {target: np.array(sorted(own, key=lambda point: point[1])) for target, own in points.items()}
    size = float(np.clip(130 / len(accounts), 3, 6))

    named = _named_targets({target: len(line) for target, line in lines.items()})
    for number, (target, (marker, colour)) in enumerate(zip(named, _MARKS.items(), strict=False)):
        when, rows = lines.pop(target).T
        # Apart within the row, since an account may choose them all at one moment.
        rows += 0.3 * ((number + 0.5) / len(named) - 0.5)
        # A label that starts with an underscore would be left out of the legend.
        label = f" {drawable(target, _LONGEST_ID)}"
        axes.plot(when, rows, color=colour, marker=marker, markersize=size, linewidth=0.8, label=label)
    if lines:
        axes.add_collection(LineCollection([*lines.values()], color=_OTHERS, linewidth=0.3, zorder=1))
        axes.plot(*np.vstack([*lines.values()]).T, ".", color=_OTHERS, markersize=size / 1.5, zorder=1)

    axes.set_ylim(len(accounts) + 0.5 + len(accounts) / 50, 0.5 - len(accounts) / 50)
    if len(accounts) <= _NAMED_ROWS:
        axes.set_yticks(range(1, len(accounts) + 1), [drawable(name, _LONGEST_ID) for name in accounts])
    else:
        axes.yaxis.set_major_locator(round_ticks(integer=True))
        axes.set_ylabel("accounts, by first edge")
    add_legend(axes)
    legend = axes.get_legend()
    for text in (*axes.get_yticklabels(), *(legend.get_texts() if legend else ())):
        text.set(parse_math=False, usetex=False, fontsize="small")  # Neither may be read into an id.


def _named_targets(edges: dict[str, int]) -> list[str]:
    """From targets in order of time, with their counts of edges: the busiest of each stretch."""
    stretches = np.array_split(np.array([*edges], object), min(len(_MARKS), len(edges)))
    return [max(stretch, key=edges.__getitem__) for stretch in stretches]
