"""What the columns of a log mean. It is settled once, from the first rows, and holds for all the rest."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags, Indices, Ints
from pastream._base.columns import Column, from_strings, to_flags, to_numbers
from pastream._input.options import ReadOptions
from pastream._times.arrow_columns import spelled_times
from pastream._times.scale import TimeScale

MOST_KINDS = 50  # a column with more values is no kind of event
_WHOLE = re.compile(r"\+?(-?(?:0|[1-9]\d*))(?:\.0)?", re.ASCII)


@dataclass(frozen=True)
class Condition:
    """Rows are kept if their column has one of these values; or, unless `equal`, if it has none of them."""

    column: int
    equal: bool
    values: tuple[str, ...]

    @property
    def spellings(self) -> list[str]:
        """Exports write 1 as 1.0 or +1, and true as True or TRUE."""
        found = list(self.values)
        for value in self.values:
            if whole := _WHOLE.fullmatch(value):
                found += [whole[1], f"+{whole[1]}", f"{whole[1]}.0"]
            elif value.lower() in ("true", "false"):
                found += [value.lower(), value.capitalize(), value.upper()]
        return found

    def holds_for(self, cell: str) -> bool:
        return (cell.strip() in self.spellings) == self.equal

    def holds(self, column: Column) -> Flags:
        """A missing value is the empty one. A list has a value if a member has it."""
        if pa.types.is_list(column.type):
            matches = self.holds(column.flatten()) == self.equal
            found = np.zeros(len(column), np.bool_)
            found[parents_of(column)[matches]] = True
        else:
            texts = pc.utf8_trim_whitespace(spelled_times(column))
            found = to_flags(pc.is_in(texts, value_set=from_strings(self.spellings)))
        return found if self.equal else ~found


def member_counts(column: Column) -> Indices:
    lengths = column.value_lengths()
    return np.where(to_flags(lengths.is_valid()), to_numbers(lengths, np.int32), np.int32(0))


def parents_of(column: Column) -> Ints:
    """The row of each member of a column of lists."""
    return np.repeat(np.arange(len(column)), member_counts(column))


@dataclass(frozen=True)
class Layout:
    """The meaning of a log's columns.

    Attributes:
        ids: The columns of the source, the target and any key, or of the vertex in a table of births.
        time: The columns that, joined by blanks, spell the time.
        spelling: The order within a date, a `strptime` pattern, or "clock" for a time of day.
        numbered: Whether the ids are numbers, so that `NA` or `null` among them is no id.
        pointed: The id columns in which a table with gaps wrote `7.0` for `7`.
        source_prefix: What sets the sources of a KONECT file apart.
        count: The column that says for how many edges a row stands.
        kinds: The columns that say what kind of event a row is, with their names.
        constants: The values of columns that are not in the file, but in the names of its folders.
        guessed: Which of "direction" and "sides" (one kind of vertex or two) no name or flag settled.
    """

    ids: tuple[int, ...]
    time: tuple[int, ...] = ()
    scale: TimeScale | None = None
    spelling: str | None = None
    numbered: bool = False
    pointed: tuple[int, ...] = ()
    source_prefix: str = ""
    bipartite: bool = False
    where: tuple[Condition, ...] = ()
    count: int | None = None
    kinds: tuple[tuple[int, str], ...] = ()
    constants: tuple[tuple[int, str], ...] = ()
    guessed: tuple[str, ...] = ()

    @property
    def needed(self) -> tuple[int, ...]:
        """The columns without which a row is bad."""
        count = () if self.count is None else (self.count,)
        return self._in_file(self.ids + self.time + count)

    @property
    def judged(self) -> tuple[int, ...]:
        """The columns that the filter looks at."""
        return self._in_file(tuple(each.column for each in self.where))

    @property
    def wanted(self) -> tuple[int, ...]:
        """At least one, by which to count the rows."""
        return self._in_file((*self.needed, *self.judged, *(column for column, _ in self.kinds))) or (0,)

    def times_alone(self) -> "Layout":
        return replace(self, ids=(), count=None, kinds=())

    def moved(self, places: dict[int, int]) -> "Layout":
        """For the same columns in other places. Those of kinds may be gone."""
        places = places | {column: -1 - number for number, (column, _) in enumerate(self.constants)}
        return replace(
            self,
            **{name: tuple(places[at] for at in getattr(self, name)) for name in ("ids", "time", "pointed")},  # type: ignore[arg-type]
            where=tuple(replace(each, column=places[each.column]) for each in self.where),
            count=None if self.count is None else places[self.count],
            kinds=tuple((places[at], label) for at, label in self.kinds if at in places),
            constants=tuple((places[at], value) for at, value in self.constants),
        )

    def _in_file(self, columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(column for column in dict.fromkeys(columns) if column not in dict(self.constants))


def conditions_of(options: ReadOptions) -> dict[str, list[Condition]]:
    """By the name of the column, which is yet to be found. One column's equal values are alternatives."""
    values: dict[str, dict[bool, list[str]]] = {}
    for name, equal, value in options.conditions:
        same = next((known for known in values if known.casefold() == name.casefold()), name)
        values.setdefault(same, {}).setdefault(equal, []).append(value)
    return {
        name: [Condition(-1, equal, tuple(each[equal])) for equal in each] for name, each in values.items()
    }
