"""Alerts on accounts and on rings: what a `SequentialAlerter` does about the senders of its edges."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._graph.intake import Intake
from pastream._online.alerts.account_sentences import (
    RingEdges,
    account_summary,
    odd_value_of_ring,
    ring_summary,
)
from pastream._online.alerts.groups import EpisodeSenders
from pastream._online.alerts.recent_alerts import MOST_SENDERS, RecentAlerts
from pastream._online.alerts.recent_edges import RecentEdges, features_of
from pastream._online.alerts.recent_rings import KnownRing, RecentRings
from pastream._online.alerts.records import Alert, Sender, alert_id
from pastream._online.alerts.ring_search import FEWEST, Block, RingSearch
from pastream._online.alerts.timeline import Timeline
from pastream._online.scored_edges import ScoredEdges
from pastream._online.signals import Lockstep
from pastream._online.signals.built_in import Moment
from pastream._online.thresholds.calibrated import CalibratedTest
from pastream._online.thresholds.contract import Decision
from pastream._online.thresholds.seeds import RingSeeds
from pastream._online.thresholds.usual import usual_at_alarm
from pastream._state.declared import Stateful

# A decision, and what answers its alarm at a row of some edges.
Answered: TypeAlias = tuple[Decision, Callable[[ScoredEdges, int], None]]
_SEARCH_AGAIN = 1 / 8  # of a known ring's age: so long after a search, a member may start another


class Memory(NamedTuple):
    """What an alerter remembers of its stream."""

    intake: Intake
    timeline: Timeline
    edges: RecentEdges
    alerts: RecentAlerts
    rings: RecentRings


class AccountAlerter(Stateful):
    """Answers the alarms of the test on accounts, and looks for rings."""

    def __init__(
        self,
        test: CalibratedTest,
        memory: Memory,
        ignored: frozenset[str],
        model: str,
    ) -> None:
        super().__init__()
        self.test = test
        self._memory = memory
        self._ignored = ignored
        self._model = model
        self._raised: list[Alert] = []
        self._name = memory.intake.ids.name
        self._seeds: RingSeeds | None = None
        if Lockstep.name in test.names:
            self._seeds = self.declare("seeds", RingSeeds(test.names.index(Lockstep.name)), optional=True)

    @property
    def finds_rings(self) -> bool:
        return self._seeds is not None

    def decisions(self) -> list[Answered]:
        """At one edge, a ring is looked for first, since its members get no alerts of their own."""
        return [(self.test, self._answer_alarm), *([(self._seeds, self._answer_seed)] if self._seeds else [])]

    def take_alerts(self) -> list[Alert]:
        """Those that an answer or a search has just raised. They are not saved here.

        A callback would make a cycle of references, and a monitor that is dropped would keep its memory.
        """
        raised, self._raised = self._raised, []
        return raised

    def search(self, seeds: Ints, position: int, read: int) -> bool:
        """Look for a ring around these accounts, and alert if it is new or has grown.

        The stream is at `position`, and so many rows have been `read`. Returns whether there is a ring.
        """
        rows, rings = self._memory.edges.rows("account"), self._memory.rings
        block = RingSearch(
            rows["source"].copy(),
            rows["target"].copy(),
            rows["position"],
            rows["time"] if self._memory.intake.scale else None,
            lambda vertex: self._name(vertex) in self._ignored,
        ).around(seeds)
        if block is None:
            return False
        edges = rows[block.rows]
        ring = rings.add(block, edges)
        ring.searched_at = position
        if ring.has_grown:
            self._alert_on_ring(ring, block, edges, position, read)
        return True

    def _answer_seed(self, edges: ScoredEdges, row: int) -> None:
        assert self._seeds is not None
        account, position, read = int(edges.sources[row]), int(edges.positions[row]), int(edges.read[row])
        ring = self._memory.rings.of(account)
        if ring is None:
            if not self.search(np.array([account]), position, read):
                self._seeds.note_failure(position)
        elif position - ring.searched_at >= _SEARCH_AGAIN * (position - ring.since):
            ring.searched_at = position
            self.search(np.array([*ring.accounts]), position, read)

    def _answer_alarm(self, edges: ScoredEdges, row: int) -> None:
        account, position, memory = int(edges.sources[row]), int(edges.positions[row]), self._memory
        alarm = self.test.open_episode(
            account, position if edges.seconds is None else float(edges.seconds[row])
        )
        if alarm is None or (name := self._name(account)) in self._ignored:
            return
        if Lockstep.name in alarm.reasons and not memory.rings.of(account):
            self.search(np.array([account]), position, int(edges.read[row]))
        ring = memory.rings.of(account)
        if ring and (Lockstep.name in alarm.reasons or ring.until > alarm.start):
            self.test.excuse(account)
            return
        rows = memory.edges.rows("account")
        targets = rows["target"][(rows["source"] == account) & (rows["position"] > alarm.start)]
        # A crowd that floods one or two targets is in lockstep too. The alerts on those targets tell of it.
        if alarm.reasons == [Lockstep.name] and len(np.unique(targets)) < FEWEST:
            self.test.excuse(account)
            self.test.mute(account)
            return
        # No baseline forecasts a sender, so nothing but its own count bounds what is usual.
        alarm = alarm._replace(expected=alarm.received)
        usual = usual_at_alarm(self.test.runs, account, alarm, position, memory.timeline, memory.intake.scale)
        span = self._span(alarm.start, position, int(edges.read[row]))
        self._raise(
            span,
            alarm.received,
            usual.edges,
            id=alert_id(position, "account", name),
            role="account",
            vertex=name,
            evidence=alarm.evidence,
            threshold=alarm.threshold,
            reasons=alarm.reasons,
            kind="coordinated" if Lockstep.name in alarm.reasons else "surge",
            summary=account_summary(
                name, alarm.reasons, span, memory.intake.scale, alarm.received, usual, targets
            ),
            senders=[Sender(vertex=name, edges=alarm.received)],
            targets=list(map(self._name, EpisodeSenders.of(0, 0, targets).sources[:MOST_SENDERS].tolist())),
        )

    def _alert_on_ring(self, ring: KnownRing, block: Block, edges: Records, position: int, read: int) -> None:
        """`block` and its `edges` are what the latest search found of it."""
        memory, members = self._memory, sorted(ring.accounts.items(), key=lambda each: (-each[1], each[0]))
        identity = alert_id(position, "ring", self._name(members[0][0]))
        if not ring.id:  # It is the group of the first alert on a target that it served, if there was any.
            taken = {each.id for each in memory.rings.rings}
            groups = memory.alerts.groups_of(block.served, ring.since)
            ring.id = next((group for group in groups if group not in taken), identity)
        ring.alerted = len(ring.accounts), len(ring.targets)
        span, in_step = self._span(ring.since, position, read), ring.accounts.total()
        columns = RingEdges(*(edges[name] for name in ("source", "target", "position", "time")))
        odd_value = odd_value_of_ring(
            memory.intake.features, features_of(edges), edges["source"], features_of(memory.edges.latest)
        )
        self.test.spend()
        self._raise(
            span,
            in_step,
            ring.expected,
            id=identity,
            role="ring",
            vertex=self._name(members[0][0]),
            evidence=block.evidence + (odd_value.surprise if odd_value else 0),
            threshold=block.evidence / float(block.strengths.mean()),
            reasons=[Lockstep.name],
            kind="coordinated",
            summary=ring_summary(
                (*ring.alerted, in_step), ring.expected, span, memory.intake.scale, columns, odd_value
            ),
            senders=[Sender(vertex=self._name(account), edges=count) for account, count in members],
            targets=sorted(map(self._name, ring.targets)),
            group=ring.id,
        )

    def _span(self, since: int, position: int, read: int) -> tuple[Moment, Moment]:
        timeline = self._memory.timeline
        return timeline.moment(since, position), timeline.moment(position, position)._replace(edge=read)

    def _raise(self, span: tuple[Moment, Moment], sent: int, usual: float, **keys: Any) -> None:
        (since, now), scale = span, self._memory.intake.scale
        alert = Alert(
            edge=now.edge,
            time=now.text(scale),
            since_edge=since.edge,
            since_time=since.text(scale),
            received=sent,
            expected=usual,
            usual=usual,
            share=max(sent - usual, 0) / max(now.edge - since.edge, sent),
            beta=None,
            model=self._model,
            **keys,
        )
        self._raised.append(alert)
