"""Find components: built in, installed with an entry point, or in a file."""

import hashlib
import logging
import os
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import pluggy

from pastream._base.errors import PluginError, SettingsError
from pastream._base.settings import FilePath
from pastream._plugins import hooks
from pastream._plugins.component import Component, blamed_on, class_of, describe, name_of, title

# The module whose hook offers each kind's built-ins. Named rather than imported:
# a run loads only the kinds it uses.
BUILT_IN = {
    "screen": "pastream._paper.screens",
    "estimator": "pastream._paper.estimators",
    "detector": "pastream._paper.estimators",
    "baseline": "pastream._online.baselines",
    "signal": "pastream._online.signals",
    "source": "pastream._watch.sources",
    "sink": "pastream._watch.sinks",
}
_FILE_MODULE_PREFIX = "pastream_plugin_file_"

Plugin: TypeAlias = FilePath | Component | type[Component]
Plugins: TypeAlias = Plugin | Iterable[Plugin]
_REGISTERING = Lock()
_Kind = TypeVar("_Kind", bound=Component)


class Offer(NamedTuple):
    """A component's class, and where it comes from: a package, a file or the built-ins."""

    component: type[Component]
    origin: str


class Registry:
    """Finds components by kind and name, and builds them with their options.

    It knows the built-ins, the installed plugins and `plugins`. Those are files, or components themselves,
    which need no hook and replace any other of the same name. A kind is given by its base class, `base`.
    """

    def __init__(self, plugins: Plugins = ()) -> None:
        files = []
        self._given: list[Component | type[Component]] = []
        for plugin in listed(plugins):
            if isinstance(plugin, str | os.PathLike):
                files.append(os.fspath(plugin))
            elif issubclass(class_of(plugin), Component):
                self._given.append(plugin)
            else:
                raise SettingsError(f"a plugin is a file, or a component's class or instance, not {plugin!r}")
        # Without files the manager is shared, since a program may make thousands of monitors.
        self._manager = _manager_with(files) if files else _shared_manager()

    def offers(self, base: type[Component]) -> dict[str, Offer]:
        """Every component of `base`'s kind, by name."""
        with _REGISTERING:
            _register(self._manager, import_module(BUILT_IN[base.kind]), f"built-in {base.kind}s")
        found: dict[str, Offer] = {}
        for hook in reversed(getattr(self._manager.hook, f"pastream_{base.kind}s").get_hookimpls()):
            for component in _call_hook(hook, base):
                if component.name in found:
                    raise PluginError(
                        f"{title(component)} is offered twice: by {found[component.name].origin} "
                        f"and by {hook.plugin_name}"
                    )
                found[component.name] = Offer(component, hook.plugin_name)
        given = (class_of(each) for each in self._given)
        return found | {name_of(each): Offer(each, "the caller") for each in given if issubclass(each, base)}

    def create_all(
        self, base: type[_Kind], choices: str | _Kind | Iterable[str | _Kind] | None
    ) -> list[_Kind]:
        """`create` for a keyword that takes none, one or several."""
        return [self.create(base, choice) for choice in listed(choices or ())]

    def rebuild(self, base: type[_Kind], record: dict[str, Any]) -> _Kind:
        """The component that `describe` recorded. An instance serves as it is, whatever its options hold."""
        for given in self._given:
            if isinstance(given, base) and describe(given) == record:
                return given
        return self.build(base, record["name"], record["options"])

    def create(self, base: type[_Kind], choice: str | _Kind) -> _Kind:
        """The component that the user chose: an instance, `NAME` or `NAME:option=value,option=value`."""
        if isinstance(choice, base):
            return choice
        if not isinstance(choice, str):
            raise SettingsError(f"a {base.kind} is a name or a {base.__name__} instance, not {choice!r}")
        name, _, options = choice.partition(":")
        return self.build(base, name, _parse_options(options))

    def build(self, base: type[_Kind], name: str, options: Mapping[str, object]) -> _Kind:
        """The component called `name`, with `options`. Without any, an instance among `plugins` serves."""
        offers = self.offers(base)
        if name not in offers:
            raise SettingsError(f"there is no {base.kind} {name!r}; choose from {', '.join(sorted(offers))}")
        for given in self._given:
            if isinstance(given, base) and name_of(given) == name and not options:
                return given
        component = offers[name].component
        try:
            with blamed_on(component):
                created = component(**options)
        except SettingsError as error:
            raise SettingsError(f"{title(component)}: {error}") from None
        assert isinstance(created, base)
        return created


def listed(choices: Any) -> list[Any]:
    """The value of a keyword that takes one or several, as a list."""
    # Text is iterable too, and so is a pydantic model.
    several = isinstance(choices, Iterable) and not isinstance(choices, str | Component)
    return list(choices) if several else [choices]


def _manager_with(files: list[str]) -> pluggy.PluginManager:
    """A pluggy manager with the installed plugins and `files`. Built-ins join it when they are needed."""
    manager = pluggy.PluginManager("pastream")
    manager.add_hookspecs(hooks)
    for origin, plugin in _installed_plugins():
        _register(manager, plugin, origin)
    for file in files:
        plugin = _load_file(Path(file))
        _register(manager, plugin, file)
        if not manager.get_hookcallers(plugin):
            raise PluginError(
                f"plugin {file} offers nothing: it needs a function such as pastream_screens() "
                "marked with @pastream.hookimpl"
            )
    return manager


@cache
def _shared_manager() -> pluggy.PluginManager:
    return _manager_with([])


def _register(manager: pluggy.PluginManager, plugin: object, origin: str) -> None:
    if manager.is_registered(plugin):
        return
    try:
        manager.register(plugin, origin)
        manager.check_pending()
    except (pluggy.PluginValidationError, ValueError) as error:
        raise PluginError(f"plugin {origin} does not match the hooks: {error}") from error


def _parse_options(text: str) -> dict[str, str | list[str]]:
    """Split `a=1,b=2,3`: a part without `=` makes a list of the option before it."""
    values: dict[str, list[str]] = {}
    key = ""
    for part in filter(None, text.split(",")):
        if "=" in part:
            key, _, value = part.partition("=")
            key = key.strip().replace("-", "_")
            values[key] = [value]
        elif key:
            values[key].append(part)
        else:
            raise SettingsError(f"write options as name=value, not {part!r}")
    return {key: items[0] if len(items) == 1 else items for key, items in values.items()}


def _call_hook(hook: pluggy.HookImpl, base: type[Component]) -> list[type[Component]]:
    """The classes that one plugin's hook offers. A joint call could not say which plugin failed."""
    where = f"pastream_{base.kind}s() of plugin {hook.plugin_name}"
    try:
        offered = hook.function() or []
        components: list[Any] = list(offered) if isinstance(offered, Iterable) else [offered]
    except Exception as error:
        raise PluginError(f"{where} raised {type(error).__name__}: {error}") from error
    for component in components:
        if not (isinstance(component, type) and issubclass(component, base)):
            raise PluginError(f"{where} must return subclasses of pastream.{base.__name__}: {component!r}")
        if not isinstance(getattr(component, "name", None), str):
            raise PluginError(f"{where} returned {component.__name__}, which has no name")
    return components


@cache
def _installed_plugins() -> list[tuple[str, object]]:
    """The origin and the module of each entry point in the group `pastream`."""
    plugins = []
    for entry in entry_points(group="pastream"):
        try:
            plugins.append((_origin(entry), entry.load()))
        except Exception as error:
            # One broken package must not stop runs that do not use it.
            logging.getLogger("pastream").warning(
                "plugin %s failed to load: %s: %s", _origin(entry), type(error).__name__, error
            )
    return plugins


def _origin(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version} ({entry.name})" if entry.dist else entry.name


def _load_file(path: Path) -> ModuleType:
    """Run a plugin file as a module. That is named for its contents, so the same text runs only once."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise PluginError(f"cannot read plugin {path}: {error.strerror}") from None
    name = _FILE_MODULE_PREFIX + hashlib.sha256(source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise PluginError(f"plugin {path} failed to load: {type(error).__name__}: {error}") from error
    return sys.modules[name]
