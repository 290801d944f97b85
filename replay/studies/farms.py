"""The abusive accounts that the studies plant in real logs: one that sprays, or many that fill orders."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._evaluate import planting
from pastream._evaluate.planting import Log, Start

_START, _LENGTH = 0.55, 0.2  # of the rows
_SPRAY_LENGTH = 0.01
_Make = Callable[[Start, np.random.Generator], Ints]
_farm = partial(planting.farm, length=_LENGTH)


class PlantedAccounts(NamedTuple):
    log: Log
    accounts: Ints
    first_row: int


def _spray(
    start: Start, random: np.random.Generator, is_new: bool, of_busiest: float, length: float = _SPRAY_LENGTH
) -> Ints:
    """By a new account, or by one that has sent few edges. Its size is a multiple of the busiest sender's."""
    sent = np.bincount(start.log.sources[: start.row])
    account = start.log.vertices if is_new else random.choice(np.flatnonzero((sent >= 2) & (sent <= 10)))
    return planting.spray(start, random, account, round(of_busiest * sent.max()), length)


KINDS: dict[str, _Make] = {
    "spray": partial(_spray, is_new=True, of_busiest=2),
    "hijack": partial(_spray, is_new=False, of_busiest=1),
    "thin farm": partial(_farm, size=40, are_new=True, orders=200, each=8, window=0.02),
    "old farm": partial(_farm, size=40, are_new=False, orders=100, each=8, window=0.02, decoys=1),
    "small ring": partial(_farm, size=6, are_new=False, orders=20, each=5, window=0.005),
}
HARDER: dict[str, _Make] = {
    "slow spray": partial(_spray, is_new=True, of_busiest=1, length=_LENGTH),
    "shifts": partial(_farm, size=60, are_new=False, orders=100, each=6, window=0.02, on_shift=15),
    "three at once": partial(_farm, size=3, are_new=False, orders=10, each=3, window=0.0001),
    "slow orders": partial(_farm, size=20, are_new=False, orders=40, each=6, window=0.15),
    "heavy cover": partial(_farm, size=20, are_new=False, orders=40, each=6, window=0.02, decoys=5),
    "large pool": partial(_farm, size=200, are_new=True, orders=150, each=8, window=0.02),
}


def planted_accounts(log: Log, kind: str, run: int, seed: int) -> PlantedAccounts:
    random = np.random.default_rng([seed, zlib.crc32(kind.encode()), run])
    added = (KINDS | HARDER)[kind](Start(log, int(len(log.targets) * _START)), random)
    grown, rows = planting.with_edges(log, added)
    return PlantedAccounts(grown, np.unique(added[1]), int(rows.min()))
