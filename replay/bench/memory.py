"""Memory over an endless stream, and alerts during a save: `python -m replay.bench.memory`. On Linux."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pastream
from pastream._watch.health.memory import memory
from replay.studies.streams import churn
from replay.tables import Row, judged, show

_BATCH, _STAGES = 2**17, 10
_FLAT = 1.1  # of the figure after the second stage, by when the limit has long been reached
_BURST, _PATIENCE = 200, 300.0


def soak(folder: Path, edges: int, most: int) -> Iterator[Row]:
    """Timed edges among ids that churn. A stage ends with a burst, a save, and a load of that file."""
    monitor, path, stages = pastream.Monitor(max_vertices=most), folder / "saved", []
    for stage in range(1, _STAGES + 1):
        began, before, used = time.process_time(), monitor.edges, 0.0
        while (size := min(_BATCH, edges * stage // _STAGES - monitor.edges)) > 0:
            sources, targets = churn(monitor.edges, size, 1)
            if monitor.edges + size == edges * stage // _STAGES:
                targets[-10 * _BURST :: 10] = customer = targets.max()
            alerts = monitor.update_many(sources, targets, monitor.edges + np.arange(size))
            used = max(used, memory().used)
        is_found = str(customer) in {alert.vertex for alert in alerts}
        pace = 1e6 * (time.process_time() - began) / (monitor.edges - before)
        monitor.save(path)
        del monitor
        began = time.process_time()
        monitor = pastream.Monitor.load(path)
        restart, saved = time.process_time() - began, path.stat().st_size
        stages.append((used, saved / monitor.vertices))
        is_flat = [
            stage < 3 or now <= _FLAT * was for now, was in zip(stages[-1], stages[:2][-1], strict=True)
        ]
        yield (
            f"{monitor.edges:,}", f"{monitor.vertices:,}", judged(f"{used / 1e6:.0f} MB", is_flat[0]),
            judged(f"{saved / 1e6:.0f} MB", is_flat[1]), f"{restart:.2f} s", f"{pace:.2f} µs",
            monitor.alert_count, judged("yes" if is_found else "no", is_found),
        )  # fmt: skip


def delays(folder: Path, vertices: int, trials: int = 5) -> Iterator[Row]:
    """A followed file gets a burst just as a save begins."""
    log, state, alerts = folder / "log.csv", folder / "state", folder / "alerts"
    np.savetxt(
        log, pastream.simulate(vertices, 1, 0.1, seed=1), "%d", ",", header="source,target", comments=""
    )
    pastream.watch(log, state=state).run()
    alerts.touch()
    command = "watch", log, "--follow", "--state", state, "--alerts", alerts, "--checkpoint-every", 0

    def append(sources: range, target: int) -> None:
        with log.open("a") as file:
            file.write("".join(f"{source},{target}\n" for source in sources))

    def is_saving() -> bool:
        return any(state.glob("checkpoint-*.partial"))

    with subprocess.Popen(
        [sys.executable, "-m", "pastream", *map(str, command)], stderr=subprocess.DEVNULL
    ) as watch:
        try:
            for trial in range(trials):
                first = vertices * (trial + 2)
                target = vertices // 2 + trial
                deadline = time.monotonic() + _PATIENCE
                append(range(first - 1, first), 1)
                while not is_saving() and time.monotonic() < deadline:
                    time.sleep(0.002)
                began, delay, saving = time.monotonic(), 0.0, 0.0
                append(range(first, first + _BURST), target)
                while not (delay and saving) and time.monotonic() < deadline:
                    time.sleep(0.002)
                    delay = delay or (f'"{target}"' in alerts.read_text()) * (time.monotonic() - began)
                    saving = saving or (not is_saving()) * (time.monotonic() - began)
                size = max(state.glob("checkpoint-*[0-9]")).stat().st_size
                yield f"{size / 1e6:,.0f} MB", f"{saving:.2f} s", judged(f"{delay:.2f} s", 0 < delay <= 1)
        finally:
            watch.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=10**8, help="of the soak; 0 for none")
    parser.add_argument("--max-vertices", type=int, default=500_000)
    parser.add_argument(
        "--vertices", type=int, default=5_000_000, help="of the state that is saved; 0 for none"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.edges:
            header = (
                "edges",
                "vertices",
                "most memory",
                "saved",
                "loading",
                "an edge",
                "alerts",
                "burst found",
            )
            show("A soak of churning ids", header, soak(Path(folder), options.edges, options.max_vertices))
        if options.vertices:
            columns = "checkpoint", "its save", "the alert's delay (1 s)"
            show(f"Saving {options.vertices:,} vertices", columns, delays(Path(folder), options.vertices))


if __name__ == "__main__":
    main()
