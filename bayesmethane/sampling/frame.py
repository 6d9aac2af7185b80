"""The last change of coordinates, after which a posterior is nearly a standard normal.

A frame is a table with a column for each coordinate. The sampler's vector is multiplied by a
matrix, if the frame has one, and each element is then bent by a hyperbola, which draws out one of
its tails. The Jacobian is accounted for, so a poor frame can slow the sampler, but cannot change
the posterior.
"""

import math

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.sampling.target import Density
from bayesmethane.solvers.jit import inline, kernel, unsigned

CENTRE, SCALE, SKEW, OFFSET, MATRIX = range(5)  # its rows; the matrix is symmetric
_WIDTH = 1.5  # of the hyperbola's bend, in SDs


def plain(centre: Floats, scale: Floats | float, skew: Floats | float = 0.0) -> Floats:
    return np.array(np.broadcast_arrays(centre, scale, skew, 0.0))


@inline
def _add_product(frame: Floats, x: Floats, product: Floats) -> None:
    for j in range(unsigned(len(x))):
        if len(frame) == MATRIX:
            product[j] += x[j]
        else:
            row, factor = frame[unsigned(MATRIX) + j], x[j]
            for i in range(unsigned(len(x))):
                product[i] += factor * row[i]


@kernel
def outward(frame: Floats, z: Floats) -> tuple[Floats, float]:
    """Rows for the position, its slope in each element and that of the log Jacobian; and that log,
    but for a constant.
    """
    found, log_jacobian, product = np.empty((3, len(z))), 0.0, 1.0
    unbent = frame[OFFSET].copy()
    _add_product(frame, z, unbent)
    for i in range(unsigned(len(z))):
        skew, w = frame[SKEW, i], unbent[i] / _WIDTH
        root = math.sqrt(1 + w * w)
        slope = 1 + skew * w / root
        found[0, i] = frame[CENTRE, i] + frame[SCALE, i] * _WIDTH * (w + skew * (root - 1))
        found[1, i], found[2, i] = frame[SCALE, i] * slope, skew / (_WIDTH * root**3 * slope)
        product *= slope
        if not 1e-50 < product < 1e50:
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return found, log_jacobian + math.log(product)


@kernel
def inward(frame: Floats, found: Floats, gradient: Floats) -> None:
    """Turn a gradient in the position into that in `z`. `found` is from `outward`, and is spent."""
    for i in range(unsigned(len(gradient))):
        found[2, i], gradient[i] = found[2, i] + gradient[i] * found[1, i], 0.0
    _add_product(frame, found[2], gradient)


def positions(frame: Floats, z: Floats) -> Floats:
    """For draws of any shape."""
    return np.reshape([outward(frame, row)[0][0] for row in z.reshape(-1, z.shape[-1])], z.shape)


def within(frame: Floats, density: Density) -> Density:
    """The density of the sampler's vector. It is −inf where there is no gradient."""

    def framed(z: Floats) -> tuple[float, Floats]:
        found, log_jacobian = outward(frame, np.array(z))
        try:
            with np.errstate(all="ignore"):
                value, gradient = density(found[0])
        except (ArithmeticError, ValueError):
            return -np.inf, np.zeros(len(z))
        inward(frame, found, gradient := np.array(gradient, float))
        if not math.isfinite(value + gradient.sum()):
            return -np.inf, np.zeros(len(z))
        return float(value) + log_jacobian, gradient

    return framed
