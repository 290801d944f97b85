"""The one loop that takes edges through the bets, and the evidence on every vertex that it leaves."""

import math
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, Direct, inlined, no_alloc, prefetch
from pastream._base.table import Table, Undo
from pastream._graph.intake import Arrivals
from pastream._online.bets import (
    BIRTH,
    EPISODE,
    LEADER,
    VERTEX,
    follow_episode,
    hit_copy,
    ordinary_chance,
    settle_hit,
)
from pastream._online.thresholds import (
    BIRTH_PART,
    MOST_BIRTH_EDGES,
    TOTALS,
    Budget,
    alarming,
    allowance,
    best_bet,
    current_inflation,
    margin,
    note_evidence,
    welcome,
)
from pastream._state.snapshot import Snapshot, require, require_within

# With hindsight: the most that a vertex's bet from birth has won, and any later one, and its log-likelihood.
PEAK = np.dtype([("evidence", "<f4", 2), ("start", "<i8", 2), ("end", "<i8", 2), ("loglik", "<f8")])


class Case(NamedTuple):
    """What a vertex's best bet has seen since it opened."""

    start: int
    evidence: float
    threshold: float
    received: int
    expected: float
    share: float


class Evidence:
    """With `hindsight` it raises no alarm, and keeps each vertex's `peaks` instead."""

    def __init__(self, budget: Budget, min_share: float, tempered: bool, hindsight: bool = False) -> None:
        self.totals: Records = np.zeros(1, TOTALS)
        self.vertices, self.episodes = Table(np.zeros(0, VERTEX)), Table(np.zeros(0, EPISODE))
        self.peaks, self._hindsight = Table(np.zeros(0, PEAK)), hindsight
        self.alerted = 0  # vertices that have passed a threshold
        self.totals["level"], self.totals["horizon"], self.totals["lifetime"] = budget
        self.totals["min_share"], self.totals["tempered"] = min_share, tempered
        most = BIRTH_PART * MOST_BIRTH_EDGES * getattr(allowance, "py_func", allowance)(*budget, 0)
        self.totals["least_threshold"] = max(-math.log(most), 1e-9)

    @property
    def inflation(self) -> float:
        return current_inflation(self.totals)

    def next_alarm(self, edges: Arrivals, vertices: int, start: int = 0) -> int:
        """Take edges from row `start`, up to the first that raises an alarm. Return it, or the row count."""
        self.vertices.reserve(vertices)
        self.peaks.reserve(vertices if self._hindsight else 0)
        assert edges.chances is not None
        return _run(
            self.totals, self.vertices.rows, self.episodes.rows, self.peaks.rows,
            edges.sources, edges.targets, edges.positions, edges.chances, start,
        )  # fmt: skip

    def take_one(self, source: int, target: int, position: int, chance: float, vertices: int) -> bool:
        """Whether the edge raises an alarm."""
        if vertices > len(self.vertices.rows):
            self.vertices.reserve(vertices)
        return _run_one.call(
            self.totals, self.vertices.rows, self.episodes.rows, source, target, position, chance
        )

    def keep(self, undo: Undo, vertices: Ints) -> None:
        """With hindsight, which opens no episode."""
        undo.keep_array(self.totals)
        undo.keep_rows(self.vertices, vertices)
        undo.keep_rows(self.peaks, vertices)

    def case(self, vertex: int) -> Case:
        bet, threshold = best_bet(self.totals, self.vertices.rows, vertex)
        row = self.vertices.rows[vertex]
        start, received, expected = (
            int(row["start"][bet]),
            int(row["received"][bet]),
            float(row["expected"][bet]),
        )
        share = (received - expected) / (int(row["last_position"]) - start + 1)
        return Case(start, float(row["evidence"][bet]), threshold, received, expected, share)

    def margins(self, vertices: Indices) -> Floats:
        """How far each one's best bet is past its threshold, before any inflation."""
        margins = np.full(len(vertices), -math.inf)
        _fill_margins(self.totals, self.vertices.rows, vertices, margins)
        return margins

    def open_episode(self, vertex: int) -> Case:
        """Close the vertex's bets. New ones open only when the episode is over."""
        case, bet = self.case(vertex), best_bet(self.totals, self.vertices.rows, vertex)[0]
        row, episode = self.vertices.rows[vertex], self._episode_of(vertex)
        span = max(int(row["last_position"]) - case.start, 1)
        extra = case.received - case.expected
        belief = row["shape"][bet], row["rate"][bet]
        self.episodes.rows[episode] = (1, *belief, case.received, span, case.evidence, 0, 0, extra, 0, 0, 0)
        row["shape"], row["evidence"] = 0, 0
        return case

    def postpone(self, vertex: int) -> None:
        """Screens refused the vertex: raise the alarm again once its hits past the threshold grow by half.

        A bet that opens after this is another finding, and does not wait.
        """
        place = self._episode_of(vertex)
        episode = self.episodes.rows[place]
        is_same = self.case(vertex).start < episode["refused_at"]
        episode["refused_hits"] = episode["refused_hits"] * 3 // 2 + 1 if is_same else 1
        episode["wait"] = episode["refused_hits"] // 2
        episode["refused_at"] = self.vertices.rows["last_position"][vertex]

    def standings(self, count: int) -> list[tuple[int, float, float, bool]]:
        """(vertex, evidence, share, whether in an episode) for the vertices with the most evidence."""
        rows = self.vertices.rows[: self.totals["vertices"][0]]
        evidence = rows["evidence"].max(axis=1).astype(np.float64)
        alerted = np.flatnonzero(rows["episode"])
        alerted = alerted[self.episodes.rows["open"][rows["episode"][alerted] - 1] > 0]
        episodes = self.episodes.rows[rows["episode"][alerted] - 1]
        evidence[alerted] = episodes["evidence"]
        shares = dict(
            zip(alerted.tolist(), (episodes["extra"] / (episodes["choices"] + 1)).tolist(), strict=True)
        )
        best = [
            vertex for vertex in np.argsort(-evidence, kind="stable")[:count].tolist() if evidence[vertex] > 0
        ]
        return [
            (vertex, float(evidence[vertex]), shares.get(vertex) or self.case(vertex).share, vertex in shares)
            for vertex in best
        ]

    def after_hit(self, vertex: int, chance: float) -> float:
        """The vertex's evidence, were the next edge to choose it."""
        row, totals = self.vertices.rows[vertex : vertex + 1].copy(), self.totals[0]
        episode = row["episode"][0]
        if episode and self.episodes.rows["open"][episode - 1]:
            return max(float(self.episodes.rows["evidence"][episode - 1]), 0.0)
        hit_copy(row, totals["choices"] + 1, chance, totals["min_share"])
        return max(float(row["evidence"].max()), 0.0)

    def snapshot(self) -> Snapshot:
        vertices = self.vertices.rows[: self.totals["vertices"][0]]
        return Snapshot(
            {}, {"totals": self.totals, "vertices": vertices, "episodes": self.episodes.rows[: self.alerted]}
        )

    def restore(self, saved: Snapshot, vertices: int) -> None:
        self.totals = saved.array("totals", TOTALS, (1,))
        self.vertices = Table(saved.array("vertices", VERTEX, (int(self.totals["vertices"][0]),)))
        self.episodes = Table(saved.array("episodes", EPISODE))
        self.alerted = len(self.episodes.rows)
        require(len(self.vertices.rows) <= vertices, "there are bets on more vertices than have ids")
        require_within(self.vertices.rows["episode"], 0, self.alerted, "episode")

    def _episode_of(self, vertex: int) -> int:
        row = self.vertices.rows[vertex]
        if not row["episode"]:
            self.alerted += 1
            self.episodes.reserve(self.alerted)
            row["episode"] = self.alerted
        return int(row["episode"]) - 1


@inlined
def _take(
    totals: Any,
    vertices: Records,
    episodes: Records,
    source: int,
    target: int,
    position: int,
    forecast: float,
) -> bool:
    """Take one edge. Returns whether its target may have passed a threshold."""
    totals.choices += forecast > 0
    welcome(totals, vertices, max(source, target), position)
    if forecast <= 0:
        return False
    vertex = vertices[target]
    if vertex.episode and episodes[vertex.episode - 1].open:
        chance = ordinary_chance(forecast, totals.min_share)
        follow_episode(episodes[vertex.episode - 1], float(totals.choices - vertex.last_choice), chance)
    else:
        settle_hit(vertex, totals.choices, forecast, totals.min_share)
    vertex.last_choice, vertex.last_position, vertex.hit = totals.choices, position, 1
    return note_evidence(totals, vertex)


@no_alloc
def _note_peaks(peak: Any, vertex: Any, forecast: float) -> None:
    peak.loglik += math.log(forecast)
    for bet in range(BIRTH, LEADER + 1):
        if vertex.shape[bet] > 0 and (peak.end[bet] == 0 or vertex.evidence[bet] > peak.evidence[bet]):
            peak.evidence[bet], peak.start[bet] = vertex.evidence[bet], vertex.start[bet]
            peak.end[bet] = vertex.last_position


@no_alloc
def _run(
    all_totals: Records, vertices: Records, episodes: Records, peaks: Records,
    sources: Indices, targets: Indices, positions: Ints, forecasts: Floats, start: int,
) -> int:  # fmt: skip
    totals = all_totals[0]
    for row in range(start, len(targets)):
        target, ahead = targets[row], targets[min(row + AHEAD, len(targets) - 1)]
        prefetch(vertices, ahead)
        high = _take(totals, vertices, episodes, sources[row], target, positions[row], forecasts[row])
        if len(peaks):
            prefetch(peaks, ahead)
            if forecasts[row] > 0:
                _note_peaks(peaks[target], vertices[target], forecasts[row])
        elif high and alarming(totals, vertices[target], episodes):
            return row
    return len(targets)


@Direct
@no_alloc
def _run_one(
    all_totals: Records,
    vertices: Records,
    episodes: Records,
    source: int,
    target: int,
    position: int,
    forecast: float,
) -> bool:
    totals = all_totals[0]
    high = _take(totals, vertices, episodes, source, target, position, forecast)
    return high and alarming(totals, vertices[target], episodes)


@no_alloc
def _fill_margins(all_totals: Records, vertices: Records, chosen: Indices, margins: Floats) -> None:
    for place in range(len(chosen)):
        if chosen[place] < all_totals[0].vertices:
            margins[place] = margin(all_totals[0], vertices[chosen[place]], 1.0)[0]
