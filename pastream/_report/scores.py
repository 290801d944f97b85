"""A table with a row for every target."""

import codecs
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from pastream._base.arrays import Floats
from pastream._base.errors import SettingsError
from pastream._engine.result import Result, details_of
from pastream._engine.stored_log import StoredLog
from pastream._parallel.phases import report

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet would run, or turn into a number, a date or a truth value; and our own mark.
_CHANGED = "|".join([
    r"^[\s=+\-@'#\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]",
    r"^[\d\s.,:/%$€£()e+\-]*\d[\d\s.,:/%$€£()+\-]*(t[\d:.z+\-]+|[ap]m?)?$",
    r"^(true|false)$",
    rf"^\d*[\s./\-]?{_MONTH}[\s.,/\-]*\d[\d\s,/\-]*$|^\d+[\s./\-]?{_MONTH}$",
])  # fmt: skip
_KEPT = r"^(0|[1-9]\d{0,10})$"  # a whole number that it shows as it is


def write_scores(
    path: Path, result: Result, log: StoredLog, scores: dict[str, Floats], since: int, ignored: frozenset[str]
) -> None:
    report("Writing the scores")
    ids, graph = log.intake.ids, log.graph
    sources, targets = graph.sources[since:], graph.targets[since:]
    edges = np.bincount(targets[sources != targets], minlength=graph.vertices)
    edges[[number for number in map(ids.find, ignored) if number >= 0]] = 0
    flagged, groups = np.zeros(graph.vertices, np.bool_), np.zeros(graph.vertices, np.int64)
    for finding in details_of(result).flagged:
        flagged[ids.find(finding.vertex)], groups[ids.find(finding.vertex)] = True, int(finding.group or 0)
    rows = np.flatnonzero(edges)
    rows = rows[np.argsort(-scores["evidence"][rows], kind="stable")]
    is_parquet, names = path.suffix.lower() in (".parquet", ".pq"), ids.spelled().take(rows)
    table = pa.table({
        "rank": np.arange(1, len(rows) + 1), "vertex": names if is_parquet else _as_text(names),
        "flagged": flagged[rows], "group": pa.array(groups[rows], mask=groups[rows] == 0).cast(pa.string()),
        "edges": edges[rows], "evidence": scores["evidence"][rows],
        **{f"evidence_{signal}": column[rows] for signal, column in scores.items() if signal != "evidence"},
    })  # fmt: skip
    try:
        with path.open("wb") as file:
            if is_parquet:
                parquet.write_table(table, file)
                return
            # Without the mark, Excel reads other letters in the machine's own code page.
            file.write(b"" if pc.all(pc.string_is_ascii(names)).as_py() is not False else codecs.BOM_UTF8)
            csv.write_csv(table, file)
    except OSError as error:
        raise SettingsError(f"cannot write the scores to {path}: {error.strerror}") from None


def _as_text(ids: Any) -> Any:
    """With an apostrophe before each id that a spreadsheet would change."""
    is_changed = pc.and_not(
        pc.match_substring_regex(ids, _CHANGED, ignore_case=True), pc.match_substring_regex(ids, _KEPT)
    )
    return pc.if_else(is_changed, pc.utf8_replace_slice(ids, 0, 0, "'"), ids)
