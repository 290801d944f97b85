import os
import pickle
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import pastream

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def files_of(package):
    return {path.relative_to(package) for path in package.rglob("*.*") if "__pycache__" not in path.parts}


def test_the_wheel_holds_the_whole_package_and_nothing_else(unpacked):
    information = f"pastream-{pastream.__version__}.dist-info"
    assert {path.name for path in unpacked.iterdir()} == {"pastream", information}
    assert Path("py.typed") in files_of(unpacked / "pastream")
    assert files_of(unpacked / "pastream") == files_of(ROOT / "pastream")


def test_the_wheel_writes_a_report_and_runs_its_command_outside_the_checkout(unpacked, tmp_path):
    result = pastream.detect(pastream.simulate(vertices=200, m=3, delta=0.1, beta=2, tau=100, seed=1), top=1)
    (tmp_path / "result").write_bytes(pickle.dumps(result))
    script = f"""
import importlib.metadata, pathlib, pickle, pastream
from pastream._report.page import write_report
assert pastream.__file__.startswith({str(unpacked)!r}), pastream.__file__
write_report(pickle.loads(pathlib.Path("result").read_bytes()), "report.html")
(command,) = importlib.metadata.distribution("pastream").entry_points.select(group="console_scripts")
command.load()()
"""
    done = subprocess.run(
        [sys.executable, "-c", script, "plugins"],
        cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(unpacked)},
        capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert "adaptive" in done.stdout
    assert "takes more edges" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "plugin", sorted(ROOT.glob("plugins/*/pyproject.toml")), ids=lambda path: path.parent.name
)
def test_a_plugin_uses_only_the_public_api_and_never_asks_for_pastream_by_name(plugin):
    project = tomllib.loads(plugin.read_text())["project"]
    assert not [need for need in project["dependencies"] if re.match(r"pastream(?![\w-])", need)]
    source = "".join(path.read_text(encoding="utf-8") for path in plugin.parent.glob("src/**/*.py"))
    assert re.findall(r"\._\w+", source) == []
