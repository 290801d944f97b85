"""Many keys beside one: `python -m replay.bench.keys`. Each figure is from a process of its own, on Linux."""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import pastream
from pastream._watch.watcher import Watcher
from replay.bench.processes import figures, peak_rise
from replay.studies.streams import churn
from replay.tables import Row, judged, show


def _write(path: Path, edges: int, keys: int, timed: bool) -> None:
    """Keys take turns at random, or one after another if each has one edge."""
    sources, targets = churn(0, edges, 1)
    owners = np.arange(edges) if keys == edges else np.random.default_rng(1).integers(0, keys, edges)
    columns = {"source": sources, "target": targets, "tenant": owners}
    csv.write_csv(pa.table(columns | ({"time": np.arange(edges)} if timed else {})), path)


def watched(path: str, state: str | None) -> dict[str, float]:
    """Processor seconds after a warm-up, the rise in peak memory, and the longest save."""
    with Path(path).open() as file:
        Path(f"{path}.head").write_text("".join(file.readline() for _ in range(1000)))
    pastream.watch(f"{path}.head", key="tenant").run()
    saves, save = [0.0], Watcher._save  # noqa: SLF001

    def timed_save(watcher: Watcher, always: bool = False, may_fork: bool = False) -> None:
        watcher._graphs.settle()  # noqa: SLF001
        began = time.perf_counter()
        save(watcher, always, may_fork)
        saves.append(time.perf_counter() - began)

    Watcher._save = timed_save  # type: ignore[method-assign, assignment]  # noqa: SLF001
    rise, began = peak_rise(), time.process_time()
    pastream.watch(path, key="tenant", state=state, checkpoint_every=float("inf")).run()
    return {"seconds": time.process_time() - began, "bytes": rise(), "save_seconds": max(saves)}


def speeds(folder: Path, sizes: list[int]) -> Iterator[Row]:
    for edges in sizes:
        for timed in (False, True):
            seconds = []
            for keys in (1, 10_000):
                _write(folder / "log.csv", edges, keys, timed)
                seconds.append(figures("keys", "watched", str(folder / "log.csv"), None)["seconds"])
            one, many = seconds
            ratio = judged(f"{many / one:.1f}", many <= 3 * one)
            yield f"{edges:,}", "yes" if timed else "no", f"{one:.1f} s", f"{many:.1f} s", ratio


def footprints(folder: Path, keys: int) -> Iterator[Row]:
    for timed in (False, True):
        _write(folder / "log.csv", keys, keys, timed)
        state = folder / f"state-{timed}"
        found = figures("keys", "watched", str(folder / "log.csv"), str(state))
        size, saving = found["bytes"] / keys / 1000, found["save_seconds"]
        yield (
            "yes" if timed else "no", judged(f"{size:.1f} kB", size <= 8),
            judged(f"{saving:.1f} s", saving <= 5),
            f"{max(state.glob('checkpoint-*')).stat().st_size / 1e6:.0f} MB", f"{found['seconds']:.0f} s",
        )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, nargs="*", default=[2 * 10**6, 10**7])
    parser.add_argument("--keys", type=int, default=100_000, help="how many have one edge each; 0 for none")
    options = parser.parse_args(sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        header = "edges", "times", "one key", "10,000 keys", "ratio (at most 3)"
        show("Processor time of a watch", header, speeds(Path(folder), options.edges))
        if options.keys:
            header = "times", "a key (8 kB)", "a save (5 s)", "checkpoint", "processor time"
            show(f"{options.keys:,} keys of one edge", header, footprints(Path(folder), options.keys))


if __name__ == "__main__":
    main()
