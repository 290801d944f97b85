"""Whether a saved state fits the command that is to go on from it, and where reading then starts."""

import logging
from dataclasses import replace
from typing import Any

from pastream._base.errors import StateError
from pastream._input.options import ReadOptions
from pastream._watch.job import Job
from pastream._watch.reading.history import before_new_source
from pastream._watch.reading.position import FolderPosition, ResumePoint, StreamPosition
from pastream._watch.sources.address import ResolvedSource
from pastream._watch.sources.contract import different_source

# What a stream may change about itself. The other options decide which graphs and vertices there are.
_STREAM_OPTIONS = ReadOptions.model_fields.keys() - {"key", "births", "bipartite"}
_FREE_TO_CHANGE = {"max_vertices", "signals", "flag_rate", "alerts_per_day", "kinds", "accounts", "features"}

_log = logging.getLogger("pastream")


def point_to_resume(
    saved: dict[str, Any], job: Job, resolved: ResolvedSource, settings: dict[str, Any]
) -> ResumePoint | None:
    """Where to go on from a checkpoint whose meta is `saved`, or None for the very start.

    Raises StateError if it was saved from another source, or with other `settings` that may not change.
    """
    point = ResumePoint.load(saved["place"]) if saved["place"] else None
    # A state that has only learned a history is not yet tied to a source, nor to its columns.
    is_unread = point is not None and point.position is None
    is_another = saved["source"] != resolved.identity
    if is_another and not (job.new_source or is_unread):
        raise different_source(resolved.shown, f"that was {saved['shown']}")

    before = ReadOptions().model_dump(mode="json") | saved["settings"]
    different = [name for name, value in before.items() if value != settings.get(name, value)]
    changed = [name for name in different if name not in _FREE_TO_CHANGE]
    has_complaint = point is not None and point.complaint is not None
    is_past_history = is_unread and point is not None and not point.in_history
    stream_may_change = job.new_source or has_complaint or is_past_history
    refused = [name for name in changed if not (stream_may_change and name in _STREAM_OPTIONS)]
    if refused:
        raise _other_settings(job, refused, before, settings)

    if set(different) & _FREE_TO_CHANGE:
        _log.info("%s", _changes([name for name in different if name in _FREE_TO_CHANGE], before, settings))

    if point is None or is_unread:
        return point
    if is_another:
        return before_new_source(resolved.shown, point)
    return _with_other_columns(point) if changed else point


def _with_other_columns(point: ResumePoint) -> ResumePoint:
    """The point after a change of columns. A stream retries its last bad rows, and a folder infers anew."""
    _log.info("going on with other columns")
    position = point.position
    if isinstance(position, StreamPosition):
        position = replace(position, retry=(position.retry or []) + point.bad_run)
    elif isinstance(position, FolderPosition):
        position = replace(position, columns=None)
    return replace(point, position=position, bad_run=[])


def _changes(names: list[str], before: dict[str, Any], now: dict[str, Any]) -> str:
    return "; ".join(
        f"{name.replace('_', '-')} was {_as_text(before[name])} and is now {_as_text(now[name])}"
        for name in names
    )


def _other_settings(job: Job, names: list[str], before: dict[str, Any], now: dict[str, Any]) -> StateError:
    changes = _changes(names, before, now)
    other_way = ", add --new-source if the stream has changed" if set(names) <= _STREAM_OPTIONS else ""
    return StateError(
        f"{job.state} was saved with other settings: {changes}. "
        f"Give the earlier settings{other_way}, or name a new --state directory"
    )


def _as_text(setting: Any) -> str:
    """A saved setting as the user would have written it. A dict describes a component."""
    if isinstance(setting, list):
        return " and ".join(map(_as_text, setting)) or "not set"
    if isinstance(setting, dict):
        options = ",".join(f"{name}={option}" for name, option in setting["options"].items())
        return f"{setting['name']}:{options}".removesuffix(":")
    if isinstance(setting, bool):
        return "on" if setting else "off"
    return "not set" if setting is None else str(setting)
