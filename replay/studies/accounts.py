"""Accounts and rings on real logs: which planted ones are named, and who else is."""

import logging
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pastream
from pastream._base.arrays import Floats, Ints
from pastream._base.messages import labelled
from pastream._evaluate.planting import Log
from replay.studies import attacks
from replay.studies.farms import HARDER, KINDS, planted_accounts
from replay.studies.real import FILES, load
from replay.tables import Row, judged, show

SEED = 2026
_RUNS = 5
_MINUTE, _LONGEST_GAP, _SWEEP = 60, 600, 50  # seconds, seconds, and targets


class Named(NamedTuple):
    """The accounts that `detect` flags, and the alerts of `watch` on accounts and rings."""

    flagged: set[str]
    rings: list[pastream.Ring]
    alerts: list[pastream.Alert]

    def alerted(self, after: int = 0) -> set[str]:
        return {sender.vertex for alert in self.alerts if alert.edge > after for sender in alert.senders}

    @property
    def alerted_rings(self) -> int:
        return len({alert.group for alert in self.alerts if alert.role == "ring"})


def named_in(edges: pastream.EdgeBatch) -> Named:
    engine, monitor = pastream.Engine(), pastream.Monitor(accounts=True)
    with labelled(least_level=logging.ERROR):
        engine.update_many(edges)
        count = engine.test(accounts=True, top=1).flagged_accounts
        result = engine.test(accounts=True, top=count or 1)
        alerts = monitor.update_many(edges) + monitor.flush()
    flagged = {account.vertex for account in result.accounts if account.flagged}
    return Named(flagged, result.rings, [alert for alert in alerts if alert.role != "target"])


def _trial(log: Log, kind: str, run: int) -> Floats:
    """The parts of the planted accounts that were flagged and alerted on, and the alerts that named any."""
    plant = planted_accounts(log, kind, run, SEED)
    named, own = named_in(plant.log.edges), set(map(str, plant.accounts))
    alerts = sum(
        alert.edge > plant.first_row and any(sender.vertex in own for sender in alert.senders)
        for alert in named.alerts
    )
    return np.array(
        [len(own & named.flagged) / len(own), len(own & named.alerted(plant.first_row)) / len(own), alerts]
    )


def planted(folder: Path, scale: float) -> None:
    logs, runs = {name: load(folder / file) for name, file in FILES.items()}, max(round(_RUNS * scale), 1)
    for title, kinds in (("Planted accounts", KINDS), ("Harder kinds", HARDER)):
        means = np.array(
            [
                [np.mean(list(map(partial(_trial, log, kind), range(runs))), axis=0) for kind in kinds]
                for log in logs.values()
            ]
        )
        rows: list[Row] = [
            (name, *(f"{flagged:.2f} / {alerted:.2f}" for flagged, alerted, _ in [*own, own.mean(axis=0)]))
            for name, own in zip([*logs, "all"], [*means, means.mean(axis=0)], strict=True)
        ]
        rows.append(("alerts on each", *(f"{count:.1f}" for count in means[:, :, 2].mean(axis=0)), ""))
        show(f"{title}: the part flagged / alerted on, over {runs} runs", ("log", *kinds, "all"), rows)


def untouched(folder: Path, scale: float) -> None:
    shuffles = max(round(_RUNS * scale), 1)

    def row(name: str) -> Row:
        log, random = load(folder / FILES[name]), np.random.default_rng(SEED)
        named, senders = named_in(log.edges), len(np.unique(log.sources))
        shuffled = [
            named_in(log._replace(sources=random.permutation(log.sources)).edges) for _ in range(shuffles)
        ]
        parts = (
            judged(f"{len(each)} ({len(each) / senders:.2%})", len(each) <= 0.005 * senders)
            for each in (named.flagged, named.alerted())
        )
        return (
            name,
            f"{senders:,}",
            *parts,
            f"{len(named.rings)} / {named.alerted_rings}",
            f"{sum(len(each.rings) for each in shuffled)} / {sum(each.alerted_rings for each in shuffled)}",
        )

    header = "log", "senders", "detect (0.5%)", "watch (0.5%)", "rings", f"rings in {shuffles} shuffles"
    show("Accounts named in the untouched logs", header, map(row, FILES))
    graphs = [pastream.simulate(vertices=10_000, m=3, delta=0.1, seed=seed) for seed in range(10 * shuffles)]
    null = [named_in(pastream.EdgeBatch(*edges.T)) for edges in graphs]
    counts = sum(len(each.rings) for each in null), sum(each.alerted_rings for each in null)
    lone = sum(len(each.flagged) for each in null), sum(len(each.alerted()) for each in null)
    show(
        "Null graphs: detect / watch",
        ("graphs", "rings", "accounts"),
        [(len(null), *(f"{a} / {b}" for a, b in (counts, lone)))],
    )


def _sweeps(traffic: attacks.Traffic) -> list[Ints]:
    """The rows of each run of labelled edges from one source, with no long gap, that reaches many targets."""
    rows = np.flatnonzero(traffic.labels)
    rows = rows[np.argsort(traffic.sources[rows], kind="stable")]
    breaks = (np.diff(traffic.sources[rows]) != 0) | (np.diff(traffic.times[rows]) > _LONGEST_GAP)
    return [
        run
        for run in np.split(rows, np.flatnonzero(breaks) + 1)
        if len(np.unique(traffic.targets[run])) >= _SWEEP
    ]


def sweeps(folder: Path) -> None:
    traffic = attacks.read(folder / attacks.FILE)
    alerts = [
        alert for alert in pastream.watch(folder / attacks.FILE, accounts=True) if alert.role != "target"
    ]
    times = np.array([str(alert.time).removesuffix("Z") for alert in alerts], "datetime64[s]").astype(
        np.int64
    )

    def is_caught(run: Ints) -> bool:
        host, (first, last) = traffic.ids[traffic.sources[run[0]]], traffic.times[run[[0, -1]]]
        return any(
            first <= time <= last + _MINUTE and any(sender.vertex == host for sender in alert.senders)
            for alert, time in zip(alerts, times, strict=True)
        )

    caught, rings = list(map(is_caught, _sweeps(traffic))), sum(alert.role == "ring" for alert in alerts)
    row = judged(str(sum(caught)), sum(caught) >= 20), judged(str(len(alerts)), len(alerts) <= 150), rings
    show("DARPA's sweeps", (f"caught of {len(caught)} (20)", "alerts (150)", "of those on rings"), [row])
