"""exp(−x) for kernels. Unlike the C library's, the processor can take it for several x at once."""

import math

import numpy as np

from bayesmethane.solvers.jit import fma, inline

_SHIFTER = 1.5 * 2**52  # adding it leaves the nearest whole number in a double's last bits
_LOG_2 = (math.log(2), 2.3190468138462996e-17)  # the nearest double, and what that leaves out
_UNDERFLOW = 708.0


@inline
def decay(x: float) -> float:
    """For x of 0 or more, to the last digit or two."""
    shifted = fma(x, -1 / _LOG_2[0], _SHIFTER)
    power = shifted - _SHIFTER
    r = fma(-power, _LOG_2[1], fma(-power, _LOG_2[0], -x))
    # Taylor's series, in pairs of terms that need not wait for each other.
    square = r * r
    fourth = square * square
    low = fma(square, fma(r, 1 / 6, 1 / 2), r)
    middle = fma(square, fma(r, 1 / 5040, 1 / 720), fma(r, 1 / 120, 1 / 24))
    high = fma(square, fma(r, 1 / 39916800, 1 / 3628800), fma(r, 1 / 362880, 1 / 40320))
    series = fma(fourth * fourth, fma(fourth, 1 / 479001600, high), fma(fourth, middle, low))
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x > _UNDERFLOW else fma(series, scale, scale)
