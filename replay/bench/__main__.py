"""Run the benchmarks and print their tables.

A peer's COMMAND is given the path of a CSV file. Its last line of output is the seconds that its work
took, reading aside. For --midas the rows are source,target,tick; for --authors they are a graph as
`pastream simulate` writes it, with m = 3, and the work is one statistic with unknown δ.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from replay.bench import accounts, backtest, defaults, faults, rows, short_batches
from replay.bench.processes import figures
from replay.tables import Row, judged, show

_PEERS = {
    function.__name__.replace("_", "-"): function
    for function in (
        defaults.timed_singles, defaults.darpa, defaults.events, defaults.large_logs, defaults.odd_shapes,
        defaults.compiling, rows.simulation, rows.statistic, rows.detect, rows.retest, rows.batches,
        rows.singles, rows.files, rows.brokers, rows.start_up, accounts.accounts, backtest.backtest,
        short_batches.short_batches,
    )
}  # fmt: skip
_USUAL = (*_PEERS, "growth", "soak", "faults")
_PEERS["huge-log"] = defaults.huge_log


def _growth(bench: rows.Bench) -> Iterator[Row]:
    sizes = [(bench.size(edges), 3) for edges in (1e6, 1e7, 1e8)]
    for taker in ("engine", "pa", "adaptive"):
        # With few vertices, what the engine keeps for each edge stands out.
        for edges, m in sizes + [(bench.size(1e8), 100)] * (taker == "engine"):
            found = figures("scale", "growth", taker, edges, m)
            each_vertex = (found["bytes"] - found["id_bytes"]) / (edges / m)
            memory = (
                f"{found['bytes'] / edges:.1f} an edge"
                if taker == "engine"
                else f"{each_vertex:.0f} a vertex"
            )
            tested = f"{found['test_seconds']:.3g}" if taker == "engine" else ""
            yield (
                taker,
                f"{edges:,}",
                m,
                f"{found['seconds']:.3g}",
                tested,
                f"{found['bytes'] / 1e6:,.0f}",
                memory,
            )


def _soak(bench: rows.Bench) -> Iterator[Row]:
    for model in ("pa", "adaptive"):
        yield model, *(f"{size:.0f}" for size in figures("scale", "soak", model, bench.size(1e8)))


def _long(bench: rows.Bench) -> Iterator[Row]:
    for function in ("long_monitor", "long_engine"):
        for claim, holds in figures("scale", function, bench.size(2**31 + 10**7)).items():
            yield claim, judged("yes" if holds else "no", holds)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names",
        nargs="*",
        help=f"of {', '.join(_USUAL)} (the default), huge-log (needs 12 GB) and long (18 GB)",
    )
    parser.add_argument("--midas", metavar="COMMAND")
    parser.add_argument("--authors", metavar="COMMAND")
    parser.add_argument("--logs", type=Path, help="a folder with the real logs; without it they are left out")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the sizes")
    options = parser.parse_args()
    names = options.names or _USUAL
    if unknown := set(names) - {*_USUAL, *_PEERS, "long"}:
        parser.error(f"there is no benchmark {min(unknown)!r}")
    with tempfile.TemporaryDirectory() as folder:
        bench = rows.Bench(Path(folder), options.scale, options.midas, options.authors, options.logs)
        if set(names) & set(_PEERS):
            show(
                "Beside peers",
                rows.HEADER,
                (row for name in names if name in _PEERS for row in _PEERS[name](bench)),
            )
        if "growth" in names:
            show(
                "Growth",
                ("taker", "edges", "m", "seconds", "seconds to test", "peak MB", "bytes"),
                _growth(bench),
            )
        if "soak" in names:
            show("Soak: MB in use", ("baseline", "20%", "40%", "60%", "80%", "100%"), _soak(bench))
        if "faults" in names:
            faults.report(max(round(500 * options.scale), 3))
        if "long" in names:
            show("Past 2^31 edges", ("check", "holds"), _long(bench))


if __name__ == "__main__":
    main()
