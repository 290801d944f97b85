"""Local processes for replays and studies. On small graphs, threads mostly wait for the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any

from pastream._parallel.packing import PackedTask, chunks_of
from pastream._parallel.processes import process_pool
from pastream._parallel.replicates import OnProgress, Workers, cores

Map = Callable[[Callable[[int], Any], int, OnProgress], list[Any]]
_CHUNKS_A_PROCESS = 25


@contextmanager
def replicate_map(workers: Workers) -> Iterator[Map]:
    """Yield a function that does what `workers.map` does, in processes that last from call to call."""
    count = workers.count or cores()
    if workers.scheduler or count == 1:
        yield workers.map
        return
    with process_pool(count) as pool:
        yield partial(_map, pool, _CHUNKS_A_PROCESS * count)


def _map(
    pool: Executor, chunks: int, task: Callable[[int], Any], total: int, progress: OnProgress
) -> list[Any]:
    outcomes = []
    for finished in pool.map(PackedTask.of(task).run, chunks_of(total, chunks)):
        outcomes += finished
        progress(len(outcomes), total)
    return outcomes
