"""Alerts, and what all ways of raising them on one growing graph share."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from pastream._base.arrays import Records
from pastream._graph.edges import EdgeBatch
from pastream._graph.intake import Intake, NumberedEdges, arrivals_snapshot, restored_arrivals
from pastream._online.alerts.groups import Episode
from pastream._online.alerts.recent_edges import MOST_SENDERS, Recent, edges_to
from pastream._online.alerts.records import Alert, Closeup, Standing
from pastream._online.alerts.sentences import Facts, Moment, summary
from pastream._state.migrations import migrated_alert
from pastream._state.snapshot import Snapshot

_CHART_POINTS, _SENDERS_SHOWN = 200, 8
ONE_TIME = (
    "a great many edges share one time, so their order is unknown and an anomaly among them is missed; "
    "to trust the order in which they come, use --time none"
)


class Alerter(ABC):
    """Raises the alerts of one graph.

    `push` only queues whatever needs a screen, an estimator or a detector, and `work` does it. So when
    a plugin raises or the work is broken off, the state is whole: it can be saved, and `work` goes on.
    """

    def __init__(self, intake: Intake, ignored: frozenset[str]) -> None:
        self.intake, self._ignored, self._recent = intake, ignored, Recent()
        self.alert_count, self._told_of_time = 0, False
        self._waiting: deque[NumberedEdges] = deque()
        self._raised: list[Alert] = []

    @property
    def vertices(self) -> int:
        return self.intake.ids.count

    def push(self, batch: EdgeBatch) -> None:
        self._accept(self.intake.push(batch), len(batch))
        self._check_times()

    def flush(self) -> None:
        """Take the tie that is held."""
        self._accept(self.intake.flush(), 0)
        self._check_times()

    def mark_end(self) -> bool:
        """The source has ended, for now. Returns whether that changes the state."""
        return False

    def conclude(self) -> None:
        """Queue what is due at the source's end. That is not saved, since the source may yet go on."""
        self.flush()

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    @property
    def is_pending(self) -> bool:
        """Whether it has work, or alerts that nobody has taken."""
        return bool(self._waiting or self._raised)

    @property
    def can_rest(self) -> bool:
        """Whether it has nothing to do until its next edge or `flush`, even if the source ends."""
        return not self._waiting

    def forget(self, keep: int) -> None:
        """Keep only so many vertices: those seen last. It must have a limit, and no work."""
        raise NotImplementedError

    def take_alerts(self) -> list[Alert]:
        raised, self._raised = self._raised, []
        return raised

    @abstractmethod
    def work(self) -> Iterator[str]:
        """Do what is queued. It pauses between long steps, and says what it is busy with."""

    def standings(self, count: int) -> list[Standing]:
        most = count + min(len(self._ignored), self.vertices)
        return (
            [each for each in self._standings(most) if each.vertex not in self._ignored][:count]
            if count > 0
            else []
        )

    def closeup(self, standing: Standing) -> Closeup:
        rows, scale = self._recent.rows(), self.intake.scale
        own = edges_to(rows, self.intake.ids.find(standing.vertex), 0)
        samples = np.unique(np.linspace(0, len(own) - 1, min(len(own), _CHART_POINTS)).astype(np.int64))
        latest = self._recent.latest
        first = own[:1] if len(own) and own["position"][0] < latest["position"][0] else latest[:1]
        points = np.concatenate([first, own[samples], latest[-1:]])
        return Closeup(
            standing=standing,
            senders=Episode.of(0, 0, own["source"]).senders(self.intake.ids.name, _SENDERS_SHOWN),
            edges=points["position"].tolist(),
            received=[0, *(samples + 1).tolist(), len(own)][: len(points)],
            times=points["time"].tolist() if scale else None,
            scale=scale,
        )

    @abstractmethod
    def _standings(self, count: int) -> list[Standing]: ...

    def snapshot(self) -> Snapshot:
        saved = Snapshot(
            {"alerts": self.alert_count, "raised": [alert.model_dump() for alert in self._raised]}
        )
        waiting = {str(place): arrivals_snapshot(edges) for place, edges in enumerate(self._waiting)}
        return saved.add(
            intake=self.intake.snapshot(), waiting=Snapshot().add(**waiting), recent=self._recent.snapshot()
        )

    def restore(self, saved: Snapshot) -> None:
        self.alert_count, waiting = saved.meta["alerts"], saved.part("waiting")
        self._raised = [Alert(**migrated_alert(alert)) for alert in saved.meta["raised"]]
        self.intake.restore(saved.part("intake"))
        self._recent.restore(saved.part("recent"), self.vertices)
        self._waiting = deque(
            restored_arrivals(waiting.part(place), self.vertices, self._blank_readings())
            for place in waiting.meta
        )

    def _check_times(self) -> None:
        if not self._told_of_time and (self.intake.took_long_tie or self.intake.is_timeless):
            self._told_of_time = True
            logging.getLogger("pastream").warning("%s", ONE_TIME)

    def _blank_readings(self) -> Records | None:
        return None

    def _accept(self, chunks: Iterator[NumberedEdges], rows: int) -> None:
        self._waiting.extend(chunks)

    def _raise_alert(self, vertex: int, since: Moment, now: Moment, reasons: list[str], **keys: Any) -> None:
        name, scale = self.intake.ids.name(vertex), self.intake.scale
        if name in self._ignored:
            return
        time, since_time = (scale.text(key) if scale and key is not None else None for _, key in (now, since))
        identity, rows = hashlib.sha256(f"{now.edge} {name}".encode()).hexdigest()[:20], self._recent.rows()
        own = edges_to(rows, vertex, since.edge)
        episode = Episode.of(since.edge, now.edge, own["source"])
        facts = Facts(
            name, reasons, since, now._replace(edge=keys["edge"]), keys["received"], keys["expected"],
            len(episode.sources) * (len(own) == keys["received"]),
            own["traits"], self._recent.latest["traits"],
        )  # fmt: skip
        alert = Alert(
            id=identity, vertex=name, time=time, since_edge=since.edge, since_time=since_time,
            reasons=reasons, summary=summary(facts, scale),
            senders=episode.senders(self.intake.ids.name, MOST_SENDERS),
            group=self._recent.group(vertex, episode, identity, rows), **keys,
        )  # fmt: skip
        self._raised.append(alert)
        self.alert_count += 1
