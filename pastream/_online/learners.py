"""What baselines and signals share: both learn from a stream, and both may be built in or a plugin's.

A plugin keeps its state behind three public methods, `state`, `restore` and `forget`. A built-in declares
tables instead. The two classes here make each look like the other.
"""

from typing import Any, Protocol

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._plugins.component import Component, blamed_on, numeric_state
from pastream._state.declared import Renumbering, Stateful, Undo
from pastream._state.snapshot import Snapshot
from pastream._state.tables import VertexTable


class Learner(Protocol):
    """What `Forecaster` and `Tracker` have in common."""

    def state(self) -> dict[str, Records]: ...

    def restore(self, state: dict[str, Records]) -> None: ...

    def forget(self, kept: Ints) -> None: ...


class BuiltInLearner(Stateful):
    """A built-in forecaster or tracker: a record `totals`, a table `vertices`, and any more that it declares.

    Its kernels are given all of those, in the order of their declaration. It also has a plugin's methods, so
    that it passes the same conformance checks.
    """

    def __init__(self, totals_type: np.dtype[np.void], vertices: VertexTable) -> None:
        super().__init__()
        self.totals = self.declare("totals", np.zeros(1, totals_type))
        self.vertices = self.declare("vertices", vertices)
        self._observed = 0  # the count of vertices, where it is used as a plugin is

    def arrays(self) -> list[Records]:
        tables: Any = self.parts.values()
        return [table.rows for table in tables]

    def state(self) -> dict[str, Records]:
        return self.save(self._observed).arrays

    def restore(self, state: dict[str, Records]) -> None:
        self._observed = len(state["vertices"])
        self.load(Snapshot({}, state), self._observed)

    def forget(self, kept: Ints) -> None:
        self.renumber(Renumbering(kept, self._observed))
        self._observed = len(kept)

    def _prepare_to_observe(self, vertices: int) -> None:
        self._observed = max(self._observed, vertices)
        self.reserve(self._observed)


class PluginState(Stateful):
    """The state of a plugin's forecaster or tracker. Whatever the plugin raises is an error that names it."""

    def __init__(self, component: Component, learner: Learner) -> None:
        super().__init__()
        self._component, self._learner = component, learner

    def state(self) -> dict[str, Records]:
        return numeric_state(self._component, self._learner.state)

    def restore(self, state: dict[str, Records]) -> None:
        with blamed_on(self._component):
            self._learner.restore(state)

    def forget(self, kept: Ints) -> None:
        with blamed_on(self._component):
            self._learner.forget(kept.copy())

    def save(self, vertices: int) -> Snapshot:
        return Snapshot({}, self.state())

    def load(self, saved: Snapshot, vertices: int) -> None:
        self.restore(saved.arrays)

    def renumber(self, change: Renumbering) -> None:
        self.forget(change.kept)

    def back_up(self, undo: Undo, vertices: Ints) -> None:
        undo.callback(self.restore, {name: array.copy() for name, array in self.state().items()})
