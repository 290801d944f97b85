"""One plain sentence for a finding or an alert."""

import math
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Records
from pastream._base.errors import plural, printable
from pastream._online.signals.audience import KINDS_OF_SENDER
from pastream._times.scale import TimeScale


class Moment(NamedTuple):
    edge: int
    time: int | None


class Facts(NamedTuple):
    """`traits` are those of its edges that are known, which may be only the last few."""

    vertex: str
    reasons: list[str]  # none if it is not flagged
    since: Moment
    until: Moment
    received: int
    expected: float
    senders: int  # 0 unless all are known
    traits: Records
    usual_traits: Records


def summary(facts: Facts, scale: TimeScale | None) -> str:
    """It starts with the vertex, and holds no other text of the user's."""
    start = f"Vertex {printable(facts.vertex)}"
    if not (facts.received or facts.reasons):
        return f"{start} is not flagged: no edge chose it."
    senders = f" from {plural(facts.senders, 'sender')}" if facts.senders else ""
    what = f"received {plural(facts.received, 'edge')}{senders} {_period(facts.since, facts.until, scale)}"
    if not facts.reasons:
        expected = f"where {amount(facts.expected)} were expected"
        return f"{start} is not flagged: at its most unusual it {what}, {expected}."
    return f"{start} {what}: {'; '.join(_clause(reason, facts) for reason in facts.reasons)}."


def _period(since: Moment, until: Moment, scale: TimeScale | None) -> str:
    if scale is None or since.time is None or until.time is None:
        return f"between edges {since.edge:,} and {until.edge:,}"
    first, last = scale.plain(since.time), scale.plain(until.time)
    if scale.kind == "number":
        return f"at time {first}" if first == last else f"between times {first} and {last}"
    if first == last:
        return f"{'at' if ' ' in first else 'on'} {first}"
    day = first.partition(" ")[0]
    return f"between {first.removesuffix(' UTC')} and {last.removeprefix(f'{day} ')}"


def _clause(reason: str, facts: Facts) -> str:
    if reason == "share":
        return f"more than its share, which was {amount(facts.expected)}"
    if reason == "rate":
        return "much faster than its own past allows"
    if reason == "audience":
        return _oddest_senders(facts)
    return f"it stands out on the signal {printable(reason)}"


def _oddest_senders(facts: Facts) -> str:
    """The kind of sender whose excess is least likely by chance."""
    usual, edges = facts.usual_traits[facts.usual_traits > 0], len(facts.traits)
    by_class = [
        [np.bincount(each >> 4 * trait & 15, minlength=16) for each in (facts.traits, usual)]
        for trait in range(3)
    ]
    best, words = 0.0, "its senders are unlike those of other vertices"
    for kind, (trait, classes) in KINDS_OF_SENDER.items():
        count, others = (int(each[classes].sum()) for each in by_class[trait])
        part = (others + 0.5) / (len(usual) + 1)
        if count and (surprise := count * math.log(count / edges / part)) > best:
            which = "them" if edges == facts.received else f"the last {edges:,}"
            usually = percent(part) if part >= 0.001 else "under 0.1%"
            best, words = surprise, f"{count:,} of {which} came from {kind}, where {usually} is usual"
    return words


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


def amount(value: float) -> str:
    """Two significant digits or a whole number, and never an exponent."""
    if value >= 10 or value <= 0:
        return f"{value:,.0f}"
    return f"{value:.{1 - int(f'{value:.1e}'.partition('e')[2])}f}"
