"""Run trials, and keep each finished sample so that an interrupted replay resumes."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numba
import numpy as np

import pastream
from pastream._base.arrays import Floats
from pastream._cli.console import progress_bar
from pastream._plugins.registry import Registry
from replay.paper import trials
from replay.processes import Map

_PACKAGE = Path(pastream.__file__).parent
_NUMBERS_FROM = ("_base", "_engine", "_graph", "_paper", "_parallel", "_watch")


class Lab:
    def __init__(self, folder: Path, seed: int, map_runs: Map, plugins: Sequence[Path] = ()) -> None:
        self.seed, self.registry = seed, Registry(plugins)
        self.computed = self.reused = 0
        self._folder, self._map_runs, self._code = folder, map_runs, _fingerprint(plugins)
        self._seen: set[Path] = set()
        folder.mkdir(parents=True, exist_ok=True)

    def sample(self, trial: trials.Trial, runs: int, label: str) -> Floats:
        """The trial's numbers, indexed by its row, its column and the run."""
        name = hashlib.sha256(f"{self._code} {self.seed} {runs} {trial!r}".encode()).hexdigest()[:32]
        path = self._folder / f"{name}.npy"
        try:
            sample: Floats = np.load(path)
            self.reused += path not in self._seen
        except (FileNotFoundError, EOFError, ValueError):  # not yet run, or cut off while it was written
            with progress_bar(label) as progress:
                rows = self._map_runs(partial(trial, self.seed), runs, progress)
            sample = np.moveaxis(np.array(rows, np.float64), 0, -1)
            np.save(path, sample)
            self.computed += 1
        self._seen.add(path)
        return sample


def _fingerprint(plugins: Sequence[Path]) -> str:
    """Of the code behind the numbers: a sample must not outlive a change to it."""
    sources = [path for part in _NUMBERS_FROM for path in (_PACKAGE / part).glob("*.py")]
    digest = hashlib.sha256(f"{np.__version__} {numba.__version__}".encode())
    for path in (*sorted(sources), Path(trials.__file__), *plugins):
        digest.update(path.read_bytes())
    return digest.hexdigest()
