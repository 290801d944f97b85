"""What a user can say about how a log is to be read. Everything left out is worked out from the log."""

import codecs
from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from pastream._base.settings import Settings

BLANKS = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS}


class ReadOptions(Settings):
    """The keywords of `read_edges`, and `key`: the column that says which graph an edge belongs to."""

    source: str | int | None = None
    target: str | int | None = None
    time: str | int | None = None
    key: str | int | None = None
    births: Path | None = None
    skip_bad_rows: bool = False
    time_format: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None

    @property
    def in_file_order(self) -> bool:
        return isinstance(self.time, str) and self.time.lower() == "none"

    @field_validator("source", "target", "time", "key", mode="before")
    @classmethod
    def _check_column(cls, column: Any) -> Any:
        if isinstance(column, bool) or column == "" or (isinstance(column, int) and column < 1):
            raise ValueError("give the name of a column, or its position from 1")
        return column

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
    def _check_one_clock(self) -> Self:
        if self.births is not None and self.time is not None and not self.in_file_order:
            raise ValueError("--births and --time both give the times; keep one of them")
        return self
