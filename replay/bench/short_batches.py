"""What an edge costs in short batches, and in single calls of several kinds. Ids are strings, with times."""

from collections.abc import Iterator
from functools import partial

from replay.bench.processes import case, in_turns
from replay.bench.rows import Bench, beside
from replay.tables import Row

_case = partial(case, module="exports")
_TAKERS = {
    "Monitor": ("Monitor", {}),
    "Monitor(undirected=True)": ("Monitor", {"undirected": True}),
    'Monitor(screen="degree")': ("Monitor", {"screen": "degree"}),
    "Engine": ("Engine", {}),
}


def short_batches(bench: Bench) -> Iterator[Row]:
    rows = bench.size(200_000)
    plain, *others = in_turns(*(partial(_case, "one_by_one", rows, *taker) for taker in _TAKERS.values()))
    for taker, done in zip(list(_TAKERS)[1:], others, strict=True):
        yield beside(f"{taker}.update, {rows:,} calls", done, "Monitor.update", plain, 0.5)
    for form in ("lists", "arrays"):
        sizes = 10_000, 100, 10, 1
        long, hundred, *few = in_turns(*(partial(_case, "in_batches", rows, size, form) for size in sizes))
        yield beside(f"update_many, {rows:,} edges in {form} of 100", hundred, f"{form} of 10,000", long, 0.5)
        for size, done in zip(sizes[2:], few, strict=True):
            yield beside(f"the same in {form} of {size}", done, "Monitor.update", plain, 1)
    long, hundred = in_turns(*(partial(_case, "in_chunks", rows, size) for size in (10_000, 100)))
    yield beside(f"watch, {rows:,} messages in chunks of 100", hundred, "chunks of 10,000", long, 0.5)
