"""Runs a backtest: the log itself in this process, and the planted copies on workers meanwhile."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from pastream._evaluate.recording import Recording
from pastream._evaluate.replay import Raised, Replay, SavedGraph
from pastream._evaluate.trials import Catch, Copy, Plant, Planter
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._online.settings import MonitorSettings
from pastream._parallel.replicates import OnProgress, Workers


class Outcome(NamedTuple):
    """What one setting did."""

    alerts: list[Raised]  # on the log itself
    catches: dict[tuple[str, int], list[Catch | None]]  # by the plant's kind and size, for each run


class _Trial(NamedTuple):
    """A copy without its edges. It stands for the graph's rows after `start`, up to `end`."""

    plants: list[Plant]
    start: int
    end: int


def backtest(
    recording: Recording,
    planter: Planter,
    settings: list[MonitorSettings],
    ignored: frozenset[str],
    workers: Workers,
    progress: OnProgress | None,
) -> list[Outcome]:
    """The outcome for each of the `settings`."""
    replay = Replay(settings, ignored)
    trials: list[_Trial] = []

    def tasks() -> Iterator[Callable[[], list[list[Raised]]]]:
        """Replay the log, and pause at each run's start to make its task."""
        replay.learn(recording.history)
        done = 0
        for run in range(planter.runs):
            replay.take(rows_of(recording.edges, slice(done, planter.first_row(run))))
            done = planter.first_row(run)
            graph = replay.saved_graph(planter.key)
            copies: list[Copy] = list(planter.copies(run))
            trials.extend(_Trial(copy.plants, graph.rows, graph.rows + copy.rows) for copy in copies)
            yield partial(_alerts_on_each, graph, [copy.edges for copy in copies])
        replay.take(rows_of(recording.edges, slice(done, None)))
        replay.finish()

    alerts_on_copies: list[list[Raised]] = []
    for run, alerts in enumerate(workers.results(tasks())):
        alerts_on_copies += alerts
        if progress:
            progress(run + 1, planter.runs)

    outcomes = []
    for place in range(len(settings)):
        outcome = Outcome([alert for alert in replay.alerts if alert.setting == place], defaultdict(list))
        untouched = [alert for alert in outcome.alerts if alert.key == planter.key]
        for trial, raised in zip(trials, alerts_on_copies, strict=True):
            own = [alert for alert in raised if alert.setting == place]
            anyway = {
                name for alert in untouched if trial.start <= alert.edge <= trial.end for name in alert.named
            }
            for plant in trial.plants:
                outcome.catches[plant.kind, plant.size].append(plant.catch(own, trial.start, anyway))
        outcomes.append(outcome)
    return outcomes


def _alerts_on_each(graph: SavedGraph, copies: list[EdgeBatch]) -> list[list[Raised]]:
    return [graph.alerts_on(edges) for edges in copies]
