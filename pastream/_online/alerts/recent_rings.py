"""The rings that a monitor remembers, so that one keeps its id as it grows, and its targets join it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._online.alerts.groups import EpisodeSenders
from pastream._online.alerts.ring_search import FEWEST, Block
from pastream._state.declared import FORGOTTEN, Renumbering, Stateful
from pastream._state.snapshot import Snapshot, require

_RINGS_KEPT = 200
_MORE_ACCOUNTS, _MORE_TARGETS = 1.3, 4.0  # the factors by which a ring must grow for another alert
_MOST_DRAWN, _FEWEST_DRAWN = 1200, 6  # of a ring's chart: edges, since more would blot it; and targets
_OF_EPISODE = 1 / 4  # of a target's edges, which a ring must have sent to be said to serve it


@dataclass(eq=False)
class KnownRing:
    """A ring that a monitor remembers, with all that its searches have found so far."""

    id: str
    since: int
    until: int = 0
    searched_at: int = 0
    expected: float = 0.0  # of its edges in step, by chance
    alerted: tuple[int, int] = (0, 0)  # its counts of accounts and of targets at its last alert
    accounts: Counter[int] = field(default_factory=Counter)  # each with its edges in step
    targets: set[int] = field(default_factory=set)

    @property
    def has_grown(self) -> bool:
        """Whether it is much larger than at its last alert."""
        accounts, targets = self.alerted
        has_more_accounts = len(self.accounts) >= max(_MORE_ACCOUNTS * accounts, accounts + FEWEST)
        return has_more_accounts or len(self.targets) >= _MORE_TARGETS * targets

    def add(self, block: Block, edges: Records) -> None:
        """Take in what a search found. `edges` are the block's rows, of which earlier ones found some."""
        before = self.accounts.total()
        self.accounts += Counter(edges["source"][edges["position"] > self.until].tolist())
        self.accounts |= Counter(edges["source"].tolist())
        self.expected += block.expected * (self.accounts.total() - before) / len(edges)
        self.targets |= set(block.served.tolist())
        self.since = min(self.since, int(edges["position"][0]) - 1)
        self.until = max(self.until, int(edges["position"][-1]))


class RecentRings(Stateful):
    """The rings that were last found or found again, latest last."""

    def __init__(self) -> None:
        super().__init__()
        self.rings: list[KnownRing] = []

    def of(self, account: int) -> KnownRing | None:
        return next((ring for ring in reversed(self.rings) if account in ring.accounts), None)

    def serving(self, episode: EpisodeSenders) -> KnownRing | None:
        """The ring whose accounts sent much of a target's episode."""
        sent = dict(zip(episode.sources.tolist(), episode.counts.tolist(), strict=True)) if self.rings else {}
        for ring in reversed(self.rings):
            own = [sent[account] for account in ring.accounts.keys() & sent.keys()]
            if len(own) >= FEWEST and sum(own) >= _OF_EPISODE * episode.counts.sum():
                return ring
        return None

    def add(self, block: Block, edges: Records) -> KnownRing:
        """Note what a search found, and return its ring. A new one has no id yet.

        Rings that turn out to be one go on as the earliest of them.
        """
        found = set(block.accounts.tolist())
        same = [ring for ring in self.rings if are_one_ring(found, set(ring.accounts))]
        same.sort(key=lambda ring: ring.since)
        ring, *others = same or [KnownRing("", int(edges["position"][0]))]
        for other in others:
            ring.accounts |= other.accounts
            ring.targets |= other.targets
            ring.expected += other.expected
        ring.add(block, edges)
        self.rings = [*(each for each in self.rings if each not in same), ring][-_RINGS_KEPT:]
        return ring

    def save(self, vertices: int) -> Snapshot:
        def as_json(ring: KnownRing) -> dict[str, Any]:
            return vars(ring) | {"accounts": sorted(ring.accounts.items()), "targets": sorted(ring.targets)}

        return Snapshot({"rings": list(map(as_json, self.rings))})

    def load(self, saved: Snapshot, vertices: int) -> None:
        self.rings = [KnownRing(**each) for each in saved.meta["rings"]]
        for ring in self.rings:
            ring.accounts, ring.targets = Counter(dict(ring.accounts)), set(ring.targets)
            require(
                all(0 <= each < vertices for each in (*ring.accounts, *ring.targets)),
                "a ring names no vertex",
            )

    def renumber(self, change: Renumbering) -> None:
        for ring in self.rings:
            ring.accounts = Counter({int(change.numbers[old]): edges for old, edges in ring.accounts.items()})
            del ring.accounts[FORGOTTEN]
            ring.targets = {int(change.numbers[old]) for old in ring.targets} - {FORGOTTEN}
        self.rings = [ring for ring in self.rings if ring.accounts]


def edges_to_draw(targets: Records) -> Ints:
    """The places of as many of a ring's edges as a chart can show, given each one's target.

    Whole targets are left out, evenly over time, since it is a target's edges together that show lockstep.
    """
    _, firsts, which = np.unique(targets, return_index=True, return_inverse=True)
    in_order = np.argsort(np.argsort(firsts))[which]
    step = min(-(-len(targets) // _MOST_DRAWN), len(firsts) // _FEWEST_DRAWN)
    kept = np.flatnonzero(in_order % max(step, 1) == 0)
    return kept[np.linspace(0, len(kept) - 1, min(len(kept), _MOST_DRAWN)).astype(np.int64)]


def are_one_ring(accounts: set[int], others: set[int]) -> bool:
    """Whether half of the smaller set is in the other. Two farms may well share a few accounts."""
    return 2 * len(accounts & others) >= min(len(accounts), len(others))
