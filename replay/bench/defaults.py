"""The default settings on string ids and times, each beside its peer."""

import shlex
import sys
from collections.abc import Iterator
from functools import partial

from replay.bench.processes import Run, case, in_turns, python, run, self_timed, whole
from replay.bench.rows import Bench, beside
from replay.tables import Row, judged

_case = partial(case, module="exports")
_DARPA = "darpa_original.zip"
_FIRST_LOGS = (
    "soc-sign-bitcoinotc.csv",
    "vis-citations.csv.gz",
    "CollegeMsg.txt.gz",
    "wikipedia-edits.txt.gz",
)
_COMPILING = "compiling"


def _export(bench: Bench, rows: float, form: str) -> str:
    path = bench.folder / f"{form}-{bench.size(rows)}"
    if not path.exists():
        _case("write", str(path), bench.size(rows), form)
    return str(path)


def timed_singles(bench: Bench) -> Iterator[Row]:
    size = bench.size(50_000)
    targets = {"update": 5, "learn_one": 5, "score_one and learn_one": 3}
    trees, *ours = in_turns(
        partial(case, "half_space_trees", size),
        *(partial(_case, "update", 3 * size, call) for call in targets),
    )
    for (call, least), done in zip(targets.items(), ours, strict=True):
        yield beside(
            f"{call}, {3 * size:,} calls, string ids and a time", done, "HalfSpaceTrees", trees, least
        )


def darpa(bench: Bench) -> Iterator[Row]:
    if bench.logs is None:
        return
    log, ticks, midas = str(bench.logs / _DARPA), str(bench.folder / "darpa-ticks.csv"), None
    if bench.midas:
        _case("write_ticks", log, ticks)
        midas = min(self_timed([*shlex.split(bench.midas), ticks]) for _ in range(5))
    # `pa` does not fit this log, and its 30,000 alerts make one run long enough.
    default, misfit = _case("update_many", log, "auto", 3), _case("update_many", log, "pa", 1)
    yield beside("update_many, DARPA with its times", default, "MIDAS-R", midas, 0.25)
    yield beside('the same with model="pa"', misfit, "the default", default, 0.5)


def events(bench: Bench) -> Iterator[Row]:
    log, ends = _export(bench, 2e6, "events"), ("--source", "actor.login", "--target", "repo.name")
    peers = {
        "pyarrow's read, whole process": python(f"from pyarrow import json; json.read_json({log!r})"),
        "pyarrow's read alone, warm": _case("arrow_json_read", log),
    }
    for flags in ((), ("--where", "type=WatchEvent")):
        work = f"{' '.join(['watch', *flags])}, {bench.size(2e6):,} nested JSON events, whole process"
        ours = whole("watch", log, *ends, *flags)
        yield from (beside(work, ours, peer, theirs, 1 / 2.5) for peer, theirs in peers.items())


def large_logs(bench: Bench) -> Iterator[Row]:
    """The paper's test wins on the unsorted rows, and the learned baseline on the ratings."""
    for form, *flags in (("unsorted",), ("ratings", "--no-accounts")):
        small, large = (whole("detect", _export(bench, rows, form), *flags, repeats=1) for rows in (1e6, 1e7))
        work = f"{' '.join(['detect', *flags])}, {bench.size(1e7):,} rows, {form}"
        yield _tenfold(work, small, large)
        yield (
            "its memory",
            judged(f"{large.megabytes:,.0f} MB", large.megabytes <= 1500),
            "",
            "",
            "",
            "1,500 MB",
        )


def huge_log(bench: Bench) -> Iterator[Row]:
    small = whole("detect", _export(bench, 1e7, "unsorted"), repeats=1)
    large = run([sys.executable, "-m", "pastream", "detect", _export(bench, 1e8, "unsorted")])
    yield _tenfold(f"detect, {bench.size(1e8):,} rows, unsorted", small, large)


def _tenfold(work: str, small: Run, large: Run) -> Row:
    ratio = large.processor_seconds / small.processor_seconds
    return (
        work, f"{large}, {large.processor_seconds:.3g} s of processor",
        "a tenth of the rows", f"{small}, {small.processor_seconds:.3g} s of processor",
        judged(f"{ratio:.1f} times the processor time", ratio <= 13), 13,
    )  # fmt: skip


def odd_shapes(bench: Bench) -> Iterator[Row]:
    log, rows = _export(bench, 1e5, "sorted"), f"{bench.size(1e5):,} rows"
    usual, star = whole("detect", log), whole("detect", _export(bench, 1e5, "star"))
    yield beside(f"detect, a star of {rows}", star, "an ordinary log", usual, 0.5)
    for top in (1000, 10_000):
        done = whole("detect", log, "--model", "adaptive", "--top", top, repeats=1)
        yield (
            f"detect --model adaptive --top {top}, {rows}",
            judged(str(done), done.megabytes <= 600),
            "",
            "",
            "",
            "600 MB",
        )


def compiling(bench: Bench) -> Iterator[Row]:
    """Each command with an empty cache of kernels, and then on other logs with the cache that it left."""
    logs = [*(bench.logs / name for name in _FIRST_LOGS if bench.logs), bench.log(1000)]
    for command in ("detect", "watch"):
        cache = {"NUMBA_CACHE_DIR": str(bench.folder / f"cache-{command}")}
        first, *others = (run([sys.executable, "-m", "pastream", command, log], cache) for log in logs)
        again = run([sys.executable, "-m", "pastream", command, logs[0]], cache)
        is_cached = _COMPILING not in again.output
        yield f"the first {command}, which compiles", first, "", "", "", ""
        yield (
            "the same again",
            again,
            "",
            "",
            judged("cached" if is_cached else "compiles", is_cached),
            "cached",
        )
        if others:
            yield (
                f"the slowest first {command} of {len(others)} other logs after it",
                max(others),
                "",
                "",
                "",
                "",
            )
