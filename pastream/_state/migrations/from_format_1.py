"""From format 1 to format 2, which has signals, screens, and thresholds that are taken from the log."""

import hashlib
import math
import os
from pathlib import PurePath
from typing import Any

import numpy as np

from pastream._base.arrays import Records
from pastream._base.messages import printable
from pastream._state.migrations.step import Fields, Step, recast
from pastream._state.snapshot import Snapshot, require, require_within

_REFUSAL_2: Fields = [("refused_at", "<i8"), ("refused_hits", "<i8"), ("wait", "<i8")]
_SETTINGS_2: dict[str, Any] = {"screens": [], "signals": [], "flag_rate": None}


def _intake_1(owner: Snapshot) -> None:
    """A held tie is saved as any edges are. The latest time is in doubt, since it may have been a stray."""
    meta, ties = owner.part("intake").meta, owner.part("intake").part("ties")
    clock = "first", "latest", "before_leap", "rows", "steps", "support", "time", "target", "same_time"
    stretch = "run_start", "run_rows", "run_steps", "run_fell", "stretch", "calm", "records", "unrest"
    order = np.zeros(1, [(name, "<i8") for name in (*clock, *stretch)])
    latest = meta.pop("latest")
    if meta["scale"]:
        order["first"] = order["latest"] = order["before_leap"] = latest
        order["rows"], order["time"] = 1, ties.meta.get("time", latest)
        order["run_start"] = order["time"]
    meta["stamp_offset"] = 0
    if ties.arrays:
        for end in ("source", "target"):
            ids = {name: ties.arrays.pop(f"{end}_{name}") for name in ("keys", "spans", "text")}
            ties.add(**{f"{end}s": Snapshot({}, ids)})
        ties.arrays["times"] = np.full(len(ids["keys"]), ties.meta.pop("time"), np.int64)
    ties.arrays["order"] = order


def _monitor_1(monitor: Snapshot) -> None:
    """Monitors take screens and signals, and thresholds from the log replace the inflation."""
    _intake_1(monitor)
    meta, old = monitor.meta, monitor.take("evidence").arrays
    meta["settings"] |= _SETTINGS_2
    meta |= {"raised": [], "waiting": {}, "asking": False}
    edge = [("position", "<i8"), ("time", "<i8"), ("source", "<i4"), ("target", "<i4"), ("traits", "<u2")]
    monitor.add(recent=Snapshot({"alerts": []}, dict.fromkeys(("latest", "suspect"), np.zeros(0, edge))))
    require(len(old["vertices"]) == old["totals"]["vertices"][0], "'vertices' lacks some that have bets")
    if old["totals"]["tempered"][0]:
        monitor.add(judge=_panel_1(old, meta["intake"]))
        return
    arrays = {
        "totals": recast(old["totals"], ("tempered", "reached")),
        "vertices": recast(old["vertices"], ("hit", "level"), [("hit", "<u4")]),
        "episodes": recast(old["episodes"], (), _REFUSAL_2),
    }
    monitor.add(judge=Snapshot({}, arrays))


def _panel_1(old: dict[str, Records], intake: dict[str, Any]) -> Snapshot:
    """The bets go on as the signal `share`. The other signals, and the thresholds' peaks, start cold."""
    totals, origin = old["totals"], intake["taken"]
    dropped = "level", "horizon", "lifetime", "least_threshold", "tempered", "reached"
    bets = recast(old["vertices"], ("hit", "level"), [("hit", "<u4")])
    alerted = np.flatnonzero(old["vertices"]["episode"])
    require_within(old["vertices"]["episode"], 0, len(old["episodes"]), "episode")
    episodes = old["episodes"][old["vertices"]["episode"][alerted] - 1]
    alerted, episodes = alerted[episodes["open"] > 0], episodes[episodes["open"] > 0]
    # Format 1 closed a vertex's bets at its alert. The episode's own bet goes on in the leader's place.
    starts = np.maximum(bets["last_position"][alerted] - episodes["choices"].astype(np.int64), 1)
    carried = {name: episodes[name] for name in ("evidence", "shape", "rate")}
    carried |= {
        "start": starts,
        "received": episodes["hits"],
        "expected": episodes["hits"] - episodes["extra"],
    }
    for name, values in carried.items():
        bets[name][alerted, 1] = values
    # Whatever a cold signal finds in an open episode, within as long again, is that episode.
    suspects = np.zeros(len(alerted), [("alerted", "<i8"), ("until", "<i8"), *_REFUSAL_2])
    suspects["alerted"] = suspects["until"] = 2 * origin - starts
    targets = np.zeros(len(bets), [("born", "<f4"), ("suspect", "<u4")])
    targets["suspect"][alerted] = np.arange(len(alerted)) + 1
    counts = [(name, "<i8") for name in ("signals", "suspects", "next_fit", "fired", "origin")]
    numbers = [(name, "<f8") for name in ("level", "horizon", "lifetime", "min_share", "floor")]
    own = recast(totals, totals.dtype.names or (), [*numbers, *counts, ("inherited", "<f8")])
    own["floor"], own["suspects"] = (totals["least_threshold"] + math.log(70)) / 3, len(alerted)
    own["origin"], own["inherited"] = origin, _inflation_1(totals[0]) if origin else 0
    signals = np.zeros(
        3, [("launches_apart", "<i8"), ("is_proved", "<i8"), ("fitted", "<f8", 2), ("passed", "<f8")]
    )
    signals["launches_apart"], signals["is_proved"] = (1, 1, 0), (1, 0, 0)
    arrays = {"totals": own, "signals": signals, "targets": targets, "suspects": suspects}
    timed = intake["scale"] is not None if origin else None
    meta = {"timed": timed, "position": origin, "alerted": len(old["episodes"]), "case": None, "alarm_at": 0}
    return Snapshot(meta, {"retries": np.zeros(0, [("source", "<i4"), ("repeats", "u1")])}).add(
        thresholds=Snapshot({}, {**arrays, "peaks": np.zeros((len(alerted), 6), np.float32)}),
        signals=Snapshot().add(share=Snapshot({}, {"totals": recast(totals, dropped), "vertices": bets})),
    )


def _inflation_1(totals: Any) -> float:
    """The evidence of the most surprising 1% of vertices, over what a true baseline gives them."""
    crowd = max(0.01 * totals["vertices"], 20)
    nats = np.count_nonzero(totals["reached"][1:] >= crowd) / 4
    return float(np.clip(nats / max(math.log(max(totals["vertices"] / crowd, 1)) / 2, 1), 1, 5))


def _watch_1(watch: Snapshot) -> None:
    """No absolute path is saved, and graphs may be packed or forgotten."""
    meta, graphs = watch.meta, watch.part("graphs")
    meta["settings"] |= _SETTINGS_2 | {"estimator": None, "detector": None}
    meta["ignored"] = []
    for number in range(len(graphs.meta["keys"])):
        _monitor_1(graphs.part(str(number)))
    marks = "vertices", "holds_tie", "era", "period", "last_row", "idle_since", "size"
    graphs.arrays["marks"] = np.zeros(len(graphs.meta["keys"]), [(name, "<i8") for name in marks])
    graphs.arrays["packed"] = np.zeros(0, np.uint8)
    counts = [meta["tally"][name] for name in ("edges", "self_loops", "late_edges", "alerts")]
    graphs.add(layouts=Snapshot({"names": []}))
    graphs.meta |= {"counts": counts, "has_dropped": False, "raised": []}
    if meta["rejects"]:
        meta["rejects"]["name"] = PurePath(meta["rejects"].pop("path")).name
    position = meta["place"] and meta["place"]["position"]
    if meta["source"]["name"] == "file" and position and "_path" in position:
        position["_path"] = hashlib.sha256(os.fsencode(position["_path"])).hexdigest()


def _alert_1(alert: dict[str, Any]) -> dict[str, Any]:
    counts = f"{alert['received']:,} edges where {alert['expected']:,.1f} were expected"
    summary = f"Vertex {printable(alert['vertex'])} received {counts}."
    return {"reasons": ["share"], "summary": summary, "senders": [], "group": None}


STEP = Step({"engine": _intake_1, "monitor": _monitor_1, "watch": _watch_1}, _alert_1)
