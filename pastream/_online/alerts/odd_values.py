"""The most unusual value among some edges' features, and the words for it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints
from pastream._base.messages import percent, printable
from pastream._graph.features import MISSING, FeatureValues, numbers_of
from pastream._online.alerts.kinds import is_surprising
from pastream._online.signals.feature import QUANTILES, RAREST, reason_for

_MOST_NAMED = 3  # values in a clause
_WORTH_NAMING = 0.25  # of the first one's surprise
_LONGEST = 200  # letters of a value


class OddValue(NamedTuple):
    """A value of one feature, a few of them or a range of numbers, that many senders had in common."""

    surprise: float  # in nats
    feature: str
    clause: str  # such as: 12 of them had network "AS64500", against 0.20% of all edges


def oddest_value(
    values: FeatureValues,
    codes: Ints,
    senders: Indices,
    usual_codes: Ints,
    among: Sequence[str] | None = None,
    which: str = "them",
) -> OddValue | None:
    """What these edges have in common that is least likely by chance; or None, if no two senders agree.

    `codes` and `senders` have a row for each edge, and `usual_codes` for each of a sample of all edges. Only
    the features `among` are looked at, if those are given. The clause calls the edges `which`.
    """
    found = []
    for place, name in enumerate(values.names):
        if among is not None and name not in among:
            continue
        is_known = codes[:, place] != MISSING
        own, usual = codes[is_known, place], usual_codes[usual_codes[:, place] != MISSING, place]
        # A sender's own edges agree anyway, so each counts once.
        by_sender = own[np.unique(senders[is_known], return_index=True)[1]]
        whole = "all edges" if len(usual) == len(usual_codes) else "all that have one"
        for surprise, words, has_it in (
            *_values(values, by_sender, usual),
            *_range(values, by_sender, usual),
        ):
            count, part = int(has_it(own).sum()), has_it(usual).sum() / max(len(usual), 1)
            many = "all" if count == len(codes) else f"{count:,}"
            usually = percent(part) if part >= RAREST else f"under {RAREST:.1%}"
            clause = f"{many} of {which} had {_label(name)} {words}, against {usually} of {whole}"
            found.append(OddValue(surprise, name, clause))
    return max(found, default=None)


def value_clauses(
    values: FeatureValues, codes: Ints, senders: Indices, usual_codes: Ints, reasons: list[str], received: int
) -> list[str]:
    """A clause for each feature on which a target stands out. The edges are the last of those it `received`.

    An alert can come too soon for a feature's signal to pass its own threshold.
    """
    clauses, which = [], "them" if len(codes) >= received else f"the last {len(codes):,}"
    for name in values.names:
        odd = oddest_value(values, codes, senders, usual_codes, [name], which)
        if reason_for(name) in reasons:
            clauses.append(odd.clause if odd else f"its edges have unusual values of {_label(name)}")
        elif odd and is_surprising(odd.surprise, len(codes)):
            clauses.append(odd.clause)
    return clauses


def with_values_escaped(sentence: str, escape: Callable[[str], str]) -> str:
    """The sentence for a medium in which a stranger's text could act. Only values stand in double quotes."""
    parts = sentence.split('"')
    parts[1::2] = map(escape, parts[1::2])
    return '"'.join(parts)


_Candidates = Iterator[tuple[float, str, Callable[[Ints], np.ndarray]]]  # a surprise, its words, and a test


def _values(values: FeatureValues, own: Ints, usual: Ints) -> _Candidates:
    """The few most surprising values, together."""
    codes, counts = np.unique(own, return_counts=True)
    ordered = np.sort(usual)
    seen = np.searchsorted(ordered, codes, "right") - np.searchsorted(ordered, codes)
    expected = (len(own) - 1) * np.maximum(seen / max(len(usual), 1), RAREST)
    # The first sender with a value only names it: any value might have come.
    surprises = poisson_surprise(counts - 1, expected)
    best = np.argsort(-surprises, kind="stable")[:_MOST_NAMED]
    best = best[surprises[best] > _WORTH_NAMING * surprises.max(initial=0)]
    if len(best):
        *others, last = (_quoted(values, code) for code in codes[best].tolist())
        words = f"{', '.join(others)} or {last}" if others else last
        yield float(surprises[best].sum()), words, lambda each: np.isin(each, codes[best])


def _range(values: FeatureValues, own: Ints, usual: Ints) -> _Candidates:
    """The most surprising run of the classes into which numbers go."""
    own, ordered = own[~np.isnan(numbers_of(own))], np.sort(numbers_of(usual))
    ordered = ordered[~np.isnan(ordered)]
    if len(own) < 2 or not len(ordered):
        return
    bounds = ordered[(np.array(QUANTILES) * len(ordered)).astype(np.int64)]
    # A number that is a bound is a class of its own, since many edges may have it.
    classes, usual_classes = (
        np.searchsorted(bounds, each) + np.searchsorted(bounds, each, "right")
        for each in (numbers_of(own), ordered)
    )
    counts, seen = (
        np.append(0, np.bincount(each, minlength=2 * len(bounds) + 1).cumsum())
        for each in (classes, usual_classes)
    )
    starts, ends = np.triu_indices(len(counts), 1)
    parts = np.maximum((seen[ends] - seen[starts]) / len(ordered), QUANTILES[0])
    surprises = poisson_surprise(counts[ends] - counts[starts] - 1, (len(own) - 1) * parts)
    best = surprises.argmax()
    within = own[(starts[best] <= classes) & (classes < ends[best])]
    numbers = numbers_of(within)
    if surprises[best] > 0 and (low := numbers.min()) < (high := numbers.max()):
        first, last = (_quoted(values, int(within[place])) for place in (numbers.argmin(), numbers.argmax()))
        yield (
            float(surprises[best]),
            f"from {first} to {last}",
            lambda each: (low <= numbers_of(each)) & (numbers_of(each) <= high),
        )


def poisson_surprise(counts: Ints | Floats, expected: Floats) -> Floats:
    """The log-likelihood ratio of each Poisson count that is above what was expected, and else 0."""
    ratios = np.maximum(counts / np.maximum(expected, math.ulp(0)), 1)
    return np.asarray(expected * (ratios * np.log(ratios) - ratios + 1))


def _label(name: str) -> str:
    return f"column {name}" if name.isdecimal() else _plain(name)


def _quoted(values: FeatureValues, code: int) -> str:
    text = values.text(code) or ""
    return f'"{_plain(text[:_LONGEST])}{"..." * (len(text) > _LONGEST)}"'


def _plain(text: str) -> str:
    return printable(text).replace('"', r"\x22")
