"""A first-order lag and then a delay, of a series that is linear between the rows of a grid.

Every argument has a value for each row. `step_s` is the time since the row before; it is infinite
where a recording opens, in a steady state. `response_s` holds over the step that ends at its row.
"""

import math

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.solvers.decay import decay
from bayesmethane.solvers.jit import fma, inline, kernel, unsigned

# Rows of the table from `forward`. LAGGED is before the delay, and STEP is the step that a row's
# delay reaches back to, or minus one less than that if it reaches outside the recording.
RESULT, LAGGED, STEP = range(3)
# For each whole step, and for the part of one that a row's delay leaves: how far into it that is,
# its length and response time, and then what `_weigh` gives.
WHOLE, PART, HEIGHT = 3, 10, 17
_INTO, _LENGTH, _RESPONSE, _KEPT, _RAMP, _PER_LENGTH, _PER_RESPONSE = range(7)


@inline
def _weigh(rows: Floats) -> None:
    """The weights of the output at a step's start, and of the input's change over it."""
    into, length, response = rows[_INTO], rows[_LENGTH], rows[_RESPONSE]
    kept, ramp, per_length, per_response = rows[_KEPT], rows[_RAMP], rows[_PER_LENGTH], rows[-1]
    for i in range(unsigned(len(into))):
        per_length[i] = 1 / length[i] if length[i] > 0 else 0.0
        per_response[i] = 1 / response[i] if response[i] > 0 else 0.0
    for i in range(unsigned(len(into))):
        share = decay(into[i] * per_response[i]) if response[i] > 0 else 0.0
        kept[i] = share if length[i] > 0 else 1.0
    for i in range(unsigned(len(into))):
        share = (into[i] - response[i] * (1 - kept[i])) * per_length[i]
        ramp[i] = share if length[i] < np.inf else 1.0


@inline
def _output(x: Floats, i: int, opening: float, kept: float, ramp: float) -> float:
    before = x[i - unsigned(1)]
    return fma(kept, opening, (1 - kept) * before + ramp * (x[i] - before))


@inline
def _earlier(step_s: Floats, i: int, delay_s: float) -> tuple[int, float, bool]:
    """The step that holds the time `delay_s` before row `i`, how far into it that is, and
    whether it is inside the recording. Beyond either end the output is held.
    """
    while delay_s >= step_s[unsigned(i)]:
        delay_s, i = delay_s - step_s[unsigned(i)], i - 1
    while delay_s < 0 and i + 1 < len(step_s) and step_s[unsigned(i + 1)] < np.inf:
        delay_s, i = delay_s + step_s[unsigned(i + 1)], i + 1
    length_s = step_s[unsigned(i)]
    return i, length_s - max(delay_s, 0.0), delay_s >= 0 and length_s < np.inf


@kernel
def forward(x: Floats, step_s: Floats, response_s: Floats, delay_s: Floats) -> Floats:
    """A table with a column for each row: the RESULT, and what `backward` needs."""
    table = np.empty((HEIGHT, len(x)))
    y, whole, part = table[LAGGED], table[WHOLE:PART], table[PART:]
    for row in range(len(x)):
        whole[_INTO, row] = whole[_LENGTH, row] = step_s[row]
        whole[_RESPONSE, row], finite = response_s[row], math.isfinite(delay_s[row])
        i, part[_INTO, row], inside = _earlier(step_s, row, delay_s[row] if finite else 0.0)
        part[_LENGTH, row], part[_RESPONSE, row] = step_s[unsigned(i)], response_s[unsigned(i)]
        table[STEP, row], table[RESULT, row] = i if inside else -1 - i, 0.0 if finite else np.nan
    _weigh(whole)
    _weigh(part)

    last = 0.0
    for i in range(unsigned(len(x))):
        opens = step_s[i] == np.inf
        y[i] = last = x[i] if opens else _output(x, i, last, whole[_KEPT, i], whole[_RAMP, i])
    for row in range(unsigned(len(x))):
        step = table[STEP, row]
        if step < 0:
            table[RESULT, row] += y[unsigned(-1 - step)]
        else:
            i, opening = unsigned(step), y[unsigned(step - 1)]
            table[RESULT, row] += _output(x, i, opening, part[_KEPT, row], part[_RAMP, row])
    return table


@kernel
def backward(x: Floats, table: Floats, d_result: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradients of `d_result @ forward(...)[RESULT]` in `x`, `response_s` and `delay_s`."""
    y, whole, part = table[LAGGED], table[WHOLE:PART], table[PART:]
    d_x, d_y, d_response, d_delay = np.zeros((4, len(x)))
    for row in range(unsigned(len(x))):
        step, d = table[STEP, row], d_result[row]
        if step < 0:
            d_y[unsigned(-1 - step)] += d
        elif d:
            d_y[unsigned(step - 1)] += d * part[_KEPT, row]
            d_delay[row] = -_pass_back(x, y, unsigned(step), part, row, d, d_x, d_response)
    d = 0.0
    for j in range(len(x) - 1, -1, -1):
        i = unsigned(j)
        d += d_y[i]
        if whole[_LENGTH, i] == np.inf:
            d_x[i], d = d_x[i] + d, 0.0
        else:
            _pass_back(x, y, i, whole, i, d, d_x, d_response)
            d *= whole[_KEPT, i]
    return d_x, d_response, d_delay


@inline
def _pass_back(
    x: Floats, y: Floats, i: int, rows: Floats, k: int, d: float, d_x: Floats, d_response: Floats
) -> float:
    """The adjoint of `_output` in step `i`, with column `k` of `rows`. Returns that in time."""
    before, kept, ramp = i - unsigned(1), rows[_KEPT, k], rows[_RAMP, k]
    d_x[before] += d * (1 - kept - ramp)
    d_x[i] += d * ramp
    slope, rate = (x[i] - x[before]) * rows[_PER_LENGTH, k], rows[_PER_RESPONSE, k]
    fading = kept * (slope + (y[before] - x[before]) * rate)
    d_response[i] += d * (fading * rows[_INTO, k] * rate - slope * (1 - kept))
    return d * (slope - fading)
