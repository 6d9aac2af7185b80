"""Array types that every folder shares."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# A float, a NumPy array or a PyTensor variable: formulas that use only arithmetic take all three.
Value: TypeAlias = Any
Values: TypeAlias = dict[str, Value]
Draws: TypeAlias = Mapping[str, Floats]  # each with a row a draw, or a chain
