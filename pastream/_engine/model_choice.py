"""Does preferential attachment (PA) fit a log? A few true anomalies must not count against it."""

from typing import NamedTuple

import numpy as np

from pastream._engine.log_scores import Forecasts
from pastream._paper.likelihood import has_many_above
from pastream._paper.sums import SummedGraph

FEW_CHOICES = 100  # with fewer, δ is all but unknown
_ANOMALIES = 20  # as many as this are set aside before the fit is judged
_CROWD, _CROWD_STATISTIC = 0.003, 8.0  # under PA, fewer than one vertex in 10,000 reaches that statistic
# On PA graphs the learned baseline loses. It has to win by more than luck could, and by enough to matter.
_GAIN_NATS, _GAIN_AN_EDGE = 30.0, 0.01
_MOST_ITEMS = 0.25  # of the targets; ties that are shuffled make a few in any graph
# With no more targets than this, the anomalies that the other checks allow could be any misfit.
_SMALL_CATALOGUE, _USERS_AN_ITEM = 100, 10


class FitCheck(NamedTuple):
    """Whether preferential attachment passes one check, and why."""

    fits: bool
    reason: str


def check_forecasts(attachment: Forecasts, adaptive: Forecasts, choices: int) -> FitCheck:
    """PA does not fit if the learned baseline forecasts the edges of most vertices better."""
    gains = adaptive.logliks - attachment.logliks
    aside = min(_ANOMALIES, 1 + len(gains) // 10)
    broad_gain = gains.sum() - np.partition(gains, -aside)[-aside:].sum()
    if broad_gain > _GAIN_NATS + _GAIN_AN_EDGE * choices:
        gain = f"{np.exp(gains.sum() / choices):.3g}"
        return FitCheck(
            False,
            f"a learned baseline forecasts its edges better, making a typical one {gain} times as likely",
        )
    return FitCheck(True, "a learned baseline does no better, once the most unusual vertices are set aside")


def check_crowd(graph: SummedGraph) -> FitCheck:
    """PA does not fit if more vertices stand out than there could be anomalies."""
    crowd = max(_ANOMALIES + 1, int(_CROWD * graph.vertices))
    if has_many_above(graph, crowd, _CROWD_STATISTIC):
        return FitCheck(False, f"it fails to explain a crowd of vertices, at least {crowd:,}")
    return FitCheck(True, "it explains all but a few of the vertices")


def check_roles(graph: SummedGraph) -> FitCheck:
    """PA does not fit a log of users and items: its vertices arrive by choosing, and items by being chosen.

    Anomalies cannot sway this, since it asks who is chosen and not how often.
    """
    chosen = np.flatnonzero(graph.in_degree)
    first = graph.born[chosen] - 1
    items = np.count_nonzero((graph.targets[first] == chosen) & (graph.sources[first] != chosen))
    if items > max(_MOST_ITEMS * len(chosen), 1):  # The first vertex had nothing to choose.
        return FitCheck(
            False, f"{items / len(chosen):.0%} of its targets arrive by being chosen, as items do"
        )
    # Where users and items share numbers, an item seems to have sent edges.
    if len(chosen) <= min(_SMALL_CATALOGUE, graph.vertices / _USERS_AN_ITEM):
        return FitCheck(False, f"only {len(chosen)} of its {graph.vertices:,} vertices are ever chosen")
    return FitCheck(True, "its vertices arrive by choosing others")
