"""The segments of multiple shooting: many small linear ODEs in one call to SciPy.

Nothing here knows the physiology. Each is dy/ds = A(s) y + b(s) on 0 ≤ s ≤ 1, with three states.
`system` holds the 3 × 4 matrix [A b] as a quadratic in s, with the shape (ODE, power, 3, 4).
"""

import math
import threading
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from bayesmethane.arrays import Floats, Indices
from bayesmethane.solvers.jit import kernel

MOST_STEPS = 20_000  # of LSODA
_EXPLICIT = 32.0  # the stiffness up to which DOP853 is the quicker
_GENTLE = 4.0  # and that which one Gauss rule resolves
_GAUSS = np.polynomial.legendre.leggauss(6)
_AT_ONCE = 1000
_LSODA = threading.Lock()  # older SciPy keeps the integrator's state in globals


def stiffness(system: Floats) -> Floats:
    """A bound on each ODE's fastest rate of decay."""
    traces = np.einsum("nkaa->kn", system[..., :3])
    return np.maximum(abs(traces[0]), abs(traces.sum(axis=0)))


def by_stiffness(system: Floats) -> Iterator[Indices]:
    """The ODEs in groups of like stiffness, since the hardest of a group sets its steps."""
    level = np.ceil(np.log2(np.maximum(stiffness(system) / _GENTLE, 1)) / 3)
    for chosen in np.unique(level):
        members = np.flatnonzero(level == chosen)
        yield from np.array_split(members, math.ceil(len(members) / _AT_ONCE))


def quadrature(system: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights, symmetric about 1/2, and denser at the ends if decay is fast."""
    halvings = math.ceil(math.log2(max(stiffness(system).max() / _GENTLE, 1)))
    near = np.append(0, 0.5 ** np.arange(halvings, 0, -1))
    edges = np.union1d(near, 1 - near)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


def integrate(system: Floats, start: Floats, s: Floats, tolerance: float) -> Floats:
    """Solutions at `s`, of shape (len(s), *start.shape); NaN where SciPy fails.

    `start` has the shape (ODE, solution, 3), and should be of order 1. Only each ODE's last
    solution is driven by b.
    """
    system, path = np.ascontiguousarray(system), None
    if not np.isfinite(start).all():
        return np.full((len(s), *start.shape), np.nan)
    if (fastest := stiffness(system).max()) <= _EXPLICIT:
        path = _dop853(system, start.ravel(), s, tolerance, fastest)
    if path is None:
        path = _lsoda(system, start.ravel(), s, tolerance)
    return path.reshape(len(s), *start.shape)


@kernel
def slopes(s: float, y: Floats, system: Floats) -> Floats:
    found, width = np.empty(len(y)), len(y) // len(system)
    for n in range(len(system)):
        for a in range(3):
            m = system[n, :, a]
            on_first = m[0, 0] + s * (m[1, 0] + s * m[2, 0])
            on_second = m[0, 1] + s * (m[1, 1] + s * m[2, 1])
            on_third = m[0, 2] + s * (m[1, 2] + s * m[2, 2])
            for i in range(n * width, (n + 1) * width, 3):
                found[i + a] = on_first * y[i] + on_second * y[i + 1] + on_third * y[i + 2]
            found[(n + 1) * width - 3 + a] += m[0, 3] + s * (m[1, 3] + s * m[2, 3])
    return found


def _dop853(
    system: Floats, start: Floats, s: Floats, tolerance: float, fastest: float
) -> Floats | None:
    # Even steps: SciPy would begin with needlessly short ones, and interpolate poorly in long ones.
    step = min(1.0, 1.001 / math.ceil(0.1 + 2 * fastest))
    rtol = max(tolerance, 3e-14)
    options = {"rtol": rtol, "atol": rtol / 100, "first_step": step, "max_step": step}
    t_eval = None if s[0] == 1 else s  # the end needs no interpolation
    solved = solve_ivp(slopes, (0, 1), start, "DOP853", t_eval, args=(system,), **options)
    return solved.y.T[-len(s) :] if solved.success else None


def _lsoda(system: Floats, start: Floats, s: Floats, tolerance: float) -> Floats:
    band = {"ml": 2, "mu": 2, "tcrit": [1.0], "mxstep": MOST_STEPS, "tfirst": True}
    # LSODA now and then fails to notice stiffness, until it takes other steps.
    for rtol in (tolerance, tolerance / 10, tolerance / 3, tolerance / 30):
        with _LSODA, warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            options = band | {"rtol": rtol, "atol": rtol / 100, "full_output": True}
            path, status = odeint(slopes, start, [0, *s], (system,), **options)
        if status["message"] == "Integration successful.":
            return path[1:]
    return np.full(path[1:].shape, np.nan)
