"""Finite differences, as the independent check on hand-written gradients."""

import numpy as np


def gradient(function, x, step=1e-4, least=0.01):
    """Fourth-order central differences of a scalar function, with steps relative to `x`."""
    result = np.empty(x.shape)
    for index in np.ndindex(x.shape):
        nudge = np.zeros(x.shape)
        nudge[index] = step * max(abs(x[index]), least)
        near, far = (function(x + k * nudge) - function(x - k * nudge) for k in (1, 2))
        result[index] = (8 * near - far) / (12 * nudge[index])
    return result
