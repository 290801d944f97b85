"""Draw a ranked vertex's course, the statistic against chance, and the fit of the baseline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from pastream._base.arrays import Floats, Ints
from pastream._engine.result import Result, details_of
from pastream._report.canvas import (
    EPISODE,
    EXPECTED,
    OBSERVED,
    THRESHOLD,
    add_legend,
    plain_numbers,
    time_axis,
    whole_counts,
)

_BINS = 24  # about a dozen of 299 replicates in each
_FAR = 3  # times the null statistics' range: beyond it, they would shrink to one bar
_LEADERS, _POINTS = 30, 200  # dots drawn one by one, and in all
_FEWEST = 0.6  # the foot of a logarithmic axis of counts


def draw_edges(axes: Axes, result: Result, rank: int) -> None:
    trace = details_of(result).traces[rank]
    places = time_axis(axes, trace.edges, trace.times, details_of(result).scale)
    _draw_totals(axes, places, trace.received, trace.expected)
    _shade_episode(axes, places, trace.episode)
    axes.set_ylabel("edges since it appeared")
    add_legend(axes)


def draw_episode(axes: Axes, result: Result, rank: int) -> None:
    trace = details_of(result).traces[rank]
    during = trace.episode
    times = None if trace.times is None else trace.times[during]
    places = time_axis(axes, trace.edges[during], times, details_of(result).scale)
    received, expected = trace.received[during], trace.expected[during]
    _draw_totals(axes, places, received - received[0], expected - expected[0])
    axes.set_ylabel("edges in the episode")
    add_legend(axes)


def draw_evidence(axes: Axes, result: Result, rank: int) -> None:
    trace = details_of(result).traces[rank]
    places = time_axis(axes, trace.edges, trace.times, details_of(result).scale)
    axes.plot(places, trace.evidence, color=OBSERVED, linewidth=1.8, label="evidence")
    threshold = evidence_threshold(result)
    if threshold is not None:
        axes.axhline(threshold, color=THRESHOLD, linewidth=1.2, linestyle="--", label="threshold")
    _shade_episode(axes, places, trace.episode)
    axes.set_ylabel("evidence")
    add_legend(axes)


def evidence_threshold(result: Result) -> float | None:
    """The critical value, unless a plugin's detector put it on a scale of its own."""
    return result.critical_value if result.settings["detector"]["name"] == "lrt" else None


def _draw_totals(axes: Axes, places: Floats, received: Floats, expected: Floats) -> None:
    axes.plot(places, received, color=OBSERVED, linewidth=1.8, label="received", zorder=3)
    axes.plot(places, expected, color=EXPECTED, linewidth=1.8, linestyle=(0, (3, 1.2)), label="expected")
    whole_counts(axes, max(received.max(), expected.max()))


def _shade_episode(axes: Axes, places: Floats, episode: slice) -> None:
    during = places[episode]
    if (during[0], during[-1]) != (places[0], places[-1]):
        # The outline keeps an episode of a few minutes visible among years.
        axes.axvspan(during[0], during[-1], color=EPISODE, linewidth=2, zorder=0, label="episode")


def draw_null(axes: Axes, result: Result) -> None:
    (_draw_bootstrap if result.model == "pa" else _draw_bound)(axes, result)
    assert result.critical_value is not None
    axes.axvline(result.critical_value, color=THRESHOLD, linewidth=1.2, linestyle="--", label="threshold")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(plain_numbers())
    add_legend(axes)


def draw_fit(axes: Axes, result: Result) -> None:
    (_draw_degrees if len(details_of(result).degree_counts) else _draw_gains)(axes, result)


def _draw_bootstrap(axes: Axes, result: Result) -> None:
    statistics = details_of(result).null_statistics
    counts, bounds = np.histogram(statistics, _BINS)
    axes.stairs(counts, bounds, fill=True, color=EXPECTED, alpha=0.55, label="no anomaly")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    spread = bounds[-1] - bounds[0]
    if result.statistic < bounds[-1] + _FAR * spread:
        axes.axvline(result.statistic, color=OBSERVED, linewidth=1.8, label="this log")
    else:
        axes.set_xlim(bounds[0] - spread / 20, bounds[-1] + spread)
        axes.annotate(
            f"this log: {result.statistic:,.1f}\n(off the scale)", xy=(1, 0.5), xytext=(-26, 0),
            xycoords="axes fraction", textcoords="offset points", ha="right", va="center", color=OBSERVED,
            arrowprops={"arrowstyle": "->", "color": OBSERVED, "linewidth": 1.5},
        )  # fmt: skip
    axes.set(xlabel="a graph's statistic", ylabel="simulated graphs")


def _draw_bound(axes: Axes, result: Result) -> None:
    evidence = np.sort(details_of(result).vertex_evidence)[::-1]
    ranks = _thinned_ranks(max(int(np.count_nonzero(evidence > 0)), 1))
    axes.plot(evidence[ranks - 1], ranks, ".", color=OBSERVED, markersize=6, label="this log", zorder=3)
    # Chance alone lets α pass its own threshold, and e times as many a nat lower: a line here.
    assert result.critical_value is not None
    chance, counts = result.critical_value / (result.inflation or 1), np.array([result.vertices, _FEWEST])
    reach = chance - np.log(counts / result.settings["alpha"])
    axes.plot(reach, counts, color=EXPECTED, linewidth=1.8, label="chance")
    _count_axis(axes, result.vertices)
    axes.set(xlabel="evidence", ylabel="vertices with at least as much")


def _draw_degrees(axes: Axes, result: Result) -> None:
    counts = details_of(result).degree_counts
    at_least = np.cumsum(counts[::-1])[::-1]
    degrees = np.flatnonzero(counts[1:]) + 1
    degrees = degrees[::-1][_thinned_ranks(len(degrees)) - 1]
    axes.plot(degrees, at_least[degrees], ".", color=OBSERVED, markersize=6, label="this log", zorder=3)
    assert result.m is not None
    assert result.delta is not None
    law = result.vertices * degree_tail(result.m, result.delta, len(counts))
    degrees = _thinned_ranks(len(counts) - 1)
    axes.plot(degrees, law[degrees], color=EXPECTED, linewidth=1.8, label="preferential attachment")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.xaxis.set_minor_locator(NullLocator())
    _count_axis(axes, result.vertices)
    axes.set(xlabel="edges received", ylabel="vertices with at least as many")
    add_legend(axes)


def degree_tail(m: int, delta: float, length: int) -> Floats:
    """The share of a large PA(δ) graph's vertices whose in-degree is at least 0, 1, 2 and so on."""
    weights = np.arange(length - 1) + m + delta
    return np.append(1.0, np.cumprod(weights / (weights + 2 + delta / m)))


def _draw_gains(axes: Axes, result: Result) -> None:
    details = details_of(result)
    places = time_axis(axes, details.gain_edges, details.gain_times, details.scale)
    axes.plot(places, details.gains, color=OBSERVED, linewidth=1.8, label="learned baseline")
    axes.axhline(0, color=EXPECTED, linewidth=1.8, label="pref. attachment")
    axes.set_ylabel("lead in log-likelihood")
    add_legend(axes)


def _thinned_ranks(count: int) -> Ints:
    """From 1 to `count`: all of the first, and then as many as a logarithmic axis can show."""
    spread = np.geomspace(1, count, _POINTS).round().astype(np.int64)
    return np.union1d(np.arange(1, min(count, _LEADERS) + 1), spread)


def _count_axis(axes: Axes, vertices: int) -> None:
    axes.set_yscale("log")
    axes.set_ylim(_FEWEST, 1.5 * vertices)
    axes.yaxis.set_major_locator(LogLocator(numticks=6))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(plain_numbers())
