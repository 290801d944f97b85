"""One stream under several quotas at once. It is scored once, since only the decisions depend on a quota."""

from collections.abc import Sequence
from dataclasses import replace

from pastream._base.arrays import Ints
from pastream._graph.intake import Intake
from pastream._graph.numbered_edges import NumberedEdges
from pastream._online.alerts import Alert
from pastream._online.scored_edges import ScoredEdges
from pastream._online.sequential_alerter import SequentialAlerter
from pastream._online.settings import MonitorSettings
from pastream._state.declared import Stateful


class ComparedAlert(Alert):
    """An alert, with the place among the compared settings of those that raised it."""

    setting: int


class Comparison(SequentialAlerter):
    """Raises the alerts that an alerter with each of the `settings` would, which differ only in their quotas.

    It numbers and scores the edges itself, and has a `_Decider` for each of the settings.
    """

    def __init__(self, settings: Sequence[MonitorSettings], ignored: frozenset[str]) -> None:
        # Settings without a quota may trust their baseline, and then read no signals.
        super().__init__(max(settings, key=lambda each: each.signal_settings.quota.is_named), ignored)
        self._deciders = [
            self.declare(f"decider {place}", _Decider(each, ignored, self.intake))
            for place, each in enumerate(settings)
        ]

    def take_alerts(self) -> list[Alert]:
        return [
            ComparedAlert.model_construct(**dict(alert), setting=place)
            for place, decider in enumerate(self._deciders)
            for alert in decider.take_alerts()
        ]

    def features_in_use(self) -> list[Ints]:
        return [codes for decider in self._deciders for codes in decider.features_in_use()]

    def _take(self, edges: NumberedEdges) -> None:
        scored = self._pipeline.score(edges, self.vertices)
        for decider in self._deciders:
            decider.decide(scored)
        self._work_unless_screened()  # Nothing is waiting, but some vertices may have to be forgotten.


class _Decider(SequentialAlerter):
    """An alerter that is given its edges scored. It shares the `intake` of the one that scores them."""

    def __init__(self, settings: MonitorSettings, ignored: frozenset[str], intake: Intake) -> None:
        super().__init__(settings, ignored, intake)
        self._knows_times = False
        # An empty part takes the place of each that only scoring needs, so that it is never grown or saved.
        self.declare("intake", Stateful())
        self._pipeline.declare("pool", Stateful())
        self._pipeline.declare("forecaster", Stateful())
        for test in self._pipeline.tests:
            test.declare("retries", Stateful())
            test.declare("signals", Stateful())

    def decide(self, edges: ScoredEdges) -> None:
        if not self._knows_times:
            self._pipeline.begin(edges.scale)
            self._knows_times = True
        self._pipeline.reserve(self.vertices)
        self._waiting.append(edges if self._test.columns else replace(edges, readings=None))
        for _ in self.work():
            pass

    def forget(self, keep: int) -> None:
        """The `Comparison` chooses the vertices, once all have decided, and renumbers this as a part."""
