"""Split delimited text into columns: by Arrow where a block is plain, else line by line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pastream._base.columns import Column, from_bytes, from_strings, plain_array
from pastream._base.messages import plural
from pastream._input.decoded import BadRow
from pastream._input.formats.lines import TOO_LONG, Block, SplitRows, is_long
from pastream._input.layout import Layout
from pastream._input.options import BLANKS

_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
MARKED_ID = re.compile(r"\s*(#|%|//)[^\s#%/!=*-]")  # as in #python, %20x or //host/path
_RULE = re.compile(r"[-=+|: \t\u2500-\u257f]*|```\w*\s*")  # ruled with signs or boxes, or a fence of Markdown
# What psql, sqlcmd, MySQL and SQL*Plus print below a table.
_ROW_COUNT = re.compile(r"\s*(\(\d+ rows?( affected)?\)|\d+ rows? (in set\b.*|selected\.))\s*")
_RUN_OF_BLANKS = re.compile(r"[ \t]+")
_QUOTING_DELIMITERS = (",", ";")
_UNIT_SEPARATOR = b"\x1f"  # stands in for a longer delimiter, since Arrow takes only one byte


class Record(NamedTuple):
    """One row of delimited text, which begins `start` lines into its block.

    With a `fault`, the reason why it cannot be split, it has no fields.
    """

    start: int
    text: str
    fields: list[str]
    fault: str = ""


@dataclass(frozen=True)
class Delimited:
    """The syntax of a delimited text, and the two ways to split it, which must agree.

    A watch saves these fields under their names.

    Attributes:
        width: The number of fields in a row.
        header: The fields of the header, by which it is known where joined files repeat it.
        marked_ids: Whether rows start with an id in words, so that `#python` is no comment.
        open_ended: Whether rows that are parted by blanks end in free text, which has blanks of its own.
    """

    delimiter: str
    width: int = 0
    header: tuple[str, ...] = ()
    marked_ids: bool = False
    open_ended: bool = False
    kind: Literal["delimited"] = "delimited"

    @property
    def names(self) -> list[str]:
        return list(self.header)

    @property
    def has_full_header(self) -> bool:
        """Whether the header has a field for every column."""
        return len(self.header) == self.width

    def split_quickly(self, block: Block, wanted: Sequence[int]) -> list[Column] | None:
        """The wanted columns by Arrow, or None if the block needs `split_carefully`."""
        data = block.data
        delimiter = self.delimiter.encode()
        if block.has_long_line() or self._may_hold_other_lines(data):
            return None
        if len(delimiter) > 1:
            if _UNIT_SEPARATOR in data or b'"' in data:
                return None
            data = data.replace(delimiter, _UNIT_SEPARATOR)
            delimiter = _UNIT_SEPARATOR
        if b'"' in data and not _plainly_quoted(data, delimiter):
            return None
        if self.delimiter == BLANKS:
            squeezed = _single_spaced(data)
            if b'"' in data and squeezed != data:
                return None
            data = squeezed
        names = [str(index) for index in range(self.width)]
        chosen = [names[index] for index in wanted]
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=delimiter.decode(), newlines_in_values=b'"' in data),
                csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [plain_array(column) for column in table.columns]

    def split_carefully(self, block: Block, layout: Layout) -> SplitRows:
        """The layout's columns, line by line, with comments passed over and bad rows named."""
        required_width = max(layout.required_columns, default=0) + 1
        filter_width = max(layout.filter_columns, default=0) + 1
        open_ended = self.open_ended and required_width < self.width
        records = self._records_of_messages if block.separate else self.records
        rows = []
        split = SplitRows()
        for index, text, fields, fault in records(block.lines()):
            if self._is_not_data(text, fields):
                if self._is_commented_out(text) or (block.separate and has_comment_mark(text)):
                    split.filtered += 1
                continue
            is_wide = any(fields[self.width :]) and not open_ended
            if not fault and (len(fields) < required_width or is_wide):
                fault = f"it has {plural(len(fields), 'field')} where {self.width} are expected"
            # Where fields may have slipped, the filter would be looking at the wrong one.
            if fault and (is_wide or len(fields) < filter_width):
                split.bad.append(BadRow(block.first_line + index, text, fault))
            else:
                if open_ended and len(fields) > self.width:
                    fields[self.width - 1] = " ".join(fields[self.width - 1 :])
                rows.append(fields + [""] * (self.width - len(fields)))
                split.add(block.first_line + index, text, fault)
        split.columns = [from_strings([row[index] for row in rows]) for index in layout.columns_to_read]
        return split

    def records(self, lines: list[str]) -> Iterator[Record]:
        """Every row that is not blank, comments included."""
        joined = ""
        offset = resume = 0
        for index, line in enumerate(lines):
            start = offset
            offset += len(line) + 1
            if index < resume:
                continue
            if is_long(line):
                yield Record(index, line[:200], [], TOO_LONG)
            elif '"' not in line or self._is_surely_comment(line):
                if any(fields := self._plain_fields(line)):
                    yield Record(index, line, fields)
            else:
                joined = joined or "\n".join([*lines, ""])
                record = self._quoted_record(joined, start, index, lines)
                resume = index + record.text.count("\n") + 1
                if record.fault or any(record.fields):
                    yield record

    def fields_of(self, line: str) -> list[str]:
        """The fields of one line; none if it is blank or cannot be split."""
        return next((record.fields for record in self.records([line])), [])

    def new_header(self, block: Block, names: set[str]) -> tuple[int, tuple[str, ...]] | None:
        """The index and the fields of the first line that has all these names, and is not the header."""
        data = block.data
        if not all(name.encode() in data for name in names):
            return None
        longest = max(names, key=len).encode()
        for found in re.finditer(re.escape(longest) + rb"(?!\w)", data):
            start = data.rfind(b"\n", 0, found.start()) + 1
            line = data[start : data.index(b"\n", found.end())].decode()
            fields = () if has_comment_mark(line) else tuple(self.fields_of(line))
            if names <= set(fields) and fields != self.header:
                return data.count(b"\n", 0, start), fields
        return None

    def wider_last_lines(self, block: Block, most: int) -> tuple[int, int]:
        """How many of the last lines, up to `most`, share a width greater than the rows'; and that width."""
        count = width = 0
        end = len(block.data) - 1
        while end > 0 and count < most:
            start = block.data.rfind(b"\n", 0, end) + 1
            line = block.data[start:end].decode()
            fields = self.fields_of(line)
            if has_comment_mark(line) or not any(fields[self.width :]) or (count and len(fields) != width):
                break
            count += 1
            width = len(fields)
            end = start - 1
        return count, width

    def _records_of_messages(self, lines: list[str]) -> Iterator[Record]:
        """As `records`, where a quote cannot run on into the next line."""
        for index, line in enumerate(lines):
            for record in self.records([line]):
                yield record._replace(start=index)

    def _is_not_data(self, text: str, fields: list[str]) -> bool:
        """Whether a row is a comment, a ruled line or the header again."""
        if has_comment_mark(text):
            unmarked = (fields[0].lstrip("#%"), *fields[1:]) if fields else ()
            return self._is_surely_comment(text) or len(fields) != self.width or unmarked == self.header
        return is_rule(text) or (bool(fields) and tuple(fields) == self.header)

    def _is_commented_out(self, line: str) -> bool:
        """Whether a comment would be a full row without its mark, so that it has to be accounted for."""
        fields = self._plain_fields(line.lstrip().lstrip("#%/"))
        if not has_comment_mark(line) or len(fields) != self.width or tuple(fields) == self.header:
            return False
        # Any remark has blanks, and many have a comma.
        return any(map(str.isdigit, line)) or not (self.delimiter == BLANKS or " " in line.strip("#%/ "))

    def _is_surely_comment(self, line: str) -> bool:
        return has_comment_mark(line) and not (self.marked_ids and MARKED_ID.match(line))

    def _may_hold_other_lines(self, data: bytes) -> bool:
        """Whether there may be a comment, a rule or a header. Looking for one byte is the fastest test."""
        for mark in map(str.encode, _COMMENT_MARKS):
            if mark[:1] in data and _matches(data, rf"(^|\n)[ \t]*{mark.decode()}"):
                return True
        for sign in "-=─" if self.delimiter in (BLANKS, "|", "\t") else "":
            if sign.encode()[:1] in data and _matches(data, rf"(^|\n)[|: ]*{_as_pattern(sign * 3)}"):
                return True
        if self.delimiter == BLANKS:
            has_row_count = all(byte in data for byte in b"row") and _matches(data, r" rows?[ )]")
            if has_row_count or (b"#" in data and _matches(data, r"[ \t]#\s")):
                return True
        if not self.header or not all(byte in data for byte in set("".join(self.header).encode())):
            return False
        return _matches(data, r"[^\w\n]+".join(_as_pattern(name) for name in self.header if name))

    def _plain_fields(self, line: str) -> list[str]:
        """Split without regard to quotes. Among blanks, a lone `#` starts a comment."""
        if self.delimiter != BLANKS:
            return [field.strip() for field in line.split(self.delimiter)]
        fields = [field.strip() for field in _RUN_OF_BLANKS.split(line.strip())]
        return fields[: fields.index("#", 1)] if "#" in fields[1:] else fields

    def _quoted_record(self, joined: str, start: int, index: int, lines: list[str]) -> Record:
        """The row that starts at line `index`, and may run on over line breaks in quotes.

        `joined` is all `lines` as one text, in which the row starts at `start`.
        """
        pattern = _field_pattern(self.delimiter)
        fields = []
        position = start
        ended = False
        while not ended:
            match = pattern.match(joined, position)
            if match is None:
                break
            doubled, escaped, bare = match["doubled"], match["escaped"], match["bare"]
            if doubled is not None:
                bare = doubled.replace('""', '"')
            elif escaped is not None:
                bare = escaped.replace('\\"', '"')
            fields.append(bare.strip())
            position = match.end()
            ended = match["end"] is not None
        text = joined[start : position - 1]
        if ended and "\n" not in text:
            return Record(index, text, fields)
        # Tabs and blanks seldom come with quoting, so there an odd quote is more likely part of the text.
        if self.delimiter not in _QUOTING_DELIMITERS:
            widths = {len(self._plain_fields(line)) for line in lines[index : index + 2]}
            if not ended or len(widths) == 1:
                return Record(index, lines[index], self._plain_fields(lines[index]))
        if ended:
            return Record(index, text, fields)
        return Record(index, lines[index], [], "a quote is opened and not closed")


def has_comment_mark(line: str) -> bool:
    """Whether a line starts as a comment does."""
    line = line.lstrip()
    return line.startswith(_COMMENT_MARKS) and not line.startswith(_SPREADSHEET_ERRORS)


def is_rule(line: str) -> bool:
    """Whether a line only sets a table off or counts its rows, as in what a database client prints."""
    if "---" in line or "===" in line or "───" in line or "```" in line:
        return _RULE.fullmatch(line) is not None
    return " row" in line and _ROW_COUNT.fullmatch(line) is not None


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    """A pattern for one field and the delimiter or line end after it.

    The field is in quotes with its own quotes `doubled`, or `escaped` by backslashes; or it is `bare`.
    """
    gap = r"[ \t]+" if delimiter == BLANKS else re.escape(delimiter)
    pad = " *" if delimiter == "\t" else r"[ \t]*"
    letter = rf"(?:(?!{gap})[^\n])"
    return re.compile(
        rf'{pad}+(?:"(?P<doubled>(?:[^"]++|"")*+)"|"(?P<escaped>(?:[^"\\\n]++|\\.)*+)"'
        rf'|(?P<bare>(?!"){letter}*+|"(?:(?!"){letter})*+"{letter}++))'
        rf"(?:{pad}(?P<end>\n)|{pad}{gap})"
    )


def _plainly_quoted(data: bytes, delimiter: bytes) -> bool:
    """Whether each pair of quotes encloses a whole field: Arrow forgives too much else."""
    gap = _as_pattern(delimiter.decode())
    quoted = '[^"]' if delimiter.decode() in _QUOTING_DELIMITERS else r'[^"\n]'
    field = rf'("({quoted}|"")*"|[^"\n{gap}]*)'
    return _matches(data, rf"^({field}[{gap}\n])*$")


def _as_pattern(text: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in text.encode())


def _matches(data: bytes, pattern: str) -> bool:
    """Search with Arrow's RE2, which is much faster than `re` on a whole block."""
    return bool(pc.match_substring_regex(from_bytes(data, [0, len(data)]), pattern)[0].as_py())


def _single_spaced(data: bytes) -> bytes:
    """The lines with one space between their fields and none around them."""
    data = data.replace(b"\t", b" ")
    low = np.frombuffer(data, np.uint8) <= ord(" ")
    if not (low[:1].any() or (low[1:] & low[:-1]).any()):
        return data
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")
