"""What all ways of raising alerts on one growing graph share."""

import logging
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pastream._base.arrays import Ints
from pastream._graph.edges import EdgeBatch
from pastream._graph.features import fit_saved_edges, saved_features
from pastream._graph.intake import CHUNK, Intake, saved_vertices
from pastream._graph.numbered_edges import NumberedEdges, loaded_columns, saved_columns
from pastream._online.alerts.groups import EpisodeSenders
from pastream._online.alerts.kinds import KINDS, has_odd_senders, kind_of
from pastream._online.alerts.odd_values import value_clauses
from pastream._online.alerts.recent_alerts import MOST_SENDERS, RecentAlerts
from pastream._online.alerts.recent_edges import RecentEdges, edges_to, features_of
from pastream._online.alerts.recent_rings import RecentRings, edges_to_draw
from pastream._online.alerts.records import Alert, Closeup, RingCloseup, Standing, alert_id
from pastream._online.alerts.sentences import summary
from pastream._online.signals.built_in import Facts, Moment, TraitSample, Usual
from pastream._state.declared import Stateful
from pastream._state.migrations import migrated_alert
from pastream._state.snapshot import Snapshot

_CHART_POINTS, _SENDERS_SHOWN = 200, 8  # of a closeup
_LONG_BATCH = 3 * CHUNK  # rows: enough to repay a second thread
_CHUNKS_AHEAD = 4  # so that neither the sorting of a piece nor a few alerts leave a thread idle
ONE_TIME = (
    "a great many edges share one time, so their order is unknown and an anomaly among them is missed; "
    "to trust the order in which they come, use --time none"
)

_log = logging.getLogger("pastream")


class Alerter(Stateful):
    """Raises the alerts of one graph.

    `push` only queues whatever needs a screen, an estimator or a detector, and `work` does it. So when
    a plugin raises or the work is broken off, the state is whole: it can be saved, and `work` goes on.
    """

    def __init__(
        self, intake: Intake, ignored: frozenset[str], kinds: tuple[str, ...], accounts: bool = False
    ) -> None:
        super().__init__()
        self.intake = self.declare("intake", intake)
        self._recent = self.declare("recent", RecentEdges(len(intake.features.names), accounts))
        self._recent_alerts = self.declare("recent_alerts", RecentAlerts())
        self._rings = RecentRings()
        if accounts:
            self.declare("rings", self._rings, optional=True)
        self.alert_count = 0
        self.declare_values("alert_count")
        self._ignored, self._kinds = ignored, kinds or KINDS
        self._waiting: deque[Any] = deque()  # chunks of edges, for `work`
        self._raised: list[Alert] = []
        self._warned_of_one_time = self._warned_of_misfit = False

    @property
    def vertices(self) -> int:
        return self.intake.ids.count

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    @property
    def can_rest(self) -> bool:
        """Whether it has nothing to do until its next edge or `flush`, even if the source ends."""
        return not self._waiting

    def push(self, batch: EdgeBatch) -> None:
        chunks = self.intake.push(batch)
        # Under a limit, some vertices may have to be forgotten before the next chunk is numbered.
        self.accept(self._ahead(chunks) if len(batch) >= _LONG_BATCH and not self.intake.forgets else chunks)

    def flush(self) -> None:
        """Take the tie that is held."""
        self.accept(self.intake.flush())

    def accept(self, chunks: Iterator[NumberedEdges]) -> None:
        """Take what its intake yields."""
        for edges in chunks:
            self._take(edges)
        if not self._warned_of_one_time and (self.intake.took_long_tie or self.intake.is_timeless):
            self._warned_of_one_time = True
            _log.warning("%s", ONE_TIME)

    @abstractmethod
    def work(self) -> Iterator[str]:
        """Do what is queued. It pauses between long steps, and says what it is busy with."""

    def take_alerts(self) -> list[Alert]:
        """Those that have been raised since the last call."""
        raised, self._raised = self._raised, []
        return raised

    def mark_end(self) -> bool:
        """The source has ended, for now. Returns whether that changes the state."""
        return False

    def conclude(self) -> None:
        """Queue what is due at the source's end. That is not saved, since the source may yet go on."""
        self.flush()

    def forget(self, keep: int) -> None:
        """Keep only so many vertices: those seen last. It must have a limit, and no work."""
        raise NotImplementedError

    def standings(self, count: int) -> list[Standing]:
        """The vertices with the most evidence, best first, without those that are ignored."""
        if count <= 0:
            return []
        best = self._standings(count + min(len(self._ignored), self.vertices))
        return [each for each in best if each.vertex not in self._ignored][:count]

    def closeup(self, standing: Standing) -> Closeup:
        scale, latest = self.intake.scale, self._recent.latest
        own = edges_to(self._recent.rows(), self.intake.ids.find(standing.vertex), 0)
        samples = np.unique(np.linspace(0, len(own) - 1, min(len(own), _CHART_POINTS)).astype(np.int64))
        first = own[:1] if len(own) and own["position"][0] < latest["position"][0] else latest[:1]
        points = np.concatenate([first, own[samples], latest[-1:]])
        return Closeup(
            standing=standing,
            senders=EpisodeSenders.of(0, 0, own["source"]).named(self.intake.ids.name, _SENDERS_SHOWN),
            edges=points["position"].tolist(),
            received=[0, *(samples + 1).tolist(), len(own)][: len(points)],
            times=points["time"].tolist() if scale else None,
            scale=scale,
        )

    def ring_ids(self) -> list[str]:
        """Those of the rings that it remembers, latest first."""
        return [ring.id for ring in reversed(self._rings.rings)]

    def ring_closeup(self, ring_id: str) -> RingCloseup | None:
        """The recent edges from a ring's accounts to its targets, if any are still remembered."""
        ring = next((each for each in self._rings.rings if each.id == ring_id), None)
        if ring is None:
            return None
        rows, name, scale = self._recent.rows("account"), self.intake.ids.name, self.intake.scale
        is_own = np.isin(rows["source"], [*ring.accounts]) & np.isin(rows["target"], [*ring.targets])
        own = rows[is_own & (rows["position"] > ring.since)]
        if not len(own):
            return None
        own = own[edges_to_draw(own["target"])]
        return RingCloseup(
            accounts=tuple(map(name, own["source"].tolist())),
            targets=tuple(map(name, own["target"].tolist())),
            edges=own["position"].tolist(),
            times=own["time"].tolist() if scale else None,
            scale=scale,
        )

    def features_in_use(self) -> list[Ints]:
        """The codes of the edges that are held, waiting or recent."""
        recent = map(features_of, (self._recent.rows("account"), self._recent.suspect))
        return [*self.intake.ties.features(), *(edges.features for edges in self._waiting), *recent]

    def snapshot(self) -> Snapshot:
        """Its whole state."""
        saved, waiting = self.save(self.vertices), Snapshot()
        saved.meta["raised"] = [alert.model_dump() for alert in self._raised]
        for place, edges in enumerate(self._waiting):
            chunk = saved_columns(edges)
            chunk.meta["given"] = edges.given
            waiting.add(**{str(place): chunk})
        return saved.add(waiting=waiting)

    def restore(self, saved: Snapshot) -> None:
        """Go on from a `snapshot`. It must not have had any edge."""
        self._recent.fit_saved(saved.part("recent"), saved_features(saved), self.intake.features.names)
        fit_saved_edges(saved, self.intake.features.names)
        self.load(saved, saved_vertices(saved))
        self._raised = [Alert(**migrated_alert(alert)) for alert in saved.meta["raised"]]
        waiting = saved.part("waiting")
        self._waiting = deque(self._loaded_chunk(waiting.part(place)) for place in waiting.meta)

    @abstractmethod
    def _standings(self, count: int) -> list[Standing]: ...

    def _ahead(self, chunks: Iterator[NumberedEdges]) -> Iterator[NumberedEdges]:
        """The chunks of a long batch, with their first steps done in other threads."""
        return made_ahead(chunks)

    def _take(self, edges: NumberedEdges) -> None:
        self._waiting.append(edges)

    def _loaded_chunk(self, saved: Snapshot) -> NumberedEdges:
        return NumberedEdges(**loaded_columns(saved, self.vertices), given=saved.meta["given"])

    def _warn_of_misfit(self, baseline: str) -> None:
        self._warned_of_misfit = True
        _log.warning(
            "the %s baseline does not fit this stream: it fails to explain a crowd of vertices, "
            "so its false-alarm rate does not hold; use --model adaptive",
            baseline,
        )

    def _raise_alert(self, vertex: int, since: Moment, now: Moment, usual: Usual, **keys: Any) -> bool:
        """Explain an alert and keep it, unless its vertex is ignored. `keys` are those that the test knows.

        Returns False, and keeps none, if it is of a kind that was not asked for.
        """
        name, scale = self.intake.ids.name(vertex), self.intake.scale
        if name in self._ignored:
            return True
        identity = alert_id(now.edge, name)
        rows = self._recent.rows()
        own = edges_to(rows, vertex, since.edge)
        senders = EpisodeSenders.of(since.edge, now.edge, own["source"])
        ring = self._rings.serving(senders)
        group = self._recent_alerts.add(
            vertex, senders, identity, self._recent, rows, ring.id if ring else None
        )
        usual_traits = TraitSample(self._recent.latest["traits"])
        is_odd = has_odd_senders(keys["reasons"], own["traits"], usual_traits)
        codes, usual_codes = features_of(own), features_of(self._recent.latest)
        odd_values = value_clauses(
            self.intake.features, codes, own["source"], usual_codes, keys["reasons"], keys["received"]
        )
        kind = kind_of(senders.counts, is_odd or bool(odd_values), group is not None)
        if kind not in self._kinds:
            return False
        facts = Facts(
            vertex=name,
            reasons=keys["reasons"],
            kind=kind,
            since=since,
            until=now._replace(edge=keys["edge"]),
            scale=scale,
            received=keys["received"],
            usual=usual,
            edges_by_sender=senders.counts,
            has_all_senders=len(own) == keys["received"],
            has_odd_senders=is_odd,
            traits=own["traits"],
            usual_traits=usual_traits,
            ring_size=len(ring.accounts) if ring else 0,
            group_size=self._recent_alerts.size_of(group),
            odd_values=odd_values,
        )
        alert = Alert(
            id=identity,
            vertex=name,
            time=now.text(scale),
            since_edge=since.edge,
            since_time=since.text(scale),
            usual=usual.edges,
            kind=kind,
            summary=summary(facts),
            senders=senders.named(self.intake.ids.name, MOST_SENDERS),
            group=group,
            **keys,
        )
        self._keep(alert)
        if group and not ring:
            self._found_group(senders, now.edge, keys["edge"])
        return True

    def _keep(self, alert: Alert) -> None:
        self._raised.append(alert)
        self.alert_count += 1

    def _found_group(self, senders: EpisodeSenders, position: int, read: int) -> None:
        """An alert has just joined a group for which no ring is known. So many rows have been `read`."""


def made_ahead(chunks: Iterator[NumberedEdges]) -> Iterator[NumberedEdges]:
    """The same chunks. Another thread makes the next few while the caller, and any plugin, works on one."""
    thread = ThreadPoolExecutor(1)
    try:
        coming = deque(thread.submit(next, chunks, None) for _ in range(_CHUNKS_AHEAD))
        while (chunk := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, chunks, None))
            yield chunk
    finally:
        thread.shutdown(cancel_futures=True)
