"""The compiled solver: Radau steps along a grid, with the exact gradient of what it computes."""

import math
from typing import TypeAlias

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.solvers import radau
from bayesmethane.solvers.grid import (
    AMBIENT,
    CARDIAC_OUTPUT,
    COLUMNS,
    FIRST_KNOT,
    KNOT,
    LOG_CARDIAC_OUTPUT,
    RECORDING,
    STEP,
    VENTILATION,
)
from bayesmethane.solvers.jit import inline, kernel
from bayesmethane.solvers.radau import Drive, Matrix, Network, Vector

V_ALV, V_RPT, V_GUT, K_MET, K_PR_RPT, AIR, LAMBDA_RPT, LAMBDA_GUT = range(8)
UPTAKE, Q0, EXPONENT, REST_OUTPUT, MOLAR_VOLUME, SCALE, AMBIENT_PPM = range(8, len(COLUMNS))

# A row of the tape is one step: its stages, then the three inverses that its adjoint reuses.
_TAPE_WIDTH = 36

Five: TypeAlias = tuple[float, float, float, float, float]


@inline
def _network(theta: Floats, r: int) -> Network:
    air = theta[r, AIR]
    return (
        theta[r, V_ALV],
        air * theta[r, V_RPT] / theta[r, LAMBDA_RPT],
        air * theta[r, V_GUT] / theta[r, LAMBDA_GUT],
        air * theta[r, K_MET],
        theta[r, MOLAR_VOLUME] * theta[r, K_PR_RPT],
    )


@inline
def _knot(theta: Floats, place: float) -> tuple[int, int, float]:
    """The columns of the production knots around `place`, and the weight of the second."""
    before = FIRST_KNOT + int(place)
    return before, min(before + 1, theta.shape[1] - 1), place - int(place)


@kernel
def _plan(theta: Floats, inputs: Floats) -> tuple[Floats, Indices]:
    """For each row, the network's drive (then relative production), and the steps taken so far."""
    drives = np.empty((len(inputs), 6))
    ends = np.empty(len(inputs), np.int64)
    log_rest = np.log(theta[:, REST_OUTPUT])
    steps = 0
    for i in range(len(inputs)):
        r = int(inputs[i, RECORDING])
        flow_gut = theta[r, Q0] * theta[r, REST_OUTPUT]
        if theta[r, EXPONENT] != 0:
            flow_gut *= math.exp(theta[r, EXPONENT] * (inputs[i, LOG_CARDIAC_OUTPUT] - log_rest[r]))
        flow_body = inputs[i, CARDIAC_OUTPUT] - flow_gut
        relative = 1.0
        if theta.shape[1] > FIRST_KNOT:
            before, after, weight = _knot(theta, inputs[i, KNOT])
            relative = (1 - weight) * theta[r, before] + weight * theta[r, after]
        drives[i, 0] = theta[r, SCALE] * inputs[i, VENTILATION]
        drives[i, 1] = theta[r, AMBIENT_PPM] * inputs[i, AMBIENT]
        drives[i, 2] = theta[r, AIR] * flow_body if flow_body > 0 else np.nan
        drives[i, 3] = theta[r, AIR] * flow_gut
        drives[i, 4] = theta[r, MOLAR_VOLUME] * theta[r, UPTAKE] * relative
        drives[i, 5] = relative
        if inputs[i, STEP] == np.inf:
            steps += 1
        elif inputs[i, STEP] > 0:
            steps += _step_count(inputs[i, STEP], drives, i, _network(theta, r))
        ends[i] = steps
    return drives, ends


@inline
def _step_count(minutes: float, drives: Floats, i: int, network: Network) -> int:
    """How many equal steps keep the interval before row `i` within the stated accuracy.

    One step spans about one time constant of the fastest compartment. A few L-stable steps damp
    any faster transient to nothing, so stiffness alone never asks for more than those few; only
    flows that change severalfold within the interval do.
    """
    body, gut = max(drives[i - 1, 2], drives[i, 2]), max(drives[i - 1, 3], drives[i, 3])
    lungs = max(drives[i - 1, 0], drives[i, 0]) + body + gut
    fastest = max(lungs / network[0], (body + network[3]) / network[1], gut / network[2])
    least = min(drives[i - 1, 0], drives[i, 0]) + min(drives[i - 1, 3], drives[i, 3])
    change = max(
        abs(drives[i, 0] - drives[i - 1, 0]) / least,
        abs(drives[i, 3] - drives[i - 1, 3]) / min(drives[i - 1, 3], drives[i, 3]),
    )
    spans = minutes * fastest
    wanted = min(spans * (0.8 + min(change, 2.0) / max(spans, 0.25) ** 0.5), 4 + 4 * change)
    return 1 + int(min(wanted, 400.0)) if wanted > 0 else 1  # NaN takes one step, and spreads


@inline
def _drive(drives: Floats, first: int, last: int, places: Vector) -> Drive:
    return (
        radau.line(drives[first, 0], drives[last, 0] - drives[first, 0], places),
        radau.line(drives[first, 1], drives[last, 1] - drives[first, 1], places),
        radau.line(drives[first, 2], drives[last, 2] - drives[first, 2], places),
        radau.line(drives[first, 3], drives[last, 3] - drives[first, 3], places),
        radau.line(drives[first, 4], drives[last, 4] - drives[first, 4], places),
    )


@inline
def _interval(inputs: Floats, ends: Indices, i: int) -> tuple[int, int, float]:
    """The row on which the interval before row `i` opens, its steps, and 1/(step length)."""
    if inputs[i, STEP] == np.inf:
        return i, 1, 0.0
    count = ends[i] - ends[i - 1]
    return i - 1, count, count / inputs[i, STEP]


@inline
def _write(tape: Floats, s: int, slot: int, m: Matrix) -> None:
    j = 9 * slot
    tape[s, j], tape[s, j + 1], tape[s, j + 2] = m[0]
    tape[s, j + 3], tape[s, j + 4], tape[s, j + 5] = m[1]
    tape[s, j + 6], tape[s, j + 7], tape[s, j + 8] = m[2]


@inline
def _read(tape: Floats, s: int, slot: int) -> Matrix:
    j = 9 * slot
    return (
        (tape[s, j], tape[s, j + 1], tape[s, j + 2]),
        (tape[s, j + 3], tape[s, j + 4], tape[s, j + 5]),
        (tape[s, j + 6], tape[s, j + 7], tape[s, j + 8]),
    )


@inline
def _end_of(tape: Floats, s: int) -> Vector:
    return tape[s, 2], tape[s, 5], tape[s, 8]


@kernel
def _march(theta: Floats, inputs: Floats) -> tuple[Floats, Indices]:
    drives, ends = _plan(theta, inputs)
    tape = np.empty((ends[-1], _TAPE_WIDTH))
    state = (0.0, 0.0, 0.0)
    for i in range(len(inputs)):
        network = _network(theta, int(inputs[i, RECORDING]))
        first, count, rate = _interval(inputs, ends, i)
        if first == i:
            state = (0.0, 0.0, 0.0)  # a NaN must not pass from one recording to the next
        for k in range(count):
            places = radau.line(k / count, 1 / count, radau.NODES)
            stages, factors = radau.step(state, rate, _drive(drives, first, i, places), network)
            s = ends[i] - count + k
            _write(tape, s, 0, stages)
            _write(tape, s, 1, factors[0])
            _write(tape, s, 2, factors[1])
            _write(tape, s, 3, factors[2])
            state = (stages[0][2], stages[1][2], stages[2][2])
    return tape, ends


@kernel
def concentrations(theta: Floats, inputs: Floats, at: Indices) -> Floats:
    """Alveolar, rest-of-body and gut concentrations in µmol/L, shape (3, len(at))."""
    tape, ends = _march(theta, inputs)
    result = np.empty((3, len(at)))
    for j in range(len(at)):
        r = int(inputs[at[j], RECORDING])
        alv, rpt, gut = radau.scale(1 / theta[r, MOLAR_VOLUME], _end_of(tape, ends[at[j]] - 1))
        result[0, j] = alv
        result[1, j] = rpt * theta[r, AIR] / theta[r, LAMBDA_RPT]
        result[2, j] = gut * theta[r, AIR] / theta[r, LAMBDA_GUT]
    return result


@kernel
def forward(theta: Floats, inputs: Floats, at: Indices) -> tuple[Floats, Floats]:
    """Alveolar methane in ppm at the rows `at`, and the tape that `backward` needs."""
    tape, ends = _march(theta, inputs)
    ppm = np.empty(len(at))
    for j in range(len(at)):
        ppm[j] = _end_of(tape, ends[at[j]] - 1)[0]
    return ppm, tape


@kernel
def backward(theta: Floats, inputs: Floats, at: Indices, tape: Floats, d_ppm: Floats) -> Floats:
    """The gradient of `d_ppm @ ppm` with respect to `theta`, by the discrete adjoint."""
    drives, ends = _plan(theta, inputs)
    d_rows = np.zeros(len(inputs))
    for j in range(len(at)):
        d_rows[at[j]] += d_ppm[j]

    d_theta = np.zeros(theta.shape)
    log_rest = np.log(theta[:, REST_OUTPUT])
    zero = (0.0, 0.0, 0.0, 0.0, 0.0)
    d_state, d_network, d_first = (0.0, 0.0, 0.0), zero, zero
    for i in range(len(inputs) - 1, -1, -1):
        r = int(inputs[i, RECORDING])
        network = _network(theta, r)
        first, count, rate = _interval(inputs, ends, i)
        d_state = (d_state[0] + d_rows[i], d_state[1], d_state[2])
        d_last, d_first = d_first, zero  # this row opened the interval after it
        for k in range(count - 1, -1, -1):
            s = ends[i] - count + k
            places = radau.line(k / count, 1 / count, radau.NODES)
            d_state, d_drive, d_step = radau.step_back(
                d_state,
                _end_of(tape, s - 1) if first < i else (0.0, 0.0, 0.0),
                rate,
                _drive(drives, first, i, places),
                network,
                _read(tape, s, 0),
                (_read(tape, s, 1), _read(tape, s, 2), _read(tape, s, 3)),
            )
            d_network = _sum(d_network, d_step)
            d_last = _sum(d_last, _weigh(d_drive, places))
            d_first = _sum(d_first, _weigh(d_drive, radau.line(1.0, -1.0, places)))
        if first == i:
            _chain_network(d_theta, theta, r, d_network)
            d_last = _sum(d_last, d_first)
            d_state, d_network, d_first = (0.0, 0.0, 0.0), zero, zero
        _chain_drive(d_theta, theta, inputs, drives, i, log_rest[r], d_last)
    return d_theta


@inline
def _sum(x: Five, y: Five) -> Five:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3], x[4] + y[4]


@inline
def _weigh(d: Drive, weights: Vector) -> Five:
    return (
        radau.dot(d[0], weights),
        radau.dot(d[1], weights),
        radau.dot(d[2], weights),
        radau.dot(d[3], weights),
        radau.dot(d[4], weights),
    )


@inline
def _chain_network(d_theta: Floats, theta: Floats, r: int, d: Network) -> None:
    """The chain rule through `_network`."""
    _, c_rpt, c_gut, clearance, _ = _network(theta, r)
    d_theta[r, V_ALV] += d[0]
    d_theta[r, V_RPT] += d[1] * c_rpt / theta[r, V_RPT]
    d_theta[r, V_GUT] += d[2] * c_gut / theta[r, V_GUT]
    d_theta[r, LAMBDA_RPT] -= d[1] * c_rpt / theta[r, LAMBDA_RPT]
    d_theta[r, LAMBDA_GUT] -= d[2] * c_gut / theta[r, LAMBDA_GUT]
    d_theta[r, AIR] += (d[1] * c_rpt + d[2] * c_gut + d[3] * clearance) / theta[r, AIR]
    d_theta[r, K_MET] += d[3] * theta[r, AIR]
    d_theta[r, K_PR_RPT] += d[4] * theta[r, MOLAR_VOLUME]
    d_theta[r, MOLAR_VOLUME] += d[4] * theta[r, K_PR_RPT]


@inline
def _chain_drive(
    d_theta: Floats, theta: Floats, inputs: Floats, drives: Floats, i: int, log_rest: float, d: Five
) -> None:
    """The chain rule through row `i` of `_plan`."""
    r = int(inputs[i, RECORDING])
    d_theta[r, SCALE] += d[0] * inputs[i, VENTILATION]
    d_theta[r, AMBIENT_PPM] += d[1] * inputs[i, AMBIENT]
    d_theta[r, AIR] += (d[2] * drives[i, 2] + d[3] * drives[i, 3]) / theta[r, AIR]

    d_log_gut = (d[3] - d[2]) * drives[i, 3]
    d_theta[r, Q0] += d_log_gut / theta[r, Q0]
    d_theta[r, EXPONENT] += d_log_gut * (inputs[i, LOG_CARDIAC_OUTPUT] - log_rest)
    d_theta[r, REST_OUTPUT] += d_log_gut * (1 - theta[r, EXPONENT]) / theta[r, REST_OUTPUT]

    d_theta[r, UPTAKE] += d[4] * theta[r, MOLAR_VOLUME] * drives[i, 5]
    d_theta[r, MOLAR_VOLUME] += d[4] * theta[r, UPTAKE] * drives[i, 5]
    if theta.shape[1] > FIRST_KNOT:
        before, after, weight = _knot(theta, inputs[i, KNOT])
        d_relative = d[4] * theta[r, MOLAR_VOLUME] * theta[r, UPTAKE]
        d_theta[r, before] += (1 - weight) * d_relative
        d_theta[r, after] += weight * d_relative
