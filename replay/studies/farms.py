"""Plant abusive accounts in a real log: one that sprays its edges, or many that fill customers' orders."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from replay.studies.campaigns import Log, with_edges

_START, _LENGTH = 0.55, 0.2  # of the rows
_SPRAY_LENGTH = 0.01


class PlantedAccounts(NamedTuple):
    log: Log
    accounts: Ints
    first_row: int


class _Scene(NamedTuple):
    """The log as it stands at the start."""

    sources: Ints
    targets: Ints
    vertices: int
    random: np.random.Generator

    def accounts(self, count: int, are_new: bool) -> Ints:
        if are_new:
            return self.vertices + np.arange(count)
        return self.random.choice(np.unique(self.sources), count, replace=False)

    def customers(self, count: int) -> Ints:
        """Random vertices that have been chosen before. None comes twice until all have come."""
        return np.resize(self.random.permutation(np.unique(self.targets)), count)


# When each edge comes, as a part of the log's rows after the start; its source; and its target.
_Edges = tuple[Floats, Ints, Ints]


def _spray(scene: _Scene, is_new: bool, of_busiest: float, length: float = _SPRAY_LENGTH) -> _Edges:
    sent = np.bincount(scene.sources)
    count = round(of_busiest * sent.max())
    account = scene.vertices if is_new else scene.random.choice(np.flatnonzero((sent >= 2) & (sent <= 10)))
    return length * scene.random.random(count), np.full(count, account), scene.customers(count)


def _farm(
    scene: _Scene,
    size: int,
    are_new: bool,
    orders: int,
    each: int,
    window: float,
    decoys: int = 0,
    on_shift: int | None = None,
) -> _Edges:
    """So many `orders`, of `each` edges within a `window`. An account sends so many `decoys` for each edge.

    With `on_shift`, only so many of the accounts are at work at a time, and they change as time goes on.
    """
    random, accounts = scene.random, scene.accounts(size, are_new)
    starts, working = np.sort(random.random(orders)), on_shift or size
    firsts = (starts * (size - working + 1)).astype(np.int64)
    sources = np.concatenate([random.choice(accounts[first:][:working], each, False) for first in firsts])
    when = np.repeat(starts * (_LENGTH - window), each) + window * random.random(len(sources))
    popular = random.choice(scene.targets, decoys * len(sources))
    return (
        np.append(when, _LENGTH * random.random(len(popular))),
        np.tile(sources, 1 + decoys),
        np.append(np.repeat(scene.customers(orders), each), popular),
    )


KINDS: dict[str, Callable[[_Scene], _Edges]] = {
    "spray": partial(_spray, is_new=True, of_busiest=2),
    "hijack": partial(_spray, is_new=False, of_busiest=1),
    "thin farm": partial(_farm, size=40, are_new=True, orders=200, each=8, window=0.02),
    "old farm": partial(_farm, size=40, are_new=False, orders=100, each=8, window=0.02, decoys=1),
    "small ring": partial(_farm, size=6, are_new=False, orders=20, each=5, window=0.005),
}
HARDER: dict[str, Callable[[_Scene], _Edges]] = {
    "slow spray": partial(_spray, is_new=True, of_busiest=1, length=_LENGTH),
    "shifts": partial(_farm, size=60, are_new=False, orders=100, each=6, window=0.02, on_shift=15),
    "three at once": partial(_farm, size=3, are_new=False, orders=10, each=3, window=0.0001),
    "slow orders": partial(_farm, size=20, are_new=False, orders=40, each=6, window=0.15),
    "heavy cover": partial(_farm, size=20, are_new=False, orders=40, each=6, window=0.02, decoys=5),
    "large pool": partial(_farm, size=200, are_new=True, orders=150, each=8, window=0.02),
}


def planted_accounts(log: Log, kind: str, run: int, seed: int) -> PlantedAccounts:
    random, rows = np.random.default_rng([seed, zlib.crc32(kind.encode()), run]), len(log.targets)
    start = int(rows * _START)
    scene = _Scene(log.sources[:start], log.targets[:start], log.vertices, random)
    when, sources, targets = (KINDS | HARDER)[kind](scene)
    added = np.array([start + (when * rows).astype(np.int64), sources, targets])[:, sources != targets]
    grown, added_rows = with_edges(log, added)
    return PlantedAccounts(grown, np.unique(sources), int(added_rows[0]))
