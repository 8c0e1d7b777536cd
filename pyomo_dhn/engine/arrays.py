"""The kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # NumPy's stubs give a weighted bincount an integer type
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
