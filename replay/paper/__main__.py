"""`python -m replay.paper`: exit status 1 if a check fails, and 2 for bad usage."""

import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from pastream import PastreamError, __version__
from pastream._cli import console
from pastream._cli.first_run import announce_compiling
from pastream._parallel.replicates import Workers
from replay.paper import catalogue, report
from replay.paper.lab import Lab
from replay.processes import replicate_map

_OUT = Path(__file__).parents[1] / "out"

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command()
def replay(
    files: Annotated[list[Path] | None, typer.Argument(help="Experiments to run; all by default.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A few settings of each experiment.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where results and samples go.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")] = 1,
    plugin: Annotated[list[Path] | None, typer.Option(metavar="FILE.py", help="Load a plugin file.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster.")] = None,
) -> None:
    """Recompute the paper's tables and figures, and compare them with what it published."""
    experiments = [(path.stem, catalogue.load(path, quick)) for path in files or catalogue.FILES]
    folder = out or _OUT / ("paper-quick" if quick else "paper")
    started, sections, checks = time.monotonic(), [], []
    with replicate_map(Workers(workers, scheduler)) as map_runs:
        lab = Lab(folder / "samples", seed, map_runs, plugin or ())
        for number, (name, experiment) in enumerate(experiments, 1):
            console.say(
                f"[{number}/{len(experiments)}] {time.monotonic() - started:4.0f} s  {experiment.title}"
            )
            findings = experiment.run(lab)
            sections.append(report.section(name, experiment.title, findings, folder))
            checks += findings.checks
            for check in findings.failures:
                print(f"FAILED: {name}: {check}", flush=True)

    path, failed = folder / "report.md", sum(not check.holds for check in checks)
    tally = (
        f"{len(checks) - failed} of {len(checks)} checks hold; "
        f"{sum(check.published for check in checks)} of them compare our number with a published one."
    )
    origin = f"pastream {__version__}, {'quick' if quick else 'full'} profile, seed {seed}."
    text = "\n\n".join(["# The paper, replayed", f"{origin} {tally}", *sections])
    path.write_text(f"{text}\n", encoding="utf-8")
    console.say(
        f"{lab.computed} samples computed and {lab.reused} reused, in {time.monotonic() - started:.0f} s "
        f"({sum(os.times()[:4]):.0f} s of processor time on this machine)"
    )
    print(f"{tally} Tables and figures: {path}")
    raise typer.Exit(1 if failed else 0)


if __name__ == "__main__":
    console.set_up()
    announce_compiling()
    try:
        app(prog_name="python -m replay.paper")
    except (PastreamError, OSError) as error:
        console.say(f"error: {error}")
        sys.exit(2)
