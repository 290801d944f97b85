"""A result in plain words. A flagged vertex is one the baseline cannot explain, and nothing more."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pastream._base.messages import amount, percent, plural, printable
from pastream._engine.result import Finding, Result, details_of
from pastream._online.alerts import Alert
from pastream._times.values import choose_scale, key_of

_COLUMNS = ("rank", "vertex", "flagged", "evidence", "share", "received", "expected", "since")
# As many as fit a line or two.
_SENDERS_NAMED = 5
_MEMBERS_NAMED = 12
_NEARLY_ALL = 0.9
_CLAIMS = {
    "share": "takes more edges than the baseline can explain",
    "rate": "receives edges faster than its own past allows",
    "audience": "has senders unlike those of other vertices",
}


def claim(finding: Finding) -> str:
    """What its strongest signal says, to follow "Vertex 7"."""
    signal = finding.reasons[0]
    return _CLAIMS.get(signal, f"stands out on the signal {printable(signal)}")


def columns(result: Result) -> tuple[str, ...]:
    """The headings of the ranking's table."""
    headings = list(_COLUMNS)
    if result.model != "pa":  # The paper's test has only one signal.
        headings.append("signals")
    if any(finding.group for finding in result.ranking):
        headings.append("group")
    return tuple(headings)


def is_star(result: Result) -> bool:
    """Whether nearly all edges reach one vertex, which is then its own baseline."""
    if result.anomaly or not result.ranking:
        return False
    return result.ranking[0].received >= _NEARLY_ALL * result.edges


def verdict(result: Result) -> list[str]:
    """The headline and the sentences after it: which vertex, since when, how many edges, and how sure."""
    if not result.ranking:
        return ["No vertex was fitted.", *certainty(result)]
    best = result.ranking[0]
    name = printable(best.vertex)
    if is_star(result):
        return [
            f"Nothing can be judged. Vertex {name} received {best.received:,} of the {result.edges:,} edges, "
            "so there is no other to compare it with.",
            "If its senders are the question, add the edges of other targets, or swap --source and --target.",
        ]
    if result.anomaly:
        headline = f"Vertex {name} {claim(best)}."
    elif result.p_value is None:
        headline = f"Vertex {name} is the most unusual. It was not tested, since no null graphs were drawn."
    else:
        headline = f"No anomaly found. Vertex {name} is the most unusual, but not unusual enough to flag."
    start = moment(result, 0)
    if best.since_time is not None and best.since_time == best.until_time:
        period = f"At {start}"
    elif best.until_edge < result.edges:
        period = f"From {start} to {moment(result, 0, until=True)}"
    else:
        period = f"Since {start}"
    excess = f" where {amount(best.expected)} were expected: an extra {percent(best.share)} of all edges"
    is_excess = best.share or "share" in best.reasons
    sentences = [
        headline,
        f"{period} it received {best.received:,} edges{excess if is_excess else ''}.",
        *certainty(result),
    ]
    if result.flagged_count > 1:
        sentences.append(f"In all, {result.flagged_count:,} of {result.vertices:,} vertices are flagged.")
    return sentences


def certainty(result: Result) -> list[str]:
    """The statistic against its threshold, and the p-value where it means something. Empty if untested."""
    if result.p_value is None:
        return []
    replicates = result.settings["replicates"] if result.model == "pa" else 0
    detector = result.settings["detector"]["name"]
    measure = "evidence" if detector == "lrt" else f"statistic of {detector}"
    score = f"The {measure} is {result.statistic:,.1f} against a threshold of {result.critical_value:,.1f}"
    if not replicates:
        # Only the share's evidence has a proven bound on its p-value.
        has_bound = not result.ranking or result.ranking[0].reasons[0] == "share"
        if result.p_value == 1 or not has_bound:
            return [f"{score}."]
        return [f"{score} (p at most {max(result.p_value, 1e-12):.2g}, as far as the baseline holds)."]
    matched = round(result.p_value * (replicates + 1)) - 1
    return [
        f"{score}. Of {replicates:,} simulated graphs without an anomaly, {matched or 'none'} "
        f"scored as high (p = {result.p_value:.2g})."
    ]


def model_sentence(result: Result) -> str:
    return f"Baseline: {result.model}, because {result.model_reason}."


def estimates(result: Result) -> str:
    """The paper's parameters with their intervals. Empty under another baseline."""
    parts = []
    for name, value, interval in (
        ("beta", result.beta, result.beta_interval),
        ("delta", result.delta, result.delta_interval),
        ("m", result.m, None),
    ):
        if value is not None:
            ends = f" (95%: {interval[0]:.4g} to {interval[1]:.4g})" if interval else ""
            parts.append(f"{name} = {value:.4g}{ends}")
    return f"{', '.join(parts)}." if parts else ""


def row_counts(result: Result) -> str:
    """What became of the rows that were read."""
    rows = result.rows
    unused = {
        "self-loops": rows.self_loops,
        "undated": rows.undated,
        "skipped": rows.skipped,
        "filtered": rows.filtered,
    }
    rest = "".join(f", {count:,} {kind}" for kind, count in unused.items() if count)
    return f"{rows.read:,} read, {rows.used:,} used{rest}; {result.vertices:,} vertices."


class Incident(NamedTuple):
    """A group of flagged vertices that have senders in common."""

    group: str
    members: list[Finding]
    shared: list[tuple[str, int]]  # the accounts that sent to several of them, and to how many; most first


def incidents(result: Result) -> list[Incident]:
    """The result's groups, with members beyond the ranking too, unless it was rebuilt from JSON."""
    members: dict[str, list[Finding]] = {}
    for finding in details_of(result).flagged or result.ranking:
        if finding.group is not None:
            members.setdefault(finding.group, []).append(finding)
    return [Incident(group, own, shared_senders(own)) for group, own in members.items()]


def shared_senders(members: Sequence[Finding | Alert]) -> list[tuple[str, int]]:
    """The senders of more than one of these vertices, and of how many; most first."""
    # Each pair once, since a vertex may have several alerts; and in order, which breaks ties.
    pairs = dict.fromkeys((each.vertex, sender.vertex) for each in members for sender in each.senders)
    return [(name, count) for name, count in Counter(name for _, name in pairs).most_common() if count > 1]


def _some_of(ids: Sequence[str], most: int) -> str:
    rest = f" and {len(ids) - most:,} more" if len(ids) > most else ""
    return ", ".join(map(printable, ids[:most])) + rest


def explanations(result: Result) -> list[str]:
    """A paragraph for each group, for each other flagged vertex of the ranking, and for each asked for."""
    ranked_groups = {finding.group for finding in result.ranking}
    asked = {each.vertex for each in result.asked}
    alone = [each for each in result.ranking if each.flagged and not each.group and each.vertex not in asked]
    return [
        *(_explain_incident(each) for each in incidents(result) if each.group in ranked_groups),
        *map(_explain_finding, alone),
        *(f"Asked for: {_explain_finding(each)}" for each in result.asked),
    ]


def _explain_incident(incident: Incident) -> str:
    members = _some_of([each.vertex for each in incident.members], _MEMBERS_NAMED)
    senders = _some_of([name for name, _ in incident.shared], _SENDERS_NAMED)
    return (
        f"Group {incident.group}: {members} share {plural(len(incident.shared), 'sender')}: {senders}."
        f"\n  {incident.members[0].summary}"
    )


def _explain_finding(finding: Finding) -> str:
    summary = finding.summary or f"Vertex {printable(finding.vertex)} {claim(finding)}."
    senders = [
        f"{each.vertex} ({each.edges:,})" if each.edges > 1 else each.vertex for each in finding.senders
    ]
    return f"{summary}\n  Senders: {_some_of(senders, _SENDERS_NAMED)}." if senders else summary


def ranking_rows(result: Result) -> list[tuple[str, ...]]:
    """The cells of the ranking's table, under `columns`."""
    rows = (
        {
            "rank": str(rank + 1),
            "vertex": printable(finding.vertex),
            "flagged": "yes" if finding.flagged else "no",
            "evidence": f"{finding.evidence:,.1f}",
            "share": percent(finding.share),
            "received": f"{finding.received:,}",
            "expected": amount(finding.expected),
            "since": moment(result, rank),
            "signals": printable(", ".join(finding.reasons)),
            "group": finding.group or "",
        }
        for rank, finding in enumerate(result.ranking)
    )
    shown = columns(result)
    return [tuple(row[column] for column in shown) for row in rows]


def moment(result: Result, rank: int, until: bool = False) -> str:
    """When a ranked vertex's episode began, or with `until` ended: a time, or else the number of an edge."""
    finding = result.ranking[rank]
    time = finding.until_time if until else finding.since_time
    if time is None:
        return f"edge {finding.until_edge if until else finding.since_edge:,}"
    # A result rebuilt from JSON has lost its scale, which the time's own spelling shows.
    scale = details_of(result).scale or choose_scale([time])
    return scale.readable(key_of(time, scale)) if scale and scale.kind == "epoch" else time


def shortened(text: str, longest: int = 48) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-longest // 2 :]}"


def predicate(finding: Finding | Alert) -> str:
    """The summary without its opening "Vertex 7", since each medium escapes an id in its own way."""
    return finding.summary.removeprefix(f"Vertex {printable(finding.vertex)} ")
