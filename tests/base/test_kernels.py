"""Kernels where numba is turned off, or lacks a private option."""

import json
import os
import subprocess
import sys

import numba.core.cpu
import numpy as np
import pytest

from pastream._base import kernel_cache, kernels

SCRIPT = """
import json, numpy as np, pastream
edges = pastream.simulate(200, 3, 0.1, 1.5, 100, seed=1)
sources, targets = np.char.add("v", edges.astype(str)).T
log = {"source": sources, "target": targets, "time": edges[:, 0] // 2}
results = [pastream.detect(log, model=model, replicates=3, top=2) for model in ("auto", "adaptive")]
monitor = pastream.Monitor()
alerts = [alert for edge in edges.tolist() for alert in monitor.update(*edge)]
alerts += pastream.watch(log, screen="ratio", undirected=True)
found = [*(each for result in results for each in result.ranking), *alerts]
print(json.dumps({f"{place} {each.vertex}": each.evidence for place, each in enumerate(found)}))
"""


def test_without_the_compiler_results_are_the_same(capsys):
    exec(SCRIPT, {})
    compiled = json.loads(capsys.readouterr().out)
    command = [sys.executable, "-W", "error", "-c", SCRIPT]
    interpreted = json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
    assert len(compiled) >= 6
    # Python works in double precision where a few compiled products are single.
    assert interpreted == pytest.approx(compiled, rel=1e-4)


def first(values):
    return values[0]


def test_a_numba_without_its_private_option_still_compiles(monkeypatch):
    (owner,) = (each for each in numba.core.cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(each))
    monkeypatch.delattr(owner, "_nrt")
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: None)
    assert kernels.no_alloc(first)(np.array([7])) == 7
