"""Short names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# A structured array, and one of its rows, whose fields are attributes inside a kernel.
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
