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
from pastream._input.formats.encodings import Transcoder, wide_encoding
from pastream._input.formats.lines import LINE_LIMIT, Block, count_lines, unify_line_ends
from pastream._input.inference.late_features import LateFeatures, with_late_keys
from pastream._input.inference.layout_chooser import ChooseLayout, LayoutChooser, filter_of
from pastream._input.inference.messages import note_none_kept
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.inference.syntax import Sniffed, Syntax, sniff
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions

_log = logging.getLogger("pastream")

# So many live lines without a usable row are no preamble: the stream is not what the options say.
_MOST_LINES_TO_WAIT = 100
_LONGEST_PREAMBLE = 4 * LINE_LIMIT
_WIDE_RUN = 5  # so many wider rows in a row mean that columns were added
_MOST_NOISE = 2  # lines, such as a producer's test message, before a stream of JSON


@dataclass
class _State:
    """Where a `TextReader` stands. A watch saves these fields under their names."""

    lines: int = 0  # how many have been given
    held: str = ""  # those that cannot be decoded until more have come
    syntax: Syntax | None = None
    layout: Layout | None = None
    latest: int | None = None  # the key of the last time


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
        choose_layout: ChooseLayout | None = None,
        ahead: Callable[[], Iterable[bytes]] | None = None,
        constants: tuple[tuple[str, str], ...] = (),
    ) -> None:
        self._options = options
        self._name = name
        self._ahead = ahead
        self._constants = constants
        self._choose_layout = choose_layout or LayoutChooser(PlausibilityAudit())
        self._transcoder = Transcoder(options.encoding, name)
        self._state = _State()
        self._late_features = LateFeatures(options.feature, name)
        self._has_warned_of_waiting = self._has_noted_filter = False

    @property
    def lines(self) -> int:
        """How many lines have been given. The next one is number `lines + 1` if it turns out bad."""
        return self._state.lines

    @property
    def settled(self) -> bool:
        """Whether the layout has been chosen."""
        return self._state.layout is not None

    @property
    def holds_text(self) -> bool:
        """Whether lines that are not blank are waiting to be decoded."""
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
        """Take lines that end with line feeds, and return a job that decodes them on any thread.

        What depends on the order of lines is done here: numbering them, and choosing or changing the layout.
        `last` is as in `decode`, and `separate` as in `Block`.
        """
        state = self._state
        if self._ahead is None and not state.lines and _is_wide_encoding(data, self._options):
            raise InputError(f"{self._name} is UTF-16 or UTF-32, which can be read only as a finished file")
        if self._json_follows_noise(data):
            state.syntax = state.layout = None
        held = state.held.encode()
        block = Block(held + self._transcoder.lines(data), state.lines - count_lines(held) + 1, separate)
        state.lines += count_lines(data)
        state.held = ""
        if state.layout is None:
            found = self._find_layout(block, last)
            if found and found.none_kept:
                return self._filtering_job(block, found)
            block = block.after(found.preamble if found else 0)
        if state.syntax is None or state.layout is None:
            state.held = block.data.decode()
            return Decoded  # As a job, the class gives an empty piece.
        state.syntax, state.layout = self._late_features.updated(state.syntax, state.layout, block)
        jobs = list(self._jobs(block, last))
        self._late_features.check(state.layout, data, last)
        return lambda: merged([job() for job in jobs])

    def restart(self, lines: int = 0) -> None:
        """Go on after so many lines of another file. The layout stays, and its header is passed over."""
        self._state = replace(self._state, lines=lines, held="")

    def read_anew(self, rejected: list[str]) -> Decoded:
        """Choose the layout again, by today's options, and decode the rows that the last one rejected."""
        syntax = self._state.syntax
        asked = {name.casefold() for name in self._options.named_columns}
        header = syntax.header if isinstance(syntax, Delimited) else ()
        # Columns that the old header lacks must be named by a new one, which is among those rows.
        if isinstance(syntax, Delimited) and header and asked <= set(map(str.casefold, header)):
            rejected = [syntax.delimiter.join(header), *rejected]
        data = "".join(f"{text}\n" for text in rejected).encode()
        self._state = _State(max(self._state.lines - count_lines(data), 0), latest=self._state.latest)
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

    def _json_follows_noise(self, data: bytes) -> bool:
        """Whether noise that happened to look like a row has come before the first JSON."""
        is_early = self._state.lines <= _MOST_NOISE and self._options.delimiter is None
        return is_early and isinstance(self._state.syntax, Delimited) and data.startswith(b'{"')

    def _find_layout(self, block: Block, last: bool) -> Sniffed | None:
        """Choose the layout if the block allows it, and return what its lines show, or None.

        On a live stream a doubt is only a reason to wait, until many lines have come.
        """
        is_short = not last and self._state.lines < _MOST_LINES_TO_WAIT and len(block.data) < LINE_LIMIT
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
            found = with_late_keys(found, self._options.feature, block, self._ahead)
            if found.title and not self._has_warned_of_waiting:
                _log.info("%s: passed over a title, %r", self._name, found.title[:60])
            later = partial(self._later_times, block.after(found.preamble), found.syntax)
            layout = self._choose_layout(found.sample, self._options, self._name, later)
        except InputError as error:
            if not patient:
                raise
            if not self._has_warned_of_waiting:
                self._has_warned_of_waiting = True
                _log.warning("waiting for more lines, since so far %s", error)
            return None
        self._state.syntax = found.syntax
        self._state.layout = layout
        return found

    def _filtering_job(self, block: Block, found: Sniffed) -> Job:
        """A job that only counts rows, where the filter has kept none yet from which to choose a layout."""
        where = filter_of(found.sample, self._options, self._name)
        where = tuple(each for each in where if each.column < len(found.sample.columns))
        if not self._has_noted_filter:
            self._has_noted_filter = True
            note_none_kept(found.sample, where, self._name)
        return partial(decode_block, block, found.syntax, Layout((), where=where))

    def _jobs(self, block: Block, last: bool) -> Iterator[Job]:
        """The jobs for a block. In delimited text, a new header or wider rows may add columns."""
        state = self._state
        assert state.syntax is not None
        assert state.layout is not None
        while isinstance(syntax := state.syntax, Delimited):
            read = (*state.layout.required_columns, *state.layout.filter_columns)
            names = {syntax.header[at] for at in read} if syntax.has_full_header else set()
            found = syntax.new_header(block, names) if len(names) > 1 and all(names) else None
            if found is None:
                block = self._allow_wider_rows(block, syntax, state.layout, last)
                break
            place, header = found
            yield partial(decode_block, block.before(place), syntax, state.layout)
            places = {at: header.index(name) for at, name in enumerate(syntax.header) if name in header}
            state.syntax, state.layout = self._late_features.updated(
                replace(syntax, header=header, width=len(header)), state.layout.moved(places), block
            )
            block = block.after(place + 1)
            _log.info(
                "%s has a new header at line %s, with the same columns among others",
                self._name,
                f"{block.first_line - 1:,}",
            )
        yield partial(decode_block, block, state.syntax, state.layout)

    def _allow_wider_rows(self, block: Block, syntax: Delimited, layout: Layout, last: bool) -> Block:
        """Accept added columns after a run of wider rows; return what to decode now.

        One wide row may only have a delimiter in an id. So the first few are held until the next rows tell.
        """
        count, width = (0, 0) if syntax.open_ended else syntax.wider_last_lines(block, _WIDE_RUN)
        if not count:
            return block
        start = count_lines(block.data) - count
        wider = replace(syntax, width=width)
        if decode_block(block.after(start), wider, layout).bad:
            return block
        if count == _WIDE_RUN:
            added = ("",) * (width - syntax.width) if syntax.has_full_header else ()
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
        """The distinct times of this block and of each one ahead. This is a `LaterTimes`."""
        rest = (Block(self._transcoder.lines(data), 1) for data in (self._ahead() if self._ahead else ()))
        for block in chain([first], rest):
            yield distinct_times(
                syntax.split_quickly(block, time) or syntax.split_carefully(block, Layout((), time)).columns
            )


def _is_wide_encoding(data: bytes, options: ReadOptions) -> bool:
    return data.count(0) > len(data) // 4 and wide_encoding(data, options.encoding) is not None
