"""Whether a saved state fits the command that is to go on from it, and where reading then starts."""

import logging
from typing import Any

from pastream._base.errors import StateError
from pastream._input.options import ReadOptions
from pastream._watch.job import Plan, Target
from pastream._watch.reading.chunk import Place
from pastream._watch.reading.history import at_new_source
from pastream._watch.sources.contract import different_source

# What a stream may change about itself. The other options decide which graphs and vertices there are.
_OF_THE_STREAM = ReadOptions.model_fields.keys() - {"key", "births", "bipartite"}

_log = logging.getLogger("pastream")


def place_to_resume(
    saved: dict[str, Any], plan: Plan, target: Target, settings: dict[str, Any]
) -> Place | None:
    place: Place | None = saved["place"]
    is_unread = place is not None and place["position"] is None
    is_another = saved["source"] != target.identity
    if is_another and not (plan.new_source or is_unread):
        raise different_source(target.shown, f"that was {saved['shown']}")
    before = ReadOptions().model_dump(mode="json") | saved["settings"]
    before.pop("max_vertices", None)  # It may be added, changed or removed.
    changed = [name for name, value in before.items() if value != settings.get(name, value)]
    may_change = plan.new_source or (place and ("misfit" in place or (is_unread and "history" not in place)))
    if refused := [name for name in changed if not (may_change and name in _OF_THE_STREAM)]:
        changes = "; ".join(
            f"{name.replace('_', '-')} was {_setting(before[name])} and is now {_setting(settings[name])}"
            for name in refused
        )
        other = ", add --new-source if the stream has changed" * (set(refused) <= _OF_THE_STREAM)
        raise StateError(
            f"{plan.state} was saved with other settings: {changes}. "
            f"Give the earlier settings{other}, or name a new --state directory"
        )
    if place is None or is_unread:
        return place
    if is_another:
        _log.warning("%s is a new source, so it is read from its start", target.shown)
        return at_new_source(place)
    return _with_other_columns(place) if changed else place


def _with_other_columns(place: Place) -> Place:
    _log.info("going on with other columns")
    kept = {name: value for name, value in place.items() if name != "rejected"}
    if "decoder" in place:
        return kept | {"retry": place.get("retry", []) + place.get("rejected", [])}
    if "_pinned" in place["position"]:
        return kept | {"position": place["position"] | {"_pinned": None}}
    return kept


def _setting(value: Any) -> str:
    if isinstance(value, list):
        return " and ".join(map(_setting, value)) or "not set"
    if isinstance(value, dict):
        options = ",".join(f"{name}={option}" for name, option in value["options"].items())
        return f"{value['name']}:{options}".removesuffix(":")
    return "not set" if value is None else str(value)
