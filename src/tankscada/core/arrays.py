"""Names for the array types that cross package borders."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]
IndexArray = NDArray[np.intp]
StampArray = NDArray[np.int64]
QualityArray = NDArray[np.uint8]
