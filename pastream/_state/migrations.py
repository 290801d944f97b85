"""Bring state of any released format up to today's, one format at a time.

A step describes two past formats, so it spells out their names and types and imports none from the
code that uses them. To change what is saved, add a step: `FORMAT_VERSION` follows.
"""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Records
from pastream._state.snapshot import Snapshot, require


class Step(NamedTuple):
    """From one format to the next.

    `archives` change a snapshot of their kind in place. The keys of an alert are public, so a format
    can only add to them: `alert_keys` gives the new ones for a line of the journal.
    """

    archives: Mapping[str, Callable[[Snapshot], None]]
    alert_keys: Callable[[dict[str, Any]], dict[str, Any]] = lambda alert: {}


def migrated(snapshot: Snapshot, kind: str, version: int) -> Snapshot:
    require(version >= 1, f"there is no format {version}")
    for step in STEPS[version - 1 :]:
        if kind in step.archives:
            step.archives[kind](snapshot)
    return snapshot


def migrated_alert(alert: dict[str, Any]) -> dict[str, Any]:
    """A journal mixes the lines of several releases, and each keeps the keys that it has."""
    for step in STEPS:
        alert = step.alert_keys(alert) | alert
    return alert


def _with_fields(records: Records, fields: list[tuple[str, str]]) -> Records:
    """The same records, followed by fields that are zero."""
    wider = np.zeros(len(records), [*records.dtype.descr, *fields])
    for name in records.dtype.names or ():
        wider[name] = records[name]
    return wider


def _intake_1(owner: Snapshot) -> None:
    """A held tie is saved as any edges are."""
    ties = owner.part("intake").part("ties")
    if ties.arrays:
        for end in ("source", "target"):
            ids = {name: ties.arrays.pop(f"{end}_{name}") for name in ("keys", "spans", "text")}
            ties.add(**{f"{end}s": Snapshot({}, ids)})
        ties.arrays["times"] = np.full(len(ids["keys"]), ties.meta.pop("time"), np.int64)


def _monitor_1(monitor: Snapshot) -> None:
    """Monitors take screens, and remember whom those refused."""
    _intake_1(monitor)
    meta, evidence = monitor.meta, monitor.part("evidence")
    meta["settings"]["screens"] = []
    meta |= {"raised": [], "waiting": {}, "asking": False}
    evidence.arrays["episodes"] = _with_fields(
        evidence.arrays["episodes"], [("refused_at", "<i8"), ("refused_hits", "<i8"), ("wait", "<i8")]
    )


def _watch_1(watch: Snapshot) -> None:
    """No absolute path is saved."""
    meta, graphs = watch.meta, watch.part("graphs")
    meta["settings"] |= {"screens": [], "estimator": None, "detector": None}
    for number in range(len(graphs.meta["keys"])):
        _monitor_1(graphs.part(str(number)))
    if meta["rejects"]:
        meta["rejects"]["name"] = PurePath(meta["rejects"].pop("path")).name
    position = meta["place"] and meta["place"]["position"]
    if meta["source"]["name"] == "file" and position and "_path" in position:
        position["_path"] = hashlib.sha256(os.fsencode(position["_path"])).hexdigest()


STEPS = [Step({"engine": _intake_1, "monitor": _monitor_1, "watch": _watch_1})]
FORMAT_VERSION = len(STEPS) + 1
