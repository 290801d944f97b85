"""A result as plain text."""

from rich.cells import cell_len

from pastream._engine.result import Result
from pastream._report.wording import columns, explanations, ranking_rows, verdict

_TEXT_COLUMNS = {"vertex", "flagged", "since", "signals", "group", "key"}
_WIDEST = 40


def render(result: Result) -> str:
    parts = ["\n".join(verdict(result))]
    if result.ranking:
        parts.append(table([columns(result), *ranking_rows(result)]))
    if explained := explanations(result):
        parts.append("\n".join(explained))
    parts.append("\n".join(filter(None, [model_line(result), estimates_line(result), rows_line(result)])))
    return "\n\n".join(parts)


def model_line(result: Result) -> str:
    return f"Baseline: {result.model}, because {result.model_reason}."


def estimates_line(result: Result) -> str:
    estimates = [
        f"{name} = {value:.4g}" + (f" (95%: {interval[0]:.4g} to {interval[1]:.4g})" if interval else "")
        for name, value, interval in (
            ("beta", result.beta, result.beta_interval),
            ("delta", result.delta, result.delta_interval),
            ("m", result.m, None),
        )
        if value is not None
    ]
    return f"Estimates: {', '.join(estimates)}." if estimates else ""


def rows_line(result: Result) -> str:
    rows = result.rows
    others = {
        "self-loops": rows.self_loops,
        "undated": rows.undated,
        "skipped": rows.skipped,
        "filtered": rows.filtered,
    }
    rest = "".join(f", {count:,} {kind}" for kind, count in others.items() if count)
    return f"Rows: {rows.read:,} read, {rows.used:,} used{rest}; {result.vertices:,} vertices."


def table(rows: list[tuple[str, ...]]) -> str:
    """Nothing is cut or wrapped, so that an id can be copied. A long one pushes only its own row aside."""
    lengths = [list(map(cell_len, column)) for column in zip(*rows, strict=True)]
    widths = [max(length for length in column if length <= _WIDEST) for column in lengths]

    def padded(cell: str, width: int, column: str) -> str:
        padding = " " * (width - cell_len(cell))
        return cell + padding if column in _TEXT_COLUMNS else padding + cell

    return "\n".join("  ".join(map(padded, row, widths, rows[0])).rstrip() for row in rows)
