"""Join a source's short chunks while it has a backlog, since each chunk costs as much as a thousand rows."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pastream._watch.sources.contract import Chunk

_ENOUGH_MESSAGES = 5000
_LONGEST_WAIT = 0.1  # seconds, for a source that is slow to give what it says is waiting


def joined_backlog(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """The same messages in fewer chunks. Those that are held are yielded before any error is raised."""
    held: list[Chunk] = []
    messages, due = 0, 0.0
    try:
        for chunk in chunks:
            if not _can_join(chunk):
                yield from _release(held)
                yield chunk
                continue
            if not held:
                messages, due = 0, time.monotonic() + _LONGEST_WAIT
            held.append(chunk)
            messages += len(chunk.messages)
            if not chunk.backlog or messages >= _ENOUGH_MESSAGES or time.monotonic() > due:
                yield from _release(held)
    except Exception:
        yield from _release(held)
        raise
    yield from _release(held)


def _can_join(chunk: Chunk) -> bool:
    """Whether it is a list of messages, and says nothing about the place where it begins or ends."""
    is_plain = chunk.gap is None and not chunk.new_file and chunk.position is not None
    return is_plain and not isinstance(chunk.messages, bytes)


def _release(held: list[Chunk]) -> Iterator[Chunk]:
    """Empty the list, and yield its chunks as one if there were any."""
    if held:
        messages: list[Any] = [message for chunk in held for message in chunk.messages]
        joined = replace(held[-1], messages=messages)
        held.clear()
        yield joined
