"""Check that a signal's evidence is online, survives a restart, and stays low when nothing is wrong."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._conformance.checks import (
    Check,
    graph_from,
    has_options_that_can_be_saved,
    irregular_edges,
    require,
    require_bounded,
)
from pastream._graph.features import FeatureColumns
from pastream._graph.pool import pools_of
from pastream._online.baselines import Adaptive
from pastream._online.signals.contract import Signal, SignalEdges
from pastream._online.signals.trackers import GuardedTracker, start_tracker
from pastream._paper.simulation import simulate

_OPENING = 100  # edges by which a tracker has made whatever it needs only once
_NULL_EDGES = 6000
# Each edge may open a run that reaches x with chance exp(-x), so all stay below this but once in 10,000.
_MOST_BY_CHANCE = float(np.log(_NULL_EDGES * 10_000))


def _stream(edges: Ints, timed: bool, undirected: bool = False) -> SignalEdges:
    """Edges as a tracker is given them. Their times are whole hours, with ties, and a few are late."""
    graph = graph_from(edges, undirected)
    sources, targets = graph.sources.copy(), graph.targets.copy()
    chances = Adaptive().start().observe(sources, targets, pools_of(sources, targets))
    times = 3600 * np.cumsum(np.random.default_rng(0).exponential(5, len(targets))).round()
    times[50::97] -= 20 * 3600
    positions = np.arange(1, len(targets) + 1)
    return SignalEdges(
        sources, targets, positions, times if timed else None, chances, graph.vertices, graph.features
    )


@cache
def _streams(needs_times: bool, role: str) -> list[SignalEdges]:
    """The sample streams. Accounts are never judged on undirected edges, so their signals get none."""
    return [
        _stream(simulate(120, 3, 0.5, beta=2.0, tau=60, seed=1), True),
        _stream(irregular_edges(80, 400), needs_times),
        _stream(irregular_edges(60, 200), True, undirected=role == "target"),
    ]


def _started(signal: Signal) -> GuardedTracker:
    return GuardedTracker(signal, start_tracker(signal))


def _evidence(tracker: GuardedTracker, edges: SignalEdges, cuts: range | list[int]) -> Floats:
    """What the tracker answers when it is given the edges in batches, from each of `cuts` to the next."""
    known = np.maximum.accumulate(np.maximum(edges.sources, edges.targets)) + 1  # vertices, after each edge
    answers = []
    for start, end in pairwise(cuts):
        rows: dict[str, Any] = {
            name: column[start:end].copy()
            for name, column in vars(edges).items()
            if isinstance(column, np.ndarray)
        }
        assert isinstance(edges.features, FeatureColumns)
        rows["features"] = edges.features.of_rows(slice(start, end))
        answers.append(tracker.observe(replace(edges, **rows, vertices=int(known[end - 1]))))
    return np.concatenate(answers)


def _same(evidence: Floats, other: Floats) -> bool:
    return np.allclose(evidence, other, rtol=1e-9, atol=1e-12)


def _is_online(signal: Signal) -> None:
    for edges in _streams(signal.needs_times, signal.role):
        size = len(edges.targets)
        whole, again, singly = (
            _evidence(_started(signal), edges, cuts) for cuts in ([0, size], [0, size], range(size + 1))
        )
        require(
            _same(whole, again),
            "two trackers gave different evidence for one stream: let start() make all state afresh, "
            "and seed any random generator there",
        )
        require(
            _same(whole, singly),
            "its evidence depends on how edges are batched: answer for each edge from the edges up to it",
        )


def _survives_a_restart(signal: Signal) -> None:
    for edges in _streams(signal.needs_times, signal.role):
        size, original, restored = len(edges.targets), _started(signal), _started(signal)
        _evidence(original, edges, [0, size // 2])
        restored.restore({name: np.array(array) for name, array in original.state().items()})
        require(
            _same(*(_evidence(each, edges, [size // 2, size]) for each in (restored, original))),
            "after restore(state()) its evidence differs: put everything that it has learned in state()",
        )


def _is_quiet_by_chance(signal: Signal) -> None:
    edges = _stream(simulate(_NULL_EDGES // 3, 3, 0.1, seed=1), True)
    highest = _evidence(_started(signal), edges, [0, _NULL_EDGES]).max()
    require(
        highest <= _MOST_BY_CHANCE,
        f"on a stream without an anomaly its evidence reached {highest:,.0f}, above {_MOST_BY_CHANCE:.0f}: "
        "give a log-likelihood ratio in nats, not a count or a score",
    )


def _judges_the_sender(signal: Signal) -> None:
    """A signal on accounts stays low when senders that act at random all take to one target."""
    if signal.role != "account":
        return
    random = np.random.default_rng(0)
    sources, targets = random.integers(0, 300, (2, _NULL_EDGES))
    targets[_NULL_EDGES // 2 :: 3] = 300
    edges = _stream(np.column_stack([sources, 300 + targets]), True)
    highest = _evidence(_started(signal), edges, [0, _NULL_EDGES]).max()
    require(
        highest <= _MOST_BY_CHANCE,
        f"its evidence reached {highest:,.0f} where a target was unusual and no sender was: "
        "a signal on accounts answers with the evidence on each edge's source, in nats",
    )


def _grows_with_vertices_only(budget: int, signal: Signal) -> None:
    for vertices, count in ((2000, 4000), (40, 12_000)):
        edges, tracker, sizes = _stream(irregular_edges(vertices, count), True), _started(signal), []
        for cuts in ([0, _OPENING], [_OPENING, len(edges.targets)]):
            _evidence(tracker, edges, cuts)
            sizes.append(sum(array.nbytes for array in tracker.state().values()))
        require_bounded(sizes[1] - sizes[0], vertices, count, budget)


def checks(bytes_per_vertex: int) -> list[Check]:
    return [
        _is_online,
        _survives_a_restart,
        _is_quiet_by_chance,
        _judges_the_sender,
        has_options_that_can_be_saved,
        partial(_grows_with_vertices_only, bytes_per_vertex),
    ]
