"""What a user can say about how a log is to be read. Everything left out is worked out from the log."""

import codecs
import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pastream._base.settings import Settings

# The flags that name a column of values beside the ids and the time. To add one, list it here, give
# `ReadOptions` and `Layout` a field of that name, and use its cells in `columns_to_edges._edges_of`.
VALUE_FLAGS = ("count",)
COLUMN_FLAGS = ("source", "target", "key", *VALUE_FLAGS, "time")
BLANKS = " "  # the delimiter that stands for any run of spaces and tabs
_CONDITION = re.compile(r"([^=]*[^=!<>\s])\s*(!=|==?)(.*)", re.DOTALL)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS}


def is_position(column: str, width: int) -> bool:
    """Whether a flag's value is the position of one of so many columns, and so is not taken as a name."""
    return column.isdecimal() and 1 <= int(column[:9]) <= width


class ReadOptions(Settings):
    """The keywords of `read_edges`, and `key`: the column that says which graph an edge belongs to."""

    source: str | int | None = None
    target: str | int | None = None
    time: str | int | None = None
    key: str | int | None = None
    where: tuple[str, ...] = ()
    count: str | int | None = None
    feature: tuple[str, ...] = Field(default=(), exclude=True)  # recorded with the signals' settings
    bipartite: bool | None = None
    births: Path | None = None
    skip_bad_rows: bool = False
    time_format: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    undirected: bool = Field(default=False, exclude=True)  # how the edges will be taken
    command: str = Field(default="detect", exclude=True)  # for the examples in messages

    @property
    def in_file_order(self) -> bool:
        """Whether `--time none` was given."""
        return isinstance(self.time, str) and self.time.lower() == "none"

    @property
    def conditions(self) -> list[tuple[str, bool, str]]:
        """Each column of `where`, whether it is to equal the value, and the value."""
        found = filter(None, map(_CONDITION.fullmatch, self.where))
        return [(each[1].strip(), each[2] != "!=", each[3].strip()) for each in found]

    @property
    def columns(self) -> dict[str, str | int | None]:
        """The name or position that each of `COLUMN_FLAGS` gives, or None."""
        columns = {flag: getattr(self, flag) for flag in COLUMN_FLAGS}
        if self.in_file_order:
            columns["time"] = None
        return columns

    @property
    def named_columns(self) -> list[str]:
        """The columns that a flag or a filter gives by name, and not by position."""
        given = [*self.columns.values(), *self.feature, *(column for column, _, _ in self.conditions)]
        return [name.strip() for name in given if isinstance(name, str) and not name.isdecimal()]

    @field_validator(*COLUMN_FLAGS, mode="before")
    @classmethod
    def _check_column(cls, column: Any) -> Any:
        if isinstance(column, bool) or column == "" or (isinstance(column, int) and column < 1):
            raise ValueError("give the name of a column, or its position from 1")
        return column

    @field_validator("where", mode="before")
    @classmethod
    def _check_conditions(cls, where: Any) -> Any:
        conditions = [where] if isinstance(where, str) else list(where or ())
        if not all(isinstance(each, str) and _CONDITION.fullmatch(each) for each in conditions):
            raise ValueError("give COL=VALUE or COL!=VALUE")
        return conditions

    @field_validator("time_format")
    @classmethod
    def _check_time_format(cls, spelling: str | None) -> str | None:
        if spelling is None or "%" in spelling:
            return spelling
        if spelling.lower() not in ("dmy", "mdy", "ymd"):
            raise ValueError("give dmy, mdy, ymd or a strptime pattern such as '%d/%m/%Y %H:%M'")
        return spelling.lower()

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        if not delimiter or set(delimiter) & set('"\r\n\0'):
            raise ValueError("give tab, space, or text without quotes and line breaks")
        return _DELIMITER_NAMES.get(delimiter.lower(), delimiter)

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)  # Unlike a look-up, this refuses codecs that are not for text.
        except LookupError:
            raise ValueError("give a text encoding such as utf-8, utf-16 or cp1252") from None
        return codecs.lookup(encoding).name

    @model_validator(mode="after")
    def _check_one_source_of_times(self) -> Self:
        if self.births is not None and self.time is not None and not self.in_file_order:
            raise ValueError("--births and --time both give the times; keep one of them")
        return self
