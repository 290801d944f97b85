"""Everything that one watcher is asked to do: the keywords of `pastream.watch`, for one source."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from pastream._base.errors import SettingsError
from pastream._base.settings import Settings
from pastream._engine.repeated_test import RepeatedTestSettings
from pastream._input.id_lists import read_ids
from pastream._input.log import features_to_read
from pastream._input.options import ReadOptions
from pastream._online.settings import Limits, MonitorSettings
from pastream._plugins.registry import Plugin, Registry, listed
from pastream._watch.shard import Shard

_READ_KEYWORDS = (
    "source", "target", "time", "key", "where", "count", "bipartite", "births",
    "time_format", "delimiter", "header", "encoding",
)  # fmt: skip
_ALERT_KEYWORDS = (
    "model",
    "flag_rate",
    "alerts_per_day",
    "accounts",
    "estimator",
    "detector",
    *Limits.model_fields,
)


class _RunOptions(Settings):
    """Checks the keywords that no other settings class does, and turns their paths into `Path`."""

    follow: bool
    idle_after: float | None = Field(gt=0, allow_inf_nan=True)
    speed: float | None = Field(gt=0)
    checkpoint_every: float = Field(ge=0, allow_inf_nan=True)
    state: Path | None
    rejects: Path | None
    client_config: Path | None


@dataclass(frozen=True, kw_only=True)
class Job:
    """One source to watch, and how. A field without a note is the keyword of `watch` of the same name.

    Components are named here and not yet built, so that a job can be sent to a Dask worker.
    """

    address: Any = field(repr=False)
    """Text, a list of paths, a `Source` or a log in memory. It may hold a password."""
    label: str | None = None
    """Names the source in messages, on a cluster."""
    key_prefix: str | None = None
    """Names the source in alerts, on a cluster."""
    shard: Shard | None = None
    """Which of the source's keys to watch, if not all."""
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

    @classmethod
    def named(cls, keywords: Mapping[str, Any], command: str) -> Self:
        """A job from all the keywords of `watch`, checked. The examples in errors start with `command`."""

        def picked(names: Iterable[str]) -> dict[str, Any]:
            return {name: keywords[name] for name in names}

        options = _RunOptions(**picked(_RunOptions.model_fields))
        if options.speed and options.follow:
            raise SettingsError("--speed replays a recorded log, so it cannot --follow one")
        read = ReadOptions(
            **picked(_READ_KEYWORDS),
            feature=features_to_read(keywords["log"], keywords["feature"]),
            skip_bad_rows=True,
            undirected=bool(keywords["undirected"]),
            command=command,
        )
        lists = {name: listed(keywords[name] or ()) for name in ("screen", "signal", "kind")}
        return cls(
            address=keywords["log"],
            history=keywords["history"],
            read=read,
            skip_bad_rows=bool(keywords["skip_bad_rows"]),
            alert_options={**picked(_ALERT_KEYWORDS), **lists, "feature": read.feature},
            ignored=read_ids(keywords["ignore"]),
            plugins=tuple(listed(keywords["plugin"])),
            new_source=bool(keywords["new_source"]),
            **dict(options),
        )

    @property
    def task_name(self) -> str:
        """Its name among the jobs on a cluster: the source, and any shard."""
        return f"{self.label}, {self.shard}" if self.shard else f"{self.label}"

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
