"""Reads a table of labels: ids that are known to be abusive, with their periods where those are known.

Its columns have fixed names, so nothing is worked out as it is for a log.
"""

import csv
import io
import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pastream._base.errors import InputError
from pastream._base.settings import FilePath
from pastream._graph.features import text_of
from pastream._input.id_lists import list_text

# A file, columns by name, or just ids. A data frame passes for the last with a type checker.
LabelTable: TypeAlias = FilePath | Mapping[str, Iterable[Any]] | Iterable[str | int] | None
_DELIMITERS = "\t;,|"
# Blank lines, comments, and Excel's note of the delimiter.
_ABOVE_HEADER = re.compile(r"(\s*\n|#.*\n|sep=.\n)*")


class LabelRow(NamedTuple):
    """A label as it is written. A time that is not known is empty."""

    vertex: str
    since: str
    until: str


def name_of_table(table: LabelTable) -> str:
    return os.fspath(table) if isinstance(table, str | os.PathLike) else "the table of labels"


def read_labels(table: LabelTable) -> list[LabelRow]:
    """The distinct rows of a table with a column `vertex`, and perhaps `since` and `until`."""
    name = name_of_table(table)
    columns = {str(title).strip().lower(): list(cells) for title, cells in _columns_of(table).items()}
    if "vertex" not in columns:
        found = ", ".join(repr(title[:40]) for title in list(columns)[:8]) or "nothing"
        raise InputError(
            f"{name} needs a header that names the column 'vertex', and 'since' and 'until' if they are "
            f"known; its first row has {found}"
        )
    if unused := [title for title in columns if title and title not in LabelRow._fields]:
        # A period under another name, such as "start", would otherwise be dropped unseen.
        logging.getLogger("pastream").info(
            "%s: only vertex, since and until are read, not %s", name, ", ".join(map(repr, unused[:8]))
        )
    unknown = [""] * len(columns["vertex"])
    wanted = [columns.get(title, unknown) for title in LabelRow._fields]
    if len(set(map(len, wanted))) > 1:
        raise InputError(f"the columns of {name} differ in length")
    rows = []
    for cell, since, until in zip(*wanted, strict=True):
        # An id such as "NA" is text, though as a time it is missing.
        vertex = cell.strip() if isinstance(cell, str) else text_of(cell)
        row = LabelRow(vertex, text_of(since), text_of(until))
        if vertex:
            rows.append(row)
        elif any(row):
            raise InputError(f"{name} has a row with a time and no vertex: {row.since or row.until!r}")
    if not rows:
        raise InputError(f"{name} has no labels")
    return list(dict.fromkeys(rows))


def _columns_of(table: Any) -> Mapping[Any, Iterable[Any]]:
    if isinstance(table, str | os.PathLike):
        is_parquet = Path(table).suffix.lower() in (".parquet", ".pq")
        return _parquet_columns(table) if is_parquet else _text_columns(table)
    if hasattr(table, "to_pydict"):  # Arrow's
        table = table.to_pydict()
    if isinstance(table, Mapping):
        if any(isinstance(cells, str) or not isinstance(cells, Iterable) for cells in table.values()):
            raise InputError("each column of the table of labels must be a list, even with one value")
        return table
    if hasattr(table, "columns"):
        return {title: table[title] for title in table.columns}
    return {"vertex": table}


def _parquet_columns(path: FilePath) -> Mapping[str, Iterable[Any]]:
    from pyarrow import ArrowInvalid, parquet

    try:
        return dict(parquet.read_table(Path(path).expanduser()).to_pydict())
    except (OSError, ArrowInvalid) as error:
        raise InputError(f"cannot read the ids in {os.fspath(path)} as Parquet: {error}") from None


def _text_columns(path: FilePath) -> Mapping[str, Iterable[Any]]:
    text = list_text(path)
    above = _ABOVE_HEADER.match(text)
    assert above is not None
    text = text[above.end() :]
    # Under a header of one column, a comma is part of an id.
    delimiter = next((mark for mark in _DELIMITERS if mark in text.partition("\n")[0]), "\t")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        header = next(reader, [])
        rows = []
        for row in reader:
            if any(row[len(header) :]):
                raise csv.Error("it has more fields than the header")
            rows.append(row + [""] * (len(header) - len(row)))
    except csv.Error as error:
        line = above[0].count("\n") + reader.line_num
        raise InputError(f"{os.fspath(path)}, line {line}: {error}") from None
    return {title: [row[place] for row in rows] for place, title in enumerate(header)}
