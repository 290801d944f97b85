"""What a watch does over months: after waves of attacks, with habits and churn, and under a quota."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pastream
from pastream._base.arrays import Floats, Ints
from pastream._evaluate.planting import Log
from replay.studies import attacks
from replay.studies.real import FILES, load
from replay.studies.streams import DAY, churn
from replay.tables import Row, judged, show

_SEED = 2026
_PROBES, _PROBE_EDGES = 12, 30
_FLAG_RATES = 0.0001, 0.0005, 0.002, 0.01, 0.05, 0.4
_A_DAY = 0.2, 1, 5, 20
_MOST_OF_EDGES = 0.06  # a larger budget is not tried: there would be an alert for every few edges
_WARM_UP = 0.25  # of a log's days


def alerts_of(edges: pastream.EdgeBatch, **options: Any) -> list[pastream.Alert]:
    monitor = pastream.Monitor(**options)
    return monitor.update_many(edges) + monitor.flush()


def with_bursts(log: Log, starts: Floats, sizes: Ints, victims: Ints, random: np.random.Generator) -> Log:
    """Each burst starts at a part of the rows, and takes every third row. Its senders are earlier ones."""
    first_rows = (starts * len(log.targets)).astype(np.int64)
    places = np.concatenate([row + 2 * np.arange(size) for row, size in zip(first_rows, sizes, strict=True)])
    sources, order = log.sources[random.integers(0, places)], np.argsort(places, kind="stable")
    added = sources[order], victims.repeat(sizes)[order], log.times[places[order]]
    columns = (np.insert(old, places[order], new) for old, new in zip(log[:3], added, strict=True))
    return Log(next(columns), next(columns), next(columns), log.vertices)


def _probes_found(log: Log, run: int) -> list[int]:
    """The late bursts that raise an alert: alone, and after each kind of earlier attack."""
    random = np.random.default_rng([_SEED, run])
    early = random.permutation(np.unique(log.targets[: len(log.targets) // 10]))
    probes, victims = early[:_PROBES], np.resize(early[_PROBES:], 200)
    late = np.linspace(0.85, 0.97, _PROBES), np.full(_PROBES, _PROBE_EDGES), probes
    probed = with_bursts(log, *late, random)
    graded = random.permutation(np.geomspace(10, 300, 100)).astype(np.int64)
    kinds = (
        (np.linspace(0.1, 0.25, 100), graded, victims[:100]),
        (np.linspace(0.75, 0.8, 100), graded, victims[:100]),
        (np.linspace(0.2, 0.8, 200), np.geomspace(4, 60, 200).astype(np.int64), victims),
    )
    found = []
    for attacked in (
        probed,
        *(with_bursts(probed, starts, sizes, ids, random) for starts, sizes, ids in kinds),
    ):
        last_rows = len(attacked.targets) - 0.16 * len(probed.targets)
        alerted = {int(alert.vertex) for alert in alerts_of(attacked.edges) if alert.edge > last_rows}
        found.append(len(alerted & set(probes.tolist())))
    return found


def waves(folder: Path, scale: float) -> None:
    runs = max(1, round(5 * scale))

    def row(name: str) -> Row:
        alone, *after = np.mean(
            [_probes_found(load(folder / FILES[name]), run) for run in range(runs)], axis=0
        )
        return name, f"{alone:.1f}", *(judged(f"{each:.1f}", each >= alone - 1) for each in after)

    header = "log", "alone", "after an early wave", "just after a wave", "after a slow attacker"
    show(
        f"Of {_PROBES} late bursts of {_PROBE_EDGES} edges, those alerted on: mean of {runs}",
        header,
        map(row, FILES),
    )


def churning(scale: float) -> None:
    edges, batch, monitor = max(2**18, round(10**7 * scale)), 2**17, pastream.Monitor()
    planted, alerts = [], []
    for number, first in enumerate(range(0, edges, batch)):
        sources, targets = churn(first, batch, 1)
        if number % 8 == 1:
            targets[-2000::10] = targets.max()
            planted.append(str(targets.max()))
        alerts += monitor.update_many(sources, targets, first + np.arange(batch))
    found = len(set(planted) & {alert.vertex for alert in alerts})
    others = sum(alert.vertex not in planted for alert in alerts)
    row = judged(f"{found} of {len(planted)}", found == len(planted)), judged(str(others), others <= 50)
    show(f"{monitor.edges:,} edges among ids that churn", ("bursts alerted on", "other alerts (50)"), [row])


def quotas(folder: Path) -> None:
    logs = {name: pastream.read_edges(folder / file) for name, file in FILES.items()}
    logs["retweets"] = pastream.read_edges(
        folder / "retweets.csv.gz", source="account_id", target="object_id"
    )
    logs["DARPA"] = pastream.read_edges(folder / attacks.FILE, skip_bad_rows=True)

    def by_flag_rate(name: str) -> Row:
        targets = len(set(np.asarray(logs[name].targets).tolist()))
        counts = [len(alerts_of(logs[name], flag_rate=rate)) for rate in _FLAG_RATES]
        return name, *(
            f"{count:,} ({rate * targets:,.0f})" for count, rate in zip(counts, _FLAG_RATES, strict=True)
        )

    def by_day() -> Iterator[Row]:
        for name, edges in logs.items():
            if edges.scale is None or edges.times is None or edges.scale.kind == "number":
                continue
            seconds = np.sort(edges.scale.numbers(edges.times))
            days = (seconds[-1] - seconds[0]) / DAY
            warm = np.searchsorted(seconds, seconds[0] + _WARM_UP * days * DAY)
            cells = []
            for wanted in _A_DAY:
                if wanted * days > _MOST_OF_EDGES * len(edges):
                    break
                later = sum(alert.edge > warm for alert in alerts_of(edges, alerts_per_day=wanted))
                a_day = later / days / (1 - _WARM_UP)
                cells.append(judged(f"{a_day:.2g}", 0.5 <= a_day / wanted <= 2))
            yield (
                name,
                f"{days:,.0f}",
                f"{len(edges) / days:,.0f}",
                *cells,
                *[""] * (len(_A_DAY) - len(cells)),
            )

    header = "log", *map(str, _FLAG_RATES)
    show("Alerts by flag rate (and that share of the targets)", header, map(by_flag_rate, logs))
    header = "log", "days", "edges a day", *map(str, _A_DAY)
    show("Alerts a day after the first quarter, by the number asked for", header, by_day())
