"""A screen for what you care about: vertices by their ids, and by how busy they have been of late."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FilePath

import pastream


class Focus(pastream.Screen):
    """The vertices whose id matches and is not on a list, and that have had enough edges lately.

    Screens are united, so conditions that must all hold belong in one screen.
    """

    name = "focus"
    pattern: re.Pattern[str] | None = Field(default=None, description="A regular expression found in the id.")
    skip: FilePath | None = Field(default=None, description="A file of ids to leave out, one a line.")
    edges: int = Field(default=1, ge=1, description="The fewest edges received.")
    seconds: float | None = Field(default=None, gt=0, description="Count only edges this near the latest.")

    def select(self, graph: pastream.GraphView) -> list[int]:
        busy = np.flatnonzero(self.received(graph) >= self.edges)
        skipped = _ids_in(self.skip, self.skip.stat().st_mtime_ns) if self.skip else frozenset()
        return [
            vertex
            for vertex, name in zip(busy.tolist(), graph.ids[busy], strict=True)
            if name not in skipped and (self.pattern is None or self.pattern.search(name))
        ]

    def received(self, graph: pastream.GraphView) -> NDArray[np.int64]:
        if self.seconds is None:
            return graph.in_degree
        if graph.times is None:
            raise pastream.SettingsError("screen 'focus' needs a log with times for its option seconds")
        recent = graph.times >= graph.times.max() - self.seconds
        return np.bincount(graph.targets[recent], minlength=graph.vertices)


@lru_cache(maxsize=8)
def _ids_in(path: Path, modified: int) -> frozenset[str]:
    """By its time of change too, so that a running watch sees an edit."""
    return frozenset(line.strip() for line in path.read_text(encoding="utf-8-sig").splitlines())


@pastream.hookimpl
def pastream_screens() -> list[type[pastream.Screen]]:
    return [Focus]
