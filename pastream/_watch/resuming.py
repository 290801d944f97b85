"""Whether a saved state fits the command that is to go on from it."""

from typing import Any

from pastream._base.errors import StateError
from pastream._watch.plan import Plan, Target
from pastream._watch.sources.contract import different_source


def place_to_resume(
    saved: dict[str, Any], plan: Plan, target: Target, settings: dict[str, Any]
) -> dict[str, Any] | None:
    """Where reading goes on."""
    if saved["source"] != target.identity:
        raise different_source(target.shown, f"that was {saved['shown']}")
    changes = [
        f"{name.replace('_', '-')} was {_setting(before)} and is now {_setting(settings[name])}"
        for name, before in saved["settings"].items()
        if before != settings.get(name, before)
    ]
    if changes:
        raise StateError(
            f"{plan.state} was saved with other settings: {'; '.join(changes)}. "
            "Give the earlier settings, or name a new --state directory"
        )
    place: dict[str, Any] | None = saved["place"]
    return place


def _setting(value: Any) -> str:
    if isinstance(value, list):
        return " and ".join(map(_setting, value)) or "not set"
    if isinstance(value, dict):
        options = ",".join(f"{name}={option}" for name, option in value["options"].items())
        return f"{value['name']}:{options}".removesuffix(":")
    return "not set" if value is None else str(value)
