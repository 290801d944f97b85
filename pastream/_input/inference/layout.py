"""What the columns of a log mean. It is settled once, from the first rows, and holds for all the rest."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from pastream._base.errors import InputError
from pastream._input.inference import names
from pastream._input.inference.roles import choose_roles
from pastream._input.inference.sample import Profile, Sample
from pastream._input.options import ReadOptions
from pastream._input.times.dates import CLOCK
from pastream._input.times.scale import TimeScale
from pastream._input.times.values import choose_scale, date_orders, is_date, number_in

_log = logging.getLogger("pastream")

_EPOCH_UNITS = {9: "seconds", 6: "milliseconds", 3: "microseconds", 0: "nanoseconds"}
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ROUNDED_ID = re.compile(r"\d[.,]\d{1,9}E\+\d\d", re.IGNORECASE)

# From the time columns to their distinct values, in one group after another through the whole log.
LaterTimes = Callable[[tuple[int, ...]], Iterable[list[str]]]


@dataclass(frozen=True)
class Layout:
    """The meaning of a log's columns.

    Attributes:
        ids: The columns of the source, the target and any key, or of the vertex in a table of births.
        time: The columns that, joined by blanks, spell the time.
        spelling: The order within a date, or a `strptime` pattern.
        numbered: Whether the ids are numbers, so that `NA` or `null` among them is no id.
        pointed: The id columns in which a table with gaps wrote `7.0` for `7`.
        source_prefix: What sets sources apart, where they are numbered separately from targets.
    """

    ids: tuple[int, ...]
    time: tuple[int, ...] = ()
    scale: TimeScale | None = None
    spelling: str | None = None
    numbered: bool = False
    pointed: tuple[int, ...] = ()
    source_prefix: str = ""

    @property
    def wanted(self) -> tuple[int, ...]:
        return self.ids + self.time


Settle = Callable[[Sample, ReadOptions, str, LaterTimes], Layout]


def settle_layout(sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> Layout:
    """The layout of a log of edges. Says in a note how the columns were read."""
    ids, time = choose_roles(sample, options, name)
    source, target = (sample.columns[index] for index in ids[:2])
    pointed = [all(value.endswith(".0") for value in end.values) and end.is_whole for end in (source, target)]
    layout = Layout(
        ids,
        numbered=source.is_whole and target.is_whole,
        pointed=(ids[pointed.index(True)],) if sum(pointed) == 1 else (),
        source_prefix="source:" if sample.konect == "bip" else "",
    )
    layout = with_time(layout, sample, time, options.time_format, name, later)
    _log.info(
        "%s: the source is %s, the target is %s, and %s",
        name,
        *map(sample.label, ids[:2]),
        _describe_time(layout, sample, options),
    )
    _remark_on_ids(layout, sample, source, target)
    return layout


def with_time(
    layout: Layout,
    sample: Sample,
    time: tuple[int, ...],
    spelling: str | None,
    name: str,
    later: LaterTimes,
) -> Layout:
    if not time:
        return layout
    texts = [
        " ".join(parts).strip() for parts in zip(*(sample.columns[at].cells for at in time), strict=True)
    ]
    values = Profile(texts).values
    scale = choose_scale(values, spelling)
    if scale is None and values:
        kind = "a time of day without a date" if CLOCK.fullmatch(values[0]) else "not a time in a known form"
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
        return "numbers"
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


def _remark_on_ids(layout: Layout, sample: Sample, source: Profile, target: Profile) -> None:
    if layout.source_prefix:
        _log.info(
            "the graph is declared bipartite, so its sources are named %s1 and so on", layout.source_prefix
        )
    elif (
        sample.names
        and names.is_bipartite(*(sample.names[at] for at in layout.ids[:2]))
        and source.overlap(target)
    ):
        _log.warning(
            "an id that is in both %s and %s names one vertex; if they are numbered separately, "
            "give one of them a prefix",
            *map(sample.label, layout.ids[:2]),
        )
    if sample.konect == "sym":
        _log.info("the graph is declared undirected; with --undirected an edge counts for both of its ends")
    for column in layout.pointed:
        _log.info("ids such as 7.0 in %s are read as 7", sample.label(column))
    first = (source.cells[0], target.cells[0])
    if layout.numbered and all(cell and number_in(cell) is None for cell in first):
        _log.warning("the first row, %r and %r, is read as an edge, though the other ids are numbers", *first)
    if rounded := next(filter(_ROUNDED_ID.fullmatch, source.values + target.values), None):
        _log.warning("the id %s looks rounded by a spreadsheet, which merges distinct vertices", rounded)
