"""pastream for river: the monitor as an anomaly detector, and the simulator as a dataset."""

from collections.abc import Hashable, Iterator
from typing import Any

from river import base
from river.datasets.base import BINARY_CLF, SyntheticDataset

import pastream
from pastream._base.errors import InputError
from pastream._graph.view import Screens
from pastream._online.alerts.kinds import Kinds
from pastream._online.settings import Signals

__all__ = ["GrowingNetwork", "VertexDetector"]

_HALFWAY_NATS = 10.0  # about a threshold, so that scores above one half are near an alert


class VertexDetector(base.AnomalyDetector):
    """Scores an edge by the evidence that its target is not ordinary: in its share, rate or audience.

    Each sample is one edge, and other features are ignored. With e the nats of evidence that
    `pastream.Monitor.score` gives, the score is e / (e + 10): river's metrics expect one from 0 to 1.

    Parameters
    ----------
    alpha
        The chance of any false alert. It sets when `alerts` grows.
    model
        The baseline: "auto", "pa", "adaptive", or a plugin's name or instance.
    source
        The feature that names the vertex which the edge leaves.
    target
        The feature that names the vertex which the edge reaches.
    time
        The feature that holds the edge's time, if there is one.
    horizon
        The number of edges to come, if it is known.
    false_alerts_per_million
        The expected false alerts in a million edges, instead of `alpha`.
    min_share
        Test for a share of the edges above this.
    undirected
        Count each edge for both of its ends.
    screen
        Alert only on vertices that one of these screens keeps. Scores are not screened.
    signal
        Use only these signals: "share", "rate", "audience" or a plugin's instance.
    flag_rate
        Aim to alert on about this share of the targets.
    max_vertices
        Remember no more vertices than this: the longest idle are forgotten.
    alerts_per_day
        Instead of a flag rate: aim at about this many alerts in a day of the edges' own dates.
    kind
        Alert only on these kinds: "coordinated", "repeat" or "surge", or a list of them.

    Attributes
    ----------
    alerts
        The alerts raised so far.
    monitor
        The `pastream.Monitor` inside.

    Examples
    --------
    >>> from pastream.river import GrowingNetwork, VertexDetector
    >>> detector = VertexDetector(model="pa")
    >>> for edge, _ in GrowingNetwork(vertices=2000, beta=0.5, tau=1000, seed=1):
    ...     detector.learn_one(edge)
    >>> [alert.vertex for alert in detector.alerts]
    ['1000']

    """

    # For a pickle from before they were parameters.
    screen: Screens = None
    signal: Signals = None
    flag_rate: float | None = None
    max_vertices: int | None = None
    alerts_per_day: float | None = None
    kind: Kinds = None

    def __init__(
        self,
        alpha: float = 0.05,
        model: str | pastream.Baseline = "auto",
        source: Hashable = "source",
        target: Hashable = "target",
        time: Hashable | None = None,
        horizon: int | None = None,
        false_alerts_per_million: float | None = None,
        min_share: float = 0.0,
        undirected: bool = False,
        screen: Screens = None,
        signal: Signals = None,
        flag_rate: float | None = None,
        max_vertices: int | None = None,
        alerts_per_day: float | None = None,
        kind: Kinds = None,
    ) -> None:
        self.alpha = alpha
        self.model = model
        self.source = source
        self.target = target
        self.time = time
        self.horizon = horizon
        self.false_alerts_per_million = false_alerts_per_million
        self.min_share = min_share
        self.undirected = undirected
        self.screen = screen
        self.signal = signal
        self.flag_rate = flag_rate
        self.max_vertices = max_vertices
        self.alerts_per_day = alerts_per_day
        self.kind = kind
        self.alerts: list[pastream.Alert] = []
        self.monitor = pastream.Monitor(
            alpha,
            model,
            horizon=horizon,
            false_alerts_per_million=false_alerts_per_million,
            min_share=min_share,
            undirected=undirected,
            screen=screen,
            signal=signal,
            flag_rate=flag_rate,
            max_vertices=max_vertices,
            alerts_per_day=alerts_per_day,
            kind=kind,
        )

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        try:
            source, target, time = x[self.source], x[self.target], None if self.time is None else x[self.time]
        except KeyError as error:
            raise _lacking(x, error) from None
        if alerts := self.monitor.update(source, target, time):
            self.alerts += alerts

    def score_one(self, x: dict[Hashable, Any]) -> float:
        try:
            source, target = x[self.source], x[self.target]
        except KeyError as error:
            raise _lacking(x, error) from None
        evidence = max(0.0, self.monitor.score(source, target))
        return evidence / (evidence + _HALFWAY_NATS)


class GrowingNetwork(SyntheticDataset):
    """The edges of `pastream.simulate`, labelled True where they reach the anomaly.

    Parameters
    ----------
    vertices
        How many vertices arrive.
    m
        The edges that each brings.
    delta
        The offset added to every degree.
    beta
        The anomaly's strength; 0 for none.
    tau
        The vertex that is anomalous.
    seed
        Makes every pass give the same network.

    """

    def __init__(
        self,
        vertices: int = 10_000,
        m: int = 3,
        delta: float = 0.0,
        beta: float = 0.0,
        tau: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(task=BINARY_CLF, n_features=2, n_samples=vertices * m, n_classes=2, n_outputs=1)  # type: ignore[no-untyped-call]
        self.vertices = vertices
        self.m = m
        self.delta = delta
        self.beta = beta
        self.tau = tau
        self.seed = seed

    def __iter__(self) -> Iterator[tuple[dict[str, int], bool]]:
        edges = pastream.simulate(
            vertices=self.vertices, m=self.m, delta=self.delta, beta=self.beta, tau=self.tau, seed=self.seed
        )
        anomaly = self.tau if self.beta else None
        for start in range(0, len(edges), 4096):
            for source, target in edges[start : start + 4096].tolist():
                yield {"source": source, "target": target}, target == anomaly and source != target


def _lacking(x: dict[Hashable, Any], error: KeyError) -> InputError:
    return InputError(f"the sample has no feature {error}; it has: {', '.join(map(repr, x))}")
