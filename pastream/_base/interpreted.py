"""Run a kernel as Python, under NUMBA_DISABLE_JIT=1, for a debugger or for coverage.

Kernels rely on three things that numba does and numpy does not: fields of a record are attributes,
narrow numbers widen when read, and integers wrap without a word.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])


def interpreted(function: _Function) -> _Function:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_numba_sees, arguments))

    return cast(_Function, call)


def _as_numba_sees(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_as_numba_sees, value))
    return _Fields(value) if isinstance(value, np.ndarray) and value.dtype.names else value


class _Fields:
    """An array of records, one record, or an array within one."""

    _values: Any

    def __init__(self, values: Any) -> None:
        vars(self)["_values"] = values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, key: Any) -> Any:
        value = self._values[key]
        if isinstance(value, np.ndarray | np.void):
            return _Fields(value)
        return np.float64(value) if value.dtype.kind == "f" else np.int64(value)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._values[key] = np.asarray(value).astype(self._values[key].dtype)

    __getattr__, __setattr__ = __getitem__, __setitem__
