"""Real logs: how much is flagged as they are, and which planted campaigns are flagged and alerted on."""

import logging
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pastream
from pastream._base.arrays import Floats
from pastream._base.messages import labelled
from pastream._engine.result import details_of
from pastream._evaluate.planting import Log
from pastream._graph.intake import Intake
from pastream._parallel.replicates import Workers
from replay.processes import replicate_map
from replay.studies.campaigns import CAMPAIGNS, UNTIDY, Campaign, planted
from replay.studies.rivals import RIVALS, tick_length, ticks_of
from replay.tables import Row, judged, show

FILES = {
    "vis-citations": "vis-citations.csv.gz",
    "bitcoinotc": "soc-sign-bitcoinotc.csv",
    "CollegeMsg": "CollegeMsg.txt.gz",
    "MovieTweetings": "movietweetings-100K.dat.gz",
    "Wikipedia": "wikipedia-edits.txt.gz",
    # The signals and thresholds were fixed before these two were first run.
    "hepph-citations": "hepph-citations.csv.gz",
    "mathoverflow": "sx-mathoverflow-a2q.txt.gz",
}
SIGNALS = ("share", "rate", "audience")
METHODS = ("default", *SIGNALS, *RIVALS)
_SEED = 2026
_RATED_DOWN = ("4707", "4683", "3897", "4733", "905")  # in Bitcoin OTC, by the same accounts in August 2013


class Found(NamedTuple):
    flagged: dict[str, pastream.Finding]
    alerts: list[pastream.Alert]

    @property
    def alerted(self) -> set[str]:
        return {alert.vertex for alert in self.alerts}


def found_in(edges: pastream.EdgeBatch, signals: Sequence[str | None] = (None,)) -> list[Found]:
    """What `detect` and `watch` say with each signal alone, where None is the default."""
    engine, findings = pastream.Engine(), []
    engine.update_many(edges)
    for signal in signals:
        with labelled(least_level=logging.ERROR):
            result, monitor = engine.test(signal=signal, top=1), pastream.Monitor(signal=signal)
            ranking = engine.test(signal=signal, top=max(result.flagged_count, 1)).ranking
            alerts = monitor.update_many(edges) + monitor.flush()
        findings.append(Found({finding.vertex: finding for finding in ranking if finding.flagged}, alerts))
    return findings


def untouched(folder: Path) -> None:
    def row(name: str) -> Row:
        edges = pastream.read_edges(folder / FILES[name])
        result, (default, *alone) = pastream.detect(edges), found_in(edges, (None, *SIGNALS))
        targets = len(np.unique(load(folder / FILES[name]).targets))

        def part(count: int, most: float, fewest: int) -> str:
            return judged(f"{count} ({count / targets:.2%})", count <= max(most * targets, fewest))

        return (
            name, f"{targets:,}", f"{details_of(result).gains[-1] / result.edges:.2f}",
            part(len(default.flagged), 0.002, 5), part(len(default.alerted), 0.005, 10),
            *(f"{len(each.flagged)} / {len(each.alerted)}" for each in alone),
        )  # fmt: skip

    header = "log", "targets", "nats an edge over PA", "detect (0.2% or 5)", "watch (0.5% or 10)", *SIGNALS
    show("Targets flagged and alerted on in the untouched logs", header, map(row, FILES))
    (found,) = found_in(pastream.read_edges(folder / FILES["bitcoinotc"]))
    rows = [(label, *("yes" if each in ids else "no" for each in _RATED_DOWN)) for label, ids in
            (("flagged", found.flagged), ("alerted on", found.alerted))]  # fmt: skip
    show("Bitcoin OTC: five vertices that the same accounts rated down", ("", *_RATED_DOWN), rows)


class Trial(NamedTuple):
    parts: Floats  # of the customers that were flagged, and alerted on, with a row a method
    arrived: list[float]  # the part of each customer's edges that had come by its alert


def trial(
    log: Log, campaign: Campaign, run: int, size: float = 1.0, copies: int = 1, bars: Floats | None = None
) -> Trial:
    """With `bars`, the scores at which each rival flags and alerts, all methods are tried."""
    plant = planted(log, campaign, run, _SEED, size, copies)
    findings = found_in(plant.log.edges, (None,) if bars is None else (None, *SIGNALS))
    ids, parts, arrived = list(map(str, plant.customers)), [], []
    for found in findings:
        firsts = {alert.vertex: alert.edge for alert in reversed(found.alerts) if alert.edge > plant.rows[0]}
        parts.append([np.isin(ids, list(each)).mean() for each in (found.flagged, firsts)])
        for vertex in firsts.keys() & set(ids) if found is findings[0] else ():
            arrived.append(
                float((plant.rows[plant.log.targets[plant.rows] == int(vertex)] < firsts[vertex]).mean())
            )
    if bars is not None:
        peaks = _rival_peaks(plant.log, tick_length(log.times))[:, plant.customers]
        parts += list((peaks[:, :, None] > bars[:, None]).mean(axis=1))
    return Trial(np.array(parts), arrived)


def _rival_peaks(log: Log, tick: float) -> Floats:
    peaks, ticks = np.zeros((len(RIVALS), log.vertices)), ticks_of(log.times, tick)
    for highest, rival in zip(peaks, RIVALS.values(), strict=True):
        np.maximum.at(highest, log.targets, rival(log.targets, ticks))
    return peaks


def rival_bars(log: Log) -> Floats:
    """For each rival, the scores that as many targets of the untouched log pass as we flag, and alert on."""
    (found,) = found_in(log.edges)
    return np.sort(_rival_peaks(log, tick_length(log.times)))[:, ::-1][
        :, [len(found.flagged), len(found.alerted)]
    ]


def _in_process(
    path: Path, campaigns: Sequence[Campaign], runs: int, number: int, **options: Any
) -> tuple[Any, ...]:
    return tuple(trial(load(path), campaigns[number // runs], number % runs, **options))


def _trials(
    folder: Path, campaigns: Sequence[Campaign], runs: int, everyone: bool = False, **options: Any
) -> tuple[Floats, float]:
    """The parts found, by log, campaign and method; and the median part that had arrived at an alert."""
    trials: list[Trial] = []
    with replicate_map(Workers()) as map_runs:
        for path in (folder / file for file in FILES.values()):
            bars = rival_bars(load(path)) if everyone else None
            task = partial(_in_process, path, campaigns, runs, bars=bars, **options)
            trials += (Trial(*each) for each in map_runs(task, len(campaigns) * runs, lambda *_: None))
    parts = np.array([each.parts for each in trials]).reshape(len(FILES), len(campaigns), runs, -1, 2)
    return parts.mean(axis=2), float(np.median([np.median(each.arrived) for each in trials if each.arrived]))


def _pair(parts: Floats, least: Floats | tuple[float, float] = (0, 0)) -> str:
    return judged(f"{parts[0]:.2f} / {parts[1]:.2f}", bool((parts.round(9) >= np.round(least, 9)).all()))


def _by_log(title: str, campaigns: Sequence[Campaign], parts: Floats) -> None:
    table = np.concatenate([parts[:, :, 0], parts[:, :, 0].mean(axis=1, keepdims=True)], axis=1)
    rows = (
        (label, _pair(table[:, place].mean(axis=0)), *map(_pair, table[:, place]))
        for place, label in enumerate([*map(str, campaigns), "mean"])
    )
    show(f"{title}: flagged / alerted on", ("campaign", "all", *FILES), rows)


def campaigns(folder: Path, scale: float) -> None:
    runs = max(1, round(20 * scale))
    parts, arrived = _trials(folder, CAMPAIGNS, runs, True)
    larger, _ = _trials(folder, CAMPAIGNS, runs, size=10.0)

    def rows() -> Iterator[Row]:
        usual, large = parts.mean(axis=0), larger.mean(axis=0)[:, 0]
        for campaign, own, more in zip(CAMPAIGNS, usual, large, strict=True):
            yield str(campaign), _pair(own[0], (0.6, 0.6)), _pair(more, own[0]), *map(_pair, own[1:])
        mean = usual.mean(axis=0)
        yield "mean", _pair(mean[0], (0.9, 0.8)), _pair(large.mean(axis=0)), *map(_pair, mean[1:])

    header = "campaign", "default", "ten times the size", *METHODS[1:]
    show(
        f"Campaigns flagged / alerted on, {runs} runs a log (targets: 0.90 / 0.80, none under 0.60)",
        header,
        rows(),
    )
    _by_log("The same by log", CAMPAIGNS, parts)
    print(f"\nThe median part that had arrived at the alert: {judged(f'{arrived:.2f}', arrived < 0.5)}")


def harder(folder: Path, scale: float) -> None:
    runs, few = max(1, round(8 * scale)), max(1, round(4 * scale))
    _by_log(f"Untidy campaigns, {runs} runs", UNTIDY, _trials(folder, UNTIDY, runs)[0])
    _by_log(f"At 0.4 of the size, {runs} runs", CAMPAIGNS, _trials(folder, CAMPAIGNS, runs, size=0.4)[0])
    _by_log(
        f"A hundred at once, {few} runs", CAMPAIGNS[1:4], _trials(folder, CAMPAIGNS[1:4], few, copies=100)[0]
    )


@cache
def load(path: Path) -> Log:
    """With ties in the engine's order, so that the rivals are spared the file's too."""
    intake = Intake(undirected=False)
    chunks = list(intake.push(pastream.read_edges(path)))
    chunks += intake.flush()
    sources, targets, times = (
        np.concatenate([getattr(chunk, column) for chunk in chunks]).astype(np.int64)
        for column in ("sources", "targets", "times")
    )
    proper = sources != targets
    return Log(sources[proper], targets[proper], times[proper], intake.ids.count)
