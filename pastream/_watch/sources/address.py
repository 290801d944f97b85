"""From what the user gave as a source to the `Source` that reads it, and a name that is safe to show."""

import os
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl

from pastream._base.errors import SettingsError
from pastream._base.messages import without_credentials
from pastream._input.file_sets import has_parts, name_of_log
from pastream._input.formats.opening import is_address
from pastream._plugins.component import describe, name_of
from pastream._plugins.registry import Plugin, Registry
from pastream._watch.sources.contract import Source
from pastream._watch.sources.file import FileSource
from pastream._watch.sources.stdin import StdinSource

_MANY_FILES = {"name": "files"}
_SCHEME = re.compile(r"([a-zA-Z][\w+.-]*)://")


@dataclass(frozen=True)
class ResolvedSource:
    """An address, with what reads it and what it is called."""

    source: Source | None
    """None for a log in memory, and for many files."""
    address: Any
    """It may hold a password, which the other fields do not."""
    shown: str
    """Its name in messages."""
    identity: dict[str, Any]
    """What a state saves to know it again. Files, pipes and logs in memory are known by their content
    instead, so that they can be moved: this then says only which kind it is."""

    @property
    def is_many_files(self) -> bool:
        """Whether it is a folder, a glob or several paths."""
        return self.identity == _MANY_FILES


def shown_address(address: Any) -> str:
    """An address without its password and its options, or a few words for a log that has none."""
    if isinstance(address, Source):
        return f"{name_of(address)}://"
    if not isinstance(address, str):
        return name_of_log(address) if has_parts(address) else "the log in memory"
    return without_credentials(address).partition("?")[0] if is_address(address) else address


def is_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def resolve(address: Any, plugins: tuple[Plugin, ...]) -> ResolvedSource:
    """Find what reads `address`, among the built-in sources and those of plugins. Nothing is opened."""
    shown = shown_address(address)
    if isinstance(address, Source):
        return ResolvedSource(address, shown, shown, {**describe(address), "address": shown})
    if has_parts(address):
        return ResolvedSource(None, address, shown, _MANY_FILES)
    if not isinstance(address, str):
        return ResolvedSource(None, address, shown, {"name": FileSource.name})
    scheme = _SCHEME.match(address)
    if scheme is None and is_address(address):
        raise SettingsError(f"there is no file {shown}; an address starts like redis:// or kafka://")
    if scheme is None or scheme[1] == FileSource.name:
        path = address.removeprefix("file://")
        local = StdinSource() if is_pipe(path) else FileSource()
        return ResolvedSource(local, path, "standard input" if path == "-" else path, {"name": local.name})
    query = without_credentials(address).partition("?")[2]
    source = _source_for(scheme[1], query, Registry(plugins))
    identity = {**describe(source), "address": shown}
    return ResolvedSource(source, address.removesuffix(f"?{query}"), shown, identity)


def is_pipe(path: str) -> bool:
    # Not pathlib, which raises on a name that is too long.
    return path == "-" or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))  # noqa: PTH110, PTH112, PTH113


def _source_for(scheme: str, query: str, registry: Registry) -> Source:
    schemes = sorted(registry.offers(Source).keys() - {StdinSource.name})
    if scheme not in schemes:
        choices = ", ".join(f"{name}://" for name in schemes)
        raise SettingsError(f"there is no source for {scheme}://; give a path, -, or one of {choices}")
    return registry.build(Source, scheme, dict(parse_qsl(query, keep_blank_values=True)))


def addresses_of(log: Any, on_cluster: bool) -> list[Any]:
    """The address of each source. Without a cluster there is one, which may be a list of files."""
    is_list = isinstance(log, list | tuple) and len(log) > 0
    are_several = is_list and all(isinstance(each, str | os.PathLike | Source) for each in log)
    given = log if are_several else [log]
    addresses = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in given]
    if on_cluster or len(addresses) == 1:
        return addresses
    if not all(isinstance(each, str) and each != "-" and not is_url(each) for each in addresses):
        raise SettingsError(
            "several sources need --scheduler, unless all are files; or run one watch for each"
        )
    return [addresses]
