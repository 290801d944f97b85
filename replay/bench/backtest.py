"""What `pastream evaluate` costs with its defaults, beside one `watch` of the same log."""

import sys
from collections.abc import Iterator
from pathlib import Path

from replay.bench.processes import run, whole
from replay.bench.rows import Bench
from replay.tables import Row, judged

# Not from the studies: a child's peak memory starts at this process's, so this imports nothing large.
_LOGS = (
    "vis-citations.csv.gz", "soc-sign-bitcoinotc.csv", "CollegeMsg.txt.gz", "movietweetings-100K.dat.gz",
    "wikipedia-edits.txt.gz", "hepph-citations.csv.gz", "sx-mathoverflow-a2q.txt.gz", "darpa_original.zip",
)  # fmt: skip
_MOST = 30  # times one watch


def backtest(bench: Bench) -> Iterator[Row]:
    logs = [bench.logs / name for name in _LOGS] if bench.logs else []
    for log in (*logs, Path(bench.log(bench.size(300_000)))):
        watching = whole("watch", log, repeats=2)
        evaluating = run([sys.executable, "-m", "pastream", "evaluate", log])
        ratio = evaluating.seconds / watching.seconds
        work = f"evaluate {log.name}, whole process"
        yield (
            work,
            evaluating,
            "watch",
            watching,
            judged(f"{ratio:.0f} times the time", ratio <= _MOST),
            _MOST,
        )
