"""Logs as users bring them, with string ids and times, and the timed work on them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

import pastream
from pastream._base.arrays import Ints
from replay.bench.cases import best, simulated

_START = 1_700_000_000
_EDGES_A_SECOND = 3
_KEYS = "source", "target", "time"
_WRITTEN_AT_ONCE = 2**21  # rows: an Arrow column holds only 2 GB of text


def _named(prefix: str, numbers: Any) -> Any:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast("string"), "")


def _chosen(rows: int) -> Ints:
    return np.asarray(simulated(rows // 3 + 2)[3 : rows + 3])


def _rated(rows: int) -> Ints:
    """Users and items that come and go, with a vertex for every 5.6 rows, about as in real logs.

    A hundred new accounts choose the same five items, so there is a group to find.
    """
    random, edges = np.random.default_rng(1), np.empty((rows, 2), np.int64)
    for end, rows_a_vertex in enumerate((7, 28)):
        newest = np.arange(rows) // rows_a_vertex
        edges[:, end] = newest + 1 - ((newest + 2) ** random.random(rows)).astype(np.int64)
    farm = np.arange(rows * 3 // 4, rows, 3)[:500]
    places = np.arange(len(farm))
    edges[farm, 0], edges[farm, 1] = rows + places % 100, rows // 56 - 30 * (places // 100)
    return edges


def _columns(edges: Ints, rows: Ints, target_prefix: str = "user-") -> dict[str, Any]:
    seconds = (_START + rows // _EDGES_A_SECOND).astype("M8[s]")
    clock = pc.replace_substring(pa.array(seconds).cast("string"), " ", "T")
    return {
        "source": _named("user-", edges[rows, 0]),
        "target": _named(target_prefix, edges[rows, 1]),
        "time": pc.binary_join_element_wise(clock, "Z", ""),
    }


def write(path: str, rows: int, form: str) -> float:
    """`form` is "sorted", "unsorted", "star", "ratings", or "events": nested JSON of two types."""
    edges = _rated(rows) if form == "ratings" else _chosen(rows)
    order = np.random.default_rng(1).permutation(rows) if form == "unsorted" else np.arange(rows)
    prefix = {"events": "org/repo-", "ratings": "item-"}.get(form, "user-")
    with Path(path).open("wb") as file:
        for start in range(0, rows, _WRITTEN_AT_ONCE):
            part = order[start : start + _WRITTEN_AT_ONCE]
            columns = _columns(edges, part, prefix)
            if form == "star":
                columns |= {"source": _named("user-", part), "target": pa.repeat("hub", len(part))}
            if form == "events":
                file.write(_events(columns, part))
            else:
                options = csv.WriteOptions(include_header=not start, quoting_style="none")
                csv.write_csv(pa.table(columns), file, options)
    return 0.0


def _events(columns: dict[str, Any], rows: Ints) -> Any:
    """As JSON Lines, of which a quarter are of another type."""
    kinds = pa.array(["WatchEvent", "PushEvent"]).take(rows % 4 // 3)
    parts = (
        '{"id":"', _named("3", rows), '","type":"', kinds, '","actor":{"id":1,"login":"',
        columns["source"], '"},"repo":{"id":2,"name":"', columns["target"],
        '"},"payload":{"action":"started"},"public":true,"created_at":"', columns["time"], '"}\n',
    )  # fmt: skip
    return pc.binary_join_element_wise(*parts, "").buffers()[2]


def write_ticks(log: str, path: str) -> float:
    """For MIDAS: numbered vertices, and a tick for each distinct time."""
    edges = pastream.read_edges(log, skip_bad_rows=True)
    ids = pa.concat_arrays([edges.sources, edges.targets]).dictionary_encode().indices.to_numpy()
    ticks = np.unique(np.asarray(edges.times), return_inverse=True)[1] + 1
    table = pa.table([ids[: len(edges)], ids[len(edges) :], ticks], ["source", "target", "tick"])
    csv.write_csv(table, path, csv.WriteOptions(include_header=False))
    return 0.0


def timed_edges(rows: int, as_lists: bool) -> list[Any]:
    """The sources, the targets and the times in seconds: as Python lists, or as Arrow and numpy arrays."""
    columns = _columns(_chosen(rows), np.arange(rows))
    arrays = [columns["source"], columns["target"], _START + np.arange(rows) // _EDGES_A_SECOND]
    return [each.tolist() for each in arrays] if as_lists else arrays


def update(rows: int, call: str) -> float:
    """`call` is "update", or river's "learn_one" or "score_one and learn_one"."""
    from pastream.river import VertexDetector

    edges = list(zip(*timed_edges(rows, as_lists=True), strict=True))
    samples: list[Any] = [dict(zip(_KEYS, edge, strict=True)) for edge in edges]

    def work() -> None:
        monitor, detector = pastream.Monitor(), VertexDetector(time="time")
        for source, target, second in edges if call == "update" else ():
            monitor.update(source, target, second)
        for sample in samples if call == "learn_one" else ():
            detector.learn_one(sample)
        for sample in samples if call.startswith("score_one") else ():
            detector.score_one(sample)
            detector.learn_one(sample)

    return best(work, 1)


def in_batches(rows: int, size: int, form: str) -> float:
    """`form` is "lists", or "arrays" of Arrow and numpy. The batches are cut before the clock starts."""
    columns = timed_edges(rows, as_lists=form == "lists")
    batches = [[column[start : start + size] for column in columns] for start in range(0, rows, size)]

    def work() -> None:
        monitor = pastream.Monitor()
        for batch in batches:
            monitor.update_many(*batch)

    return best(work, 1)


def in_chunks(rows: int, size: int) -> float:
    """A watch of a plugin's source, which has a backlog of JSON messages and gives so many at a time."""
    edges = zip(*timed_edges(rows, as_lists=True), strict=True)
    messages = [json.dumps(dict(zip(_KEYS, edge, strict=True))).encode() for edge in edges]

    class Backlog(pastream.Source):
        def read(self, request: pastream.Request) -> Iterator[pastream.Chunk]:
            for start in range(0, rows, size):
                yield pastream.Chunk(messages[start : start + size], start + size, backlog=True)

    return best(lambda: pastream.watch(Backlog()).run(), 2)


def one_by_one(rows: int, taker: str, options: dict[str, Any]) -> float:
    """`taker` is the name of a public class, and `options` are its keywords."""
    edges = list(zip(*timed_edges(rows, as_lists=True), strict=True))

    def work() -> None:
        update = getattr(pastream, taker)(**options).update
        for source, target, time in edges:
            update(source, target, time)

    return best(work, 1)


def update_many(log: str, model: str, repeats: int) -> float:
    edges = pastream.read_edges(log, skip_bad_rows=True)
    return best(lambda: pastream.Monitor(model=model).update_many(edges), repeats)


def arrow_json_read(path: str) -> float:
    from pyarrow import json

    return best(lambda: json.read_json(path), 3)
