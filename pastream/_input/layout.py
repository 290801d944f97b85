"""What the columns of a log mean. This is chosen once, from the first rows, and holds for all the rest."""

from dataclasses import dataclass, replace
from typing import Any

from pastream._input.options import VALUE_FLAGS
from pastream._input.row_filter import Condition
from pastream._times.scale import TimeScale

MOST_KINDS = 50  # a column with more distinct values does not say what kind of event a row is
FLOAT_DIGITS = 16  # a longer id that is written as a float may have lost digits
MAX_NESTING = 4  # levels of nested records that are searched for columns


@dataclass(frozen=True)
class Layout:
    """Which column of a log holds what, and how to read its values. Columns count from 0.

    A watch saves these fields under their names, so none can be renamed, and a new one needs a default.

    Attributes:
        ids: The columns of the source, the target and any key, or of the vertex in a table of births.
        time: The columns that, joined by blanks, spell the time.
        scale: What the keys of the times mean, if there are times.
        spelling: The order within a date, a `strptime` pattern, or "clock" for a time of day.
        numbered: Whether the ids are numbers, so that `NA` or `null` among them is no id.
        pointed: The id columns with a decimal point, where a table with gaps wrote `7.0` for `7`.
        source_prefix: Text put before each source, to set it apart in a bipartite KONECT file.
        bipartite: Whether a source and a target of the same id are two vertices.
        where: The conditions that a row must meet.
        count: The column that says for how many edges a row stands.
        features: The name and the column of each feature. The column is None once a new header has lacked it.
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
    features: tuple[tuple[str, int | None], ...] = ()

    @property
    def feature_columns(self) -> tuple[int, ...]:
        return tuple(column for _, column in self.features if column is not None)

    @property
    def value_columns(self) -> dict[str, int]:
        """The column of each of `VALUE_FLAGS` that was given."""
        return {flag: getattr(self, flag) for flag in VALUE_FLAGS if getattr(self, flag) is not None}

    @property
    def required_columns(self) -> tuple[int, ...]:
        """The file's columns without which a row is bad."""
        return self._in_file((*self.ids, *self.time, *self.value_columns.values()))

    @property
    def filter_columns(self) -> tuple[int, ...]:
        """The file's columns that `where` looks at."""
        return self._in_file(tuple(condition.column for condition in self.where))

    @property
    def columns_to_read(self) -> tuple[int, ...]:
        """All of the file's columns that are used; and at least one, by which to count the rows."""
        kinds = [column for column, _ in self.kinds]
        return self._in_file(
            (*self.required_columns, *self.filter_columns, *self.feature_columns, *kinds)
        ) or (0,)

    @property
    def list_columns(self) -> tuple[int, ...]:
        """The columns in which a cell may be a list."""
        return (*self.ids[:2], *self.filter_columns)

    def times_alone(self) -> "Layout":
        """A layout that reads only the times of the rows that pass the filter."""
        no_values: dict[str, Any] = dict.fromkeys(VALUE_FLAGS)
        return replace(self, ids=(), kinds=(), features=(), **no_values)

    def moved(self, places: dict[int, int]) -> "Layout":
        """The layout under a new header. `places` maps old columns to new; kinds and features may go."""
        # Constants get negative indices, which no header can come to use.
        places = places | {column: -1 - number for number, (column, _) in enumerate(self.constants)}
        values: dict[str, Any] = {flag: places[at] for flag, at in self.value_columns.items()}
        return replace(
            self,
            ids=tuple(places[at] for at in self.ids),
            time=tuple(places[at] for at in self.time),
            pointed=tuple(places[at] for at in self.pointed),
            where=tuple(replace(each, column=places[each.column]) for each in self.where),
            kinds=tuple((places[at], label) for at, label in self.kinds if at in places),
            constants=tuple((places[at], value) for at, value in self.constants),
            features=tuple((name, None if at is None else places.get(at)) for name, at in self.features),
            **values,
        )

    def _in_file(self, columns: tuple[int, ...]) -> tuple[int, ...]:
        """Each column once, without those that the names of folders give."""
        return tuple(column for column in dict.fromkeys(columns) if column not in dict(self.constants))
