"""Makes abuse to add to a real log: campaigns for some customers, sprays, and farms of accounts.

A *customer* is a target that the abuse serves. A *visit* is one account's edges to a campaign's customers.
Each function returns *planted edges*: a matrix whose three rows have, for each edge, the row of the log that
it precedes, its source and its target. New vertices are numbered from the log's count of vertices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._graph.edges import EdgeBatch

_FEW = 5  # accounts


class Log(NamedTuple):
    """Edges in time order, among the vertices from 0 to `vertices - 1`."""

    sources: Ints
    targets: Ints
    times: Ints
    vertices: int

    @property
    def edges(self) -> EdgeBatch:
        return EdgeBatch(self.sources, self.targets, self.times)


@dataclass(frozen=True)
class Start:
    """The row of a log at which something is planted, and who was there before it."""

    log: Log
    row: int

    @cached_property
    def senders(self) -> Ints:
        return np.flatnonzero(np.bincount(self.log.sources[: self.row]))

    @cached_property
    def targets(self) -> Ints:
        return np.flatnonzero(np.bincount(self.log.targets[: self.row]))

    def rows_after(self, parts: Floats) -> Ints:
        """The rows that are these parts of the whole log later."""
        return self.row + (parts * len(self.log.targets)).astype(np.int64)


class Order(NamedTuple):
    """A campaign's visits to its customers, without the accounts that are to make them."""

    start: Start
    places: Ints  # for each visit, the row that it precedes
    customers: Ints
    first_new: int  # the number of the first new account
    random: np.random.Generator

    def each_customer(self) -> Ints:
        """For each visit, all the customers in an order of its own."""
        return self.random.permuted(np.tile(self.customers, (len(self.places), 1)), axis=1)

    def new_accounts(self) -> Ints:
        """One for each visit."""
        return self.first_new + np.arange(len(self.places))

    def one_of(self, accounts: Ints) -> Ints:
        """An account for each visit."""
        return _drawn(accounts, len(self.places), self.random)


# The account of each visit; and a row of its targets in order, in which -1 is none.
Visits: TypeAlias = tuple[Ints, Ints]
Senders: TypeAlias = Callable[[Order], Visits]


def strangers(order: Order) -> Visits:
    """Accounts that happen to be active at the time."""
    return order.start.log.sources[order.places], order.each_customer()


def fresh(order: Order) -> Visits:
    """A new account for each visit."""
    return order.new_accounts(), order.each_customer()


def few(order: Order) -> Visits:
    """A handful of new accounts, again and again."""
    accounts = order.first_new + order.random.integers(0, _FEW, len(order.places))
    return accounts, order.each_customer()


def sleepers(order: Order) -> Visits:
    """Old accounts, bought or stolen."""
    return order.one_of(order.start.senders), order.each_customer()


def filled(order: Order, senders: Senders) -> Ints:
    """The planted edges by which such senders fill an order."""
    accounts, visited = senders(order)
    visit, step = np.nonzero(visited >= 0)
    return _planted(order.places[visit], accounts[visit], visited[visit, step])


def spray(start: Start, random: np.random.Generator, account: int, edges: int, length: float) -> Ints:
    """One account's planted edges to random targets, within a part `length` of the log's rows."""
    places = start.rows_after(length * random.random(edges))
    return _planted(places, np.full(edges, account), _drawn(start.targets, edges, random))


def farm(
    start: Start,
    random: np.random.Generator,
    *,
    size: int,
    are_new: bool,
    orders: int,
    each: int,
    window: float,
    length: float,
    decoys: int = 0,
    on_shift: int | None = None,
) -> Ints:
    """The planted edges of `size` accounts that fill `orders` orders, of `each` edges to a random customer.

    An order is filled within a part `window` of the log's rows, and all within a part `length`. For each such
    edge an account also sends `decoys` edges to popular targets. With `on_shift`, only that many accounts are
    at work at a time, and they change as time goes on.
    """
    if are_new:
        accounts = start.log.vertices + np.arange(size)
    else:
        accounts = random.choice(start.senders, size, replace=len(start.senders) < size)
    working = on_shift or size
    beginnings = np.sort(random.random(orders))
    firsts = (beginnings * (size - working + 1)).astype(np.int64)
    sources = np.concatenate([random.choice(accounts[first:][:working], each, False) for first in firsts])
    when = np.repeat(beginnings * (length - window), each) + window * random.random(len(sources))
    popular = random.choice(start.log.targets[: start.row], decoys * len(sources))
    when = np.append(when, length * random.random(len(popular)))
    customers = np.repeat(_drawn(start.targets, orders, random), each)
    return _planted(start.rows_after(when), np.tile(sources, 1 + decoys), np.append(customers, popular))


def with_edges(log: Log, planted: Ints) -> tuple[Log, Ints]:
    """The log with the planted edges, and the row of each in it. One has the time of the row it precedes."""
    by_place = np.argsort(planted[0], kind="stable")
    places, sources, targets = planted[:, by_place]
    grown = Log(
        np.insert(log.sources, places, sources),
        np.insert(log.targets, places, targets),
        np.insert(log.times, places, log.times[places]),
        max(log.vertices, int(sources.max(initial=0)) + 1),
    )
    rows = np.empty(len(places), np.int64)
    rows[by_place] = places + np.arange(len(places))
    return grown, rows


def usual_size(ends: Ints) -> int:
    """The 99th-percentile count of edges, among the vertices that are at these ends of them."""
    degrees = np.bincount(ends)
    return round(float(np.percentile(degrees[degrees > 0], 99)))


def _drawn(vertices: Ints, count: int, random: np.random.Generator) -> Ints:
    """`count` of the vertices, at random. None comes twice until all have come."""
    return np.resize(random.permutation(vertices), count)


def _planted(places: Ints, sources: Ints, targets: Ints) -> Ints:
    """These columns as planted edges, without any from a vertex to itself."""
    return np.array([places, sources, targets], np.int64)[:, sources != targets]
