"""Which findings of a result are shown, and in what order."""

from collections.abc import Sequence

from pastream._engine.result import Finding, Result, details_of
from pastream._online.alerts.kinds import KINDS


def has_kinds(result: Result) -> bool:
    """Whether its findings are told by kind: not under the paper's test, nor if an old release made it."""
    return result.model != "pa" and bool(result.flagged_by_kind)


def by_rank(result: Result) -> Sequence[Finding]:
    """The ranking, and the flagged findings beyond it if the result still has them. Each has a trace."""
    flagged = details_of(result).flagged
    return flagged if has_kinds(result) and len(flagged) > len(result.ranking) else result.ranking


def shown(result: Result) -> dict[int, Finding]:
    """The findings to list, by their ranks from 0: the flagged ones kind by kind, and then any others.

    They are as many as the ranking has, and surges get only the places that are left. But the strongest
    finding of each kind is always there.
    """
    findings = by_rank(result)
    if not has_kinds(result):
        return dict(enumerate(findings))
    # The table has a section for each kind, and a last one for the findings that are not flagged.
    sections = [KINDS.index(each.kind) if each.flagged else len(KINDS) for each in findings]
    ranks = sorted(range(len(findings)), key=lambda rank: sections[rank] >= KINDS.index("surge"))
    strongest = [sections.index(section) for section in range(len(KINDS)) if section in sections]
    chosen = {*ranks[: len(result.ranking)], *strongest}
    return {rank: findings[rank] for rank in sorted(chosen, key=lambda rank: (sections[rank], rank))}
