"""Works out the syntax of a text from its first lines (JSON, or which delimiter), and samples its rows."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from pastream._base.errors import InputError
from pastream._input.formats import json_lines
from pastream._input.formats.delimited import MARKED_ID, Delimited, Record, has_comment_mark
from pastream._input.formats.json_lines import JsonLines, KeyPath
from pastream._input.formats.lines import Block
from pastream._input.formats.unsupported import ADJACENCY_LIST, refuse_other_formats, refuse_wide
from pastream._input.inference.headers import commented_header, find_header, is_value
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample, by_column
from pastream._input.options import BLANKS, ReadOptions, is_position
from pastream._input.row_filter import conditions_of

Syntax = Delimited | JsonLines

_KONECT = re.compile(r"%\s*(asym|sym|bip)\b\s*(\w*)")
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?')
_JSON_ROW = re.compile(r'\s*(\{\s*["}]|\[[^,]*,.*\]\s*$)')
# In order of preference: the earlier ones are less likely to stand inside a field.
_DELIMITERS = ("\t", ";", ",", "|", "│", "::", "->", " -- ", "\x01")
_TWO_NUMBERS = re.compile(r"\s*\d+[ \t]* [ \t]*\d+([ \t]|$)")
_LINES_TO_TRY = 200  # each is split by every delimiter


@dataclass(frozen=True)
class Sniffed:
    """What the first lines show.

    Attributes:
        preamble: The number of lines above the first row of data.
        title: The first of those that is neither a comment nor the header.
        none_kept: Whether the filter leaves out every row so far, so that the sample says nothing.
    """

    syntax: Syntax
    sample: Sample
    preamble: int = 0
    title: str = ""
    none_kept: bool = False


def sniff(
    block: Block, options: ReadOptions, name: str, more_to_come: bool, constants: Collection[str]
) -> Sniffed | None:
    """The syntax and a sample of a text, or None if the block holds no row of data yet.

    `more_to_come` is as in `find_header`. `constants` names the columns that the file's folders give.
    """
    lines = _first_lines(block)
    first = next((line for line in lines if line.strip()), "")
    refuse_other_formats(block.data, lines, name)
    if stated := _EXCEL_DELIMITER.fullmatch(first.strip(" ")):
        lines[lines.index(first)] = ""
    rows = [line for line in lines if not json_lines.is_not_data(line)]
    hashtags = [line for line in lines if MARKED_ID.match(line)]
    if len(hashtags) > max(len(rows), 10):
        rows += hashtags
    if not rows:
        return None
    if options.delimiter is None and 2 * sum(bool(_JSON_ROW.match(row)) for row in rows) >= len(rows):
        return _sniff_json(block, options, name, constants)
    delimiter = options.delimiter or (stated[1] if stated else _choose_delimiter(rows))
    found = _sniff_delimited(lines, set(rows), delimiter, options, name, more_to_come)
    if found is not None and (konect := _KONECT.match(first)):
        return replace(found, sample=replace(found.sample, konect=konect.groups()))
    return found


def _first_lines(block: Block) -> list[str]:
    """Enough lines for a sample, however many comments come first."""
    count = 2 * SAMPLE_ROWS
    while True:
        lines = [line.decode() for line in block.data.split(b"\n", count)[:-1]]
        if (
            len(lines) < count
            or sum(bool(line) and not has_comment_mark(line) for line in lines) > SAMPLE_ROWS
        ):
            return lines
        count *= 4


def _sniff_json(block: Block, options: ReadOptions, name: str, constants: Collection[str]) -> Sniffed:
    """Sample the first rows that the filter keeps, since other kinds of event have other keys."""
    conditions = {column: each for column, each in conditions_of(options).items() if column not in constants}
    known: dict[str, KeyPath] = {}  # the keys seen so far, by the name that a filter may give them
    rows: list[dict[KeyPath, str]] = []
    others: list[dict[KeyPath, str]] = []  # the rows that the filter leaves out
    fault = ""
    for number, line in block.numbered_lines():
        try:
            value = {} if json_lines.is_not_data(line) else json_lines.parse(line)
        except ValueError as error:
            value = {}
            fault = fault or f"{name}, line {number}: {error}; JSON Lines has a whole object on each line"
        if row := dict(json_lines.leaves(value)):
            if conditions:
                known |= {".".join(path).casefold(): path for path in row}
            where = {_path_of(column, known): column for column in conditions}
            passes = all(
                json_lines.passes(value, path, each) for path in where for each in conditions[where[path]]
            )
            (rows if passes else others).append(row | {path: "" for path in where if path not in row})
        if len(rows) == SAMPLE_ROWS:
            break
    if not (rows or others):
        raise InputError(fault or f"the JSON in {name} has no keys that hold a source and a target")
    sampled = rows or others[:SAMPLE_ROWS]
    paths = tuple(dict.fromkeys(path for row in sampled for path in row))[: json_lines.MOST_KEYS]
    cells = [[row.get(path, "") for row in sampled] for path in paths]
    columns = [Profile(each, json_lines.FirstMember in map(type, each)) for each in cells]
    syntax = JsonLines(
        paths, tuple(json_lines.usual_type(list(filter(None, each)) or each) for each in cells)
    )
    names = None if all(path[0].isdecimal() for path in paths) else syntax.names
    return Sniffed(syntax, Sample(columns, names), none_kept=not rows)


def _path_of(column: str, known: dict[str, KeyPath]) -> KeyPath:
    """The keys that a filter's column stands for, given those seen so far in their order."""
    if is_position(column, len(known)):
        return list(known.values())[int(column) - 1]
    return known.get(column.casefold(), tuple(column.split(".")))


def _sniff_delimited(
    lines: list[str], row_lines: set[str], delimiter: str, options: ReadOptions, name: str, more_to_come: bool
) -> Sniffed | None:
    """Find the header and the width, and take a sample. `row_lines` are not blank, comments or rules."""
    syntax = Delimited(delimiter, marked_ids=True)
    records = [record for record in syntax.records(lines) if lines[record.start] in row_lines]
    rows = [record for record in records if record.fields]
    # Matrix Market gives the size of its matrix above the rows.
    sizes = rows[:1] if lines[0].startswith("%%MatrixMarket") else []
    rows = rows[len(sizes) :]
    if not rows:
        _refuse_unsplittable(records)
        return None
    refuse_wide(max(len(rows[0].fields), _usual_width(rows)), name)
    header, first = find_header(rows, _usual_width(rows), options, more_to_come)
    body = rows[first : first + SAMPLE_ROWS]
    if not body:
        _refuse_unsplittable(records[len(sizes) + first :])
        return None
    # Rows outvote a header only if nearly all of them are wider.
    fits_header = (
        header is not None and sum(len(row.fields) <= len(header.fields) for row in body) > len(body) / 5
    )
    width = len(header.fields) if header and fits_header else _usual_width(body)
    names = None if header is None else _aligned(header.fields, body, width, delimiter)
    if header is None and options.header is not False:
        comments = [line for line in lines[: body[0].start] if has_comment_mark(line)]
        names = commented_header(comments, Delimited(delimiter, width))
    width = len(names) if names else width
    columns = by_column(
        [row.fields for row in body if not any(row.fields[width:])] or [body[0].fields], width
    )
    if not names and _is_adjacency_list(body, width):
        raise InputError(ADJACENCY_LIST)
    starts_with_words = not (columns[0].numbers or columns[0].is_date)
    open_ended = delimiter == BLANKS and not columns[-1].numbers
    # A header of digits alone may come again as a true row.
    repeatable = (header.fields if header else names) if names and not "".join(names).isdecimal() else []
    syntax = Delimited(
        delimiter, width, tuple(repeatable), marked_ids=starts_with_words, open_ended=open_ended
    )
    above = sizes + rows[:first]
    if above:
        preamble = above[-1].start + above[-1].text.count("\n") + 1
    else:
        preamble = _leading_comments(lines, syntax, columns)
    titles = [row.text for row in rows[:first] if row is not header]
    return Sniffed(syntax, Sample(columns, names), preamble, titles[0] if titles else "")


def _refuse_unsplittable(records: list[Record]) -> None:
    """Where there is no row of data, a row that cannot be split is a reason to stop, and not to wait."""
    for record in records:
        if record.fault:
            raise InputError(f"line {record.start + 1}: {record.fault}")


def _is_adjacency_list(rows: list[Record], width: int) -> bool:
    """Whether rows differ much in length, and their later fields are ids like their second."""
    widths = Counter(len(row.fields) for row in rows)
    seconds = {field for row in rows for field in row.fields[1:2]}
    are_ids = [field in seconds for row in rows for field in row.fields[2:]]
    return len(widths) > 2 and widths[width] <= 0.8 * len(rows) and sum(are_ids) > max(len(are_ids) / 2, 5)


def _leading_comments(lines: list[str], syntax: Delimited, columns: list[Profile]) -> int:
    """The number of blank lines and comments at the top. `#python,alice` may be a row there too."""
    for index, line in enumerate(lines):
        fields = syntax.fields_of(line.lstrip("#%/ "))
        fits = len(fields) == syntax.width and all(
            is_value(field)
            for field, each in zip(fields, columns, strict=True)
            if each.numbers or each.is_date
        )
        if line.strip() and (not has_comment_mark(line) or (fits and MARKED_ID.match(line))):
            return index
    return 0


def _usual_width(rows: list[Record]) -> int:
    """The commonest number of fields among rows that can hold an edge. A tie goes to the later rows."""
    widths = Counter(len(row.fields) for row in reversed(rows) if len(row.fields) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def _aligned(header: list[str], body: list[Record], width: int, delimiter: str) -> list[str]:
    """A name for each field, where the header has fewer than the rows."""
    names = list(header)
    if len(names) >= width:
        return names
    columns = by_column([row.fields for row in body if len(row.fields) == width], width)
    for at in range(1, width):
        if delimiter == BLANKS and len(names) < width and columns[at].is_clock and columns[at - 1].is_date:
            names.insert(at, "")
    # R writes no name above the row names.
    if len(names) == width - 1 and columns[-1].values and columns[0].is_row_name:
        return ["", *names]
    return names + [""] * (width - len(names))


def _choose_delimiter(rows: list[str]) -> str:
    """The delimiter that splits the most rows, and splits them most alike."""
    rows = rows[:_LINES_TO_TRY]
    scores = {mark: _agreement(rows, mark) for mark in _DELIMITERS if any(mark in row for row in rows)}
    if not scores:
        return BLANKS
    best = max(scores, key=scores.__getitem__)
    # Blanks are everywhere in text, so they win only where they part plain numbers, or by a clear lead.
    numbers_first = sum(bool(_TWO_NUMBERS.match(row)) for row in rows)
    if numbers_first > len(rows) / 2 or (best == "\t" and numbers_first and scores[best] < 1):
        return BLANKS
    return BLANKS if scores[best] <= 0.5 and _agreement(rows, BLANKS) > 1.5 * scores[best] else best


def _agreement(rows: list[str], delimiter: str) -> float:
    """A score from 0 to 1 for how many rows a delimiter splits, and how many into equal widths."""
    records = list(Delimited(delimiter).records(rows))
    widths = Counter(
        len(record.fields)
        for record in records
        if len(record.fields) > 1 and not record.fields[0].count('"') % 2
    )
    # Rows may leave out their last fields, so being split at all counts for most.
    return (5 * widths.total() + max(widths.values(), default=0)) / (6 * max(len(records), 1))
