"""Chooses the column of the time, and any columns that complete it.

Throughout, `free` lists the columns that have no role yet.
"""

from pastream._base.units import SECONDS_PER_DAY
from pastream._input.inference import column_names
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample, Undecided
from pastream._times.dates import is_pattern
from pastream._times.scale import TimeScale
from pastream._times.values import choose_scale, key_of

_KONECT_TIME = 3  # the column's place in that format
_FORMS = ("year", "day", "date", "number")  # from the coarsest


def choose_time(sample: Sample, free: list[int], spelling: str | None) -> int | None:
    """The column among `free` that holds the time, or None. Raises Undecided if two could.

    `spelling` is the user's `--time-format`.
    """
    columns = sample.columns
    hints = {at: column_names.time_hint(sample.header[at]) for at in free}
    empty = [at for at in free if not columns[at].values]
    free = [at for at in sample.without_rare_keys(free) if columns[at].values and not columns[at].is_list]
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
        [at for at in dated if hints[at] == "plain"],
        [at for at in dated if hints[at] == "start"],
        [at for at in free if hints[at] == "plain" and choose_scale(columns[at].values[:50])],
        [at for at in dated if hints[at] in ("strong", "weak")],
        [at for at in dated if not hints[at] and not columns[at].numbers],
        [at for at in dated if not hints[at] and (not sample.names or columns[at].share_in_order > 0.9)],
        [at for at in free if hints[at] in ("start", "strong", "weak") and columns[at].rises],
        [at for at in free if hints[at] == "plain"][:1],
        [at for at in empty if hints[at] == "plain" and len(columns[at].cells) >= SAMPLE_ROWS][:1],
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
        plain = [at for at in free if column_names.time_hint(sample.header[at]) == "plain"]
        clock = next((at for at in neighbours + plain if columns[at].is_clock), None)
        if clock is not None and clock + 1 in free and _completes(columns[clock], columns[clock + 1]):
            return time, clock, clock + 1
        if clock is not None:
            return time, clock
    by_name = {column_names.words(sample.header[at]): at for at in (*free, time)}
    if by_name.get(("year",)) == time and ("month",) in by_name and columns[time].is_year:
        return tuple(by_name[part] for part in (("year",), ("month",), ("day",)) if part in by_name)
    return (time,)


def _finest(sample: Sample, rivals: list[int]) -> int:
    """The one time among several that only restate it, as a year restates a date."""
    columns = sample.columns
    # The least nested is the event's own time: `created_at`, and not `user.created_at`.
    depths = {at: sample.label(at).count(".") for at in rivals}
    rivals = [at for at in rivals if depths[at] == min(depths.values())]
    finest = max(rivals, key=lambda at: (len(columns[at].distinct), _FORMS.index(_form(columns[at]))))
    if all(at == finest or _restates(columns[at], columns[finest]) for at in rivals):
        return finest
    raise Undecided(
        f"the time could be {' or '.join(map(sample.label, rivals))}", "--time", {"time": rivals[0]}
    )


def _restates(coarse: Profile, fine: Profile) -> bool:
    """Whether each time of one column is the other's, in another spelling or cut to the day or the year."""
    if _form(coarse) == _form(fine):
        return coarse.cells == fine.cells
    # A date may be local where an epoch is not.
    slack = (367 if _form(coarse) == "year" else 2) * SECONDS_PER_DAY * 10**6
    pairs = zip(map(_moment, coarse.cells), map(_moment, fine.cells), strict=True)
    gaps = [abs(exact - rough) for rough, exact in pairs if rough is not None and exact is not None]
    return max(gaps, default=slack) < slack


def _form(column: Profile) -> str:
    """Which of `_FORMS` a column's times have."""
    if _is_bare_date(column):
        return "day"
    return "year" if column.is_year else "date" if column.is_date else "number"


def _moment(text: str, spelling: str | None = None) -> int | None:
    """Microseconds since 1970, or None if the text is no time."""
    try:
        return key_of(text, TimeScale("calendar", 6), spelling)
    except ValueError:
        return None


def _is_bare_date(column: Profile) -> bool:
    """Whether a column holds days without a time of day."""
    if column.is_year:
        return len(column.values[0]) == len("20240131")
    return column.is_date and ":" not in column.values[0]


def _completes(clock: Profile, after: Profile) -> bool:
    """Whether a column holds the AM or PM, or the zone, that a blank parted from the time of day."""
    joined = [f"{first} {second}" for first, second in zip(clock.cells, after.cells, strict=True) if second]
    return Profile(joined).is_clock
