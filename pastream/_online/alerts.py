"""Alerts, and what all ways of raising them on one growing graph share."""

import hashlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict

from pastream._base.arrays import Records
from pastream._graph.intake import Arrivals, Intake, arrivals_snapshot, restored_arrivals
from pastream._input.edges import EdgeBatch
from pastream._state.migrations import migrated_alert
from pastream._state.snapshot import Snapshot


class Alert(BaseModel):
    """A vertex whose edges the baseline cannot explain. Edges are counted among the rows read, from 1."""

    model_config = ConfigDict(frozen=True)

    id: str
    """The same whenever the same stream is watched with the same settings."""
    vertex: str
    edge: int
    """The count of edges read when it fired."""
    time: str | None
    evidence: float
    """The log-likelihood ratio of the first of `reasons`, in nats."""
    threshold: float
    share: float
    """The part of all edges since the start that the vertex took beyond its due."""
    beta: float | None
    since_edge: int
    since_time: str | None
    received: int
    """Its edges after `since_edge`."""
    expected: float
    """How many of them the baseline accounts for."""
    model: str
    key: str | None = None
    reasons: list[str] = ["share"]
    """The signals that are past their thresholds, with the one that raised the alert first."""

    def __hash__(self) -> int:
        return hash(self.id)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state | {"__dict__": migrated_alert(state["__dict__"])})


class Standing(BaseModel):
    """A vertex's evidence at its latest edge. `alerted` holds while its episode lasts."""

    model_config = ConfigDict(frozen=True)

    vertex: str
    evidence: float
    share: float
    alerted: bool
    key: str | None = None


class Alerter(ABC):
    """Raises the alerts of one graph.

    `push` only queues whatever needs a screen, an estimator or a detector, and `work` does it. So when
    a plugin raises or the work is broken off, the state is whole: it can be saved, and `work` goes on.
    """

    def __init__(self, intake: Intake) -> None:
        self.intake = intake
        self.alert_count = 0
        self._waiting: deque[Arrivals] = deque()
        self._raised: list[Alert] = []

    @property
    def vertices(self) -> int:
        return self.intake.ids.count

    def push(self, batch: EdgeBatch) -> None:
        self._accept(self.intake.push(batch), len(batch))

    def flush(self) -> None:
        """Take the tie that is held."""
        self._accept(self.intake.flush(), 0)

    def mark_end(self) -> bool:
        """The source has ended, for now. Returns whether that changes the state."""
        return False

    def conclude(self) -> None:
        """Queue what is due at the source's end. That is not saved, since the source may yet go on."""
        self.flush()

    def take_alerts(self) -> list[Alert]:
        raised, self._raised = self._raised, []
        return raised

    @abstractmethod
    def work(self) -> Iterator[str]:
        """Do what is queued. It pauses between long steps, and says what it is busy with."""

    @abstractmethod
    def standings(self, count: int) -> list[Standing]: ...

    def snapshot(self) -> Snapshot:
        saved = Snapshot(
            {"alerts": self.alert_count, "raised": [alert.model_dump() for alert in self._raised]}
        )
        waiting = {str(place): arrivals_snapshot(edges) for place, edges in enumerate(self._waiting)}
        return saved.add(intake=self.intake.snapshot(), waiting=Snapshot().add(**waiting))

    def restore(self, saved: Snapshot) -> None:
        self.alert_count, waiting = saved.meta["alerts"], saved.part("waiting")
        self._raised = [Alert(**migrated_alert(alert)) for alert in saved.meta["raised"]]
        self.intake.restore(saved.part("intake"))
        self._waiting = deque(
            restored_arrivals(waiting.part(place), self.vertices, self._blank_readings())
            for place in waiting.meta
        )

    def _blank_readings(self) -> Records | None:
        return None

    def _accept(self, chunks: Iterator[Arrivals], rows: int) -> None:
        self._waiting.extend(chunks)

    def _raise_alert(
        self, vertex: int, position: int, time: int | None, since_time: int | None, **facts: Any
    ) -> None:
        name, scale = self.intake.ids.name(vertex), self.intake.scale
        now, since = (scale.text(key) if scale and key is not None else None for key in (time, since_time))
        identity = hashlib.sha256(f"{position} {name}".encode()).hexdigest()[:20]
        self._raised.append(Alert(id=identity, vertex=name, time=now, since_time=since, **facts))
        self.alert_count += 1
