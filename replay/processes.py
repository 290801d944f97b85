"""Local processes for replays and studies. On small graphs, threads mostly wait for the GIL."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.pool import Pool
from typing import Any

from pastream import __version__
from pastream._parallel.packing import PackedTask, chunks_of, pack
from pastream._parallel.replicates import OnProgress, Workers, cores

Map = Callable[[Callable[[int], Any], int, OnProgress], list[Any]]
_CHUNKS_A_PROCESS = 25


@contextmanager
def replicate_map(workers: Workers) -> Iterator[Map]:
    """Yield a function that does what `workers.map` does."""
    count = workers.count or cores()
    if workers.scheduler or count == 1:
        yield workers.map
        return
    # Ctrl-C reaches the whole group. Only this process answers it, by ending the others.
    ignore_interrupts = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(count, *ignore_interrupts) as pool:
        yield lambda task, total, progress: _map(pool, task, total, progress, _CHUNKS_A_PROCESS * count)


def _map(pool: Pool, task: Callable[[int], Any], total: int, progress: OnProgress, chunks: int) -> list[Any]:
    outcomes = []
    for finished in pool.imap(PackedTask(pack(task), __version__).run, chunks_of(total, chunks)):
        outcomes += finished
        progress(len(outcomes), total)
    return outcomes
