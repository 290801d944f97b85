"""The edge record once a baseline and the signals have seen it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pastream._base.arrays import Floats, Indices, Records
from pastream._graph.numbered_edges import NumberedEdges

Role: TypeAlias = Literal["target", "account"]  # the end of an edge that is judged


@dataclass(frozen=True, kw_only=True)
class ScoredEdges(NumberedEdges):
    """Numbered edges, with the columns that the steps of a `Pipeline` fill."""

    chances: Floats  # that the baseline gave each edge's target; 0 for an edge that was no choice
    mean_weights: Floats  # the paper's 2m + δ after each edge; 0 if the baseline does not know it
    readings: Records | None = None  # what each signal says of each edge's target, in a column a signal
    account_readings: Records | None = None  # and of its source, where accounts are judged

    def judged(self, role: Role) -> tuple[Indices, Records]:
        """The end of each edge that has this role, and the readings on it."""
        readings = self.readings if role == "target" else self.account_readings
        assert readings is not None
        return self.targets if role == "target" else self.sources, readings
