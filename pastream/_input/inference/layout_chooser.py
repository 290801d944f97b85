"""From the flags and the first rows to a layout, with a note on how the columns were read."""

import logging
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from pastream._base.errors import InputError, labelled, printable
from pastream._input.inference import names
from pastream._input.inference.plausibility import PlausibilityAudit, kind_columns
from pastream._input.inference.roles import Undecided, choose_ends, choose_time, with_companions
from pastream._input.inference.sample import Profile, Sample
from pastream._input.layout import Condition, Layout, conditions_of
from pastream._input.options import ReadOptions
from pastream._times.dates import CLOCK
from pastream._times.scale import TimeScale
from pastream._times.values import choose_scale, date_orders, is_date

_log = logging.getLogger("pastream")

_EPOCH_UNITS = {9: "seconds", 6: "milliseconds", 3: "microseconds", 0: "nanoseconds"}
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_LISTED = 16
_KONECT_SIGN = 2  # the column's place in that format

# From the time columns to their distinct values, in one group after another through the whole log.
LaterTimes = Callable[[tuple[int, ...]], Iterable[list[str]]]
Settle = Callable[[Sample, ReadOptions, str, LaterTimes], Layout]


class NoColumnError(InputError):
    """A column that was named is not there."""


class LayoutChooser:
    """Settles the layout of each file of a log. The first decides which columns are read from all.

    `pinned` is that decision, in values that JSON can hold.
    """

    def __init__(self, audit: PlausibilityAudit, pinned: dict[str, Any] | None = None) -> None:
        self.audit, self.pinned = audit, pinned

    def options(self, given: ReadOptions) -> ReadOptions:
        return given.model_copy(update=self.pinned["options"]) if self.pinned else given

    def __call__(self, sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> Layout:
        if self.pinned:
            # A file that was split has its header in the first part only.
            header = self.pinned["names"]
            if not sample.names and header and len(header) == len(sample.columns):
                sample = replace(sample, names=header)
            with labelled(least_level=logging.WARNING):
                return _layout_of(sample, options, name, later)[0]
        layout, whole = _layout_of(sample, options, name, later)
        self.audit.see_sample(whole, layout, options, name)
        source, target, *time = (whole.reference(at) for at in (*layout.ids[:2], *layout.time[:1]))
        spelling = layout.spelling if layout.spelling in _ORDER_WORDS else options.time_format
        settled: dict[str, Any] = {"source": source, "target": target, "time": time[0] if time else "none"}
        settled |= {"time_format": spelling, "bipartite": None if layout.source_prefix else layout.bipartite}
        self.pinned = {"options": settled, "names": sample.names}
        return layout


def _layout_of(sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> tuple[Layout, Sample]:
    """With it, the sample as it was judged: filtered, and with its folders' columns."""
    if len(sample.columns) + len(sample.constants) < 2:
        raise InputError(
            f"{name} has one column, and an edge needs a source and a target; "
            "if something unusual separates them, give it with --delimiter"
        )
    where = filter_of(sample, options, name)
    sample = _kept(sample, where, name)
    whole = _with_constants(sample)
    flags = {"source": options.source, "target": options.target, "key": options.key, "count": options.count}
    flags["time"] = None if options.in_file_order else options.time
    given = {flag: _find_column(whole, wanted, f"--{flag}", name) for flag, wanted in flags.items()}
    named = [flag for flag, column in given.items() if column is not None]
    if len({given[flag] for flag in named}) < len(named):
        raise InputError(f"{' and '.join(f'--{flag}' for flag in named)} must be different columns")
    try:
        source, target, time, is_guess = _roles(sample, whole, given, options)
    except Undecided as doubt:
        raise InputError(_question(whole, given, options, name, *doubt.args)) from None
    ends = whole.columns[source], whole.columns[target]
    pointed = [all(value.endswith(".0") for value in end.values) and end.is_whole for end in ends]
    numbered = all(end.is_whole for end in ends)
    header = whole.names or [""] * len(whole.columns)
    # Where no id could be in both columns, telling the sides apart would only cost time.
    has_sides = names.is_bipartite(header[source], header[target]) and (
        numbered or ends[0].overlap(ends[1]) > 0
    )
    is_declared = "bip" in sample.konect and options.bipartite is None
    has_say = options.bipartite is not None or sample.konect or has_sides or names.is_directed(header[source])
    ids = (source, target, *([] if given["key"] is None else [given["key"]]))
    layout = Layout(
        ids, numbered=numbered, pointed=(ids[pointed.index(True)],) if sum(pointed) == 1 else (),
        source_prefix="source:" if is_declared else "", where=where, count=given["count"],
        bipartite=has_sides if options.bipartite is None else options.bipartite,
        constants=tuple(enumerate(each.cells[0] for each in whole.columns))[len(sample.columns) :],
        guessed=("direction",) * (is_guess and not sample.konect) + ("sides",) * (not has_say),
    )  # fmt: skip
    is_constant = any(at >= len(sample.columns) for at in time)
    layout = with_time(
        layout,
        whole,
        time,
        options.time_format,
        name,
        (lambda _: ()) if is_constant else later,
        "time" in named,
    )
    layout = replace(layout, kinds=kind_columns(whole, layout))
    _note(layout, whole, options, name)
    return layout, whole


def _roles(
    sample: Sample, whole: Sample, given: dict[str, int | None], options: ReadOptions
) -> tuple[int, int, tuple[int, ...], bool]:
    own = [at for at in range(len(sample.columns)) if at not in given.values()]
    of_folders = [at for at in range(len(sample.columns), len(whole.columns)) if at not in given.values()]
    told = [end for end in (given["source"], given["target"]) if end is not None]
    judged = sample if max(told, default=0) < len(sample.columns) else whole
    source, target, is_guess = choose_ends(judged, given["source"], given["target"], own)
    if options.in_file_order or options.births is not None:
        return source, target, (), is_guess
    own, time = [at for at in own if at not in (source, target)], given["time"]
    # A folder's date is coarser than any time within its files.
    for part, free in ((sample, own), (whole, of_folders)):
        time = choose_time(part, free, options.time_format) if time is None else time
    if time is None:
        return source, target, (), is_guess
    return source, target, with_companions(whole, time, own if time in own else own + of_folders), is_guess


def filter_of(sample: Sample, options: ReadOptions, name: str) -> tuple[Condition, ...]:
    whole = _with_constants(sample)
    found = [
        replace(each, column=_find_column(whole, column, "--where", name) or 0)
        for column, conditions in conditions_of(options).items()
        for each in conditions
    ]
    if "dynamic" in sample.konect and len(sample.columns) > _KONECT_SIGN:
        _log.info("%s: rows with -1 in column 3 remove an edge, so they are left out", name)
        found.append(Condition(_KONECT_SIGN, False, ("-1",)))
    return tuple(found)


def _kept(sample: Sample, where: tuple[Condition, ...], name: str) -> Sample:
    """The rows that the filter keeps, if there are any yet."""
    own = [each for each in where if each.column < len(sample.columns)]
    rows = [
        row
        for row in range(len(sample.columns[0].cells) if own else 0)
        if all(each.holds_for(sample.columns[each.column].cells[row]) for each in own)
    ]
    columns = [Profile([column.cells[row] for row in rows], column.is_list) for column in sample.columns]
    if not rows:
        note_none_kept(sample, own, name)
    return replace(sample, columns=columns) if rows else sample


def note_none_kept(sample: Sample, where: Iterable[Condition], name: str) -> None:
    for each in where:
        cells = sample.columns[each.column].cells
        if not any(map(each.holds_for, cells)):
            seen = ", ".join(repr(cell[:40]) for cell in [*dict.fromkeys(cells)][:5])
            _log.info(
                "%s: --where keeps none of the first rows, where %s is %s",
                name,
                sample.label(each.column),
                seen,
            )


def _with_constants(sample: Sample) -> Sample:
    header, size = sample.names or [""] * len(sample.columns), len(sample.columns[0].cells)
    added = {name: Profile([value] * size) for name, value in sample.constants if name not in header}
    return Sample([*sample.columns, *added.values()], [*header, *added], sample.konect) if added else sample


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
    within = [at for at, known in enumerate(sample.names or ()) if known.startswith(f"{text}.")]
    raise NoColumnError(f"{name} has no column {text!r} for {flag}{hint}. It has:{listing(sample, within)}")


def listing(sample: Sample, first: Iterable[int] = ()) -> str:
    """A line for each column, with a few of its values. Of many, those that are `first` or fullest."""
    columns, wanted = sample.columns, set(first)
    shown = sorted(range(len(columns)), key=lambda at: (at not in wanted, -len(columns[at].values)))
    labels = {
        at: printable(sample.names[at][:40]) if sample.names else "" for at in sorted(shown[:_MOST_LISTED])
    }
    lines = [
        f"{at + 1:>3}  {label:<{max(map(len, labels.values()))}}  {'lists: ' * columns[at].is_list}"
        + (
            ", ".join(printable(cell[:28]) for cell in [*dict.fromkeys(filter(None, columns[at].cells))][:3])
            or "(empty)"
        )
        for at, label in labels.items()
    ]
    lines += [f"     and {len(columns) - len(labels):,} more"] * (len(columns) > len(labels))
    return "".join(f"\n  {line}" for line in lines)


def _question(
    sample: Sample, given: dict[str, int | None], options: ReadOptions, name: str, reason: str, flags: str
) -> str:
    """Why the reading stops, the columns, and a command to go on with."""
    columns, start = sample.columns, f"cannot tell which columns of {name} to read: {reason}."
    if not flags:
        return f"{start} It has:{listing(sample)}"
    if flags == "--time":
        rivals = [at for at in range(len(columns)) if sample.label(at) in reason]
        example, advice = {"time": rivals[0]}, "--time, or keep the order of the rows with --time none"
    else:
        # There are usually more senders than targets, and fewer than rows.
        rivals = [
            at for at, each in enumerate(columns) if not (each.is_date or each.is_epoch or each.is_measure)
        ]
        rivals.sort(
            key=lambda at: (columns[at].is_unique, bool(columns[at].numbers), -len(columns[at].distinct))
        )
        open_ends = [end for end in ("source", "target") if given[end] is None]
        picked = [at for at in rivals if at not in given.values() and len(columns[at].distinct) > 1]
        picked = sorted(
            picked[: len(open_ends)], key=lambda at: (columns[at].is_list, -len(columns[at].distinct))
        )
        example, advice = dict(zip(open_ends, picked, strict=False)), flags
        if len(example) < len(open_ends) or (len(picked) == 2 and sample.one_to_one(*picked)):
            return (
                f"{start} No two look like a source and a target: if the rows are one target's senders, join "
                f"those of many targets, with a column for the target. Else choose with {flags}. It "
                f"has:{listing(sample)}"
            )
    words = [word for each in options.where for word in ("--where", each)]
    for flag, column in (given | example).items():
        words += [] if column is None else [f"--{flag}", str(sample.reference(column))]
    command = printable(
        shlex.join(["pastream", options.command, "-" if name == "standard input" else name, *words])
    )
    return f"{start} Choose with {advice}. It has:{listing(sample)}\n  For example: {command}"


def with_time(
    layout: Layout,
    sample: Sample,
    time: tuple[int, ...],
    spelling: str | None,
    name: str,
    later: LaterTimes,
    is_asked_for: bool = False,
) -> Layout:
    if not time:
        return layout
    texts = [
        " ".join(parts).strip() for parts in zip(*(sample.columns[at].cells for at in time), strict=True)
    ]
    values = Profile(texts).values
    scale = choose_scale(values, spelling)
    if scale is None and is_asked_for and Profile(texts).is_clock:
        scale, spelling = TimeScale("number", 9), "clock"
    if scale is None and values:
        kind = (
            "a time of day without a date (name it with --time if all are of one day)"
            if CLOCK.fullmatch(values[0])
            else "not a time in a known form"
        )
        raise InputError(
            f"{values[0][:60]!r} in {sample.label(time[0])} of {name} is {kind}; give its pattern with "
            "--time-format, another column with --time, or keep the order of the rows with --time none"
        )
    if scale is None:
        groups = (choose_scale(group) for group in later(time))
        scale = next(filter(None, groups), TimeScale("calendar", 6))
    if spelling is None and scale.kind == "calendar":
        spelling = _date_order(values, later(time), name)
    return replace(layout, time=time, scale=scale, spelling=spelling)


def describe_scale(layout: Layout) -> str:
    if layout.scale is None or layout.scale.kind == "number":
        return "seconds of one day" if layout.spelling == "clock" else "numbers"
    if layout.scale.kind == "epoch":
        return f"{_EPOCH_UNITS[layout.scale.decimals]} since 1970"
    return f"dates, {_ORDER_WORDS[layout.spelling]}" if layout.spelling in _ORDER_WORDS else "dates"


def _date_order(values: list[str], later: Iterable[list[str]], name: str) -> str | None:
    orders = date_orders(values)
    if len(orders) > 1:
        for group in later:
            orders = [order for order in date_orders(group) if order in orders] or orders
            if len(orders) == 1:
                break
    if len(orders) > 1:
        example = next(value for value in values if is_date(value) and date_orders([value]))
        readings = " or ".join(_ORDER_WORDS[order] for order in orders)
        flags = " or ".join(f"--time-format {order}" for order in orders)
        raise InputError(f"dates such as {example!r} in {name} could be {readings}; say which with {flags}")
    return orders[0] if orders else None


def _note(layout: Layout, sample: Sample, options: ReadOptions, name: str) -> None:
    source, target = map(sample.label, layout.ids[:2])
    _log.info(
        "%s: the source is %s, the target is %s, and %s",
        name,
        source,
        target,
        _describe_time(layout, sample, options),
    )
    if layout.source_prefix:
        _log.info(
            "the graph is declared bipartite, so its sources are named %s1 and so on", layout.source_prefix
        )
    if layout.bipartite and not options.bipartite:
        _log.info(
            "%s and %s are different things, even with equal ids; --no-bipartite joins them", source, target
        )
    for column in layout.pointed:
        _log.info("ids such as 7.0 in %s are read as 7", sample.label(column))


def _describe_time(layout: Layout, sample: Sample, options: ReadOptions) -> str:
    if layout.time:
        return f"the time is {' with '.join(map(sample.label, layout.time))} ({describe_scale(layout)})"
    if options.births is not None:
        return f"times come from {options.births}"
    unused = [at for at, column in enumerate(sample.columns) if at not in layout.ids and column.values]
    if options.in_file_order or not unused:
        return "rows are taken in their own order"
    listed = ", ".join(map(sample.label, unused[:5])) + (", ..." if len(unused) > 5 else "")
    return f"rows are taken in their own order (not read as a time: {listed}; --time names one)"
