"""Each piece of work beside its peer, with the ratio and the target."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from replay.bench.processes import Run, case, figures, in_turns, python, self_timed, whole
from replay.tables import Row, judged

HEADER = "work", "pastream", "peer", "peer's time", "speed ratio", "target"
_IMPORTS = "import numba, numpy, pyarrow.compute, pyarrow.csv, pydantic.main, typer"


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float
    midas: str | None
    authors: str | None
    logs: Path | None

    def size(self, full: float) -> int:
        return max(300, round(full * self.scale))

    def log(self, vertices: int, form: str = "integers") -> str:
        path = self.folder / f"{form}-{vertices}.csv"
        if not path.exists():
            case("write_log", str(path), vertices, form)
        return str(path)

    def peer(self, command: str | None, vertices: int, form: str, repeats: int) -> Run | None:
        if command is None:
            return None
        return min(self_timed([*shlex.split(command), self.log(vertices, form)]) for _ in range(repeats))


def beside(work: str, ours: Run, peer: str, theirs: Run | None, least: float | None) -> Row:
    if theirs is None:
        return work, ours, peer, "no command given", "", least or ""
    ratio = theirs.seconds / ours.seconds
    shown = f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.3g}"
    return work, ours, peer, theirs, judged(shown, ratio >= (least or 0)), f"{least:.4g}" if least else ""


def within(work: str, ours: Run, seconds: float) -> Row:
    return work, judged(str(ours), ours.seconds <= seconds), "", "", "", f"{seconds:.3g} s"


def simulation(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e6)
    yield beside(
        f"simulate {size:,} vertices",
        case("simulate", size),
        "NetworKit",
        case("networkit_generator", size),
        3,
    )


def statistic(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e5)
    work, ours = f"one statistic, all of {size:,} vertices", case("statistic", size)
    yield within(work, ours, max(0.02, 2 * case("simulate", size).seconds))
    yield beside(work, ours, "naive, ten candidates", case("naive_statistic", size), None)
    yield beside(work, ours, "the authors' code", bench.peer(bench.authors, size, "integers", 1), 1000)


def detect(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e5)
    both, one = (whole("detect", bench.log(size), "--workers", workers) for workers in (2, 1))
    yield within(f"detect, {size:,} vertices, whole process", both, 5)
    rest = whole("detect", bench.log(size), "--replicates", 0)
    yield beside("the same without its bootstrap", rest, "importing its libraries", python(_IMPORTS), None)
    yield beside("the whole on two cores", both, "one core", one, 1.7)
    both, one = (case("bootstrap", size, workers) for workers in (2, 1))
    yield beside("its bootstrap alone on two cores", both, "one core", one, None)


def retest(bench: Bench) -> Iterator[Row]:
    size = bench.size(5e5)
    for model, tie in (("pa", 1), ("pa", 7), ("auto", 1)):
        work = f"1,000 edges more and a test, {model}, after {3 * size:,} edges, {tie} a second"
        again, fresh = in_turns(
            *(partial(case, "retest", model, size, tie, fresh) for fresh in (False, True))
        )
        yield beside(work, again, "a fresh engine", fresh, 10)


def batches(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e6)
    midas = bench.peer(bench.midas, size, "ticks", 5)
    for model, least in (("pa", 1.0), ("adaptive", 0.25)):
        yield beside(
            f"update_many, {model}, {3 * size:,} edges",
            case("update_many", model, size),
            "MIDAS-R",
            midas,
            least,
        )


def singles(bench: Bench) -> Iterator[Row]:
    size = bench.size(50_000)
    kinds = ("pa", False), ("pa", True), ("adaptive", False)
    trees, *ours = in_turns(
        partial(case, "half_space_trees", size),
        *(partial(case, "update", model, size, as_text) for model, as_text in kinds),
    )
    for (model, as_text), done in zip(kinds, ours, strict=True):
        work = f"update, {model}, {3 * size:,} calls, {'string' if as_text else 'integer'} ids"
        yield beside(work, done, "HalfSpaceTrees", trees, 10)


def files(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e7 / 3)
    for form, most in (("integers", 3), ("strings", 6)):
        log = bench.log(size, form)
        work, arrow = f"watch, {3 * size:,} rows of {form}", case("arrow_read", log)
        yield beside(work, case("watch_in_process", log), "pyarrow's read", arrow, 1 / most)
        yield beside(
            "the same, whole process", whole("watch", log, "--model", "pa"), "pyarrow's read", arrow, None
        )


def brokers(bench: Bench) -> Iterator[Row]:
    for name, rates in figures("brokers", "measure_brokers", bench.size(600_000)).items():
        ours, theirs = (f"{rates[key]:,.0f} a second" for key in ("watch", "bare"))
        yield (
            f"watch, {name}",
            ours,
            "bare client",
            theirs,
            judged(f"{rates['ratio']:.2f}", rates["ratio"] >= 0.7),
            0.7,
        )


def start_up(bench: Bench) -> Iterator[Row]:
    yield within("--help", whole("--help"), 0.4)
    yield within("detect, 1,000 edges", whole("detect", bench.log(334)), 2)
