"""The functions of `pytensor.tensor` that `density` uses, for single numbers in a Numba kernel."""

import math
from math import log, sqrt

from bayesmethane.solvers.jit import inline

__all__ = ["erfc", "log", "maximum", "minimum", "softplus", "sqrt", "where"]

maximum, minimum = max, min


@inline
def softplus(x: float) -> float:
    return max(x, 0.0) + (math.log(1 + math.exp(-abs(x))) if abs(x) < 18 else 0.0)


@inline
def erfc(x: float) -> float:
    return math.erfc(x) if x > -6 else 2.0


@inline
def where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no
