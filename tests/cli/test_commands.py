import json
import re
import subprocess
import sys

import numpy as np
import pytest

import pastream

MODEL = ("--vertices", 2000, "--m", 3, "--delta", 0.1, "--beta", 0.2, "--tau", 900, "--seed", 1)
EDGES = pastream.simulate(2000, 3, 0.1, 0.2, 900, seed=1)


def test_simulate_writes_the_functions_rows(cli, tmp_path):
    cli("simulate", *MODEL, "-o", tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text().startswith("source,target\n1,1\n1,1\n1,1\n2,1\n")
    assert (np.loadtxt(tmp_path / "log.csv", int, delimiter=",", skiprows=1) == EDGES).all()


def test_json_from_a_pipe_is_the_functions_result(cli):
    result = json.loads(
        cli("detect", "-", "--json", "--seed", 4, input=cli("simulate", *MODEL).stdout).stdout
    )
    assert result == pastream.detect(EDGES, seed=4).model_dump(mode="json")
    assert (result["vertex"], result["candidates"], result["seed"]) == ("900", None, 4)
    assert result["version"] == pastream.__version__


def test_the_verdict_is_plain_and_ids_stay_text(cli):
    log = "".join(f"{source},{target}\n" for source, target in EDGES).replace("900", "[red]x\x1b[2J")
    output = cli("detect", "-", input=log).stdout
    assert output.startswith(
        "Vertex [red]x\\x1b[2J takes more edges than the baseline can explain.\nSince edge 2,700"
    )
    assert "\x1b" not in output


def test_demo_finds_its_anomaly_and_tells_the_farm_and_the_ring_from_the_launch(cli):
    output = cli("demo").stdout
    assert "Vertex 5000 takes more edges" in output
    assert re.search(r"the same [34]\d accounts rated the same three apps, app120, app240, app360", output)
    assert "new-hit is a surge" in output
    assert re.search(r"The ring: 20 accounts rated [34]\d apps in lockstep. None of those", output)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("detect", "missing.csv"), "missing.csv"),
        (("detect", "-", "--alpha", 2), "alpha cannot be 2"),
        (("detect", "-", "--report", "no/such/folder.html"), "folder that exists"),
        (("simulate", *MODEL, "-o", "no/such/folder.csv"), "no/such/folder.csv"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, cause):
    done = cli(*arguments, status=2, input="")
    assert (done.stdout, done.stderr.count("error: "), cause in done.stderr) == ("", 1, True)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, pastream._cli.app; print(*{'numpy', 'numba', 'pydantic', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_star_has_nothing_to_be_compared_with(cli):
    star = "source,target\n" + "".join(f"fan{number},hub\n" for number in range(2000))
    for model in ("auto", "pa"):
        shown = cli("detect", "-", "--model", model, "--replicates", 19, input=star).stdout
        assert shown.startswith("Nothing can be judged. Vertex hub received 1,999 of the 2,000 edges")
        assert "an extra" not in shown
