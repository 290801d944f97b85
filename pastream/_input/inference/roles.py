"""Decide which columns hold the source, the target and the time: by name, else by what they hold."""

from collections.abc import Callable
from itertools import combinations

from pastream._base.errors import InputError
from pastream._input.inference import names
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample
from pastream._input.options import ReadOptions
from pastream._input.times.dates import is_pattern
from pastream._input.times.scale import TimeScale
from pastream._input.times.values import choose_scale, key_of

_MOST_COLUMNS_TO_PAIR = 30  # the pairs grow as its square
_KONECT_TIME = 3  # the column's place in that format
_FORMS = ("year", "day", "date", "number")  # from the coarsest


def choose_roles(sample: Sample, options: ReadOptions, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The source, target and any key columns, and the columns that together hold the time."""
    if len(sample.columns) < 2:
        raise InputError(
            f"{name} has one column, and an edge needs a source and a target; "
            "if something unusual separates them, give it with --delimiter"
        )
    source = _find_column(sample, options.source, "--source", name)
    target = _find_column(sample, options.target, "--target", name)
    time = None if options.in_file_order else _find_column(sample, options.time, "--time", name)
    given = [column for column in (source, target, time) if column is not None]
    if len(set(given)) < len(given):
        raise InputError("--source, --target and --time must be different columns")
    key = _find_column(sample, options.key, "--key", name)
    if key in given:
        raise InputError("--key must be another column than the source, the target and the time")
    free = [column for column in range(len(sample.columns)) if column not in (*given, key)]
    ends = (*_choose_ends(sample, source, target, free, name), *([] if key is None else [key]))
    if options.in_file_order or options.births is not None:
        return ends, ()
    free = [column for column in free if column not in ends]
    if time is None:
        time = choose_time(sample, free, name, options.time_format)
    return ends, () if time is None else with_companions(sample, time, free)


def _find_column(sample: Sample, wanted: str | int | None, flag: str, name: str) -> int | None:
    """The index of a column that the user named. A number is a position, if there is such a position."""
    if wanted is None:
        return None
    text = str(wanted).strip()
    if text.isdecimal() and 1 <= int(text[:9]) <= len(sample.columns):
        return int(text) - 1
    for spell in (str, str.casefold):
        found = [index for index, known in enumerate(sample.names or ()) if spell(known) == spell(text)]
        if len(found) > 1:
            raise InputError(f"{name} has {len(found)} columns named {text!r}; give {flag} a position")
        if found:
            return found[0]
    hint = " (positions count from 1)" if text.isdecimal() else "" if sample.names else " (it has no header)"
    raise InputError(f"{name} has no column {text!r} for {flag}{hint}; its columns are {sample.listing()}")


def _choose_ends(
    sample: Sample, source: int | None, target: int | None, free: list[int], name: str
) -> tuple[int, int]:
    """The source and the target. Those that the user gave are kept, and the others are among `free`."""
    if source is not None and target is not None:
        return source, target
    free = [at for at in free if not (sample.columns[at].is_date or sample.columns[at].is_clock)]
    if sample.names:
        source, target = _by_name(sample, source, target, free, name)
    known = [end for end in (source, target) if end is not None]
    free = [at for at in free if at not in known]
    if len(known) < 2:
        free = _named_ids(sample, free, known) if sample.names else _unnamed_ids(sample, free, known)
        if len(known) + len(free) != 2 or not all(any(sample.columns[at].cells) for at in free):
            raise InputError(
                f"cannot tell which columns of {name} are the source and the target; name them with "
                f"--source and --target. The columns are {sample.listing()}"
            )
    rest = iter(free)
    return next(rest) if source is None else source, next(rest) if target is None else target


def _by_name(
    sample: Sample, source: int | None, target: int | None, free: list[int], name: str
) -> tuple[int | None, int | None]:
    header = sample.names or []
    given = [end for end in (source, target) if end is not None]
    pairs = names.named_ends(header, free + given)
    if given:
        # Naming one end of a pair leaves the other, whichever way round the user wants them.
        others = [end for pair in pairs if given[0] in pair for end in pair if end != given[0]]
        role = "source" if source is None else "target"
        other = _only(sample, others or names.named_end(header, free, role), role, name)
        return (other, target) if source is None else (source, other)
    sources = [pair[0] for pair in pairs] or names.named_end(header, free, "source")
    targets = [pair[1] for pair in pairs] or names.named_end(header, free, "target")
    return _only(sample, sources, "source", name), _only(sample, targets, "target", name)


def _only(sample: Sample, columns: list[int], role: str, name: str) -> int | None:
    if len(rivals := sorted(set(columns))) > 1:
        listed = " or ".join(map(sample.label, rivals))
        raise InputError(f"the {role} in {name} could be {listed}; choose one with --{role}")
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


def choose_time(sample: Sample, free: list[int], name: str, spelling: str | None) -> int | None:
    """The column among `free` that holds the time, if one does."""
    columns = sample.columns
    claims = {at: names.time_claim(sample.names[at]) if sample.names else "" for at in free}
    empty = [at for at in free if not columns[at].values]
    free = [at for at in free if columns[at].values]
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
            return _finest(sample, rivals, name)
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


def _finest(sample: Sample, rivals: list[int], name: str) -> int:
    """The one time among several that only restate it, as a year restates a date."""
    columns = sample.columns
    finest = max(rivals, key=lambda at: (len(columns[at].distinct), _FORMS.index(_form(columns[at]))))
    if all(at == finest or _restates(columns[at], columns[finest]) for at in rivals):
        return finest
    raise InputError(
        f"the time in {name} could be {' or '.join(map(sample.label, rivals))}; choose one with --time, "
        "or keep the order of the rows with --time none"
    )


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
