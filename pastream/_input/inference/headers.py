"""Tell a header from a title above it and from the first row of data."""

import re
from collections import Counter

from pastream._input.formats.delimited import Delimited, Record
from pastream._input.inference import column_names
from pastream._input.inference.sample import Profile, by_column
from pastream._input.options import BLANKS, ReadOptions
from pastream._times.values import is_date, is_missing, number_in

_MOST_TITLE_ROWS = 30
_COMMENT_LEAD = re.compile(r"\s*(#+|%+|//)\s*((fields|columns|format)(:\s*|\s+))?", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d]{3}")
_ID_MARK = re.compile(r"[\d@/]")


def find_header(
    rows: list[Record], width: int, options: ReadOptions, more_to_come: bool
) -> tuple[Record | None, int]:
    """The header, if there is one, and the index of the first row of data.

    `width` is the usual number of fields. With `more_to_come`, the text is live and may have only begun.
    """
    if options.header is False:
        return None, 0
    top = _FirstRows(rows, width)
    for index, row in enumerate(top.rows):
        if _is_asked_for(row.fields, options) or top.names_columns(row.fields):
            return row, index + 1
        if top.is_data(row.fields):
            break
    # Under names that say nothing, a header is the last of the first rows to differ from those below.
    wide = [index for index, row in enumerate(top.rows) if top.is_wide_enough(row.fields)]
    header = None
    for index in wide:
        if not top.stands_out(rows[index].fields):
            break
        header = index
    if header is None and wide and (options.header or (more_to_come and _may_be_header(rows[wide[0] :]))):
        header = wide[0]
    if header is not None:
        return rows[header], header + 1
    # Any other row above the data is a bad row, and must be reported as one.
    above = rows[: wide[0]] if wide else []
    return None, next((index for index, row in enumerate(above) if not top.is_title(row)), len(above))


def commented_header(comments: list[str], syntax: Delimited) -> list[str] | None:
    """The names in a comment such as SNAP's `# FromNodeId ToNodeId`."""
    for comment in reversed(comments[-5:]):
        text = _COMMENT_LEAD.sub("", comment, count=1)
        for delimiter in (syntax.delimiter, BLANKS):
            for record in Delimited(delimiter).records([text]):
                # In a sentence such as "links from fans to stars", every other word is beside the point.
                is_list = (
                    delimiter != BLANKS or sum(map(column_names.is_known, record.fields)) > 0.7 * syntax.width
                )
                if len(record.fields) == syntax.width and is_list and _names_both_ends(record.fields):
                    return record.fields
    return None


class _FirstRows:
    """The rows that could be a title or a header, with tests that set them against the rows below."""

    def __init__(self, rows: list[Record], width: int) -> None:
        self.rows = rows[:_MOST_TITLE_ROWS]
        self._width = width
        below = rows[min(_MOST_TITLE_ROWS, (len(rows) + 1) // 2) :]
        self._columns = by_column([row.fields for row in below if len(row.fields) == width], width)
        # Joined files repeat their header, so equal rows count once.
        self._seen = Counter(field for fields in {tuple(row.fields) for row in rows} for field in set(fields))

    def is_wide_enough(self, fields: list[str]) -> bool:
        # Spreadsheets pad a title with empty fields.
        return len(fields) == self._width and sum(map(bool, fields)) >= min(2, self._width)

    def is_title(self, row: Record) -> bool:
        """Whether a row is prose, and not a row of data that is too short."""
        return bool(_PROSE.search(row.text)) and not (
            is_value(row.fields[0]) or self._any_recurs(row.fields[:1])
        )

    def is_data(self, fields: list[str]) -> bool:
        return self.is_wide_enough(fields) and (self._any_recurs(fields) or all(map(is_value, fields[:2])))

    def names_columns(self, fields: list[str]) -> bool:
        """Whether a row is a header by its words."""
        named = [field for field in fields if field]
        if len(named) < min(2, self._width) or any(map(is_value, named)):
            return False
        if all(map(_is_like_its_column, fields[:2], self._columns)):
            return False
        known = sum(map(column_names.is_known, named))
        is_pair = _names_both_ends(fields)
        if len(fields) != self._width:
            # Rows may have more fields than the header names, or leave their last ones out.
            return is_pair and known > 0.7 * len(named)
        if is_pair and sum(map(column_names.is_directed, named)) >= 2:
            return True
        # Letters and common nouns can be ids too, but then they come again.
        return (
            known >= max(2, len(named) / 2) or self._are_numbered_pair(named[:2])
        ) and not self._any_recurs(named)

    def stands_out(self, fields: list[str]) -> bool:
        """Whether a row has words where those below have numbers, dates or ids of some pattern."""
        # pandas numbers the columns that have no name, and leaves the index without one.
        if fields == ["", *map(str, range(len(fields) - 1))]:
            return True
        pairs = [pair for pair in zip(fields, self._columns, strict=True) if pair[0] and pair[1].values]
        typed = [field for field, column in pairs if column.numbers or column.is_date]
        if typed:
            untyped = [field for field, _ in pairs if field not in typed]
            return not (any(map(is_value, typed)) or any(map(is_missing, typed)) or self._any_recurs(untyped))
        marked = [field for field, column in pairs if _has_patterned_ids(column)]
        is_unlike = not any(
            _ID_MARK.search(field.rstrip("12")) or self._is_in_series(field) for field in marked
        )
        return len(marked) > 1 and is_unlike and not self._any_recurs(marked)

    def _are_numbered_pair(self, pair: list[str]) -> bool:
        """Whether two fields are like `node1` and `node2`, or `u` and `v`, with no third of their kind."""
        stem = pair[0][:-1]
        ends = "".join(field[-1] for field in pair).lower()
        if ends not in ("12", "ab", "ij", "uv", "xy") or pair[-1][:-1] != stem:
            return False
        kin = sum(field.startswith(stem) and len(field) == len(pair[0]) for field in self._seen)
        return kin == 2 and (len(self.rows) > 10 or ends == "uv" or stem.lower() in ("node", "id"))

    def _any_recurs(self, fields: list[str]) -> bool:
        """Whether any of these fields is in another row too, as an id may be and a name is not."""
        return any(self._seen[field] > 1 for field in fields if field)

    def _is_in_series(self, field: str) -> bool:
        """Whether a field is one of many, as `user1` is beside `user2` and `user3`."""
        stem = field.rstrip("0123456789")
        return stem != field and sum(other.rstrip("0123456789") == stem for other in self._seen) > 2


def _is_asked_for(fields: list[str], options: ReadOptions) -> bool:
    """Whether a row has every column that the flags name."""
    wanted = {name.casefold() for name in options.named_columns}
    return bool(wanted) and len(fields) > 1 and wanted <= {field.casefold() for field in fields}


def _names_both_ends(fields: list[str]) -> bool:
    return bool(column_names.named_ends(fields, list(range(len(fields)))))


def _is_like_its_column(field: str, column: Profile) -> bool:
    """Whether a field is an id with a familiar word in it, as `user_ann` is above `user_bob`."""
    parts = set(column_names.words(field))
    familiar = {part for part in parts if column_names.is_known(part)}
    values = column.values[:20]
    alike = sum(familiar <= set(column_names.words(value)) for value in values)
    return bool(familiar) and familiar != parts and alike > len(values) / 2


def _has_patterned_ids(column: Profile) -> bool:
    """Whether every value has a digit, `@` or `/`, which a name seldom has."""
    return len(column.values) > 2 and all(map(_ID_MARK.search, column.values))


def _may_be_header(rows: list[Record]) -> bool:
    """Whether the only row so far is all words, and wider than a bare edge. The next row will tell."""
    return len(rows) == 1 and len(rows[0].fields) > 2 and not any(map(is_value, rows[0].fields))


def is_value(field: str) -> bool:
    """Whether a field is a number or a date, and so no name of a column."""
    return number_in(field) is not None or is_date(field)
