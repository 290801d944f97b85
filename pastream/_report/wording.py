"""A result in plain words. A flagged vertex is one the baseline cannot explain, and nothing more."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pastream._base.messages import amount, percent, plural, printable
from pastream._engine.result import Account, Episode, Finding, Result, details_of
from pastream._online.alerts import Alert
from pastream._report import accounts
from pastream._report.accounts import some_of
from pastream._report.selection import has_kinds, shown
from pastream._times.scale import TimeScale
from pastream._times.values import choose_scale, key_of

KIND_MEANINGS = {
    "coordinated": "its senders are unusual, or it shares them with other flagged vertices",
    "repeat": "a handful of senders sent most of its edges",
    "surge": "many more edges than usual, from ordinary senders, as when something goes viral",
}
NOT_FLAGGED = (
    "Rows that are not flagged may be above their usual too, but no further than is common in this log."
)
CLOCK = TimeScale("calendar", 0)  # seconds since 1970
_PAPERS_COLUMNS = ("rank", "vertex", "flagged", "evidence", "share", "received", "expected", "since")
_COLUMNS = ("rank", "vertex", "flagged", "kind", "evidence", "received", "usual", "since", "signals")
# As many as fit a line or two.
_SENDERS_NAMED = 5
_MEMBERS_NAMED = 12
_NEARLY_ALL = 0.9
_NOT_ENOUGH = "is the most unusual, but not unusual enough to flag"


def usual(finding: Finding | Episode) -> float:
    """Its usual count of edges. Findings of earlier releases have only the expected one."""
    if isinstance(finding, Episode):
        return finding.usual
    return finding.expected if finding.usual is None else finding.usual


def columns(result: Result) -> tuple[str, ...]:
    """The headings of the ranking's table."""
    findings = shown(result).values()
    is_needed = {
        "kind": has_kinds(result) and result.anomaly,
        "group": any(each.group for each in findings),
        "episodes": any(len(each.episodes) > 1 for each in findings),
    }
    headings = (*(_PAPERS_COLUMNS if result.model == "pa" else _COLUMNS), "group", "episodes")
    return tuple(heading for heading in headings if is_needed.get(heading, True))


def is_star(result: Result) -> bool:
    """Whether nearly all edges reach one vertex, so that there is no other to compare it with."""
    if result.anomaly or not result.ranking:
        return False
    return result.ranking[0].received >= _NEARLY_ALL * result.edges


def kind_counts(result: Result) -> dict[str, int]:
    """How many vertices are flagged, for each kind that was looked for. Empty if none is."""
    if not (has_kinds(result) and result.anomaly):
        return {}
    return {kind: result.flagged_by_kind[kind] for kind in _kinds_asked(result) or KIND_MEANINGS}


def _kinds_asked(result: Result) -> list[str]:
    return list(result.settings.get("kinds") or ())


def tally(result: Result) -> str:
    """The headline under a learned baseline, without its full stop: how many are flagged, of each kind."""
    if not result.anomaly:
        kinds = " or ".join(_kinds_asked(result))
        if result.flagged_accounts:
            return f"No target of the kind {kinds}" if kinds else "No target is flagged"
        return f"No finding of the kind {kinds}" if kinds else "No anomaly found"
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kind_counts(result).items())
    verb = "is" if result.flagged_count == 1 else "are"
    total = f"{result.flagged_count:,} of {result.vertices:,} vertices {verb} flagged"
    return f"{total}: {counts}" if counts else total


def opening(result: Result) -> list[str]:
    """The lines above a list of findings: the verdict; or the tally, and what its kinds mean."""
    if not (counts := kind_counts(result)):
        return _with_accounts(result, _on_targets(result))
    meanings = (f"  {kind}: {KIND_MEANINGS[kind]}." for kind, count in counts.items() if count)
    return _with_accounts(result, [f"{tally(result)}.", *meanings])


def verdict(result: Result) -> list[str]:
    """The verdict on the targets, and the strongest rings and accounts. It needs only the JSON."""
    lone = [each.summary for each in result.accounts if each.flagged and each.ring is None]
    return [*_with_accounts(result, _on_targets(result)), *accounts.ring_sentences(result), *lone[:1]]


def _with_accounts(result: Result, lines: list[str]) -> list[str]:
    """Add the tally of accounts to some lines on targets. It comes first if no target is flagged."""
    if result.flagged_accounts is None:
        return lines
    found = f"{accounts.tally(result) or 'No account is flagged, and there is no ring'}."
    return [found, *lines] if result.flagged_accounts and not result.anomaly else [*lines, found]


def _on_targets(result: Result) -> list[str]:
    """The headline, what the strongest vertex received, and how sure that is."""
    if not result.ranking:
        if _kinds_asked(result):
            return [f"{tally(result)}."]
        return ["No vertex was fitted.", *certainty(result)]
    best = result.ranking[0]
    name = printable(best.vertex)
    if is_star(result):
        return [
            f"{'No target' if result.flagged_accounts else 'Nothing'} can be judged. "
            f"Vertex {name} received {best.received:,} of the {result.edges:,} edges, "
            "so there is no other to compare it with.",
            "If its senders are the question, add the edges of other targets, or swap --source and --target.",
        ]
    if result.model == "pa":
        return _papers_verdict(result)
    if result.anomaly:
        return [f"{tally(result)}.", f"The strongest: {_summary(best)}", *certainty(result)]
    return [f"{tally(result)}. Vertex {name} {_NOT_ENOUGH}.", *certainty(result)]


def _papers_verdict(result: Result) -> list[str]:
    best = result.ranking[0]
    name = printable(best.vertex)
    if result.anomaly:
        headline = f"Vertex {name} takes more edges than the baseline can explain."
    elif result.p_value is None:
        headline = f"Vertex {name} is the most unusual. It was not tested, since no null graphs were drawn."
    else:
        headline = f"No anomaly found. Vertex {name} {_NOT_ENOUGH}."
    start = moment(result, best)
    if best.since_time is not None and best.since_time == best.until_time:
        period = f"At {start}"
    elif best.until_edge < result.edges:
        period = f"From {start} to {moment(result, best, until=True)}"
    else:
        period = f"Since {start}"
    excess = f"where {amount(best.expected)} were expected: an extra {percent(best.share)} of all edges"
    sentences = [headline, f"{period} it received {best.received:,} edges {excess}.", *certainty(result)]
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
    if result.model != "pa":
        measure = f"highest {measure}"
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
    """A group of flagged vertices that have senders in common, or that one ring served."""

    group: str
    members: list[Finding]
    shared: list[tuple[str, int]]  # the accounts that sent to several of them, and to how many; most first
    is_ring: bool


def incidents(result: Result) -> list[Incident]:
    """The result's groups, with members beyond the ranking too, unless it was rebuilt from JSON."""
    members: dict[str, list[Finding]] = {}
    for finding in details_of(result).flagged or result.ranking:
        if finding.flagged and finding.group is not None:
            members.setdefault(finding.group, []).append(finding)
    rings = {ring.id for ring in result.rings}
    return [Incident(group, own, shared_senders(own), group in rings) for group, own in members.items()]


def shared_senders(members: Sequence[Finding | Alert]) -> list[tuple[str, int]]:
    """The senders of more than one of these vertices, and of how many; most first."""
    # Each pair once, since a vertex may have several alerts; and in order, which breaks ties.
    pairs = dict.fromkeys((each.vertex, sender.vertex) for each in members for sender in each.senders)
    return [(name, count) for name, count in Counter(name for _, name in pairs).most_common() if count > 1]


def explanations(result: Result) -> list[str]:
    """A paragraph for each group or other flagged vertex that is shown, and for each vertex asked for."""
    flagged = [each for each in shown(result).values() if each.flagged]
    asked = {each.vertex for each in result.asked}
    groups = {each.group: each for each in incidents(result)}
    labelled = has_kinds(result)
    paragraphs = []
    for finding in flagged if labelled else sorted(flagged, key=lambda each: not each.group):
        if finding.group in groups:
            members = [each for each in flagged if each.group == finding.group]
            paragraphs.append(_explain_incident(groups.pop(finding.group), members, labelled))
        elif not finding.group and finding.vertex not in asked:
            paragraphs.append(_explain_finding(finding, labelled))
    return [*paragraphs, *(f"Asked for: {_explain_finding(each, labelled)}" for each in result.asked)]


def _explain_incident(incident: Incident, listed: list[Finding], labelled: bool) -> str:
    members = some_of([each.vertex for each in incident.members], _MEMBERS_NAMED)
    senders = some_of([name for name, _ in incident.shared], _SENDERS_NAMED)
    told = [each for each in listed if labelled or each is listed[0] or len(each.episodes) > 1]
    lines = [line for each in told for line in _story(each, labelled)]
    if incident.is_ring:
        return "\n  ".join([f"Group {incident.group}: ring {incident.group} served {members}.", *lines])
    shared = plural(len(incident.shared), "sender")
    if labelled and incident.shared and incident.shared[-1][1] < len(incident.members):
        shared += " that chose two or more of them"
    return "\n  ".join([f"Group {incident.group}: {members} share {shared}: {senders}.", *lines])


def _explain_finding(finding: Finding, labelled: bool) -> str:
    summary, *episodes = _story(finding, labelled)
    senders = [
        f"{each.vertex} ({each.edges:,})" if each.edges > 1 else each.vertex for each in finding.senders
    ]
    named = [f"  Senders: {some_of(senders, _SENDERS_NAMED)}."] if senders else []
    return "\n".join([summary, *named, *episodes])


def _story(finding: Finding, labelled: bool) -> list[str]:
    """Its summary, and a line for each episode if it had several. With `labelled`, each has its kind."""

    def label(each: Finding | Episode) -> str:
        return f"[{each.kind}] " if labelled and finding.flagged else ""

    lines = [label(finding) + _summary(finding)]
    if len(finding.episodes) > 1:
        lines.append(f"  It stood out {len(finding.episodes):,} times:")
        for number, each in enumerate(finding.episodes, 1):
            lines.append(f"    {number}. {label(each)}{episode_sentence(finding, each)}")
    return lines


def _summary(finding: Finding) -> str:
    """Its summary, or a stand-in for a finding of the earliest releases, which wrote none."""
    return finding.summary or f"Vertex {printable(finding.vertex)} stands out."


def episode_sentence(finding: Finding, episode: Episode) -> str:
    """What happened in one of a finding's several episodes, without the id."""
    if episode.summary == finding.summary:
        return "The episode above."
    return f"It {episode.summary.removeprefix(f'Vertex {printable(finding.vertex)} ')}"


def left_out(result: Result) -> str:
    """How many flagged vertices are not shown, as in "9 more are flagged (2 repeat, 7 surge)"; or nothing."""
    listed = Counter[str](each.kind for each in shown(result).values())
    rest = result.flagged_count - listed.total()
    if rest <= 0:
        return ""
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in (Counter(kind_counts(result)) - listed).items())
    return f"{rest:,} more {'is' if rest == 1 else 'are'} flagged" + (f" ({kinds})" if kinds else "")


def table_notes(result: Result) -> list[str]:
    """What follows the table under a learned baseline: how to read it, and how to see the rest."""
    if not (has_kinds(result) and result.ranking) or is_star(result):
        return []
    threshold = f"{result.critical_value:,.1f}"
    notes = [
        "Usual is what a vertex would have received in the same period, had nothing happened.",
        f"Evidence is how strongly it stands out, and sets its rank. Above {threshold} it is flagged.",
    ]
    if not all(each.flagged for each in shown(result).values()):
        notes.append(NOT_FLAGGED)
    if rest := left_out(result):
        notes.append(f"{rest}. Use --top {result.flagged_count} to list them all, or --kind for one kind.")
    return notes


def ranking_rows(result: Result) -> list[tuple[str, ...]]:
    """The cells of the ranking's table, under `columns`."""
    rows = (
        {
            "rank": str(rank + 1),
            "vertex": printable(finding.vertex),
            "flagged": "yes" if finding.flagged else "no",
            "kind": finding.kind if finding.flagged else "",
            "evidence": f"{finding.evidence:,.1f}",
            "share": percent(finding.share),
            "received": f"{finding.received:,}",
            "expected": amount(finding.expected),
            "usual": usual_cell(finding),
            "since": _start_cell(result, finding),
            "signals": printable(", ".join(finding.reasons)),
            "group": finding.group or "",
            "episodes": str(len(finding.episodes) or ""),
        }
        for rank, finding in shown(result).items()
    )
    headings = columns(result)
    return [tuple(row[column] for column in headings) for row in rows]


def _start_cell(result: Result, finding: Finding) -> str:
    start = moment(result, finding)
    return start if result.model == "pa" else re.sub(r"\.\d+Z$", "Z", start)


def usual_cell(finding: Finding) -> str:
    """Its usual count in a table, where more decimals would only be noise."""
    return "<0.1" if usual(finding) < 0.1 else amount(usual(finding))


def moment(result: Result, finding: Finding, until: bool = False) -> str:
    """When a finding's episode began, or with `until` ended: a time, or else the number of an edge."""
    time = finding.until_time if until else finding.since_time
    if time is None:
        return f"edge {finding.until_edge if until else finding.since_edge:,}"
    # A result rebuilt from JSON has lost its scale, which the time's own spelling shows.
    scale = details_of(result).scale or choose_scale([time])
    return scale.readable(key_of(time, scale)) if scale and scale.kind == "epoch" else time


def shortened(text: str, longest: int = 48) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-longest // 2 :]}"


def noun(finding: Finding | Account | Alert) -> str:
    """The word before the id with which its summary opens. That of a ring has neither."""
    is_account = isinstance(finding, Account) or (isinstance(finding, Alert) and finding.role == "account")
    return "Account" if is_account else "Vertex"


def predicate(finding: Finding | Account | Alert) -> str:
    """The summary without its opening "Vertex 7", since each medium escapes an id in its own way."""
    return finding.summary.removeprefix(f"{noun(finding)} {printable(finding.vertex)} ")
