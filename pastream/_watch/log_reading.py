"""A finished log, in time order and at any pace. It is resumed by reading it again and skipping."""

import json
import threading
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pastream._base.columns import spelled
from pastream._base.errors import SettingsError
from pastream._graph.edges import NO_EDGES, EdgeBatch, rows_of
from pastream._input.decoded import BadRow
from pastream._input.inference.layout_chooser import LayoutChooser
from pastream._input.log import LogStream
from pastream._parallel.phases import report
from pastream._watch.fetch import Fetch
from pastream._watch.plan import Plan
from pastream._watch.sources.contract import DifferentSourceError, different_source

_SAMPLE_STEP = 1024  # edges between two that are checksummed: spelling them all would double the reading
_TICK_SECONDS = 0.02  # edges that fall due within this go together
_START = {"edge": 0, "_rejected": 0, "_undated": 0}


def log_fetches(
    data: Any, name: str, plan: Plan, position: dict[str, Any] | None, stop: threading.Event,
    settler: LayoutChooser | None = None,
) -> Iterator[Fetch]:  # fmt: skip
    """An extended log may have new rows that sort among those read. They are then taken after them."""
    saved: dict[str, Any] = position or _START
    cuts = saved.get("_cuts")
    try:
        yield from _fetches(data, name, plan, saved, stop, settler, [])
    except DifferentSourceError:
        if cuts is None or hasattr(data, "read"):
            raise
        yield from _fetches(data, name, plan, saved, stop, settler, cuts or [saved["edge"]])


def _fetches(
    data: Any, name: str, plan: Plan, saved: dict[str, Any], stop: threading.Event,
    settler: LayoutChooser | None, cuts: list[int],
) -> Iterator[Fetch]:  # fmt: skip
    bad: list[BadRow] = []
    stream = LogStream(data, plan.read, True, bad.append, cuts, settler)
    checksums = _Checksums()
    counted = {kind: saved.get(f"_{kind}", 0) for kind in ("rejected", "undated", "filtered")}
    pace = _Pace(plan.speed, name, stop) if plan.speed else None

    def fetch(batch: EdgeBatch, ends_tie: bool = False) -> Fetch:
        checksums.add(batch)
        # Bad rows at the end of what has been read come after its edges, so that a run of them shows.
        held = min(stream.trailing, len(bad)) if len(batch) else 0
        now = {"rejected": stream.skipped - held, "undated": stream.undated, "filtered": stream.filtered}
        new = {kind: max(0, now[kind] - count) for kind, count in counted.items()}
        counted.update({kind: counted[kind] + count for kind, count in new.items()})
        fresh = bad[len(bad) - held - new["rejected"] : len(bad) - held]
        del bad[: len(bad) - held]
        trailing = 0 if len(batch) else min(stream.trailing, len(fresh))
        position = {**checksums.marks, **{f"_{kind}": count for kind, count in counted.items()}}
        return Fetch(
            batch, fresh, new["undated"], new["filtered"], trailing,
            place={"position": position | {"_cuts": stream.cuts}}, ends_tie=ends_tie,
        )  # fmt: skip

    changed = different_source(
        name, f"in time order, it does not begin with the {saved['edge']:,} edges read"
    )
    for batch in stream:
        if (known := saved["edge"] - checksums.marks["edge"]) > 0:
            checksums.add(rows_of(batch, slice(known)))
            if checksums.marks["edge"] < saved["edge"]:
                continue
            if not checksums.marks.items() <= saved.items():
                raise changed
            batch = rows_of(batch, slice(known, None))
        for part, ends_tie in pace.parts(batch) if pace else [(batch, False)] * (len(batch) > 0):
            yield fetch(part, ends_tie)
    if checksums.marks["edge"] < saved["edge"]:
        raise changed
    yield fetch(NO_EDGES)


class _Checksums:
    """Of a sample of the edges and of the last, which do not depend on the batching."""

    def __init__(self) -> None:
        self.marks = {"edge": 0, "_sample": 0, "_last": 0}

    def add(self, batch: EdgeBatch) -> None:
        if not len(batch):
            return
        count, checksum = self.marks["edge"], self.marks["_sample"]
        part = rows_of(
            batch, np.append(np.arange(-count % _SAMPLE_STEP, len(batch), _SAMPLE_STEP), len(batch) - 1)
        )
        columns = [
            spelled(column).to_pylist()
            for column in (part.sources, part.targets, part.times)
            if column is not None
        ]
        *sample, last = (json.dumps(edge).encode() for edge in zip(*columns, strict=True))
        checksum = zlib.crc32(b"".join(sample), checksum)
        self.marks = {"edge": count + len(batch), "_sample": checksum, "_last": zlib.crc32(last)}


class _Pace:
    """Holds each edge back until its time has come, on a clock that starts at the first."""

    def __init__(self, speed: float, name: str, stop: threading.Event) -> None:
        self._speed, self._name, self._stop = speed, name, stop
        self._origin: tuple[float, float] | None = None  # the log's time, and the clock's

    def parts(self, batch: EdgeBatch) -> Iterator[tuple[EdgeBatch, bool]]:
        """Runs of edges, each with whether the next edge has a later time."""
        if not len(batch):
            return
        if batch.times is None or batch.scale is None:
            raise SettingsError(
                f"--speed replays a log by its times, and {self._name} has none; --time names them"
            )
        times = batch.scale.numbers(np.maximum.accumulate(batch.times))
        self._origin = self._origin or (float(times[0]), time.monotonic())
        due, start = self._origin[1] + (times - self._origin[0]) / self._speed, 0
        report("Replaying")
        while start < len(batch):
            if (wait := due[start] - time.monotonic()) > 0:
                self._stop.wait(min(max(wait, _TICK_SECONDS), threading.TIMEOUT_MAX))
            if self._stop.is_set():
                raise InterruptedError  # Nobody waits for the rest.
            end = int(np.searchsorted(due, time.monotonic(), side="right"))
            if end > start:
                yield rows_of(batch, slice(start, end)), end < len(batch)
                start = end
