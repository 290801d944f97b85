"""Array types, and growth for arrays that follow a stream."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int32]  # mostly the numbers of vertices
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]  # a structured array, or one of any other type

_Scalar = TypeVar("_Scalar", bound=np.generic)


def grown(array: NDArray[_Scalar], size: int) -> NDArray[_Scalar]:
    """Return `array` if it has `size` rows, else a longer copy padded with zeros."""
    if len(array) >= size:
        return array
    # Zeroed pages cost no memory until they are written.
    longer = np.zeros((max(size, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    if len(array):  # As bytes, because numpy copies records one field at a time.
        longer[: len(array)].view(np.uint8)[...] = array.view(np.uint8)
    return longer


def writable_integers(values: Any) -> Ints:
    """The values in the one layout for which kernels are compiled. They are copied only if need be."""
    if type(values) is np.ndarray and values.dtype == np.int64 and values.flags.carray:
        return values  # `np.require` would take several microseconds to see that.
    return np.require(values, np.int64, ["C", "W", "A"])


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    view = array.view()
    view.setflags(write=False)
    return view
