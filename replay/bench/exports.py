"""Logs as users bring them, with string ids and times, and the timed work on them."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

import pastream
from replay.bench.cases import best, simulated

_START = 1_700_000_000
_EDGES_A_SECOND = 3


def _named(prefix: str, numbers: Any) -> Any:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast("string"), "")


def _columns(rows: int, target_prefix: str = "user-") -> dict[str, Any]:
    edges = simulated(rows // 3 + 2)[3 : rows + 3]
    seconds = (_START + np.arange(rows) // _EDGES_A_SECOND).astype("M8[s]")
    clock = pc.replace_substring(pa.array(seconds).cast("string"), " ", "T")
    return {
        "source": _named("user-", edges[:, 0]),
        "target": _named(target_prefix, edges[:, 1]),
        "time": pc.binary_join_element_wise(clock, "Z", ""),
    }


def write(path: str, rows: int, form: str) -> float:
    """`form` is "sorted", "unsorted", "star" or "events": nested JSON, a quarter of it of another type."""
    columns = _columns(rows, "org/repo-" if form == "events" else "user-")
    if form == "star":
        columns |= {"source": _named("user-", np.arange(rows)), "target": pa.repeat("hub", rows)}
    table = pa.table(columns)
    if form == "unsorted":
        table = table.take(np.random.default_rng(1).permutation(rows))
    if form == "events":
        kinds = pa.array(["WatchEvent", "PushEvent"]).take(np.arange(rows) % 4 // 3)
        parts = (
            '{"id":"', _named("3", np.arange(rows)), '","type":"', kinds, '","actor":{"id":1,"login":"',
            columns["source"], '"},"repo":{"id":2,"name":"', columns["target"],
            '"},"payload":{"action":"started"},"public":true,"created_at":"', columns["time"], '"}\n',
        )  # fmt: skip
        Path(path).write_bytes(pc.binary_join_element_wise(*parts, "").buffers()[2])
    else:
        csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    return 0.0


def write_ticks(log: str, path: str) -> float:
    """For MIDAS: numbered vertices, and a tick for each distinct time."""
    edges = pastream.read_edges(log, skip_bad_rows=True)
    ids = pa.concat_arrays([edges.sources, edges.targets]).dictionary_encode().indices.to_numpy()
    ticks = np.unique(np.asarray(edges.times), return_inverse=True)[1] + 1
    table = pa.table([ids[: len(edges)], ids[len(edges) :], ticks], ["source", "target", "tick"])
    csv.write_csv(table, path, csv.WriteOptions(include_header=False))
    return 0.0


def update(rows: int, call: str) -> float:
    """`call` is "update", or river's "learn_one" or "score_one and learn_one"."""
    from pastream.river import VertexDetector

    columns = _columns(rows)
    seconds = (_START + np.arange(rows) // _EDGES_A_SECOND).tolist()
    edges = list(zip(columns["source"].to_pylist(), columns["target"].to_pylist(), seconds, strict=True))
    samples: list[Any] = [dict(zip(columns, edge, strict=True)) for edge in edges]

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


def update_many(log: str, model: str, repeats: int) -> float:
    edges = pastream.read_edges(log, skip_bad_rows=True)
    return best(lambda: pastream.Monitor(model=model).update_many(edges), repeats)


def arrow_json_read(path: str) -> float:
    from pyarrow import json

    return best(lambda: json.read_json(path), 3)
