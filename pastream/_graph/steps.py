"""Steps, and a way to run many of them in a single call.

A step is one thing that is done to edges: numbering them, forecasting them, reading a signal. It is a kernel
with all its arrays given, as by `partial(kernel, totals, vertices, sources, targets)`, or a plugin's stand-in
with the same call. `step(start, end)` takes those rows of its columns, and returns `end`, or the row at which
it had to stop.

A batch calls each step from Python. For a few edges those calls would cost several times the work, so
`chained` joins the same steps. It compiles none of them again: it calls each one's machine code by address.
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
# Takes a source's and a target's spelled ids, and a time as a key.
EdgeFunction: TypeAlias = Callable[[bytes, bytes, int], int]
# An array's type and dimensions, and whether it is writable; None for an integer.
_Shape: TypeAlias = tuple[np.dtype[Any], int, bool] | None

COMPLETE = -1
START, END, REACHED = range(3)  # in a span: the rows that the steps are to take, and where one stopped
_EDGE_TYPES = tuple(map(numba.typeof, (b"", b"", 0)))
_ROW_TYPES = types.int64, types.int64


def new_span(rows: int = 0) -> Ints:
    return np.array([0, rows, 0], np.int64)


def chained(head: EdgeFunction, steps: Sequence[Step], span: Ints) -> EdgeFunction:
    """A function that gives an edge to `head`, and then takes the rows of `span` through the steps.

    `head` is a kernel with its arrays given, too. If it returns less than 0, that is the result. Otherwise
    the result is `COMPLETE`, or the place of the step that stopped. A step may move the span for those after
    it, and then returns its new end. The function holds on to the arrays, so make another when one moves.
    """
    links: list[Any] = [head, *steps]
    if not all(isinstance(getattr(link, "func", None), Dispatcher) for link in links):
        return partial(_run_from_python, head, steps, span)
    frame = [span.ctypes.data]
    signatures: list[Any] = []
    for link in links:
        shapes = tuple(map(_shape_of, link.args))
        address, signature = _machine_code(link.func, shapes, _ROW_TYPES if signatures else _EDGE_TYPES)
        signatures.append(signature)
        frame.append(address)
        for each in link.args:
            frame += _words_of(each) if isinstance(each, np.ndarray) else [each]
    # The kernel reads only the type of its first argument, so that place can keep the arrays alive.
    return partial(_runner(tuple(signatures)), (links, span), np.array(frame, np.int64))


def _run_from_python(head: EdgeFunction, steps: Sequence[Step], span: Ints, *edge: Any) -> int:
    """What a chain does. This serves where a step is a plugin's, or kernels are not compiled."""
    if (outcome := head(*edge)) < 0:
        return outcome
    for place, step in enumerate(steps):
        span[REACHED] = step(span.item(START), span.item(END))
        if span[REACHED] != span[END]:
            return place
    return COMPLETE


def _shape_of(argument: Any) -> _Shape:
    if not isinstance(argument, np.ndarray):
        return None
    flags = argument.flags
    assert flags.c_contiguous, "a step's arrays must be contiguous"
    return argument.dtype, argument.ndim, flags.writeable


def _words_of(array: np.ndarray[Any, Any]) -> tuple[int, ...]:
    return array.ctypes.data, *array.shape


@cache
def _machine_code(kernel: Any, shapes: tuple[_Shape, ...], last_types: tuple[Any, ...]) -> tuple[int, Any]:
    """The address of the kernel as compiled for such arguments, and the types of those that are given."""
    given = [
        types.Array(numba.from_dtype(shape[0]), shape[1], "C", readonly=not shape[2])
        if shape
        else types.int64
        for shape in shapes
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
    """`_run_from_python` as machine code.

    `frame` has the span's address; and then each kernel's address, and its arguments.
    """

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

        def finish_if(condition: Any, outcome: Any) -> None:
            with builder.if_then(condition):
                context.call_conv.return_value(builder, outcome)

        span = builder.inttoptr(next(words), data.type)
        start, end, reached = (cgutils.gep(builder, span, place) for place in (START, END, REACHED))
        head, *steps = signatures.instance_type
        outcome = call(head, _EDGE_TYPES, cgutils.unpack_tuple(builder, arguments[2]))
        finish_if(builder.icmp_signed("<", outcome, constant(0)), outcome)
        for place, step in enumerate(steps):
            row = call(step, _ROW_TYPES, [builder.load(start), builder.load(end)])
            builder.store(row, reached)
            finish_if(builder.icmp_signed("!=", row, builder.load(end)), constant(place))
        return constant(COMPLETE)

    return types.int64(signatures, frame, edge), generate


_call_each = intrinsic(_generate_calls)


@no_alloc
def _run_compiled(signatures: Any, frame: Ints, source: bytes, target: bytes, time: int) -> Any:
    return _call_each(signatures, frame, (source, target, time))
