"""What it costs to judge accounts: the same work with and without, and graphs with one enormous vertex."""

import logging
import time
from collections.abc import Iterator

import numpy as np

import pastream
from replay.bench.processes import Run, case
from replay.bench.rows import Bench
from replay.tables import Row, judged

_LOGS = (
    "darpa_original.zip",
    "hepph-citations.csv.gz",
    "sx-mathoverflow-a2q.txt.gz",
    "soc-sign-bitcoinotc.csv",
)


def _edges(log: str, rows: int) -> pastream.EdgeBatch:
    """A file; or so many rows of a shape: a "simulated" graph, or one with a "hub" or a "sprayer" in half."""
    if not rows:
        return pastream.read_edges(log, skip_bad_rows=True)
    sources, targets = pastream.simulate(rows // 3, 3, 0.1, seed=1).T.copy()
    if log != "simulated":
        ends = (sources, targets) if log == "sprayer" else (targets, sources)
        ends[0][::2], ends[1][::2] = 0, rows + np.arange(len(sources[::2]))
    return pastream.EdgeBatch(sources, targets)


def work(command: str, log: str, rows: int, accounts: bool) -> float:
    """Processor seconds, at the best of two runs."""
    logging.getLogger("pastream").setLevel(logging.ERROR)
    edges, seconds = _edges(log, rows), []
    for _ in range(2 if rows else 3):
        start = time.process_time()
        if command == "detect":
            pastream.detect(edges, model="adaptive", accounts=accounts)
        else:
            pastream.Monitor(accounts=accounts).update_many(edges)
        seconds.append(time.process_time() - start)
    return min(seconds)


def _run(command: str, log: str, rows: int, accounts: bool) -> Run:
    return case("work", command, log, rows, accounts, module="accounts")


def accounts(bench: Bench) -> Iterator[Row]:
    logs = [(name, str(bench.logs / name), 0) for name in _LOGS] if bench.logs else []
    for command in ("detect", "Monitor"):
        for name, log, rows in (*logs, ("a simulated graph", "simulated", bench.size(3e6))):
            on, off = (_run(command, log, rows, accounts) for accounts in (True, False))
            speed, memory = off.seconds / on.seconds, on.megabytes / off.megabytes
            ratios = judged(f"{speed:.2f}, at {memory:.2f} times the memory", speed >= 0.5 and memory <= 2)
            yield f"{command} with accounts, {name}", on, "without", off, ratios, "0.5, at 2"
        for shape in ("hub", "sprayer"):
            small, large = (_run(command, shape, bench.size(rows), True) for rows in (2e5, 2e6))
            ratio = large.seconds / small.seconds
            name = f"{command} with accounts, a {shape} of {bench.size(2e6) // 2:,} edges"
            yield (
                name,
                large,
                "a tenth of the rows",
                small,
                judged(f"{ratio:.1f} times the time", ratio <= 20),
                20,
            )
