"""Everything that one watcher is asked to do: the keywords of `pastream.watch`, for one source."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pastream._engine.repeated_test import RepeatedTestSettings
from pastream._input.options import ReadOptions
from pastream._online.settings import MonitorSettings
from pastream._plugins.registry import Plugin, Registry


@dataclass(frozen=True, kw_only=True)
class Job:
    """One source to watch, and how. A field without a note is the keyword of `watch` of the same name.

    Components are named here and not yet built, so that a job can be sent to a Dask worker.
    """

    address: Any = field(repr=False)
    """Text, a list of paths, a `Source` or a log in memory. It may hold a password."""
    label: str | None = None
    """Names the source in alerts, on a cluster."""
    history: Any = field(repr=False)
    follow: bool
    idle_after: float | None
    speed: float | None
    client_config: Path | None
    read: ReadOptions
    """How to read the rows. A single bad row never stops a watch, so these always skip them."""
    skip_bad_rows: bool
    """Whether to go on even through a long run of bad rows."""
    rejects: Path | None
    alert_options: dict[str, Any]
    """The keywords that decide what raises an alert."""
    ignored: frozenset[str]
    plugins: tuple[Plugin, ...]
    state: Path | None
    checkpoint_every: float
    new_source: bool

    def alert_settings(self) -> MonitorSettings | RepeatedTestSettings:
        """Build the components that `alert_options` name. An estimator or detector means the paper's test."""
        registry = Registry(self.plugins)
        options = dict(self.alert_options)
        estimator = options.pop("estimator")
        detector = options.pop("detector")
        if estimator is None and detector is None:
            return MonitorSettings.named(registry, **options)
        if options["model"] == "auto":
            options["model"] = "pa"
        monitor = MonitorSettings.named(registry, **options)
        return RepeatedTestSettings.named(registry, monitor, estimator, detector)
