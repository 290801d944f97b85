"""What a built-in signal has beyond a plugin's: its own words in a finding's sentence."""

from typing import NamedTuple

from pastream._base.arrays import Records
from pastream._base.messages import printable
from pastream._online.signals.contract import Signal


class Moment(NamedTuple):
    """A point in the stream: an edge's number, and its time's key if it has one."""

    edge: int
    time: int | None


class Facts(NamedTuple):
    """What is known of a vertex's episode, from which its sentence is made."""

    vertex: str
    reasons: list[str]  # the signals that are past their thresholds: none if it is not flagged
    since: Moment
    until: Moment
    received: int
    expected: float
    senders: int  # 0 unless all are known
    traits: Records  # of the senders of those edges that are known, which may be only the last few
    usual_traits: Records  # of a sample of all edges


class BuiltInSignal(Signal):
    """The base of the built-in signals. Each is offered by name once this package imports it."""

    @classmethod
    def clause(cls, facts: Facts) -> str:
        """Why this signal stands out, to follow "Vertex 7 received 40 edges between ...: "."""
        return any_signals_clause(cls.name)


def any_signals_clause(name: str) -> str:
    return f"it stands out on the signal {printable(name)}"
