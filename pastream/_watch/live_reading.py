"""Decode a source's chunks, and go back to it when it fails."""

import json
import logging
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from pastream._base.errors import InputError, PluginError, SettingsError, labelled
from pastream._input.decoded import BadRow, Decoded, merged
from pastream._input.inference.layout_chooser import LayoutChooser
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.options import ReadOptions
from pastream._input.readers.text import TextReader
from pastream._plugins.component import blamed_on, name_of, title
from pastream._watch.backoff import Backoff
from pastream._watch.fetch import Fetch, Health, Place
from pastream._watch.plan import Plan, Target
from pastream._watch.sources.client_settings import read_client_settings, without_secrets
from pastream._watch.sources.contract import Chunk, Request, Source
from pastream._watch.sources.unreadable import Unreadable

# Without --follow somebody is waiting for the end, so the retries do not go on for ever.
_GIVE_UP_SECONDS = 20.0


class SourceReading:
    def __init__(self, source: Source, target: Target, plan: Plan, place: Place | None) -> None:
        if plan.read.births is not None:
            raise SettingsError("--births needs a finished log, because it puts the edges in another order")
        self._source, self._target, self._plan = source, target, plan
        self._position = place and place["position"]
        self._audit = PlausibilityAudit()
        self._decoder = TextReader(plan.read, target.shown, LayoutChooser(self._audit))
        self._retry: list[str] | None = place.get("retry") if place else None
        if place:
            self._decoder.restore(place["decoder"])
        self._settings = read_client_settings(name_of(source), plan.client_config)

    def fetches(self, health: Health, stop: threading.Event) -> Iterator[Fetch]:
        backoff = Backoff(self._target.shown)
        if self._retry is not None:
            decoded = self._decoder.read_anew(self._retry)
            yield replace(self._fetch(decoded, Chunk([], self._position, True)), retried=len(self._retry))
        while not stop.is_set():
            with closing(self._chunks()) as chunks:
                for chunk in chunks:
                    if isinstance(chunk, ConnectionError):
                        trouble = without_secrets(str(chunk), self._settings)
                        break
                    backoff.succeeded()
                    health.outage = None
                    yield self._decode(chunk)
                else:
                    yield self._fetch(self._decoder.finish(), Chunk([], self._position, backlog=True))
                    self._audit.look()
                    return
            health.outage = f"{self._target.shown} is being retried: {trouble}"
            if not self._plan.follow and backoff.seconds_failing > _GIVE_UP_SECONDS:
                raise InputError(f"giving up on {self._target.shown}: {trouble}")
            stop.wait(backoff.failed(trouble))

    def _chunks(self) -> Generator[Chunk | ConnectionError, None, None]:
        source = self._source
        times = MessageTimes(self._decoder, self._plan.read)
        request = Request(self._target.address, self._position, self._plan.follow, self._settings, times)
        try:
            with blamed_on(source):
                try:
                    for chunk in source.read(request):
                        yield _checked(chunk, title(source))
                except ConnectionError as error:
                    yield error
        except PluginError as error:
            raise PluginError(without_secrets(str(error), self._settings)) from None

    def _decode(self, chunk: Chunk) -> Fetch:
        pieces, messages = [], chunk.messages
        if chunk.new_file:
            pieces += [self._decoder.finish()] if self._decoder.settled else []
            self._decoder.restart()
        self._position, first = chunk.position, self._decoder.lines + 1
        decoded = self._decoder.decode(messages)
        if not isinstance(messages, bytes) and (not all(messages) or any(map(bytes.isspace, messages))):
            decoded = self._with_empty(decoded, messages, first)
        return self._fetch(merged([*pieces, decoded]), chunk)

    def _with_empty(self, decoded: Decoded, messages: Sequence[bytes], first: int) -> Decoded:
        """In a file a blank line is nothing, but a message was sent for a reason."""
        bad = [
            BadRow(line, each.text, each.reason)
            if isinstance(each, Unreadable)
            else BadRow(line, "", "the message is empty")
            for line, each in enumerate(messages, first)
            if not each.strip()
        ]
        undecoded = [row for row in bad if row.text]
        if any(equal for _, equal, _ in self._plan.read.conditions):  # No value passes such a filter.
            decoded, bad = replace(decoded, filtered=decoded.filtered + len(bad) - len(undecoded)), undecoded
        trailing = decoded.trailing + (0 if len(decoded.batch) else len(undecoded))
        return replace(decoded, bad=sorted(decoded.bad + bad), trailing=trailing)

    def _fetch(self, decoded: Decoded, chunk: Chunk) -> Fetch:
        self._audit.see(decoded)
        place = (
            None if chunk.position is None else {"position": chunk.position, "decoder": self._decoder.dump()}
        )
        return Fetch(**vars(decoded), place=place, backlog=chunk.backlog, gap=chunk.gap)


def _checked(chunk: object, source: str) -> Chunk:
    """A plugin may go on changing its position, so this takes a copy."""
    if not isinstance(chunk, Chunk):
        raise PluginError(f"{source} must yield pastream.Chunk objects, not {type(chunk).__name__}")
    if not isinstance(chunk.messages, bytes) and set(map(type, chunk.messages)) - {bytes, Unreadable}:
        raise PluginError(f"{source} must give its messages as bytes")
    try:
        return replace(chunk, position=json.loads(json.dumps(chunk.position)))
    except (TypeError, ValueError) as error:
        raise PluginError(f"{source} gave a position that JSON cannot hold: {error}") from None


class MessageTimes:
    """The time in each message, ahead of its turn, for a source that merges queues by time.

    It works on a copy of the stream's decoder, which must see each message once and in order.
    """

    def __init__(self, decoder: TextReader, options: ReadOptions) -> None:
        self._original, self._options = decoder, options
        self._copy: TextReader | None = None
        self._untimed = False

    def __call__(self, messages: Sequence[bytes]) -> Sequence[int | None] | None:
        if self._untimed:
            return None
        with labelled(least_level=logging.ERROR):
            self._copy = self._copy or self._settled(messages)
            return None if self._copy is None else self._times(self._copy, messages)

    def _settled(self, messages: Sequence[bytes]) -> TextReader | None:
        copy = TextReader(self._options).restore(self._original.dump())
        try:
            if not copy.settled:
                copy.decode(messages)
                copy.finish()
        except InputError:
            return None  # The stream's own decoder will say why.
        return copy.times_alone() if copy.settled else None

    def _times(self, decoder: TextReader, messages: Sequence[bytes]) -> Sequence[int | None] | None:
        first = decoder.lines + 1
        decoded = decoder.decode(messages, last=True)
        if not len(decoded.batch):
            return [None] * len(messages)
        if decoded.batch.times is None:
            self._untimed = True
            return None
        times: list[int | None] = decoded.batch.times.tolist()
        if len(times) + len(decoded.bad) == len(messages):
            for row in decoded.bad:
                times.insert(row.line - first, None)
            return times
        # The decoder does not say which messages were empty, undated or a header; halving finds them.
        halves = (messages[: len(messages) // 2], messages[len(messages) // 2 :])
        return [time for half in halves for time in self._times(decoder, half) or ()]
