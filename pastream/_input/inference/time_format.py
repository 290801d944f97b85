"""Chooses how a column of times is read: its scale, and the order of day and month."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from pastream._base.errors import InputError
from pastream._input.inference.messages import ORDER_WORDS
from pastream._input.inference.sample import Profile, Sample
from pastream._input.layout import Layout
from pastream._times.dates import CLOCK
from pastream._times.scale import TimeScale
from pastream._times.values import choose_scale, date_orders, is_date

# Looks ahead through a log: given the columns of the time, it yields their distinct values, block by block.
LaterTimes = Callable[[tuple[int, ...]], Iterable[list[str]]]


def with_time(
    layout: Layout,
    sample: Sample,
    time: tuple[int, ...],
    spelling: str | None,
    name: str,
    later: LaterTimes,
    is_named: bool = False,
) -> Layout:
    """The layout with the columns `time`, and the scale and the spelling that their values call for.

    `spelling` is the user's `--time-format`, and `is_named` whether `--time` chose the column. `later` is
    asked only if the sample leaves a doubt. Raises InputError if the values are no times, or stay ambiguous.
    """
    if not time:
        return layout
    texts = [
        " ".join(parts).strip() for parts in zip(*(sample.columns[at].cells for at in time), strict=True)
    ]
    values = Profile(texts).values
    scale = choose_scale(values, spelling)
    if scale is None and is_named and Profile(texts).is_clock:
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


def _date_order(values: list[str], later: Iterable[list[str]], name: str) -> str | None:
    """Which of "dmy", "mdy" and "ymd" the dates have, or None if their order is no question."""
    orders = date_orders(values)
    if len(orders) > 1:
        for group in later:
            orders = [order for order in date_orders(group) if order in orders] or orders
            if len(orders) == 1:
                break
    if len(orders) > 1:
        example = next(value for value in values if is_date(value) and date_orders([value]))
        readings = " or ".join(ORDER_WORDS[order] for order in orders)
        flags = " or ".join(f"--time-format {order}" for order in orders)
        raise InputError(f"dates such as {example!r} in {name} could be {readings}; say which with {flags}")
    return orders[0] if orders else None
