"""All that is asked of one watcher, and the source that its address names."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from pastream._base.errors import SettingsError, without_credentials
from pastream._engine.repeated_test import RepeatedTestSettings
from pastream._input.file_sets import has_parts, name_of_log
from pastream._input.formats.opening import is_address
from pastream._input.options import ReadOptions
from pastream._online.sequential_alerter import MonitorSettings
from pastream._plugins.component import describe, name_of
from pastream._plugins.registry import Plugin, Registry
from pastream._watch.sources.contract import Source
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource

FILES = {"name": "files"}  # the identity of a folder, a glob or several paths
_SCHEME = re.compile(r"([a-zA-Z][\w+.-]*)://")


@dataclass(frozen=True)
class Plan:
    """It can be sent to a Dask worker, which finds the components itself.

    `address` is text, a list of paths, a `Source` or a log in memory. `alarms` holds the keywords that
    decide what raises an alert. `label` names the source in alerts, among several.
    """

    address: Any = field(repr=False)
    follow: bool
    speed: float | None
    read: ReadOptions
    alarms: dict[str, Any]
    plugins: tuple[Plugin, ...]
    state: Path | None
    checkpoint_seconds: float
    rejects: Path | None
    client_config: Path | None
    ignored: frozenset[str]
    history: Any = field(default=None, repr=False)
    new_source: bool = False
    outlasts_bad_rows: bool = False
    label: str | None = None

    def alert_settings(self) -> MonitorSettings | RepeatedTestSettings:
        registry, keywords = Registry(self.plugins), dict(self.alarms)
        estimator, detector = keywords.pop("estimator"), keywords.pop("detector")
        if estimator is None and detector is None:
            return MonitorSettings.named(registry, **keywords)
        if keywords["model"] == "auto":
            keywords["model"] = "pa"
        return RepeatedTestSettings.named(
            registry, MonitorSettings.named(registry, **keywords), estimator, detector
        )


@dataclass(frozen=True)
class Target:
    """`address` may hold a password; `shown` and `identity` do not. A log in memory has no `source`."""

    source: Source | None
    address: Any
    shown: str
    identity: dict[str, Any]


def shown_address(address: Any) -> str:
    if isinstance(address, Source):
        return f"{name_of(address)}://"
    if not isinstance(address, str):
        return name_of_log(address) if has_parts(address) else "the log in memory"
    return without_credentials(address).partition("?")[0] if is_address(address) else address


def is_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def resolve(address: Any, plugins: tuple[Plugin, ...]) -> Target:
    shown = shown_address(address)
    if isinstance(address, Source):
        return Target(address, shown, shown, {**describe(address), "address": shown})
    if has_parts(address):
        return Target(None, address, shown, FILES)
    if not isinstance(address, str):
        # Like a file, it is known again by its content.
        return Target(None, address, shown, {"name": FileSource.name})
    scheme = _SCHEME.match(address)
    if scheme is None and is_address(address):
        raise SettingsError(f"there is no file {shown}; an address starts like redis:// or kafka://")
    if scheme is None or scheme[1] == FileSource.name:
        path = address[scheme.end() :] if scheme else address
        is_pipe = path == "-" or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))  # noqa: PTH110, PTH112, PTH113
        # Files and pipes are known again by their content, so that they can be moved.
        source = StdinSource() if is_pipe else FileSource()
        return Target(source, path, "standard input" if path == "-" else path, {"name": source.name})
    registry = Registry(plugins)
    offers = registry.offers(Source)
    if scheme[1] not in offers or scheme[1] == StdinSource.name:
        schemes = ", ".join(f"{name}://" for name in sorted(offers) if name != StdinSource.name)
        raise SettingsError(f"there is no source for {scheme[0]}; give a path, -, or one of {schemes}")
    query = without_credentials(address).partition("?")[2]
    created = registry.build(Source, scheme[1], dict(parse_qsl(query, keep_blank_values=True)))
    return Target(created, address.removesuffix(f"?{query}"), shown, {**describe(created), "address": shown})
