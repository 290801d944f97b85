"""A backtest in words and tables, for the terminal and for the page."""

import textwrap
from collections.abc import Callable
from itertools import groupby

from pastream._base.messages import amount, duration, plural, printable
from pastream._base.units import SECONDS_PER_DAY
from pastream._evaluate.command import setting_flag
from pastream._evaluate.result import CatchRate, Evaluation, TriedSetting
from pastream._evaluate.trials import ABUSES, LONG, SHORT
from pastream._report.terminal import table

_WIDTH = 110
_MOSTLY = 0.8  # of the runs
_MISSES_LISTED = 20
_NOT_FALSE = (
    "An alert without a label is not thereby false: it may be abuse that nobody has confirmed. "
    "So the true precision is at least this."
)


def render(result: Evaluation) -> str:
    """What `pastream evaluate` prints. Its last line is the command."""
    paragraphs = [
        _filled(opening(result)),
        table(setting_rows(result), text_columns={"setting"}),
        _filled(" ".join(table_notes(result))),
        table(breakdown_rows(result), text_columns={"alerts of"}),
        _filled(planted_opening(result)),
        "\n".join(f"  {planted_sentence(rates)}" for rates in by_kind(result.suggested).values()),
        table(_planted_rows(result), text_columns={"planted", "alert came after"}),
    ]
    if result.labels:
        paragraphs.append(_filled(misses(result)))
    paragraphs.append(f"{_filled(verdict(result) + ' ' + result.reason)}\n\n{printable(result.command)}")
    return "\n\n".join(paragraphs)


def setting_name(setting: TriedSetting) -> str:
    return setting_flag(setting) or "the default"


def opening(result: Evaluation) -> str:
    period = f" over {duration(result.days * SECONDS_PER_DAY, round)}" if result.days else ""
    return f"What watch would have done on these {plural(result.edges, 'edge')}{period}:"


def verdict(result: Evaluation) -> str:
    best = result.suggested
    pace = "" if best.alerts_per_day is None else f" ({amount(best.alerts_per_day)} a day)"
    labelled = "" if best.recall is None else f" and {best.recall:.0%} of the labels"
    return (
        f"Suggested: {setting_name(best)}. It raises {plural(best.alerts, 'alert')}{pace}, and catches "
        f"{best.planted_caught:.0%} of what was planted{labelled}."
    )


def setting_rows(result: Evaluation) -> list[tuple[str, ...]]:
    """The table of what each setting raises and catches, with its headings first."""
    return _rows_by_setting(result, _setting_cells)


def breakdown_rows(result: Evaluation) -> list[tuple[str, ...]]:
    """The table of each setting's alerts by kind and role, likewise."""
    return _rows_by_setting(result, _breakdown_cells)


def _rows_by_setting(
    result: Evaluation, cells: Callable[[Evaluation, TriedSetting], dict[str, str]]
) -> list[tuple[str, ...]]:
    rows = [cells(result, setting) for setting in (result.default, *result.settings)]
    return [tuple(rows[0]), *(tuple(row.values()) for row in rows)]


def _setting_cells(result: Evaluation, setting: TriedSetting) -> dict[str, str]:
    cells = {"setting": setting_name(setting), "alerts": f"{setting.alerts:,}"}
    if setting.alerts_per_day is not None:
        cells["a day"] = amount(setting.alerts_per_day)
    low, high = setting.planted_caught_interval
    cells["planted caught"] = f"{setting.planted_caught:.0%} ({100 * low:.0f}-{high:.0%})"
    if setting.recall is not None:
        cells["precision"] = "-" if setting.precision is None else f"{setting.precision:.0%}"
        cells["recall"] = f"{setting.recall:.0%}"
        if result.days:
            cells["delay"] = "-" if setting.delay_seconds is None else duration(setting.delay_seconds, round)
    return cells


def _breakdown_cells(result: Evaluation, setting: TriedSetting) -> dict[str, str]:
    roles = {f"on {role}s": count for role, count in setting.alerts_by_role.items() if result.accounts}
    counts = setting.alerts_by_kind | roles
    return {"alerts of": setting_name(setting)} | {name: f"{count:,}" for name, count in counts.items()}


def table_notes(result: Evaluation) -> list[str]:
    notes = [
        "The share caught is of all kinds and sizes, some too small for any setting, so it serves only to "
        "compare settings. Brackets hold 95% intervals."
    ]
    if not result.accounts:
        notes.append("All alerts are on targets; --accounts would judge senders and find rings too.")
    if result.labels:
        notes.append(_NOT_FALSE)
    if result.labels and result.days:
        notes.append("The delay is the median time from a label's since, or else from its first edge.")
    return notes


def planted_opening(result: Evaluation) -> str:
    graph = "the log" if result.planted_in is None else f"the largest key, {printable(result.planted_in)}"
    return (
        f"Each kind and size of abuse was planted {plural(result.suggested.planted[0].runs, 'time')} in "
        f"copies of {graph}. Bursts and sprays last for {SHORT:.0%} of its rows, and the others for "
        f"{LONG:.0%}. With {setting_name(result.suggested)}:"
    )


def _caught_cell(rate: CatchRate) -> str:
    low, high = rate.caught_interval
    return f"{round(rate.caught * rate.runs)} of {rate.runs} ({100 * low:.0f}-{high:.0%})"


def _delay_cell(rate: CatchRate) -> str:
    """The median, and its interval."""
    if rate.delay_edges is None or rate.delay_edges_interval is None:
        return ""
    low, high = rate.delay_edges_interval
    edges = plural(round(rate.delay_edges), "edge") + (f" ({low:,.0f}-{high:,.0f})" if low < high else "")
    return edges if rate.delay_seconds is None else f"{edges}, {duration(rate.delay_seconds, round)}"


def by_kind(setting: TriedSetting) -> dict[str, list[CatchRate]]:
    return {kind: list(rates) for kind, rates in groupby(setting.planted, lambda rate: rate.kind)}


def _planted_rows(result: Evaluation) -> list[tuple[str, ...]]:
    """The table of all kinds, each from its largest size never caught to its smallest always caught."""
    rows = []
    for kind, rates in by_kind(result.suggested).items():
        first = max(next((at for at, rate in enumerate(rates) if rate.caught), len(rates)) - 1, 0)
        last = max((at + 1 for at, rate in enumerate(rates) if rate.caught < 1), default=0)
        headings, *own = size_rows(rates[first : last + 1])
        rows += [(kind if row is own[0] else "", *row) for row in own]
    return [("planted", *headings), *rows]


def size_rows(rates: list[CatchRate]) -> list[tuple[str, ...]]:
    """The table of one kind, with its headings first."""
    rows = [(f"{rate.size:,}", _caught_cell(rate), _delay_cell(rate)) for rate in rates]
    return [("edges", "caught", "alert came after"), *rows]


def planted_sentence(rates: list[CatchRate]) -> str:
    """From what size on one kind is mostly caught; or else how its largest size fares."""
    sure = [rate for at, rate in enumerate(rates) if min(each.caught for each in rates[at:]) >= _MOSTLY]
    rate = sure[0] if sure else rates[-1]
    subject = next(kind.subject for kind in ABUSES if kind.name == rate.kind)
    times = f"{plural(round(rate.caught * rate.runs), 'time')} in {rate.runs}"
    if sure:
        outcome = f"is caught {times}"
    else:
        outcome = f"is caught only {times}" if rate.caught else "is never caught"
    return f"{subject.format(plural(rate.size, 'edge'))} {outcome}."


def misses(result: Evaluation, most: int = _MISSES_LISTED) -> str:
    missed, setting = result.suggested.missed or [], setting_name(result.suggested)
    if not missed:
        return f"With {setting}, an alert names every label."
    more = f", and {len(missed) - most:,} more that --json lists" if len(missed) > most else ""
    return (
        f"With {setting}, it misses {len(missed):,} of the {plural(result.labels or 0, 'label')}: "
        f"{', '.join(map(printable, missed[:most]))}{more}."
    )


def _filled(text: str) -> str:
    """Wrapped, but never within an id or a flag."""
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
