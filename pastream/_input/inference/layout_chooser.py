"""Chooses a log's layout from the flags and the first rows."""

import logging
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from pastream._base.errors import InputError
from pastream._base.messages import labelled
from pastream._input.inference import column_names
from pastream._input.inference.id_columns import choose_ends
from pastream._input.inference.messages import (
    ORDER_WORDS,
    list_columns,
    note_layout,
    note_none_kept,
    undecided_message,
)
from pastream._input.inference.plausibility import PlausibilityAudit, kind_columns
from pastream._input.inference.sample import Profile, Sample, Undecided
from pastream._input.inference.time_column import choose_time, with_companions
from pastream._input.inference.time_format import LaterTimes, with_time
from pastream._input.layout import Layout
from pastream._input.options import VALUE_FLAGS, ReadOptions, is_position
from pastream._input.row_filter import Condition, conditions_of

_log = logging.getLogger("pastream")

_KONECT_SIGN = 2  # the column's place in that format

# From a sample, the options, the log's name for messages and its later times, to the layout.
ChooseLayout = Callable[[Sample, ReadOptions, str, LaterTimes], Layout]


class NoColumnError(InputError):
    """A column that was named is not there. `feature` is its name, if `--feature` named it."""

    feature: str | None = None


class LayoutChooser:
    """Chooses the layout of each file of a log. The first file decides which columns are read from all.

    Attributes:
        audit: The checks that warn if the first file's layout looks wrong.
        pinned: The first file's choice, in values that JSON can hold. A watch saves it. Under "options"
            it has the flags that would give the same columns, under "names" the header, and under
            "features" those that have been found.
    """

    def __init__(self, audit: PlausibilityAudit, pinned: dict[str, Any] | None = None) -> None:
        self.audit = audit
        self.pinned = pinned

    def options(self, given: ReadOptions) -> ReadOptions:
        """The options to read the next file by: the user's, with whatever has been pinned."""
        return given.model_copy(update=self.pinned["options"]) if self.pinned else given

    def __call__(self, sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> Layout:
        """The layout of the next file. This is a `ChooseLayout`."""
        if self.pinned:
            # A file that was split has its header in the first part only.
            header = self.pinned["names"]
            if not sample.names and header and len(header) == len(sample.columns):
                sample = replace(sample, names=header)
            # A feature that an earlier file had may be missing from every row of this one.
            absent = [each for each in self.pinned.get("features", ()) if _lacks(sample, each)]
            kept = tuple(each for each in options.feature if each not in absent)
            with labelled(least_level=logging.WARNING):
                layout = _layout_of(sample, options.model_copy(update={"feature": kept}), name, later)[0]
            self.pinned = self.pinned | {"features": list(options.feature)}
            columns = dict(layout.features)
            return replace(layout, features=tuple((each, columns.get(each)) for each in options.feature))
        layout, extended = _layout_of(sample, options, name, later)
        self.audit.see_sample(extended, layout, options, name)
        flags = {
            "source": extended.reference(layout.ids[0]),
            "target": extended.reference(layout.ids[1]),
            "time": extended.reference(layout.time[0]) if layout.time else "none",
            "time_format": layout.spelling if layout.spelling in ORDER_WORDS else options.time_format,
            "bipartite": None if layout.source_prefix else layout.bipartite,
        }
        self.pinned = {"options": flags, "names": sample.names, "features": list(options.feature)}
        return layout


def _layout_of(sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> tuple[Layout, Sample]:
    """The layout of one file, and the sample that it came from: filtered, and extended by the constants."""
    width = len(sample.columns)
    if width + len(sample.constants) < 2:
        raise InputError(
            f"{name} has one column, and an edge needs a source and a target; "
            "if something unusual separates them, give it with --delimiter"
        )
    where = filter_of(sample, options, name)
    sample = _filtered(sample, where, name)
    extended = _with_constants(sample)
    given = _given_columns(extended, options, name)
    try:
        source, target, is_guess = _choose_ends(sample, extended, given)
        time = _choose_time(sample, extended, given, (source, target), options)
    except Undecided as doubt:
        raise InputError(undecided_message(doubt, extended, given, options, name)) from None

    values: dict[str, Any] = {flag: given[flag] for flag in VALUE_FLAGS}
    layout = Layout(
        ids=(source, target) if given["key"] is None else (source, target, given["key"]),
        where=where,
        constants=tuple((at, extended.columns[at].cells[0]) for at in range(width, len(extended.columns))),
        guessed=("direction",) if is_guess and not sample.konect else (),
        features=tuple((each, given[f"feature {each}"]) for each in options.feature),
        **values,
    )
    layout = _with_id_rules(layout, extended, options)
    if any(at >= width for at in time):
        later = _no_later_times
    layout = with_time(
        layout, extended, time, options.time_format, name, later, is_named=given["time"] is not None
    )
    layout = replace(layout, kinds=kind_columns(extended, layout))
    note_layout(layout, extended, options, name)
    return layout, extended


def _given_columns(sample: Sample, options: ReadOptions, name: str) -> dict[str, int | None]:
    """For each flag that can name a column, its index or None. A feature's flag is "feature NAME"."""
    given = {
        flag: _find_column(sample, wanted, f"--{flag}", name) for flag, wanted in options.columns.items()
    }
    given |= {f"feature {each}": feature_column(sample, each, name) for each in options.feature}
    named = [flag for flag, column in given.items() if column is not None]
    if len({given[flag] for flag in named}) < len(named):
        raise InputError(f"{' and '.join(f'--{flag}' for flag in named)} must be different columns")
    return given


def feature_column(sample: Sample, feature: str, name: str) -> int:
    """The index of the column that `--feature` names. Raises NoColumnError if the log `name` has none."""
    try:
        column = _find_column(sample, feature, "--feature", name)
    except NoColumnError as error:
        error.feature = feature
        raise
    assert column is not None
    if sample.columns[column].is_list:
        raise InputError(
            f"{sample.label(column)} of {name} holds lists, and --feature takes one value an edge"
        )
    return column


def _lacks(sample: Sample, feature: str) -> bool:
    names = [*sample.header, *dict(sample.constants)]
    return not is_position(feature, len(names)) and _folded(feature) not in map(_folded, names)


def _folded(name: str) -> str:
    """A name without regard to case, or to whether its accents are separate characters, as on macOS."""
    return unicodedata.normalize("NFC", name).casefold()


def _choose_ends(sample: Sample, extended: Sample, given: dict[str, int | None]) -> tuple[int, int, bool]:
    """As `choose_ends`. A column from a folder's name is the source or target only if a flag says so."""
    width = len(sample.columns)
    free = [at for at in range(width) if at not in given.values()]
    names_folder = any((given[end] or 0) >= width for end in ("source", "target"))
    return choose_ends(extended if names_folder else sample, given["source"], given["target"], free)


def _choose_time(
    sample: Sample,
    extended: Sample,
    given: dict[str, int | None],
    ends: tuple[int, int],
    options: ReadOptions,
) -> tuple[int, ...]:
    """The columns that together spell the time, if any do."""
    if options.in_file_order or options.births is not None:
        return ()
    free = [at for at in range(len(extended.columns)) if at not in (*given.values(), *ends)]
    in_file = [at for at in free if at < len(sample.columns)]
    time = given["time"]
    if time is None:
        time = choose_time(sample, in_file, options.time_format)
    if time is None:  # A folder's date comes last, since it is coarser than any time within its files.
        time = choose_time(extended, free[len(in_file) :], options.time_format)
    return () if time is None else with_companions(extended, time, in_file if time in in_file else free)


def _no_later_times(time: tuple[int, ...]) -> Iterable[list[str]]:
    """For a time that a folder's name gives, of which the file has nothing more to show."""
    return ()


def _with_id_rules(layout: Layout, sample: Sample, options: ReadOptions) -> Layout:
    """The layout with how its ids are read: as numbers or not, and as one kind of vertex or two."""
    ends = layout.ids[:2]
    source, target = (sample.columns[at] for at in ends)
    source_name, target_name = (sample.header[at] for at in ends)
    numbered = source.is_whole and target.is_whole
    pointed = tuple(at for at in ends if _has_decimal_points(sample.columns[at]))
    # Where no id could be in both columns, telling the sides apart would only cost time.
    may_collide = numbered or source.overlap(target) > 0
    has_sides = may_collide and column_names.is_bipartite(source_name, target_name)
    are_sides_known = (
        options.bipartite is not None or sample.konect or has_sides or column_names.is_directed(source_name)
    )
    return replace(
        layout,
        numbered=numbered,
        pointed=pointed if len(pointed) == 1 else (),  # If both have points, equal ids match as they are.
        source_prefix="source:" if "bip" in sample.konect and options.bipartite is None else "",
        bipartite=has_sides if options.bipartite is None else options.bipartite,
        guessed=layout.guessed if are_sides_known else (*layout.guessed, "sides"),
    )


def _has_decimal_points(column: Profile) -> bool:
    return column.is_whole and all(value.endswith(".0") for value in column.values)


def filter_of(sample: Sample, options: ReadOptions, name: str) -> tuple[Condition, ...]:
    """The conditions of `--where` on this sample's columns, and that which a dynamic KONECT file implies."""
    extended = _with_constants(sample)
    found = [
        replace(each, column=_find_column(extended, column, "--where", name) or 0)
        for column, conditions in conditions_of(options).items()
        for each in conditions
    ]
    if "dynamic" in sample.konect and len(sample.columns) > _KONECT_SIGN:
        _log.info("%s: rows with -1 in column 3 remove an edge, so they are left out", name)
        found.append(Condition(_KONECT_SIGN, False, ("-1",)))
    return tuple(found)


def _filtered(sample: Sample, where: tuple[Condition, ...], name: str) -> Sample:
    """The rows of the sample that the filter keeps; or all, if it keeps none."""
    in_file = [each for each in where if each.column < len(sample.columns)]
    if not in_file:
        return sample
    rows = [
        row
        for row in range(len(sample.columns[0].cells))
        if all(each.holds_for(sample.columns[each.column].cells[row]) for each in in_file)
    ]
    if not rows:
        note_none_kept(sample, in_file, name)
        return sample
    columns = [Profile([column.cells[row] for row in rows], column.is_list) for column in sample.columns]
    return replace(sample, columns=columns)


def _with_constants(sample: Sample) -> Sample:
    """The sample with a further column for each that its folders give, unless the file has its own."""
    size = len(sample.columns[0].cells)
    added = {name: Profile([value] * size) for name, value in sample.constants if name not in sample.header}
    if not added:
        return sample
    return Sample([*sample.columns, *added.values()], [*sample.header, *added], sample.konect)


def _find_column(sample: Sample, wanted: str | int | None, flag: str, name: str) -> int | None:
    """The index of a column that the user named. A number is a position, if there is such a position."""
    if wanted is None:
        return None
    text = str(wanted).strip()
    if is_position(text, len(sample.columns)):
        return int(text) - 1
    for spell in (str, _folded):
        found = [index for index, known in enumerate(sample.names or ()) if spell(known) == spell(text)]
        if len(found) > 1:
            raise InputError(f"{name} has {len(found)} columns named {text!r}; give {flag} a position")
        if found:
            return found[0]
    hint = " (positions count from 1)" if text.isdecimal() else "" if sample.names else " (it has no header)"
    within = [at for at, known in enumerate(sample.names or ()) if known.startswith(f"{text}.")]
    raise NoColumnError(
        f"{name} has no column {text!r} for {flag}{hint}. It has:{list_columns(sample, within)}"
    )
