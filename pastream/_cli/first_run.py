"""Compile all the usual kernels at the first run, so that no later log has to wait again.

Each step of `_STEP_GROUPS` uses the package on a small log, which fills the cache of kernels. A group runs
in a process of its own, as `python -m` of this module with the group's number.
"""

import hashlib
import itertools
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

import pastream
from pastream._base.kernel_cache import KernelCache, cache_root
from pastream._cli.console import say

_VERTICES = 1500


def compile_when_needed() -> None:
    """Compile everything at the first kernel that is not in the cache, and say so: it looks like a hang."""
    KernelCache.on_miss = _compile_all


def _compile_all() -> bool:
    """Run the steps, unless that was done before or there is no cache. Returns whether they ran."""
    KernelCache.on_miss = None
    root = cache_root()
    done_mark = None if root is None else root / f"compiled-{_installation_hash()}"
    if done_mark is None or done_mark.exists():
        say("note: compiling for this machine, which takes a moment")
        return False
    total = sum(map(len, _STEP_GROUPS))
    finished = itertools.count(1)
    lock = threading.Lock()
    say(f"note: compiling for this machine, once, in {total} steps; this takes about a minute")

    def run(group: int) -> bool:
        # In a process of its own, since numba compiles under one lock, which this process holds now.
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(group)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        ) as child:
            for step in child.stdout or ():
                with lock:
                    say(f"note: compiled {next(finished)} of {total}: {step.strip()}")
        return child.returncode == 0

    with ThreadPoolExecutor(len(_STEP_GROUPS)) as pool:
        if run(0) and all(list(pool.map(run, range(1, len(_STEP_GROUPS))))):
            done_mark.touch()
    return True


def _installation_hash() -> str:
    """A hash that changes with whatever makes numba compile again."""
    files = sorted(Path(pastream.__file__).parent.rglob("*.py"))
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    facts = sys.version, numba.__version__, machine, [(str(each), each.stat().st_mtime) for each in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _sample_log(farm: bool = False) -> dict[str, Any]:
    """A small log with text for ids and ties in its times. A `farm` adds senders that share two targets."""
    edges = pastream.simulate(_VERTICES, 3, 0.1, 0.5, _VERTICES // 2, seed=1)
    if farm:
        senders = _VERTICES + 1 + np.arange(400) // 2
        edges = np.vstack([edges, np.column_stack([senders, 1000 + np.arange(400) % 2])])
    sources, targets = np.char.add("v", edges.astype(str)).T.tolist()
    return {"source": sources, "target": targets, "time": edges[:, 0].tolist()}


def _read_edges() -> None:
    for undirected in (False, True):
        pastream.Engine(undirected=undirected).update_many(pastream.read_edges(_sample_log()))
    pastream.Engine().update_many(pastream.read_edges(_sample_log(), bipartite=True))


def _watch(model: str) -> None:
    list(pastream.watch(_sample_log(farm=True), model=model))
    monitor = pastream.Monitor(model=model, max_vertices=_VERTICES // 2)
    monitor.update_many(*_sample_log().values())
    monitor.top()


def _update_single_edges() -> None:
    for model in ("pa", "adaptive"):
        timed, plain = pastream.Monitor(model=model), pastream.Monitor(model=model)
        for number, (source, target, time) in enumerate(zip(*_sample_log().values(), strict=True)):
            timed.update(source, target, time)
            plain.update(number, number // 2)
        timed.score(source, target)


def _judge_accounts() -> None:
    """Five senders choose the same targets in turn, so that the search for a ring runs to its end."""
    log = _sample_log()
    for row in range(100):
        for column, value in zip(
            log.values(), (f"a{row % 5}", f"v{900 + row // 5}", 2000 + row), strict=True
        ):
            column.append(value)
    pastream.detect(log, accounts=True)
    list(pastream.watch(log, accounts=True))
    for has_times in (True, False):
        monitor = pastream.Monitor(accounts=True, max_vertices=_VERTICES // 2)
        for source, target, time in zip(*log.values(), strict=True):
            monitor.update(source, target, time if has_times else None)


def _detect(model: str) -> None:
    result = pastream.detect(_sample_log(farm=model == "adaptive"), model=model, replicates=3, workers=1)
    result._repr_html_()


# The first group compiles what the others share. Those then run side by side.
_STEP_GROUPS: list[dict[str, Callable[[], None]]] = [
    {"reading edges": _read_edges},
    {
        "the learned baseline and its signals": lambda: _watch("adaptive"),
        "alerts under the paper's model": lambda: _watch("pa"),
        "single edges": _update_single_edges,
    },
    {
        "the paper's test": lambda: _detect("pa"),
        "the choice of a baseline": lambda: _detect("auto"),
        "rankings and charts": lambda: _detect("adaptive"),
        "accounts and rings": _judge_accounts,
    },
]

if __name__ == "__main__":
    logging.disable()
    for name, work in _STEP_GROUPS[int(sys.argv[1])].items():
        work()
        print(name, flush=True)
