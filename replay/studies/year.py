"""A simulated year of a shop, with growth, seasons, churn, habits and waves of attacks: month by month."""

import pickle
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pastream
from pastream._base.arrays import Floats, Ints
from replay.studies.streams import DAY
from replay.tables import Row, judged, show

_SEED = 2026
_NEW_YEAR = np.datetime64("2025-01-01", "s")
_FIRST_EDGES_A_DAY, _GROWTH = 6000, 3.0  # over the year
_LASTING, _LAUNCHES_A_DAY, _NEW_USERS_A_DAY = 3000, 40, 600  # items and users
_HABITS = 10  # targets of each kind: daily, weekly and monthly
_ATTACKS, _WAVE, _WAVE_MONTHS = 20, 100, (3, 7, 11)
_MOST_VERTICES = 50_000
_FRESH = 10**9  # the ids of attackers' new accounts start here


class _Edges(NamedTuple):
    users: Ints
    items: Ints
    days: Floats


def _ordinary(day: int, random: np.random.Generator, scale: float) -> _Edges:
    """Half go to a lasting catalogue, and half to items that are launched and fade. Users come and go."""
    season = 1 + 0.3 * (day % 7 >= 5) + 0.8 * np.exp(-(((day - 340) / 12) ** 2))
    size = round(scale * _FIRST_EDGES_A_DAY * _GROWTH ** (day / 365) * season)
    days = day + random.beta(3, 2, size)
    launch = ((days + 400 - 20 * random.pareto(1.5, size)).clip(0) * _LAUNCHES_A_DAY).astype(np.int64)
    launch -= launch % random.choice([1, 1, 4, 64], size)  # so that some launches are far larger
    lasting = (_LASTING ** random.random(size) ** 0.7).astype(np.int64)
    return _Edges(_users(days, random), np.where(random.random(size) < 0.5, lasting, _LASTING + launch), days)


def _users(days: Floats, random: np.random.Generator) -> Ints:
    arrivals = (days + 400 - 30 * random.pareto(1.5, len(days))).clip(0)
    return np.asarray(10**6 + arrivals * _NEW_USERS_A_DAY).astype(np.int64)


def _burst(item: int, day: float, edges: int, hours: float, random: np.random.Generator) -> _Edges:
    days = day + random.random(edges) * hours / 24
    return _Edges(_users(days, random), np.full(edges, item), days)


def _month(first: int, last: int, number: int, scale: float) -> tuple[_Edges, set[int], set[int]]:
    """Its edges, the targets of its attacks, and those of its wave."""
    random = np.random.default_rng([_SEED, number])
    parts = [_ordinary(day, random, scale) for day in range(first, last)]
    for habit in range(_HABITS):
        days = range(first, last)
        turns = days, [day for day in days if day % 7 == habit % 7], [first + 2 * habit]
        for kind, own in enumerate(turns):
            item, hour = 100 + _HABITS * kind + habit, 2 * habit + kind / 2
            parts += [_burst(item, day + hour / 24, random.poisson(40), 0.3, random) for day in own]
    victims = random.choice(np.arange(200, _LASTING), _ATTACKS + _WAVE, replace=False).tolist()
    for place, item in enumerate(victims[:_ATTACKS]):
        # In turn: a burst from ordinary accounts, and new accounts over two days.
        attack = _burst(item, random.uniform(first, last - 2), 30, 48 if place % 2 else 0.5, random)
        fresh = _FRESH + 1000 * (_ATTACKS * number + place) + np.arange(30)
        parts.append(attack._replace(users=fresh) if place % 2 else attack)
    wave = victims[_ATTACKS:] if number in _WAVE_MONTHS else []
    for item, size in zip(wave, np.geomspace(10, 300, len(wave)).astype(int), strict=True):
        parts.append(_burst(item, first + random.uniform(10, 13), size, 0.5, random))
    users, items, days_in = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(days_in, kind="stable")
    return _Edges(users[order], items[order], days_in[order]), set(victims[:_ATTACKS]), set(wave)


def year(scale: float) -> None:
    """`scale` is a factor on the ordinary traffic."""
    monitor = pastream.Monitor(max_vertices=round(_MOST_VERTICES * scale))
    starts = (
        np.arange("2025-01", "2026-02", dtype="M8[M]").astype("M8[D]") - _NEW_YEAR.astype("M8[D]")
    ).astype(int)

    def rows() -> Iterator[Row]:
        for number in range(1, 13):
            first, last = int(starts[number - 1]), int(starts[number])
            edges, attacked, wave = _month(first, last, number, scale)
            times = _NEW_YEAR + (edges.days * DAY).astype("m8[s]")
            items = [int(alert.vertex) for alert in monitor.update_many(edges.users, edges.items, times)]
            found, habits = (
                len(attacked & set(items)) / len(attacked),
                sum(100 <= item < 130 for item in items),
            )
            others = sum(item not in attacked | wave for item in items)
            yield (
                number,
                f"{len(times):,}",
                judged(f"{found:.2f}", found >= 0.9),
                len(wave & set(items)) if wave else "",
                f"{others / (last - first):.2f}",
                habits,
                f"{len(pickle.dumps(monitor)) / 1e6:.1f} MB",
            )

    header = (
        "month",
        "edges",
        "attacks found",
        "of a wave's 100",
        "other alerts a day",
        "of those, habits",
        "state",
    )
    show(f"A year, remembering {round(_MOST_VERTICES * scale):,} vertices", header, rows())
