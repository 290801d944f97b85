"""Score edges by a baseline and a judge: as they come for a monitor, or with hindsight for a whole log."""

from dataclasses import replace

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._graph.forgetting import kept_below
from pastream._graph.intake import NumberedEdges
from pastream._graph.pool import admit, pools_of
from pastream._online.baselines.contract import Baseline, CompiledForecaster, start_forecaster
from pastream._online.thresholds.contract import Judge
from pastream._state.snapshot import Snapshot, require
from pastream._state.tables import Table, Undo

_admit = getattr(admit, "py_func", admit)  # for one edge, quicker than a compiled call
_CURVE_POINTS = 256  # at most, and at least half as many: more than a chart can show


class Pipeline:
    """Without a judge it only forecasts."""

    def __init__(self, baseline: Baseline, judge: Judge | None) -> None:
        self.baseline, self._judge = baseline, judge
        self.forecaster = start_forecaster(baseline)
        self.vertices = self.pool = 0

    @property
    def judge(self) -> Judge:
        assert self._judge is not None
        return self._judge

    def forecast(self, edges: NumberedEdges) -> NumberedEdges:
        """Learn the edges, and return them with their chances. This may run ahead of the judge."""
        pools, self.vertices, self.pool = pools_of(
            edges.sources, edges.targets, self.vertices, self.pool, edges.given
        )
        chances = self.forecaster.observe(edges.sources, edges.targets, pools)
        return replace(edges, chances=chances, mean_weights=self.forecaster.mean_weights)

    def survey(self, edges: NumberedEdges) -> Floats:
        """Take the edges with hindsight, and return their chances."""
        scored = self.forecast(edges)
        if self._judge is not None:
            self._judge.next_alarm(self._judge.read(scored, self.vertices), self.vertices)
        assert scored.chances is not None
        return scored.chances

    def take_one(self, source: int, target: int, position: int, time: float | None) -> bool:
        """Forecast and judge one edge. Returns whether it raises an alarm."""
        self.vertices, self.pool, chosen = _admit(source, target, self.vertices, self.pool)
        chance = self.forecaster.observe_one(source, target, self.pool if chosen else 0)
        assert self._judge is not None
        return self._judge.take_one(source, target, position, time, chance, self.vertices)

    def catch_up(self, vertices: int, pool: int) -> None:
        """With edges that were taken straight into its forecaster's arrays."""
        assert isinstance(self.forecaster, CompiledForecaster)
        self.vertices, self.pool = vertices, pool
        self.forecaster.reserve(vertices)

    def next_chances(self, source: int, targets: Indices) -> Floats:
        """The chance of each target, were `source` to choose next; 0 for one that it could not."""
        pool = self._pool_of(source)
        chances, live = np.zeros(len(targets)), (targets < pool) & (targets != source)
        if count := int(np.count_nonzero(live)):
            sources, pools = np.full(count, source, np.int32), np.full(count, pool, np.int64)
            chances[live] = self.forecaster.forecast(sources, targets[live], pools)
        return chances

    def next_chance(self, source: int, target: int) -> float:
        """The same for one, which may be unknown."""
        if not 0 <= target < (pool := self._pool_of(source)) or target == source:
            return 0.0
        sources, targets = np.array([[source], [target]], np.int32)
        return float(self.forecaster.forecast(sources, targets, np.array([pool]))[0])

    def _pool_of(self, source: int) -> int:
        return self.pool if source == self.pool else self.vertices

    def forget(self, kept: Ints, keys: Ints) -> None:
        self.forecaster.forget(kept)
        self.judge.forget(kept, keys)
        self.vertices, self.pool = len(kept), kept_below(kept, self.pool)

    def save_into(self, saved: Snapshot) -> None:
        saved.meta |= {"known": self.vertices, "pool": self.pool}
        saved.add(forecaster=Snapshot({}, self.forecaster.state()), judge=self.judge.snapshot())

    def restore(self, saved: Snapshot, ids: int) -> None:
        self.vertices, self.pool = saved.meta["known"], saved.meta["pool"]
        require(0 <= self.pool <= self.vertices == ids, "the count of vertices is not that of the ids")
        self.forecaster.restore(saved.part("forecaster").arrays)
        if isinstance(self.forecaster, CompiledForecaster):
            require(len(self.forecaster.state()["vertices"]) == ids, "the baseline has not one row a vertex")
        self.judge.restore(saved.part("judge"), ids)


class LogScores(Pipeline):
    """Follows a stored log. What it keeps does not depend on the log's length or on α, so it can go on.

    With `keeps_chances` it holds every edge's chance, at 8 bytes each.
    """

    def __init__(self, baseline: Baseline, judge: Judge | None, keeps_chances: bool) -> None:
        super().__init__(baseline, judge)
        self.edges = 0
        self._by_target = Table(np.zeros(0))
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
        return self._by_target.rows[: self.vertices]

    def curve(self) -> tuple[Ints, Floats]:
        """Counts of edges, and the log-likelihood up to each."""
        counts = np.arange(0, self.edges, self._stride)
        return np.append(counts, self.edges), np.append(self._logliks[: len(counts)], self._loglik)

    def extend(self, edges: NumberedEdges) -> None:
        chances, start = self.survey(edges), self.edges
        self.edges += len(edges)
        if self._chances is not None:
            self._chances.reserve(self.edges)
            self._chances.rows[start : self.edges] = chances
        logliks = np.log(chances, where=chances > 0, out=np.zeros(len(edges)))
        self._by_target.reserve(self.vertices)
        np.add.at(self._by_target.rows, edges.targets, logliks)
        running = self._loglik + np.cumsum(logliks)
        self._logliks = np.append(self._logliks, running[-(start + 1) % self._stride :: self._stride])
        self._loglik = float(running[-1])
        while len(self._logliks) > _CURVE_POINTS:
            self._stride, self._logliks = 2 * self._stride, self._logliks[::2]

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep(self)
        undo.keep_rows(self._by_target, vertices)
        self.forecaster.keep(undo, vertices)
        if self._judge is not None:
            self._judge.keep(undo, vertices)
