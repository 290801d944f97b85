"""Measure in a fresh process, so that each figure has its own peak memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pastream._watch.health.memory import memory, numbers_in

_MEGABYTES_A_UNIT = 1e-6 if sys.platform == "darwin" else 1024e-6


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    processor_seconds: float

    def __str__(self) -> str:
        duration = f"{1000 * self.seconds:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"
        return f"{duration}, {self.megabytes:,.0f} MB"


def peak_rise() -> Callable[[], float]:
    """How far memory has peaked above what it is now. `getrusage` would count the parent's peak too."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = memory().used
    return lambda: 1024 * numbers_in(Path("/proc/self/status"))["VmHWM"] - before


def run(command: Sequence[object], variables: Mapping[str, str] | None = None) -> Run:
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env={**os.environ, **(variables or {})},
    ) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{command} failed:\n{output}")
    return Run(
        time.perf_counter() - start,
        usage.ru_maxrss * _MEGABYTES_A_UNIT,
        output,
        usage.ru_utime + usage.ru_stime,
    )


def self_timed(command: Sequence[object]) -> Run:
    """For a command whose last line is the seconds that its work took."""
    done = run(command)
    return done._replace(seconds=float(done.output.splitlines()[-1]))


def whole(*arguments: object, repeats: int = 3) -> Run:
    """The best time of a whole `pastream` process, after one run to warm up."""
    return _best([sys.executable, "-m", "pastream", *arguments], repeats)


def python(code: str) -> Run:
    """The same for a process that runs this code."""
    return _best([sys.executable, "-c", code], 3)


def _best(command: Sequence[object], repeats: int) -> Run:
    return min([run(command) for _ in range(repeats + 1)][1:])


def in_turns(*measures: Callable[[], Run]) -> list[Run]:
    """The best of three runs of each. They take turns, since a machine's speed drifts."""
    return list(map(min, zip(*([measure() for measure in measures] for _ in range(3)), strict=True)))


def calling(module: str, function: str, *arguments: object) -> list[str]:
    code = f"import json, replay.bench.{module} as cases; print(json.dumps(cases.{function}(*{arguments!r})))"
    return [sys.executable, "-c", code]


def case(function: str, *arguments: object, module: str = "cases") -> Run:
    return self_timed(calling(module, function, *arguments))


def figures(module: str, function: str, *arguments: object) -> Any:
    return json.loads(run(calling(module, function, *arguments)).output.splitlines()[-1])
