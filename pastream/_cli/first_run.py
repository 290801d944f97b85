"""Compile all the usual paths at the first run, so that no later log has to wait again."""

import hashlib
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
    """At the first kernel that is not in the cache. The wait would look like a hang, so it is announced."""
    KernelCache.on_miss = _compile_all


def _compile_all() -> bool:
    KernelCache.on_miss = None
    root = cache_root()
    if root is None or (mark := root / f"compiled-{_installation()}").exists():
        say("note: compiling for this machine, which takes a moment")
        return False
    total, done, lock = sum(map(len, _LANES)), [0], threading.Lock()
    say(f"note: compiling for this machine, once, in {total} steps; this takes about a minute")

    def run(lane: int) -> bool:
        # In a process of its own, since numba compiles on one core, and this one is in its midst.
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(lane)], stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        ) as child:  # fmt: skip
            for step in child.stdout or ():
                with lock:
                    done[0] += 1
                    say(f"note: compiled {done[0]} of {total}: {step.strip()}")
        return child.returncode == 0

    with ThreadPoolExecutor(len(_LANES)) as pool:
        if run(0) and all(list(pool.map(run, range(1, len(_LANES))))):
            mark.touch()
    return True


def _installation() -> str:
    """Changes with whatever makes numba compile again."""
    files = sorted(Path(pastream.__file__).parent.rglob("*.py"))
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    facts = sys.version, numba.__version__, machine, [(str(each), each.stat().st_mtime) for each in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _log(farm: bool = False) -> dict[str, Any]:
    """With text for ids and ties in its times. A farm's senders all go to the same two vertices."""
    edges = pastream.simulate(_VERTICES, 3, 0.1, 0.5, _VERTICES // 2, seed=1)
    if farm:
        senders = _VERTICES + 1 + np.arange(400) // 2
        edges = np.vstack([edges, np.column_stack([senders, 1000 + np.arange(400) % 2])])
    sources, targets = np.char.add("v", edges.astype(str)).T.tolist()
    return {"source": sources, "target": targets, "time": edges[:, 0].tolist()}


def _take_edges() -> None:
    for undirected in (False, True):
        pastream.Engine(undirected=undirected).update_many(pastream.read_edges(_log()))
    pastream.Engine().update_many(pastream.read_edges(_log(), bipartite=True))


def _watch(model: str) -> None:
    list(pastream.watch(_log(farm=True), model=model))
    monitor = pastream.Monitor(model=model, max_vertices=_VERTICES // 2)
    monitor.update_many(*_log().values())
    monitor.top()


def _take_singles() -> None:
    for model in ("pa", "adaptive"):
        timed, plain = pastream.Monitor(model=model), pastream.Monitor(model=model)
        for number, (source, target, time) in enumerate(zip(*_log().values(), strict=True)):
            timed.update(source, target, time)
            plain.update(number, number // 2)
        timed.score(source, target)


def _detect(model: str) -> None:
    result = pastream.detect(_log(farm=model == "adaptive"), model=model, replicates=3, workers=1)
    result._repr_html_()


# The first lane is what the others share. Those run side by side.
_LANES: list[dict[str, Callable[[], None]]] = [
    {"reading edges": _take_edges},
    {
        "the learned baseline and its signals": lambda: _watch("adaptive"),
        "alerts under the paper's model": lambda: _watch("pa"),
        "single edges": _take_singles,
    },
    {
        "the paper's test": lambda: _detect("pa"),
        "the choice of a baseline": lambda: _detect("auto"),
        "rankings and charts": lambda: _detect("adaptive"),
    },
]

if __name__ == "__main__":
    logging.disable()
    for name, work in _LANES[int(sys.argv[1])].items():
        work()
        print(name, flush=True)
