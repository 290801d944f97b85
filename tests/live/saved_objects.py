"""The objects whose pickles and saved files are kept as fixtures, through the public API alone."""

import gzip
import pickle

import numpy as np

import pastream
from pastream.river import VertexDetector

SAVED_ROWS = 400


class Counting(pastream.Forecaster):
    def __init__(self):
        self.hits = np.zeros(1000)

    def forecast(self, sources, targets, pools):
        return (self.hits[targets] + 3) / (self.hits.sum() + 3 * np.maximum(pools, 1))

    def observe(self, sources, targets, pools):
        chances = np.empty(len(targets))
        for row, target in enumerate(targets):
            chances[row] = self.forecast(sources[row], target, pools[row])
            self.hits[target] += 1
        return chances

    def state(self):
        return {"hits": self.hits}

    def restore(self, state):
        self.hits = state["hits"]


class Counts(pastream.Baseline):
    """A baseline that no hook offers, so only a pickle can carry it."""

    def start(self):
        return Counting()


MAKERS = {
    "adaptive-monitor": pastream.Monitor,
    "undirected-monitor": lambda: pastream.Monitor(0.2, "pa:offset=3.5", horizon=900, undirected=True),
    "plugin-monitor": lambda: pastream.Monitor(model=Counts()),
    "detector": lambda: VertexDetector(time="time"),
    "timed-engine": pastream.Engine,
    # From format 2 on.
    "screened-monitor": lambda: pastream.Monitor(screen="degree:k=20"),
    "forgetting-monitor": lambda: pastream.Monitor(max_vertices=100),
}


def feed(taker, rows):
    """Give it (source, target, time) rows, and return the alerts that those raise."""
    if not isinstance(taker, VertexDetector):
        return taker.update_many(*map(list, zip(*rows, strict=True))) or []
    before = len(taker.alerts)
    for row in rows:
        taker.learn_one(dict(zip(("source", "target", "time"), row, strict=True)))
    return taker.alerts[before:]


def rows_in(folder):
    return [line.split(",")[:3] for line in (folder / "edges.csv").read_text().split()[1:]]


def write_objects(folder):
    for name, make in MAKERS.items():
        taker = make()
        feed(taker, rows_in(folder)[:SAVED_ROWS])
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(taker), mtime=0))
        if name not in ("plugin-monitor", "detector"):
            taker.save(folder / name)
