"""Decide which columns hold the source, the target and the time: by name, else by what they hold."""

from collections.abc import Callable
from itertools import combinations

from pastream._input.inference import names
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample
from pastream._times.dates import is_pattern
from pastream._times.scale import TimeScale
from pastream._times.values import choose_scale, key_of

_MOST_COLUMNS_TO_PAIR = 30  # the pairs grow as its square
_KONECT_TIME = 3  # the column's place in that format
_FORMS = ("year", "day", "date", "number")  # from the coarsest


class Undecided(Exception):
    """The evidence is too weak. It has the reason, and any flags that would settle it."""


def choose_ends(
    sample: Sample, source: int | None, target: int | None, free: list[int]
) -> tuple[int, int, bool]:
    """The source and the target, and whether their direction is a guess. Those not given are among `free`."""
    if source is not None and target is not None:
        return source, target, False
    given, columns = (source, target), sample.columns
    free = [at for at in _usual(sample, free) if not (columns[at].is_date or columns[at].is_clock)]
    if sample.names:
        source, target = _by_name(sample, source, target, free)
    known = [end for end in (source, target) if end is not None]
    others = [at for at in free if at not in known and not columns[at].is_list]
    rest = [] if len(known) == 2 else (_named_ids if sample.names else _unnamed_ids)(sample, others, known)
    if len(known) + len(rest) != 2 or not all(any(columns[at].cells) for at in rest):
        raise Undecided("the names and the values do not tell", "--source and --target")
    source, target = rest[0] if source is None else source, rest[-1] if target is None else target
    if rest and (doubt := _doubt(sample, source, target, [at for at in others if at not in rest])):
        raise Undecided(doubt, "" if "delimiter" in doubt else "--source and --target")
    source, target = (end if end in given else _by_its_name(sample, end) for end in (source, target))
    return source, target, not known


def _usual(sample: Sample, free: list[int]) -> list[int]:
    """Without the nested keys that most rows lack, which belong to some kind of event."""
    is_nested = [bool(sample.names and "." in sample.names[at]) for at in range(len(sample.columns))]
    filled = [sum(map(bool, column.cells)) / len(column.cells) for column in sample.columns]
    return [at for at in free if not is_nested[at] or filled[at] > 0.5]


def _doubt(sample: Sample, source: int, target: int, others: list[int]) -> str | None:
    """What speaks against ends that were taken for their place alone."""
    first, second = sample.columns[source], sample.columns[target]
    spare = [each for at in others if (each := sample.columns[at]).values and not _is_time_like(each)]
    labels = f"{sample.label(source)} and {sample.label(target)}"
    if spare and len(second.cells) > 5 and len(second.distinct) < 2 and not second.numbers:
        return f"{sample.label(target)} is the same in every row"
    if sum(value.count("(") != value.count(")") for value in first.values) > len(first.values) / 2:
        return "the ids seem to hold the delimiter, so write the file with tabs between them"
    if first.rises and second.rises and any(each.is_whole and each.has_many_levels for each in spare):
        return f"{labels} both rise, so one may be a time"
    is_bare_pair = len(sample.columns) == 2 and not sample.names  # which can only be an edge list
    return (
        f"{labels} seem to name the same thing"
        if not is_bare_pair and sample.one_to_one(source, target)
        else None
    )


def _by_its_name(sample: Sample, end: int) -> int:
    """People know a repository by its name, not by its number."""
    header = sample.names if sample.names and sample.columns[end].is_whole else []
    return next((at for at, name in enumerate(header) if names.is_name_of(name, header[end])), end)


def _by_name(
    sample: Sample, source: int | None, target: int | None, free: list[int]
) -> tuple[int | None, int | None]:
    header = sample.names or []
    given = [end for end in (source, target) if end is not None]
    pairs = names.named_ends(header, free + given, lambda *ends: not sample.one_to_one(*ends))
    pairs = pairs or names.named_ends(header, free + given)
    if given:
        # Naming one end of a pair leaves the other, whichever way round the user wants them.
        others = [end for pair in pairs if given[0] in pair for end in pair if end != given[0]]
        role = "source" if source is None else "target"
        other = _only(sample, others or names.named_end(header, free, role), role)
        return (other, target) if source is None else (source, other)
    sources = [pair[0] for pair in pairs] or names.named_end(header, free, "source")
    targets = [pair[1] for pair in pairs] or names.named_end(header, free, "target")
    return _only(sample, sources, "source"), _only(sample, targets, "target")


def _only(sample: Sample, columns: list[int], role: str) -> int | None:
    columns = [at for at in columns if sample.columns[at].values] or columns
    if len(rivals := sorted(set(columns))) > 1:
        raise Undecided(f"the {role} could be {' or '.join(map(sample.label, rivals))}", f"--{role}")
    return columns[0] if columns else None


def _named_ids(sample: Sample, free: list[int], known: list[int]) -> list[int]:
    """The columns that hold ids, where their names give no direction."""
    header, columns = sample.names or [], sample.columns
    wanted = 2 - len(known)
    free = [
        at
        for at in free
        if names.time_claim(header[at]) not in ("plain", "start", "strong")
        and not (names.is_attribute(header[at]) and (known or columns[at].numbers))
    ]
    doubts: tuple[Callable[[int], bool], ...] = (
        lambda at: not columns[at].values,
        lambda at: names.is_attribute(header[at]),
        lambda at: names.is_row_id(header[at]) and columns[at].is_unique,
        lambda at: columns[at].is_measure,
        lambda at: names.time_claim(header[at]) == "weak",
        lambda at: _is_time_like(columns[at]) and columns[at].rises,
    )
    for doubt in doubts:
        if len(kept := [at for at in free if not doubt(at)]) >= wanted:
            free = kept
    if len(free) <= wanted:
        return free
    # The two ends of an edge are drawn from the same vertices, as no other two columns are.
    sharing = [
        pair
        for pair in combinations(known + free[:_MOST_COLUMNS_TO_PAIR], 2)
        if set(known) <= set(pair) and _share_vertices(columns[pair[0]], columns[pair[1]])
    ]
    return [at for at in sharing[0] if at not in known] if len(sharing) == 1 else free


def _unnamed_ids(sample: Sample, free: list[int], known: list[int]) -> list[int]:
    """The first columns, by custom, once any that plainly come before the ids are passed over."""
    # An empty column is a margin if it comes first or stays empty; in a row or two, it is a missing id.
    free = [at for at in free if any(sample.columns[at].cells) or (at and len(sample.columns[at].cells) < 5)]
    if len(free) > 4 and all(sample.columns[at].distinct <= {"0", "1", "0.0", "1.0"} for at in free[:5]):
        return []  # An adjacency matrix.
    if known:
        # An end stands next to the other, more often after it.
        return sorted(free, key=lambda at: (abs(at - known[0]), -at))[:1]
    while len(free) > 2 and not sample.konect:
        first, second, third = (sample.columns[at] for at in free[:3])
        if _stands_between_ids(first, second, third):
            del free[1]
        elif _comes_before_ids(first, second, third):
            del free[0]
        elif first.counts_rows and _could_be_ends(second, third):
            # Either rows are numbered, or each row has a new source, as in a tree.
            return free
        else:
            break
    return free[:2]


def _stands_between_ids(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the second of three columns is a time, or a relation as in `ann follows bob`."""
    if _is_time_like(second) and second.rises:
        return not (_is_time_like(first) or _is_time_like(third))
    if second.numbers or second.distinct & (first.distinct | third.distinct):
        return False
    are_alike = _share_vertices(first, third) or (not third.numbers and first.overlap(third) > 0)
    return are_alike and len(second.distinct) < len(third.distinct)


def _comes_before_ids(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the first of three columns is a time, a row's own id, or a tag such as DIMACS's `a`."""
    if third.is_measure or _is_time_like(third) != _is_time_like(second):
        return False
    if _is_time_like(first) and not _is_time_like(second):
        return True
    if _share_vertices(second, third) and first.overlap(second) < 0.1 * second.overlap(third):
        return True
    if len(first.distinct) == 1 and first.values[0].isalpha() and second.is_whole and third.is_whole:
        return len(first.values[0]) == 1
    if not (first.counts_rows and _could_be_ends(second, third)):
        return False
    if second.rises or not second.is_whole:
        return True
    is_tree = all(old <= new for new, old in zip(first.numbers, second.numbers, strict=False))
    return not is_tree and _share_vertices(second, third)


def _could_be_ends(source: Profile, target: Profile) -> bool:
    """Whether two columns are alike, and the second has more to it than a weight or a counter."""
    if source.is_whole != target.is_whole or target.is_measure or _is_time_like(target):
        return False
    if not target.is_whole:
        return True
    return (
        not target.rises and min(target.numbers, default=0) >= 0 and (target.has_many_levels or source.rises)
    )


def _is_time_like(column: Profile) -> bool:
    is_in_order = column.share_in_order > 0.9
    return column.is_epoch or (
        is_in_order and (column.is_measure or (column.is_year and not column.counts_rows))
    )


def _share_vertices(first: Profile, second: Profile) -> bool:
    # Ratings from 1 to 10 are among any small ids.
    return len(first.distinct & second.distinct) >= 12 and first.overlap(second) > 0.15


def choose_time(sample: Sample, free: list[int], spelling: str | None) -> int | None:
    """The column among `free` that holds the time, if one does."""
    columns = sample.columns
    claims = {at: names.time_claim(sample.names[at]) if sample.names else "" for at in free}
    empty = [at for at in free if not columns[at].values]
    free = [at for at in _usual(sample, free) if columns[at].values and not columns[at].is_list]
    if sample.konect:
        return _KONECT_TIME if _KONECT_TIME in free else None
    if is_pattern(spelling):
        dated = [
            at for at in free if any(_moment(value, spelling) is not None for value in columns[at].values[:5])
        ]
    else:
        dated = [at for at in free if columns[at].is_date or columns[at].is_epoch or columns[at].is_year]
    # From the surest evidence to the least. Small numbers count only under a plain name, or if they are in
    # order already, so that taking a weight for a time changes nothing.
    for rivals in (
        [at for at in dated if claims[at] == "plain"],
        [at for at in dated if claims[at] == "start"],
        [at for at in free if claims[at] == "plain" and choose_scale(columns[at].values[:50])],
        [at for at in dated if claims[at] in ("strong", "weak")],
        [at for at in dated if not claims[at] and not columns[at].numbers],
        [at for at in dated if not claims[at] and (not sample.names or columns[at].share_in_order > 0.9)],
        [at for at in free if claims[at] in ("start", "strong", "weak") and columns[at].rises],
        [at for at in free if claims[at] == "plain"][:1],
        [at for at in empty if claims[at] == "plain" and len(columns[at].cells) >= SAMPLE_ROWS][:1],
        [at for at in free if not sample.names and columns[at].rises and columns[at].has_many_levels][-1:],
    ):
        if rivals:
            return _finest(sample, rivals)
    return None


def with_companions(sample: Sample, time: int, free: list[int]) -> tuple[int, ...]:
    """A time's column with those that complete it: a date's time of day, or a year's month and day."""
    columns = sample.columns
    neighbours = [at for at in (time + 1, time - 1) if at in free]
    if columns[time].is_clock:
        return (*[at for at in neighbours if _is_bare_date(columns[at])][-1:], time)
    if _is_bare_date(columns[time]):
        plain = [at for at in free if sample.names and names.time_claim(sample.names[at]) == "plain"]
        clock = next((at for at in neighbours + plain if columns[at].is_clock), None)
        if clock is not None and clock + 1 in free and _completes(columns[clock], columns[clock + 1]):
            return time, clock, clock + 1
        if clock is not None:
            return time, clock
    by_name = {names.words(sample.names[at]): at for at in (*free, time)} if sample.names else {}
    if by_name.get(("year",)) == time and ("month",) in by_name and columns[time].is_year:
        return tuple(by_name[part] for part in (("year",), ("month",), ("day",)) if part in by_name)
    return (time,)


def _finest(sample: Sample, rivals: list[int]) -> int:
    """The one time among several that only restate it, as a year restates a date."""
    columns, depths = sample.columns, {at: sample.label(at).count(".") for at in rivals}
    # The event's own, not its subject's.
    rivals = [at for at in rivals if depths[at] == min(depths.values())]
    finest = max(rivals, key=lambda at: (len(columns[at].distinct), _FORMS.index(_form(columns[at]))))
    if all(at == finest or _restates(columns[at], columns[finest]) for at in rivals):
        return finest
    raise Undecided(f"the time could be {' or '.join(map(sample.label, rivals))}", "--time")


def _restates(coarse: Profile, fine: Profile) -> bool:
    """Whether each time of one column is the other's, in another spelling or cut to the day or the year."""
    if _form(coarse) == _form(fine):
        return coarse.cells == fine.cells
    # A date may be local where an epoch is not.
    slack = (367 if _form(coarse) == "year" else 2) * 86_400 * 10**6
    pairs = zip(map(_moment, coarse.cells), map(_moment, fine.cells), strict=True)
    gaps = [abs(exact - rough) for rough, exact in pairs if rough is not None and exact is not None]
    return max(gaps, default=slack) < slack


def _form(column: Profile) -> str:
    if _is_bare_date(column):
        return "day"
    return "year" if column.is_year else "date" if column.is_date else "number"


def _moment(text: str, spelling: str | None = None) -> int | None:
    try:
        return key_of(text, TimeScale("calendar", 6), spelling)
    except ValueError:
        return None


def _is_bare_date(column: Profile) -> bool:
    if column.is_year:
        return len(column.values[0]) == len("20240131")
    return column.is_date and ":" not in column.values[0]


def _completes(clock: Profile, after: Profile) -> bool:
    """Whether a column holds the AM or PM, or the zone, that a blank parted from the time of day."""
    joined = [f"{first} {second}" for first, second in zip(clock.cells, after.cells, strict=True) if second]
    return Profile(joined).is_clock
