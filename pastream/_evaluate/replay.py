"""Takes edges through the graphs of a watch, under several settings at once."""

import logging
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pastream._base.messages import labelled
from pastream._graph.edges import EdgeBatch, rows_of
from pastream._online.alerts import Alert
from pastream._online.comparison import ComparedAlert, Comparison
from pastream._online.settings import MonitorSettings
from pastream._watch.graphs.keyed import KeyedGraphs
from pastream._watch.reading.chunk import DecodedChunk

_BATCH_ROWS = 2**18


class Raised(NamedTuple):
    """What a backtest keeps of an alert."""

    setting: int  # the place, among the compared settings, of those that raised it
    key: str | None
    role: str
    kind: str
    named: tuple[str, ...]  # its vertex, or the accounts of a ring
    edge: int
    time: str | None


def _kept(alerts: Iterable[Alert]) -> list[Raised]:
    kept = []
    for alert in alerts:
        assert isinstance(alert, ComparedAlert)
        named = tuple(each.vertex for each in alert.senders) if alert.role == "ring" else (alert.vertex,)
        kept.append(Raised(alert.setting, alert.key, alert.role, alert.kind, named, alert.edge, alert.time))
    return kept


@dataclass(frozen=True)
class SavedGraph:
    """One graph as it stood after so many `rows`, from which any process can go on any number of times."""

    settings: list[MonitorSettings]
    ignored: frozenset[str]
    state: bytes
    rows: int

    def alerts_on(self, edges: EdgeBatch) -> list[Raised]:
        """The alerts, were these its last edges."""
        with labelled(least_level=logging.ERROR):  # The replay of the log itself has given the notes.
            graph = Comparison(self.settings, self.ignored)
            graph.restore(pickle.loads(self.state))
            graph.push(edges)
            graph.flush()
        return _kept(graph.take_alerts())


class Replay:
    """The graphs of a watch under each of the `settings`, and their `alerts` so far."""

    def __init__(self, settings: list[MonitorSettings], ignored: frozenset[str]) -> None:
        self.alerts: list[Raised] = []
        self._settings = settings
        self._ignored = ignored
        self._graphs = KeyedGraphs(
            lambda: Comparison(settings, ignored), max_vertices=settings[0].limits.max_vertices
        )

    def learn(self, history: list[EdgeBatch]) -> None:
        """Take edges without alerts."""
        for batch in history:
            self.take(batch)
        self._graphs.push(DecodedChunk(point=None, ends_tie=True))
        self._collect()
        self.alerts = []

    def take(self, edges: EdgeBatch) -> None:
        for start in range(0, len(edges), _BATCH_ROWS):
            self._graphs.push(
                DecodedChunk(batch=rows_of(edges, slice(start, start + _BATCH_ROWS)), point=None)
            )
        self._graphs.settle()
        self._collect()

    def finish(self) -> None:
        self._graphs.conclude()
        self._collect()

    def saved_graph(self, key: str | None) -> SavedGraph:
        graph = self._graphs.graph(key) or Comparison(self._settings, self._ignored)
        return SavedGraph(self._settings, self._ignored, pickle.dumps(graph.snapshot()), graph.intake.rows)

    def _collect(self) -> None:
        self.alerts += _kept(self._graphs.take_alerts(all_done=True))
