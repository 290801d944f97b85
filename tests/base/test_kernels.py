"""How kernels are compiled and cached, and how they run where numba is turned off."""

import json
import os
import shutil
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


@kernels.inlined
def scaled(value, factor):
    return value * factor


@kernels.no_alloc
def scaled_twice(value):
    return scaled(value, 2) + scaled(value, 3)


@kernels.inlined
def same(values):
    return values


@kernels.kernel
def length(values):
    return len(same(values))


def test_a_callee_is_compiled_once_for_all_constants_and_python_can_call_it_too(monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: None)
    assert scaled_twice(10) == 50
    assert (len(scaled._callee.overloads), len(scaled.overloads)) == (1, 0)
    assert scaled(1.5, 2) == 3


def test_a_callee_without_reference_counts_may_not_return_an_array(monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: None)
    with pytest.raises(TypeError, match="same returns an array"):
        length(np.zeros(3))


MODULES = {
    "constants": "FACTOR = 2",
    "callee": """
from pastream._base.kernels import inlined
@inlined
def shifted(value):
    return value + 1
""",
    "caller": """
from callee import shifted
from constants import FACTOR
from pastream._base.kernels import no_alloc
@no_alloc
def result(rows):
    return FACTOR * shifted(rows[0].value)
""",
    "main": """
import sys, numpy as np
from caller import result
for kind in sys.argv[1:]:
    print(result(np.array([(10,)], [("value", kind)])))
print(sum(each.metadata is not None for each in result.overloads.values()))  # A loaded kernel has none.
found = {each.library.get_pointer_to_function(each.fndesc.mangled_name) for each in result.overloads.values()}
assert len(found) == len(result.overloads), "two versions have one name"
""",
}


class Program:
    """A kernel in files of its own. A run gives its result for each type of number, and how many compiled."""

    def __init__(self, folder):
        self.source, self.cache = folder / "source", folder / "cache"
        self.source.mkdir()
        for name, text in MODULES.items():
            (self.source / f"{name}.py").write_text(text)

    def start(self, *kinds):
        command = [sys.executable, "-B", self.source / "main.py", *kinds]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(self.cache)}
        return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)

    def run(self, *kinds):
        return printed(self.start(*kinds))


def printed(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.split()


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


def test_processes_compile_a_kernel_once_between_them_and_a_copy_elsewhere_reuses_it(program, tmp_path):
    processes = [program.start("i8") for _ in range(2)]
    assert sorted(map(printed, processes)) == [["22", "0"], ["22", "1"]]
    program.source = shutil.copytree(program.source, tmp_path / "copy", copy_function=shutil.copy)
    assert program.run("i8") == ["22", "0"]


def test_a_changed_callee_or_constant_is_compiled_again(program):
    assert program.run("i8") == ["22", "1"]
    (program.source / "callee.py").write_text(MODULES["callee"].replace("+ 1", "+ 2"))
    assert program.run("i8") == ["24", "1"]
    (program.source / "constants.py").write_text("FACTOR = 3")
    assert program.run("i8") == ["36", "1"]


def test_versions_for_two_records_that_two_processes_compiled_are_not_confused(program):
    assert program.run("i8") == ["22", "1"]
    assert program.run("f8") == ["22.0", "1"]
    assert program.run("i8", "f8") == ["22", "22.0", "0"]


@pytest.mark.parametrize("damage", [lambda kept: kept[:-1], lambda kept: kept[:-1] + b"?", lambda kept: b""])
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: tmp_path)
    for _ in range(2):
        with kernel_cache.entry("name") as entry:
            assert entry.contents is None
            entry.keep(b"code")
        with kernel_cache.entry("name") as entry:
            assert entry.contents == b"code"
        (tmp_path / "name").write_bytes(damage((tmp_path / "name").read_bytes()))


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: tmp_path / "deleted")
    assert kernels.no_alloc(first)(np.array([7])) == 7
