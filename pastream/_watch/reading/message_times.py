"""The function behind `Request.times`, with which a source can merge several queues by time."""

import logging
from collections.abc import Sequence

from pastream._base.errors import InputError
from pastream._base.messages import labelled
from pastream._input.options import ReadOptions
from pastream._input.readers.text import TextReader


class MessageTimes:
    """Tells the time in each of some messages, before it is their turn to be decoded.

    It works on a copy of the stream's decoder, since that must see each message once and in order.
    """

    def __init__(self, decoder: TextReader, options: ReadOptions) -> None:
        self._original = decoder
        self._options = options
        self._copy: TextReader | None = None
        self._untimed = False

    def __call__(self, messages: Sequence[bytes]) -> Sequence[int | None] | None:
        """A time for each message, or None for one that has none. None for all if edges have no times."""
        if self._untimed:
            return None
        with labelled(least_level=logging.ERROR):
            self._copy = self._copy or self._decoder_of_times(messages)
            return None if self._copy is None else self._times(self._copy, messages)

    def _decoder_of_times(self, messages: Sequence[bytes]) -> TextReader | None:
        """A decoder that reads only times. None if these messages and earlier ones leave the layout open."""
        copy = TextReader(self._options).restore(self._original.dump())
        try:
            if not copy.settled:
                copy.decode(messages)
                copy.finish()
        except InputError:
            return None  # The stream's own decoder will say why.
        return copy.times_alone() if copy.settled else None

    def _times(self, decoder: TextReader, messages: Sequence[bytes]) -> Sequence[int | None] | None:
        first_line = decoder.lines + 1
        decoded = decoder.decode(messages, last=True)
        if not len(decoded.batch):
            return [None] * len(messages)
        if decoded.batch.times is None:
            self._untimed = True
            return None
        times: list[int | None] = decoded.batch.times.tolist()
        if len(times) + len(decoded.bad) == len(messages):
            for row in decoded.bad:
                times.insert(row.line - first_line, None)
            return times
        # The decoder does not say which messages were empty, undated or a header; halving finds them.
        halves = (messages[: len(messages) // 2], messages[len(messages) // 2 :])
        return [time for half in halves for time in self._times(decoder, half) or ()]
