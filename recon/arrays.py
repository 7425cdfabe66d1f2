"""Short names for the array types in signatures. Shapes and units are in each docstring."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # Of either precision, and complex where a docstring says so.
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# For normal errors.
SD_PER_MEDIAN_DEVIATION = 1.4826
