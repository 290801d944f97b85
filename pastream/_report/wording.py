"""A result in plain words. A flagged vertex is one the baseline cannot explain, and nothing more."""

from pastream._base.errors import printable
from pastream._engine.result import Finding, Result, details_of
from pastream._input.times.values import choose_scale, key_of

_COLUMNS = ("rank", "vertex", "flagged", "evidence", "share", "received", "expected", "since", "signals")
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
    return _COLUMNS[:-1] if result.model == "pa" else _COLUMNS


def verdict(result: Result) -> list[str]:
    """Sentences: which vertex, since when, what share of the edges, and how sure."""
    if not result.ranking:
        return ["No vertex was fitted.", *certainty(result)]
    best = result.ranking[0]
    name = printable(best.vertex)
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


def ranking_rows(result: Result) -> list[tuple[str, ...]]:
    return [
        (
            str(rank + 1),
            printable(finding.vertex),
            "yes" if finding.flagged else "no",
            f"{finding.evidence:,.1f}",
            percent(finding.share),
            f"{finding.received:,}",
            amount(finding.expected),
            moment(result, rank),
            printable(", ".join(finding.reasons)),
        )[: len(columns(result))]
        for rank, finding in enumerate(result.ranking)
    ]


def moment(result: Result, rank: int, until: bool = False) -> str:
    finding = result.ranking[rank]
    if (time := finding.until_time if until else finding.since_time) is not None:
        # A result rebuilt from JSON has lost its scale, which the time's own spelling shows.
        scale = details_of(result).scale or choose_scale([time])
        return scale.readable(key_of(time, scale)) if scale and scale.kind == "epoch" else time
    return f"edge {finding.until_edge if until else finding.since_edge:,}"


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


def amount(value: float) -> str:
    """Two significant digits or a whole number, and never an exponent."""
    if value >= 10 or value <= 0:
        return f"{value:,.0f}"
    return f"{value:.{1 - int(f'{value:.1e}'.partition('e')[2])}f}"
