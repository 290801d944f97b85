"""The settings that decide what is reported, checked before any edge is read.

Each class is made by `named` from a user's keywords, and by `rebuilt` from the `record` in a saved state.
"""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias, get_args

from pydantic import Field, model_validator

from pastream._base.errors import SettingsError
from pastream._base.settings import Settings
from pastream._graph.features import Features, named_features
from pastream._graph.forgetting import FEWEST_KEPT
from pastream._graph.view import Screen, Screens, narrowing
from pastream._online.alerts.kinds import Kinds, named_kinds
from pastream._online.baselines.contract import Baseline, Forecaster
from pastream._online.scored_edges import Role
from pastream._online.sequential_alerter import SequentialAlerter
from pastream._online.signals import ACCOUNT_SIGNALS, DEFAULT_SIGNALS
from pastream._online.signals.contract import Signal, Tracker
from pastream._online.signals.feature import Feature, OneFeature
from pastream._online.signals.share import Share
from pastream._online.thresholds.budget import Budget, Quota, budget_for
from pastream._online.thresholds.calibrated import CalibratedTest
from pastream._online.thresholds.contract import HindsightTest, OnlineTest
from pastream._online.thresholds.hindsight import LogSignalTest
from pastream._online.thresholds.martingale import MartingaleTest
from pastream._plugins.component import blamed_on, describe, name_of, title
from pastream._plugins.registry import Registry

Signals: TypeAlias = str | Signal | Iterable[str | Signal] | None
NO_SENDERS = "--accounts cannot go with --undirected: such an edge has no sender"
_NO_QUOTA, _ANY_BUDGET = Quota(), budget_for(0.5, None, None)


class _Numbers(Settings):
    """The checks on a quota."""

    flag_rate: float | None = Field(ge=0, lt=1)
    alerts_per_day: float | None = Field(gt=0)

    @model_validator(mode="after")
    def _one_quota(self) -> Self:
        if self.flag_rate is not None and self.alerts_per_day is not None:
            raise ValueError("give a flag rate or a number of alerts per day, not both")
        return self


def checked_quota(flag_rate: float | None = None, alerts_per_day: float | None = None) -> Quota:
    numbers = _Numbers(flag_rate=flag_rate, alerts_per_day=alerts_per_day)
    return Quota(numbers.flag_rate, numbers.alerts_per_day)


@dataclass(frozen=True)
class SignalSettings:
    """What is reported on a real log, by `detect` and `watch` alike. All of it may change at a restart.

    They are kept as they were given, so an empty tuple stands for the default signals, or for all kinds.
    """

    signals: tuple[Signal, ...] = ()
    quota: Quota = _NO_QUOTA
    kinds: tuple[str, ...] = ()
    since: int = 0  # with hindsight: the edges that are only learned from
    features: tuple[str, ...] = ()
    accounts: bool = False  # whether senders are judged too

    @classmethod
    def named(
        cls,
        registry: Registry,
        signal: Signals,
        flag_rate: float | None,
        kind: Kinds,
        alerts_per_day: float | None = None,
        feature: Features = None,
        accounts: bool | None = None,
    ) -> Self:
        """Unless `accounts` says, senders are judged if a signal on them is named."""
        signals = registry.create_all(Signal, signal)
        for each in signals:
            if each.role not in get_args(Role):
                raise SettingsError(
                    f'the role of the {title(each)} must be "target" or "account", not {each.role!r}'
                )
        for name, count in Counter(map(name_of, signals)).items():
            if count > 1 or "/" in name:
                raise SettingsError(
                    f"each signal needs a name of its own, without a slash: {name!r} will not do"
                )
        quota, features = checked_quota(flag_rate, alerts_per_day), named_features(feature)
        if Feature in map(type, signals) and not features:
            raise SettingsError("the signal 'feature' needs a column; name one with --feature")
        on_accounts = [each for each in signals if each.role == "account"]
        if on_accounts and accounts is False:
            raise SettingsError(
                f"the {title(on_accounts[0])} judges accounts, so it cannot go with --no-accounts"
            )
        accounts = bool(accounts or on_accounts)
        return cls(tuple(signals), quota, named_kinds(kind), features=features, accounts=accounts)

    @classmethod
    def rebuilt(cls, registry: Registry, record: dict[str, Any]) -> Self:
        signals = tuple(registry.rebuild(Signal, signal) for signal in record["signals"])
        quota = Quota(record["flag_rate"], record["alerts_per_day"])
        return cls(
            signals,
            quota,
            tuple(record["kinds"]),
            features=tuple(record["features"]),
            accounts=record["accounts"],
        )

    def record(self) -> dict[str, Any]:
        signals = [describe(signal) for signal in self.signals]
        return {
            "signals": signals,
            **self.quota._asdict(),
            "kinds": list(self.kinds),
            "features": list(self.features),
            "accounts": self.accounts,
        }

    def trusts(self, baseline: Baseline) -> bool:
        """Whether the baseline is taken to be true, so that share alone is judged, and by chance alone."""
        named = self._named("target")
        only_share = all(type(signal) is Share for signal in named) if named else not self.features
        return not baseline.tempered and only_share and not self.quota.is_named and not self.since

    def in_use(self, baseline: Baseline) -> tuple[Signal, ...]:
        """The signals on targets. There are none under a trusted baseline, which has a test of its own."""
        signals = () if self.trusts(baseline) else self._named("target") or (*DEFAULT_SIGNALS, Feature())
        by_column = [OneFeature(column=name) for name in self.features]
        return tuple(
            each for signal in signals for each in (by_column if type(signal) is Feature else [signal])
        )

    def account_signals(self) -> tuple[Signal, ...]:
        return (self._named("account") or ACCOUNT_SIGNALS) if self.accounts else ()

    def online_test(self, baseline: Baseline, budget: Budget, min_share: float) -> OnlineTest:
        signals = self.in_use(baseline)
        return (
            CalibratedTest(signals, budget, self._quota_of_role(), min_share)
            if signals
            else MartingaleTest(budget, min_share)
        )

    def hindsight_test(self, baseline: Baseline, budget: Budget = _ANY_BUDGET) -> HindsightTest:
        """`budget` matters only to `evidence_on` under a trusted baseline."""
        if signals := self.in_use(baseline):
            return LogSignalTest(signals, self.quota.flag_rate, self.since)
        return MartingaleTest(budget, hindsight=True)

    def online_accounts_test(self, budget: Budget) -> CalibratedTest | None:
        signals = self.account_signals()
        return CalibratedTest(signals, budget, self._quota_of_role(), 0.0) if signals else None

    def hindsight_accounts_test(self) -> LogSignalTest | None:
        signals = self.account_signals()
        return LogSignalTest(signals, self.quota.flag_rate, self.since) if signals else None

    def without_times(self, baseline: Baseline) -> list[str]:
        """What to say of a stream that has no times."""
        signals = *self.in_use(baseline), *self.account_signals()
        return [
            f"the {title(each)} stands aside, since the edges have no times"
            for each in signals
            if each.needs_times
        ]

    def _named(self, role: Role) -> tuple[Signal, ...]:
        return tuple(each for each in self.signals if each.role == role)

    def _quota_of_role(self) -> Quota:
        """A flag rate is a share of each role's own vertices. Alerts a day are shared evenly."""
        per_day = self.quota.alerts_per_day
        return self.quota._replace(alerts_per_day=per_day / 2) if per_day and self.accounts else self.quota


class Limits(Settings):
    """The numbers among a monitor's settings. `Monitor` says what each means."""

    alpha: float = Field(gt=0, lt=1)
    horizon: int | None = Field(ge=1)
    false_alerts_per_million: float | None = Field(gt=0, le=1000)
    min_share: float = Field(ge=0, lt=1)
    undirected: bool
    max_vertices: int | None = Field(default=None, ge=FEWEST_KEPT)

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.horizon is not None and self.false_alerts_per_million is not None:
            raise ValueError("give a horizon or a rate of false alerts per million edges, not both")
        return self


@dataclass(frozen=True)
class MonitorSettings:
    """All the settings of a `Monitor`, or of each graph in a `watch`."""

    limits: Limits
    baseline: Baseline
    screens: tuple[Screen, ...]
    signal_settings: SignalSettings
    said: set[str] = field(default_factory=set, compare=False)  # notes, so that many graphs give each once

    @classmethod
    def named(
        cls,
        registry: Registry,
        model: str | Baseline,
        screen: Screens,
        signal: Signals,
        flag_rate: float | None,
        alerts_per_day: float | None,
        kind: Kinds,
        feature: Features,
        accounts: bool | None,
        **limits: Any,
    ) -> Self:
        checked = Limits(**limits)
        baseline = registry.create(Baseline, "adaptive" if model == "auto" else model)
        if model == "auto":
            logging.getLogger("pastream").info(
                "using the adaptive baseline: it includes preferential attachment, so it suits any stream"
            )
        screens = registry.create_all(Screen, screen)
        signal_settings = SignalSettings.named(
            registry, signal, flag_rate, kind, alerts_per_day, feature, accounts
        )
        if signal_settings.accounts and checked.undirected:
            raise SettingsError(NO_SENDERS)
        if checked.max_vertices:
            if narrowing(screens):
                raise SettingsError("--max-vertices cannot go with --screen: a screen is shown every edge")
            learners: list[Baseline | Signal] = [baseline, *signal_settings.signals]
            for component in learners:
                if not can_forget(component):
                    raise SettingsError(
                        f"--max-vertices cannot go with the {title(component)}: "
                        "what it starts has no method forget(kept)"
                    )
        return cls(checked, baseline, tuple(screens) if narrowing(screens) else (), signal_settings)

    @classmethod
    def rebuilt(cls, registry: Registry, record: dict[str, Any]) -> Self:
        limits = Limits(**{name: record[name] for name in Limits.model_fields if name in record})
        screens = tuple(registry.rebuild(Screen, screen) for screen in record["screens"])
        return cls(
            limits,
            registry.rebuild(Baseline, record["model"]),
            screens,
            SignalSettings.rebuilt(registry, record),
        )

    def record(self) -> dict[str, Any]:
        return dict(self._record)

    @cached_property
    def _record(self) -> dict[str, Any]:
        screens = [describe(screen) for screen in self.screens]
        return {
            **self.limits.model_dump(),
            "model": describe(self.baseline),
            "screens": screens,
            **self.signal_settings.record(),
        }

    def start(self, ignored: frozenset[str] = frozenset()) -> SequentialAlerter:
        return SequentialAlerter(self, ignored)


def can_forget(component: Baseline | Signal) -> bool:
    """Whether what it starts has a method `forget` of its own."""
    with blamed_on(component):
        method = getattr(component.start(), "forget", None)
    return getattr(method, "__func__", None) not in (Forecaster.forget, Tracker.forget)
