"""From what each setting did to its figures, and from those to the setting to suggest."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import get_args

from pastream._base.intervals import median_interval, share_interval
from pastream._evaluate.backtest import Outcome
from pastream._evaluate.labels import Labels
from pastream._evaluate.result import CatchRate, TriedSetting
from pastream._evaluate.trials import Catch
from pastream._online.alerts import Alert
from pastream._online.alerts.kinds import KINDS
from pastream._online.thresholds.budget import Quota

_ROLES = get_args(Alert.model_fields["role"].annotation)
_WORTH_A_DOUBLING = 0.04  # the further share that twice the alerts must catch
_FEW_A_DAY, _FEW_ALERTS = 1 / 7, 10  # below which alerts cost little: with dates, and without


def tried_setting(quota: Quota, outcome: Outcome, days: float | None, labels: Labels | None) -> TriedSetting:
    alerts = outcome.alerts
    kinds = Counter(alert.kind for alert in alerts)
    roles = Counter(alert.role for alert in alerts)
    catches = [catch for each in outcome.catches.values() for catch in each]
    caught = sum(catch is not None for catch in catches)
    return TriedSetting(
        flag_rate=quota.flag_rate,
        budget=quota.alerts_per_day,
        alerts=len(alerts),
        alerts_per_day=len(alerts) / days if days else None,
        alerts_by_kind={kind: kinds[kind] for kind in KINDS},
        alerts_by_role={role: roles[role] for role in _ROLES},
        planted_caught=caught / len(catches),
        planted_caught_interval=share_interval(caught, len(catches)),
        planted=[_catch_rate(kind, size, each) for (kind, size), each in outcome.catches.items()],
        **(labels.score(alerts)._asdict() if labels else {}),
    )


def _catch_rate(kind: str, size: int, runs: list[Catch | None]) -> CatchRate:
    caught = [catch for catch in runs if catch]
    edges = [catch.edges for catch in caught]
    seconds = [catch.seconds for catch in caught if catch.seconds is not None]
    return CatchRate(
        kind=kind,
        size=size,
        runs=len(runs),
        caught=len(caught) / len(runs),
        caught_interval=share_interval(len(caught), len(runs)),
        delay_edges=median(edges) if edges else None,
        delay_edges_interval=median_interval(edges) if edges else None,
        delay_seconds=median(seconds) if seconds else None,
        delay_seconds_interval=median_interval(seconds) if seconds else None,
    )


def suggestion(settings: Sequence[TriedSetting]) -> tuple[TriedSetting, str]:
    """The setting to suggest, and why: the largest share caught, less a penalty for its number of alerts."""

    def worth(setting: TriedSetting) -> float:
        shares = [share for share in (setting.planted_caught, setting.recall) if share is not None]
        daily = setting.alerts_per_day
        load = setting.alerts / _FEW_ALERTS if daily is None else daily / _FEW_A_DAY
        return sum(shares) / len(shares) - _WORTH_A_DOUBLING * math.log2(1 + load)

    best = max(settings, key=worth)
    if len(settings) == 1:
        return best, "It is the only setting that was tried."
    few = f"{_FEW_ALERTS} alerts cost" if best.alerts_per_day is None else "one alert a week costs"
    return best, (
        f"The rule is that {few} little, and that beyond this, twice the alerts must catch "
        f"{100 * _WORTH_A_DOUBLING:.0f} more in 100. If your team can handle more alerts, or fewer, "
        "choose from the table instead."
    )
