"""What a built-in signal has beyond a plugin's: its own words in a finding's sentence."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.messages import printable
from pastream._online.signals.contract import Signal
from pastream._times.scale import TimeScale

_CLEARLY_MORE = 1.5
_NONE = np.zeros(0, np.int64)


class Moment(NamedTuple):
    """A point in the stream: an edge's number, and its time's key if it has one."""

    edge: int
    time: int | None

    def text(self, scale: TimeScale | None) -> str | None:
        """Its time as JSON has it."""
        return scale.text(self.time) if scale and self.time is not None else None


class Usual(NamedTuple):
    """The edges that a vertex would have received had nothing happened.

    That is known from its own past, from other launches, or from the forecast of a baseline that is trusted.
    """

    edges: float
    basis: Literal["past", "launch", "forecast"]


class TraitSample:
    """The traits of a sample of all edges' senders. They are counted once, when an episode first needs it."""

    def __init__(self, traits: Records) -> None:
        self._traits = traits

    @cached_property
    def counts(self) -> tuple[Records, Ints]:
        """The distinct traits, and the edges that had each. An edge without any is left out."""
        counts = np.bincount(self._traits[self._traits > 0])
        return np.flatnonzero(counts), counts[counts > 0]


class Facts(NamedTuple):
    """What is known of a vertex's episode, from which its sentence is made."""

    vertex: str
    reasons: list[str]  # the signals that are past their thresholds: none if it is not flagged
    kind: str
    since: Moment
    until: Moment
    scale: TimeScale | None
    received: int
    usual: Usual
    # The rest are known of a target only. Senders and traits may be those of its last few edges alone.
    edges_by_sender: Ints = _NONE  # busiest first
    has_all_senders: bool = False
    has_odd_senders: bool = False
    traits: Records = _NONE  # of each edge's sender
    usual_traits: TraitSample = TraitSample(_NONE)
    ring_size: int = 0  # the accounts of a ring that serves it
    group_size: int = 0  # the vertices with which it shares its senders, and itself
    shared_by_all: int = 0  # the accounts that sent to all of those, if that is most of its own
    odd_values: Sequence[str] = ()  # a clause for each feature on which it stands out

    @property
    def is_excess(self) -> bool:
        """Whether it received clearly more than is usual."""
        return self.received >= _CLEARLY_MORE * self.usual.edges

    @property
    def seconds(self) -> float:
        """How long it lasted; or 0, if the log has no dates or is too coarse to say."""
        if self.scale is None or self.scale.kind == "number" or self.since.time is None:
            return 0.0
        first, last = self.scale.numbers(np.array([self.since.time, self.until.time]))
        return max(float(last - first), 0.0)


class BuiltInSignal(Signal):
    """The base of the built-in signals. Each is offered by name once this package imports it."""

    @classmethod
    def clause(cls, facts: Facts) -> str:
        """Why this signal stands out, to follow "Vertex 7 received 40 edges, where it usually gets 2."

        It has no capital and no full stop, and is empty if that has said it all.
        """
        return any_signals_clause(cls.name)


def any_signals_clause(name: str) -> str:
    return f"it stands out on the signal {printable(name)}"
