"""The edge record once a baseline and the signals have seen it."""

from dataclasses import dataclass

from pastream._base.arrays import Floats, Records
from pastream._graph.numbered_edges import NumberedEdges


@dataclass(frozen=True, kw_only=True)
class ScoredEdges(NumberedEdges):
    """Numbered edges, with the columns that the steps of a `Pipeline` fill."""

    chances: Floats  # that the baseline gave each edge's target; 0 for an edge that was no choice
    mean_weights: Floats  # the paper's 2m + δ after each edge; 0 if the baseline does not know it
    readings: Records | None = None  # what each signal says of each edge's target, in a column a signal
