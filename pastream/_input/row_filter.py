"""The conditions of `--where`, tested on one cell or on a whole column."""

import re
import shlex
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pastream._base.arrays import Flags
from pastream._base.columns import Column, from_strings, parents_of, to_flags
from pastream._input.options import ReadOptions
from pastream._times.arrow_columns import spelled_times

_WHOLE = re.compile(r"\+?(-?(?:0|[1-9]\d*))(?:\.0)?", re.ASCII)


@dataclass(frozen=True)
class Condition:
    """A test that keeps the rows whose column has one of `values`; or, unless `equal`, none."""

    column: int
    equal: bool
    values: tuple[str, ...]

    @property
    def spellings(self) -> list[str]:
        """The values in every form that matches: exports write 1 as 1.0 or +1, and true as TRUE."""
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
        """Which rows pass. A missing value is the empty one. A list has a value if a member has it."""
        if pa.types.is_list(column.type):
            matches = self.holds(column.flatten()) == self.equal
            found = np.zeros(len(column), np.bool_)
            found[parents_of(column)[matches]] = True
        else:
            texts = pc.utf8_trim_whitespace(spelled_times(column))
            found = to_flags(pc.is_in(texts, value_set=from_strings(self.spellings)))
            if "" in self.values and pa.types.is_floating(column.type):
                found = found | to_flags(column.is_null(nan_is_null=True))
        return found if self.equal else ~found


def where_flag(condition: str) -> str:
    """The flag for a condition, as it would be typed in a shell."""
    return f"--where {shlex.quote(condition)}"


class MissingId(str):
    """The reason of a bad row that lacks an id, and so may be no edge at all. `flag` filters such rows."""

    flag: str

    @classmethod
    def at(cls, column: str | int, reason: str, cell: str = "") -> Self:
        missing = cls(reason)
        missing.flag = where_flag(f"{column}!={cell}")
        return missing


def conditions_of(options: ReadOptions) -> dict[str, list[Condition]]:
    """The conditions by the name of their column, whose index is left at -1 until it is found.

    The values that one column is to equal are alternatives, so they make one condition.
    """
    values: dict[str, dict[bool, list[str]]] = {}
    for name, equal, value in options.conditions:
        same = next((known for known in values if known.casefold() == name.casefold()), name)
        values.setdefault(same, {}).setdefault(equal, []).append(value)
    return {
        name: [Condition(-1, equal, tuple(each[equal])) for equal in each] for name, each in values.items()
    }
