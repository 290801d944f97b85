"""The charts of the report, as matplotlib figures.

Each function returns a new figure that pyplot does not know of, so none needs a display or has to be
closed. Save one with `savefig`, or end a notebook's cell with it. `vertex` is the id of any vertex in
`result.ranking`, or under a learned baseline of any that is flagged. It is the first by default.

>>> import pastream
>>> result = pastream.detect(pastream.simulate(vertices=2000, m=3, delta=0.1, beta=0.1, tau=1000, seed=1))
>>> edges(result).axes[0].get_title(loc="left")
'Edges to 1000'
"""

from matplotlib.figure import Figure

from pastream._base.errors import SettingsError
from pastream._engine.result import Result, details_of
from pastream._report import charts
from pastream._report.canvas import Chart, drawable
from pastream._report.ring_chart import draw_ring
from pastream._report.selection import by_rank

__all__ = ["edges", "evidence", "fit", "null", "ring"]


def edges(result: Result, vertex: str | int | None = None, *, episode: bool = False) -> Figure:
    """A vertex's edges over its life, against those expected or usual; or close up, over its `episode`."""
    rank = _rank(result, vertex)
    draw = charts.draw_episode if episode else charts.draw_edges
    chart = Chart()
    draw(chart.plot, result, rank)
    return chart.titled(f"Edges to {drawable(by_rank(result)[rank].vertex)}")


def evidence(result: Result, vertex: str | int | None = None) -> Figure:
    """A vertex's evidence over its life, with the threshold."""
    rank = _rank(result, vertex)
    chart = Chart()
    charts.draw_evidence(chart.plot, result, rank)
    return chart.titled(f"Evidence on {drawable(by_rank(result)[rank].vertex)}")


def ring(result: Result, ring: str | int = 1) -> Figure:
    """A ring's accounts against time, marked by target. `ring` is its id, and the strongest has 1."""
    _require_details(result)
    details, ids = details_of(result), [each.id for each in result.rings]
    if str(ring) not in ids:
        raise SettingsError(f"there is no ring {ring!r} to plot: the result has {len(ids)}")
    chart = Chart()
    draw_ring(chart.plot, details.ring_charts[ids.index(str(ring))], details.scale)
    chart.suptitle(f"Ring {ring}", x=0.01, ha="left", fontweight="bold")  # above a legend of two lines
    return chart


def null(result: Result) -> Figure:
    """The statistic against what chance gives: simulated graphs under `pa`, or else a bound."""
    _require_details(result)
    if result.p_value is None:
        raise SettingsError("there is no null distribution to plot: detect again with replicates above 0")
    chart = Chart()
    charts.draw_null(chart.plot, result)
    return chart.titled("Against chance")


def fit(result: Result) -> Figure:
    """How well preferential attachment fits: by degrees on the paper's graphs, or else by forecasts."""
    _require_details(result)
    chart = Chart()
    charts.draw_fit(chart.plot, result)
    return chart.titled("Fit of the baseline")


def _rank(result: Result, vertex: str | int | None) -> int:
    _require_details(result)
    ids = [finding.vertex for finding in by_rank(result)]
    if not ids:
        raise SettingsError("there is no vertex to plot: the ranking is empty")
    if vertex is not None and str(vertex) not in ids:
        raise SettingsError(f"vertex {vertex!r} is not among the {len(ids)} ranked; detect with a larger top")
    return 0 if vertex is None else ids.index(str(vertex))


def _require_details(result: Result) -> None:
    # A result of `detect` always has one of the two that the chart of the fit can be drawn from.
    if not (len(details_of(result).gains) or len(details_of(result).degree_counts)):
        raise SettingsError(
            "a result rebuilt from JSON has nothing to plot; use the one that detect returned"
        )
