"""Who sent an episode's edges, and which episodes share their senders far beyond chance."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from pastream._base.arrays import Floats, Indices, Ints

_BY_CHANCE, _BLUR = 1e-3, 0.1  # a start is known to a tenth of the episode's length
# Real audiences overlap beyond chance wherever tastes do. So the shared senders must also have sent this
# much of one episode's edges, and this much of the other's, which its ordinary senders may dilute.
_OF_ONE, _OF_OTHER = 1 / 3, 1 / 20


class Sender(BaseModel):
    """A source of a finding's or an alert's edges, and how many of those it sent."""

    model_config = ConfigDict(frozen=True)

    vertex: str
    edges: int


class Episode(NamedTuple):
    """A vertex's senders between two positions, busiest first, and among equals the latest."""

    since: int
    until: int
    sources: Ints
    counts: Ints

    @classmethod
    def of(cls, since: int, until: int, sources: Ints | Indices) -> Self:
        distinct, latest, counts = np.unique(sources[::-1], return_index=True, return_counts=True)
        order = np.lexsort((latest, -counts))
        return cls(since, until, distinct[order].astype(np.int64), counts[order])

    def senders(self, name: Callable[[int], str], most: int | None) -> list[Sender]:
        pairs = zip(self.sources[:most].tolist(), self.counts[:most].tolist(), strict=True)
        return [Sender(vertex=name(source), edges=count) for source, count in pairs]


class Traffic(NamedTuple):
    """How many of some edges each source sent, how many those are, and the length of the whole stream."""

    sent_by: Callable[[Ints], Ints]
    among: int
    edges: int


def links(episodes: Sequence[Episode], traffic: Traffic) -> tuple[Ints, Ints]:
    """The linked pairs of episodes, both ways round.

    By chance, a sender of one episode is a given sender of another as often as it sends any other edge. So
    the count of shared senders is about Poisson. It is tested for all senders, and for the main ones.
    """
    # Here, because they are slow to load.
    from scipy.sparse import csr_array
    from scipy.special import gammainc

    rows = np.repeat(np.arange(len(episodes)), [len(each.sources) for each in episodes])
    sources, columns = np.unique(np.concatenate([each.sources for each in episodes]), return_inverse=True)
    counts = np.concatenate([each.counts for each in episodes]).astype(np.float64)

    def table(values: Floats) -> Any:
        return csr_array((values, (rows, columns)), (len(episodes), len(sources)))

    sent, present = table(counts), table(np.ones(len(counts)))
    from_shared = sent @ present.T
    one, other = from_shared.nonzero()
    one, other = one[one != other], other[one != other]
    if not len(one):
        return one, other
    totals, chance = sent.sum(axis=1), np.ones(len(one))
    parts = np.sort([from_shared[one, other] / totals[one], from_shared[other, one] / totals[other]], axis=0)
    activity = np.maximum(traffic.sent_by(sources) - sent.sum(axis=0), 1) / traffic.among
    # A sender counts in full if it sent as many edges as the sender of a typical edge did.
    main = table(np.minimum(counts * totals[rows] / np.bincount(rows, counts**2)[rows], 1))
    for weights in (present, main):
        reach, sizes, overlap = weights @ activity, weights.sum(axis=1), (weights @ weights.T)[one, other]
        expected = np.minimum(reach[one] * sizes[other], reach[other] * sizes[one])
        chance = np.minimum(chance, gammainc(overlap, expected))
    # That two episodes start together is a further coincidence, as far as their starts can be known.
    since, until = np.array([each[:2] for each in episodes]).T
    blur = np.minimum(until[one] - since[one], until[other] - since[other]) * _BLUR
    chance *= np.minimum((2 * np.abs(since[one] - since[other]) + blur + 1) / traffic.edges, 1)
    is_link = (chance < _BY_CHANCE) & (parts[1] >= _OF_ONE) & (parts[0] >= _OF_OTHER)
    return one[is_link], other[is_link]


def groups(episodes: Sequence[Episode], traffic: Traffic) -> list[str | None]:
    """For each episode the name of its group, counted from 1 in order of their first members; or None."""
    if len(episodes) < 2:
        return [None] * len(episodes)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = links(episodes, traffic)
    labels = connected_components(coo_array((np.ones(len(pairs[0])), pairs), (len(episodes),) * 2))[1]
    sizes, names = np.bincount(labels), dict[int, str]()
    return [names.setdefault(label, str(len(names) + 1)) if sizes[label] > 1 else None for label in labels]
