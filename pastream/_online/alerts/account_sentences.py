"""An account or a ring in plain words."""

import math
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.messages import duration, plural, printable
from pastream._graph.features import FeatureValues
from pastream._online.alerts.kinds import is_surprising
from pastream._online.alerts.odd_values import OddValue, oddest_value
from pastream._online.alerts.sentences import as_sentences, few, period, signal_clause
from pastream._online.signals import Lockstep, Pace
from pastream._online.signals.built_in import Facts, Moment, Usual
from pastream._times.scale import TimeScale


class RingEdges(NamedTuple):
    """A ring's edges that are in step, as columns in order of position."""

    sources: Ints
    targets: Ints
    positions: Ints
    times: Ints | None


def account_summary(
    name: str,
    reasons: list[str],
    span: tuple[Moment, Moment],
    scale: TimeScale | None,
    sent: int,
    usual: Usual,
    targets: Ints,
) -> str:
    """What an account did. `targets` are those of the last edges that it `sent`.

    It has no `reasons` if it is not flagged.
    """
    facts = Facts(name, reasons, "surge", *span, scale, sent, usual)
    at_least = "" if len(targets) >= sent else "at least "
    reached = plural(len(np.unique(targets)), "target")
    what = f"{plural(sent, 'edge')} to {at_least}{reached} {period(*span, scale)}"
    if Pace.name in reasons and facts.is_excess:
        who = "a new account" if usual.basis == "launch" else "it"
        what += f", where {who} usually sends {few(usual.edges)}"
    if not reasons:
        return f"Account {printable(name)} is not flagged: at its most unusual it sent {what}."
    clauses = [signal_clause(reason, facts) for reason in reasons]
    if reasons == [Lockstep.name]:  # The meetings began before the evidence did, so a count would mislead.
        deed = clauses[0].removeprefix("it ")
        return f"Account {printable(name)} {deed}, most clearly {period(*span, scale)}."
    return as_sentences([f"Account {printable(name)} sent {what}", *clauses])


def member_summary(
    name: str, in_step: int, accounts: int, span: tuple[Moment, Moment], scale: TimeScale | None
) -> str:
    return (
        f"Account {printable(name)} is one of a ring of {accounts:,}: {in_step:,} of its edges "
        f"{period(*span, scale)} went to the same targets as the others', at nearly the same time."
    )


def ring_summary(
    counts: tuple[int, int, int],
    expected: float,
    span: tuple[Moment, Moment],
    scale: TimeScale | None,
    edges: RingEdges,
    odd_value: OddValue | None,
) -> str:
    """What a ring did. `counts` are of its accounts, targets and edges in step; `edges` are the latest."""
    accounts, targets, in_step = counts
    return as_sentences([
        f"{accounts:,} accounts chose the same {plural(targets, 'target')} {period(*span, scale)}, "
        f"typically {_how_close(edges, scale)}",
        f"that happened with {in_step:,} of their edges, where chance gives {few(expected)}",
        odd_value.clause if odd_value else "",
    ])  # fmt: skip


def odd_value_of_ring(
    values: FeatureValues, codes: Ints, senders: Ints, usual_codes: Ints
) -> OddValue | None:
    """What its accounts have in common beside their targets, if that is worth saying."""
    odd = oddest_value(values, codes, senders.astype(np.int32), usual_codes, which="those edges")
    return odd if odd and is_surprising(odd.surprise, len(np.unique(senders))) else None


def _how_close(edges: RingEdges, scale: TimeScale | None) -> str:
    """From the median gap between two of its edges to one target."""
    order = np.argsort(edges.targets, kind="stable")
    is_next = np.diff(edges.targets[order]) == 0
    if edges.times is None or scale is None or scale.kind == "number":
        rows = round(np.median(np.diff(edges.positions[order])[is_next]))
        return f"within {plural(rows, 'row')} of one another"
    seconds = float(np.median(np.abs(np.diff(scale.numbers(edges.times[order])))[is_next]))
    if not seconds:
        return "at the same time, as far as the log's times tell"
    return f"within {duration(seconds, math.ceil)} of one another"
