"""Write the fixtures of the present state format: `python -m tests.live.saved_formats`.

Once a format is released its fixtures must stay as they are: they stand for users' saved states.
"""

import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

import pastream
from pastream._state.migrations import FORMAT_VERSION
from replay.studies.streams import catalogue
from tests.cluster import Cluster
from tests.live.saved_objects import SAVED_ROWS, write_objects
from tests.live.streams import bursty_edges, csv_text

FIXTURES = Path(__file__).parent / "saved"
OTHER_STATES = {  # from format 2 on
    "keyed": ["--key", "tenant", "--max-vertices", "200", "--model", "pa"],
    "papers-test": ["--estimator", "joint", "--screen", "degree"],
}
# From format 3 on.
SHARDED = ["--key", "tenant", "--model", "pa", "--shards", "2"]
SHOP_FLAGS = ["--accounts", "--feature", "network", "--flag-rate", "0.05"]
SHOP_ROWS = 1200  # at which that state is saved
HEADER = "source,target,time,tenant"


def write_fixtures():
    folder = FIXTURES / f"version-{FORMAT_VERSION}"
    if folder.exists():
        sys.exit(f"{folder} exists; if its format is not released yet, remove it first")
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name)
        _write_states(draft)
        _write_shop_state(draft)
        write_objects(draft)
        for lock in draft.rglob("lock"):
            lock.unlink()
        shutil.copytree(draft, folder)
        folder.chmod(0o755)


def _watch(draft, log, state, *flags):
    alerts = "alerts.jsonl" if state == "state" else f"{state}.jsonl"
    command = [sys.executable, "-m", "pastream", "watch", log, "--state", state, "--alerts", alerts, *flags]
    subprocess.run(command, cwd=draft, check=True)


def _write_states(draft):
    """All are saved after the first rows of `edges.csv`."""
    edges = bursty_edges(vertices=300, bursts=2)
    rows = np.column_stack([np.char.add("v", edges.astype(str)), edges[:, 0] // 2, edges[:, 1] % 2])
    (draft / "edges.csv").write_text(csv_text(rows[:SAVED_ROWS], HEADER))
    for state, flags in {"state": [], **OTHER_STATES}.items():
        _watch(draft, "edges.csv", state, *flags)
    with tempfile.TemporaryDirectory() as name, closing(Cluster(Path(name))) as cluster:
        cluster.scale(1)
        _watch(draft, "edges.csv", "shards", *SHARDED, "--scheduler", cluster.address)
    (draft / "edges.csv").write_text(csv_text(rows, HEADER))
    for saved, file in ((pastream.Engine(), "engine"), (pastream.Monitor(model="pa"), "monitor")):
        saved.update_many(*rows[:SAVED_ROWS, :2].T.tolist())
        saved.save(draft / file)


def _write_shop_state(draft):
    """It has accounts, a feature and a quota. A ring is found before it is saved, and grows after."""
    random = np.random.default_rng(0)
    users, items = catalogue(200, 150, 2 * SHOP_ROWS, 0.7, 0, False, 0)
    for order, row in enumerate(range(200, 2 * SHOP_ROWS, 80)):
        members = 6 if row < SHOP_ROWS else 12
        users[row : row + 5], items[row : row + 5] = 200 + random.choice(members, 5, replace=False), order
    rows = [
        (f"user{user}", f"item{item}", 1_700_000_000 + 600 * row, f"AS{min(user, 200) // 10}")
        for row, (user, item) in enumerate(zip(users, items, strict=True))
    ]
    header = "user,item,time,network"
    (draft / "shop.csv").write_text(csv_text(rows[:SHOP_ROWS], header))
    _watch(draft, "shop.csv", "shop", *SHOP_FLAGS)
    (draft / "shop.csv").write_text(csv_text(rows, header))


if __name__ == "__main__":
    write_fixtures()
