"""The kinds of finding, by who sent the edges."""

from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

from pastream._base.arrays import Ints, Records
from pastream._base.errors import SettingsError
from pastream._online.signals.audience import oddest_senders
from pastream._online.signals.built_in import TraitSample
from pastream._plugins.registry import listed

Kind: TypeAlias = Literal["coordinated", "repeat", "surge"]  # in the order in which they deserve a look
Kinds: TypeAlias = str | Iterable[str] | None
KINDS: tuple[Kind, ...] = get_args(Kind)
_HANDFUL = 5
# The senders of an episode that stands out on another signal are odd if they are this surprising, in nats:
# in all, which chance gives one episode in a hundred; and for each edge, which mere size does not give.
_ODD, _ODD_AN_EDGE = 7.0, 1.0


def named_kinds(kinds: Kinds) -> tuple[str, ...]:
    """The kinds that a user asked for, checked; or none, which stands for all."""
    names = listed(kinds or ())
    for name in names:
        if name not in KINDS:
            raise SettingsError(f"there is no kind {name!r}; choose from {', '.join(KINDS)}")
    return tuple(kind for kind in KINDS if kind in names)


def repeaters(counts: Ints) -> Ints:
    """Of the edges by sender, busiest first: those of the handful that sent most, if they did. Else none."""
    handful = counts[:_HANDFUL][counts[:_HANDFUL] > 1]
    return handful if 2 * handful.sum() > counts.sum() else handful[:0]


def has_odd_senders(reasons: list[str], traits: Records, usual_traits: TraitSample) -> bool:
    """Whether the senders stand out. An alert can come too soon for `audience` to pass its own threshold."""
    if "audience" in reasons:
        return True
    oddest = oddest_senders(traits, usual_traits) if traits.any() else None
    return oddest is not None and is_surprising(oddest.surprise, len(traits))


def is_surprising(surprise: float, edges: int) -> bool:
    """Whether so many nats, about the senders of so many edges, make those senders odd."""
    return surprise >= max(_ODD, _ODD_AN_EDGE * edges)


def kind_of(counts: Ints, is_odd: bool, in_group: bool) -> Kind:
    """The kind of an episode. `counts` are its edges by sender, busiest first."""
    if len(repeaters(counts)):
        return "repeat"
    return "coordinated" if is_odd or in_group else "surge"
