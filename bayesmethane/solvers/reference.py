"""The reference solver: SciPy's LSODA on the paper's equations, with forward sensitivities.

It shares no numerics with the compiled solver. The right-hand side of each sensitivity equation
is the complex-step derivative of the model's own right-hand side, which is exact to rounding.
"""

import threading
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from bayesmethane.arrays import Floats, Indices
from bayesmethane.physiology import equations, steady_state
from bayesmethane.solvers import grid
from bayesmethane.solvers.jit import inline, kernel

TOLERANCE = 1e-8
MOST_STEPS = 20_000  # between two rows
_NUDGE = 1e-40
_LSODA = threading.Lock()  # older SciPy keeps the integrator's state in globals

_rates = inline(equations.rates)

Complexes = NDArray[np.complex128]


@kernel
def _derivatives(y: Floats, t: float, times: Floats, drives: Complexes, body: Complexes) -> Floats:
    """`y` holds the three concentrations, then their sensitivities to each parameter in turn."""
    i = min(max(int(np.searchsorted(times, t)), 1), len(times) - 1)
    late = (t - times[i - 1]) / (times[i] - times[i - 1])
    early = 1 - late
    result = np.empty(len(y))
    for j in range(len(body)):
        s, b = 3 * j, body[j]
        nudge = 1j * _NUDGE if j else 0j
        first, last = drives[i - 1, j], drives[i, j]
        rates = _rates(
            (y[0] + nudge * y[s], y[1] + nudge * y[s + 1], y[2] + nudge * y[s + 2]),
            (
                early * first[0] + late * last[0],
                early * first[1] + late * last[1],
                early * first[2] + late * last[2],
                early * first[3] + late * last[3],
                early * first[4] + late * last[4],
            ),
            (b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7]),
        )
        for k in range(3):
            result[s + k] = rates[k].imag / _NUDGE if j else rates[k].real
    return result


def _integrate(theta: Floats, inputs: Floats, sensitivities: bool, tolerance: float) -> Floats:
    """One recording, shape (rows, 1 + parameters, 3); NaN where the model has no solution."""
    nudges = np.eye(len(theta) + 1, len(theta), k=-1)[: None if sensitivities else 1]
    nudged = theta + 1j * _NUDGE * nudges
    p = dict(zip(grid.COLUMNS, nudged.T, strict=False))

    uptake = p["uptake"]
    if len(theta) > grid.FIRST_KNOT:
        knots = nudged[:, grid.FIRST_KNOT :]
        weights = np.maximum(1 - abs(inputs[:, [grid.KNOT]] - np.arange(knots.shape[1])), 0)
        uptake = uptake * (weights @ knots.T)
    cardiac_output = inputs[:, [grid.CARDIAC_OUTPUT]]
    ambient_ppm = inputs[:, [grid.RELATIVE_AMBIENT]] * p["ambient_ppm"]
    breathed = inputs[:, [grid.VENTILATION]] - inputs[:, [grid.SCATTER]] * p["sensor_share"]
    ventilation, _, _, flow_gut, uptake = columns = np.broadcast_arrays(
        breathed * p["ventilation_scale"],
        cardiac_output,
        ambient_ppm / p["molar_volume"],
        equations.gut_flow(cardiac_output, p),
        uptake,
    )
    opening = steady_state.concentrations(
        ventilation[0] * p["ventilation_before"],
        cardiac_output[0],
        ambient_ppm[0],
        p | {"uptake": uptake[0]},
    )
    nudged_start = np.stack(opening, axis=-1)
    start = np.vstack([nudged_start[:1].real, nudged_start[1:].imag / _NUDGE])

    result = np.full((len(inputs), *start.shape), np.nan)
    volumes = np.array([p[name][0].real for name in ("v_alv", "v_rpt", "v_gut")])
    in_range = (volumes > 0).all() and (flow_gut.real < cardiac_output).all()
    if not (in_range and np.isfinite(start).all()):
        return result
    result[:2] = start
    if len(inputs) > 2:
        times = np.cumsum(inputs[1:, grid.STEP])
        body = np.ascontiguousarray(nudged[:, :8])
        arguments = (times, np.stack(columns, axis=-1)[1:], body)
        result[1:] = _lsoda(start.ravel(), times, arguments, tolerance).reshape(len(times), -1, 3)
    return result


def _lsoda(start: Floats, times: Floats, arguments: tuple, tolerance: float) -> Floats:
    # From a steady start LSODA now and then fails to notice stiffness, until it takes other steps.
    for rtol in (tolerance, tolerance / 10, tolerance / 3, tolerance / 30):
        with _LSODA, warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            path, status = odeint(
                _derivatives,
                start,
                times,
                args=arguments,
                tcrit=times,  # so that no step can leap over a short burst
                rtol=rtol,
                atol=rtol * max(start[0], 1e-6) * 1e-2,
                mxstep=MOST_STEPS,
                full_output=True,
            )
        if status["message"] == "Integration successful.":
            return path
    return np.full(path.shape, np.nan)


def _recordings(theta: Floats, inputs: Floats) -> Iterator[tuple[Floats, Floats]]:
    starts = np.flatnonzero(np.isinf(inputs[:, grid.STEP]))
    return zip(theta, np.split(inputs, starts[1:]), strict=True)


def _solve(theta: Floats, inputs: Floats, sensitivities: bool, tolerance: float) -> Floats:
    with np.errstate(all="ignore"):
        parts = [_integrate(*one, sensitivities, tolerance) for one in _recordings(theta, inputs)]
    return np.concatenate(parts)


def concentrations(
    theta: Floats, inputs: Floats, at: Indices, tolerance: float = TOLERANCE
) -> Floats:
    """Alveolar, rest-of-body and gut concentrations in µmol/L, shape (3, len(at))."""
    return _solve(theta, inputs, False, tolerance)[at, 0].T


def forward(theta: Floats, inputs: Floats, at: Indices) -> tuple[Floats, Floats]:
    """Alveolar methane in ppm at the rows `at`, and its Jacobian for that row's recording."""
    alveolar = _solve(theta, inputs, True, TOLERANCE)[at, :, 0]
    column = grid.COLUMNS.index("molar_volume")
    with np.errstate(all="ignore"):
        ppm = alveolar * theta[inputs[at, grid.RECORDING].astype(int), column, None]
        ppm[:, 1 + column] += alveolar[:, 0]
    return ppm[:, 0].copy(), ppm[:, 1:].copy()


def backward(theta: Floats, inputs: Floats, at: Indices, jacobian: Floats, d_ppm: Floats) -> Floats:
    """The gradient of `d_ppm @ ppm` with respect to `theta`."""
    d_theta = np.zeros(theta.shape)
    with np.errstate(all="ignore"):
        np.add.at(d_theta, inputs[at, grid.RECORDING].astype(int), d_ppm[:, None] * jacobian)
    return d_theta
