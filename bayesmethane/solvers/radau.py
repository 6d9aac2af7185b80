"""One step of the three-stage Radau IIA method for the three compartments, and its adjoint.

The method has order 5 and is L-stable. Each compartment is described by its tension: the
alveolar level, in ppm, that would be in equilibrium with it. The system is then a network of
three capacities, with the lungs at the hub:

    c_alv alv' = ventilation (ambient - alv) + body (rpt - alv) + gut (tension_gut - alv)
    c_rpt rpt' = body (alv - rpt) - clearance rpt + source_rpt
    c_gut tension_gut' = gut (alv - tension_gut) + source_gut

It is linear, so the implicit stages need no iteration. Eliminating the two tissues leaves
three 3×3 inverses a step. A `Vector` holds a quantity at the three stage times.
"""

from typing import TypeAlias

import numpy as np

from bayesmethane.solvers.jit import inline

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]
Factors: TypeAlias = tuple[Matrix, Matrix, Matrix]
Drive: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector]
Network: TypeAlias = tuple[float, float, float, float, float]

_nodes = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_powers = np.arange(1, 4)
# The inverse of the Butcher matrix differentiates the cubic through the start and the stages.
_slopes = (_powers * _nodes[:, None] ** (_powers - 1)) @ np.linalg.inv(_nodes[:, None] ** _powers)
NODES = tuple(_nodes.tolist())
SLOPES = tuple(tuple(row) for row in _slopes.tolist())
START_SLOPES = tuple(_slopes.sum(axis=1).tolist())


@inline
def add(x: Vector, y: Vector) -> Vector:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@inline
def subtract(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


@inline
def multiply(x: Vector, y: Vector) -> Vector:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2]


@inline
def line(offset: float, slope: float, x: Vector) -> Vector:
    return offset + slope * x[0], offset + slope * x[1], offset + slope * x[2]


@inline
def scale(factor: float, x: Vector) -> Vector:
    return factor * x[0], factor * x[1], factor * x[2]


@inline
def total(x: Vector) -> float:
    return x[0] + x[1] + x[2]


@inline
def dot(x: Vector, y: Vector) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inline
def _apply(m: Matrix, x: Vector) -> Vector:
    return dot(m[0], x), dot(m[1], x), dot(m[2], x)


@inline
def _transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def _cross(x: Vector, y: Vector) -> Vector:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


@inline
def _invert(m: Matrix) -> Matrix:
    a, b, c = _cross(m[1], m[2]), _cross(m[2], m[0]), _cross(m[0], m[1])
    factor = 1.0 / dot(m[0], a)
    return _transpose((scale(factor, a), scale(factor, b), scale(factor, c)))


@inline
def _block(inertia: float, outflow: Vector) -> Matrix:
    """One compartment's own part of the stage equations."""
    a, b, c = scale(inertia, SLOPES[0]), scale(inertia, SLOPES[1]), scale(inertia, SLOPES[2])
    return (
        (a[0] + outflow[0], a[1], a[2]),
        (b[0], b[1] + outflow[1], b[2]),
        (c[0], c[1], c[2] + outflow[2]),
    )


@inline
def _eliminate(lungs: Matrix, tissue: Matrix, flow: Vector) -> Matrix:
    """The Schur complement of a tissue, given the inverse of its block."""
    return (
        subtract(lungs[0], scale(flow[0], multiply(tissue[0], flow))),
        subtract(lungs[1], scale(flow[1], multiply(tissue[1], flow))),
        subtract(lungs[2], scale(flow[2], multiply(tissue[2], flow))),
    )


@inline
def _solve(factors: Factors, body: Vector, gut: Vector, right: Matrix) -> Matrix:
    rpt_alone, gut_alone = _apply(factors[1], right[1]), _apply(factors[2], right[2])
    returning = add(multiply(body, rpt_alone), multiply(gut, gut_alone))
    alv = _apply(factors[0], add(right[0], returning))
    return (
        alv,
        add(rpt_alone, _apply(factors[1], multiply(body, alv))),
        add(gut_alone, _apply(factors[2], multiply(gut, alv))),
    )


@inline
def step(state: Vector, rate: float, drive: Drive, network: Network) -> tuple[Matrix, Factors]:
    """The stages of a step of length 1/`rate`, a compartment a row; the last stage is its end.

    A `rate` of 0 gives the steady state.
    """
    ventilation, ambient, body, gut, source_gut = drive
    c_alv, c_rpt, c_gut, clearance, source_rpt = network

    rpt_inverse = _invert(_block(rate * c_rpt, line(clearance, 1.0, body)))
    gut_inverse = _invert(_block(rate * c_gut, gut))
    lungs = _block(rate * c_alv, add(ventilation, add(body, gut)))
    lungs = _eliminate(_eliminate(lungs, rpt_inverse, body), gut_inverse, gut)
    factors = (_invert(lungs), rpt_inverse, gut_inverse)

    right = (
        add(scale(rate * c_alv * state[0], START_SLOPES), multiply(ventilation, ambient)),
        line(source_rpt, rate * c_rpt * state[1], START_SLOPES),
        add(scale(rate * c_gut * state[2], START_SLOPES), source_gut),
    )
    return _solve(factors, body, gut, right), factors


@inline
def _capacity_gradient(weight: Vector, stages: Vector, start: float) -> float:
    return -dot(weight, _apply(SLOPES, line(-start, 1.0, stages)))


@inline
def step_back(
    d_end: Vector,
    state: Vector,
    rate: float,
    drive: Drive,
    network: Network,
    stages: Matrix,
    factors: Factors,
) -> tuple[Vector, Drive, Network]:
    """From the gradient at a step's end, the gradients of its `state`, `drive` and `network`."""
    ventilation, ambient, body, gut, _ = drive
    transposed = (_transpose(factors[0]), _transpose(factors[1]), _transpose(factors[2]))
    right = ((0.0, 0.0, d_end[0]), (0.0, 0.0, d_end[1]), (0.0, 0.0, d_end[2]))
    w_alv, w_rpt, w_gut = _solve(transposed, body, gut, right)

    d_state = (
        rate * network[0] * dot(START_SLOPES, w_alv),
        rate * network[1] * dot(START_SLOPES, w_rpt),
        rate * network[2] * dot(START_SLOPES, w_gut),
    )
    d_drive = (
        multiply(w_alv, subtract(ambient, stages[0])),
        multiply(w_alv, ventilation),
        multiply(subtract(w_alv, w_rpt), subtract(stages[1], stages[0])),
        multiply(subtract(w_alv, w_gut), subtract(stages[2], stages[0])),
        w_gut,
    )
    d_network = (
        rate * _capacity_gradient(w_alv, stages[0], state[0]),
        rate * _capacity_gradient(w_rpt, stages[1], state[1]),
        rate * _capacity_gradient(w_gut, stages[2], state[2]),
        -dot(w_rpt, stages[1]),
        total(w_rpt),
    )
    return d_state, d_drive, d_network
