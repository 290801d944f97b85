"""Chooses the columns of the source and the target, the two ends of an edge: by name, else by their values.

Throughout, `free` lists the columns that have no role yet.
"""

from collections.abc import Callable
from itertools import combinations

from pastream._input.formats.unsupported import MATRIX
from pastream._input.inference import column_names
from pastream._input.inference.sample import Profile, Sample, Undecided

_BOTH_FLAGS = "--source and --target"
_TRUTHS = {"true", "false", "True", "False", "TRUE", "FALSE"}
_MOST_COLUMNS_TO_PAIR = 30  # the pairs grow as its square


def choose_ends(
    sample: Sample, source: int | None, target: int | None, free: list[int]
) -> tuple[int, int, bool]:
    """The columns of the source and the target, and whether their direction is a guess.

    Those that are not given are chosen among `free`. Raises Undecided if the evidence is too weak.
    """
    if source is not None and target is not None:
        return source, target, False
    if _is_matrix(sample):
        raise Undecided(f"it looks like a matrix, and {MATRIX}. If it has such rows, give {_BOTH_FLAGS}")
    given = (source, target)
    columns = sample.columns
    free = [at for at in sample.without_rare_keys(free) if not (columns[at].is_date or columns[at].is_clock)]
    if sample.names:
        source, target = _ends_by_name(sample, source, target, free)
    known = [end for end in (source, target) if end is not None]
    if source is None or target is None:
        others = [at for at in free if at not in known and not columns[at].is_list]
        guessed = (_ids_under_header if sample.names else _ids_without_header)(sample, others, known)
        if len(known) + len(guessed) != 2 or not all(any(columns[at].cells) for at in guessed):
            raise Undecided("the names and the values do not tell", _BOTH_FLAGS)
        source = guessed[0] if source is None else source
        target = guessed[-1] if target is None else target
        _check_guess(sample, source, target, [at for at in others if at not in guessed])
    source, target = (end if end in given else _prefer_readable(sample, end) for end in (source, target))
    return source, target, not known


def _is_matrix(sample: Sample) -> bool:
    """Whether the columns are vertices, and the cells say which are joined. The first may hold labels."""
    labels, *columns = sample.columns
    if not all(each.numbers or each.distinct & _TRUTHS or not each.values for each in columns):
        return False
    if len(labels.distinct) > 2 and labels.distinct <= set(sample.header):
        return True
    if len(columns) < 4 or any(map(column_names.is_directed, sample.header[1:])):
        return False
    rows = range(len(labels.cells))
    for square in (sample.columns, columns):
        if 4 < len(rows) <= len(square) and len({square[row].cells[row] for row in rows}) == 1:
            return True  # Its diagonal is constant, as that of weights or distances is.
    # No column but the first could hold ids: each is mostly 0, 1 or empty.
    return all(2 * sum(number not in (0, 1) for number in each.numbers) < len(each.cells) for each in columns)


def _check_guess(sample: Sample, source: int, target: int, others: list[int]) -> None:
    """Raise Undecided if the values speak against ends that no name gave."""
    first, second = sample.columns[source], sample.columns[target]
    spare = [at for at in others if sample.columns[at].values and not sample.columns[at].is_time_like]
    labels = f"{sample.label(source)} and {sample.label(target)}"
    if spare and len(second.cells) > 5 and len(second.distinct) < 2 and not second.numbers:
        raise Undecided(f"{sample.label(target)} is the same in every row", _BOTH_FLAGS)
    if sum(value.count("(") != value.count(")") for value in first.values) > len(first.values) / 2:
        raise Undecided("the ids seem to hold the delimiter, so write the file with tabs between them")
    for at in spare:
        if _may_be_time_first(first, second, sample.columns[at]):
            reason = f"{labels} both rise, so one" if second.rises else f"{sample.label(source)} rises, so it"
            example = {"source": target, "target": at, "time": source}
            raise Undecided(f"{reason} may be a time", _BOTH_FLAGS, example)
    is_bare_pair = len(sample.columns) == 2 and not sample.names  # which can only be an edge list
    if not is_bare_pair and sample.one_to_one(source, target):
        raise Undecided(f"{labels} seem to name the same thing", _BOTH_FLAGS)


def _may_be_time_first(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether what were taken for a source, a target and a further column may be a time and the two ends."""
    if not first.rises:
        return False
    if second.rises:
        are_long = first.has_many_levels and second.has_many_levels and len(third.distinct) > 1
        return are_long or (third.is_whole and third.has_many_levels)
    # Ids may look like years. Sources that are sorted rise too, but without gaps, or they are targets too.
    has_gaps = first.numbers[-1] - first.numbers[0] > 2 * len(first.distinct)
    are_years = third.is_year and len(third.values[0]) == len("2024")
    return are_years and has_gaps and first.has_many_levels and first.overlap(second) < 0.02


def _prefer_readable(sample: Sample, end: int) -> int:
    """The column of a thing's name in place of its number, as `repo.name` for `repo.id`, if any."""
    header = sample.names if sample.names and sample.columns[end].is_whole else []
    return next((at for at, name in enumerate(header) if column_names.is_name_of(name, header[end])), end)


def _ends_by_name(
    sample: Sample, source: int | None, target: int | None, free: list[int]
) -> tuple[int | None, int | None]:
    """Fill in the ends that the header names. One that it does not name stays None."""
    header = sample.header
    given = [end for end in (source, target) if end is not None]
    pairs = column_names.named_ends(header, free + given, lambda *ends: not sample.one_to_one(*ends))
    pairs = pairs or column_names.named_ends(header, free + given)
    if given:
        # Naming one end of a pair leaves the other, whichever way round the user wants them.
        others = [end for pair in pairs if given[0] in pair for end in pair if end != given[0]]
        role = "source" if source is None else "target"
        other = _only(sample, others or column_names.named_end(header, free, role), role)
        return (other, target) if source is None else (source, other)
    sources = [pair[0] for pair in pairs] or column_names.named_end(header, free, "source")
    targets = [pair[1] for pair in pairs] or column_names.named_end(header, free, "target")
    return _only(sample, sources, "source"), _only(sample, targets, "target")


def _only(sample: Sample, columns: list[int], role: str) -> int | None:
    """The one candidate for a role, or None. Empty ones give way, and several raise Undecided."""
    rivals = sorted({at for at in columns if sample.columns[at].values} or set(columns))
    if len(rivals) > 1:
        raise Undecided(f"the {role} could be {' or '.join(map(sample.label, rivals))}", f"--{role}")
    return rivals[0] if rivals else None


def _ids_under_header(sample: Sample, free: list[int], known: list[int]) -> list[int]:
    """The columns that hold ids, beside the `known` ends, where their names give no direction."""
    header, columns = sample.header, sample.columns
    wanted = 2 - len(known)
    free = [
        at
        for at in free
        if column_names.time_hint(header[at]) not in ("plain", "start", "strong")
        and not (column_names.is_attribute(header[at]) and (known or columns[at].numbers))
    ]
    # Signs that a column holds no ids. Each in turn rules columns out, as long as enough are left.
    doubts: tuple[Callable[[int], bool], ...] = (
        lambda at: not columns[at].values,
        lambda at: column_names.is_attribute(header[at]),
        lambda at: column_names.is_row_id(header[at]) and columns[at].is_unique,
        lambda at: columns[at].is_measure,
        lambda at: column_names.time_hint(header[at]) == "weak",
        lambda at: columns[at].is_time_like and columns[at].rises,
    )
    for doubt in doubts:
        kept = [at for at in free if not doubt(at)]
        if len(kept) >= wanted:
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


def _ids_without_header(sample: Sample, free: list[int], known: list[int]) -> list[int]:
    """The columns that hold ids: by custom the first, after any that plainly hold none."""
    # An empty column is a margin if it comes first or stays empty; in a row or two, it is a missing id.
    free = [at for at in free if any(sample.columns[at].cells) or (at and len(sample.columns[at].cells) < 5)]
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
    if second.is_time_like and second.rises:
        return not (first.is_time_like or third.is_time_like)
    if second.numbers or second.distinct & (first.distinct | third.distinct):
        return False
    are_alike = _share_vertices(first, third) or (not third.numbers and first.overlap(third) > 0)
    return are_alike and len(second.distinct) < len(third.distinct)


def _comes_before_ids(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the first of three columns is a time, a row's own id, or a tag such as DIMACS's `a`."""
    if third.is_measure or third.is_time_like != second.is_time_like:
        return False
    if first.is_time_like and not second.is_time_like:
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
    if source.is_whole != target.is_whole or target.is_measure or target.is_time_like:
        return False
    if not target.is_whole:
        return True
    return (
        not target.rises and min(target.numbers, default=0) >= 0 and (target.has_many_levels or source.rises)
    )


def _share_vertices(first: Profile, second: Profile) -> bool:
    """Whether two columns have so many values in common that they are ids of the same vertices."""
    # Ratings from 1 to 10 are among any small ids.
    return len(first.distinct & second.distinct) >= 12 and first.overlap(second) > 0.15
