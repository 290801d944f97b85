"""From format 2 to format 3, which is laid out as the components declare it, and whose thresholds fade."""

from typing import Any

import numpy as np

from pastream._base.arrays import Records
from pastream._state.migrations.step import Step, recast
from pastream._state.packing import Packer
from pastream._state.snapshot import Snapshot, require

_SETTINGS_3: dict[str, Any] = {"alerts_per_day": None, "kinds": [], "features": [], "accounts": False}
_DEFAULT_SIGNALS: list[Any] = [{"name": name, "options": {}} for name in ("share", "rate", "audience")]
_RUN = [("peak", "<f4"), ("outcome", "<i4"), ("start", "<i8"), ("end", "<i8")]
_ALERTED = 1


def _one_record(**fields: int) -> Records:
    return np.array([tuple(fields.values())], [(name, "<i8") for name in fields])


def _padded(rows: Records, vertices: int) -> Records:
    """The table with a row for every vertex. One that started late, or waits for edges, lacks the latest."""
    require(rows.ndim == 1 and len(rows) <= vertices, "a table has more vertices than have ids")
    return np.concatenate([rows, np.zeros(vertices - len(rows), rows.dtype)])


def _some_vertices(**tables: Records) -> Snapshot:
    return Snapshot({}, {"count": np.array([len(next(iter(tables.values())))], np.int64), **tables})


def _intake(owner: Snapshot) -> int:
    """Migrate the intake of an engine or an alerter, and return its count of vertices."""
    intake = owner.part("intake")
    meta, held = intake.meta, intake.take("ties")
    intake.arrays["counts"] = _one_record(taken=meta.pop("taken"), self_loops=meta.pop("self_loops"))
    meta.setdefault("bipartite", False)
    ties = Snapshot({"late": meta.pop("late")}, {"order": held.arrays.pop("order")})
    intake.add(ties=ties.add(held=held) if held.meta else ties)
    intake.add(orientation=Snapshot({"newcomer": meta.pop("newcomer")}))
    if "graph" in owner.meta:  # Format 1 also saved what follows from the edges, and times that were none.
        graph = owner.part("graph")
        kept = ("sources", "targets", "times") if meta["scale"] else ("sources", "targets")
        graph.arrays = {name: array for name, array in graph.arrays.items() if name in kept}
    return len(intake.part("ids").arrays["keys"])


def _alerter(alerter: Snapshot) -> None:
    vertices, meta = _intake(alerter), alerter.meta
    meta["alert_count"] = meta.pop("alerts")
    alerter.add(recent_alerts=Snapshot({"alerts": alerter.part("recent").meta.pop("alerts")}))
    if "looks" in meta:  # the paper's test
        alerter.arrays["births"] = _padded(alerter.arrays["births"], vertices)
        return
    meta["has_alarm"] = meta.pop("asking")
    alerter.arrays["timeline"] = alerter.take("timeline").arrays["marks"]
    test = alerter.take("judge")
    meta["settings"] |= _SETTINGS_3
    position = test.meta.pop("position", 0)
    counts = _one_record(vertices=meta.pop("known"), pool=meta.pop("pool"), position=position)
    signals = _calibrated(test, alerter, vertices, position) if "thresholds" in test.meta else 0
    if not signals:
        test.add(alarmed=_some_vertices(episodes=test.arrays.pop("episodes")))
        test.arrays["vertices"] = _padded(test.arrays["vertices"], vertices)
    pool = Snapshot({}, {"counts": counts})
    alerter.add(pipeline=Snapshot().add(pool=pool, forecaster=alerter.take("forecaster"), test=test))
    waiting = alerter.part("waiting")
    for place in waiting.meta:
        _complete(waiting.part(place).arrays, signals)


def _complete(columns: dict[str, Records], signals: int) -> None:
    """Add the columns that waiting edges lack. Format 2 dropped some from an edge that came alone."""
    rows = len(columns["targets"])
    columns.setdefault("chances", np.zeros(rows))
    columns.setdefault("mean_weights", np.zeros(rows))
    if signals:
        reading = [
            ("evidence", "<f4"),
            ("received", "<u4"),
            ("start", "<i8"),
            ("expected", "<f4"),
            ("traits", "<u4"),
        ]
        columns.setdefault("readings", np.zeros((rows, signals), reading))


def _calibrated(test: Snapshot, alerter: Snapshot, vertices: int, position: int) -> int:
    """Migrate a test whose thresholds are fitted to the log, and return its count of signals."""
    settings = alerter.meta["settings"]
    test.meta |= {
        "alarm": test.meta.pop("case"),
        "signal_records": settings["signals"] or _DEFAULT_SIGNALS,
        "quota": [settings["flag_rate"], None],
    }
    del test.meta["alerted"], test.meta["timed"]
    test.arrays["retries"] = _padded(test.arrays["retries"], vertices)
    signals = test.part("signals")
    for name in signals.meta:
        signals.part(name).arrays["vertices"] = _padded(signals.part(name).arrays["vertices"], vertices)
    bursts = [("count", "<i8"), ("time", "<f8", 12), ("edges", "<f4", 12), ("odd", "u1", 12)]
    old = test.take("thresholds")
    runs = _runs(old, _in_degrees(alerter, vertices), position)
    test.add(thresholds=_thresholds(old).add(runs=runs), alarmed=_some_vertices(bursts=np.zeros(0, bursts)))
    return len(old.arrays["signals"])


def _in_degrees(alerter: Snapshot, vertices: int) -> Records:
    """The in-degrees that a built-in baseline has counted. Zeros under a plugin's."""
    name = alerter.meta["settings"]["model"]["name"]
    rows = alerter.part("forecaster").arrays.get("vertices")
    if name not in ("pa", "adaptive") or rows is None or rows.shape != (vertices,):
        return np.zeros(vertices, np.int64)
    return np.asarray((rows["degree"] if rows.dtype.names else rows) >> 1)


def _thresholds(old: Snapshot) -> Snapshot:
    """The thresholds in format 3. They stay as they are until their next fit, and go on from there."""
    counts = [(name, "<i8") for name in ("signals", "next_fit")]
    times = [(name, "<f8") for name in ("next_fit_time", "last_time", "time")]
    fields = [*counts, *times, ("alarms", "<i8"), ("fired", "<i8"), ("inherited", "<f8")]
    totals = recast(
        old.arrays["totals"],
        ("floor", "signals", "suspects", "next_fit", "fired", "origin", "inherited"),
        fields,
    )
    totals["next_fit_time"] = totals["last_time"] = np.inf
    pairs = [(name, "<f8", 2) for name in ("fitted", "anchor", "threshold")]
    signals = recast(
        old.arrays["signals"],
        old.arrays["signals"].dtype.names or (),
        [("origin", "<i8"), *pairs, ("passed", "<f8")],
    )
    signals["origin"], signals["threshold"] = old.arrays["totals"]["origin"], signals["fitted"]
    signals["anchor"] = signals["fitted"]
    fits = np.zeros(0, [("position", "<i8"), ("time", "<f8"), ("alarms", "<i8"), ("first_time", "<f8")])
    return Snapshot({}, {"totals": totals, "signals": signals, "fits": fits})


def _runs(old: Snapshot, in_degrees: Records, position: int) -> Snapshot:
    """Format 2 kept each target's highest evidence ever. Those count as just reached, and so fade in time."""
    origin = int(old.arrays["totals"]["origin"][0])
    fields = [("born", "<f4"), ("last", "<f4"), ("edges", "<u4"), ("suspect", "<u4"), ("habits", "<u4")]
    targets = recast(_padded(old.arrays["targets"], len(in_degrees)), ("born", "suspect"), fields)
    targets["last"] = (targets["born"] > 0) * max(position - origin, 1)
    targets["edges"] = in_degrees * (origin == 0)
    size = [("edges", "<f8"), ("odd", "<i4"), ("outcome", "<i4"), ("most_edges", "<f8")]
    episodes = recast(old.arrays["suspects"], (), size)
    episodes["outcome"] = (episodes["alerted"] > 0) * _ALERTED
    latest = np.zeros(old.arrays["peaks"].shape, _RUN)
    latest["peak"] = old.arrays["peaks"]
    latest["outcome"] = episodes["outcome"][:, None]
    latest["end"] = position
    gone = old.part("departed").arrays["peaks"] if "departed" in old.meta else np.zeros((0, 0))
    past = np.zeros(np.count_nonzero(gone), [*_RUN, ("vertex", "<i4"), ("channel", "<i4")])
    past["peak"], past["channel"], past["end"] = gone[gone != 0], np.nonzero(gone)[1], position
    counts = [(name, "<i8") for name in ("oldest", "origin", "now", "targets")]
    totals = np.zeros(1, [("floor", "<f8"), ("kept_floor", "<f8"), *counts, ("by_age", "<f8", 48)])
    totals["floor"], totals["origin"] = old.arrays["totals"]["floor"], origin
    totals["now"], totals["targets"] = position - origin, np.count_nonzero(targets["born"])
    runs = Snapshot({}, {"totals": totals, "targets": targets, "past": past})
    return runs.add(suspects=_some_vertices(latest=latest, episodes=episodes))


def _alert(alert: dict[str, Any]) -> dict[str, Any]:
    """The keys that format 3 adds to an alert. `usual` is not known, and `kind` follows from the senders.

    They are in an alert's own order, since a file sink knows a repeat by its whole line.
    """
    handful = sum(edges for sender in alert["senders"][:5] if (edges := dict(sender)["edges"]) > 1)
    is_odd = "audience" in alert["reasons"] or alert["group"] is not None
    return {
        "usual": None,
        "kind": "repeat" if 2 * handful > alert["received"] else "coordinated" if is_odd else "surge",
        "role": "target",
        "targets": [],
    }


def _engine(engine: Snapshot) -> None:
    _intake(engine)


def _watch(watch: Snapshot) -> None:
    """Each graph is a part of its own, or is packed with the others."""
    watch.meta["settings"] |= _SETTINGS_3
    graphs, old, new = watch.part("graphs"), Packer(), Packer()
    old.restore(graphs.take("layouts"))
    sizes, packed = graphs.arrays["marks"]["size"], graphs.arrays["packed"].data
    pieces = []
    start = 0
    for number, size in enumerate(sizes.tolist()):
        graph = old.unpack(bytes(packed[start : start + size])) if size else graphs.part(str(number))
        _alerter(graph)
        if size:
            pieces.append(new.pack(graph))
            sizes[number] = len(pieces[-1])
        start += size
    graphs.arrays["packed"] = np.frombuffer(b"".join(pieces), np.uint8)
    graphs.add(layouts=new.snapshot())


STEP = Step({"engine": _engine, "monitor": _alerter, "watch": _watch}, _alert)
