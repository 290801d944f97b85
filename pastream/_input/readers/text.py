"""The reader of delimited text and JSON Lines: of a finished file, a growing one, a pipe or a broker."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pastream._base.errors import InputError, StateError
from pastream._input.columns_to_edges import Job, decode_block, distinct_times
from pastream._input.decoded import Decoded, in_one_unit, merged
from pastream._input.formats.delimited import Delimited
from pastream._input.formats.lines import (
    LINE_LIMIT,
    Block,
    Transcoder,
    count_lines,
    unify_line_ends,
    wide_encoding,
)
from pastream._input.inference.layout_chooser import LayoutChooser, Settle, filter_of, note_none_kept
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.inference.syntax import Sniffed, Syntax, sniff
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions

_log = logging.getLogger("pastream")

# So many live lines without a usable row are no preamble: the stream is not what the options say.
_PATIENCE = 100
_LONGEST_PREAMBLE = 4 * LINE_LIMIT
_WIDE_RUN = 5
_MOST_NOISE = 2  # lines, such as a producer's test message, before a stream of JSON


@dataclass
class _State:
    lines: int = 0
    held: str = ""
    syntax: Syntax | None = None
    layout: Layout | None = None
    latest: int | None = None


@cache
def _state_schema() -> TypeAdapter[_State]:
    return TypeAdapter(_State)


def _dumped(state: _State) -> dict[str, Any]:
    return dict(_state_schema().dump_python(state, mode="json"))


class TextReader:
    """Turns groups of lines into edges, in their order of arrival.

    The first rows of data settle the layout. Lines before them (comments, a header, noise) are held,
    and decoded with them. A bad row never raises. InputError means that no layout can be found, and
    names the flag to give.

    `ahead` gives the lines after those taken, where they can be had. Without it the text is live: a
    doubt about the layout cannot be looked into, so the reader waits for more lines.
    """

    def __init__(
        self,
        options: ReadOptions,
        name: str = "the stream",
        settle: Settle | None = None,
        ahead: Callable[[], Iterable[bytes]] | None = None,
        constants: tuple[tuple[str, str], ...] = (),
    ) -> None:
        self._options, self._name, self._ahead, self._constants = options, name, ahead, constants
        self._settle = settle or LayoutChooser(PlausibilityAudit())
        self._transcoder = Transcoder(options.encoding, name)
        self._state = _State()
        self._has_doubted = self._has_filtered = False

    @property
    def lines(self) -> int:
        """How many lines have been given. The next one is number `lines + 1` if it turns out bad."""
        return self._state.lines

    @property
    def settled(self) -> bool:
        return self._state.layout is not None

    @property
    def holds_text(self) -> bool:
        return bool(self._state.held.strip())

    def decode(self, lines: bytes | Sequence[bytes], last: bool = False) -> Decoded:
        """Decode whole lines as they stand in a file, or messages, in which a line break is a blank.

        With `last`, nothing is held back for the lines to come.
        """
        if isinstance(lines, bytes):
            data = unify_line_ends(lines)
            data = data if data.endswith(b"\n") or not data else data + b"\n"
        else:
            data = b"\n".join([*lines, b""])
            if b"\r" in data or count_lines(data) != len(lines):
                data = b"\n".join([*(b" ".join(line.splitlines()) for line in lines), b""])
        job = self.take(data, last=last, separate=not isinstance(lines, bytes))
        piece, self._state.latest = in_one_unit(job(), self._state.latest)
        return piece

    def finish(self) -> Decoded:
        """Decode what is held when the text ends. Raises InputError if its rows fit no layout."""
        return self.decode(b"", last=True)

    def take(self, data: bytes, *, last: bool = False, separate: bool = False) -> Job:
        """Number and hold lines that end with line feeds. Return the rest of the work."""
        state = self._state
        if self._ahead is None and not state.lines and _is_wide(data, self._options):
            raise InputError(f"{self._name} is UTF-16 or UTF-32, which can be read only as a finished file")
        if self._was_misled(data):
            state.syntax = state.layout = None
        held = state.held.encode()
        block = Block(held + self._transcoder.lines(data), state.lines - count_lines(held) + 1, separate)
        state.lines += count_lines(data)
        state.held = ""
        if state.layout is None:
            found = self._find_layout(block, last)
            if found and found.none_kept:
                where = filter_of(found.sample, self._options, self._name)
                where = tuple(each for each in where if each.column < len(found.sample.columns))
                note_none_kept(found.sample, () if self._has_filtered else where, self._name)
                self._has_filtered = True
                return partial(decode_block, block, found.syntax, Layout((), where=where))
            block = block.after(found.preamble if found else 0)
        if state.syntax is None or state.layout is None:
            state.held = block.data.decode()
            return Decoded
        jobs = list(self._jobs(block, last))
        return lambda: merged([job() for job in jobs])

    def restart(self, lines: int = 0) -> None:
        """Go on after so many lines of another file. The layout stays, and its header is passed over."""
        self._state = replace(self._state, lines=lines, held="")

    def read_anew(self, rejected: list[str]) -> Decoded:
        """Settle the layout again, by today's options, and decode the rows that the last one rejected."""
        syntax, lines = self._state.syntax, self._state.lines
        asked = {name.casefold() for name in self._options.named_columns}
        header = syntax.header if isinstance(syntax, Delimited) else ()
        # Columns that the old header lacks must be named by a new one, which is among those rows.
        if isinstance(syntax, Delimited) and header and asked <= set(map(str.casefold, header)):
            rejected = [syntax.delimiter.join(header), *rejected]
        data = "".join(f"{text}\n" for text in rejected).encode()
        self._state = _State(max(lines - count_lines(data), 0), latest=self._state.latest)
        return self.decode(data)

    def times_alone(self) -> "TextReader":
        """A copy that reads the time of every row, and nothing else."""
        layout = self._state.layout and replace(self._state.layout.times_alone(), where=())
        return TextReader(self._options).restore(_dumped(replace(self._state, held="", layout=layout)))

    def dump(self) -> dict[str, Any]:
        """The layout, the count of lines and any held lines, as values that `json` can write."""
        return _dumped(self._state)

    def restore(self, dumped: dict[str, Any]) -> "TextReader":
        """Go on exactly where the reader that gave `dumped` stood."""
        try:
            self._state = _state_schema().validate_python(dumped)
        except ValidationError:
            raise StateError(f"the saved layout of {self._name} is damaged") from None
        return self

    def _was_misled(self, data: bytes) -> bool:
        """Whether noise that happened to look like a row has come before the first JSON."""
        is_early = self._state.lines <= _MOST_NOISE and self._options.delimiter is None
        return is_early and isinstance(self._state.syntax, Delimited) and data.startswith(b'{"')

    def _find_layout(self, block: Block, last: bool) -> Sniffed | None:
        """Settle the layout if the block allows it."""
        is_short = not last and self._state.lines < _PATIENCE and len(block.data) < LINE_LIMIT
        patient = is_short and self._ahead is None
        try:
            found = sniff(block, self._options, self._name, patient, dict(self._constants))
            if found is None:
                if len(block.data) > _LONGEST_PREAMBLE:
                    raise InputError(f"{self._name} has no rows in its first {_LONGEST_PREAMBLE:,} bytes")
                return None
            found = replace(found, sample=replace(found.sample, constants=self._constants))
            if found.none_kept:
                return found
            if found.title and not self._has_doubted:
                _log.info("%s: passed over a title, %r", self._name, found.title[:60])
            later = partial(self._later_times, block.after(found.preamble), found.syntax)
            layout = self._settle(found.sample, self._options, self._name, later)
        except InputError as error:
            if not patient:
                raise
            if not self._has_doubted:
                self._has_doubted = True
                _log.warning("waiting for more lines, since so far %s", error)
            return None
        self._state.syntax, self._state.layout = found.syntax, layout
        return found

    def _jobs(self, block: Block, last: bool) -> Iterator[Job]:
        """Columns may be added to delimited text on the way: under a new header, or without a word."""
        state = self._state
        assert state.syntax is not None
        assert state.layout is not None
        while isinstance(syntax := state.syntax, Delimited):
            read = (*state.layout.needed, *state.layout.judged)
            is_named = len(syntax.header) == syntax.width
            names = {syntax.header[at] for at in read} if is_named else set()
            found = syntax.new_header(block, names) if len(names) > 1 and all(names) else None
            if found is None:
                block = self._widened(block, syntax, state.layout, last)
                break
            place, header = found
            yield partial(decode_block, block.before(place), syntax, state.layout)
            places = {at: header.index(name) for at, name in enumerate(syntax.header) if name in header}
            state.syntax = replace(syntax, header=header, width=len(header))
            state.layout, block = state.layout.moved(places), block.after(place + 1)
            _log.info(
                "%s has a new header at line %s, with the same columns among others",
                self._name,
                f"{block.first_line - 1:,}",
            )
        yield partial(decode_block, block, state.syntax, state.layout)

    def _widened(self, block: Block, syntax: Delimited, layout: Layout, last: bool) -> Block:
        """One wide row may have a delimiter in an id. So the first few wait, until a run of them tells."""
        count, width = (0, 0) if syntax.open_ended else syntax.wider_end(block, _WIDE_RUN)
        if not count:
            return block
        start, wider = count_lines(block.data) - count, replace(syntax, width=width)
        if decode_block(block.after(start), wider, layout).bad:
            return block
        if count == _WIDE_RUN:
            added = ("",) * (width - syntax.width) * (len(syntax.header) == syntax.width)
            self._state.syntax = replace(wider, header=syntax.header + added)
            _log.warning(
                "%s: rows now have %d fields, not %d; the new ones are taken to be the last",
                self._name,
                width,
                syntax.width,
            )
        elif not last:
            self._state.held = block.after(start).data.decode()
            return block.before(start)
        return block

    def _later_times(self, first: Block, syntax: Syntax, time: tuple[int, ...]) -> Iterator[list[str]]:
        rest = (Block(self._transcoder.lines(data), 1) for data in (self._ahead() if self._ahead else ()))
        for block in chain([first], rest):
            yield distinct_times(
                syntax.split_quickly(block, time) or syntax.split_carefully(block, Layout((), time)).columns
            )


def _is_wide(data: bytes, options: ReadOptions) -> bool:
    return data.count(0) > len(data) // 4 and wide_encoding(data, options.encoding) is not None
