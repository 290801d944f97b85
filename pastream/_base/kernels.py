"""Compile kernels with numba, and the few primitives that they share."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic

from pastream._base.compiler import Kernel
from pastream._base.interpreted import interpreted

AHEAD = 12  # edges to prefetch by: about one trip to memory
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: SplitMix64's step
_CACHE_LINE = 64
_INTERPRETED = bool(numba.config.DISABLE_JIT)
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` to run without the GIL. Import the kernels and constants that it uses by name."""
    return _compile(function, makes_arrays=True)


def no_alloc(function: _Function) -> _Function:
    """A kernel that makes no arrays. It skips reference counts, which in a loop cost more than the work."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """As `no_alloc`, for hot loops: it is merged into its callers, so that passing arrays costs nothing."""
    return _compile(function, is_inlined=True)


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


def _compile(function: _Function, makes_arrays: bool = False, is_inlined: bool = False) -> _Function:
    if _INTERPRETED:
        return interpreted(function)
    # LLVM does the inlining. numba's own, `inline="always"`, would compile the callee anew at every call.
    options = {**_OPTIONS, "forceinline": is_inlined}
    # This option is private to numba. Without it a kernel is slower, and gives the same results.
    if hasattr(CPUTargetOptions, "_nrt"):
        options["_nrt"] = makes_arrays
    return cast(_Function, Kernel(function, {}, options))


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


@no_alloc
def count_up_to(ordered: Any, value: int) -> int:
    """As `np.searchsorted` from the right, whose use in a kernel makes numba load scipy."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] <= value else (low, middle)
    return low


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
