"""The private names that users' pickles hold, and where each is now.

A pickle names a class by its module. So when a class that a release could pickle moves, add its old module
here. It gets a stand-in, which imports nothing until a pickle asks for a name.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, Self

# A name that is not listed was an inner class of format 1.
_OLD_MODULES: dict[str, dict[str, str]] = {
    "_base.table": {},
    "_base.times": {"TimeScale": "pastream:TimeScale"},
    "_graph.growing": {},
    "_graph.id_columns": {},
    "_graph.id_table": {},
    "_graph.ties": {},
    "_input.edges": {"EdgeBatch": "pastream:EdgeBatch", "BadRow": "pastream._input.decoded:BadRow"},
    "_input.times": {},
    "_input.times.scale": {"TimeScale": "pastream:TimeScale"},
    "_online.attachment": {},
    "_online.evidence": {},
    "_online.forecasters": {"Baseline": "pastream:Baseline", "Forecaster": "pastream:Forecaster"},
    "_online.guarded": {},
    "_online.incidents": {"Sender": "pastream:Sender"},
    "_online.mixture": {},
    "_online.timeline": {},
    "_watch.live_reading": {"MessageTimes": "pastream._watch.reading.message_times:MessageTimes"},
}


class RetiredClass:
    """Stands in for a class that is gone. It keeps an object's attributes, and its arguments as `fields`."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Self:
        stand_in = super().__new__(cls)
        stand_in.fields = fields
        return stand_in


class _OldModule(ModuleType):
    """Stands in for a module that has moved."""

    def __getattr__(self, name: str) -> Any:
        moved = _OLD_MODULES[self.__name__.removeprefix("pastream.")]
        if name in moved:
            return resolve_name(moved[name])
        # Tools that look through all modules ask for names such as `__file__`, and must not get a class.
        if name.lstrip("_")[:1].isupper():
            return RetiredClass
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def register() -> None:
    """Make the old modules importable."""
    for name in _OLD_MODULES:
        sys.modules[f"pastream.{name}"] = _OldModule(f"pastream.{name}")
