"""What a monitor tells its user: alerts, their senders, and how vertices stand."""

import hashlib
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from pastream._online.alerts.kinds import Kind
from pastream._state.migrations import migrated_alert
from pastream._times.scale import TimeScale


class Sender(BaseModel):
    """A source of a finding's or an alert's edges, and how many of those it sent."""

    model_config = ConfigDict(frozen=True)

    vertex: str
    edges: int


class Alert(BaseModel):
    """A vertex whose edges the baseline cannot explain. Edges are counted among the rows read, from 1."""

    model_config = ConfigDict(frozen=True)

    id: str
    """The same whenever the same stream is watched with the same settings."""
    vertex: str
    edge: int
    """The count of edges read when it fired."""
    time: str | None
    evidence: float
    """The log-likelihood ratio of the first of `reasons`, in nats."""
    threshold: float
    share: float
    """The part of all edges since the start that the vertex took beyond its due."""
    beta: float | None
    since_edge: int
    since_time: str | None
    received: int
    """Its edges after `since_edge`."""
    expected: float
    """How many of them the baseline accounts for."""
    model: str
    key: str | None = None
    reasons: list[str] = ["share"]
    """The signals that are past their thresholds, with the one that raised the alert first."""
    summary: str = ""
    """What happened, in one plain sentence."""
    senders: list[Sender] = []
    """The busiest fifty, among those of its edges after `since_edge` that are still remembered."""
    group: str | None = None
    """If it shares its senders with other vertices, the `id` of the first alert on one of them.

    If a ring serves it, that ring's id.
    """
    usual: float | None = None
    """The edges that it would have received after `since_edge`, had nothing happened."""
    kind: Kind = "surge"
    """It is "repeat" if a handful of senders sent most of its edges; "coordinated" if they are odd."""
    role: Literal["target", "account", "ring"] = "target"
    """What it is about. For an account, `received` counts the edges that it sent.

    For a ring, `senders` are all its accounts so far, `vertex` is the busiest, and `group` is its id.
    """
    targets: list[str] = []
    """Of an account: fifty of those that it chose. Of a ring: all that it has served so far."""

    def __hash__(self) -> int:
        return hash(self.id)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state | {"__dict__": migrated_alert(state["__dict__"])})


def alert_id(position: int, *about: str) -> str:
    """The id of an alert, which follows from its edge and its subject alone."""
    return hashlib.sha256(" ".join([str(position), *about]).encode()).hexdigest()[:20]


class Standing(BaseModel):
    """A vertex's evidence at its latest edge. `alerted` holds while its episode lasts."""

    model_config = ConfigDict(frozen=True)

    vertex: str
    evidence: float
    share: float
    alerted: bool
    key: str | None = None
    threshold: float | None = None
    """What that evidence has to pass, where that is known."""


def nearness(standing: Standing) -> float:
    """A vertex's evidence as a part of its threshold. Those whose threshold is unknown come last."""
    return standing.evidence / (standing.threshold or 1e9)


class Closeup(BaseModel):
    """A vertex and its recent edges. `edges` and `times` start and end with the stream's."""

    standing: Standing
    senders: list[Sender]
    edges: list[int]
    received: list[int]
    times: list[int] | None
    scale: TimeScale | None


class RingCloseup(BaseModel):
    """Some of a ring's recent edges, as columns in order."""

    model_config = ConfigDict(frozen=True)

    accounts: tuple[str, ...]
    targets: tuple[str, ...]
    edges: tuple[int, ...]
    times: tuple[int, ...] | None
    scale: TimeScale | None


class Closeups(BaseModel):
    """What the live page draws of one source."""

    vertices: list[Closeup]
    rings: dict[str, RingCloseup]
    """By the `group` of their alerts."""
