"""Run tasks in local processes, for work that is mostly Python and so gains nothing from threads."""

import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from typing import TypeVar

# Unlike multiprocessing, loky does not run the user's script again in each process.
from loky import ProcessPoolExecutor

from pastream._base.errors import PastreamError
from pastream._parallel.futures import in_order
from pastream._parallel.packing import PackedTask

_Outcome = TypeVar("_Outcome")


def results_of(count: int, tasks: Iterable[Callable[[], _Outcome]]) -> Iterator[_Outcome]:
    """Yield the result of each task, in order, from `count` processes."""
    with process_pool(count) as pool:
        yield from in_order((pool.submit(PackedTask.of(task).call) for task in tasks), ahead=2 * count)


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    """A pool of `count` processes, which are killed when the block ends."""
    # Ctrl-C reaches the whole group. Only this process answers it, by ending the others.
    pool = ProcessPoolExecutor(count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        yield pool
    except BrokenExecutor:
        raise PastreamError(
            "a worker process ended abruptly, most likely for want of memory; --workers 1 needs the least"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
