"""Retries: edges that only repeat their target's last edge, as when a client sends a request again."""

from functools import partial
from typing import Any

import numpy as np

from pastream._base.arrays import Floats, Indices, Ints, Records
from pastream._base.kernels import AHEAD, no_alloc, prefetch
from pastream._graph.steps import Step
from pastream._online.scored_edges import Role, ScoredEdges
from pastream._state.tables import VertexTable

_MOST_RETRIES = 15  # a longer series is no longer a client retrying, and counts from there on
_TARGET = np.dtype([("source", "<i4"), ("repeats", "u1")])  # its last sender, and that one's repeats in a row


class Retries(VertexTable):
    """Each target's last sender, by which a retry is known. For accounts, each sender's last target."""

    def __init__(self, role: Role) -> None:
        super().__init__(_TARGET, links=["source"])
        self._role = role

    def step(self, edges: ScoredEdges, rows: Records) -> Step:
        """It writes the edges into `rows` as the signals want them, with the retries marked."""
        seconds = np.zeros(0) if edges.seconds is None else edges.seconds
        columns = edges.sources, edges.targets, edges.positions, seconds, edges.chances
        ends = (edges.targets, edges.sources) if self._role == "target" else (edges.sources, edges.targets)
        arguments: list[Any] = [self.rows, *ends, *columns, rows]
        return partial(_mark_retries, *arguments)

    def stop_at_retry(self, edge: Records) -> Step:
        """A step that stops if this one edge would be a retry."""
        return partial(_stop_at_retry, self.rows, edge)


@no_alloc
def _stop_at_retry(vertices: Records, edges: Records, start: int, end: int) -> int:
    vertex = vertices[edges[0].target]
    return start if vertex.source == edges[0].source + 1 and vertex.repeats < _MOST_RETRIES else end


@no_alloc
def _mark_retries(
    vertices: Records,
    judged: Indices,
    others: Indices,
    sources: Indices,
    targets: Indices,
    positions: Ints,
    seconds: Floats,
    chances: Floats,
    edges: Records,
    start: int,
    end: int,
) -> int:
    for row in range(start, end):
        prefetch(vertices, judged[min(row + AHEAD, end - 1)])
        edge, vertex = edges[row], vertices[judged[row]]
        edge.source, edge.target, edge.position = sources[row], targets[row], positions[row]
        edge.time, edge.chance = seconds[row] if len(seconds) else 0.0, chances[row]
        again = (edge.source >= 0) & (vertex.source == others[row] + 1)
        vertex.source, vertex.repeats = others[row] + 1, again * min(vertex.repeats + 1, _MOST_RETRIES + 1)
        edge.retry = vertex.repeats * (vertex.repeats <= _MOST_RETRIES)
    return end
