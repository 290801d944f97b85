"""Compile kernels with numba, cached where that is safe, and the two primitives that they share."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from pastream._base.interpreted import interpreted

AHEAD = 12  # edges to prefetch by: about one trip to memory
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: SplitMix64's step
_CACHE_LINE = 64
_INTERPRETED = bool(numba.config.DISABLE_JIT)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` to run without the GIL. Import the kernels that it calls by name."""
    return _compile(function)


def no_alloc(function: _Function) -> _Function:
    """A kernel that makes no arrays. It skips reference counts, which in a loop cost more than the work."""
    # The option is private to numba. Without it a kernel is slower, and gives the same results.
    return _compile(function, _nrt=False) if hasattr(CPUTargetOptions, "_nrt") else _compile(function)


def inlined(function: _Function) -> _Function:
    """A kernel for hot loops, merged into its callers so that passing arrays costs nothing."""
    return _compile(function, inline="always")


class Direct(Generic[_Function]):
    """A kernel that Python calls for every edge, through `call`, always with arguments of the same types.

    Checking those types at each call would take longer than the work.
    """

    call: _Function

    def __init__(self, function: _Function) -> None:
        self._function, self._is_ready = function, _INTERPRETED
        self.call = function if _INTERPRETED else cast(_Function, lambda *given: self._ready(given)(*given))

    def bound(self, *first: Any, then: tuple[Any, ...]) -> Callable[..., Any]:
        """`call` with its first arguments given. `then` is an example of the rest."""
        return partial(self._ready((*first, *then)), *first)

    def _ready(self, arguments: tuple[Any, ...]) -> _Function:
        if not self._is_ready:
            self.call = cast(Any, self._function).compile(tuple(map(numba.typeof, arguments)))
            self._is_ready = True
        return self.call


def _compile(function: _Function, **options: Any) -> _Function:
    if _INTERPRETED:
        return interpreted(function)
    root = _cache_root()
    decorate = numba.njit(nogil=True, error_model="numpy", cache=root is not None, **options)
    if root is None:
        return cast(_Function, decorate(function))
    # numba reads this setting while decorating; other users of numba must not see the change.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _stamp(function.__module__))
    try:
        return cast(_Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = theirs


@cache
def _stamp(module_name: str) -> str:
    """A digest of a module and of the kernels it imports: numba misses changes in other files."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    homes = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    for home in sorted(homes - {module_name}):
        digest.update(_stamp(home).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else None
    places = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),  # noqa: PTH111  (Path.expanduser raises without a home)
    )
    folders = [Path(place) / "pastream" for place in places if place and not place.startswith("~")]
    for folder in (*folders, None):
        try:
            root = folder or Path(tempfile.gettempdir()) / f"pastream-{user}"
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            # Cached code is executed, so a folder that somebody else made will not do.
            if user is None or root.stat().st_uid == user:
                return root
        except OSError:
            continue
    return None


def _prefetch(_context: Any, array: Any, row: Any) -> Any:
    """Fetch `array[row]` of a one-dimensional array. A row out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = builder.bitcast(context.make_array(array)(context, builder, arguments[0]).data, byte_pointer)
        size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        index = context.cast(builder, arguments[1], row, types.intp)
        first = builder.gep(data, [builder.mul(index, index.type(size))])
        hint = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word]),
            "llvm.prefetch.p0",
        )
        last = [size - 1] if size > 8 else []
        for offset in (*range(0, size, _CACHE_LINE), *last):
            # For writing, into every level of the data cache.
            builder.call(hint, [builder.gep(first, [index.type(offset)]), word(1), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, row), generate


prefetch = (lambda array, row: None) if _INTERPRETED else intrinsic(_prefetch)


@inlined
def plain(number: int) -> Any:
    """A constant as any other integer, or numba would compile what it is passed to once more for it."""
    return np.int64(number)


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
