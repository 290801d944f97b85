"""Words the choice of columns for the user: a note on what was chosen, or a question if nothing can be."""

import logging
import shlex
from collections.abc import Iterable
from datetime import date, timedelta
from statistics import median_low

from pastream._base.messages import printable
from pastream._input.inference import column_names
from pastream._input.inference.sample import Profile, Sample, Undecided
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions
from pastream._input.row_filter import Condition

_log = logging.getLogger("pastream")
_EPOCH_UNITS = {9: "seconds", 6: "milliseconds", 3: "microseconds", 0: "nanoseconds"}
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_LISTED = 16
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)


def list_columns(sample: Sample, first: Iterable[int] = ()) -> str:
    """A line for each column, with a few of its values. Of many, those that are `first` or fullest."""
    columns = sample.columns
    preferred = set(first)
    ranked = sorted(range(len(columns)), key=lambda at: (at not in preferred, -len(columns[at].values)))
    labels = {at: printable(sample.header[at][:40]) for at in sorted(ranked[:_MOST_LISTED])}
    width = max(map(len, labels.values()), default=0)
    lines = [f"{at + 1:>3}  {label:<{width}}  {_examples(columns[at])}" for at, label in labels.items()]
    if len(columns) > len(labels):
        lines.append(f"     and {len(columns) - len(labels):,} more")
    return "".join(f"\n  {line}" for line in lines)


def _examples(column: Profile) -> str:
    distinct = list(dict.fromkeys(filter(None, column.cells)))
    text = ", ".join(printable(cell[:28]) for cell in distinct[:3]) or "(empty)"
    return f"lists: {text}" if column.is_list else text


def undecided_message(
    doubt: Undecided, sample: Sample, given: dict[str, int | None], options: ReadOptions, name: str
) -> str:
    """Why the reading stops, the columns, and a command to go on with. `given` has the flags' columns."""
    start = f"cannot tell which columns of {name} to read: {doubt.reason}."
    listed = f"It has:{list_columns(sample)}"
    if not doubt.flags:
        return f"{start} {listed}"
    advice = doubt.flags
    if advice == "--time":
        advice += ", or keep the order of the rows with --time none"
    example = doubt.example or _likeliest_ends(sample, given)
    if not example:
        return (
            f"{start} No two look like a source and a target: if the rows are one target's senders, join "
            f"those of many targets, with a column for the target. Else choose with {advice}. {listed}"
        )
    words = ["pastream", options.command, "-" if name == "standard input" else name]
    for condition in options.where:
        words += ["--where", condition]
    for flag, column in (given | example).items():
        if column is not None:
            words += [f"--{flag.split()[0]}", str(sample.reference(column))]
    return f"{start} Choose with {advice}. {listed}\n  For example: {printable(shlex.join(words))}"


def _likeliest_ends(sample: Sample, given: dict[str, int | None]) -> dict[str, int]:
    """A column to suggest for each end that no flag gave, or nothing if too few could hold ids."""
    columns = sample.columns
    open_ends = [end for end in ("source", "target") if given[end] is None]
    rivals = [
        at
        for at, each in enumerate(columns)
        if at not in given.values()
        and len(each.distinct) > 1
        and not (each.is_date or each.is_epoch or each.is_measure)
    ]
    # A column whose values hardly repeat is the row's own id. It is a source only by its name, or of a list.
    unique = {at for at in rivals if len(columns[at].distinct) > 0.98 * len(columns[at].values)}
    if not any(columns[at].is_list for at in (*rivals, given["target"]) if at is not None):
        rivals = [at for at in rivals if at not in unique or column_names.is_person(sample.header[at])]
    # There are usually more senders than targets, and fewer than rows.
    rivals.sort(key=lambda at: (at in unique, bool(columns[at].numbers), -len(columns[at].distinct)))
    picked = sorted(
        rivals[: len(open_ends)], key=lambda at: (columns[at].is_list, -len(columns[at].distinct))
    )
    if len(picked) < len(open_ends) or (len(picked) == 2 and sample.one_to_one(*picked)):
        return {}
    return dict(zip(open_ends, picked, strict=True))


def note_none_kept(sample: Sample, where: Iterable[Condition], name: str) -> None:
    """For each condition that no row of the sample meets, say what values its column has."""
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


def note_layout(layout: Layout, sample: Sample, options: ReadOptions, name: str) -> None:
    """Say which columns are read, and anything unusual about how."""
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
    if layout.time and (times := sample.columns[layout.time[0]]).is_serial_date:
        serial = median_low(times.numbers)
        _log.info(
            "times such as %s are read as plain numbers; if that is a spreadsheet's %s, the order is right, "
            "but format the column as dates to have them read as such",
            serial,
            _SPREADSHEET_DAY_ZERO + timedelta(days=int(serial)),
        )


def _describe_time(layout: Layout, sample: Sample, options: ReadOptions) -> str:
    if layout.time:
        return f"the time is {' with '.join(map(sample.label, layout.time))} ({describe_scale(layout)})"
    if options.births is not None:
        return f"times come from {options.births}"
    unused = [at for at, column in enumerate(sample.columns) if at not in layout.ids and column.values]
    unused = [at for at in unused if at not in layout.feature_columns]
    if options.in_file_order or not unused:
        return "rows are taken in their own order"
    listed = ", ".join(map(sample.label, unused[:5])) + (", ..." if len(unused) > 5 else "")
    return f"rows are taken in their own order (not read as a time: {listed}; --time names one)"


def describe_scale(layout: Layout) -> str:
    """What kind of times a layout reads, in a few words."""
    if layout.scale is None or layout.scale.kind == "number":
        return "seconds of one day" if layout.spelling == "clock" else "numbers"
    if layout.scale.kind == "epoch":
        return f"{_EPOCH_UNITS[layout.scale.decimals]} since 1970"
    return f"dates, {ORDER_WORDS[layout.spelling]}" if layout.spelling in ORDER_WORDS else "dates"
