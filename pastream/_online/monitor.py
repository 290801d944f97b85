"""Alerts as the edges arrive, with a false-alarm rate that holds however long the stream runs."""

from collections.abc import Mapping
from typing import Any

from pastream._graph.features import Features
from pastream._graph.feed import Feed
from pastream._graph.view import Screens
from pastream._online.alerts import Alert, Standing
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.sequential_alerter import SequentialAlerter
from pastream._online.settings import MonitorSettings, Signals
from pastream._plugins.component import Component
from pastream._plugins.registry import Plugins, Registry
from pastream._released_names import RetiredClass
from pastream._state.saving import Saveable
from pastream._state.snapshot import Snapshot

_Limits = RetiredClass  # pickles of format 1 look for it here


class Monitor(Saveable):
    """Watch a stream of edges for vertices that take more than their due, or take it from odd senders.

    Parameters
    ----------
    alpha
        If the baseline is true, the chance of any false alert, ever, is at most this.
    model
        The baseline: "pa", "adaptive", or a plugin's name or instance. "auto" is "adaptive".
    horizon
        The stream's length in edges, if it is known. `alpha` is then spent evenly, which buys power.
    false_alerts_per_million
        For an endless stream: bound the expected count instead, so that sensitivity does not fade.
    min_share
        Alert only on a vertex whose extra share of all edges is above this.
    undirected
        Count an edge between two established vertices for both.
    screen
        Alert only on vertices that one of these screens keeps: names, instances or a list of them.
        The monitor then keeps every edge. If a screen raises, no edge and no alert is lost: the next
        call goes on from there.
    signal
        Use only these signals: "share", "rate", "audience", "feature", or a plugin's name or instance. By
        default a learned baseline uses those four, and "pa" only share.
    flag_rate
        Aim to alert on about this share of the targets, whatever `alpha` is. Without it, the thresholds
        stay above all but 0.002 of the ordinary targets. Giving it makes "pa" use all signals.
    alerts_per_day
        Instead of a flag rate: aim at about this many alerts in a day of the edges' own dates.
    kind
        Alert only on these kinds: "coordinated", "repeat" or "surge", or a list of them.
    feature
        The names of columns beside the edge, such as "network", whose values are weighed and shown to
        plugins. Giving one makes "pa" use all signals.
    accounts
        Judge senders too, on the signals "pace" and "lockstep" unless `signal` names others on accounts, and
        look for rings. An alert's `role` then says what it is about.
    max_vertices
        Remember no more vertices than this, so that memory levels off: the longest idle are forgotten.
        It cannot go with a screen.
    plugin
        Plugin files, classes or instances in which to find names.

    Examples
    --------
    >>> from pastream import simulate
    >>> edges = simulate(vertices=2000, m=3, delta=0.1, beta=0.5, tau=1000, seed=1)
    >>> [alert.vertex for alert in Monitor(model="pa").update_many(edges[:, 0], edges[:, 1])]
    ['1000']
    """

    _archive_kind = "monitor"

    def __init__(
        self,
        alpha: float = 0.05,
        model: str | Baseline = "auto",
        *,
        horizon: int | None = None,
        false_alerts_per_million: float | None = None,
        min_share: float = 0.0,
        undirected: bool = False,
        screen: Screens = None,
        signal: Signals = None,
        flag_rate: float | None = None,
        alerts_per_day: float | None = None,
        kind: Kinds = None,
        feature: Features = None,
        accounts: bool | None = None,
        max_vertices: int | None = None,
        plugin: Plugins = (),
    ) -> None:
        settings = MonitorSettings.named(
            Registry(plugin),
            model,
            screen,
            signal,
            flag_rate,
            alerts_per_day,
            kind,
            feature,
            accounts,
            alpha=alpha,
            horizon=horizon,
            false_alerts_per_million=false_alerts_per_million,
            min_share=min_share,
            undirected=undirected,
            max_vertices=max_vertices,
        )
        self._core = Feed(settings.start())

    @property
    def _alerter(self) -> SequentialAlerter:
        """To be read only. Whatever changes or saves it has to go through `_core.settled()`."""
        return self._core.consumer

    @property
    def edges(self) -> int:
        """The rows read, with self-loops and any that are held back."""
        return self._alerter.intake.rows

    @property
    def vertices(self) -> int:
        """The count of vertices that are remembered."""
        return self._alerter.vertices

    @property
    def self_loops(self) -> int:
        return self._alerter.intake.self_loops

    @property
    def late_edges(self) -> int:
        """Edges whose time was before an earlier edge's. They count in order of arrival."""
        return self._alerter.intake.late

    @property
    def alert_count(self) -> int:
        return self._alerter.alert_count

    def update(
        self,
        source: str | int,
        target: str | int,
        time: Any = None,
        *,
        features: Mapping[str, Any] | None = None,
    ) -> list[Alert]:
        """Take one edge, and return the alerts that it raises.

        `time` is a number, text or a datetime. `features` has its values by name; one left out is missing.
        """
        return self._alerts() if self._core.push(source, target, time, features) else []

    def update_many(
        self,
        sources: Any,
        targets: Any = None,
        times: Any = None,
        *,
        features: Mapping[str, Any] | None = None,
    ) -> list[Alert]:
        """Take columns of edges, or what `read_edges` returned.

        The alerts are those of one `update` after another. Edges of equal time are held until the time
        changes, or until `flush`. `features` has a column under each name.
        """
        return self._alerts() if self._core.push_many(sources, targets, times, features) else []

    def flush(self) -> list[Alert]:
        """Take the edges that are held. Call it at the end of a stream whose edges have times."""
        self._core.settled().flush()
        return self._alerts()

    def top(self, k: int = 10) -> list[Standing]:
        """The `k` vertices with the most evidence, best first, whatever the screens say of them."""
        return self._alerter.standings(k)

    def score(self, source: str | int, target: str | int) -> float:
        """The strongest evidence that `target` would have after this edge. Nothing is learned.

        With signals, each of its edges in the tie that is held adds log(vertices): the worth of a hit
        on one vertex among all.
        """
        core = self._core
        if core.bound is None:
            core.bound = core.consumer.scorer()
        return float(core.bound(source, target))

    def _alerts(self) -> list[Alert]:
        for _ in self._alerter.work():
            pass
        return self._alerter.take_alerts()

    def _components(self) -> list[Component]:
        settings = self._alerter.settings
        return [settings.baseline, *settings.screens, *settings.signal_settings.signals]

    def _snapshot(self) -> Snapshot:
        return self._core.settled().snapshot()

    def _restore(self, snapshot: Snapshot, registry: Registry) -> None:
        alerter = MonitorSettings.rebuilt(registry, snapshot.meta["settings"]).start()
        alerter.restore(snapshot)
        self._core = Feed(alerter)
