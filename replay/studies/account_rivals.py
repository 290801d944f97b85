"""Rival rankings of accounts, held against `detect` on planted logs at the same number of named accounts.

A peer is a command. It is given the path of a CSV file, named for the planted kind, with the header
source,target,time. Times are seconds, or the log's own numbers, such as years. It prints one or more
rankings as lines of ranking,account,score, where a high score is suspect and an account left out comes last.
Its last line is the seconds that its work took.
"""

import argparse
import csv
import logging
import shlex
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pastream
from pastream._base.arrays import Floats, Ints
from pastream._base.messages import labelled
from pastream._evaluate.planting import Log
from replay.studies.accounts import SEED
from replay.studies.farms import HARDER, KINDS, PlantedAccounts, planted_accounts
from replay.studies.real import FILES, load
from replay.tables import Row, show

_RUNS = 5
_OWN_METHODS = ("pastream", "window count")
_PARTS_OF_ROWS = (0.0001, 0.001, 0.01, 0.05, 0.2, 1.0)
_SECONDS = (60, 3600, 86_400, 7 * 86_400)
_PEER_TIMEOUT = 3600  # seconds, on one log


class Rankings(NamedTuple):
    """What one method makes of a log: a score for each vertex under each of its settings."""

    scores: dict[str, Floats]
    seconds: float


class Outcome(NamedTuple):
    """The part of the planted accounts that a method named, under each of its settings."""

    parts: dict[str, float]
    seconds: float


def part_named(scores: Floats, is_planted: Floats, count: int) -> float:
    """The part of the planted accounts among the `count` highest scores, expected when ties fall by lot."""
    bar = np.sort(scores)[-min(count, len(scores))]
    above, tied = scores > bar, scores == bar
    chance = min((count - above.sum()) / tied.sum(), 1)
    return float((is_planted[above].sum() + chance * is_planted[tied].sum()) / is_planted.sum())


def most_in_window(log: Log, clock: Floats | Ints, window: float) -> Floats:
    """The most edges that each vertex sent within any `window` of a `clock` that never falls."""
    rows, order = len(clock), np.argsort(log.sources, kind="stable")
    oldest = np.searchsorted(clock, clock - window, "right")
    keys, most = log.sources * rows, np.zeros(log.vertices)
    firsts = np.searchsorted((keys + np.arange(rows))[order], (keys + oldest)[order])
    np.maximum.at(most, log.sources[order], np.arange(1.0, rows + 1) - firsts)
    return most


def window_counts(log: Log, times: Floats) -> Rankings:
    """Each sender's most edges in a sliding window, for windows of rows and of time."""
    start, rows, clock = time.process_time(), np.arange(len(times)), np.maximum.accumulate(times)
    scores = {
        f"{part:.2%} of the rows": most_in_window(log, rows, part * len(rows)) for part in _PARTS_OF_ROWS
    }
    scores |= {f"{seconds} s": most_in_window(log, clock, seconds) for seconds in _SECONDS}
    return Rankings(scores, time.process_time() - start)


def write_log(path: Path, log: Log, times: Floats) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("source", "target", "time"))
        writer.writerows(zip(log.sources.tolist(), log.targets.tolist(), times.tolist(), strict=True))


def named_command(text: str) -> tuple[str, str]:
    """A peer's name and its command, from NAME=COMMAND."""
    name, _, command = text.partition("=")
    if not name or not command or name in _OWN_METHODS:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=COMMAND with a name of its own")
    return name, command


def peer_rankings(command: str, path: Path, vertices: int) -> Rankings:
    output = subprocess.check_output([*shlex.split(command), str(path)], text=True, timeout=_PEER_TIMEOUT)
    *lines, seconds = output.splitlines()
    scores: dict[str, Floats] = defaultdict(lambda: np.full(vertices, -np.inf))
    for ranking, account, score in csv.reader(lines):
        scores[ranking][int(account)] = float(score)
    return Rankings(dict(scores), float(seconds))


def _flagged(log: Log) -> tuple[list[int], float]:
    """The accounts that `detect` flags, and the seconds that it takes to count them."""
    start, engine = time.process_time(), pastream.Engine()
    with labelled(least_level=logging.ERROR):
        engine.update_many(log.edges)
        count = engine.test(accounts=True, top=1).flagged_accounts
        seconds = time.process_time() - start
        accounts = engine.test(accounts=True, top=count or 1).accounts
    return [int(account.vertex) for account in accounts if account.flagged], seconds


def trial(plant: PlantedAccounts, times: Floats, peers: Mapping[str, str], path: Path) -> dict[str, Outcome]:
    """Each method's outcome on one planted log, which is written to `path` for the peers."""
    log, (flagged, seconds) = plant.log, _flagged(plant.log)
    rivals = {"window count": window_counts(log, times)}
    if peers:
        write_log(path, log, times)
        rivals |= {name: peer_rankings(command, path, log.vertices) for name, command in peers.items()}
    senders, count = np.unique(log.sources), max(len(flagged), len(plant.accounts))
    is_planted = np.isin(senders, plant.accounts).astype(np.float64)
    outcomes = {"pastream": Outcome({"default": float(np.isin(plant.accounts, flagged).mean())}, seconds)}
    for name, (scores, seconds) in rivals.items():
        parts = {setting: part_named(each[senders], is_planted, count) for setting, each in scores.items()}
        outcomes[name] = Outcome(parts, seconds)
    return outcomes


def at_best(runs: Sequence[Outcome]) -> tuple[float, float]:
    """The mean part named under the one setting that does best over these runs, and the mean seconds."""
    settings = {setting for run in runs for setting in run.parts}
    best = max((sum(run.parts.get(setting, 0) for run in runs) for setting in settings), default=0)
    return best / len(runs), sum(run.seconds for run in runs) / len(runs)


def _measured(file: Path, runs: int, peers: Mapping[str, str], folder: Path) -> Iterator[Floats]:
    """For each kind, each method's part named and its seconds."""
    log, scale = load(file), pastream.read_edges(file).scale
    assert scale
    _flagged(log)  # so that no trial pays for compiling
    for kind in KINDS | HARDER:
        plants = (planted_accounts(log, kind, run, SEED) for run in range(runs))
        trials = [
            trial(each, scale.numbers(each.log.times), peers, folder / f"{kind}.csv") for each in plants
        ]
        yield np.array([at_best([each[method] for each in trials]) for method in trials[0]])


def _rows(names: Sequence[str], figures: Floats) -> list[Row]:
    """A row for each name, and one for their mean."""
    named = zip([*names, "all"], [*figures, figures.mean(axis=0)], strict=True)
    return [(name, *(f"{figure:.2f}" for figure in own)) for name, own in named]


def compared(folder: Path, peers: Mapping[str, str], scale: float) -> None:
    runs, methods, logs = max(round(_RUNS * scale), 1), (*_OWN_METHODS, *peers), list(FILES)
    with tempfile.TemporaryDirectory() as scratch:
        figures = np.array([list(_measured(folder / FILES[log], runs, peers, Path(scratch))) for log in logs])
    usual, harder = np.split(figures[..., 0], [len(KINDS)], axis=1)
    for title, kinds, parts in (("Planted accounts", KINDS, usual), ("Harder kinds", HARDER, harder)):
        heading = f"{title}: the part named, with each rival at its best for the log and kind (runs: {runs})"
        show(heading, ("kind", *methods), _rows(list(kinds), parts.mean(axis=0)))
        show(f"{title}, by log", ("log", *methods), _rows(logs, parts.mean(axis=1)))
        wins = [
            (logs[log], list(kinds)[kind], *(f"{part:.2f}" for part in parts[log, kind]))
            for log, kind in np.argwhere(parts.max(axis=2) > parts[..., 0] + 1e-9)
        ]
        show(f"{title}: where a rival names more", ("log", "kind", *methods), wins)
    seconds = _rows(logs, figures[..., 1].mean(axis=1))
    show("Seconds on one planted log, for all of a method's settings", ("log", *methods), seconds)
