"""The settings that choose a judge, for `detect` and `watch` alike."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from pydantic import Field

from pastream._base.errors import SettingsError
from pastream._base.settings import Settings
from pastream._online.baselines.contract import Baseline
from pastream._online.signals import DEFAULT_SIGNALS
from pastream._online.signals.contract import Signal
from pastream._online.signals.share import Share
from pastream._online.thresholds.budget import Budget
from pastream._online.thresholds.calibrated import CalibratedTest
from pastream._online.thresholds.contract import Judge
from pastream._online.thresholds.martingale import MartingaleTest
from pastream._online.thresholds.tails import FLAG_RATE
from pastream._plugins.component import describe, name_of, title
from pastream._plugins.registry import Registry

Signals: TypeAlias = str | Signal | Iterable[str | Signal] | None


class _Rate(Settings):
    flag_rate: float | None = Field(ge=0, lt=1)


@dataclass(frozen=True)
class SignalSettings:
    """As they were given: a saved state must fit the same command when a default changes."""

    signals: tuple[Signal, ...] = ()
    flag_rate: float | None = None
    since: int = 0  # with hindsight: the edges that are only learned from

    @classmethod
    def named(cls, registry: Registry, signal: Signals, flag_rate: float | None) -> Self:
        signals = registry.create_all(Signal, signal)
        for name, count in Counter(map(name_of, signals)).items():
            if count > 1 or "/" in name:
                raise SettingsError(
                    f"each signal needs a name of its own, without a slash: {name!r} will not do"
                )
        return cls(tuple(signals), _Rate(flag_rate=flag_rate).flag_rate)

    @classmethod
    def rebuilt(cls, registry: Registry, record: dict[str, Any]) -> Self:
        return cls(
            tuple(registry.rebuild(Signal, signal) for signal in record["signals"]), record["flag_rate"]
        )

    def record(self) -> dict[str, Any]:
        return {"signals": [describe(signal) for signal in self.signals], "flag_rate": self.flag_rate}

    def trusts(self, baseline: Baseline) -> bool:
        """Whether the baseline is taken to be true, so that share alone is judged, and by chance alone."""
        only_share = all(type(signal) is Share for signal in self.signals)
        return not baseline.tempered and only_share and self.flag_rate is None and not self.since

    def start(
        self, baseline: Baseline, budget: Budget, min_share: float = 0.0, hindsight: bool = False
    ) -> Judge:
        if self.trusts(baseline):
            return MartingaleTest(budget, min_share, hindsight)
        flag_rate = FLAG_RATE if self.flag_rate is None else self.flag_rate
        return CalibratedTest(
            self.signals or DEFAULT_SIGNALS, budget, flag_rate, min_share, hindsight, self.since
        )

    def without_times(self, baseline: Baseline) -> list[str]:
        """What to say of a stream that has no times."""
        signals = () if self.trusts(baseline) else self.signals or DEFAULT_SIGNALS
        return [
            f"the {title(each)} stands aside, since the edges have no times"
            for each in signals
            if each.needs_times
        ]
