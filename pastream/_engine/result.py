"""What the analysis of a whole log returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, PrivateAttr

from pastream._base.arrays import Floats, Ints
from pastream._base.errors import SettingsError
from pastream._online.alerts import Sender
from pastream._online.alerts.kinds import Kind
from pastream._times.scale import TimeScale
from pastream._version import __version__

_TRACES_AT_ONCE = 20  # as many as the report draws


class _Record(BaseModel):
    """The base of a result's parts: frozen, and with only such numbers as JSON can hold."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the keys that were added since."""
        fields = type(self).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


class Episode(_Record):
    """One time that a vertex was past the threshold. The keys mean what they do in a `Finding`."""

    evidence: float
    since_edge: int
    since_time: str | None
    until_edge: int
    until_time: str | None
    received: int
    usual: float
    kind: Kind
    reasons: list[str]
    summary: str


class Finding(_Record):
    """One vertex of the ranking. Edges are counted among those used, in time order, from 1."""

    vertex: str
    evidence: float
    share: float
    """The part of all edges from `since_edge` to `until_edge` that it took beyond its due."""
    flagged: bool
    beta: float | None
    since_edge: int
    since_time: str | None
    until_edge: int
    until_time: str | None
    received: int
    expected: float
    reasons: list[str] = ["share"]
    """The signals that flag it, strongest first. If none does, the one that comes nearest."""
    summary: str = ""
    """What happened, in one plain sentence."""
    senders: list[Sender] = []
    """Of its episode, busiest first: all if it is flagged or was asked for, and else ten."""
    group: str | None = None
    """Shared by flagged vertices whose episodes have senders in common far beyond chance."""
    usual: float | None = None
    """The edges that it would have received in the same period, had nothing happened."""
    kind: Kind = "surge"
    """It is "repeat" if a handful of senders sent most of its edges; "coordinated" if they are odd."""
    episodes: list[Episode] = []
    """Each separate time that it was past the threshold, earliest first.

    The other keys are the strongest's.
    """

    def __hash__(self) -> int:
        return hash((self.vertex, self.since_edge))


class Account(_Record):
    """One sender. The period is that of its highest evidence, or of its part in a ring."""

    vertex: str
    flagged: bool
    evidence: float
    """On a scale on which one threshold serves all signals, and the members of rings are past it."""
    reasons: list[str]
    """The signals that flag it, strongest first. If none does, the one that comes nearest."""
    summary: str
    ring: str | None
    """The `id` of the ring that it is in."""
    edges: int
    """Those that it sent in the period; in a ring, those that were in step with the others'."""
    since_edge: int
    since_time: str | None
    until_edge: int
    until_time: str | None


class Ring(_Record):
    """Accounts that chose the same targets at nearly the same time, far beyond chance."""

    id: str
    """It is also the `group` of the targets that it served."""
    accounts: list[str]
    """Busiest first."""
    targets: list[str]
    summary: str
    evidence: float
    """How unlikely its coincidences are by chance, in nats, summed over its accounts."""
    edges: int
    """Its accounts' edges that were in step with those of two others."""
    expected: float
    """How many would be by chance."""
    since_edge: int
    since_time: str | None
    until_edge: int
    until_time: str | None


class RingChart(NamedTuple):
    """What the charts show of a ring: its edges that were in step, in order."""

    accounts: list[str]
    targets: list[str]
    edges: Ints  # the log's count of edges at each
    times: Ints | None  # keys in `Details.scale`


class RowCounts(_Record):
    """What became of the log's rows. `read` is the sum of the other counts."""

    read: int
    used: int
    self_loops: int
    undated: int = 0
    skipped: int = 0
    filtered: int = 0


class Trace(NamedTuple):
    """What the charts show of one ranked vertex, sampled from its birth to the end of the log."""

    edges: Ints  # the log's count of edges at each sample
    times: Ints | None  # keys in `Details.scale`
    received: Floats  # running totals since its birth
    expected: Floats
    evidence: Floats
    episode: slice  # the samples from its `since_edge` to its `until_edge`


class Traces:
    """The trace of each finding, by rank, computed only when a chart asks for it.

    `compute` takes a slice of the ranks. It may score the whole log again, so it is given several at once.
    A pickle holds all the traces as a tuple, and not the log.
    """

    def __init__(self, count: int, compute: Callable[[slice], list[Trace]]) -> None:
        self._count = count
        self._compute = compute
        self._batches: dict[int, list[Trace]] = {}

    def __getitem__(self, rank: int) -> Trace:
        batch, place = divmod(rank, _TRACES_AT_ONCE)
        if batch not in self._batches:
            first = batch * _TRACES_AT_ONCE
            self._batches[batch] = self._compute(slice(first, first + _TRACES_AT_ONCE))
        return self._batches[batch][place]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ([self[rank] for rank in range(self._count)],)


@dataclass(frozen=True)
class Details:
    """What the charts need of a result, beyond its JSON. It is empty in one that was rebuilt from JSON."""

    traces: Traces | tuple[Trace, ...] = ()
    scale: TimeScale | None = None
    null_statistics: Floats = field(default_factory=lambda: np.zeros(0))  # of the bootstrap graphs
    vertex_evidence: Floats = field(default_factory=lambda: np.zeros(0))  # under a learned baseline
    # Running log-likelihood of the adaptive baseline less that of PA, if they were compared.
    gain_edges: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    gain_times: Ints | None = None
    gains: Floats = field(default_factory=lambda: np.zeros(0))
    flagged: tuple[Finding, ...] = ()  # also those beyond the ranking
    ring_charts: tuple[RingChart, ...] = ()
    lone_accounts: tuple[Account, ...] = ()  # the best that are flagged, and in no ring
    # The paper's test on the paper's kind of graph: how many vertices have each in-degree.
    degree_counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


class Result(_Record):
    """The most anomalous vertex, how sure that is, and the runners-up. `str(result)` says it in words."""

    anomaly: bool
    vertex: str | None
    statistic: float
    p_value: float | None
    critical_value: float | None
    beta: float | None = None
    beta_interval: tuple[float, float] | None = None
    delta: float | None = None
    delta_interval: tuple[float, float] | None = None
    delta_null: float | None = None
    m: int | None = None
    loglik_null: float
    candidates: list[str] | None = None
    model: str
    model_reason: str
    pa_fits: bool | None
    """Whether preferential attachment fits the log; None if that was not checked."""
    inflation: float | None = None
    """The factor by which the threshold is above what chance alone requires, because of other vertices."""
    edges: int
    vertices: int
    rows: RowCounts
    flagged_count: int
    flagged_by_kind: dict[str, int] = {}
    ranking: list[Finding]
    asked: list[Finding] = []
    accounts: list[Account] = []
    """The senders with the most evidence, if senders were judged."""
    flagged_accounts: int | None = None
    """How many are flagged, with the members of rings; None if senders were not judged."""
    rings: list[Ring] = []
    warnings: list[str]
    settings: dict[str, Any]
    seed: int
    version: str = __version__
    _details: Details = PrivateAttr(default_factory=Details)

    def to_frame(self) -> Any:
        """The ranking as a pandas frame, with a column for each key of a finding. It needs pandas."""
        try:
            import pandas as pd
        except ModuleNotFoundError as error:
            raise SettingsError(f"to_frame needs the package pandas: {error}") from None
        return pd.DataFrame([each.model_dump() for each in self.ranking], columns=list(Finding.model_fields))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.model_dump() == other.model_dump()

    # Wording is a layer above results, so it is found by name when asked for, as the built-in plugins are.
    def __str__(self) -> str:
        return "\n".join(resolve_name("pastream._report.wording:verdict")(self))

    def _repr_html_(self) -> str:
        return str(resolve_name("pastream._report.notebook:as_html")(self))


def details_of(result: Result) -> Details:
    return result._details  # noqa: SLF001  (this module's own; a method would be public)


def with_details(result: Result, details: Details) -> Result:
    result._details = details  # noqa: SLF001
    return result
