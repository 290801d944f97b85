"""The files of `detect --scores` and `--account-scores`: a row a target or a sender, as CSV or Parquet."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from pastream._base.errors import SettingsError
from pastream._engine.accounts import Accounts
from pastream._engine.analysis import Analysis
from pastream._engine.result import Result, details_of
from pastream._engine.stored_log import StoredLog
from pastream._graph.ids.table import IdTable
from pastream._parallel.phases import in_phase, report_phase
from pastream._report.selection import has_kinds

_ROWS_AT_ONCE = 2**20  # between two reports of progress; also Arrow's default for a Parquet row group
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# Text that a spreadsheet would not show as it is.
_CHANGED_BY_SPREADSHEETS = "|".join([
    # A formula; or it starts with an apostrophe, as the ids that we have protected do.
    r"^[\s=+\-@'#\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]",
    # A number, an amount, or a date or time in digits.
    r"^[\d\s.,:/%$€£()e+\-]*\d[\d\s.,:/%$€£()+\-]*(t[\d:.z+\-]+|[ap]m?)?$",
    r"^(true|false)$",
    # A date with the name of a month.
    rf"^\d*[\s./\-]?{_MONTH}[\s.,/\-]*\d[\d\s,/\-]*$|^\d+[\s./\-]?{_MONTH}$",
])  # fmt: skip
_SHORT_INTEGER = r"^(0|[1-9]\d{0,10})$"  # the one kind of number that it does show as it is


def write_scores(
    path: Path, result: Result, log: StoredLog, analysis: Analysis, since: int, ignored: frozenset[str]
) -> None:
    """Write a row for each vertex that has received an edge from edge `since` on, by descending evidence."""
    report_phase("Sorting the scores")
    _write(path, _table(result, log, analysis, since, ignored))


def write_account_scores(path: Path, accounts: Accounts, ids: IdTable) -> None:
    report_phase("Sorting the scores")
    columns = accounts.scores()
    named = {"vertex": ids.spelled().take(columns["vertex"]), "ring": _group_names(columns["ring"])}
    _write(path, pa.table({"rank": np.arange(1, len(columns["vertex"]) + 1), **columns, **named}))


def _group_names(numbers: Any) -> Any:
    """Groups are counted from 1, and 0 stands for none."""
    return pa.array(numbers, mask=numbers == 0).cast(pa.string())


def _write(path: Path, table: pa.Table) -> None:
    try:
        with path.open("wb") as file:
            if path.suffix.lower() in (".parquet", ".pq"):
                _write_parquet(table, file)
            else:
                _write_csv(table, file)
    except OSError as error:
        raise SettingsError(f"cannot write the scores to {path}: {error.strerror}") from None


def _table(
    result: Result, log: StoredLog, analysis: Analysis, since: int, ignored: frozenset[str]
) -> pa.Table:
    ids, graph, scores = log.intake.ids, log.graph, analysis.scores()
    sources, targets = graph.sources[since:], graph.targets[since:]
    edges = np.bincount(targets[sources != targets], minlength=graph.vertices)
    edges[[number for number in map(ids.find, ignored) if number >= 0]] = 0
    flagged = np.zeros(graph.vertices, np.bool_)
    groups = np.zeros(graph.vertices, np.int64)
    groups[list(analysis.groups)] = list(analysis.groups.values())
    findings = {ids.find(finding.vertex): finding for finding in details_of(result).flagged}
    flagged[list(findings)] = True
    rows = np.flatnonzero(edges)
    rows = rows[np.argsort(-scores["evidence"][rows], kind="stable")]
    columns = {
        "rank": np.arange(1, len(rows) + 1),
        "vertex": ids.spelled().take(rows),
        "flagged": flagged[rows],
        "group": _group_names(groups[rows]),
        "edges": edges[rows],
        "evidence": scores["evidence"][rows],
        **{f"evidence_{signal}": column[rows] for signal, column in scores.items() if signal != "evidence"},
    }
    if has_kinds(result):
        places = np.zeros(graph.vertices, np.int64)
        places[list(findings)] = np.arange(len(findings))
        own = pa.array(places[rows], mask=~flagged[rows])
        columns["kind"] = pa.array([each.kind for each in findings.values()], pa.string()).take(own)
        columns["usual"] = pa.array([each.usual for each in findings.values()], pa.float64()).take(own)
    return pa.table(columns)


def _slices(table: pa.Table) -> Iterator[pa.Table]:
    for start in in_phase("Writing the scores", range(0, len(table), _ROWS_AT_ONCE)):
        yield table.slice(start, _ROWS_AT_ONCE)


def _write_parquet(table: pa.Table, file: BinaryIO) -> None:
    with parquet.ParquetWriter(file, table.schema) as writer:
        for rows in _slices(table):
            writer.write_table(rows)


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    # Without a byte order mark, Excel reads other letters in the machine's own code page.
    if not pc.all(pc.string_is_ascii(table["vertex"]), min_count=0).as_py():
        file.write(codecs.BOM_UTF8)
    place = table.column_names.index("vertex")
    with csv.CSVWriter(file, table.schema) as writer:
        for rows in _slices(table):
            writer.write_table(rows.set_column(place, "vertex", _protected(rows["vertex"])))


def _protected(ids: Any) -> Any:
    """The ids, with an apostrophe before each that a spreadsheet would change."""
    is_changed = pc.and_not(
        pc.match_substring_regex(ids, _CHANGED_BY_SPREADSHEETS, ignore_case=True),
        pc.match_substring_regex(ids, _SHORT_INTEGER),
    )
    return pc.if_else(is_changed, pc.utf8_replace_slice(ids, 0, 0, "'"), ids)
