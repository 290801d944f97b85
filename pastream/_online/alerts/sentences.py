"""One plain sentence for a finding or an alert."""

from pastream._base.messages import amount, plural, printable
from pastream._online.signals import pastream_signals
from pastream._online.signals.built_in import Facts, Moment, any_signals_clause
from pastream._times.scale import TimeScale


def summary(facts: Facts, scale: TimeScale | None) -> str:
    """The sentence. It starts with the vertex, and holds no other text of the user's."""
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
    built_in = {signal.name: signal for signal in pastream_signals()}
    return built_in[reason].clause(facts) if reason in built_in else any_signals_clause(reason)
