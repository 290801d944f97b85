"""Saving, loading and pickling, for a public class that can take a snapshot of itself."""

import io
import logging
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from pastream._base.messages import labelled
from pastream._base.settings import FilePath
from pastream._plugins.component import Component
from pastream._plugins.registry import Plugins, Registry
from pastream._state.archive import read_archive, read_snapshot, write_archive, write_snapshot
from pastream._state.migrations import format_1_pickles, migrated
from pastream._state.snapshot import Snapshot, layout_explained


class Saveable(ABC):
    """The base of `Engine` and `Monitor`, which gives them `save`, `load` and pickles.

    All state is in the attribute `_core`, so a subclass's own attributes are pickled as usual.
    """

    _archive_kind: ClassVar[str]

    def save(self, path: FilePath) -> None:
        """Write the whole state to one file, atomically."""
        write_archive(path, self._archive_kind, self._snapshot())

    @classmethod
    def load(cls, path: FilePath, plugin: Plugins = ()) -> Self:
        """Go on from a state that this or any earlier release saved.

        Parameters
        ----------
        path
            The file that `save` wrote.
        plugin
            Any plugin files, classes or instances that the state uses. Installed ones need no mention.
        """
        with labelled(least_level=logging.WARNING):  # Its notes would be about the default settings.
            loaded = cls()
        with layout_explained(path):
            cls._restore(loaded, read_archive(path, cls._archive_kind), Registry(plugin))
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        archive = io.BytesIO()
        write_snapshot(archive, self._archive_kind, self._snapshot())
        # Built-ins go by name, so that a pickle names no class that a release could move.
        plugins = [each for each in self._components() if not type(each).__module__.startswith("pastream._")]
        others = {name: value for name, value in vars(self).items() if name != "_core"}
        return {"archive": archive.getvalue(), "plugins": plugins, "others": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = self._archive_kind
        with layout_explained("the pickle"):
            if "_intake" in state:
                snapshot, plugins, others = format_1_pickles.read(kind, state)
                snapshot = migrated(snapshot, kind, 1)
            else:
                snapshot = read_snapshot(io.BytesIO(state["archive"]), kind, "the pickle")
                plugins, others = state["plugins"], state["others"]
            vars(self).update(others)
            self._restore(snapshot, Registry(plugins))

    def _components(self) -> list[Component]:
        return []

    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

    @abstractmethod
    def _restore(self, snapshot: Snapshot, registry: Registry) -> None: ...
