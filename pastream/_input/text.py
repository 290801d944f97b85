"""The reader of delimited text and JSON Lines: of a finished file, a growing one, a pipe or a broker."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pastream._base.errors import InputError, StateError
from pastream._input.decoding import Job, decode_block, distinct_times
from pastream._input.edges import Decoded
from pastream._input.formats.delimited import Delimited
from pastream._input.formats.lines import (
    LINE_LIMIT,
    Block,
    Transcoder,
    count_lines,
    unify_line_ends,
    wide_encoding,
)
from pastream._input.inference.layout import Layout, Settle, settle_layout
from pastream._input.inference.syntax import Syntax, sniff
from pastream._input.options import ReadOptions

_log = logging.getLogger("pastream")

# So many live lines without a usable row are no preamble: the stream is not what the options say.
_PATIENCE = 100
_LONGEST_PREAMBLE = 4 * LINE_LIMIT
_MOST_NOISE = 2  # lines, such as a producer's test message, before a stream of JSON


@dataclass
class _State:
    lines: int = 0
    held: str = ""
    syntax: Syntax | None = None
    layout: Layout | None = None


@cache
def _state_schema() -> TypeAdapter[_State]:
    return TypeAdapter(_State)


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
        settle: Settle = settle_layout,
        ahead: Callable[[], Iterable[bytes]] | None = None,
    ) -> None:
        self._options, self._name, self._settle, self._ahead = options, name, settle, ahead
        self._transcoder = Transcoder(options.encoding, name)
        self._state = _State()
        self._has_doubted = False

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

    def decode(self, lines: bytes | Sequence[bytes]) -> Decoded:
        """Decode whole lines as they stand in a file, or messages, in which a line break is a blank."""
        if isinstance(lines, bytes):
            data = unify_line_ends(lines)
            return self.take(data if data.endswith(b"\n") or not data else data + b"\n")()
        data = b"\n".join([*lines, b""])
        if b"\r" in data or count_lines(data) != len(lines):
            data = b"\n".join([*(b" ".join(line.splitlines()) for line in lines), b""])
        return self.take(data, separate=True)()

    def finish(self) -> Decoded:
        """Decode what is held when the text ends. Raises InputError if its rows fit no layout."""
        return self.take(b"", last=True)()

    def take(self, data: bytes, *, last: bool = False, separate: bool = False) -> Job:
        """Number and hold lines that end with line feeds. Return the rest of the work."""
        state = self._state
        if self._ahead is None and not state.lines and _is_wide(data, self._options):
            raise InputError(f"{self._name} is UTF-16 or UTF-32, which can be read only as a finished file")
        if self._was_misled(data):
            state.syntax = state.layout = None
        held = state.held.encode()
        block = Block(held + self._transcoder.lines(data), state.lines - count_lines(held) + 1)
        state.lines += count_lines(data)
        if state.layout is None:
            block = block.after(self._find_layout(block, last))
        if state.syntax is None or state.layout is None:
            state.held = block.data.decode()
            return Decoded
        state.held = ""
        return partial(decode_block, replace(block, separate=separate), state.syntax, state.layout)

    def restart(self) -> None:
        """Count lines from 1 again, for a rotated file. The layout stays, and its header is passed over."""
        self._state = replace(self._state, lines=0, held="")

    def dump(self) -> dict[str, Any]:
        """The layout, the count of lines and any held lines, as values that `json` can write."""
        return dict(_state_schema().dump_python(self._state, mode="json"))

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

    def _find_layout(self, block: Block, last: bool) -> int:
        """Settle the layout if the block allows it, and return the number of lines above its first row."""
        is_short = not last and self._state.lines < _PATIENCE and len(block.data) < LINE_LIMIT
        patient = is_short and self._ahead is None
        try:
            found = sniff(block, self._options, self._name, more_to_come=patient)
            if found is None:
                if len(block.data) > _LONGEST_PREAMBLE:
                    raise InputError(f"{self._name} has no rows in its first {_LONGEST_PREAMBLE:,} bytes")
                return 0
            if found.title and not self._has_doubted:
                _log.info("%s: passed over a title, %r", self._name, found.title[:60])
            later = partial(self._later_times, block.after(found.preamble), found.syntax)
            layout = self._settle(found.sample, self._options, self._name, later)
        except InputError as error:
            if not patient:
                raise
            if not self._has_doubted:
                self._has_doubted = True
                _log.warning("%s (waiting for more lines)", error)
            return 0
        self._state.syntax, self._state.layout = found.syntax, layout
        return found.preamble

    def _later_times(self, first: Block, syntax: Syntax, time: tuple[int, ...]) -> Iterator[list[str]]:
        rest = (Block(self._transcoder.lines(data), 1) for data in (self._ahead() if self._ahead else ()))
        for block in chain([first], rest):
            yield distinct_times(
                syntax.split_quickly(block, time) or syntax.split_carefully(block, time).columns
            )


def _is_wide(data: bytes, options: ReadOptions) -> bool:
    return data.count(0) > len(data) // 4 and wide_encoding(data, options.encoding) is not None
