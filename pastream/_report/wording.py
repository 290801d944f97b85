"""A result in plain words. A flagged vertex is one the baseline cannot explain, and nothing more."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pastream._base.amounts import amount, percent
from pastream._base.errors import plural, printable
from pastream._engine.result import Finding, Result, details_of
from pastream._online.alerts import Alert
from pastream._times.values import choose_scale, key_of

_COLUMNS = ("rank", "vertex", "flagged", "evidence", "share", "received", "expected", "since")
_NAMED, _MEMBERS = 5, 12  # senders, and vertices of a group: as many as fit a line or two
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
    """The paper's test has only one signal."""
    is_shown = {"signals": result.model != "pa", "group": any(each.group for each in result.ranking)}
    return (*_COLUMNS, *(column for column, shown in is_shown.items() if shown))


def is_star(result: Result) -> bool:
    """Whether nearly all edges reach one vertex, which is then its own baseline."""
    return not result.anomaly and any(
        each.received >= _NEARLY_ALL * result.edges for each in result.ranking[:1]
    )


def verdict(result: Result) -> list[str]:
    """Sentences: which vertex, since when, what share of the edges, and how sure."""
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
    period = f"Since {moment(result, 0)}"
    if best.until_edge < result.edges:
        period = f"From {moment(result, 0)} to {moment(result, 0, until=True)}"
    if best.since_time is not None and best.since_time == best.until_time:
        period = f"At {moment(result, 0)}"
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
    if result.p_value is None:
        return []
    replicates = result.settings["replicates"] if result.model == "pa" else 0
    detector = result.settings["detector"]["name"]
    measure = "evidence" if detector == "lrt" else f"statistic of {detector}"
    score = f"The {measure} is {result.statistic:,.1f} against a threshold of {result.critical_value:,.1f}"
    is_proved = not result.ranking or result.ranking[0].reasons[0] == "share"
    if not replicates and (result.p_value == 1 or not is_proved):
        return [f"{score}."]
    if not replicates:
        return [f"{score} (p at most {max(result.p_value, 1e-12):.2g}, as far as the baseline holds)."]
    matched = round(result.p_value * (replicates + 1)) - 1
    return [
        f"{score}. Of {replicates:,} simulated graphs without an anomaly, {matched or 'none'} "
        f"scored as high (p = {result.p_value:.2g})."
    ]


class Incident(NamedTuple):
    group: str
    members: list[Finding]
    shared: list[tuple[str, int]]  # the accounts that sent to several of them, and to how many; most first


def incidents(result: Result) -> list[Incident]:
    members: dict[str, list[Finding]] = {}
    for finding in details_of(result).flagged or result.ranking:
        if finding.group is not None:
            members.setdefault(finding.group, []).append(finding)
    return [Incident(group, own, shared_senders(own)) for group, own in members.items()]


def shared_senders(members: Sequence[Finding | Alert]) -> list[tuple[str, int]]:
    pairs = dict.fromkeys((each.vertex, sender.vertex) for each in members for sender in each.senders)
    return [(name, count) for name, count in Counter(name for _, name in pairs).most_common() if count > 1]


def some_of(ids: Sequence[str], most: int) -> str:
    rest = f" and {len(ids) - most:,} more" if len(ids) > most else ""
    return ", ".join(map(printable, ids[:most])) + rest


def explanations(result: Result) -> list[str]:
    """A paragraph for each group, for each other flagged vertex of the ranking, and for each asked for."""

    def explained(finding: Finding) -> str:
        senders = [
            f"{each.vertex} ({each.edges:,})" if each.edges > 1 else each.vertex for each in finding.senders
        ]
        return (finding.summary or f"Vertex {printable(finding.vertex)} {claim(finding)}.") + (
            f"\n  Senders: {some_of(senders, _NAMED)}." if senders else ""
        )

    paragraphs = [
        f"Group {group}: {some_of([each.vertex for each in members], _MEMBERS)} share "
        f"{plural(len(shared), 'sender')}: {some_of([name for name, _ in shared], _NAMED)}."
        f"\n  {members[0].summary}"
        for group, members, shared in incidents(result)
        if any(finding.group == group for finding in result.ranking)
    ]
    asked = {each.vertex for each in result.asked}
    alone = [each for each in result.ranking if each.flagged and not each.group and each.vertex not in asked]
    return [*paragraphs, *map(explained, alone), *(f"Asked for: {explained(each)}" for each in result.asked)]


def ranking_rows(result: Result) -> list[tuple[str, ...]]:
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
    finding = result.ranking[rank]
    if (time := finding.until_time if until else finding.since_time) is not None:
        # A result rebuilt from JSON has lost its scale, which the time's own spelling shows.
        scale = details_of(result).scale or choose_scale([time])
        return scale.readable(key_of(time, scale)) if scale and scale.kind == "epoch" else time
    return f"edge {finding.until_edge if until else finding.since_edge:,}"


def shortened(text: str, longest: int = 48) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-longest // 2 :]}"


def predicate(finding: Finding | Alert) -> str:
    """Its summary after the vertex, which each medium has to write in its own safe way."""
    return finding.summary.removeprefix(f"Vertex {printable(finding.vertex)} ")
