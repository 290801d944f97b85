"""Streams with known alerts."""

import json

import numpy as np

import pastream


def bursty_edges(vertices=4000, bursts=6, seed=1):
    """A network in which old vertices, one after another, take a third of the edges for a while."""
    edges = pastream.simulate(vertices=vertices, m=3, delta=0.5, seed=seed)[3:].copy()
    for start in np.linspace(len(edges) // 5, len(edges) - 200, bursts).astype(int):
        edges[start : start + 120 : 3, 1] = edges[start, 0] - 100
    return edges


def expected_alerts(edges, **options):
    """What the Python API says of (source, target) or (source, target, time) rows, as JSON."""
    monitor = pastream.Monitor(**options)
    alerts = monitor.update_many(*np.asarray(edges).T) + monitor.flush()
    assert alerts
    return [alert.model_dump(mode="json") for alert in alerts]


def csv_text(rows, header="source,target"):
    rows = rows.tolist() if isinstance(rows, np.ndarray) and rows.dtype.kind == "i" else rows  # far quicker
    return "".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)] if line)


def json_messages(rows, names=("source", "target", "time")):
    return [json.dumps(dict(zip(names, row, strict=False))).encode() for row in np.asarray(rows).tolist()]


def append(path, text):
    with path.open("a") as file:
        file.write(text)
