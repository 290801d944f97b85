"""Steps, and a way to run many of them on one edge in a single call.

A step is one thing that is done to edges: numbering them, forecasting them, reading a signal. It is a kernel
with all its arrays given, as by `partial(kernel, totals, vertices, sources, targets)`, or a plugin's stand-in
with the same call. `step(start, end)` takes those rows of its columns, and returns `end`, or the row at which
it had to stop.

A batch calls each step from Python. For one edge those calls would cost several times the work, so `chained`
joins the same steps. It compiles none of them again: it calls each one's machine code by its address.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from pastream._base.arrays import Ints
from pastream._base.kernels import no_alloc

Step: TypeAlias = Callable[[int, int], int]
# Takes a source's and a target's spelled ids, and a time as a key and as a number.
EdgeFunction: TypeAlias = Callable[[bytes, bytes, int, float], int]
_Shape: TypeAlias = tuple[np.dtype[Any], int] | None  # an array's type and dimensions; None for an integer

COMPLETE = -1
_EDGE_TYPES = tuple(map(numba.typeof, (b"", b"", 0, 0.0)))
_ROW_TYPES = types.int64, types.int64


def chained(enter: EdgeFunction, steps: Sequence[Step]) -> EdgeFunction:
    """A function that enters one edge and takes it through the steps.

    `enter` is a kernel with its arrays given, too. It writes the edge into a row of the steps' columns, and
    returns that row, or -1 to drop the edge. The result returns `COMPLETE`, or the place of the step that
    stopped. It holds on to the arrays, so make another when one of them moves.
    """
    links: list[Any] = [enter, *steps]
    if not all(isinstance(getattr(link, "func", None), Dispatcher) for link in links):
        return partial(_run_from_python, enter, steps)
    frame: list[int] = []
    signatures: list[Any] = []
    for link in links:
        shapes = tuple(
            [(each.dtype, each.ndim) if isinstance(each, np.ndarray) else None for each in link.args]
        )
        address, signature = _machine_code(link.func, shapes, _ROW_TYPES if signatures else _EDGE_TYPES)
        signatures.append(signature)
        frame.append(address)
        for each in link.args:
            frame += _words_of(each) if isinstance(each, np.ndarray) else [each]
    # The kernel reads only the type of its first argument, so that place can keep the arrays alive.
    return partial(_runner(tuple(signatures)), links, np.array(frame, np.int64))


def _run_from_python(enter: EdgeFunction, steps: Sequence[Step], *edge: Any) -> int:
    """What a chain does. This serves where a step is a plugin's, or kernels are not compiled."""
    if (row := enter(*edge)) >= 0:
        for place, step in enumerate(steps):
            if step(row, row + 1) == row:
                return place
    return COMPLETE


def _words_of(array: np.ndarray[Any, Any]) -> tuple[int, ...]:
    assert array.flags.carray or not array.size, "a step's arrays must be contiguous and writable"
    return array.ctypes.data, *array.shape


@cache
def _machine_code(kernel: Any, shapes: tuple[_Shape, ...], last_types: tuple[Any, ...]) -> tuple[int, Any]:
    """The address of the kernel as compiled for such arguments, and the types of those that are given."""
    given = [
        types.Array(numba.from_dtype(shape[0]), shape[1], "C") if shape else types.int64 for shape in shapes
    ]
    kernel.compile((*given, *last_types))
    compiled = kernel.overloads[(*given, *last_types)]
    assert types.unliteral(compiled.signature.return_type) == types.int64, "a step must return a row"
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), types.Tuple(given)


@cache
def _runner(signatures: tuple[Any, ...]) -> Any:
    kernel: Any = _run_compiled
    return kernel.compile((types.TypeRef(types.Tuple(signatures)), types.int64[::1], *_EDGE_TYPES))


def _generate_calls(_context: Any, signatures: Any, frame: Any, edge: Any) -> Any:
    """`_run_from_python` as machine code. `frame` has each kernel's address, and then its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(frame)(context, builder, arguments[1]).data
        words = (builder.load(cgutils.gep(builder, data, place)) for place in range(2**16))
        constant = partial(context.get_constant, types.int64)

        def argument(kind: Any) -> Any:
            if not isinstance(kind, types.Array):
                return next(words)
            array = context.make_array(kind)(context, builder)
            start = builder.inttoptr(next(words), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [constant(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
            for length in reversed(shape[1:]):
                strides.insert(0, builder.mul(strides[0], length))
            context.populate_array(
                array, data=start, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
            )
            return array._getvalue()  # noqa: SLF001  (numba's way to finish a structure)

        def call(given: Any, last_types: Any, last: Any) -> Any:
            kinds = (*given, *last_types)
            function_type = context.call_conv.get_function_type(types.int64, kinds)
            function = builder.inttoptr(next(words), function_type.as_pointer())
            values = [*map(argument, given), *last]
            status, result = context.call_conv.call_function(builder, function, types.int64, kinds, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        def finish_if(condition: Any, outcome: int) -> None:
            with builder.if_then(condition):
                context.call_conv.return_value(builder, constant(outcome))

        enter, *steps = signatures.instance_type
        row = call(enter, _EDGE_TYPES, cgutils.unpack_tuple(builder, arguments[2]))
        finish_if(builder.icmp_signed("<", row, constant(0)), COMPLETE)
        for place, step in enumerate(steps):
            reached = call(step, _ROW_TYPES, [row, builder.add(row, constant(1))])
            finish_if(builder.icmp_signed("==", reached, row), place)
        return constant(COMPLETE)

    return types.int64(signatures, frame, edge), generate


_call_each = intrinsic(_generate_calls)


@no_alloc
def _run_compiled(signatures: Any, frame: Ints, source: bytes, target: bytes, key: int, time: float) -> Any:
    return _call_each(signatures, frame, (source, target, key, time))
