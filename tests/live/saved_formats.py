"""Write the fixtures of the present state format: `python -m tests.live.saved_formats`.

Once a format is released its fixtures must stay as they are: they stand for users' saved states.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pastream
from pastream._state.migrations import FORMAT_VERSION
from tests.live.saved_objects import SAVED_ROWS, write_objects
from tests.live.streams import bursty_edges, csv_text

FIXTURES = Path(__file__).parent / "saved"
OTHER_STATES = {  # from format 2 on
    "keyed": ["--key", "tenant", "--max-vertices", "200", "--model", "pa"],
    "papers-test": ["--estimator", "joint", "--screen", "degree"],
}
HEADER = "source,target,time,tenant"


def write_fixtures():
    folder = FIXTURES / f"version-{FORMAT_VERSION}"
    if folder.exists():
        sys.exit(f"{folder} exists; if its format is not released yet, remove it first")
    edges = bursty_edges(vertices=300, bursts=2)
    rows = np.column_stack([np.char.add("v", edges.astype(str)), edges[:, 0] // 2, edges[:, 1] % 2])
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name)
        (draft / "edges.csv").write_text(csv_text(rows[:SAVED_ROWS], HEADER))
        command = [sys.executable, "-m", "pastream", "watch", "edges.csv", "--state", "state"]
        subprocess.run([*command, "--alerts", "alerts.jsonl"], cwd=draft, check=True)
        (draft / "state/lock").unlink()
        for state, flags in OTHER_STATES.items():
            subprocess.run(
                [*command[:-1], state, *flags, "--alerts", f"{state}.jsonl"], cwd=draft, check=True
            )
            (draft / state / "lock").unlink()
        (draft / "edges.csv").write_text(csv_text(rows, HEADER))
        for saved, file in ((pastream.Engine(), "engine"), (pastream.Monitor(model="pa"), "monitor")):
            saved.update_many(*rows[:SAVED_ROWS, :2].T.tolist())
            saved.save(draft / file)
        write_objects(draft)
        shutil.copytree(draft, folder)
        folder.chmod(0o755)


if __name__ == "__main__":
    write_fixtures()
