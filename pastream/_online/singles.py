"""Edges that come one a call, each by the quickest way that will do for it."""

from pastream._graph.edges import rows_of
from pastream._graph.ids.columns import spell
from pastream._graph.order.ties import SHORT_TIE
from pastream._online.express import FULL, UNJUDGED, Express
from pastream._online.sequential_alerter import SequentialAlerter

_STREAK = 16  # edges with no other call between them, after which an `Express` is likely to repay its start


class Singles:
    def __init__(self, alarms: SequentialAlerter) -> None:
        self._alarms, self._intake, self._has_screens = alarms, alarms.intake, bool(alarms.settings.screens)
        self._may_hurry = not self._has_screens and Express.suits(alarms.intake, alarms.scorer)
        self._express: Express | None = None
        self._streak, self._has_alarm = 0, False

    def settled(self) -> SequentialAlerter:
        """The alarms, fit for any use until the next `push`."""
        if self._express is not None:
            self._close(FULL, 0)
        self._streak = 0
        return self._alarms

    def push(self, source: object, target: object, time: object) -> bool:
        """Returns whether there may be work or alerts."""
        intake, self._has_alarm = self._intake, False
        if time is None:
            if self._express is not None and not intake.needs_batches:
                if outcome := self._express.take(spell(source), spell(target), 0, 0.0):
                    self._close(outcome, 0)
                return self._has_alarm
            if not (intake.needs_batches or (self._has_screens and self._alarms.is_pending)):
                self._take_by_stages(source, target, None, 0.0, 0)
                return self._has_alarm
        elif (times := intake.single_times) and not self._has_screens:
            ready = intake.ties.push_one(spell(source), spell(target), times.key(time))
            if isinstance(ready, list):
                behind, number = len(ready), times.number(ready[0][2])
                for sender, receiver, key in ready:
                    behind -= 1
                    if self._express is None:
                        self._take_by_stages(sender, receiver, key, number, behind)
                    elif outcome := self._express.take(sender, receiver, key, number):
                        self._close(outcome, behind)
                return self._has_alarm
            if ready is None and intake.ties.size % SHORT_TIE:
                return False
            self.settled().take_ties(ready)  # Now and then without any, to warn of a tie that never ends.
            return True
        self.settled().push(intake.batch([source], [target], None if time is None else [time]))
        return True

    def _take_by_stages(
        self, source: object, target: object, time: int | None, number: float, behind: int
    ) -> None:
        if self._alarms.take_one(source, target, time, number, behind):
            self._has_alarm = True
        if self._may_hurry:
            self._streak += 1
            if self._streak > _STREAK:
                self._express = Express(self._intake, self._alarms.scorer)

    def _close(self, outcome: int, behind: int) -> None:
        assert self._express is not None
        edges, self._express = self._express.close(outcome), None
        alarms, judge = self._alarms, self._alarms.scorer.judge
        alarms.remember(edges)
        if outcome == FULL:
            return
        last = rows_of(edges, slice(-1, None))
        if outcome == UNJUDGED and judge.next_alarm(last, alarms.vertices):
            return
        alarms.alarm_on(last, behind)
        self._has_alarm = True
