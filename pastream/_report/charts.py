"""The charts of a result. Each `draw_` function draws one on given axes, for `plots` and for the report.

`rank` is a vertex's place in order of evidence, from 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from pastream._base.arrays import Floats, Ints
from pastream._engine.result import Episode, Finding, Result, Trace, details_of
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
from pastream._report.selection import by_rank
from pastream._report.wording import usual

_BASELINE: dict[str, Any] = {"color": EXPECTED, "linewidth": 1.8, "linestyle": (0, (3, 1.2))}
_MARGIN = 0.5  # of an episode's length, on either side of it
_BINS = 24  # about a dozen of 299 replicates in each
_OFF_SCALE = 3  # times the null statistics' range: beyond it, they would shrink to one bar
_TOP_DOTS = 30  # the first ranks, which each get a dot
_SPREAD_DOTS = 200  # at most, for all other ranks
_LOWEST_COUNT = 0.6  # the foot of a logarithmic axis of counts


def draw_edges(axes: Axes, result: Result, rank: int) -> None:
    """The edges that a vertex received over its life, against those expected; or usual, in its episodes."""
    trace, episodes = details_of(result).traces[rank], _episodes(result, rank)
    places = time_axis(axes, trace.edges, trace.times, details_of(result).scale)
    if result.model == "pa":
        _draw_totals(axes, places, trace.received, trace.expected)
    else:
        _draw_against_usual(axes, places, trace.edges, trace.received, episodes)
    _shade(axes, places, trace.edges, episodes)
    axes.set_ylabel("edges since it appeared")
    add_legend(axes)


def draw_episode(axes: Axes, result: Result, rank: int) -> None:
    """As `draw_edges`, over its strongest episode. Under a learned baseline that has a margin around it."""
    trace, finding = details_of(result).traces[rank], by_rank(result)[rank]
    if result.model == "pa":
        window, times = trace.episode, None if trace.times is None else trace.times[trace.episode]
    else:
        window, times = _surroundings(trace)
    edges, received = trace.edges[window], trace.received[window] - trace.received[window][0]
    places = time_axis(axes, edges, times, details_of(result).scale)
    if result.model == "pa":
        _draw_totals(axes, places, received, trace.expected[window] - trace.expected[window][0])
        axes.set_ylabel("edges in the episode")
    else:
        _draw_against_usual(axes, places, edges, received, [finding])
        _shade(axes, places, edges, [finding])
        axes.set_ylabel("edges, running total")
    add_legend(axes)


def _surroundings(trace: Trace) -> tuple[slice, Ints | None]:
    """The samples of the episode and its margins; and their times, if they can spread those out."""
    times = trace.times
    if times is not None and not (np.ptp(times[trace.episode]) and (times[1:] >= times[:-1]).all()):
        times = None
    clock = trace.edges if times is None else times
    start, end = clock[trace.episode][[0, -1]].tolist()
    margin = round(_MARGIN * (end - start))
    window = slice(np.searchsorted(clock, start - margin), np.searchsorted(clock, end + margin, "right"))
    return window, None if times is None else times[window]


def _episodes(result: Result, rank: int) -> Sequence[Finding | Episode]:
    finding = by_rank(result)[rank]
    return finding.episodes if len(finding.episodes) > 1 else [finding]


def draw_evidence(axes: Axes, result: Result, rank: int, close_up: bool = False) -> None:
    """A vertex's evidence, with the threshold: over its life, or around its strongest episode."""
    trace = details_of(result).traces[rank]
    window, times = _surroundings(trace) if close_up else (slice(None), trace.times)
    edges = trace.edges[window]
    places = time_axis(axes, edges, times, details_of(result).scale)
    axes.plot(places, trace.evidence[window], color=OBSERVED, linewidth=1.8, label="evidence")
    threshold = evidence_threshold(result)
    if threshold is not None:
        axes.axhline(threshold, color=THRESHOLD, linewidth=1.2, linestyle="--", label="threshold")
    _shade(axes, places, edges, [by_rank(result)[rank]] if close_up else _episodes(result, rank))
    axes.set_ylabel("evidence")
    add_legend(axes)


def evidence_threshold(result: Result) -> float | None:
    """The critical value, unless a plugin's detector put it on a scale of its own."""
    return result.critical_value if result.settings["detector"]["name"] == "lrt" else None


def _draw_totals(axes: Axes, places: Floats, received: Floats, expected: Floats) -> None:
    axes.plot(places, received, color=OBSERVED, linewidth=1.8, label="received", zorder=3)
    axes.plot(places, expected, label="expected", **_BASELINE)
    count_axis(axes, max(received.max(), expected.max()))


def _draw_against_usual(
    axes: Axes, places: Floats, edges: Ints, received: Floats, episodes: Sequence[Finding | Episode]
) -> None:
    """The running total, and from the start of each episode a line to where it would usually have ended."""
    axes.plot(places, received, color=OBSERVED, linewidth=1.8, label="received")
    for number, episode in enumerate(episodes):
        ends = [episode.since_edge, episode.until_edge]
        totals = np.interp(ends[0], edges, received) + np.array([0, usual(episode)])
        label = None if number else "usual"
        axes.plot(np.interp(ends, edges, places), totals, label=label, clip_on=False, zorder=3, **_BASELINE)
    count_axis(axes, received.max())


def _shade(axes: Axes, places: Floats, edges: Ints, episodes: Sequence[Finding | Episode]) -> None:
    for number, episode in enumerate(episodes):
        start, end = np.interp([episode.since_edge, episode.until_edge], edges, places)
        if (start, end) != (places[0], places[-1]):
            # The outline keeps an episode of a few minutes visible among years.
            axes.axvspan(
                start, end, color=EPISODE, linewidth=2, zorder=0, label=None if number else "episode"
            )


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
