"""What a source of edges is: the interface for plugins."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pastream._base.errors import StateError
from pastream._plugins.component import Component


@dataclass(frozen=True)
class Request:
    """What to read.

    `position` is that of the last chunk taken, or None for the start. `client_settings` may hold
    passwords. `times` gives a list of messages' times as integers (None for a bad message), or
    None if edges have no times: it serves sources that merge several queues.
    """

    address: str
    position: Any = None
    follow: bool = False
    client_settings: Mapping[str, str] = field(default_factory=dict, repr=False)
    times: Callable[[Sequence[bytes]], Sequence[int | None] | None] = lambda messages: None


@dataclass(frozen=True)
class Chunk:
    """Consecutive messages, and the place just after them.

    `messages` is a list, each JSON or delimited text, or else one `bytes` of whole lines.
    `position` is anything that JSON can hold; it is saved, so it has no secrets, and `pastream status`
    shows it except for keys that start with `_`. None marks a last chunk that a later run should read
    again. `backlog` says that more is already waiting, so these messages may be held until the next chunk.
    `gap` explains what the source lost before them. `new_file` says that a header may come again.
    """

    messages: Sequence[bytes] | bytes
    position: Any
    backlog: bool = False
    gap: str | None = None
    new_file: bool = False


class DifferentSourceError(StateError):
    """The source is not the one that the state was saved from. `--new-source` catches this."""


def different_source(source: object, evidence: str) -> StateError:
    """The error to raise, given the source's name and how it is known to differ."""
    return DifferentSourceError(
        f"{source} is a different source from the one that the state was saved from: {evidence}. "
        "To read it from its start, name a new --state directory; or add --new-source to keep what was "
        "learned"
    )


class Source(Component):
    """Reads addresses of the form `NAME://...`. Options come from the address's `?option=value`."""

    kind: ClassVar[str] = "source"

    @abstractmethod
    def read(self, request: Request) -> Iterator[Chunk]:
        """Yield the messages after `request.position`, in an order that a second reading would repeat.

        Return at the present end, unless `request.follow`: then yield an empty chunk about every
        0.1 s while nothing arrives. Raise `ConnectionError` to be called again, after a pause,
        from the last position.
        """
