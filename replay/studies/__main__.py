"""Run the studies and print their tables."""

import argparse
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from replay.studies import (
    account_rivals,
    accounts,
    attacks,
    features,
    forgetting,
    groups,
    live,
    months,
    real,
    simulated,
    year,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the studies to run; all by default")
    parser.add_argument("--logs", type=Path, help="a folder with the real logs; without it they are left out")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of runs")
    parser.add_argument(
        "--peer",
        type=account_rivals.named_command,
        action="append",
        default=[],
        metavar="NAME=COMMAND",
        help="an outside ranking of accounts for account-rivals, whose module describes COMMAND; repeatable",
    )
    options = parser.parse_args()
    logging.getLogger("pastream").setLevel(logging.ERROR)
    studies: dict[str, Callable[[float], None]] = {
        "false-alerts": simulated.false_alerts,
        "false-alert-rate": simulated.false_alert_rate,
        "timed-false-alerts": simulated.timed_false_alerts,
        "bystanders": simulated.bystanders,
        "delays": simulated.delays,
        "several": simulated.several,
        "model-choice": simulated.model_choice,
        "catalogues": simulated.catalogues,
        "live-false-alerts": live.false_alerts,
        "live-delays": live.delays,
        "forgetting": partial(forgetting.costs, options.logs),
        "churn": months.churning,
        "year": year.year,
    }
    if options.logs:
        studies["untouched"] = lambda _: real.untouched(options.logs)
        studies["campaigns"] = partial(real.campaigns, options.logs)
        studies["harder"] = partial(real.harder, options.logs)
        studies["groups"] = partial(groups.groups, options.logs)
        studies["features"] = partial(features.features, options.logs)
        studies["attacks"] = partial(attacks.attacks, options.logs)
        studies["accounts"] = partial(accounts.planted, options.logs)
        studies["account-rivals"] = partial(account_rivals.compared, options.logs, dict(options.peer))
        studies["named"] = partial(accounts.untouched, options.logs)
        studies["sweeps"] = lambda _: accounts.sweeps(options.logs)
        studies["waves"] = partial(months.waves, options.logs)
        studies["quotas"] = lambda _: months.quotas(options.logs)
    else:
        files = ", ".join([*real.FILES.values(), attacks.FILE])
        print(f"The real logs are left out. Give --logs, a folder with: {files}")
    if unknown := set(options.names) - set(studies):
        parser.error(f"no study {min(unknown)!r}; choose from {', '.join(studies)}")
    for name in options.names or studies:
        studies[name](options.scale)


if __name__ == "__main__":
    main()
