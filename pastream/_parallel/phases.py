"""Progress of long work. The work calls `report_phase`, and a progress bar or a watch is `listening`.

A listener hears its own thread, and any thread that copies its context.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, float | None], None]
_Item = TypeVar("_Item")
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report_phase(phase: str, done: float | None = None) -> None:
    """Tell any listener which phase is under way. `done` runs from 0 to 1, where that is known."""
    if listener := _listener.get():
        listener(phase, done)


def in_phase(phase: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """Yield the items, and report before each how many have gone."""
    for place, item in enumerate(items):
        report_phase(phase, place / len(items))
        yield item


def current_listener() -> Listener:
    """The listener that hears this thread, to be given to work that sets its own."""
    return _listener.get() or (lambda phase, done: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within this block, each report calls `listener(phase, done)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def renamed(phase: str) -> Iterator[None]:
    """Within this block, pass each report on under the name `phase`."""
    outer = current_listener()
    with listening(lambda _, done: outer(phase, done)):
        yield
