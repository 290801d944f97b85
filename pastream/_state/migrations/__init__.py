"""Bring state of any released format up to today's, one format at a time.

A step describes two past formats, so it spells out their names and types and imports none from the
code that uses them. To change what is saved, add a step: `FORMAT_VERSION` follows.
"""

from typing import Any

from pastream._state.migrations import from_format_1, from_format_2
from pastream._state.snapshot import Snapshot, require

STEPS = [from_format_1.STEP, from_format_2.STEP]
FORMAT_VERSION = len(STEPS) + 1


def migrated(snapshot: Snapshot, kind: str, version: int) -> Snapshot:
    """A snapshot of this kind and format, changed in place to today's."""
    require(version >= 1, f"there is no format {version}")
    for step in STEPS[version - 1 :]:
        if kind in step.archives:
            step.archives[kind](snapshot)
    return snapshot


def migrated_alert(alert: dict[str, Any]) -> dict[str, Any]:
    """An alert of any release, with the keys that it lacks added. A journal's lines name no format."""
    for step in STEPS:
        # The first `alert` keeps its keys in their order, and the second keeps their values.
        alert = alert | step.alert_keys(alert) | alert
    return alert
