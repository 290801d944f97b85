"""Score edges by a baseline and the bets: as they come for a monitor, or with hindsight for a whole log."""

import math
from dataclasses import replace

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import kernel
from pastream._base.table import Table, Undo
from pastream._graph.growing import admit, pools_of
from pastream._graph.intake import Arrivals
from pastream._online.bets import BIRTH, LEADER
from pastream._online.evidence import Evidence
from pastream._online.forecasters import Baseline, CompiledForecaster, start_forecaster
from pastream._online.thresholds import Budget, allowance, budget_for, part_of
from pastream._state.snapshot import Snapshot, require

_admit = getattr(admit, "py_func", admit)  # for one edge, quicker than a compiled call
_CURVE_POINTS = 256  # at most, and at least half as many: more than a chart can show


class Scorer:
    def __init__(
        self, baseline: Baseline, budget: Budget, min_share: float = 0.0, hindsight: bool = False
    ) -> None:
        self.baseline = baseline
        self.forecaster = start_forecaster(baseline)
        self.evidence = Evidence(budget, min_share, baseline.tempered, hindsight)
        self.vertices = self._pool = 0

    def forecast(self, edges: Arrivals) -> Arrivals:
        """Learn the edges, and return them with their chances. This may run ahead of `next_alarm`."""
        pools, self.vertices, self._pool = pools_of(
            edges.sources, edges.targets, self.vertices, self._pool, edges.given
        )
        chances = self.forecaster.observe(edges.sources, edges.targets, pools)
        return replace(edges, chances=chances, mean_weights=self.forecaster.mean_weights)

    def next_alarm(self, edges: Arrivals, start: int = 0) -> int:
        return self.evidence.next_alarm(edges, self.vertices, start)

    def take_one(self, source: int, target: int, position: int) -> bool:
        """Both of those for one edge. Returns whether it raises an alarm."""
        self.vertices, self._pool, chosen = _admit(source, target, self.vertices, self._pool)
        chance = self.forecaster.observe_one(source, target, self._pool if chosen else 0)
        return self.evidence.take_one(source, target, position, chance, self.vertices)

    def next_chances(self, source: int, targets: Indices) -> Floats:
        """The chance of each target, were `source` to choose next; 0 for one that it could not."""
        pool = self._pool if source == self._pool else self.vertices
        chances, live = np.zeros(len(targets)), (targets < pool) & (targets != source)
        if count := int(np.count_nonzero(live)):
            sources, pools = np.full(count, source, np.int32), np.full(count, pool, np.int64)
            chances[live] = self.forecaster.forecast(sources, targets[live], pools)
        return chances

    def save_into(self, saved: Snapshot) -> None:
        saved.meta |= {"known": self.vertices, "pool": self._pool}
        saved.add(forecaster=Snapshot({}, self.forecaster.state()), evidence=self.evidence.snapshot())

    def restore(self, saved: Snapshot, ids: int) -> None:
        self.vertices, self._pool = saved.meta["known"], saved.meta["pool"]
        require(0 <= self._pool <= self.vertices == ids, "the count of vertices is not that of the ids")
        self.forecaster.restore(saved.part("forecaster").arrays)
        if isinstance(self.forecaster, CompiledForecaster):
            require(len(self.forecaster.state()["vertices"]) == ids, "the baseline has not one row a vertex")
        self.evidence.restore(saved.part("evidence"), ids)


class Hindsight(Scorer):
    """Follows a stored log. What it keeps does not depend on the log's length or on α, so it can go on.

    With `keeps_chances` it holds every edge's chance, at 8 bytes each.
    """

    def __init__(self, baseline: Baseline, keeps_chances: bool) -> None:
        super().__init__(baseline, budget_for(0.5, None, None), hindsight=True)  # No alarm uses this budget.
        self.edges = 0
        self._chances = Table(np.zeros(0)) if keeps_chances else None
        # The log-likelihood of the edges up to each multiple of a stride, which doubles as they grow.
        self._stride, self._logliks, self._loglik = 1, np.zeros(1), 0.0

    @property
    def chances(self) -> Floats:
        assert self._chances is not None
        return self._chances.rows[: self.edges]

    @property
    def logliks(self) -> Floats:
        """Of each vertex's hits."""
        return self.evidence.peaks.rows["loglik"][: self.vertices]

    @property
    def inflation(self) -> float:
        return self.evidence.inflation if self.baseline.tempered else 1.0

    def curve(self) -> tuple[Ints, Floats]:
        """Counts of edges, and the log-likelihood up to each."""
        counts = np.arange(0, self.edges, self._stride)
        return np.append(counts, self.edges), np.append(self._logliks[: len(counts)], self._loglik)

    def extend(self, edges: Arrivals) -> Floats:
        """Return their chances."""
        scored, start = self.forecast(edges), self.edges
        self.next_alarm(scored)
        assert scored.chances is not None
        self.edges += len(edges)
        if self._chances is not None:
            self._chances.reserve(self.edges)
            self._chances.rows[start : self.edges] = scored.chances
        running = self._loglik + np.cumsum(
            np.log(scored.chances, where=scored.chances > 0, out=np.zeros(len(edges)))
        )
        self._logliks = np.append(self._logliks, running[-(start + 1) % self._stride :: self._stride])
        self._loglik = float(running[-1])
        while len(self._logliks) > _CURVE_POINTS:
            self._stride, self._logliks = 2 * self._stride, self._logliks[::2]
        return scored.chances

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep(self)
        self.forecaster.keep(undo, vertices)
        self.evidence.keep(undo, vertices)

    def peaks(self, alpha: float) -> tuple[Floats, Ints]:
        """Each vertex's highest evidence, or -inf without a hit, and which of its two peaks that is.

        The evidence is scaled so that one threshold, log(vertices / alpha), serves all.
        """
        rows = self.evidence.peaks.rows[: self.vertices]
        margins, bets = _margins(rows, self.evidence.vertices.rows, *budget_for(alpha, self.edges, None))
        return margins + math.log(self.vertices / alpha), bets

    def episode(self, vertex: int, bet: int) -> tuple[int, int]:
        """The counts of edges at which a peak's bet opened, and at which it peaked."""
        peak = self.evidence.peaks.rows[vertex]
        return int(peak["start"][bet]), int(peak["end"][bet])


@kernel
def _margins(
    peaks: Records, vertices: Records, level: float, horizon: float, lifetime: float
) -> tuple[Floats, Ints]:
    margins, bets = np.full(len(peaks), -math.inf), np.zeros(len(peaks), np.int64)
    for vertex in range(len(peaks)):
        peak = peaks[vertex]
        for bet in range(BIRTH, LEADER + 1):
            if peak.end[bet]:
                budget = part_of(vertices[vertex], bet) * allowance(level, horizon, lifetime, peak.start[bet])
                if peak.evidence[bet] + math.log(budget) > margins[vertex]:
                    margins[vertex], bets[vertex] = peak.evidence[bet] + math.log(budget), bet
    return margins, bets
