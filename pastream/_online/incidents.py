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
_OVER_CHANCE = 5.0  # senders come and go, so two episodes of one period share a few times too many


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
    """Edges by which to tell what senders usually do, and the length of the whole stream."""

    sources: Indices
    targets: Indices
    edges: int

    def activity(self, sources: Ints, edges: Floats, targets: Floats) -> Floats:
        """Each source's part of the edges, or of the distinct pairs if that is more, less those given."""
        pairs = np.sort(self.sources.astype(np.int64) << 32 | self.targets)
        parts = [
            np.maximum(np.searchsorted(owners, sources, "right") - np.searchsorted(owners, sources) - own, 1)
            / len(owners)
            for owners, own in ((pairs >> 32, edges), (pairs[np.diff(pairs, prepend=-1) > 0] >> 32, targets))
        ]
        return np.asarray(np.maximum(*parts))


def links(episodes: Sequence[Episode], traffic: Traffic) -> tuple[Ints, Ints]:
    """The linked pairs of episodes, both ways round.

    By chance, a sender turns up in an episode in proportion to what else it sends. So the count
    of shared senders is about Poisson. It is tested for all senders, and for the main ones.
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
    totals = sent.sum(axis=1)
    parts = np.sort([from_shared[one, other] / totals[one], from_shared[other, one] / totals[other]], axis=0)
    is_large = (parts[1] >= _OF_ONE) & (parts[0] >= _OF_OTHER)
    one, other, chance = one[is_large], other[is_large], np.ones(np.count_nonzero(is_large))
    if not len(one):
        return one, other
    activity = traffic.activity(sources, sent.sum(axis=0), present.sum(axis=0))
    # A sender counts in full if it sent as many edges as the sender of a typical edge did.
    main = table(np.minimum(counts * totals[rows] / np.bincount(rows, counts**2)[rows], 1))
    for weights in (present, main):
        reach, sizes, overlap = weights @ activity, weights.sum(axis=1), (weights @ weights.T)[one, other]
        expected = np.minimum(reach[one] * sizes[other], reach[other] * sizes[one])
        chance = np.minimum(
            chance, np.where(overlap >= _OVER_CHANCE * expected, gammainc(overlap, expected), np.inf)
        )
    # That two episodes start together is a further coincidence, as far as their starts can be known.
    since, until = np.array([each[:2] for each in episodes]).T
    blur = np.minimum(until[one] - since[one], until[other] - since[other]) * _BLUR
    chance *= np.minimum((2 * np.abs(since[one] - since[other]) + blur + 1) / traffic.edges, 1)
    return one[chance < _BY_CHANCE], other[chance < _BY_CHANCE]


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
