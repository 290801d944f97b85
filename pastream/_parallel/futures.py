"""Waiting for work that is submitted only a little ahead."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from operator import methodcaller
from typing import Any

_RESULT = methodcaller("result")


def in_order(futures: Iterable[Any], ahead: int, wait_for: Callable[[Any], Any] = _RESULT) -> Iterator[Any]:
    """Yield the futures' results in order, with at most `ahead` more under way.

    `futures` should be lazy, so that taking one is what submits its work.
    """
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        while pending and (len(pending) > ahead or pending[0].done()):
            yield wait_for(pending.popleft())
    yield from map(wait_for, pending)
