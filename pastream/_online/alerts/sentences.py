"""A finding or an alert in plain words: what the vertex received, what is usual, and what is odd."""

import numpy as np

from pastream._base.messages import amount, percent, plural, printable
from pastream._base.units import SECONDS_PER_DAY
from pastream._online.alerts.kinds import repeaters
from pastream._online.signals import pastream_signals
from pastream._online.signals.built_in import Facts, Moment, any_signals_clause
from pastream._online.signals.feature import reason_for
from pastream._times.scale import TimeScale

_NEXT_TO_NONE = 0.05  # edges
_NEARLY_ALL = 0.9
_LONGEST_SURGE = 90 * SECONDS_PER_DAY  # seconds: nobody would call a longer excess that


def summary(facts: Facts) -> str:
    """The summary. It starts with the vertex, and any other text of the log's is in double quotes."""
    start = f"Vertex {printable(facts.vertex)}"
    if not (facts.received or facts.reasons):
        return f"{start} is not flagged: no edge chose it."
    what = plural(facts.received, "edge")
    # Where one account sent them all, the sentence goes on to say that.
    if facts.has_all_senders and not (
        facts.kind == "repeat" and len(facts.edges_by_sender) == 1 and facts.reasons
    ):
        what += f" from {plural(len(facts.edges_by_sender), 'sender')}"
    what += f" {period(facts.since, facts.until, facts.scale)}"
    if not facts.reasons:
        return f"{start} is not flagged: at its most unusual it received {what}, {_usual(facts)}."
    # A vertex can stand out by its senders alone. Then a count that is usual would only confuse.
    if facts.is_excess and facts.usual.basis != "forecast":
        is_sudden = facts.kind == "surge" and facts.seconds < _LONGEST_SURGE
        what = f"{'a surge of ' if is_sudden else ''}{what}, {_usual(facts)}"
    clauses = _clauses(facts)
    if facts.usual.basis == "forecast":
        return f"{start} received {what}: {'; '.join(clauses)}."
    return as_sentences([f"{start} received {what}", *clauses])


def as_sentences(clauses: list[str]) -> str:
    """Each clause that is not empty, with a capital and a full stop."""
    return " ".join(f"{clause[0].upper()}{clause[1:]}." for clause in clauses if clause)


def signal_clause(reason: str, facts: Facts) -> str:
    built_in = {signal.name: signal for signal in pastream_signals()}
    return built_in[reason].clause(facts) if reason in built_in else any_signals_clause(reason)


def period(since: Moment, until: Moment, scale: TimeScale | None) -> str:
    """When something happened, such as "on 2024-01-31" or "between edges 100 and 250"."""
    if scale is None or since.time is None or until.time is None:
        return f"between edges {since.edge:,} and {until.edge:,}"
    first, last = scale.plain(since.time), scale.plain(until.time)
    if scale.kind == "number":
        return f"at time {first}" if first == last else f"between times {first} and {last}"
    if first == last:
        return f"{'at' if ' ' in first else 'on'} {first}"
    day = first.partition(" ")[0]
    return f"between {first.removesuffix(' UTC')} and {last.removeprefix(f'{day} ')}"


def _usual(facts: Facts) -> str:
    edges, basis = facts.usual
    if basis == "forecast":
        return f"where {amount(edges)} were expected"
    count = few(edges)
    return f"where {'a new vertex' if basis == 'launch' else 'it'} usually gets {count}"


def few(edges: float) -> str:
    """A count of edges that may well be a small fraction of one."""
    return "next to none" if edges < _NEXT_TO_NONE else amount(edges)


def _clauses(facts: Facts) -> list[str]:
    """What its signals say of its count and its pace, and then what is odd about its senders."""
    clauses = [
        signal_clause(reason, facts)
        for reason in facts.reasons
        if reason != "audience" and not reason.startswith(reason_for(""))
    ]
    if facts.kind == "repeat":
        clauses.append(_repeats(facts))
    elif facts.has_odd_senders and facts.shared_by_all < 2:
        clauses.append(signal_clause("audience", facts))
    clauses += facts.odd_values
    if facts.ring_size:
        clauses.append(f"a ring of {facts.ring_size:,} accounts served it")
    elif facts.group_size:
        clauses.append(_shared_senders(facts))
    return [clause for clause in clauses if clause]


def _repeats(facts: Facts) -> str:
    counts, known = repeaters(facts.edges_by_sender), int(facts.edges_by_sender.sum())
    main_senders = np.searchsorted(counts.cumsum(), _NEARLY_ALL * counts.sum()) + 1  # The rest add little.
    counts = counts[:main_senders]
    part = "all" if counts.sum() == known else percent(min(counts.sum() / known, 0.99))
    who = "one account" if len(counts) == 1 else f"{len(counts)} accounts"
    return f"{who} sent {part} of {'them' if facts.has_all_senders else f'the last {known:,}'}"


def _shared_senders(facts: Facts) -> str:
    if facts.shared_by_all > 1:
        return f"the same {facts.shared_by_all:,} accounts chose the same {facts.group_size:,} vertices"
    return f"it shares its senders with {plural(facts.group_size - 1, 'other vertex', 'other vertices')}"
