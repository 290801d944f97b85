"""`pastream.status`: describe a state directory without locking or changing it."""

import logging
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from pastream._base.errors import SettingsError, StateError
from pastream._base.messages import labelled
from pastream._base.settings import FilePath
from pastream._engine.repeated_test import RepeatedTestSettings
from pastream._online.alerts import Alert, Standing
from pastream._online.settings import MonitorSettings
from pastream._plugins.registry import Plugins, Registry
from pastream._state.folder import Checkpoints, is_in_use, shard_folders, source_folders
from pastream._state.snapshot import Snapshot, layout_explained
from pastream._watch.delivery.journal import raised_since
from pastream._watch.delivery.outbox import Outbox, last_alerts, merged_by_time
from pastream._watch.delivery.set_aside import count_set_aside
from pastream._watch.graphs.keyed import KeyedGraphs
from pastream._watch.health.troubles import read_troubles
from pastream._watch.progress import counts_of_shards, summed_counts
from pastream._watch.reading.position import shown_position


class Status(BaseModel):
    """Where a saved state stands. The attributes are the keys of `pastream status --json`.

    Each row is in `edges`, `rejected`, `undated` or `filtered`. Self-loops and late edges are edges.
    """

    model_config = ConfigDict(frozen=True)

    source: str
    position: Any
    """Where reading will go on, in the source's own terms. Where shards differ, it is given for each."""
    saved_at: str
    edges: int
    vertices: int
    graphs: int
    self_loops: int
    late_edges: int
    rejected: int
    undated: int
    filtered: int = 0
    gaps: int
    alerts: int
    account_alerts: int = 0
    """Those among `alerts` that are on accounts; as `ring_alerts` are on rings."""
    ring_alerts: int = 0
    ranking: list[Standing]
    running: bool = False
    """Whether a watcher has the directory now."""
    troubles: dict[str, str] = {}
    """What keeps a running watch from doing its job: a sentence for each subject."""
    set_aside: int = 0
    """Alerts that a sink refused for good."""
    recent_alerts: list[Alert] = []
    """The last `top`, oldest first."""
    parts: list["Status"] = Field(default=[], exclude=True)
    """For a watch on a cluster, that of each source. This one then adds them up, and has no position."""


def status(state: FilePath, *, top: int = 10, plugin: Plugins = ()) -> Status:
    """Read the last checkpoint of a watch, which may still be running.

    Parameters
    ----------
    state
        The directory that was given to `watch`.
    top
        How many vertices to list, by their evidence; and how many of the last alerts.
    plugin
        The plugin file, class or instance of its baseline or signals, if not installed. Screens need none.
    """
    folder = Path(state)
    registry = Registry(plugin)
    if top < 0:
        raise SettingsError(f"top cannot be {top}: it must be 0 or more")
    if not folder.is_dir():
        raise StateError(f"{folder} is not a directory; name the one that was given to watch as --state")
    troubles = read_troubles(folder) if is_in_use(folder) else {}
    sources = source_folders(folder)
    parts = []
    for source in sources or [folder]:
        shards = shard_folders(source) or [source]
        by_shard = {path.name: _load(path, top, registry, troubles) for path in shards}
        if any(by_shard.values()):
            parts.append(_of_source(source, by_shard, top))
    if not parts:
        lack = f"{folder} holds no checkpoint; watch --state saves one once it has read an edge"
        raise StateError(". Its trouble: ".join([lack, *troubles.values()]))
    if not sources:
        return parts[0]
    return Status(
        source=", ".join(part.source for part in parts),
        position=None,
        saved_at=min(part.saved_at for part in parts),
        **summed_counts(parts),
        ranking=_best([each for part in parts for each in part.ranking], top),
        running=is_in_use(folder),
        troubles=troubles,
        set_aside=sum(part.set_aside for part in parts),
        recent_alerts=[alert for part in parts for alert in part.recent_alerts],
        parts=parts,
    )


def _load(folder: Path, top: int, registry: Registry, troubles: dict[str, str]) -> Status | None:
    """The status of one source or shard, or None if it has no checkpoint."""
    saved = Checkpoints(folder).load()
    with layout_explained(folder):
        return _status_of(saved, folder, top, registry, troubles) if saved else None


def _of_source(folder: Path, by_shard: dict[str, Status | None], top: int) -> Status:
    """The status of a source from that of each shard, by name. An undivided source counts as one shard."""
    shards = list(filter(None, by_shard.values()))
    first = shards[0]
    positions = {name: shard and shard.position for name, shard in by_shard.items()}
    agree = all(position == first.position for position in positions.values())
    alerts = merged_by_time(shard.recent_alerts for shard in shards)
    return first.model_copy(
        update={
            "position": first.position if agree else positions,
            "saved_at": min(shard.saved_at for shard in shards),
            **counts_of_shards(shards),
            "ranking": _best([each for shard in shards for each in shard.ranking], top),
            "running": is_in_use(folder) or any(shard.running for shard in shards),
            "set_aside": sum(shard.set_aside for shard in shards),
            "recent_alerts": alerts[-top:],
        }
    )


def _status_of(
    saved: Snapshot, folder: Path, top: int, registry: Registry, troubles: dict[str, str]
) -> Status:
    """A status from a checkpoint and the alerts in the outbox beside it."""
    meta = saved.meta
    outbox = Outbox(folder)
    graphs = _restored_graphs(saved, registry)
    tally = meta["tally"] | {"vertices": graphs.counts["vertices"]}
    roles = [each.role for each in raised_since(outbox, meta["journal"])]
    tally["alerts"] += len(roles)
    for role in ("account", "ring"):
        tally[f"{role}_alerts"] = tally.get(f"{role}_alerts", 0) + roles.count(role)
    return Status(
        source=meta["shown"],
        position=shown_position(meta["place"]),
        saved_at=f"{datetime.fromtimestamp(meta['saved_at'], UTC):%Y-%m-%dT%H:%M:%SZ}",
        **tally,
        ranking=_best(graphs.standings(top), top),
        running=is_in_use(folder),
        troubles=troubles,
        set_aside=count_set_aside(folder),
        recent_alerts=last_alerts(outbox, top) if top else [],
    )


def _restored_graphs(saved: Snapshot, registry: Registry) -> KeyedGraphs:
    settings = saved.meta["settings"]
    # Nothing is asked of screens or of the paper's test here, so the built-ins stand in for them.
    monitor = MonitorSettings.rebuilt(registry, settings | {"screens": []})
    alerting = RepeatedTestSettings.named(registry, monitor, None, None) if settings["estimator"] else monitor
    graphs = KeyedGraphs(partial(alerting.start, frozenset(saved.meta["ignored"])))
    graphs.restore(saved.part("graphs"))
    if not settings["screens"]:
        with labelled(least_level=logging.ERROR):
            graphs.conclude()  # So that the last tie counts, as it does at the end of a run.
    return graphs


def _best(standings: list[Standing], top: int) -> list[Standing]:
    return sorted(standings, key=lambda each: -each.evidence)[:top]
