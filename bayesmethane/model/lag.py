"""A first-order lag and then a delay, of a series that is linear between the rows of a grid.

Every argument has a value for each row. `step_s` is the time since the row before; it is infinite
where a recording opens, in a steady state. `response_s` holds over the step that ends at its row.
"""

import math

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.solvers.jit import inline, kernel


@inline
def _weights(into_s: float, step_s: float, response_s: float) -> tuple[float, float]:
    """Part-way into a step, the weights of the output at its start and of the input's change."""
    if step_s == np.inf:
        return 0.0, 1.0
    if step_s == 0:
        return 1.0, 0.0
    kept = math.exp(-into_s / response_s) if response_s > 0 else 0.0
    return kept, (into_s - response_s * (1 - kept)) / step_s


@inline
def _output(x: Floats, y: Floats, i: int, kept: float, ramp: float) -> float:
    before = max(i - 1, 0)
    return x[before] + kept * (y[before] - x[before]) + ramp * (x[i] - x[before])


@inline
def _earlier(step_s: Floats, i: int, delay_s: float) -> tuple[int, float, bool]:
    """The step that holds the time `delay_s` before row `i`, how far into it that is, and
    whether it is inside the recording. Beyond either end the output is held.
    """
    while delay_s >= step_s[i]:
        delay_s, i = delay_s - step_s[i], i - 1
    while delay_s < 0 and i + 1 < len(step_s) and step_s[i + 1] < np.inf:
        delay_s, i = delay_s + step_s[i + 1], i + 1
    return i, step_s[i] - max(delay_s, 0.0), delay_s >= 0 and step_s[i] < np.inf


@kernel
def _follow(x: Floats, step_s: Floats, response_s: Floats) -> tuple[Floats, Floats]:
    """The lag alone, and each step's weights."""
    y, weights = x.copy(), np.empty((len(x), 2))
    for i in range(len(x)):
        kept, ramp = _weights(step_s[i], step_s[i], response_s[i])
        weights[i, 0], weights[i, 1] = kept, ramp
        if step_s[i] < np.inf:
            y[i] = _output(x, y, i, kept, ramp)
    return y, weights


@kernel
def forward(x: Floats, step_s: Floats, response_s: Floats, delay_s: Floats) -> Floats:
    y, result = _follow(x, step_s, response_s)[0], np.full(len(x), np.nan)
    for row in range(len(x)):
        if math.isfinite(delay_s[row]):
            i, into_s, inside = _earlier(step_s, row, delay_s[row])
            kept, ramp = _weights(into_s, step_s[i], response_s[i])
            result[row] = _output(x, y, i, kept, ramp) if inside else y[i]
    return result


@kernel
def backward(
    x: Floats, step_s: Floats, response_s: Floats, delay_s: Floats, d_result: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradients of `d_result @ forward(...)` in `x`, `response_s` and `delay_s`."""
    y, weights = _follow(x, step_s, response_s)
    d_x, d_y, d_response, d_delay = np.zeros((4, len(x)))
    for row in range(len(x)):
        if d_result[row] and math.isfinite(delay_s[row]):
            i, into_s, inside = _earlier(step_s, row, delay_s[row])
            if not inside:
                d_y[i] += d_result[row]
                continue
            kept, ramp = _weights(into_s, step_s[i], response_s[i])
            _pass_back(d_x, d_y, i, kept, ramp, d_result[row])
            in_time, in_response = _slopes(x, y, i, kept, into_s, step_s[i], response_s[i])
            d_delay[row] -= d_result[row] * in_time
            d_response[i] += d_result[row] * in_response
    for i in range(len(x) - 1, -1, -1):
        if step_s[i] == np.inf:
            d_x[i] += d_y[i]
            continue
        kept, ramp = weights[i, 0], weights[i, 1]
        _pass_back(d_x, d_y, i, kept, ramp, d_y[i])
        d_response[i] += d_y[i] * _slopes(x, y, i, kept, step_s[i], step_s[i], response_s[i])[1]
    return d_x, d_response, d_delay


@inline
def _pass_back(d_x: Floats, d_y: Floats, i: int, kept: float, ramp: float, d: float) -> None:
    """The adjoint of `_output`."""
    d_y[i - 1] += d * kept
    d_x[i - 1] += d * (1 - kept - ramp)
    d_x[i] += d * ramp


@inline
def _slopes(
    x: Floats, y: Floats, i: int, kept: float, into_s: float, step_s: float, response_s: float
) -> tuple[float, float]:
    """The derivatives of `_output` in time and in the response time."""
    if step_s == 0:
        return 0.0, 0.0
    slope = (x[i] - x[i - 1]) / step_s
    if kept == 0:
        return slope, -slope
    fading = kept * (slope + (y[i - 1] - x[i - 1]) / response_s)
    return slope - fading, fading * into_s / response_s - slope * (1 - kept)
