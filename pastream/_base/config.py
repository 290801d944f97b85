"""Settings in a TOML file whose keys are flags. One file serves `detect`, `watch` and `evaluate`."""

import difflib
import inspect
import logging
import os
import tomllib
from collections.abc import Callable
from datetime import date
from functools import cache, wraps
from pkgutil import resolve_name
from types import NoneType
from typing import Any, ParamSpec, TypeVar, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from pastream._base.errors import SettingsError
from pastream._base.settings import FilePath
from pastream._base.text_files import read_small_text

_COMMANDS = "detect", "watch", "evaluate"
_NOT_FLAGS = {"log", "config", "progress"}
_QUOTAS = {"flag_rate", "alerts_per_day"}  # alternatives, so either replaces both of a file's
_LOOKALIKES = set("\u00a0\u2018\u2019\u201c\u201d")  # in text that was copied from a page
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def takes_config(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """A decorator that fills in the keywords that a call leaves out, from the file that `config` names."""

    @wraps(function)
    def configured(*arguments: _Arguments.args, **given: _Arguments.kwargs) -> _Returned:
        keywords = with_config(function.__name__, given)
        keywords.pop("json", None)
        return function(*arguments, **keywords)

    return configured


def with_config(command: str, given: dict[str, Any]) -> dict[str, Any]:
    """The `given` keywords of a command, and those of its file that they leave open.

    The file may add `json`, which concerns the command line alone.
    """
    if given.get("config") is None:
        return dict(given)
    from_file = keywords_in(given["config"], command)
    if any(given.get(name) is not None for name in _QUOTAS):
        from_file = {name: value for name, value in from_file.items() if name not in _QUOTAS}
    # None stands for a keyword that is not given.
    return given | {name: value for name, value in from_file.items() if given.get(name) is None}


def keywords_in(path: FilePath, command: str) -> dict[str, Any]:
    """The file's settings for a command, checked. Those of the other commands are left out, with a note."""
    name = os.fspath(path)
    types = _flag_types(command)
    keywords: dict[str, Any] = {}
    of_others = []
    for key, value in _read(path).items():
        keyword = key.removeprefix("--").replace("-", "_")
        if keyword.startswith("no_") and isinstance(value, bool):
            keyword, value = keyword.removeprefix("no_"), not value
        if isinstance(value, dict):
            raise SettingsError(f"{name}: [{key}] is a table, but flags go at the top of the file")
        if keyword in keywords:
            raise SettingsError(f"{name} sets {flag_of(keyword)} twice")
        if keyword in types:
            value = _as_on_command_line(value)
            _check_type(value, types[keyword], f"{name}: {key}")
            keywords[keyword] = value
            continue
        known = sorted({keyword for each in _COMMANDS for keyword in _flag_types(each)})
        if keyword not in known:
            (nearest,) = difflib.get_close_matches(keyword, known, n=1, cutoff=0)
            raise SettingsError(f"{name}: there is no flag {key!r}; the nearest is {flag_of(nearest)[2:]!r}")
        of_others.append(key)
    if of_others:
        logging.getLogger("pastream").info("%s: %s has no use for %s", name, command, ", ".join(of_others))
    return keywords


def flag_of(keyword: str) -> str:
    """The flag for a keyword, as `--flag-rate` is for `flag_rate`."""
    return f"--{keyword.replace('_', '-')}"


def _read(path: FilePath) -> dict[str, Any]:
    text = read_small_text(path, "settings", SettingsError)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = 'A line is like flag-rate = 0.01, or source = "user"'
        if _LOOKALIKES.intersection(text):
            advice += ", with plain spaces and quotes; this file has no-break spaces or curly quotes"
        raise SettingsError(f"{os.fspath(path)} is not TOML: {error}. {advice}") from None


def _as_on_command_line(value: Any) -> Any:
    """A value as its flag would get it: a date as text, and `~/` expanded as by a shell."""
    if isinstance(value, list):
        return [_as_on_command_line(each) for each in value]
    if isinstance(value, str) and value.startswith("~/"):
        return os.path.expanduser(value)  # noqa: PTH111  (Path.expanduser raises without a home)
    return value.isoformat() if isinstance(value, date) else value


@cache
def _flag_types(command: str) -> dict[str, Any]:
    """The annotation of each keyword that is a flag. The commands are layers above, so are found by name."""
    function = resolve_name(f"pastream:{command}")
    hints = get_type_hints(function)
    types = {name: hints[name] for name in inspect.signature(function).parameters if name not in _NOT_FLAGS}
    return types | {"json": bool}


def _check_type(value: object, annotation: Any, where: str) -> None:
    if annotation is NoneType:  # The command itself says why it refuses any value.
        return
    try:
        adapter: Any = TypeAdapter(annotation, config=ConfigDict(strict=True, arbitrary_types_allowed=True))
        checked = adapter.validate_python(value)
        if isinstance(value, list):
            list(checked)  # The members of an Iterable are checked only as they are taken.
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input", "it").replace("a valid", "a")
        reason = reason.replace("a integer", "an integer")
        raise SettingsError(f"{where} cannot be {value!r}: {reason}") from None
