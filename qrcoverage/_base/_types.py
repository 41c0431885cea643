"""The names of the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]

Number: TypeAlias = Any
"""A float when every argument was a single number, and otherwise a read-only array of their broadcast shape."""

EPSILON = float(np.finfo(np.float64).eps)
# Stands in for 0 under a logarithm or a division. It leaves a few orders of magnitude before floats lose digits.
TINY = 1e-300
