"""The first rows of a log, and what each column of them looks like."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

from pastream._times.dates import CLOCK
from pastream._times.values import epoch_decimals, is_date, is_missing, number_in

SAMPLE_ROWS = 500
_YEAR = re.compile(r"(1[6-9]|20)\d\d")
_WHOLE = re.compile(r"-?\d+(\.0)?", re.ASCII)


class Undecided(Exception):
    """A sample does not show which column to read.

    `flags` are those that would settle it, if any, and `example` has a column to suggest for each.
    """

    def __init__(self, reason: str, flags: str = "", example: dict[str, int] | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.flags = flags
        self.example = example


class Profile:
    """One column of a sample, and what kind of values it holds.

    A test is passed if most values pass it, since a few may be in bad rows.

    Attributes:
        cells: The text of every row. Of a column of lists (`is_list`), that is each list's first member.
        values: The cells that are not missing.
    """

    def __init__(self, cells: list[str], is_list: bool = False) -> None:
        self.cells = cells
        self.is_list = is_list
        self.values = [cell for cell in cells if not is_missing(cell)]
        self.distinct = set(self.values)

    @cached_property
    def numbers(self) -> list[Decimal]:
        """The values as numbers, or nothing if the column is not one of numbers."""
        numbers = [number for number in map(number_in, self.values) if number is not None]
        return numbers if len(numbers) > 0.6 * len(self.values) else []

    @cached_property
    def is_whole(self) -> bool:
        return self._mostly(_WHOLE.fullmatch)

    @cached_property
    def is_measure(self) -> bool:
        """Whether many values have fractions, as weights and times do and ids do not."""
        fractions = sum(number != number.to_integral_value() for number in self.numbers)
        return fractions > 0.1 * len(self.numbers)

    @cached_property
    def is_date(self) -> bool:
        """Whether the values are dates, of which some may be bare years."""
        return any(map(is_date, self._subsample)) and self._mostly(
            lambda value: is_date(value) or _YEAR.fullmatch(value)
        )

    @cached_property
    def is_clock(self) -> bool:
        return self._mostly(CLOCK.fullmatch)

    @cached_property
    def is_epoch(self) -> bool:
        return self._most_numbers(lambda number: epoch_decimals(number) is not None)

    @cached_property
    def is_year(self) -> bool:
        """Whether the values are years, or days written as 20240131."""
        return self.is_whole and self._most_numbers(_is_year_or_day)

    @cached_property
    def is_serial_date(self) -> bool:
        """Whether the values are numbers that a spreadsheet would show as days from 1990 to 2039."""
        return self._most_numbers(lambda number: 32_874 <= number < 51_136)

    @cached_property
    def is_time_like(self) -> bool:
        """Whether the numbers could be times: epochs, or fractions or years that are nearly in order."""
        is_in_order = self.share_in_order > 0.9
        return self.is_epoch or (is_in_order and (self.is_measure or (self.is_year and not self.counts_rows)))

    @cached_property
    def rises(self) -> bool:
        """Whether the numbers never fall, and are not all the same."""
        return len(self.distinct) > 1 and self.share_in_order == 1

    @cached_property
    def share_in_order(self) -> float:
        """The share of numbers that are no less than the one before."""
        steps = [before <= after for before, after in pairwise(self.numbers)]
        return sum(steps) / len(steps) if steps else float(bool(self.numbers))

    @cached_property
    def counts_rows(self) -> bool:
        """Whether each number is one more than the one before."""
        return len(self.numbers) > 2 and all(after - before == 1 for before, after in pairwise(self.numbers))

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.values)

    @property
    def is_row_name(self) -> bool:
        """Whether the column numbers the rows from the start, as R and pandas do."""
        return self.counts_rows and self.numbers[0] in (0, 1)

    @property
    def has_many_levels(self) -> bool:
        """Whether there are more distinct values than a rating has, even one from -10 to 10."""
        return len(self.distinct) > 21

    def overlap(self, other: "Profile") -> float:
        """The share of distinct values that two columns have in common."""
        return len(self.distinct & other.distinct) / max(len(self.distinct | other.distinct), 1)

    @property
    def _subsample(self) -> list[str]:
        """Up to 60 values from all through, for the tests that are slow."""
        return self.values[:: len(self.values) // 60 + 1]

    def _mostly(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(value)) for value in self._subsample) > 0.6 * len(self._subsample)

    def _most_numbers(self, test: Callable[[Decimal], bool]) -> bool:
        return sum(map(test, self.numbers)) > 0.9 * len(self.numbers)


def _is_year_or_day(number: Decimal) -> bool:
    if 1600 <= number <= 2100:
        return True
    return 19000101 <= number <= 21001231 and 1 <= number // 100 % 100 <= 12 and 1 <= number % 100 <= 31


def by_column(rows: list[list[str]], width: int) -> list[Profile]:
    """A profile for each of the first `width` columns. A short row has empty cells."""
    return [Profile([row[at] if at < len(row) else "" for row in rows]) for at in range(width)]


@dataclass(frozen=True)
class Sample:
    """The first rows by column, as text.

    Attributes:
        names: The header, if there is one.
        konect: What a KONECT file declares itself to be: "asym", "sym" or "bip"; and "dynamic".
        constants: The names and values of columns that the file's folders give.
        graph: "directed" or "undirected" for the edges of a graph object, whose order means nothing.
    """

    columns: list[Profile]
    names: list[str] | None = None
    konect: tuple[str, ...] = ()
    constants: tuple[tuple[str, str], ...] = ()
    graph: str = ""

    @cached_property
    def header(self) -> list[str]:
        """The name of each column, which is empty if there is no header."""
        return self.names or [""] * len(self.columns)

    def label(self, index: int) -> str:
        """How a message names the column."""
        name = _unique_name(self.header, index)
        return repr(name[:40]) if name else f"column {index + 1}"

    def reference(self, index: int) -> str | int:
        """How a flag would name the column."""
        return reference_to(self.header, index)

    def without_rare_keys(self, indices: list[int]) -> list[int]:
        """These columns, except nested keys that most rows lack: those belong to one kind of event."""
        filled = [sum(map(bool, column.cells)) / len(column.cells) for column in self.columns]
        return [at for at in indices if "." not in self.header[at] or filled[at] > 0.5]

    def one_to_one(self, first: int, second: int) -> bool:
        """Whether two columns only name the same things in two ways, as far as enough rows can show."""
        one, other = self.columns[first], self.columns[second]
        pairs = set(zip(one.cells, other.cells, strict=True))
        is_paired = len(pairs) <= 1.02 * min(len(set(one.cells)), len(set(other.cells)))
        return len(pairs) >= 20 and is_paired and not one.distinct & other.distinct


def reference_to(header: Sequence[str], index: int) -> str | int:
    """How a flag would name a column: by its name if that is clear, else by its position."""
    name = _unique_name(header, index)
    return name if name and not name.isdecimal() else index + 1


def _unique_name(header: Sequence[str], index: int) -> str:
    return header[index] if 0 <= index < len(header) and header.count(header[index]) == 1 else ""
