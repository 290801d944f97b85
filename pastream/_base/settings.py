"""Checked settings and keywords, whose errors are one plain sentence."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from pastream._base.errors import SettingsError

FilePath: TypeAlias = str | os.PathLike[str]
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class Settings(BaseModel):
    """The base of all settings. It is frozen, refuses unknown keys, and raises `SettingsError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SettingsError(_explain(error, list(type(self).model_fields))) from None


def _explain(error: ValidationError, known: list[str]) -> str:
    """The first of pydantic's complaints, as a sentence."""
    problem = error.errors()[0]
    name = str(problem["loc"][0]) if problem["loc"] else ""
    reason = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return _no_option(name, known)
    if problem["type"] == "missing":
        return f"{name} is required"
    if not name:
        return reason
    return f"{name} cannot be {problem['input']!r}: {reason[0].lower()}{reason[1:]}"


def explains_keywords(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """A decorator that answers a mistyped keyword as `Settings` does. Type checkers see the signature."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
        if unknown := keywords.keys() - known:
            raise _UnknownKeyword(_no_option(min(unknown), known[1:]))
        return function(*arguments, **keywords)

    return checked


class _UnknownKeyword(SettingsError, TypeError):
    """A mistyped keyword. It is also the `TypeError` that Python itself would raise."""


def _no_option(name: str, known: list[str]) -> str:
    return f"there is no option {name!r}; the options are: {', '.join(known) or 'none'}"
