"""Plant a campaign in a real log: senders of one kind, who arrive in one shape."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pastream import EdgeBatch
from pastream._base.arrays import Floats, Ints

_STARTS = (0.3, 0.5, 0.7, 0.85)  # of the rows
_SPANS = {"steady": 1.0, "ramp": 1.0, "tenth": 0.1, "burst": 0.01}  # of the rows, or up to the end
_RAMP_GROWTH = 4.0  # the rate grows by e to this power
_DECOYS, _CUSTOMERS, _FEW = 4, 10, 5


class Log(NamedTuple):
    """In time order, without self-loops, and with vertices 0..vertices-1."""

    sources: Ints
    targets: Ints
    times: Ints
    vertices: int

    @property
    def edges(self) -> EdgeBatch:
        return EdgeBatch(self.sources, self.targets, self.times)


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


class _Scene(NamedTuple):
    log: Log
    start: int
    places: Ints  # for each visit of a sender, the row that it precedes
    customers: Ints
    random: np.random.Generator

    @property
    def fresh(self) -> Ints:
        """A new account for each visit."""
        return self.log.vertices + np.arange(len(self.places))

    def draw(self, accounts: Ints) -> Ints:
        """An account for each visit. None comes twice until all have come."""
        return np.resize(self.random.permutation(accounts), len(self.places))


# The sender of each visit, and a row of its targets in order, in which -1 is none.
_Visits = tuple[Ints, Ints]


def usual_size(log: Log) -> int:
    """The 99th-percentile in-degree, among the vertices that are ever chosen."""
    degrees = np.bincount(log.targets)
    return round(float(np.percentile(degrees[degrees > 0], 99)))


def planted(log: Log, campaign: Campaign, run: int, seed: int, size: float = 1.0, copies: int = 1) -> Planted:
    """Each customer gets `size` times the usual size in edges, with the times of the rows they precede.

    `copies` such campaigns run at once. A run has the same start and the same customers at every size.
    """
    random, rows = np.random.default_rng([seed, zlib.crc32(str(campaign).encode()), run]), len(log.targets)
    start, count = int(rows * _STARTS[run % len(_STARTS)]), round(size * usual_size(log))
    span = min(max(int(rows * _SPANS[campaign.shape]), 1), rows - start)
    serve, served = _SENDERS[campaign.senders]
    customers = random.choice(np.unique(log.targets[:start]), (copies, served), replace=False)
    if campaign.senders == "launch":
        customers = log.vertices + np.arange(copies)[:, None]
        log = log._replace(vertices=log.vertices + copies)
    parts = []
    for own in customers:
        places = start + (_progress(campaign.shape, count, random) * span).astype(np.int64)
        senders, visited = serve(_Scene(log, start, places, own, random))
        visit, step = np.nonzero((visited >= 0) & (visited != senders[:, None]))
        parts.append(np.array([places[visit], senders[visit], visited[visit, step]]))
        log = log._replace(vertices=max(log.vertices, int(senders.max()) + 1))
    grown, added_rows = with_edges(log, np.hstack(parts))
    return Planted(grown, customers.ravel(), added_rows)


def with_edges(log: Log, added: Ints) -> tuple[Log, Ints]:
    """The log with further edges, and their rows in it.

    `added` has the row that each precedes, whose time it takes; their sources; and their targets.
    """
    places, sources, targets = added[:, np.argsort(added[0], kind="stable")]
    grown = Log(
        np.insert(log.sources, places, sources),
        np.insert(log.targets, places, targets),
        np.insert(log.times, places, log.times[places]),
        max(log.vertices, int(sources.max()) + 1),
    )
    return grown, places + np.arange(len(places))


def _progress(shape: str, count: int, random: np.random.Generator) -> Floats:
    """When each visit comes, from 0 to 1."""
    even = np.sort(random.random(count))
    return np.log1p(even * np.expm1(_RAMP_GROWTH)) / _RAMP_GROWTH if shape == "ramp" else even


def _each_customer(scene: _Scene) -> Ints:
    return scene.random.permuted(np.tile(scene.customers, (len(scene.places), 1)), axis=1)


def _some_customers(scene: _Scene, chance: float) -> Ints:
    visited = _each_customer(scene)
    return np.where(scene.random.random(visited.shape) < chance, visited, -1)


def _decoys(scene: _Scene) -> Ints:
    """Popular vertices: the targets of random earlier rows."""
    return scene.log.targets[scene.random.integers(0, scene.start, (len(scene.places), _DECOYS))]


def _strangers(scene: _Scene) -> _Visits:
    return scene.log.sources[scene.places], _each_customer(scene)


def _fresh(scene: _Scene) -> _Visits:
    return scene.fresh, _each_customer(scene)


def _camouflage(scene: _Scene) -> _Visits:
    return scene.fresh, np.hstack([_decoys(scene), _each_customer(scene)])


def _insiders(scene: _Scene) -> _Visits:
    """Accounts that chose what the customer's own senders chose."""
    sources, targets = scene.log.sources[: scene.start], scene.log.targets[: scene.start]
    tastes = targets[np.isin(sources, sources[targets == scene.customers[0]])]
    return scene.draw(np.unique(sources[np.isin(targets, tastes)])), _each_customer(scene)


def _few(scene: _Scene) -> _Visits:
    return scene.log.vertices + scene.random.integers(0, _FEW, len(scene.places)), _each_customer(scene)


def _sleepers(scene: _Scene) -> _Visits:
    """Old accounts, bought or stolen."""
    return scene.draw(np.unique(scene.log.sources[: scene.start])), _each_customer(scene)


def _mixed(scene: _Scene) -> _Visits:
    """Fresh accounts, strangers and sleepers, in equal parts."""
    kinds = [senders(scene)[0] for senders in (_fresh, _strangers, _sleepers)]
    return np.choose(scene.random.integers(0, len(kinds), len(scene.places)), kinds), _each_customer(scene)


def _ring(scene: _Scene) -> _Visits:
    """Old accounts, each of which serves about three of five customers."""
    return _sleepers(scene)[0], _some_customers(scene, 0.6)


def _loose_farm(scene: _Scene) -> _Visits:
    """Mixed accounts, each of which serves about half of the customers, among two or so decoys."""
    decoys = np.where(scene.random.random((len(scene.places), _DECOYS)) < 0.5, _decoys(scene), -1)
    return _mixed(scene)[0], scene.random.permuted(np.hstack([decoys, _some_customers(scene, 0.5)]), axis=1)


# How the senders are made, and how many customers they serve.
_SENDERS: dict[str, tuple[Callable[[_Scene], _Visits], int]] = {
    "strangers": (_strangers, 1),
    "fresh": (_fresh, 1),
    "camouflage": (_camouflage, 1),
    "farm": (_fresh, _CUSTOMERS),
    "insiders": (_insiders, 1),
    "few": (_few, 1),
    "mixed": (_mixed, 1),
    "sleepers": (_sleepers, 1),
    "ring": (_ring, 5),
    "loose farm": (_loose_farm, _CUSTOMERS),
    "launch": (_fresh, 1),  # for a vertex that is itself new
}
