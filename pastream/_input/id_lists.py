"""Reads the lists of ids that a user gives beside a log, as a file or as values."""

import codecs
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from pastream._base.errors import InputError
from pastream._base.settings import FilePath

IdList: TypeAlias = FilePath | Iterable[str | int] | None


def read_ids(ids: IdList) -> frozenset[str]:
    """The ids as text. A file has one a line, without the blanks or a spreadsheet's quotes around it."""
    if not isinstance(ids, str | os.PathLike):
        return frozenset(map(str, () if ids is None else ids))
    lines = (line.strip(" \t") for line in list_text(ids).split("\n"))
    return frozenset(filter(None, map(_unquoted, lines)))


def list_text(ids: FilePath) -> str:
    """The text of a file of ids, with plain line ends."""
    try:
        data = Path(ids).expanduser().read_bytes()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read the ids in {os.fspath(ids)}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"cannot read the ids in {os.fspath(ids)}: save it as UTF-8 text") from None
    if "\0" in text:
        raise InputError(f"cannot read the ids in {os.fspath(ids)}: save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unquoted(line: str) -> str:
    return line[1:-1].replace('""', '"') if len(line) > 1 and line[0] == line[-1] == '"' else line
