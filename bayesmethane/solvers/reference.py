"""The reference solver: SciPy's integrators on the paper's equations, with a continuous adjoint.

It shares no numerics with the compiled solver, and knows the model only through `physiology`.
The equations are linear in the concentrations. So SciPy solves all the intervals between rows at
once, each from unit starts, and the pieces are then joined: multiple shooting. No step meets a
corner in the inputs; one `solve_ivp` over the whole recording does, and is both slower and less
exact. Derivatives of the equations are by the complex-step method, which is exact to rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from bayesmethane.arrays import Floats, Indices, Value
from bayesmethane.physiology import equations, steady_state
from bayesmethane.solvers import grid, shooting
from bayesmethane.solvers.jit import inline, kernel

TOLERANCE = 1e-8
_NUDGE = 1e-40
# From a quadratic's values at 0, 1/2 and 1 to its coefficients; and to those in 1 − s.
_TO_POWERS = np.array([[1.0, 0, 0], [-3, 4, -1], [2, -4, 2]])
_REVERSED = np.array([[1.0, 1, 1], [0, -1, -2], [0, 0, 1]])

_rates = inline(equations.rates)


class _Setting(NamedTuple):
    """The arguments of `equations.rates` at each row, and the state at the first."""

    drive: Floats  # (5, ..., row)
    body: Floats  # (8, ..., 1)
    start: Floats  # (3, ..., 1)


def concentrations(
    theta: Floats, inputs: Floats, at: Indices, tolerance: float = TOLERANCE
) -> Floats:
    """Alveolar, rest-of-body and gut concentrations in µmol/L, shape (3, len(at))."""
    return _tape(theta, inputs, tolerance)[at, :3].T


def forward(theta: Floats, inputs: Floats, at: Indices) -> tuple[Floats, Floats]:
    """The tensions that `at` selects, in ppm, and the tape that `backward` needs."""
    tape, owners = _tape(theta, inputs, TOLERANCE), inputs[:, grid.RECORDING].astype(int)
    with np.errstate(all="ignore"):
        return (tape[:, :3].T * _as_tension(theta[owners].T)).ravel()[at], tape


def backward(theta: Floats, inputs: Floats, at: Indices, tape: Floats, d_ppm: Floats) -> Floats:
    """The gradient of `d_ppm @ ppm` with respect to `theta`."""
    by_row = np.bincount(at, d_ppm, 3 * len(inputs)).reshape(3, -1).T
    with np.errstate(all="ignore"):
        parts = _recordings(theta, inputs, tape, by_row)
        return np.array([_gradient(*one) for one in parts])


def _as_tension(theta: Value) -> Value:
    """The ppm of tension for 1 µmol/L in each compartment."""
    p = dict(zip(grid.COLUMNS, theta, strict=False))
    solubilities = np.array([p["lambda_air"], p["lambda_rpt"], p["lambda_gut"]])
    return p["molar_volume"] * (solubilities / p["lambda_air"])


def _recordings(theta: Floats, inputs: Floats, *more: Floats) -> Iterator[tuple[Floats, ...]]:
    starts = np.flatnonzero(np.isinf(inputs[:, grid.STEP]))
    return zip(theta, *(np.split(x, starts[1:]) for x in (inputs, *more)), strict=True)


def _tape(theta: Floats, inputs: Floats, tolerance: float) -> Floats:
    """Each row's state, and then its derivative in the state of the row before."""
    with np.errstate(all="ignore"):
        return np.vstack(
            [_solve(row, table, tolerance) for row, table in _recordings(theta, inputs)]
        )


def _solve(theta: Floats, inputs: Floats, tolerance: float) -> Floats:
    """One recording's tape; NaN where the model has no solution."""
    setting = _setting(theta, _relative(theta, inputs), inputs)
    system, size = _system(setting, inputs)
    in_range = (setting.body[:3] > 0).all() and (setting.drive[3] < setting.drive[1]).all()
    if not (in_range and np.isfinite(system).all() and np.isfinite(setting.start).all()):
        return np.full((len(inputs), 12), np.nan)

    pieces = np.zeros((len(inputs), 4, 3))
    for rows in shooting.by_stiffness(system):
        units = np.tile(np.eye(4, 3), (len(rows), 1, 1))
        pieces[rows + 1] = shooting.integrate(system[rows], units, np.ones(1), tolerance)[0]
    carried, added = pieces[:, :3].swapaxes(1, 2), pieces[:, 3] * size
    added[0] = setting.start[:, 0]
    return np.hstack([_join(carried, added, "N"), carried.reshape(-1, 9)])


def _gradient(theta: Floats, inputs: Floats, tape: Floats, d_ppm: Floats) -> Floats:
    if np.isnan(tape).any():
        return np.full(len(theta), np.nan)
    relative = _relative(theta, inputs)
    setting = _setting(theta, relative, inputs)
    adjoint = _join(tape[:, 3:].reshape(-1, 3, 3), d_ppm * _as_tension(theta), "T")
    d_drive, d_body = _through_intervals(setting, inputs, tape[:, :3], adjoint)

    # One complex step for each column, and a last for relative production at every row.
    nudges = 1j * _NUDGE * np.eye(grid.FIRST_KNOT + 1)[..., None]
    stepped = theta[: grid.FIRST_KNOT, None, None] + nudges[:-1]
    nudged = _setting(stepped, relative + nudges[-1], inputs)
    by_row = np.einsum("dr,djr->jr", d_drive, nudged.drive.imag)
    by_row[:, 0] += d_body @ nudged.body.imag[..., 0] + adjoint[0] @ nudged.start.imag[..., 0]
    by_row[:, 0] += (d_ppm * tape[:, :3]).sum(axis=0) @ _as_tension(stepped).imag[..., 0]
    by_row /= _NUDGE

    d_theta = np.zeros(len(theta) + 1)  # a row on the last knot gives nothing to the one beyond
    d_theta[: grid.FIRST_KNOT] = by_row[:-1].sum(axis=1)
    if len(theta) > grid.FIRST_KNOT:
        late, before = np.modf(grid.FIRST_KNOT + inputs[:, grid.KNOT])
        np.add.at(d_theta, np.add(before.astype(int), [[0], [1]]), by_row[-1] * [1 - late, late])
    return d_theta[:-1]


def _through_intervals(
    setting: _Setting, inputs: Floats, state: Floats, adjoint: Floats
) -> tuple[Floats, Floats]:
    """The integral of adjoint · rates, differentiated in each row's drive and in the body."""
    system, size = _system(setting, inputs)
    backwards = np.zeros(system.shape)  # the adjoint runs from each interval's end
    backwards[..., :3] = (_REVERSED @ system.reshape(-1, 3, 12)).reshape(system.shape)[..., :3].mT
    d_drive, d_body = np.zeros(setting.drive.shape), np.zeros(len(setting.body))
    for rows in shooting.by_stiffness(system):
        scale = np.maximum(abs(adjoint[rows + 1]).max(axis=1, keepdims=True), 1e-300)
        both = np.vstack([system[rows], backwards[rows]])
        start = np.vstack([state[rows] / size, adjoint[rows + 1] / scale])
        s, weights = shooting.quadrature(both)
        y, back = np.split(shooting.integrate(both, start[:, None], s, TOLERANCE)[:, :, 0], 2, 1)
        pull = back[::-1] * weights[:, None, None] * (scale * inputs[rows + 1, grid.STEP, None])
        dense, drive = np.ascontiguousarray, _between(setting.drive, rows, s)
        slopes = _pull_back(dense(y * size), dense(pull), dense(drive), setting.body.flatten())
        d_drive[:, rows] += (1 - s) @ slopes[:5]
        d_drive[:, rows + 1] += s @ slopes[:5]
        d_body += slopes[5:].sum(axis=(1, 2))
    return d_drive, d_body


@kernel
def _pull_back(state: Floats, pull: Floats, drive: Floats, body: Floats) -> Floats:
    """The derivative of pull · rates in each of their 13 inputs, at each node of each interval."""
    found, x = np.empty((13, state.shape[0], state.shape[1])), np.empty(13, np.complex128)
    for k in range(state.shape[0]):
        for i in range(state.shape[1]):
            y, p = (state[k, i, 0], state[k, i, 1], state[k, i, 2]), pull[k, i]
            for j in range(13):
                x[j] = drive[j, k, i] if j < 5 else body[j - 5]
            for j in range(13):
                x[j] += 1j * _NUDGE
                r = _rates(
                    y,
                    (x[0], x[1], x[2], x[3], x[4]),
                    (x[5], x[6], x[7], x[8], x[9], x[10], x[11], x[12]),
                )
                x[j] = x[j].real
                found[j, k, i] = (p[0] * r[0].imag + p[1] * r[1].imag + p[2] * r[2].imag) / _NUDGE
    return found


def _relative(theta: Floats, inputs: Floats) -> Floats:
    knots = theta[grid.FIRST_KNOT :] if len(theta) > grid.FIRST_KNOT else np.ones(1)
    return np.interp(inputs[:, grid.KNOT], np.arange(len(knots)), knots)


def _setting(theta: Value, relative: Value, inputs: Floats) -> _Setting:
    p = dict(zip(grid.COLUMNS, theta, strict=False))
    cardiac_output = inputs[:, grid.CARDIAC_OUTPUT]
    ambient_ppm = inputs[:, grid.RELATIVE_AMBIENT] * p["ambient_ppm"]
    breathed = inputs[:, grid.VENTILATION] - inputs[:, grid.SCATTER] * p["sensor_share"]
    ventilation, uptake = breathed * p["ventilation_scale"], relative * p["uptake"]
    inhaled, flow_gut = ambient_ppm / p["molar_volume"], equations.gut_flow(cardiac_output, p)
    start = steady_state.concentrations(
        ventilation[..., :1] * p["ventilation_before"],
        cardiac_output[:1],
        ambient_ppm[..., :1],
        p | {"uptake": uptake[..., :1]},
    )
    drive = np.broadcast_arrays(ventilation, cardiac_output, inhaled, flow_gut, uptake)
    return _Setting(np.array(drive), theta[:8].reshape(8, *np.shape(start[0])), np.array(start))


def _between(drive: Floats, rows: Indices, s: Floats) -> Floats:
    """The drive at the fractions `s` of the intervals that begin at `rows`: (5, s, row)."""
    first, last = drive[:, None, rows], drive[:, None, rows + 1]
    return first + s[:, None] * (last - first)


def _system(setting: _Setting, inputs: Floats) -> tuple[Floats, float]:
    """Each interval's ODE as `shooting` takes it, in units of the concentration returned too."""
    size = max(setting.start[0, 0], 1e-6)
    drive = _between(setting.drive, np.arange(len(inputs) - 1), np.array([0, 0.5, 1]))
    ventilation, cardiac_output, inhaled, flow_gut, uptake = drive
    body = list(setting.body[:, 0])
    # Unit states with no source give the matrix, and an empty body with its sources gives b.
    source = np.array([0, 0, 0, 1 / size])[:, None, None]
    body[grid.COLUMNS.index("k_pr_rpt")] *= source
    rates = equations.rates(
        tuple(np.eye(3, 4)[..., None, None]),
        (ventilation, cardiac_output, inhaled * source, flow_gut, uptake * source),
        tuple(body),
    )
    powers = _TO_POWERS @ (np.array(rates) * inputs[1:, grid.STEP])
    return powers.transpose(3, 2, 0, 1), size


def _join(carried: Floats, added: Floats, transposed: str) -> Floats:
    """Solve y[i] = carried[i] @ y[i − 1] + added[i], or its transpose, as a banded system."""
    band = np.zeros((6, len(added), 3))
    for a, b in np.ndindex(3, 3):
        band[3 + a - b, :-1, b] = -carried[1:, a, b]
    found, _ = dtbtrs(band.reshape(6, -1), added.ravel(), uplo="L", trans=transposed, diag="U")
    return found.reshape(-1, 3)
