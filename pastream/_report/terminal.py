"""A result as plain text."""

from collections.abc import Container

from rich.cells import cell_len

from pastream._engine.result import Result
from pastream._report import accounts, wording
from pastream._report.selection import has_kinds

_TEXT_COLUMNS = {"vertex", "flagged", "kind", "since", "signals", "group", "key"}  # aligned left
_WIDEST_COLUMN = 40


def render(result: Result) -> str:
    """What `pastream detect` prints: the opening, the accounts, the targets, and facts about the run."""
    paragraphs = ["\n".join(wording.opening(result)), *accounts.paragraphs(result)]
    if result.ranking:
        paragraphs.append(table([wording.columns(result), *wording.ranking_rows(result)]))
    if notes := wording.table_notes(result):
        paragraphs.append("\n".join(notes))
    if explanations := wording.explanations(result):
        paragraphs += explanations if has_kinds(result) else ["\n".join(explanations)]
    facts = [wording.model_sentence(result)]
    if estimates := wording.estimates(result):
        facts.append(f"Estimates: {estimates}")
    facts.append(f"Rows: {wording.row_counts(result)}")
    return "\n\n".join([*paragraphs, "\n".join(facts)])


def table(rows: list[tuple[str, ...]], text_columns: Container[str] = _TEXT_COLUMNS) -> str:
    """Align `rows`, of which the first holds the headings. All but the `text_columns` go to the right.

    Nothing is cut or wrapped, so that an id can be copied. A long one pushes only its own row aside.
    """
    lengths = [list(map(cell_len, column)) for column in zip(*rows, strict=True)]
    widths = [max(length for length in column if length <= _WIDEST_COLUMN) for column in lengths]

    def padded(cell: str, width: int, column: str) -> str:
        padding = " " * (width - cell_len(cell))
        return cell + padding if column in text_columns else padding + cell

    return "\n".join("  ".join(map(padded, row, widths, rows[0])).rstrip() for row in rows)
