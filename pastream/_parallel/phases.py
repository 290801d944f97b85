"""How far long work has got, for whoever listens in this thread or in one that copies its context."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(phase: str, done: float | None = None) -> None:
    """`done` runs from 0 to 1, where that is known."""
    if listener := _listener.get():
        listener(phase, done)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def renamed(phase: str) -> Iterator[None]:
    """Whatever is reported within this block is this phase."""
    outer = _listener.get()
    with listening(lambda _, done: outer(phase, done) if outer else None):
        yield
