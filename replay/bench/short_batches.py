"""What an edge costs in short batches, and in single calls of several kinds. Ids are strings, with times."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pastream
from replay.bench.cases import best
from replay.bench.exports import timed_edges
from replay.bench.processes import case, in_turns
from replay.bench.rows import Bench, beside
from replay.tables import Row

_case = partial(case, module="short_batches")
_TAKERS: dict[str, Callable[[], Any]] = {
    "Monitor": pastream.Monitor,
    "Monitor(undirected=True)": partial(pastream.Monitor, undirected=True),
    'Monitor(screen="degree")': partial(pastream.Monitor, screen="degree"),
    "Engine": pastream.Engine,
}


def in_batches(rows: int, size: int, form: str) -> float:
    """`form` is "lists", or "arrays" of Arrow and numpy. The batches are cut before the clock starts."""
    columns = timed_edges(rows, as_lists=form == "lists")
    batches = [[column[start : start + size] for column in columns] for start in range(0, rows, size)]

    def work() -> None:
        monitor = pastream.Monitor()
        for batch in batches:
            monitor.update_many(*batch)

    return best(work, 1)


def one_by_one(rows: int, taker: str) -> float:
    edges = list(zip(*timed_edges(rows, as_lists=True), strict=True))

    def work() -> None:
        update = _TAKERS[taker]().update
        for source, target, time in edges:
            update(source, target, time)

    return best(work, 1)


def short_batches(bench: Bench) -> Iterator[Row]:
    rows = bench.size(200_000)
    plain, *others = in_turns(*(partial(_case, "one_by_one", rows, taker) for taker in _TAKERS))
    for taker, done in zip(list(_TAKERS)[1:], others, strict=True):
        yield beside(f"{taker}.update, {rows:,} calls", done, "Monitor.update", plain, 0.5)
    for form in ("lists", "arrays"):
        sizes = 10_000, 100, 10, 1
        long, hundred, *few = in_turns(*(partial(_case, "in_batches", rows, size, form) for size in sizes))
        yield beside(f"update_many, {rows:,} edges in {form} of 100", hundred, f"{form} of 10,000", long, 0.5)
        for size, done in zip(sizes[2:], few, strict=True):
            yield beside(f"the same in {form} of {size}", done, "Monitor.update", plain, 1)
