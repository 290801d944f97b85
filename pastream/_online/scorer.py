"""The evidence that an edge would give its target, were it the next: `Monitor.score`."""

import math
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Bytes, Floats, Indices, Ints, Records
from pastream._base.kernels import no_alloc
from pastream._graph.ids.columns import spell
from pastream._graph.ids.table import find_vertex
from pastream._graph.intake import Intake
from pastream._graph.steps import COMPLETE, Step, chained, new_span
from pastream._online.pipeline import Pipeline
from pastream._online.signals.readings import EDGE
from pastream._online.thresholds.contract import OnlineTest

_NO_CHOICE = -2


class Scorer:
    """Takes one edge through the baseline and a test, in steps that leave them as they were."""

    def __init__(self, intake: Intake, pipeline: Pipeline, test: OnlineTest) -> None:
        self._intake, self._test = intake, test
        self._vertices, *ids = intake.ids.arrays(0, 0)
        self._ends, pools, chances = np.zeros((2, 1), np.int32), np.zeros(1, np.int64), np.zeros(1)
        edge, self._evidence = np.zeros(1, EDGE), np.zeros(1)
        finding: list[Any] = [*ids, intake.counts, pipeline.pool.counts, self._ends, pools, edge]
        steps: list[Step] = [
            pipeline.forecaster.forecast_step(self._ends[0], self._ends[1], pools, chances),
            partial(_note_chance, chances, edge),
            *test.trial_steps(edge, self._evidence),
        ]
        self._try = chained(partial(_find_edge, *finding), steps, new_span(rows=1))

    def score(self, source: object, target: object) -> float:
        spelled = spell(target)
        outcome = self._try(self._intake.spelled_source(source), spelled, 0)
        if outcome == COMPLETE:
            evidence = self._evidence.item()
        else:
            evidence = 0.0 if outcome == _NO_CHOICE else float(self._test.evidence_on(self._ends[1]).max())
        # No signal has seen the held tie, and it may be a flood's whole first minute.
        if self._test.columns and (held := self._intake.ties.count(spelled)):
            evidence += math.log(max(self._vertices.item(), 1)) * held
        return evidence


@no_alloc
def _find_edge(
    slots: Indices, keys: Ints, ends: Ints, store: Bytes, intake_counts: Records, pool_counts: Records,
    vertices: Indices, pools: Ints, edges: Records,
    source: bytes, target: bytes, time: int,
) -> int:  # fmt: skip
    """Fill in the edge for the baseline, to which a new source is -1; and for the signals."""
    counts, edge = pool_counts[0], edges[0]
    sender = find_vertex(slots, keys, ends, store, source)
    chosen = find_vertex(slots, keys, ends, store, target)
    vertices[0, 0], vertices[1, 0] = sender, chosen
    pools[0] = counts.pool if sender == counts.pool else counts.vertices
    if not 0 <= chosen < pools[0] or chosen == sender:
        return _NO_CHOICE
    edge.source, edge.target = counts.vertices if sender < 0 else sender, chosen
    # No time is earlier than this, so it counts as the latest.
    edge.position, edge.time = intake_counts[0].taken + 1, -math.inf
    return 0


@no_alloc
def _note_chance(chances: Floats, edges: Records, start: int, end: int) -> int:
    edges[0].chance = chances[0]
    return end
