"""Reads the lists of ids that a user gives beside a log, as a file or as values."""

import os
from collections.abc import Iterable
from typing import TypeAlias

from pastream._base.errors import InputError
from pastream._base.settings import FilePath
from pastream._base.text_files import read_small_text

IdList: TypeAlias = FilePath | Iterable[str | int] | None


def read_ids(ids: IdList) -> frozenset[str]:
    """The ids as text. A file has one a line, without the blanks or a spreadsheet's quotes around it."""
    if not isinstance(ids, str | os.PathLike):
        return frozenset(map(str, () if ids is None else ids))
    lines = (line.strip(" \t") for line in list_text(ids).split("\n"))
    return frozenset(filter(None, map(_unquoted, lines)))


def list_text(ids: FilePath) -> str:
    """The text of a file of ids, with plain line ends."""
    return read_small_text(ids, "ids", InputError)


def _unquoted(line: str) -> str:
    return line[1:-1].replace('""', '"') if len(line) > 1 and line[0] == line[-1] == '"' else line
