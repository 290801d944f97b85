"""Read a `Source` as a stream: decode its messages as they come, and go back to it when it fails."""

import json
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from pastream._base.errors import InputError, PluginError, SettingsError
from pastream._input.decoded import BadRow, Decoded, merged
from pastream._input.inference.layout_chooser import LayoutChooser
from pastream._input.inference.plausibility import PlausibilityAudit
from pastream._input.readers.text import TextReader
from pastream._plugins.component import blamed_on, name_of, title
from pastream._watch.backoff import Backoff
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk, SourceHealth
from pastream._watch.reading.joining import joined_backlog
from pastream._watch.reading.message_times import MessageTimes
from pastream._watch.reading.position import ResumePoint, StreamPosition
from pastream._watch.sources.address import ResolvedSource
from pastream._watch.sources.client_settings import read_client_settings, without_secrets
from pastream._watch.sources.contract import Chunk, Request, Source
from pastream._watch.sources.unreadable import Unreadable

# Without --follow somebody is waiting for the end, so the retries do not go on for ever.
_GIVE_UP_SECONDS = 20.0


class StreamReader:
    """Reads a built-in source or a plugin's from `position` on, and turns its chunks into edges."""

    def __init__(
        self, source: Source, resolved: ResolvedSource, job: Job, position: StreamPosition | None
    ) -> None:
        if job.read.births is not None:
            raise SettingsError("--births needs a finished log, because it puts the edges in another order")
        self._source = source
        self._address = resolved.address
        self._name = resolved.shown
        self._job = job
        self._in_source = position.in_source if position else None
        self._retry = position.retry if position else None
        self._audit = PlausibilityAudit()
        self._decoder = TextReader(job.read, self._name, LayoutChooser(self._audit))
        if position:
            self._decoder.restore(position.decoder)
        self._settings = read_client_settings(name_of(source), job.client_config)

    def chunks(self, health: SourceHealth, stop: threading.Event) -> Iterator[DecodedChunk]:
        backoff = Backoff(self._name)
        if self._retry is not None:
            yield replace(self._with_point(self._decoder.read_anew(self._retry)), retried=len(self._retry))
        while not stop.is_set():
            with closing(self._attempt()) as attempt:
                for chunk in attempt:
                    if isinstance(chunk, ConnectionError):
                        failure = without_secrets(str(chunk), self._settings)
                        break
                    backoff.succeeded()
                    health.outage = None
                    yield self._decode(chunk)
                else:
                    yield self._with_point(self._decoder.finish())
                    self._audit.look()
                    return
            health.outage = f"{self._name} is being retried: {failure}"
            if not self._job.follow and backoff.seconds_failing > _GIVE_UP_SECONDS:
                raise InputError(f"giving up on {self._name}: {failure}")
            stop.wait(backoff.failed(failure))

    def _attempt(self) -> Generator[Chunk | ConnectionError, None, None]:
        """Call the source once. A lost connection is yielded last: raised, it would be blamed on a plugin."""
        request = Request(
            address=self._address,
            position=self._in_source,
            follow=self._job.follow,
            client_settings=self._settings,
            times=MessageTimes(self._decoder, self._job.read),
        )
        try:
            with blamed_on(self._source):
                try:
                    name = title(self._source)
                    yield from joined_backlog(_checked(chunk, name) for chunk in self._source.read(request))
                except ConnectionError as error:
                    yield error
        except PluginError as error:
            raise PluginError(without_secrets(str(error), self._settings)) from None

    def _decode(self, chunk: Chunk) -> DecodedChunk:
        pieces = []
        if chunk.new_file:
            if self._decoder.settled:
                pieces.append(self._decoder.finish())
            self._decoder.restart()
        self._in_source = chunk.position
        messages = chunk.messages
        first_line = self._decoder.lines + 1
        decoded = self._decoder.decode(messages)
        if not isinstance(messages, bytes) and (not all(messages) or any(map(bytes.isspace, messages))):
            decoded = self._with_empty_messages(decoded, messages, first_line)
        ready = self._with_point(merged([*pieces, decoded]), chunk.backlog, chunk.gap)
        return replace(ready, holds_rows=True) if messages and not self._decoder.settled else ready

    def _with_empty_messages(self, decoded: Decoded, messages: Sequence[bytes], first_line: int) -> Decoded:
        """Add empty and unreadable messages to the bad rows. The decoder skips them as blank lines."""
        bad = []
        for line, message in enumerate(messages, first_line):
            if isinstance(message, Unreadable):
                bad.append(BadRow(line, message.text, message.reason))
            elif not message.strip():
                bad.append(BadRow(line, "", "the message is empty"))
        undecodable = [row for row in bad if row.text]
        if any(is_equality for _, is_equality, _ in self._job.read.conditions):
            # An empty message cannot pass a filter that asks for a value.
            decoded = replace(decoded, filtered=decoded.filtered + len(bad) - len(undecodable))
            bad = undecodable
        trailing = decoded.trailing + (0 if len(decoded.batch) else len(undecodable))
        return replace(decoded, bad=sorted(decoded.bad + bad), trailing=trailing)

    def _with_point(self, decoded: Decoded, backlog: bool = True, gap: str | None = None) -> DecodedChunk:
        self._audit.see(decoded)
        point = None
        if self._in_source is not None:
            point = ResumePoint(StreamPosition(self._in_source, self._decoder.dump()))
        return DecodedChunk(**vars(decoded), point=point, backlog=backlog, gap=gap)


def _checked(chunk: object, source: str) -> Chunk:
    """A chunk that keeps the contract, copied, since a plugin may go on changing its parts."""
    if not isinstance(chunk, Chunk):
        raise PluginError(f"{source} must yield pastream.Chunk objects, not {type(chunk).__name__}")
    if not isinstance(chunk.messages, bytes) and set(map(type, chunk.messages)) - {bytes, Unreadable}:
        raise PluginError(f"{source} must give its messages as bytes")
    messages = chunk.messages if isinstance(chunk.messages, bytes) else list(chunk.messages)
    try:
        return replace(chunk, messages=messages, position=json.loads(json.dumps(chunk.position)))
    except (TypeError, ValueError) as error:
        raise PluginError(f"{source} gave a position that JSON cannot hold: {error}") from None
