"""The campaigns that the studies plant in real logs: senders of one kind, who arrive in one shape.

The package has the planting itself, and the plain kinds of senders. The more devious ones are here.
"""

import zlib
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._evaluate import planting
from pastream._evaluate.planting import Log, Order, Senders, Start, Visits, few, fresh, sleepers, strangers

_STARTS = (0.3, 0.5, 0.7, 0.85)  # of the rows
_SPANS = {"steady": 1.0, "ramp": 1.0, "tenth": 0.1, "burst": 0.01}  # of the rows, or up to the end
_RAMP_GROWTH = 4.0  # the rate grows by e to this power
_DECOYS, _CUSTOMERS = 4, 10


class Campaign(NamedTuple):
    senders: str
    shape: str

    def __str__(self) -> str:
        return f"{self.senders}, {self.shape}"


CAMPAIGNS = (
    Campaign("strangers", "steady"),
    Campaign("strangers", "burst"),
    Campaign("fresh", "steady"),
    Campaign("fresh", "burst"),
    Campaign("camouflage", "steady"),
    Campaign("farm", "steady"),
    Campaign("farm", "burst"),
    Campaign("insiders", "tenth"),
    Campaign("few", "tenth"),
    Campaign("fresh", "ramp"),
)
UNTIDY = (
    Campaign("mixed", "tenth"),
    Campaign("sleepers", "steady"),
    Campaign("ring", "tenth"),
    Campaign("loose farm", "steady"),
    Campaign("launch", "tenth"),
)


class Planted(NamedTuple):
    log: Log
    customers: Ints  # the vertices that the campaign serves
    rows: Ints  # the campaign's rows in `log`


def planted(log: Log, campaign: Campaign, run: int, seed: int, size: float = 1.0, copies: int = 1) -> Planted:
    """Each customer gets `size` times the usual size in edges, with the times of the rows they precede.

    `copies` such campaigns run at once. A run has the same start and the same customers at every size.
    """
    random = np.random.default_rng([seed, zlib.crc32(str(campaign).encode()), run])
    rows = len(log.targets)
    start = Start(log, int(rows * _STARTS[run % len(_STARTS)]))
    count = round(size * planting.usual_size(log.targets))
    span = min(max(int(rows * _SPANS[campaign.shape]), 1), rows - start.row)
    senders, served = _SENDERS[campaign.senders]
    customers = random.choice(start.targets, (copies, served), replace=False)
    first_new = log.vertices
    if campaign.senders == "launch":
        customers = first_new + np.arange(copies)[:, None]
        first_new += copies
    parts = []
    for own in customers:
        places = start.row + (_progress(campaign.shape, count, random) * span).astype(np.int64)
        parts.append(planting.filled(Order(start, places, own, first_new, random), senders))
        first_new = max(first_new, int(parts[-1][1].max()) + 1)
    grown, added_rows = planting.with_edges(log, np.hstack(parts))
    return Planted(grown, customers.ravel(), np.sort(added_rows))


def _progress(shape: str, count: int, random: np.random.Generator) -> Floats:
    """When each visit comes, from 0 to 1."""
    even = np.sort(random.random(count))
    return np.log1p(even * np.expm1(_RAMP_GROWTH)) / _RAMP_GROWTH if shape == "ramp" else even


def _some_customers(order: Order, chance: float) -> Ints:
    visited = order.each_customer()
    return np.where(order.random.random(visited.shape) < chance, visited, -1)


def _decoys(order: Order) -> Ints:
    """Popular vertices: the targets of random earlier rows."""
    return order.start.log.targets[order.random.integers(0, order.start.row, (len(order.places), _DECOYS))]


def _camouflage(order: Order) -> Visits:
    return order.new_accounts(), np.hstack([_decoys(order), order.each_customer()])


def _insiders(order: Order) -> Visits:
    """Accounts that chose what the customer's own senders chose."""
    log, row = order.start.log, order.start.row
    sources, targets = log.sources[:row], log.targets[:row]
    tastes = targets[np.isin(sources, sources[targets == order.customers[0]])]
    return order.one_of(np.unique(sources[np.isin(targets, tastes)])), order.each_customer()


def _mixed(order: Order) -> Visits:
    """Fresh accounts, strangers and sleepers, in equal parts."""
    kinds = [senders(order)[0] for senders in (fresh, strangers, sleepers)]
    return np.choose(order.random.integers(0, len(kinds), len(order.places)), kinds), order.each_customer()


def _ring(order: Order) -> Visits:
    """Old accounts, each of which serves about three of five customers."""
    return sleepers(order)[0], _some_customers(order, 0.6)


def _loose_farm(order: Order) -> Visits:
    """Mixed accounts, each of which serves about half of the customers, among two or so decoys."""
    decoys = np.where(order.random.random((len(order.places), _DECOYS)) < 0.5, _decoys(order), -1)
    return _mixed(order)[0], order.random.permuted(np.hstack([decoys, _some_customers(order, 0.5)]), axis=1)


# How the senders are made, and how many customers they serve.
_SENDERS: dict[str, tuple[Senders, int]] = {
    "strangers": (strangers, 1),
    "fresh": (fresh, 1),
    "camouflage": (_camouflage, 1),
    "farm": (fresh, _CUSTOMERS),
    "insiders": (_insiders, 1),
    "few": (few, 1),
    "mixed": (_mixed, 1),
    "sleepers": (sleepers, 1),
    "ring": (_ring, 5),
    "loose farm": (_loose_farm, _CUSTOMERS),
    "launch": (fresh, 1),  # for a vertex that is itself new
}
