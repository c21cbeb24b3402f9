"""Short names for array types, and a guard for the arrays that kernels trust."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


class OwnsArrays:
    """A base for objects whose arrays go to `in_place` kernels, which check nothing.

    joblib, Dask and Ray unpickle arrays as read-only views of shared memory, and a kernel that
    wrote to one would crash the process. So an unpickled object takes copies.
    """

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            is_array = isinstance(value, np.ndarray)
            vars(self)[name] = np.array(value, order="C") if is_array else value


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that refuses writes."""
    view = array.view()
    view.setflags(write=False)
    return view
