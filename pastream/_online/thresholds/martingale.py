"""The judge of a trusted baseline: the bets alone, at the thresholds that chance requires."""

import math
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, Direct, inlined, kernel, no_alloc, prefetch
from pastream._graph.forgetting import close_ranks, kept_places
from pastream._graph.intake import NumberedEdges
from pastream._online.signals.bets import (
    BIRTH,
    BIRTH_PART,
    BIRTHS,
    LEADER,
    MOST_BIRTH_EDGES,
    VERTEX,
    hit_copy,
    ordinary_chance,
    part_of,
    settle,
    settle_hit,
    welcome,
)
from pastream._online.thresholds.budget import BUDGET, Budget, allowance, budget_for, top_allowance
from pastream._online.thresholds.contract import REFUSAL, Case, Judge, Spell, Verdict, must_wait, refuse
from pastream._state.snapshot import Snapshot, require, require_within
from pastream._state.tables import Table, Undo

_TOTALS = np.dtype([*BIRTHS, *BUDGET, ("min_share", "<f8"), ("least_threshold", "<f8")])
# With hindsight: the most that a vertex's bet from birth has won, and any later one.
_PEAK = np.dtype([("evidence", "<f4", 2), ("start", "<i8", 2), ("end", "<i8", 2)])


# From an alert until the vertex is ordinary again, it raises no further alert.
EPISODE = np.dtype([
    ("open", "<i8"), ("shape", "<f8"), ("rate", "<f8"), ("hits", "<f8"), ("choices", "<f8"),
    ("evidence", "<f8"), ("fall", "<f8"), ("calm", "<f8"), ("extra", "<f8"),
    *REFUSAL,
])  # fmt: skip
_EPISODE_END = 10.0  # nats: about a threshold, so that an episode is as hard to end by chance as to start


class MartingaleTest(Judge):
    def __init__(self, budget: Budget, min_share: float = 0.0, hindsight: bool = False) -> None:
        self.totals: Records = np.zeros(1, _TOTALS)
        self.vertices, self.episodes = Table(np.zeros(0, VERTEX)), Table(np.zeros(0, EPISODE))
        self.peaks, self._hindsight = Table(np.zeros(0, _PEAK)), hindsight
        self.totals["level"], self.totals["horizon"], self.totals["lifetime"] = budget
        self.totals["min_share"] = min_share
        most = BIRTH_PART * MOST_BIRTH_EDGES * top_allowance(budget)
        self.totals["least_threshold"] = max(-math.log(most), 1e-9)

    def next_alarm(self, edges: NumberedEdges, vertices: int, start: int = 0) -> int:
        self.vertices.reserve(vertices)
        self.peaks.reserve(vertices if self._hindsight else 0)
        assert edges.chances is not None
        return _run(
            self.totals, self.vertices.rows, self.episodes.rows, self.peaks.rows,
            edges.sources, edges.targets, edges.positions, edges.chances, start,
        )  # fmt: skip

    def take_one(
        self, source: int, target: int, position: int, time: float | None, chance: float, vertices: int
    ) -> bool:
        if vertices > len(self.vertices.rows):
            self.vertices.reserve(vertices)
        return _bet_on_one.call(
            self.totals, self.vertices.rows, self.episodes.rows, source, target, position, chance
        )

    def arrays(self, vertices: int, timed: bool) -> tuple[list[Records], int]:
        self.vertices.reserve(vertices)
        return [self.totals, self.vertices.rows, self.episodes.rows], 0

    def last_hits(self) -> Ints:
        return self.vertices.rows["last_position"][: self.totals["vertices"][0]]

    def keep(self, undo: Undo, vertices: Ints) -> None:
        undo.keep_array(self.totals)
        undo.keep_rows(self.vertices, vertices)
        undo.keep_rows(self.peaks, vertices)

    def forget(self, kept: Ints, keys: Ints) -> None:
        self.totals["vertices"] = count = close_ranks(self.vertices, kept, int(self.totals["vertices"][0]))
        places = kept_places(self.vertices.rows["episode"][:count])
        self.alerted = close_ranks(self.episodes, places, self.alerted)

    def _case(self, vertex: int) -> Case:
        bet, threshold = _best_bet(self.totals, self.vertices.rows, vertex)
        row = self.vertices.rows[vertex]
        start = int(row["start"][bet])
        received = int(row["received"][bet])
        expected = float(row["expected"][bet])
        share = (received - expected) / (int(row["last_position"]) - start + 1)
        return Case(start, float(row["evidence"][bet]), threshold, received, expected, share, ["share"])

    def evidence_on(self, vertices: Indices) -> Floats:
        """How far each one's best bet is past its threshold."""
        margins = np.full(len(vertices), -math.inf)
        _fill_margins(self.totals, self.vertices.rows, vertices, margins)
        return margins[None]

    def verdict(self, alpha: float, edges: int, vertices: int) -> Verdict:
        peaks, chance = self.peaks.rows[:vertices], math.log(vertices / alpha)
        margins, bets = _peak_margins(peaks, self.vertices.rows, *budget_for(alpha, edges, None))

        def spell(vertex: int) -> Spell:
            since, until = (int(peaks[end][vertex, bets[vertex]]) for end in ("start", "end"))
            return Spell(since, until, ["share"], 0, 1.0, chance)

        return Verdict(margins + chance, chance, chance, spell)

    def open_episode(self, vertex: int) -> Case:
        """Close the vertex's bets. New ones open only when the episode is over."""
        case, bet = self._case(vertex), _best_bet(self.totals, self.vertices.rows, vertex)[0]
        row, episode = self.vertices.rows[vertex], self._episode_of(vertex)
        span = max(int(row["last_position"]) - case.start, 1)
        extra = case.received - case.expected
        belief = row["shape"][bet], row["rate"][bet]
        self.episodes.rows[episode] = (1, *belief, case.received, span, case.evidence, 0, 0, extra, 0, 0, 0)
        row["shape"], row["evidence"] = 0, 0
        return case

    def postpone(self, vertex: int) -> None:
        place, position = self._episode_of(vertex), self.vertices.rows["last_position"][vertex]
        refuse(self.episodes.rows[place], self._case(vertex).start, position)

    def standings(self, count: int) -> list[tuple[int, float, float, float, bool]]:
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
            (
                vertex,
                float(evidence[vertex]),
                case.threshold,
                shares.get(vertex) or case.share,
                vertex in shares,
            )
            for vertex, case in zip(best, map(self._case, best), strict=True)
        ]

    def after_hit(self, source: int, target: int, position: int, chance: float) -> float:
        if target >= self.totals["vertices"][0]:
            return 0.0
        row, totals = self.vertices.rows[target : target + 1].copy(), self.totals[0]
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
        self.totals = saved.array("totals", _TOTALS, (1,))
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


@no_alloc
def follow_episode(episode: Any, gap: float, chance: float) -> None:
    """An episode is over once its evidence has fallen back and its edges have thinned out.

    Both are needed: a learning baseline soon explains a steady anomaly, and an early vertex's
    edges thin out even while it is anomalous.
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
    return bool(max(vertex.evidence[BIRTH], vertex.evidence[LEADER]) >= totals.least_threshold)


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
                _note_peaks(peaks[target], vertices[target])
        elif high and _alarming(totals, vertices[target], episodes):
            return row
    return len(targets)


@no_alloc
def bet_on_one(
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
    return high and _alarming(totals, vertices[target], episodes)


_bet_on_one = Direct(bet_on_one)


@no_alloc
def _fill_margins(all_totals: Records, vertices: Records, chosen: Indices, margins: Floats) -> None:
    for place in range(len(chosen)):
        if chosen[place] < all_totals[0].vertices:
            margins[place] = _margin(all_totals[0], vertices[chosen[place]])[0]


@kernel
def _peak_margins(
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
