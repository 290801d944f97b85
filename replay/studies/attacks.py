"""The labelled attacks of the DARPA 1998 log: which raise an alert, and how well edges are scored."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import pastream
from pastream._base.arrays import Flags, Floats, Ints
from pastream._base.kernels import kernel
from pastream.river import VertexDetector
from replay.studies.real import SIGNALS
from replay.studies.rivals import RIVALS, midas_r_of_edges, ticks_of
from replay.tables import Row, judged, show

FILE = "darpa_original.zip"
_SEED = 2026
_MINUTE, _LONGEST_GAP = 60, 600  # seconds
_LARGE, _FLOOD = 1000, 200_000  # edges
_SCORED = 40_000  # edges drawn at random: the standard error of an area is then about 0.001


class Traffic(NamedTuple):
    """In time order, and in the file's within a minute. Vertices are numbers, and `ids` spells them."""

    sources: Ints
    targets: Ints
    times: Ints
    labels: Flags
    ids: list[str]


def read(path: Path) -> Traffic:
    rows = pd.read_csv(path, header=None, dtype="category")
    minutes = pd.to_datetime(rows[2].cat.categories, format="%m/%d/%Y-%H:%M", errors="coerce")
    times = minutes.to_numpy("datetime64[s]")[rows[2].cat.codes]
    ids = rows[0].cat.categories.union(rows[1].cat.categories)
    sources, targets = (ids.get_indexer(rows[end].cat.categories)[rows[end].cat.codes] for end in (0, 1))
    kept = np.flatnonzero(~np.isnat(times) & (sources != targets))
    kept = kept[np.argsort(times[kept], kind="stable")]
    return Traffic(
        sources[kept],
        targets[kept],
        times[kept].astype(np.int64),
        (rows[3] != "-").to_numpy()[kept],
        list(ids),
    )


def large_attacks(traffic: Traffic) -> list[Ints]:
    """The rows of each run of labelled edges to one target, with no gap over ten minutes."""
    rows = np.flatnonzero(traffic.labels)
    rows = rows[np.argsort(traffic.targets[rows], kind="stable")]
    breaks = (np.diff(traffic.targets[rows]) != 0) | (np.diff(traffic.times[rows]) > _LONGEST_GAP)
    return [run for run in np.split(rows, np.flatnonzero(breaks) + 1) if len(run) >= _LARGE]


def caught(traffic: Traffic, attacks: list[Ints], targets: Ints, times: Ints) -> tuple[int, int]:
    """The large attacks, and the floods, with an alert on their target during them or in the minute after."""
    sizes = []
    for run in attacks:
        during = (traffic.times[run[0]] <= times) & (times <= traffic.times[run[-1]] + _MINUTE)
        sizes += [len(run)] * bool((during & (targets == traffic.targets[run[0]])).any())
    return len(sizes), sum(size >= _FLOOD for size in sizes)


def area_under_roc(scores: Floats, labels: Flags) -> float:
    positives = int(labels.sum())
    return float((rankdata(scores)[labels].mean() - (positives + 1) / 2) / (len(labels) - positives))


def adapter_scores(traffic: Traffic, rows: Ints, signal: str | None) -> Floats:
    """What the river adapter gives these rows before it learns them. It takes those between in batches."""
    detector, scores = VertexDetector(time="time", signal=signal), []
    for start, row in zip([0, *rows], rows, strict=False):
        sources, targets, times = (column[start:row] for column in traffic[:3])
        detector.monitor.update_many(pastream.EdgeBatch(sources, targets, times))
        scores.append(detector.score_one({"source": traffic.sources[row], "target": traffic.targets[row]}))
    return np.array(scores)


@kernel
def _after_quiet(targets: Ints, times: Ints, high: Flags) -> Ints:
    """A rival's alerts: a high score, after ten minutes without one."""
    last, is_alert = np.full(targets.max() + 1, -np.inf), np.zeros(len(high), np.bool_)
    for row in np.flatnonzero(high):
        is_alert[row], last[targets[row]] = times[row] - last[targets[row]] > _LONGEST_GAP, times[row]
    return np.flatnonzero(is_alert)


def _rival_alerts(traffic: Traffic, scores: Floats, most: int) -> Ints:
    """At the lowest bar, coming down by tenths, that gives no more alerts than `most`."""
    alerts = np.zeros(0, np.int64)
    for bar in scores.max() * 0.9 ** np.arange(1, 200):
        if len(lower := _after_quiet(traffic.targets, traffic.times, scores > bar)) > most:
            break
        alerts = lower
    return alerts


def attacks(folder: Path, scale: float) -> None:
    traffic = read(folder / FILE)
    large, size = large_attacks(traffic), max(100, round(_SCORED * scale))
    sample = np.sort(np.random.default_rng(_SEED).choice(len(traffic.labels), size, replace=False))
    numbers, counts = {name: number for number, name in enumerate(traffic.ids)}, []

    def rows() -> Iterator[Row]:
        for signal in (None, *SIGNALS):
            alerts = list(pastream.watch(folder / FILE, signal=signal))
            targets = np.array([numbers[alert.vertex] for alert in alerts])
            times = np.array([str(alert.time).removesuffix("Z") for alert in alerts], "datetime64[s]")
            attacked, flooded = caught(traffic, large, targets, times.astype(np.int64))
            area = area_under_roc(adapter_scores(traffic, sample, signal), traffic.labels[sample])
            counts.append(len(alerts))
            cells = len(alerts), attacked, flooded, f"{area:.3f}"
            met = len(alerts) <= 200, attacked >= 36, flooded == 10, area >= 0.95
            yield (
                signal or "default",
                *(judged(str(cell), is_met or bool(signal)) for cell, is_met in zip(cells, met, strict=True)),
            )
        ticks = ticks_of(traffic.times, _MINUTE)
        for name, rival in RIVALS.items():
            scores = rival(traffic.targets, ticks)
            at = _rival_alerts(traffic, scores, counts[0])
            area = area_under_roc(scores[sample], traffic.labels[sample])
            yield (
                name,
                len(at),
                *caught(traffic, large, traffic.targets[at], traffic.times[at]),
                f"{area:.3f}",
            )
        area = area_under_roc(
            midas_r_of_edges(traffic.sources, traffic.targets, ticks)[sample], traffic.labels[sample]
        )
        yield "the same on the pair and both ends", "", "", "", f"{area:.3f}"

    header = "method", "alerts (200)", f"of {len(large)} large attacks (36)", "floods (10)", "ROC-AUC (0.95)"
    show(f"DARPA, with the area taken over {size:,} edges", header, rows())
