"""`pastream demo`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from pastream._base.messages import labelled
from pastream._base.units import SECONDS_PER_DAY
from pastream._cli import console

_NETWORK = {"vertices": 10_000, "m": 3, "delta": 0.1, "beta": 0.05, "tau": 5_000, "seed": 1}

# The app store.
_DAYS = 60
_USERS = 4000
_APPS = 500  # that are there from the start
_RATINGS = 40_000  # of those apps
_LAUNCHES = 60
_HIT_RATINGS = 600  # of the one launch that is popular
_FARM_ACCOUNTS = 40
_CUSTOMERS = ("app120", "app240", "app360")  # of the farm
_RING_ACCOUNTS, _RING_ORDERS, _ORDER_RATINGS = 20, 40, 5  # of a ring that spreads itself thinly
_IN_WORDS = {2: "two", 3: "three", 4: "four"}


def demo(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.csv", help="Only write the app store's log, to try things on."
        ),
    ] = None,
) -> None:
    """Find an anomaly in a simulated network; then tell a farm and a ring from a popular launch."""
    if output:
        _write_store(output)
        return
    _show_anomaly()
    _show_campaign()


def _write_store(path: Path) -> None:
    columns = app_store()
    rows = sorted(zip(*columns.values(), strict=True), key=lambda row: row[-1])
    path.write_text("".join(f"{user},{app},{time}\n" for user, app, time in [tuple(columns), *rows]))


def _show_anomaly() -> None:
    import pastream
    from pastream._report.terminal import render

    edges = pastream.simulate(**_NETWORK)  # type: ignore[arg-type]
    print(
        f"A simulated network of {_NETWORK['vertices']:,} vertices. Vertex {_NETWORK['tau']} is anomalous.\n"
    )
    for alert in pastream.Monitor(model="pa").update_many(*edges.T):
        delay = alert.edge - alert.since_edge
        print(f"As it grew: an alert on vertex {alert.vertex}, {delay:,} edges after it began.")
    engine = pastream.Engine()
    engine.update_many(*edges.T)
    with console.progress_bar("Drawing null graphs") as progress:
        result = engine.test(top=5, progress=progress)
    print(f"\n{render(result)}")


def _show_campaign() -> None:
    import pastream
    from pastream._report.accounts import paragraphs
    from pastream._report.wording import explanations, incidents, opening

    print(
        f"\nA simulated app store has {_LAUNCHES} launches. Ordinary users give one of them, new-hit, "
        f"{_HIT_RATINGS} ratings.\nA farm gives {_FARM_ACCOUNTS} each to {', '.join(_CUSTOMERS)}.\n"
        f"A ring of {_RING_ACCOUNTS} old accounts gives {_RING_ORDERS} more apps {_ORDER_RATINGS} each.\n"
    )
    with labelled(least_level=logging.WARNING), console.progress_bar("Testing"):
        result = pastream.detect(app_store(), vertex="new-hit")
    print("\n".join([*opening(result), "", *paragraphs(result), "", *explanations(result), ""]))
    for incident in incidents(result):
        apps = sorted(each.vertex for each in incident.members)
        accounts = sum(count == len(apps) for _, count in incident.shared)
        how_many = _IN_WORDS.get(len(apps), len(apps))
        print(
            f"The farm: while they stood out, the same {accounts} accounts rated the same {how_many} apps, "
            f"{', '.join(apps)}."
        )
    flagged_groups = {incident.group for incident in incidents(result)}
    for ring in result.rings:
        if ring.id not in flagged_groups:
            print(
                f"The ring: {len(ring.accounts)} accounts rated {len(ring.targets)} apps in lockstep. "
                "None of those apps stands out, so only the accounts give it away."
            )
    (hit,) = result.asked
    if hit.flagged and hit.kind == "surge":
        print(f"The launch: {hit.vertex} is a surge. It got many ratings, but from users like any others.")


def app_store() -> dict[str, Any]:
    """A simulated log of ratings over two months, as columns, with launches, a farm and a ring."""
    import numpy as np

    random = np.random.default_rng(1)
    popularity = 1 / np.arange(1, _APPS + 1) ** 0.7
    apps = [f"app{number}" for number in random.choice(_APPS, _RATINGS, p=popularity / popularity.sum())]
    days = list(random.uniform(0, _DAYS, _RATINGS))
    # A launch's ratings come within a few days.
    sizes = {f"new{number}": round(random.lognormal(4, 0.8)) for number in range(_LAUNCHES - 1)}
    for name, size in (sizes | {"new-hit": _HIT_RATINGS}).items():
        apps += [name] * size
        days += list(random.uniform(5, _DAYS - 10) + random.exponential(2, size))
    users = [f"user{number}" for number in random.integers(0, _USERS, len(apps))]
    # Each account of the farm is new, and rates all the customers within three minutes.
    for account, day in enumerate(random.uniform(_DAYS / 2, _DAYS, _FARM_ACCOUNTS), _USERS):
        users += [f"user{account}"] * len(_CUSTOMERS)
        apps += _CUSTOMERS
        days += list(day + random.uniform(0, 0.002, len(_CUSTOMERS)))
    # Some of the ring's accounts fill each order within a few hours.
    for order, day in enumerate(random.uniform(_DAYS / 2, _DAYS - 1, _RING_ORDERS)):
        users += [f"user{number}" for number in random.choice(_RING_ACCOUNTS, _ORDER_RATINGS, replace=False)]
        apps += [f"app{_APPS // 4 + order}"] * _ORDER_RATINGS
        days += list(day + random.uniform(0, 0.1, _ORDER_RATINGS))
    elapsed = (SECONDS_PER_DAY * np.array(days)).astype("timedelta64[s]")
    return {"user": users, "app": apps, "time": np.datetime64("2026-01-01T00:00:00") + elapsed}
