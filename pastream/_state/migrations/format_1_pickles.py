"""Read the pickles of format 1, which held the objects themselves, as snapshots of format 1.

Such a pickle names private classes, for which `_released_names.py` has stand-ins.
"""

from typing import Any

import numpy as np

from pastream._base.arrays import Records
from pastream._plugins.component import Component, describe
from pastream._released_names import RetiredClass
from pastream._state.snapshot import Snapshot

_ATTRIBUTES = {
    "engine": ("_intake", "_graph", "_singles"),
    "monitor": (
        "_intake", "_limits", "_baseline", "_forecaster", "_evidence", "_timeline",
        "_known", "_pool", "_alert_count", "_warned",
    ),
}  # fmt: skip


def read(kind: str, state: dict[str, Any]) -> tuple[Snapshot, list[Component], dict[str, Any]]:
    """The snapshot, the components that it names, and any attributes of a user's subclass."""
    others = {name: value for name, value in state.items() if name not in _ATTRIBUTES[kind]}
    if kind == "engine":
        return _engine(state), [], others
    return _monitor(state), [state["_baseline"]], others


def _rows(table: RetiredClass) -> Records:
    rows: Records = table.fields[0]
    return rows


def _monitor(state: dict[str, Any]) -> Snapshot:
    settings = {**vars(state["_limits"])["__dict__"], "model": describe(state["_baseline"])}
    counts = {"known": state["_known"], "pool": state["_pool"], "alerts": state["_alert_count"]}
    forecaster, evidence = vars(state["_forecaster"]), vars(state["_evidence"])
    if "_forecaster" in forecaster:
        learned = {name: np.asarray(array) for name, array in forecaster["_forecaster"].state().items()}
    else:
        rows = _rows(forecaster["_vertices"])[: forecaster["_size"]]
        learned = {"totals": forecaster["_totals"], "vertices": rows}
    bets = {
        "totals": evidence["totals"],
        "vertices": _rows(evidence["vertices"])[: evidence["totals"]["vertices"][0]],
        "episodes": _rows(evidence["episodes"])[: evidence["alerted"]],
    }
    marks = np.concatenate([np.zeros((0, 2), np.int64), *vars(state["_timeline"])["_parts"]])
    return Snapshot({"settings": settings, **counts}).add(
        intake=_intake(vars(state["_intake"])),
        forecaster=Snapshot({}, learned),
        evidence=Snapshot({}, bets),
        timeline=Snapshot({}, {"marks": marks}),
    )


def _engine(state: dict[str, Any]) -> Snapshot:
    intake, graph = vars(state["_intake"]), vars(state["_graph"])
    arrays = {name: _rows(graph[f"_{name}"])[: graph["edges"]] for name in ("sources", "targets", "times")}
    singles = np.array(state["_singles"], np.int32).reshape(-1, 2)
    for name, waiting in zip(("sources", "targets"), singles.T, strict=True):
        arrays[name] = np.append(arrays[name], waiting)
    return Snapshot({"undirected": intake["undirected"]}).add(
        intake=_intake(intake), graph=Snapshot({"given": graph["given"]}, arrays)
    )


def _intake(intake: dict[str, Any]) -> Snapshot:
    meta = {name: intake[name] for name in ("taken", "self_loops", "late")}
    meta |= {"latest": intake["_latest"], "newcomer": intake["_newcomer"]}
    meta["scale"] = intake["scale"] and vars(intake["scale"])
    table = vars(intake["ids"])
    ends = table["_ends"][: table["count"] + 1]
    ids = {"keys": table["_keys"][: table["count"]], "ends": ends, "text": table["_text"][: ends[-1]]}
    return Snapshot(meta).add(ids=Snapshot({}, ids), ties=_ties(vars(intake["_ties"])))


def _ties(ties: dict[str, Any]) -> Snapshot:
    if not ties["size"]:
        return Snapshot()
    arrays = {}
    for place, end in enumerate(("source", "target")):
        keys, spans, texts = zip(*(part.fields[place].fields for part in ties["_parts"]), strict=True)
        starts = np.cumsum([0, *map(len, texts)])
        # A part whose ids are all integers has no spans.
        moved = [
            (own if len(own) else np.zeros((len(rows), 2), np.int64)) + start
            for rows, own, start in zip(keys, spans, starts, strict=False)
        ]
        for name, pieces in (("keys", keys), ("spans", moved), ("text", texts)):
            arrays[f"{end}_{name}"] = np.concatenate(pieces)
    return Snapshot({"time": ties["_time"]}, arrays)
