"""Which targets of a log belong together: those that one ring served, and flagged ones that share senders.

A ring is a group whose accounts are known. So groups lead to rings, and both are numbered in one series.
"""

from functools import reduce
from itertools import count

import numpy as np

from pastream._base.arrays import Ints
from pastream._engine.accounts import Accounts
from pastream._online.alerts.groups import EpisodeSenders, Traffic, groups

_MOST_SEEDS = 200  # senders of a group, from which a search for its ring starts


class Grouping:
    """The groups of some flagged vertices, each given with the senders of its strongest episode."""

    def __init__(
        self, flagged: dict[int, EpisodeSenders], traffic: Traffic, accounts: Accounts | None
    ) -> None:
        self.group_of: dict[int, int] = {}  # counted from 1, with the rings first
        self.ring_accounts: dict[int, Ints] = {}  # for each vertex that a ring served
        # For each vertex that shares its senders: how many vertices do, and how many senders they all have.
        self.sizes: dict[int, tuple[int, int]] = {}
        linked: dict[str, dict[int, Ints]] = {}  # by group: its members, each with its senders
        names = groups([*flagged.values()], traffic)
        for (vertex, episode), name in zip(flagged.items(), names, strict=True):
            if name is not None:
                linked.setdefault(name, {})[vertex] = episode.sources
        if accounts:
            accounts.find_rings([_sent_to_several([*members.values()]) for members in linked.values()])
        rings = accounts.blocks if accounts else []
        for number, ring in reversed(list(enumerate(rings, 1))):
            for vertex in ring.served.tolist():
                # One that was flagged for something else, at another time, is no finding on this ring.
                if vertex not in flagged or np.isin(flagged[vertex].sources, ring.accounts).any():
                    self.group_of[vertex], self.ring_accounts[vertex] = number, ring.accounts
        further = count(len(rings) + 1)
        for members in linked.values():
            of_rings = [self.group_of[vertex] for vertex in members if vertex in self.group_of]
            number = min(of_rings) if of_rings else next(further)
            shared_by_all = reduce(np.intersect1d, members.values())
            for vertex in members:
                self.group_of.setdefault(vertex, number)
                self.sizes[vertex] = len(members), len(shared_by_all)


def _sent_to_several(senders: list[Ints]) -> Ints:
    """Given the senders of each of some vertices: those that sent to several, and to the most first."""
    shared = EpisodeSenders.of(0, 0, np.concatenate(senders))
    return shared.sources[shared.counts > 1][:_MOST_SEEDS]
