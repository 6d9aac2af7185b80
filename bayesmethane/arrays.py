"""Array types that every folder shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

# A float, a NumPy array or a PyTensor variable: formulas that use only arithmetic take all three.
Value: TypeAlias = Any
