"""Pack a task for another process or machine, with the user's code that is not installed there."""

import math
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import cloudpickle

from pastream._base.errors import PluginError, SettingsError
from pastream._version import __version__

_REGISTRY_LOCK = threading.Lock()  # cloudpickle keeps one list of by-value modules for the process


class PackedTask:
    """A task that travels as bytes, so that only a worker unpacks it, and each does so once."""

    def __init__(self, packed: bytes, version: str) -> None:
        self._packed = packed
        self._version = version

    @classmethod
    def of(cls, task: Callable[..., Any]) -> Self:
        return cls(pack(task), __version__)

    def __reduce__(self) -> tuple[type[Self], tuple[bytes, str]]:
        # Without the cached task, which may not survive a plain pickle.
        return type(self), (self._packed, self._version)

    def call(self) -> Any:
        """Run a task that takes no arguments."""
        return self._task()

    def run(self, replicates: range) -> list[Any]:
        """Run a task that takes a replicate's number, once for each of these."""
        return [self._task(replicate) for replicate in replicates]

    @cached_property
    def _task(self) -> Callable[..., Any]:
        if self._version != __version__:
            raise SettingsError(
                f"a Dask worker has pastream {__version__}, and this machine {self._version}; "
                "install the same version on both"
            )
        try:
            task: Callable[..., Any] = pickle.loads(self._packed)
        except ImportError as error:
            raise PluginError(f"a Dask worker lacks a package that a plugin needs: {error}") from None
        return task


def chunks_of(total: int, count: int) -> list[range]:
    """Split `range(total)` into at most `count` ranges."""
    size = math.ceil(total / count)
    return [range(start, min(start + size, total)) for start in range(0, total, size)]


def pack(task: Callable[..., Any]) -> bytes:
    """Pickle `task`. The user's own modules go by value, since a worker could not import them."""
    with _REGISTRY_LOCK:
        already_by_value = cloudpickle.list_registry_pickle_by_value()
        ours = [
            module
            for name, module in list(sys.modules.items())
            if name not in already_by_value and _goes_by_value(name, module)
        ]
        for module in ours:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(task))
        except (pickle.PicklingError, TypeError) as error:
            raise PluginError(f"a plugin cannot be sent to the workers: {error}") from error
        finally:
            for module in ours:
                cloudpickle.unregister_pickle_by_value(module)


def _goes_by_value(name: str, module: object) -> bool:
    """Whether a module is a plugin file, which has no import path, or lies beside the running script."""
    # Not getattr: a lazy module would import its contents.
    attributes = vars(module) if type(module) is ModuleType else {}
    if (
        not attributes.get("__file__")
        or attributes.get("__name__") != name
        or name.partition(".")[0] == "pastream"
    ):
        return False
    if attributes.get("__spec__") is None:
        return True
    beside_script = Path(sys.path[0], *name.split(".")).absolute()
    sources = beside_script.with_suffix(".py"), beside_script / "__init__.py"
    return Path(attributes["__file__"]).absolute() in sources
