"""What `pastream.evaluate` returns."""

from pkgutil import resolve_name

from pydantic import BaseModel

from pastream._version import __version__


class CatchRate(BaseModel):
    """How often one setting caught planted abuse of one kind and size. The intervals are of 95%."""

    kind: str
    size: int
    """Its edges."""
    runs: int
    caught: float
    """The share of the runs."""
    caught_interval: tuple[float, float]
    delay_edges: float | None
    """The median count of its edges that had arrived at the alert, where it was caught."""
    delay_edges_interval: tuple[float, float] | None
    """With fewer than six catches, this is just their range."""
    delay_seconds: float | None
    """The median time from its first edge to the alert, if the log has dates."""
    delay_seconds_interval: tuple[float, float] | None


class TriedSetting(BaseModel):
    """What `watch` does on a log with one flag rate or one budget."""

    flag_rate: float | None
    budget: float | None
    """The alerts a day that were asked for, instead of a flag rate."""
    alerts: int
    alerts_per_day: float | None
    """Those that were raised, if the log has dates."""
    alerts_by_kind: dict[str, int]
    alerts_by_role: dict[str, int]
    planted_caught: float
    """The share of all that was planted, over all kinds and sizes."""
    planted_caught_interval: tuple[float, float]
    planted: list[CatchRate]
    precision: float | None = None
    """With labels: the share of its alerts that name a labelled id. The others need not be false."""
    recall: float | None = None
    """With labels: the share of those in the log that an alert names."""
    delay_seconds: float | None = None
    """With labels and dates: the median time to that alert from `since`, or else from the id's first edge."""
    missed: list[str] | None = None
    """With labels: the ids of those that no alert names."""


class Evaluation(BaseModel):
    """A backtest: what `watch` would have done on a log, at several settings."""

    settings: list[TriedSetting]
    """One for each value that was tried: the flag rates in order, and then the budgets."""
    default: TriedSetting
    """What it does with neither."""
    suggested: TriedSetting
    reason: str
    """Why that is suggested."""
    command: str
    """The `watch` with the suggested setting."""
    edges: int
    days: float | None
    accounts: bool
    """Whether senders were judged too."""
    planted_in: str | None
    """With `key`: that of the largest graph, in which the abuse was planted."""
    labels: int | None
    """How many of the labels are in the log."""
    unmatched_labels: list[str]
    warnings: list[str]
    seed: int
    version: str = __version__

    def __str__(self) -> str:
        # The wording imports this module, so it is found by name.
        return str(resolve_name("pastream._evaluate.wording:render")(self))
