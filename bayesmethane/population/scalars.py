"""The functions of `pytensor.tensor` that `density` uses, for single numbers in a Numba kernel."""

from math import erfc, exp, log, log1p, sqrt

from bayesmethane.solvers.jit import inline

__all__ = ["erfc", "exp", "log", "log1p", "maximum", "minimum", "softplus", "sqrt", "where"]

maximum, minimum = max, min


@inline
def softplus(x: float) -> float:
    return max(x, 0.0) + log1p(exp(-abs(x)))


@inline
def where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no
