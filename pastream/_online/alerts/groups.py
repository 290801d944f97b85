"""Who sent an episode's edges, and which episodes share their senders far beyond chance."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._base.hashing import empty_slots, factorized, first_slot, slot_of
from pastream._base.kernels import no_alloc
from pastream._online.alerts.records import Sender

_BY_CHANCE, _BLUR = 1e-3, 0.1  # a start is known to a tenth of the episode's length
# Real audiences overlap beyond chance wherever tastes do. So the shared senders must also have sent this
# much of one episode's edges, and this much of the other's, which its ordinary senders may dilute.
_OF_ONE, _OF_OTHER = 1 / 3, 1 / 20
_OVER_CHANCE = 5.0  # senders come and go, so two episodes of one period share a few times too many
_ODD = 2_654_435_761  # spreads a source over all the bits, to hash it with a target


class EpisodeSenders(NamedTuple):
    """A vertex's senders between two positions, busiest first, and among equals the latest."""

    since: int
    until: int
    sources: Ints
    counts: Ints

    @classmethod
    def of(cls, since: int, until: int, sources: Ints | Indices) -> Self:
        distinct, places = factorized(sources[::-1])
        counts = np.bincount(places)
        order = np.argsort(-counts, kind="stable")
        return cls(since, until, distinct[order], counts[order])

    def named(self, name: Callable[[int], str], most: int | None) -> list[Sender]:
        pairs = zip(self.sources[:most].tolist(), self.counts[:most].tolist(), strict=True)
        return [Sender(vertex=name(source), edges=count) for source, count in pairs]


class Traffic(NamedTuple):
    """Edges by which to tell what senders usually do, and the length of the whole stream."""

    sources: Indices
    targets: Indices
    edges: int

    def activity(self, sources: Ints, edges: Ints, targets: Ints) -> Floats:
        """Each source's part of all edges, or of all distinct pairs if that is more. None is given twice.

        So many `edges`, to so many `targets`, are each one's within the episodes, and are left out.
        """
        sent = np.zeros((2, len(sources)), np.int64)
        # With room to spare, the search for any other source mostly ends at its first slot.
        slots = empty_slots(4 * len(sources)), empty_slots(len(self.sources))
        pairs = _count_sent(self.sources, self.targets, sources, *slots, sent)
        of_edges = np.maximum(sent[0] - edges, 1) / len(self.sources)
        return np.asarray(np.maximum(of_edges, np.maximum(sent[1] - targets, 1) / pairs))


@no_alloc
def _count_sent(
    sources: Indices, targets: Indices, chosen: Ints, chosen_slots: Indices, pair_slots: Indices, sent: Ints
) -> int:
    """Fill the two rows of `sent` with the edges and the distinct targets of each of the `chosen` sources.

    Returns the count of all distinct pairs of a source and a target. Both hash tables start empty.
    """
    for place in range(len(chosen)):
        chosen_slots[slot_of(chosen_slots, chosen, chosen[place])] = place + 1
    pairs = 0
    for row in range(len(sources)):
        source, target = sources[row], targets[row]
        slot = first_slot(pair_slots, np.int64(source) * _ODD + target)
        while pair_slots[slot] and (
            sources[pair_slots[slot] - 1] != source or targets[pair_slots[slot] - 1] != target
        ):
            slot = (slot + 1) & (len(pair_slots) - 1)
        is_new, pair_slots[slot] = pair_slots[slot] == 0, row + 1
        pairs += is_new
        slot = slot_of(chosen_slots, chosen, source)
        if chosen_slots[slot]:
            sent[0, chosen_slots[slot] - 1] += 1
            sent[1, chosen_slots[slot] - 1] += is_new
    return pairs


class SendersTable(NamedTuple):
    """Several episodes as columns. The last three have an entry for each sender of each episode."""

    since: Ints
    until: Ints
    owners: Ints  # the episode of each entry, in order
    sources: Ints
    counts: Ints

    @classmethod
    def of(cls, episodes: Sequence[EpisodeSenders]) -> Self:
        since, until, sources, counts = zip(*episodes, strict=True)
        owners = np.repeat(np.arange(len(episodes)), [len(each) for each in sources])
        return cls(np.array(since), np.array(until), owners, np.concatenate(sources), np.concatenate(counts))


def links(episodes: SendersTable, traffic: Traffic, leaders: int) -> tuple[Ints, Ints]:
    """The linked pairs of episodes, of which the earlier is among the first `leaders`.

    By chance, a sender turns up in an episode in proportion to what else it sends. So the count
    of shared senders is about Poisson. It is tested for all senders, and for the main ones.
    """
    since, until, owners = episodes[:3]
    sources, columns = factorized(episodes.sources)
    counts, size = episodes.counts.astype(np.float64), len(since)
    totals = np.asarray(np.bincount(owners, counts, size), np.float64)
    # A sender counts in full if it sent as many edges as the sender of a typical edge did.
    main = np.minimum(counts * totals[owners] / np.bincount(owners, counts**2)[owners], 1)
    one, other, overlaps = _large_overlaps(owners, columns, counts, main, totals, leaders)
    if not len(one):
        return one, other
    from scipy.special import gammainc  # Here, because it is slow to load.

    activity = traffic.activity(sources, np.bincount(columns, counts), np.bincount(columns))[columns]
    chance = np.ones(len(one))
    for weights, overlap in zip((np.ones(len(main)), main), overlaps, strict=True):
        reach, sizes = np.bincount(owners, weights * activity), np.bincount(owners, weights)
        expected = np.minimum(reach[one] * sizes[other], reach[other] * sizes[one])
        tail = np.where(overlap >= _OVER_CHANCE * expected, gammainc(overlap, expected), np.inf)
        chance = np.minimum(chance, tail)
    # That two episodes start together is a further coincidence, as far as their starts can be known.
    blur = np.minimum(until[one] - since[one], until[other] - since[other]) * _BLUR
    chance *= np.minimum((2 * np.abs(since[one] - since[other]) + blur + 1) / traffic.edges, 1)
    return one[chance < _BY_CHANCE], other[chance < _BY_CHANCE]


def _large_overlaps(
    owners: Ints, columns: Ints, counts: Floats, main: Floats, totals: Floats, leaders: int
) -> tuple[Ints, Ints, Floats]:
    """The pairs whose shared senders sent enough of both; and how many those are, and how many main ones."""
    by_sender, ends = np.argsort(columns), np.append(0, np.cumsum(np.bincount(columns)))
    starts, found = np.searchsorted(owners, np.arange(leaders + 1)), []
    for lead in range(leaders):
        shared = np.zeros((4, len(totals)))
        _add_shared(shared, starts[lead], starts[lead + 1], owners, columns, by_sender, ends, counts, main)
        others = lead + 1 + np.flatnonzero(shared[2, lead + 1 :])
        parts = shared[0, others] / totals[lead], shared[1, others] / totals[others]
        others = others[(np.maximum(*parts) >= _OF_ONE) & (np.minimum(*parts) >= _OF_OTHER)]
        found.append((np.full(len(others), lead), others, shared[2:, others]))
    one, other, overlaps = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    return one, other, overlaps


@no_alloc
def _add_shared(
    shared: Floats, start: int, end: int, owners: Ints, columns: Ints, by_sender: Ints, ends: Ints,
    counts: Floats, main: Floats,
) -> None:  # fmt: skip
    """Compare the episode whose entries are `start` to `end` with all. `shared` has a column for each.

    Its rows get the common senders' edges in this episode and in that, their count, and their weight as main
    senders. `by_sender[ends[s]:ends[s + 1]]` are the entries of the sender in column `s`.
    """
    for entry in range(start, end):
        for place in range(ends[columns[entry]], ends[columns[entry] + 1]):
            twin = by_sender[place]
            shared[0, owners[twin]] += counts[entry]
            shared[1, owners[twin]] += counts[twin]
            shared[2, owners[twin]] += 1
            shared[3, owners[twin]] += main[entry] * main[twin]


def groups(episodes: Sequence[EpisodeSenders], traffic: Traffic) -> list[str | None]:
    """For each episode the name of its group, counted from 1 in order of their first members; or None."""
    if len(episodes) < 2:
        return [None] * len(episodes)
    pairs = links(SendersTable.of(episodes), traffic, len(episodes))
    if not len(pairs[0]):
        return [None] * len(episodes)
    from scipy.sparse import coo_array  # Here, because these are slow to load.
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(coo_array((np.ones(len(pairs[0])), pairs), (len(episodes),) * 2))[1]
    sizes, names = np.bincount(labels), dict[int, str]()
    return [names.setdefault(label, str(len(names) + 1)) if sizes[label] > 1 else None for label in labels]
