"""The conformance checks of sources and sinks: used as a watch uses them, they lose and repeat nothing."""

import json
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.parse import urlsplit

from pastream._conformance.checks import Check, Fault, require
from pastream._online.alerts import Alert
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.contract import Chunk, Request, Source

_RESUMPTIONS = 5  # each reads the rest of the source again
_IDLE_CHUNKS = 3  # in a row: it has reached the end, and keeps answering
_AWKWARD_IDS = ("alice", "007", "a, \"b\"; 'c'", "two\nlines", "用户 مستخدم")


def _chunks(source: Source, request: Request, timeout: float, if_late: str) -> Iterator[Chunk]:
    """The source's chunks. If they have not ended in `timeout` seconds, that is the fault `if_late`.

    Another thread reads them, so that a source that blocks fails the check instead of hanging it.
    """
    results: queue.SimpleQueue[Chunk | Exception | None] = queue.SimpleQueue()  # None at the end
    abandoned = threading.Event()
    deadline = time.monotonic() + timeout

    def read() -> None:
        try:
            for chunk in source.read(request):
                if abandoned.is_set():
                    break
                require(
                    isinstance(chunk, Chunk),
                    f"read() yielded a {type(chunk).__name__}: wrap messages in pastream.Chunk",
                )
                results.put(chunk)
            results.put(None)
        except Exception as error:
            results.put(error)

    threading.Thread(target=read, daemon=True).start()
    try:
        while (seconds_left := deadline - time.monotonic()) > 0:
            result = results.get(timeout=seconds_left)
            if result is None:
                return
            if isinstance(result, Exception):
                raise result
            yield result
        raise Fault(if_late)
    except queue.Empty:
        raise Fault(if_late) from None
    finally:
        abandoned.set()


def _read_to_end(source: Source, request: Request, timeout: float) -> list[Chunk]:
    late = f"read() did not end within {timeout:g} s: return at the present end unless request.follow"
    return list(_chunks(source, request, timeout, late))


def _messages(chunks: list[Chunk]) -> list[bytes]:
    messages: list[bytes] = []
    for chunk in chunks:
        messages += chunk.messages.splitlines() if isinstance(chunk.messages, bytes) else chunk.messages
    require(all(isinstance(message, bytes) for message in messages), "messages must be bytes: encode them")
    return messages


def _as_json(position: object) -> str:
    try:
        return json.dumps(position, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise Fault(f"a position cannot be saved ({error}): use only what JSON can hold") from error


def _yields_valid_chunks(address: str, timeout: float, source: Source) -> None:
    chunks = _read_to_end(source, Request(address), timeout)
    require(_messages(chunks), "it read no message: give the check an address that holds some")
    require(
        all(chunk.position is not None for chunk in chunks[:-1]),
        "a chunk other than the last has no position, so a restart would repeat it: give each one",
    )
    blocks = [chunk.messages for chunk in chunks if isinstance(chunk.messages, bytes) and chunk.messages]
    require(
        all(block.endswith(b"\n") for block in blocks[:-1]),
        "a chunk ends in the middle of a line: hold the rest back for the next",
    )
    password = urlsplit(address).password
    require(
        not password or all(password not in _as_json(chunk.position) for chunk in chunks),
        "a position holds the address's password, and positions are saved to disk: leave it out",
    )


def _resumes(address: str, timeout: float, source: Source) -> None:
    chunks = _read_to_end(source, Request(address), timeout)
    require(
        _messages(_read_to_end(source, Request(address), timeout)) == _messages(chunks),
        "a second reading gave other messages: read in a fixed order, and do not consume what is read",
    )
    with_position = [place for place, chunk in enumerate(chunks) if chunk.position is not None]
    # A few positions, evenly spaced, and the last.
    for place in sorted({*with_position[:: len(with_position) // _RESUMPTIONS + 1], *with_position[-1:]}):
        position = _as_json(chunks[place].position)
        expected = _messages(chunks[place + 1 :])
        found = _messages(_read_to_end(source, Request(address, json.loads(position)), timeout))
        require(
            found == expected,
            f"from position {position} it did not give the {len(expected)} messages that follow it, but "
            f"{len(found)}: a position is the place just after its chunk, and comes back through JSON",
        )


def _follows(address: str, timeout: float, source: Source) -> None:
    advice = "yield an empty chunk about every 0.1 s while nothing arrives"
    late = f"with request.follow it fell silent, so a watch could not be saved or stopped: {advice}"
    idle = 0
    for chunk in _chunks(source, Request(address, follow=True), timeout, late):
        idle = 0 if len(chunk.messages) or chunk.backlog else idle + 1
        if idle == _IDLE_CHUNKS:
            return
    raise Fault(f"it ended although request.follow was set: {advice}")


def source_checks(address: str, timeout: float) -> list[Check]:
    return [partial(check, address, timeout) for check in (_yields_valid_chunks, _resumes, _follows)]


def _alert(number: int, vertex: str) -> Alert:
    """A made-up alert. Every second one has neither times nor a beta."""
    time = None if number % 2 else "2024-01-01T00:00:00Z"
    return Alert(
        id=f"{number:016x}",
        vertex=vertex,
        edge=1000 + number,
        time=time,
        evidence=20.0,
        threshold=12.0,
        share=0.1,
        beta=None if number % 2 else 0.7,
        since_edge=900,
        since_time=time,
        received=12,
        expected=1.5,
        model="pa",
    )


def _send(sink: Sink, alerts: list[Alert], occasion: str) -> None:
    """Send and flush. `occasion` says, for a fault's message, how they were sent."""
    for alert in alerts:
        try:
            sink.send(alert)
        except Exception as error:
            raise Fault(
                f"an alert on {alert.vertex!r}, sent {occasion} raised {type(error).__name__}: {error}"
            ) from error
    sink.flush()


def _delivers(delivered: Callable[[], Iterable[str]], sink: Sink) -> None:
    alerts = [_alert(number, vertex) for number, vertex in enumerate(_AWKWARD_IDS)]
    sink.open()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(_send, sink, alerts, "from another thread than open(), as a watch does,").result()
        arrived = tuple(delivered())
        require(
            arrived == _AWKWARD_IDS,
            f"after flush() the destination has {list(arrived)}, not {list(_AWKWARD_IDS)}: deliver every "
            "alert in order, with its id unchanged, and hold none back past flush()",
        )
        thread.submit(_send, sink, alerts[-1:], "a second time, as happens after a crash,").result()


def sink_checks(delivered: Callable[[], Iterable[str]]) -> list[Check]:
    return [partial(_delivers, delivered)]
