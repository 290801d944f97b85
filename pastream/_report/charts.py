"""The charts of a result. Each `draw_` function draws one on given axes, for `plots` and for the report.

`rank` is a vertex's place in the ranking, from 0.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from pastream._base.arrays import Floats, Ints
from pastream._engine.result import Result, details_of
from pastream._report.canvas import (
    EPISODE,
    EXPECTED,
    OBSERVED,
    THRESHOLD,
    add_legend,
    count_axis,
    plain_numbers,
    round_ticks,
    time_axis,
)

_BINS = 24  # about a dozen of 299 replicates in each
_OFF_SCALE = 3  # times the null statistics' range: beyond it, they would shrink to one bar
_TOP_DOTS = 30  # the first ranks, which each get a dot
_SPREAD_DOTS = 200  # at most, for all other ranks
_LOWEST_COUNT = 0.6  # the foot of a logarithmic axis of counts


def draw_edges(axes: Axes, result: Result, rank: int) -> None:
    """The edges that a vertex received and was expected to, over its life."""
    trace = details_of(result).traces[rank]
    places = time_axis(axes, trace.edges, trace.times, details_of(result).scale)
    _draw_totals(axes, places, trace.received, trace.expected)
    _shade_episode(axes, places, trace.episode)
    axes.set_ylabel("edges since it appeared")
    add_legend(axes)


def draw_episode(axes: Axes, result: Result, rank: int) -> None:
    """As `draw_edges`, over its episode alone."""
    trace = details_of(result).traces[rank]
    during = trace.episode
    times = None if trace.times is None else trace.times[during]
    places = time_axis(axes, trace.edges[during], times, details_of(result).scale)
    received, expected = trace.received[during], trace.expected[during]
    _draw_totals(axes, places, received - received[0], expected - expected[0])
    axes.set_ylabel("edges in the episode")
    add_legend(axes)


def draw_evidence(axes: Axes, result: Result, rank: int) -> None:
    """A vertex's evidence over its life, with the threshold."""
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
    count_axis(axes, max(received.max(), expected.max()))


def _shade_episode(axes: Axes, places: Floats, episode: slice) -> None:
    during = places[episode]
    if (during[0], during[-1]) != (places[0], places[-1]):
        # The outline keeps an episode of a few minutes visible among years.
        axes.axvspan(during[0], during[-1], color=EPISODE, linewidth=2, zorder=0, label="episode")


def draw_null(axes: Axes, result: Result) -> None:
    """The log's statistic against what chance gives."""
    if result.model == "pa":
        _draw_bootstrap(axes, result)
    else:
        _draw_bound(axes, result)
    assert result.critical_value is not None
    axes.axvline(result.critical_value, color=THRESHOLD, linewidth=1.2, linestyle="--", label="threshold")
    axes.xaxis.set_major_locator(round_ticks())
    axes.xaxis.set_major_formatter(plain_numbers())
    add_legend(axes)


def draw_fit(axes: Axes, result: Result) -> None:
    """How well preferential attachment fits. Only the paper's kind of graph has a law for its degrees."""
    if len(details_of(result).degree_counts):
        _draw_degrees(axes, result)
    else:
        _draw_forecast_lead(axes, result)


def _draw_bootstrap(axes: Axes, result: Result) -> None:
    """A histogram of the null graphs' statistics, with the log's own as a line or an arrow."""
    statistics = details_of(result).null_statistics
    counts, bounds = np.histogram(statistics, _BINS)
    axes.stairs(counts, bounds, fill=True, color=EXPECTED, alpha=0.55, label="no anomaly")
    axes.yaxis.set_major_locator(round_ticks(integer=True))
    spread = bounds[-1] - bounds[0]
    if result.statistic < bounds[-1] + _OFF_SCALE * spread:
        axes.axvline(result.statistic, color=OBSERVED, linewidth=1.8, label="this log")
    else:
        axes.set_xlim(bounds[0] - spread / 20, bounds[-1] + spread)
        axes.annotate(
            f"this log: {result.statistic:,.1f}\n(off the scale)",
            xy=(1, 0.5),
            xytext=(-26, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right",
            va="center",
            color=OBSERVED,
            arrowprops={"arrowstyle": "->", "color": OBSERVED, "linewidth": 1.5},
        )
    axes.set(xlabel="a graph's statistic", ylabel="simulated graphs")


def _draw_bound(axes: Axes, result: Result) -> None:
    """How many vertices have each amount of evidence, against the most that chance gives on average."""
    evidence = np.sort(details_of(result).vertex_evidence)[::-1]
    ranks = _thinned_ranks(max(int(np.count_nonzero(evidence > 0)), 1))
    axes.plot(evidence[ranks - 1], ranks, ".", color=OBSERVED, markersize=6, label="this log", zorder=3)
    # By chance α vertices pass the uninflated threshold, and e times as many for each nat below it.
    # On a logarithmic axis that is a straight line.
    assert result.critical_value is not None
    uninflated = result.critical_value / (result.inflation or 1)
    counts = np.array([result.vertices, _LOWEST_COUNT])
    reach = uninflated - np.log(counts / result.settings["alpha"])
    axes.plot(reach, counts, color=EXPECTED, linewidth=1.8, label="chance")
    _log_count_axis(axes, result.vertices)
    axes.set(xlabel="evidence", ylabel="vertices with at least as much")


def _draw_degrees(axes: Axes, result: Result) -> None:
    """The tail of the in-degrees, against the law of preferential attachment."""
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
    _log_count_axis(axes, result.vertices)
    axes.set(xlabel="edges received", ylabel="vertices with at least as many")
    add_legend(axes)


def degree_tail(m: int, delta: float, length: int) -> Floats:
    """The share of a large PA(δ) graph's vertices whose in-degree is at least 0, 1, 2 and so on."""
    weights = np.arange(length - 1) + m + delta
    return np.append(1.0, np.cumprod(weights / (weights + 2 + delta / m)))


def _draw_forecast_lead(axes: Axes, result: Result) -> None:
    """The running log-likelihood of the adaptive baseline, less that of preferential attachment."""
    details = details_of(result)
    places = time_axis(axes, details.gain_edges, details.gain_times, details.scale)
    axes.plot(places, details.gains, color=OBSERVED, linewidth=1.8, label="learned baseline")
    axes.axhline(0, color=EXPECTED, linewidth=1.8, label="pref. attachment")
    axes.set_ylabel("lead in log-likelihood")
    add_legend(axes)


def _thinned_ranks(count: int) -> Ints:
    """From 1 to `count`: all of the first, and then as many as a logarithmic axis can show."""
    spread = np.geomspace(1, count, _SPREAD_DOTS).round().astype(np.int64)
    return np.union1d(np.arange(1, min(count, _TOP_DOTS) + 1), spread)


def _log_count_axis(axes: Axes, vertices: int) -> None:
    axes.set_yscale("log")
    axes.set_ylim(_LOWEST_COUNT, 1.5 * vertices)
    axes.yaxis.set_major_locator(LogLocator(numticks=6))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(plain_numbers())
