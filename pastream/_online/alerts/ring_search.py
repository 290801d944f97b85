"""The search for a ring: accounts that choose the same targets at nearly the same time, far beyond chance.

An edge is *in step* with a set of accounts if two of them chose its target just before or after it. The
search starts from a few accounts, takes in those with more edges in step than chance allows, and repeats.
Chance is the part of everybody else's edges, at about the same time, that are in step too. The *lag* that
counts as "just before" is whichever makes the ring least likely by chance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Flags, Floats, Indices, Ints, Records
from pastream._base.kernels import kernel, no_alloc
from pastream._online.alerts.odd_values import poisson_surprise

SEED_EVIDENCE = 3.0  # nats of `lockstep`, from which an account is worth a search
FEWEST = 3  # accounts in a ring, targets that it serves, and accounts that serve each
_NEIGHBOURS = 12  # senders of one target, each way, who can be in step: a hub then costs no more than another
_CLOSE = 4  # times the typical count of senders from one member to the next, on a target that it serves
_LAG_STEP = 4  # the factor from one lag that is tried to the next
_LONGEST_LAG = 1 / 8  # of the stream. Accounts that only agree in the end share a taste, not a job.
_STRETCH_LAGS, _SHORTEST_STRETCH = 8, 1000  # chance is taken from stretches of so many lags, or edges
_MOST_STRETCHES = 8192  # however long a stream has run
_FEWEST_OTHERS = 100  # edges that a stretch is taken to have, though a monitor has kept only the members'
_SPARSE = 8  # vertices for each edge, from which a sort costs less than tables for them all
_GROWING_ROUNDS, _ROUNDS = 3, 14
# While a ring grows, its other members count as chance. So it takes less to join than to stay.
_TO_JOIN, _TO_STAY = 4.0, 3.0  # nats of surprise; the second beyond the logarithm of the count of senders
_TIMES_TO_JOIN, _TIMES_TO_STAY = 3.0, 10.0  # the edges in step, over those by chance
_OF_TYPICAL = 1 / 4  # of a typical member's edges in step: a passer-by has fewer
_EDGE = np.dtype([
    ("source", "<i4"), ("target", "<i4"), ("position", "<i8"), ("time", "<i8"),
    ("basket", "<i4"),  # the same for a sender's edges with nobody else's between them
    ("stretch", "<i2"),  # of the stream, from which its chance is taken
    ("lag", "<i2"),  # within a round: the place of the first lag at which it is in step, plus one; or 0
])  # fmt: skip


class Block(NamedTuple):
    """The outcome of a search: accounts whose edges are in step, and how unlikely that is."""

    accounts: Ints
    strengths: Floats  # each one's surprise, over that which it takes to stay
    served: Ints  # targets on which its edges are close together, and not strewn among others'
    rows: Ints  # of its edges that are in step, in order
    expected: float  # how many would be in step by chance
    evidence: float  # in nats


class RingSearch:
    """Looks for rings among some edges, which are in order of position. Only a pair's first edge counts.

    A vertex that `is_ignored` is in no ring, and no ring serves it.
    """

    def __init__(
        self,
        sources: Indices,
        targets: Indices,
        positions: Ints,
        times: Ints | None,
        is_ignored: Callable[[int], bool],
    ) -> None:
        self._is_ignored = is_ignored
        self._vertices, sources, targets = _numbered_anew(sources, targets)
        self._rows = firsts = _first_edges(sources, targets, _grouped(targets, np.arange(len(targets)))[0])
        # An edge's *place* is in this table, which is in order of target and then of position.
        self._edges = edges = np.zeros(len(firsts), _EDGE)
        edges["source"], edges["target"] = sources[firsts], targets[firsts]
        edges["position"], edges["time"] = positions[firsts], (positions if times is None else times)[firsts]
        edges["basket"] = np.cumsum(np.diff(sources, prepend=-1) != 0)[firsts]
        places = np.full(len(sources), -1)
        places[firsts] = np.arange(len(firsts))
        self._by_source, self._starts = _grouped(sources[places >= 0], places[places >= 0])
        span = int(positions[-1] - positions[0]) + 1
        self._stretch_length = math.ceil(span / min(max(span // _SHORTEST_STRETCH, 1), _MOST_STRETCHES))
        edges["stretch"] = (edges["position"] - positions[0]) // self._stretch_length
        self._stretch_edges = np.bincount(edges["stretch"])
        longest = max(int(positions[-1]) * _LONGEST_LAG, 1)
        steps = np.arange(math.ceil(math.log(longest, _LAG_STEP)) + 1)
        self._lags = np.minimum(_LAG_STEP**steps, int(longest))
        self._to_stay = math.log(max(int(np.count_nonzero(np.diff(self._starts))), 1)) + _TO_STAY

    def around(self, seeds: Ints) -> Block | None:
        """The ring that these accounts lead to, if there is one."""
        senders = self._vertices[: len(self._starts) - 1]
        places = np.minimum(np.searchsorted(senders, seeds), len(senders) - 1)
        members = seeds = np.unique(places[senders[places] == seeds])
        for turn in range(_ROUNDS):
            own = np.sort(_sent_by(self._by_source, self._starts, members))
            company = 1 if len(members) < FEWEST else 2  # One or two seeds cannot yet flank an edge.
            places, lags = _in_step(self._edges, own, company, self._lags)
            is_other = ~np.isin(self._edges["source"][places], members)
            chances = self._chances(own, places[is_other], lags[is_other])
            accounts, counts, expected = _tally(
                self._edges, self._by_source, self._starts, places, lags, chances
            )
            surprise = poisson_surprise(counts, expected)
            is_growing = turn < _GROWING_ROUNDS
            qualified = self._qualify(counts, expected, surprise, is_growing)
            # The lag at which the accounts that qualify are least likely by chance, all together.
            lag = int(((surprise - _TO_JOIN) * qualified).sum(axis=0).argmax())
            is_kept = qualified[:, lag]
            is_kept[is_kept] = self._are_wanted(accounts[is_kept])
            kept = np.union1d(accounts[is_kept], seeds if turn == 0 else accounts[:0])
            if len(kept) < FEWEST:
                return None
            places = places[(lags <= lag) & np.isin(self._edges["source"][places], kept)]
            if not is_growing and np.array_equal(kept, members):  # It is stable, but may be several rings.
                kept = _main_part(self._edges[places], self._lags[lag])
                if len(kept) == len(members):
                    break
            members = kept
        members = accounts[is_kept]
        served = self._served(places)
        if len(served) < FEWEST or not np.isin(seeds, members).any():
            return None
        strengths, rows = surprise[is_kept, lag] / self._to_stay, np.sort(self._rows[places])
        evidence = float(surprise[is_kept, lag].sum())
        by_chance = float(expected[is_kept, lag].sum())
        return Block(self._vertices[members], strengths, self._vertices[served], rows, by_chance, evidence)

    def _are_wanted(self, vertices: Ints) -> Flags:
        return ~np.fromiter(map(self._is_ignored, self._vertices[vertices].tolist()), np.bool_)

    def _served(self, places: Ints) -> Ints:
        """The targets of these edges, but for popular ones on which members only happen to pass."""
        targets = self._edges["target"][places].astype(np.int64)
        is_same, gaps = np.diff(targets) == 0, np.diff(places)
        typical = np.median(gaps[is_same]) if is_same.any() else 0
        follows_closely = is_same & (gaps <= _CLOSE * typical)
        targets, counts = np.unique(targets[1:][follows_closely], return_counts=True)
        targets = targets[counts >= FEWEST - 1]
        return np.asarray(targets[self._are_wanted(targets)])

    def _qualify(self, counts: Floats, expected: Floats, surprise: Floats, is_growing: bool) -> Flags:
        """Which accounts would be members, at each lag."""
        least, times = (_TO_JOIN, _TIMES_TO_JOIN) if is_growing else (self._to_stay, _TIMES_TO_STAY)
        is_kept: Flags = (counts >= FEWEST) & (surprise >= least) & (counts >= times * expected)
        weights = surprise * is_kept
        typical = (counts * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
        return np.asarray(is_kept & (counts >= _OF_TYPICAL * typical))

    def _chances(self, own: Ints, others: Ints, lags: Ints) -> Floats:
        """The part of non-members' edges that are in step, by stretch of the stream and by lag.

        `own` are the members' edges, and `others` the rest that are in step, at these `lags`.
        """
        stretches, count = self._edges["stretch"], len(self._stretch_edges)
        cells = (stretches[others].astype(np.int64) + 1) * len(self._lags) + lags
        in_step = np.bincount(cells, minlength=(count + 1) * len(self._lags))
        in_step = in_step.reshape(count + 1, -1).cumsum(axis=1).cumsum(axis=0)
        everyone = np.append(0, np.cumsum(self._stretch_edges - np.bincount(stretches[own], minlength=count)))
        # A long lag needs a longer view: so many stretches each way.
        reach, middles = _STRETCH_LAGS * self._lags // (2 * self._stretch_length), np.arange(count)[:, None]
        lows, highs = np.maximum(middles - reach, 0), np.minimum(middles + reach + 1, count)
        near = np.take_along_axis(in_step, highs, 0) - np.take_along_axis(in_step, lows, 0)
        return np.asarray((near + 1) / np.maximum(everyone[highs] - everyone[lows] + 1, _FEWEST_OTHERS))


def _numbered_anew(sources: Indices, targets: Indices) -> tuple[Ints, Indices, Indices]:
    """Some vertices in order, and each edge's ends as places among those. Idle ones may be left out."""
    count = int(max(sources.max(), targets.max())) + 1
    if count <= _SPARSE * len(sources):
        return np.arange(count), sources, targets
    vertices, ends = np.unique(np.append(sources, targets), return_inverse=True)
    sources, targets = ends.astype(np.int32).reshape(2, -1)
    return vertices.astype(np.int64), sources, targets


def _main_part(edges: Records, lag: int) -> Ints:
    """The accounts of the largest part that hangs together, among edges that are in order of place.

    A *visit* is some edges to one target, each within the lag of the last. Two visits are joined by a pair of
    accounts that were in both. So neither one account nor one customer can make two rings one.
    """
    from scipy.sparse import coo_array  # Here, because these are slow to load.
    from scipy.sparse.csgraph import connected_components

    sources = edges["source"].astype(np.int64)
    visits = np.append(0, np.cumsum((np.diff(edges["target"]) != 0) | (np.diff(edges["position"]) > lag)))
    visited, pairs = [], []
    for apart in range(1, _NEIGHBOURS + 1):
        firsts = np.flatnonzero(visits[apart:] == visits[:-apart])
        one, other = sources[firsts], sources[firsts + apart]
        visited.append(visits[firsts])
        pairs.append(np.minimum(one, other) << 32 | np.maximum(one, other))
    # A graph of the visits, and after them the pairs.
    ends = np.concatenate(visited), len(edges) + np.unique(np.concatenate(pairs), return_inverse=True)[1]
    size = len(edges) + len(ends[0])
    parts = connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)))[1][visits]
    return np.unique(sources[parts == np.bincount(parts).argmax()])


def _grouped(vertices: Indices, values: Ints) -> tuple[Ints, Ints]:
    """The values, in order of their vertices; and where each vertex's start, with the end of the last."""
    ordered, starts = np.empty(len(values), np.int64), np.zeros(int(vertices.max(initial=0)) + 3, np.int64)
    _fill_groups(vertices, values, ordered, starts)
    return ordered, starts[:-1]


@no_alloc
def _fill_groups(vertices: Indices, values: Ints, ordered: Ints, starts: Ints) -> None:
    for vertex in vertices:
        starts[vertex + 2] += 1
    for vertex in range(2, len(starts)):
        starts[vertex] += starts[vertex - 1]
    for row in range(len(values)):
        ordered[starts[vertices[row] + 1]] = values[row]
        starts[vertices[row] + 1] += 1


def _first_edges(sources: Indices, targets: Indices, by_target: Ints) -> Ints:
    """Those of the rows `by_target` that are the first of their pair, and are no self-loops."""
    last_targets = np.full(int(sources.max()) + 1, -1, np.int32)
    return by_target[: _keep_firsts(sources, targets, by_target, last_targets)]


@no_alloc
def _keep_firsts(sources: Indices, targets: Indices, by_target: Ints, last_targets: Indices) -> int:
    count = 0
    for row in by_target:
        if last_targets[sources[row]] != targets[row] != sources[row]:
            last_targets[sources[row]], by_target[count] = targets[row], row
            count += 1
    return count


@kernel
def _sent_by(by_source: Ints, starts: Ints, accounts: Ints) -> Ints:
    """The places of these accounts' edges."""
    count = 0
    for account in accounts:
        count += starts[account + 1] - starts[account]
    places = np.empty(count, np.int64)
    for account in accounts:
        for entry in range(starts[account], starts[account + 1]):
            count -= 1
            places[count] = by_source[entry]
    return places


@kernel
def _in_step(edges: Records, own: Ints, company: int, lags: Ints) -> tuple[Ints, Ints]:
    """The places of the edges that have so much `company`, 1 or 2, among those at the sorted places `own`.

    Also returns, for each, the place in `lags` of the shortest at which it has.
    """
    found = np.empty((2, min(len(own) * (2 * _NEIGHBOURS + 1), len(edges))), np.int64)
    count = done = first = 0
    for middle in own:
        for place in range(max(middle - _NEIGHBOURS, done), min(middle + _NEIGHBOURS + 1, len(edges))):
            while own[first] < place - _NEIGHBOURS:
                first += 1
            nearest = second = lags[-1] + 1
            for other in own[first:]:
                if other > place + _NEIGHBOURS:
                    break
                if other != place and edges[other].target == edges[place].target:
                    lag = abs(edges[other].position - edges[place].position)
                    nearest, second = min(nearest, lag), min(second, max(nearest, lag))
            lag = nearest if company == 1 else second
            if lag <= lags[-1]:
                found[0, count], found[1, count] = place, 0
                while lags[found[1, count]] < lag:
                    found[1, count] += 1
                count += 1
        done = middle + _NEIGHBOURS + 1
    return found[0, :count], found[1, :count]


def _tally(
    edges: Records, by_source: Ints, starts: Ints, places: Ints, lags: Ints, chances: Floats
) -> tuple[Ints, Floats, Floats]:
    """The accounts with a few edges in step; and by lag, how many those are, and would be by chance.

    A basket counts once. Where times are coarse, as the years of citations are, one basket is spread through
    its tie. So an account whose edges in step all have one time has none.
    """
    accounts = np.flatnonzero(np.bincount(edges["source"][places]) >= FEWEST)
    counts, expected = np.zeros((2, len(accounts), chances.shape[1]))
    baskets, times = np.full((2, chances.shape[1]), -1)
    edges["lag"][places] = lags + 1
    _fill_tallies(edges, by_source, starts, accounts, chances, counts, expected, baskets, times)
    edges["lag"][places] = 0
    return accounts, counts, expected


@no_alloc
def _fill_tallies(
    edges: Records, by_source: Ints, starts: Ints, accounts: Ints, chances: Floats,
    counts: Floats, expected: Floats, baskets: Ints, times: Ints,
) -> None:  # fmt: skip
    """Fill `counts` and `expected`. By lag, `baskets` and `times` hold those of an account's last edge."""
    for row, account in enumerate(accounts):
        first_spread = chances.shape[1]
        for place in by_source[starts[account] : starts[account + 1]]:
            edge = edges[place]
            for lag in range(chances.shape[1]):
                expected[row, lag] += chances[edge.stretch, lag]
            for lag in range(edge.lag - 1 if edge.lag else chances.shape[1], chances.shape[1]):
                if baskets[lag] >= 0 and times[lag] != edge.time:
                    first_spread = min(first_spread, lag)
                counts[row, lag] += baskets[lag] != edge.basket
                baskets[lag], times[lag] = edge.basket, edge.time
        for lag in range(chances.shape[1]):
            baskets[lag] = -1
            if lag < first_spread:
                counts[row, lag] = 0
