"""`pastream simulate`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from pastream._cli import options


def simulate(
    vertices: options.VerticesOption,
    m: options.MOption,
    delta: Annotated[float, typer.Option(metavar="D", help="Added to every degree; above -m.")],
    beta: Annotated[float, typer.Option(metavar="B", help="The anomaly's strength.")] = 0.0,
    tau: Annotated[
        int | None, typer.Option("--tau", metavar="TAU", help="The vertex that is anomalous.")
    ] = None,
    seed: options.SeedOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
    ] = None,
) -> None:
    """Write a preferential attachment graph as CSV, with or without an anomaly."""
    import pyarrow
    import pyarrow.csv

    import pastream

    edges = pastream.simulate(vertices=vertices, m=m, delta=delta, beta=beta, tau=tau, seed=seed)
    with (
        nullcontext(sys.stdout.buffer) if output is None or str(output) == "-" else output.open("wb") as file
    ):
        file.write(b"source,target\n")  # Arrow would put the names in quotes
        table = pyarrow.table({"source": edges[:, 0], "target": edges[:, 1]})
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, batch_size=2**16))
        file.flush()
