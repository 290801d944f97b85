"""A growing graph that can be tested at any moment."""

from collections.abc import Mapping
from typing import Any

from pastream._engine.analysis import Analysis
from pastream._engine.options import DetectOptions
from pastream._engine.result import Result
from pastream._engine.stored_log import StoredLog
from pastream._graph.features import Features, fit_saved_edges, named_features, saved_features
from pastream._graph.feed import Feed
from pastream._graph.intake import saved_vertices
from pastream._graph.view import Screens
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import Signals
from pastream._paper.estimators import Detector, Estimator
from pastream._parallel.replicates import OnProgress
from pastream._plugins.registry import Plugins, Registry
from pastream._state.saving import Saveable
from pastream._state.snapshot import Snapshot


class Engine(Saveable):
    """Takes edges one at a time or in batches, with the same result, and keeps them for `test`.

    Parameters
    ----------
    undirected
        Count an edge between two established vertices for both.
    feature
        The names of columns beside the edge, whose values are weighed and shown to plugins.

    Examples
    --------
    >>> from pastream import simulate
    >>> engine = Engine()
    >>> engine.update_many(*simulate(vertices=2000, m=3, delta=0.1, beta=0.1, tau=1000, seed=1).T)
    >>> engine.test().vertex
    '1000'
    """

    _archive_kind = "engine"

    def __init__(self, *, undirected: bool = False, feature: Features = None) -> None:
        self._core = Feed(StoredLog(bool(undirected), named_features(feature)))

    @property
    def edges(self) -> int:
        """The rows read, with self-loops."""
        return self._core.consumer.intake.rows

    def update(
        self,
        source: str | int,
        target: str | int,
        time: Any = None,
        *,
        features: Mapping[str, Any] | None = None,
    ) -> None:
        """Take one edge. `time` is a number, text or a datetime. `features` has its values by name."""
        self._core.push(source, target, time, features)

    def update_many(
        self,
        sources: Any,
        targets: Any = None,
        times: Any = None,
        *,
        features: Mapping[str, Any] | None = None,
    ) -> None:
        """Take columns of edges, oldest first, or what `read_edges` returned.

        The order among edges of equal time is ignored. `features` has a column under each name.
        """
        self._core.push_many(sources, targets, times, features)

    def test(
        self,
        *,
        model: str | Baseline = "auto",
        screen: Screens = None,
        signal: Signals = None,
        flag_rate: float | None = None,
        kind: Kinds = None,
        accounts: bool | None = None,
        estimator: str | Estimator | None = None,
        detector: str | Detector | None = None,
        delta: float | None = None,
        alpha: float = 0.05,
        replicates: int = 299,
        seed: int = 0,
        top: int = 10,
        plugin: Plugins = (),
        workers: int | None = None,
        scheduler: str | None = None,
        progress: OnProgress | None = None,
    ) -> Result:
        """Name the most anomalous vertex so far.

        The sums and baselines of one test go on to the next, which reads only the edges that are new.

        Parameters
        ----------
        model
            "pa" for the paper's test; "adaptive", or a plugin's name or instance, for a learned baseline;
            or "auto" to choose by fit.
        screen
            Report only vertices that one of these screens keeps: names, instances or a list of them.
        signal
            Use only these signals: "share", "rate", "audience", "feature", or a plugin's name or instance. A
            learned baseline uses those four by default, and naming one asks for a learned baseline.
        flag_rate
            The share of the targets for a learned baseline to flag, whatever `alpha` is. Without it, at most
            0.002 are. Stark events are flagged on top of that, however many there are.
        kind
            Report only these kinds: "coordinated", "repeat" or "surge", or a list of them. Naming one asks
            for a learned baseline.
        accounts
            Whether to judge senders too, and look for rings. A learned baseline does by default, and True
            asks for one. Their signals are "pace" and "lockstep", unless `signal` names others on accounts.
        estimator
            How candidates are fitted, "joint" by default. Naming one asks for the paper's test.
        detector
            The test statistic, "lrt" by default. Naming one asks for the paper's test.
        delta
            The paper's δ, if it is known. Giving it asks for the paper's test.
        alpha
            The chance of a false alarm in this one test. To look again and again, use `watch` or a `Monitor`.
        replicates
            Null graphs for the paper's test. With 0 it ranks the vertices, and flags none.
        seed
            The same seed draws the same null graphs.
        top
            How many vertices to rank. All that are flagged are counted, however many.
        plugin
            Plugin files, classes or instances in which to find names.
        workers
            Local threads for the null graphs: by default all cores, or one for a small graph.
        scheduler
            The address of a Dask cluster on which to draw them instead.
        progress
            Called with the null graphs done, and their total.
        """
        options = DetectOptions(
            model=model,
            screen=screen,
            estimator=estimator,
            detector=detector,
            plugin=plugin,
            signal=signal,
            flag_rate=flag_rate,
            kind=kind,
            feature=self._core.consumer.intake.features.names,
            accounts=accounts,
            undirected=self._core.consumer.intake.undirected,
            delta=delta,
            alpha=alpha,
            replicates=replicates,
            seed=seed,
            top=top,
            workers=workers,
            scheduler=scheduler,
        )
        log = self._core.settled()
        with log.with_held_tie():
            return Analysis(log, options, progress).result()

    def _snapshot(self) -> Snapshot:
        log = self._core.settled()
        saved = log.save(log.intake.ids.count)
        saved.meta["undirected"] = log.intake.undirected
        return saved

    def _restore(self, snapshot: Snapshot, registry: Registry) -> None:
        log = StoredLog(snapshot.meta["undirected"], saved_features(snapshot))
        fit_saved_edges(snapshot, log.intake.features.names)
        log.load(snapshot, saved_vertices(snapshot))
        self._core = Feed(log)
