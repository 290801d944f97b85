"""Work out from its first lines how a text is spelled, and take a sample of its rows."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from pastream._base.errors import InputError
from pastream._input.formats import json_rows
from pastream._input.formats.delimited import Delimited, Record, is_marked, is_rule
from pastream._input.formats.json_rows import JsonLines, KeyPath
from pastream._input.formats.lines import Block
from pastream._input.inference.headers import commented_header, find_header
from pastream._input.inference.sample import SAMPLE_ROWS, Profile, Sample, by_column
from pastream._input.options import BLANKS, ReadOptions

Syntax = Delimited | JsonLines

_KONECT = re.compile(r"%\s*(asym|sym|bip)\b")
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?')
_JSON_ROW = re.compile(r'\s*(\{\s*["}]|\[[^,]*,.*\]\s*$)')
_HASHTAG_ROW = re.compile(r"#\w+[,;\t]")
_OTHER_FORMATS = (
    (re.compile(r"\s*<(\?xml|!doctype|html|graphml|gexf)", re.IGNORECASE), "XML or HTML"),
    (re.compile(r"\s*\*(vertices|network)\b", re.IGNORECASE), "a Pajek network"),
    (re.compile(r'\s*(Creator "|graph\s*(\[|$))'), "GML"),
    (re.compile(r"\s*(strict\s+)?(di)?graph\b[^,]*\{"), "a Graphviz file"),
    (re.compile(r"\s*[{\[]\s*$"), "JSON that is spread over many lines"),
    (re.compile(r"""\s*(\{'\w+':|\[?\(['"\d].*,.*\)[,\]]?\s*$)"""), "Python's spelling of tuples or dicts"),
    (re.compile(r"version https://git-lfs"), "a Git LFS pointer"),
    (re.compile(r"%PDF-"), "a PDF document"),
)
_MOST_COLUMNS = 2000  # more is a matrix, which would take minutes to profile
# In order of preference: the earlier ones are less likely to stand inside a field.
_DELIMITERS = ("\t", ";", ",", "|", "::", "->", " -- ", "\x01")
_TWO_NUMBERS = re.compile(r"\s*\d+[ \t]* [ \t]*\d+([ \t]|$)")
_LINES_TO_TRY = 200  # each is split by every delimiter


@dataclass(frozen=True)
class Sniffed:
    """What the first lines show.

    Attributes:
        preamble: The number of lines above the first row of data.
        title: The first of those that is neither a comment nor the header.
    """

    syntax: Syntax
    sample: Sample
    preamble: int = 0
    title: str = ""


def sniff(block: Block, options: ReadOptions, name: str, more_to_come: bool = False) -> Sniffed | None:
    """How the text is spelled, or None if the block holds no row of data yet."""
    lines = _first_lines(block)
    first = next((line for line in lines if line.strip()), "")
    _refuse_other_formats(block, first, name)
    if stated := _EXCEL_DELIMITER.fullmatch(first.strip(" ")):
        lines[lines.index(first)] = ""
    rows = [line for line in lines if line.strip() and not is_marked(line)]
    hashtags = [line for line in lines if _HASHTAG_ROW.match(line)]
    if len(hashtags) > max(len(rows), 10):
        rows += hashtags
    if not rows:
        return None
    if options.delimiter is None and 2 * sum(bool(_JSON_ROW.match(row)) for row in rows) >= len(rows):
        return _sniff_json(lines, name)
    delimiter = options.delimiter or (stated[1] if stated else _choose_delimiter(rows))
    found = _sniff_delimited(lines, set(rows), delimiter, options, more_to_come)
    if found is not None and (konect := _KONECT.match(first)):
        return replace(found, sample=replace(found.sample, konect=konect[1]))
    return found


def _first_lines(block: Block) -> list[str]:
    """Enough lines for a sample, however many comments come first."""
    count = 2 * SAMPLE_ROWS
    while True:
        lines = [line.decode() for line in block.data.split(b"\n", count)[:-1]]
        if len(lines) < count or sum(bool(line) and not is_marked(line) for line in lines) > SAMPLE_ROWS:
            return lines
        count *= 4


def _refuse_other_formats(block: Block, first: str, name: str) -> None:
    start = block.data[:4096]
    if start[257:263].rstrip(b"\0 ") == b"ustar" and b"\0" in start:
        raise InputError(f"{name} is a tar archive; unpack it and name the log")
    # Hive separates fields with byte 1.
    if sum(byte < 9 and byte != 1 for byte in start) > max(3, len(start) // 200):
        raise InputError(f"{name} is not text; pastream reads delimited text, JSON Lines, Parquet and Arrow")
    for pattern, kind in _OTHER_FORMATS:
        if pattern.match(first[:200]):
            raise InputError(f"{name} is {kind}; pastream needs a list of edges, one a line")


def _sniff_json(lines: list[str], name: str) -> Sniffed:
    rows: list[dict[KeyPath, str]] = []
    fault = ""
    for number, line in enumerate(lines, 1):
        try:
            if not json_rows.is_aside(line) and (row := dict(json_rows.leaves(json_rows.parse(line)))):
                rows.append(row)
        except ValueError as error:
            fault = fault or f"{name}, line {number}: {error}; JSON Lines has one whole object on each line"
    if not rows:
        raise InputError(fault or f"the JSON in {name} has no keys that hold a source and a target")
    paths = tuple(dict.fromkeys(path for row in rows for path in row))[:_MOST_COLUMNS]
    columns = [Profile([row.get(path, "") for row in rows[:SAMPLE_ROWS]]) for path in paths]
    names = None if all(path[0].isdecimal() for path in paths) else [".".join(path) for path in paths]
    syntax = JsonLines(paths, tuple(json_rows.usual_type(column.values) for column in columns))
    return Sniffed(syntax, Sample(columns, names))


def _sniff_delimited(
    lines: list[str], row_lines: set[str], delimiter: str, options: ReadOptions, more_to_come: bool
) -> Sniffed | None:
    syntax = Delimited(delimiter, marked_ids=True)
    records = [record for record in syntax.records(lines) if lines[record.start] in row_lines]
    rows = [record for record in records if record.fields and not is_rule(record.text)]
    # Matrix Market gives the size of its matrix above the rows.
    sizes = rows[:1] if lines[0].startswith("%%MatrixMarket") else []
    rows = rows[len(sizes) :]
    if not rows:
        return _unreadable(records)
    header, first = find_header(rows, _usual_width(rows), options, more_to_come)
    body = rows[first : first + SAMPLE_ROWS]
    if not body:
        return _unreadable(records[len(sizes) + first :])
    # Rows outvote a header only if nearly all of them are wider.
    fits_header = (
        header is not None and sum(len(row.fields) <= len(header.fields) for row in body) > len(body) / 5
    )
    width = min(len(header.fields) if header and fits_header else _usual_width(body), _MOST_COLUMNS)
    names = None if header is None else _aligned(header.fields, body, width, delimiter)
    if header is None and options.header is not False:
        comments = [line for line in lines[: body[0].start] if is_marked(line)]
        names = commented_header(comments, Delimited(delimiter, width))
    width = len(names) if names else width
    columns = by_column(
        [row.fields for row in body if not any(row.fields[width:])] or [body[0].fields], width
    )
    starts_with_words = not (columns[0].numbers or columns[0].is_date)
    open_ended = delimiter == BLANKS and not columns[-1].numbers
    # A header of digits alone may come again as a true row.
    repeatable = (header.fields if header else names) if names and not "".join(names).isdecimal() else []
    syntax = Delimited(delimiter, width, tuple(repeatable), starts_with_words, open_ended)
    above = sizes + rows[:first]
    preamble = above[-1].start + above[-1].text.count("\n") + 1 if above else _lead(lines, syntax)
    titles = [row.text for row in rows[:first] if row is not header]
    return Sniffed(syntax, Sample(columns, names), preamble, titles[0] if titles else "")


def _unreadable(records: list[Record]) -> Sniffed | None:
    """Nothing yet, unless a row has been met that cannot be split at all."""
    for record in records:
        if record.fault:
            raise InputError(f"line {record.start + 1}: {record.fault}")
    return None


def _lead(lines: list[str], syntax: Delimited) -> int:
    """The number of blank lines and comments at the top. `#python,alice` may be a row there too."""
    for index, line in enumerate(lines):
        if line.strip() and (not is_marked(line) or (syntax.marked_ids and _HASHTAG_ROW.match(line))):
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
    records = list(Delimited(delimiter).records(rows))
    widths = Counter(len(record.fields) for record in records if len(record.fields) > 1)
    # Rows may leave out their last fields, so being split at all counts for most.
    return (5 * widths.total() + max(widths.values(), default=0)) / (6 * max(len(records), 1))
