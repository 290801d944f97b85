"""A result's rings and accounts in plain words. No sentence calls acting together abuse."""

from collections.abc import Sequence

from pastream._base.messages import plural, printable
from pastream._engine.result import Account, Result, Ring, details_of

# As many as keep the terminal's output within a screen or two.
_LISTED = 5
_IDS_NAMED = 8


def some_of(ids: Sequence[str], most: int = _IDS_NAMED) -> str:
    rest = f" and {len(ids) - most:,} more" if len(ids) > most else ""
    return ", ".join(map(printable, ids[:most])) + rest


def lone_count(result: Result) -> int:
    """How many accounts are flagged, and in no ring."""
    return (result.flagged_accounts or 0) - len({name for ring in result.rings for name in ring.accounts})


def lone_accounts(result: Result) -> Sequence[Account]:
    """The strongest flagged accounts in no ring. A result rebuilt from JSON has only its `accounts`."""
    return details_of(result).lone_accounts or [
        each for each in result.accounts if each.flagged and each.ring is None
    ]


def tally(result: Result) -> str:
    """How many rings and accounts are flagged, without a full stop. Empty if none is."""
    lone, parts = lone_count(result), []
    if result.rings:
        members = (result.flagged_accounts or 0) - lone
        parts.append(f"{members:,} accounts act together in {plural(len(result.rings), 'ring')}")
    if lone:
        subject = f"{lone:,} more" if parts else plural(lone, "account")
        parts.append(f"{subject} {'stands out on its' if lone == 1 else 'stand out on their'} own")
    return ", and ".join(parts)


def ring_sentences(result: Result) -> list[str]:
    return [f"Ring {ring.id}: {ring.summary}" for ring in result.rings[:_LISTED]]


def paragraphs(result: Result) -> list[str]:
    """A paragraph for each strong ring, one for the lone accounts, and one on where to find the rest."""
    rings, lone = result.rings[:_LISTED], lone_accounts(result)[:_LISTED]
    unlisted = {"ring": len(result.rings) - len(rings), "lone account": lone_count(result) - len(lone)}
    notes = []
    if rest := " and ".join(plural(count, f"more {noun}") for noun, count in unlisted.items() if count):
        notes.append(f"Not listed: {rest}.")
    if rest or any(max(len(ring.accounts), len(ring.targets)) > _IDS_NAMED for ring in rings):
        notes.append("--account-scores FILE has every account, and --json every ring in full.")
    blocks = [
        *map(_with_members, ring_sentences(result), rings),
        "\n".join(f"[account] {each.summary}" for each in lone),
        " ".join(notes),
    ]
    return list(filter(None, blocks))


def _with_members(sentence: str, ring: Ring) -> str:
    return f"{sentence}\n  Accounts: {some_of(ring.accounts)}.\n  Targets: {some_of(ring.targets)}."
