"""numba's dispatcher, changed so that a kernel is compiled once for all processes, and with less work.

Left alone, numba makes optimised machine code and a Python wrapper for every function, and then optimises it
again within each caller. Here only a kernel that Python calls gets those, with its callees linked into it.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from pastream._base import kernel_cache

_CONSTANTS = (int, float, str, bytes, tuple, np.generic, np.dtype)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled for each set of argument types at its first call, or loaded."""

    def __init__(self, function: Callable[..., Any], local_types: Any, options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options, _Compiler)
        # Read now, since an upgrade may replace the file while this process runs.
        self._source = _source_digest(function.__module__)

    def compile(self, signature: tuple[Any, ...]) -> Any:
        """The entry point for arguments of these types."""
        with global_compiler_lock:
            if signature not in self.overloads:
                self.add_overload(self._load_or_compile(signature))
            return self.overloads[signature].entry_point

    @cached_property
    def digest(self) -> str:
        """Changes with the kernel's file, and with any kernel or constant that it imports and uses."""
        function = self.py_func
        facts = [self._source, function.__module__, function.__qualname__, self.targetoptions]
        for name in _names_in(function.__code__):
            value = function.__globals__.get(name)
            if isinstance(value, Kernel) and value is not self:
                facts.append(value.digest)
            elif isinstance(value, np.ndarray):
                facts.append((value.dtype, value.tolist()))
            elif isinstance(value, _CONSTANTS):
                facts.append(value)
            elif isinstance(value, type):
                facts.append(getattr(value, "_fields", None))
        return _digest(facts)

    def _load_or_compile(self, signature: tuple[Any, ...]) -> Any:
        # The name of a named tuple's type leaves out its fields.
        arguments = [(str(each), getattr(each, "fields", None)) for each in signature]
        name = f"{self.__name__}-{_digest([_toolchain(), self.digest, arguments])}"
        with kernel_cache.entry(name) as entry:
            if entry.contents is None:
                compiled = _with_room_for_frames(self._compiler.compile, signature, None)
                # The annotated source is only for numba's `inspect_types`, and is slow to write.
                entry.keep(serialize.dumps(compiled._replace(type_annotation=None)._reduce()))  # noqa: SLF001
                return compiled
        # Cached code needs only the runtime. numba would first import all that it can compile, which is slow.
        rtsys.initialize(self.targetctx)
        return CompileResult._rebuild(self.targetctx, *pickle.loads(entry.contents))  # noqa: SLF001

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func, {}, self.targetoptions, _CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        """What numba sees where another kernel names this one."""
        return types.Dispatcher(self._callee)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it. It has no machine code of its own."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile once more for each constant that is passed.
        template, parameters, args, kws = super().get_call_template(tuple(map(types.unliteral, args)), kws)
        # It would also weigh the versions for other types, and warn if one record's fields begin another's.
        template.cases = [self.overloads[tuple(args)].signature]
        return template, parameters, args, kws

    def add_overload(self, compiled: Any) -> None:
        returned = self.targetctx.data_model_manager[compiled.signature.return_type]
        if returned.contains_nrt_meminfo() and not compiled.target_context.enable_nrt:
            raise TypeError(f"{self.__name__} returns an array, so it must be a `kernel`")
        # numba finds a callee by its entry point. There is none, but any unique object will do.
        self.targetctx.insert_user_function(compiled.fndesc, compiled.fndesc, [compiled.library])
        self.overloads[compiled.signature.args] = compiled._replace(entry_point=compiled.fndesc)


class _Compiler(Compiler):  # type: ignore[misc]
    """numba's compiler, with names for machine code that stay apart when several processes make them."""

    def define_pipelines(self) -> Any:
        # numba names a record by a count of the types so far, which another process gives to another record.
        identity = self.state.func_id
        identity.unique_id = f"{identity.unique_id}x{_digest([*map(str, self.state.args)])}"
        return super().define_pipelines()


class _CalleeCompiler(_Compiler):
    """That compiler, stopping at LLVM's intermediate code."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _CalleeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, and is optimised as a whole there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _with_room_for_frames(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that recurses deeply, as numba does.

    CPython maps memory for frames in small blocks, and unmaps each on leaving it, which takes a tenth of the
    time. This function claims a frame just over a power of two, and so gets a block with as much to spare.
    """
    return function(*arguments)


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=2**16)


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code names, also within its comprehensions and inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _toolchain() -> str:
    """A digest of what all machine code depends on: the processor, the compiler, and our use of it."""
    processor = CPUDispatcher.targetdescr.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.OPT, numba.config.BOUNDSCHECK
    return _digest([processor, versions, settings, _OWN_SOURCE, _source_digest("pastream._base.kernels")])


@cache
def _source_digest(module_name: str) -> str:
    # The module may not be loaded yet, where a kernel was sent to this process in a pickle.
    return hashlib.sha256(Path(import_module(module_name).__file__ or "").read_bytes()).hexdigest()


def _digest(facts: list[Any]) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


_OWN_SOURCE = _source_digest(__name__)
