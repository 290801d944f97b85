"""Run independent replicates on all cores or on a cluster, with results that do not depend on where."""

import multiprocessing
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TypeAlias, TypeVar

import numpy as np

from pastream._base.errors import SettingsError
from pastream._parallel.futures import in_order

OnProgress: TypeAlias = Callable[[int, int], None]  # called with the replicates done and their total
_Outcome = TypeVar("_Outcome")
_TASKS_PER_THREAD = 4  # submitted ahead, so that one slow replicate leaves no thread idle
_LEAST_EDGES_FOR_THREADS = 15_000


def derive_seed(seed: int | None, *path: int) -> int:
    """An independent 64-bit seed for each `path` under `seed`."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class Workers:
    """Where replicates run: `count` local threads (all cores by default), or a Dask `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler:
            require_dask()

    def suited_to(self, edges: int) -> "Workers":
        """The workers for graphs of this size: by default one thread for small ones.

        Their replicates are mostly Python, where threads only contend for the GIL.
        """
        return replace(self, count=1) if self.count is None and edges < _LEAST_EDGES_FOR_THREADS else self

    def map(
        self, task: Callable[[int], _Outcome], total: int, progress: OnProgress | None = None
    ) -> list[_Outcome]:
        """Return `task(0)` ... `task(total - 1)`."""
        outcomes: list[_Outcome] = []
        with closing(self.outcomes(task, total)) as arriving:
            for outcome in arriving:
                outcomes.append(outcome)
                if progress:
                    progress(len(outcomes), total)
        return outcomes

    def outcomes(self, task: Callable[[int], _Outcome], total: int) -> Generator[_Outcome, None, None]:
        """Yield what `map` returns. Local threads work only a little ahead, so closing early is cheap."""
        threads = self.count or cores()
        if self.scheduler and total:
            from pastream._parallel.dask_client import outcomes_from

            yield from outcomes_from(self.scheduler, task, total)
        elif threads == 1:
            yield from map(task, range(total))
        else:
            pool = ThreadPoolExecutor(threads)
            try:
                futures = (pool.submit(task, number) for number in range(total))
                yield from in_order(futures, _TASKS_PER_THREAD * threads)
            finally:
                pool.shutdown(cancel_futures=True)

    def results(self, tasks: Iterable[Callable[[], _Outcome]]) -> Iterator[_Outcome]:
        """Yield the result of each task, in order. It is for a few long tasks that are mostly Python.

        Here they run in processes, not threads. Each is taken from `tasks` only a little before its turn.
        """
        count = self.count or cores()
        if self.scheduler:
            from pastream._parallel.dask_client import results_from

            yield from results_from(self.scheduler, tasks)
        elif count == 1 or multiprocessing.current_process().daemon:  # which may start no processes
            yield from (task() for task in tasks)
        else:
            from pastream._parallel.processes import results_of

            yield from results_of(count, tasks)


def require_dask() -> None:
    if not find_spec("distributed"):
        raise SettingsError(
            "a scheduler needs Dask, the extra 'dask'; install it with: pip install 'dask[distributed]'"
        )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
