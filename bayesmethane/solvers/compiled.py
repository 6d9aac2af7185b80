"""The compiled solver: Radau IIA steps along a grid, and their gradient by the discrete adjoint."""

import math

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.solvers import radau, steps
from bayesmethane.solvers.grid import (
    CARDIAC_OUTPUT,
    COLUMNS,
    FIRST_KNOT,
    KNOT,
    LOG_CARDIAC_OUTPUT,
    RECORDING,
    RELATIVE_AMBIENT,
    SCATTER,
    STEP,
    VENTILATION,
)
from bayesmethane.solvers.jit import inline, kernel, unsigned
from bayesmethane.solvers.radau import ZERO, Network, Vector
from bayesmethane.solvers.steps import END, FIRST, LANES, LAST, NETWORK, RATE, ROW, SPAN, Five

V_ALV, V_RPT, V_GUT, K_MET, K_PR_RPT, AIR, LAMBDA_RPT, LAMBDA_GUT = range(8)
UPTAKE, Q0, EXPONENT, REST_OUTPUT, MOLAR_VOLUME, SCALE, AMBIENT_PPM = range(8, 15)
BEFORE, SENSOR_SHARE = range(15, len(COLUMNS))

_MOST_STEPS = 100  # in one interval, which bounds the time and memory that wild parameters take
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def _network(p: Floats) -> Network:
    return (
        p[V_ALV],
        p[AIR] * p[V_RPT] / p[LAMBDA_RPT],
        p[AIR] * p[V_GUT] / p[LAMBDA_GUT],
        p[AIR] * p[K_MET],
        p[MOLAR_VOLUME] * p[K_PR_RPT],
    )


@inline
def _knot(p: Floats, place: float) -> tuple[int, int, float]:
    """The columns of the production knots around `place`, and the weight of the second."""
    before = FIRST_KNOT + int(place)
    return before, min(before + 1, len(p) - 1), place - int(place)


@inline
def _gut(p: Floats, row: Floats, log_rest: float) -> tuple[float, float]:
    """The gut's blood flow, and its production relative to `uptake`."""
    flow, relative = p[Q0] * p[REST_OUTPUT], 1.0
    if p[EXPONENT] != 0:
        flow *= math.exp(p[EXPONENT] * (row[LOG_CARDIAC_OUTPUT] - log_rest))
    if len(p) > FIRST_KNOT:
        before, after, weight = _knot(p, row[KNOT])
        relative = (1 - weight) * p[before] + weight * p[after]
    return flow, relative


@inline
def _breathing(p: Floats, row: Floats) -> tuple[float, float]:
    """A row's ventilation without the sensor's error, and its multiple before the start."""
    multiple = p[BEFORE] if row[STEP] == np.inf else 1.0
    return row[VENTILATION] - p[SENSOR_SHARE] * row[SCATTER], multiple


@inline
def _drive(p: Floats, row: Floats, log_rest: float) -> Five:
    flow_gut, relative = _gut(p, row, log_rest)
    flow_body = row[CARDIAC_OUTPUT] - flow_gut
    ventilation, multiple = _breathing(p, row)
    return (
        p[SCALE] * ventilation * multiple,
        p[AMBIENT_PPM] * row[RELATIVE_AMBIENT],
        p[AIR] * flow_body if flow_body > 0 else np.nan,
        p[AIR] * flow_gut,
        p[MOLAR_VOLUME] * p[UPTAKE] * relative,
    )


@inline
def _drive_change(first: Five, last: Five) -> float:
    """The largest relative change in a drive over an interval."""
    ventilation, gut = min(first[0], last[0]), min(first[3], last[3])
    supply = ventilation * min(first[1], last[1]) + min(first[4], last[4])
    shift = ventilation * abs(last[1] - first[1]) + abs(last[4] - first[4])
    flows = max(abs(last[0] - first[0]) / (ventilation + gut), abs(last[3] - first[3]) / gut)
    return max(flows, shift / (supply + shift + 1e-300))


@inline
def _fastest(first: Five, last: Five, per_capacity: Vector, clearance: float) -> float:
    """The highest rate at which a compartment turns over, per minute."""
    body, gut = max(first[2], last[2]), max(first[3], last[3])
    lungs = max(first[0], last[0]) + body + gut
    return max(lungs * per_capacity[0], (body + clearance) * per_capacity[1], gut * per_capacity[2])


@inline
def _step_count(spans: float, change: float) -> int:
    """How many steps keep an interval of `spans` time constants within the stated accuracy.

    One step spans about one time constant, and less while the state catches up with a change.
    A few L-stable steps damp any faster transient to nothing, so stiffness alone never asks for
    more than those few; only flows that change severalfold do.
    """
    wanted = min(0.8 * spans + 1.2 * math.sqrt(spans) * min(change, 2.0), 4 + 4 * change)
    return 1 + int(min(wanted, _MOST_STEPS - 1)) if wanted > 0 else 1  # NaN takes one step


@inline
def _share(k: int, count: int) -> tuple[float, float]:
    """Where in its interval step `k` opens, and the share of it that the step covers.

    Steps are equal unless they run out. That happens when a flow is almost nothing at one end,
    and the state then moves most at that very end, so they shorten towards both.
    """
    if count == 1:
        return 0.0, 1.0
    if count < _MOST_STEPS:
        return k / count, 1 / count
    a, b = k / count, (k + 1) / count
    opens, closes = a * a * (3 - 2 * a), b * b * (3 - 2 * b)
    return opens, closes - opens


@inline
def _plan(theta: Floats, inputs: Floats, drives: Floats, ends: Indices) -> None:
    """Fill in each row's drive, and the number of steps that reach it."""
    per_capacity, clearance, first, log_rest, change, taken = ZERO, 0.0, _NOTHING, 0.0, 0.0, 0
    for i in range(unsigned(len(inputs))):
        p, minutes = theta[unsigned(inputs[i, RECORDING])], inputs[i, STEP]
        if minutes == np.inf:
            c_alv, c_rpt, c_gut, clearance, _ = _network(p)
            per_capacity = 1 / c_alv, 1 / c_rpt, 1 / c_gut
            log_rest, change, taken = math.log(p[REST_OUTPUT]), 0.0, taken + 1
        last = _drive(p, inputs[i], log_rest)
        if minutes < np.inf:
            spans = minutes * _fastest(first, last, per_capacity, clearance)
            change = max(change, _drive_change(first, last))
            taken += _step_count(spans, change) if minutes else 0
            change *= 1 / (1 + spans)  # what the state has yet to catch up with
        drives[i, 0], drives[i, 1], drives[i, 2], drives[i, 3], drives[i, 4] = first = last
        ends[i] = taken


@inline
def _lay_out(theta: Floats, inputs: Floats, drives: Floats, ends: Indices, tape: Floats) -> None:
    """Write each step's inputs onto the tape."""
    network, first, taken = _NOTHING, _NOTHING, 0
    for j in range(steps.WIDTH):
        tape[-1, j] = 0
    for i in range(len(inputs)):
        minutes, count = inputs[i, STEP], ends[i] - taken
        last = drives[i, 0], drives[i, 1], drives[i, 2], drives[i, 3], drives[i, 4]
        if minutes == np.inf:
            network, first = _network(theta[int(inputs[i, RECORDING])]), last
        for k in range(count):
            block, lane = steps.locate(tape, taken + k)
            opens, span = _share(k, count)
            block[ROW + lane], block[RATE + lane] = i, 1 / (span * minutes)
            block[steps.OPENS + lane], block[SPAN + lane] = opens, span
            steps.put_five(block, FIRST + lane, first)
            steps.put_five(block, LAST + lane, last)
            steps.put_five(block, NETWORK + lane, network)
        first, taken = last, ends[i]


@kernel
def _march(theta: Floats, inputs: Floats) -> tuple[Floats, Indices]:
    """The tape, and the number of steps that reach each row."""
    drives, ends = np.empty((len(inputs), 5)), np.empty(len(inputs), np.int64)
    _plan(theta, inputs, drives, ends)
    tape = np.empty(((ends[-1] - 1) // LANES + 1, steps.WIDTH))
    _lay_out(theta, inputs, drives, ends, tape)
    state = ZERO
    for b in range(len(tape)):
        state = steps.forward_sweep(tape[b], state)
    return tape, ends


@inline
def _tensions(tape: Floats, taken: int) -> Vector:
    block, lane = steps.locate(tape, taken - 1)
    return steps.get_three(block, END + lane)


@kernel
def concentrations(theta: Floats, inputs: Floats, at: Indices) -> Floats:
    """Alveolar, rest-of-body and gut concentrations in µmol/L, shape (3, len(at))."""
    tape, ends = _march(theta, inputs)
    result = np.empty((3, len(at)))
    for j in range(len(at)):
        r = int(inputs[at[j], RECORDING])
        alv, rpt, gut = radau.scale(1 / theta[r, MOLAR_VOLUME], _tensions(tape, ends[at[j]]))
        result[0, j] = alv
        result[1, j] = rpt * theta[r, AIR] / theta[r, LAMBDA_RPT]
        result[2, j] = gut * theta[r, AIR] / theta[r, LAMBDA_GUT]
    return result


@kernel
def forward(theta: Floats, inputs: Floats, at: Indices) -> tuple[Floats, Floats]:
    """The tensions that `at` selects, in ppm, and the tape that `backward` needs."""
    tape, ends = _march(theta, inputs)
    ppm = np.empty(len(at))
    for j in range(len(at)):
        compartment, row = (0, at[j]) if at[j] < len(inputs) else divmod(at[j], len(inputs))
        ppm[j] = _tensions(tape, ends[row])[compartment]
    return ppm, tape


@kernel
def backward(theta: Floats, inputs: Floats, at: Indices, tape: Floats, d_ppm: Floats) -> Floats:
    """The gradient of `d_ppm @ ppm` with respect to `theta`, by the discrete adjoint."""
    d_rows = np.zeros(3 * len(inputs))
    for j in range(len(at)):
        d_rows[at[j]] += d_ppm[j]

    d_drives, d_networks = np.zeros((len(inputs), 5)), np.zeros((len(theta), 5))
    d_block, d_state, pending = np.zeros(steps.WIDTH), ZERO, len(inputs) - 1
    for b in range(len(tape) - 1, -1, -1):
        block = tape[b]
        for lane in range(LANES - 1, -1, -1):  # a row's gradient enters at its last step
            d_end = ZERO
            while block[SPAN + lane] and pending >= block[ROW + lane]:
                rpt, gut = pending + len(inputs), pending + 2 * len(inputs)
                d_end = radau.add(d_end, (d_rows[pending], d_rows[rpt], d_rows[gut]))
                pending -= 1
            steps.put_three(d_block, END + lane, d_end)
        d_state = steps.adjoint_sweep(block, d_block, d_state)
        _collect(inputs, block, d_block, d_drives, d_networks)

    d_theta = np.zeros(theta.shape)
    _chain_drives(theta, inputs, d_drives, d_theta)
    for r in range(len(theta)):
        _chain_network(theta[r], d_networks[r], d_theta[r])
    return d_theta


@inline
def _collect(
    inputs: Floats, block: Floats, d_block: Floats, d_drives: Floats, d_networks: Floats
) -> None:
    """The adjoint of `_lay_out`, for one block."""
    for lane in range(LANES):
        if block[SPAN + lane]:
            i = unsigned(block[ROW + lane])
            before, r = i - unsigned(block[RATE + lane] != 0), unsigned(inputs[i, RECORDING])
            for k in range(5):
                d_drives[before, k] += d_block[FIRST + k * LANES + lane]
                d_drives[i, k] += d_block[LAST + k * LANES + lane]
                d_networks[r, k] += d_block[NETWORK + k * LANES + lane]


@inline
def _chain_drives(theta: Floats, inputs: Floats, d_drives: Floats, d_theta: Floats) -> None:
    """The chain rule through `_drive`."""
    log_rest = 0.0
    for i in range(unsigned(len(inputs))):
        row, d, r = inputs[i], d_drives[i], unsigned(inputs[i, RECORDING])
        p, d_p = theta[r], d_theta[r]
        ventilation, multiple = _breathing(p, row)
        if row[STEP] == np.inf:
            log_rest = math.log(p[REST_OUTPUT])
            d_p[BEFORE] += d[0] * p[SCALE] * ventilation
        flow_gut, relative = _gut(p, row, log_rest)
        d_p[SCALE] += d[0] * ventilation * multiple
        d_p[SENSOR_SHARE] -= d[0] * p[SCALE] * row[SCATTER] * multiple
        d_p[AMBIENT_PPM] += d[1] * row[RELATIVE_AMBIENT]
        d_p[AIR] += d[2] * (row[CARDIAC_OUTPUT] - flow_gut) + d[3] * flow_gut

        d_log_gut = (d[3] - d[2]) * p[AIR] * flow_gut
        d_p[Q0] += d_log_gut / p[Q0]
        d_p[EXPONENT] += d_log_gut * (row[LOG_CARDIAC_OUTPUT] - log_rest)
        d_p[REST_OUTPUT] += d_log_gut * (1 - p[EXPONENT]) / p[REST_OUTPUT]

        d_p[UPTAKE] += d[4] * p[MOLAR_VOLUME] * relative
        d_p[MOLAR_VOLUME] += d[4] * p[UPTAKE] * relative
        if len(p) > FIRST_KNOT:
            before, after, weight = _knot(p, row[KNOT])
            d_relative = d[4] * p[MOLAR_VOLUME] * p[UPTAKE]
            d_p[before] += (1 - weight) * d_relative
            d_p[after] += weight * d_relative


@inline
def _chain_network(p: Floats, d: Floats, d_p: Floats) -> None:
    """The chain rule through `_network`."""
    _, c_rpt, c_gut, clearance, _ = _network(p)
    d_p[V_ALV] += d[0]
    d_p[V_RPT] += d[1] * c_rpt / p[V_RPT]
    d_p[V_GUT] += d[2] * c_gut / p[V_GUT]
    d_p[LAMBDA_RPT] -= d[1] * c_rpt / p[LAMBDA_RPT]
    d_p[LAMBDA_GUT] -= d[2] * c_gut / p[LAMBDA_GUT]
    d_p[AIR] += (d[1] * c_rpt + d[2] * c_gut + d[3] * clearance) / p[AIR]
    d_p[K_MET] += d[3] * p[AIR]
    d_p[K_PR_RPT] += d[4] * p[MOLAR_VOLUME]
    d_p[MOLAR_VOLUME] += d[4] * p[K_PR_RPT]
