"""A frame from a skewed Laplace approximation, so that NUTS has almost nothing left to tune."""

import numpy as np
from scipy import optimize

from bayesmethane.arrays import Floats
from bayesmethane.sampling.frame import CENTRE, OFFSET, SCALE, SKEW, plain, positions, within
from bayesmethane.sampling.target import Density

_NUDGE, _JITTER = 1e-4, 0.1
_MOST_COORDINATES = 300  # beyond which the matrix would cost more than the model
_PROBE = 3.0  # SDs from the mode, at which the two tails are compared
_SKEWING, _MOST_SKEW = 2.0, 0.7
_LEAST_PRECISION = 0.02  # in any direction, relative to that along the axes


def about(start: Floats) -> Floats:
    """The frame of a posterior of which nothing is known."""
    return plain(start, _JITTER)


def fitted_frame(density: Density, start: Floats) -> Floats:
    """It takes about six gradients for each coordinate."""
    if len(start) > _MOST_COORDINATES:
        return about(start)
    zero, axes = np.zeros(len(start)), np.eye(len(start))
    near = within(plain(start, _NUDGE), density)
    value, slope = near(zero)
    if value == -np.inf:
        return about(start)
    curvature = np.abs([near(axis)[1][i] for i, axis in enumerate(axes)] - slope) / _NUDGE**2
    # In a straight tail, only the slope shows the scale.
    frame = plain(start, np.maximum(curvature, ((slope / _NUDGE) ** 2).clip(1e-4, 1)) ** -0.5)
    frame[CENTRE] = positions(frame, _mode(within(frame, density), zero))

    framed = within(frame, density)
    (top, slope), sides = framed(zero), np.array([[_PROBE], [-_PROBE]])
    falls = top + sides * slope - [[framed(side * axis)[0] for axis in axes] for side in sides]
    up, down = _PROBE / np.sqrt(2 * falls.clip(0.4, 100))
    frame[SCALE] *= np.sqrt(up * down)
    frame[SKEW] = (_SKEWING * (up - down) / (up + down)).clip(-_MOST_SKEW, _MOST_SKEW)

    # Differences over a whole SD give the curvature that the sampler will meet, on average.
    framed = within(frame, density)
    mode = _mode(framed, zero)
    hessian = np.array([framed(mode - axis)[1] - framed(mode + axis)[1] for axis in axes]) / 2
    precisions, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = vectors / np.sqrt(np.abs(precisions).clip(_LEAST_PRECISION)) @ vectors.T
    return np.vstack([frame[:OFFSET], mode, (root + root.T) / 2])


def _mode(density: Density, start: Floats) -> Floats:
    def depth(z: Floats) -> tuple[float, Floats]:
        value, gradient = density(z)
        return min(-value, 1e12), -gradient

    options = {"maxfun": 100, "gtol": 0.05}
    return optimize.minimize(depth, start, jac=True, method="L-BFGS-B", options=options).x
