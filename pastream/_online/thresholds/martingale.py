"""The test under a baseline that is taken to be true: the bets alone, at the thresholds that chance requires.

Each bet's wealth is a supermartingale, so the false-alarm rate is proved, and nothing is fitted to the log.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, inlined, kernel, no_alloc, prefetch
from pastream._graph.pool import Pool
from pastream._graph.steps import Step
from pastream._online.alerts import Standing
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals.bets import (
    BIRTH,
    BIRTH_PART,
    BIRTHS,
    LEADER,
    MOST_BIRTH_EDGES,
    VERTEX,
    open_births,
    ordinary_chance,
    part_of,
    settle,
    settle_hit,
)
from pastream._online.thresholds.budget import BUDGET, Budget, allowance, budget_for, top_allowance
from pastream._online.thresholds.contract import (
    REFUSAL,
    Alarm,
    HindsightTest,
    OnlineTest,
    Peak,
    Peaks,
    must_wait,
    refuse,
)
from pastream._state.declared import Renumbering
from pastream._state.snapshot import Snapshot, require
from pastream._state.tables import SomeVertices, VertexTable

_TOTALS = np.dtype([*BIRTHS, *BUDGET, ("min_share", "<f8"), ("least_threshold", "<f8")])
# With hindsight: the most that a vertex's bet from birth has won, and any later one.
_PEAK = np.dtype([("evidence", "<f4", 2), ("start", "<i8", 2), ("end", "<i8", 2)])


# From an alert until the vertex is ordinary again, it raises no further alert.
_EPISODE = np.dtype([
    ("open", "<i8"),
    ("shape", "<f8"), ("rate", "<f8"), ("hits", "<f8"), ("choices", "<f8"), ("evidence", "<f8"),  # a bet
    ("fall", "<f8"), ("calm", "<f8"),  # the evidence that it is over, on two counts
    ("extra", "<f8"),  # hits beyond its due
    *REFUSAL,
])  # fmt: skip
_EPISODE_END = 10.0  # nats: about a threshold, so that an episode is as hard to end by chance as to start


class MartingaleTest(OnlineTest, HindsightTest):
    """Bets on every vertex, and alarms when a bet's wealth passes what its part of the budget allows."""

    def __init__(self, budget: Budget, min_share: float = 0.0, hindsight: bool = False) -> None:
        super().__init__()
        self._totals = self.declare("totals", np.zeros(1, _TOTALS))
        self._vertices = self.declare("vertices", VertexTable(VERTEX))
        self._episodes, self._peaks = VertexTable(_EPISODE), VertexTable(_PEAK)
        self.alarmed = self.declare(
            "alarmed", SomeVertices(self._vertices, "episode", episodes=self._episodes)
        )
        if hindsight:
            self.declare("peaks", self._peaks)
        self._totals["level"], self._totals["horizon"], self._totals["lifetime"] = budget
        self._totals["min_share"] = min_share
        most = BIRTH_PART * MOST_BIRTH_EDGES * top_allowance(budget)
        self._totals["least_threshold"] = max(-math.log(most), 1e-9)

    def decision_step(self, edges: ScoredEdges) -> Step:
        tables = self._totals, self._vertices.rows, self._episodes.rows, self._peaks.rows
        return partial(_decide, *tables, edges.sources, edges.targets, edges.positions, edges.chances)

    def open_episode(self, vertex: int, time: float) -> Alarm:
        """Close the vertex's bets. New ones open only when the episode is over."""
        alarm, bet = self._best_bet(vertex)
        place, row = self.alarmed.add(vertex), self._vertices.rows[vertex]
        self._episodes.as_bytes()[place] = 0
        episode = self._episodes.rows[place]
        episode["open"], episode["evidence"] = 1, alarm.evidence
        episode["shape"], episode["rate"] = row["shape"][bet], row["rate"][bet]
        episode["hits"], episode["extra"] = alarm.received, alarm.received - alarm.expected
        episode["choices"] = max(int(row["last_position"]) - alarm.start, 1)
        row["shape"], row["evidence"] = 0, 0
        return alarm

    def postpone(self, vertex: int) -> None:
        place, position = self.alarmed.add(vertex), self._vertices.rows["last_position"][vertex]
        refuse(self._episodes.rows[place], self._best_bet(vertex)[0].start, position)

    def standings(self, count: int, pool: Pool, name: Callable[[int], str]) -> list[Standing]:
        rows = self._vertices.rows[: pool.vertices]
        evidence = rows["evidence"].max(axis=1).astype(np.float64)
        alerted = np.flatnonzero(rows["episode"])
        alerted = alerted[self._episodes.rows["open"][rows["episode"][alerted] - 1] > 0]
        episodes = self._episodes.rows[rows["episode"][alerted] - 1]
        evidence[alerted] = episodes["evidence"]
        extra_shares = episodes["extra"] / (episodes["choices"] + 1)
        shares = dict(zip(alerted.tolist(), extra_shares.tolist(), strict=True))
        standings = []
        for vertex in np.argsort(-evidence, kind="stable")[:count].tolist():
            if evidence[vertex] > 0:
                best = self._best_bet(vertex)[0]
                standing = Standing(
                    vertex=name(vertex),
                    evidence=float(evidence[vertex]),
                    threshold=best.threshold,
                    share=shares.get(vertex) or best.share,
                    alerted=vertex in shares,
                )
                standings.append(standing)
        return standings

    def trial_steps(self, edge: Records, evidence: Floats) -> list[Step]:
        room = np.zeros(1, self._vertices.row_type)
        return [
            partial(_try_edge, self._totals, self._vertices.rows, self._episodes.rows, room, edge, evidence)
        ]

    def evidence_on(self, vertices: Indices) -> Floats:
        """How far each one's best bet is past its threshold."""
        margins = np.full(len(vertices), -math.inf)
        _fill_margins(self._totals, self._vertices.rows, vertices, margins)
        return margins[None]

    def last_hits(self, vertices: int) -> Ints:
        return self._vertices.rows["last_position"][:vertices]

    def peaks(self, alpha: float, edges: int, vertices: int) -> Peaks:
        peaks, chance = self._peaks.rows[:vertices], math.log(vertices / alpha)
        margins, bets = _peak_margins(peaks, self._vertices.rows, *budget_for(alpha, edges, None))

        def peak_of(vertex: int) -> Peak:
            since, until = (int(peaks[end][vertex, bets[vertex]]) for end in ("start", "end"))
            return Peak(since, until, ["share"], 0, 1.0, chance)

        return Peaks(margins + chance, chance, chance, peak_of)

    def load(self, saved: Snapshot, vertices: int) -> None:
        super().load(saved, vertices)
        require(0 <= self._totals["vertices"][0] <= vertices, "there are bets on more vertices than have ids")

    def renumber(self, change: Renumbering) -> None:
        super().renumber(change)
        self._totals["vertices"] = change.kept_below(self._totals["vertices"][0])

    def _best_bet(self, vertex: int) -> tuple[Alarm, int]:
        """What the vertex's best bet rests on, and which bet that is."""
        bet, threshold = _best_bet(self._totals, self._vertices.rows, vertex)
        row = self._vertices.rows[vertex]
        start, received, expected = (row[field][bet].item() for field in ("start", "received", "expected"))
        share = (received - expected) / (int(row["last_position"]) - start + 1)
        return Alarm(start, float(row["evidence"][bet]), threshold, received, expected, share, ["share"]), bet


@no_alloc
def _follow_episode(episode: Any, gap: float, chance: float) -> None:
    """Count a hit in an open episode, and close the episode if it is over.

    That takes both that its evidence has fallen back and that its edges have thinned out. A learning
    baseline soon explains a steady anomaly, and an early vertex's edges thin out even while it is anomalous.
    """
    loss, win, extra, episode.shape, episode.rate = settle(episode.shape, episode.rate, gap, chance)
    # A cumulative sum test of half the episode's rate against the whole.
    fall, calm = episode.fall + loss, episode.calm + gap * episode.hits / episode.choices / 2
    if min(fall, calm) > _EPISODE_END + math.log(episode.hits):
        episode.open = 0
        return
    episode.fall, episode.calm = max(fall - win, 0.0), max(calm - math.log(2), 0.0)
    episode.hits, episode.choices = episode.hits + 1, episode.choices + gap
    episode.evidence, episode.extra = episode.evidence + win - loss, episode.extra + extra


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
    open_births(totals, vertices, max(source, target), position)
    if forecast <= 0:
        return False
    vertex = vertices[target]
    if vertex.episode and episodes[vertex.episode - 1].open:
        chance = ordinary_chance(forecast, totals.min_share)
        _follow_episode(episodes[vertex.episode - 1], float(totals.choices - vertex.last_choice), chance)
    else:
        settle_hit(vertex, totals.choices, forecast, totals.min_share)
    vertex.last_choice, vertex.last_position, vertex.hit = totals.choices, position, 1
    return bool(max(vertex.evidence[BIRTH], vertex.evidence[LEADER]) >= totals.least_threshold)


@no_alloc
def _try_edge(
    all_totals: Records, vertices: Records, episodes: Records, room: Records, edges: Records,
    evidence: Floats, start: int, end: int,
) -> int:  # fmt: skip
    """Settle the bets of a copy of the edge's target, in `room`."""
    totals, room[0] = all_totals[0], vertices[edges[0].target]
    vertex = room[0]
    if vertex.episode and episodes[vertex.episode - 1].open:
        evidence[0] = max(episodes[vertex.episode - 1].evidence, 0.0)
    else:
        settle_hit(vertex, totals.choices + 1, edges[0].chance, totals.min_share)
        evidence[0] = max(vertex.evidence[0], vertex.evidence[1], vertex.evidence[2], 0.0)
    return end


@no_alloc
def _threshold(totals: Any, vertex: Any, bet: int) -> float:
    budget = allowance(totals.level, totals.horizon, totals.lifetime, vertex.start[bet])
    return -math.log(part_of(vertex, bet) * budget)


@no_alloc
def _margin(totals: Any, vertex: Any) -> tuple[float, int]:
    """How far the best bet is past its threshold, and which bet it is."""
    best, best_bet = -math.inf, BIRTH
    for bet in range(3):
        if vertex.shape[bet] > 0:
            lead = vertex.evidence[bet] - _threshold(totals, vertex, bet)
            if lead > best:
                best, best_bet = lead, bet
    return best, best_bet


@no_alloc
def _alarming(totals: Any, vertex: Any, episodes: Records) -> bool:
    lead, bet = _margin(totals, vertex)
    return lead >= 0 and not (
        vertex.episode > 0 and must_wait(episodes[vertex.episode - 1], vertex.start[bet])
    )


@no_alloc
def _best_bet(all_totals: Records, vertices: Records, target: int) -> tuple[int, float]:
    """The vertex's best bet, and the evidence that it needs for an alert."""
    bet = _margin(all_totals[0], vertices[target])[1]
    return bet, _threshold(all_totals[0], vertices[target], bet)


@no_alloc
def _note_peaks(peak: Any, vertex: Any) -> None:
    for bet in range(BIRTH, LEADER + 1):
        if vertex.shape[bet] > 0 and (peak.end[bet] == 0 or vertex.evidence[bet] > peak.evidence[bet]):
            peak.evidence[bet], peak.start[bet] = vertex.evidence[bet], vertex.start[bet]
            peak.end[bet] = vertex.last_position


@no_alloc
def _decide(
    all_totals: Records,
    vertices: Records,
    episodes: Records,
    peaks: Records,
    sources: Indices,
    targets: Indices,
    positions: Ints,
    forecasts: Floats,
    start: int,
    end: int,
) -> int:
    """Settle each edge's bets, and stop if one raises an alarm.

    `peaks` is empty unless there is hindsight.
    """
    totals = all_totals[0]
    for row in range(start, end):
        target, ahead = targets[row], targets[min(row + AHEAD, end - 1)]
        prefetch(vertices, ahead)
        high = _take(totals, vertices, episodes, sources[row], target, positions[row], forecasts[row])
        if len(peaks):
            prefetch(peaks, ahead)
            if forecasts[row] > 0:
                _note_peaks(peaks[target], vertices[target])
        elif high and _alarming(totals, vertices[target], episodes):
            return row
    return end


@no_alloc
def _fill_margins(all_totals: Records, vertices: Records, chosen: Indices, margins: Floats) -> None:
    for place in range(len(chosen)):
        if chosen[place] < all_totals[0].vertices:
            margins[place] = _margin(all_totals[0], vertices[chosen[place]])[0]


@kernel
def _peak_margins(
    peaks: Records, vertices: Records, level: float, horizon: float, lifetime: float
) -> tuple[Floats, Ints]:
    """How far each vertex's peak is past its threshold under this budget, and which bet reached it."""
    margins, bets = np.full(len(peaks), -math.inf), np.zeros(len(peaks), np.int64)
    for vertex in range(len(peaks)):
        peak = peaks[vertex]
        for bet in range(BIRTH, LEADER + 1):
            if peak.end[bet]:
                budget = part_of(vertices[vertex], bet) * allowance(level, horizon, lifetime, peak.start[bet])
                if peak.evidence[bet] + math.log(budget) > margins[vertex]:
                    margins[vertex], bets[vertex] = peak.evidence[bet] + math.log(budget), bet
    return margins, bets
