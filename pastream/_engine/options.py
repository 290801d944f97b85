"""The settings of one test, checked before any edge is read."""

from dataclasses import replace
from typing import Any

from pydantic import Field

from pastream._base.errors import SettingsError
from pastream._base.settings import Settings
from pastream._graph.features import Features
from pastream._graph.view import Screens
from pastream._online.alerts.kinds import Kinds
from pastream._online.baselines.contract import Baseline
from pastream._online.settings import NO_SENDERS, Signals, SignalSettings
from pastream._paper.estimators import Detector, Estimator
from pastream._paper.procedure import Procedure
from pastream._parallel.replicates import Workers
from pastream._plugins.component import describe, name_of
from pastream._plugins.registry import Plugins, Registry


class _Numbers(Settings):
    """The plain values among the settings. `Engine.test` says what each means."""

    delta: float | None = Field(le=1e12)
    alpha: float = Field(gt=0, lt=1)
    replicates: int = Field(ge=0, le=10**7)
    seed: int = Field(ge=0)
    top: int = Field(ge=1)
    workers: int | None = Field(ge=1, le=1024)
    scheduler: str | None


class DetectOptions:
    """The keywords of `Engine.test`, with their components built and their conflicts refused."""

    def __init__(
        self,
        *,
        model: str | Baseline,
        screen: Screens,
        estimator: str | Estimator | None,
        detector: str | Detector | None,
        plugin: Plugins,
        signal: Signals,
        flag_rate: float | None,
        kind: Kinds,
        feature: Features,
        accounts: bool | None,
        undirected: bool,
        **numbers: Any,
    ) -> None:
        self.numbers = _Numbers(**numbers)
        self.workers = Workers(self.numbers.workers, self.numbers.scheduler)
        registry, delta = Registry(plugin), self.numbers.delta
        self.procedure = Procedure.named(registry, screen, estimator, detector, delta)
        names_its_parts = any(part is not None for part in (estimator, detector, delta))
        self.signal_settings = SignalSettings.named(
            registry, signal, flag_rate, kind, feature=feature, accounts=accounts
        )
        self.asks_for_the_paper = model == "pa" or names_its_parts
        if (
            self.signal_settings != SignalSettings(features=self.signal_settings.features)
            and self.asks_for_the_paper
        ):
            raise SettingsError(
                "--signal, --flag-rate, --kind and --accounts belong to a learned baseline, "
                "not to the paper's test"
            )
        self.asks_for_a_period = False
        self.asks_for_accounts = self.signal_settings.accounts
        if self.asks_for_accounts and undirected:
            raise SettingsError(NO_SENDERS)
        if accounts is None and not (undirected or self.asks_for_the_paper):
            self.signal_settings = replace(self.signal_settings, accounts=True)
        self.baseline = None if model in ("auto", "pa") else registry.create(Baseline, model)
        self.model = name_of(self.baseline) if self.baseline else str(model)
        if self.baseline and self.model == "pa":
            raise SettingsError("the paper's test takes a known delta as --delta, and no other option of pa")
        if self.baseline and self.procedure != Procedure.named(registry, self.procedure.screens):
            raise SettingsError(
                f"estimators, detectors and delta belong to the paper's test, not to {self.model!r}"
            )

    def start_period(self, edges_before: int) -> None:
        """Report only on the later edges. That asks for a learned baseline, even if none is left out."""
        self.signal_settings = replace(self.signal_settings, since=edges_before)
        self.asks_for_a_period = True

    def record(self) -> dict[str, Any]:
        """What decides the result. Where it was computed does not."""
        return {
            "model": describe(self.baseline) if self.baseline else {"name": self.model, "options": {}},
            "screens": [describe(screen) for screen in self.procedure.screens],
            "estimator": describe(self.procedure.estimator),
            "detector": describe(self.procedure.detector),
            **{
                name: value
                for name, value in self.signal_settings.record().items()
                if name != "alerts_per_day"
            },
            **self.numbers.model_dump(exclude={"workers", "scheduler"}),
        }
