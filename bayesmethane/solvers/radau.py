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

from typing import TypeAlias, cast

import numpy as np

from bayesmethane.solvers.jit import fma, inline

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]
Factors: TypeAlias = tuple[Matrix, Matrix, Matrix]
Drive: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector]
Network: TypeAlias = tuple[float, float, float, float, float]

_nodes = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_powers = np.arange(1, 4)
# The inverse of the Butcher matrix differentiates the cubic through the start and the stages.
_slopes = (_powers * _nodes[:, None] ** (_powers - 1)) @ np.linalg.inv(_nodes[:, None] ** _powers)
NODES: Vector = tuple(_nodes.tolist())
SLOPES = cast(Matrix, tuple(map(tuple, _slopes.tolist())))
START_SLOPES: Vector = tuple(_slopes.sum(axis=1).tolist())
ZERO = (0.0, 0.0, 0.0)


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
    return fma(slope, x[0], offset), fma(slope, x[1], offset), fma(slope, x[2], offset)


@inline
def scale(factor: float, x: Vector) -> Vector:
    return factor * x[0], factor * x[1], factor * x[2]


@inline
def dot(x: Vector, y: Vector) -> float:
    return fma(x[0], y[0], fma(x[1], y[1], x[2] * y[2]))


@inline
def apply(m: Matrix, x: Vector) -> Vector:
    return dot(m[0], x), dot(m[1], x), dot(m[2], x)


@inline
def transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def _cross(x: Vector, y: Vector) -> Vector:
    return (
        fma(x[1], y[2], -x[2] * y[1]),
        fma(x[2], y[0], -x[0] * y[2]),
        fma(x[0], y[1], -x[1] * y[0]),
    )


@inline
def _invert(m: Matrix) -> Matrix:
    a, b, c = _cross(m[1], m[2]), _cross(m[2], m[0]), _cross(m[0], m[1])
    factor = 1.0 / dot(m[0], a)
    return transpose((scale(factor, a), scale(factor, b), scale(factor, c)))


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
def _solve(factors: Factors, drive: Drive, right: Matrix) -> Matrix:
    """The stages, a compartment a row; the last stage is the step's end."""
    _, _, body, gut, _ = drive
    rpt_alone, gut_alone = apply(factors[1], right[1]), apply(factors[2], right[2])
    returning = add(multiply(body, rpt_alone), multiply(gut, gut_alone))
    alv = apply(factors[0], add(right[0], returning))
    return (
        alv,
        add(rpt_alone, apply(factors[1], multiply(body, alv))),
        add(gut_alone, apply(factors[2], multiply(gut, alv))),
    )


@inline
def _factorise(rate: float, drive: Drive, network: Network) -> Factors:
    ventilation, _, body, gut, _ = drive
    c_alv, c_rpt, c_gut, clearance, _ = network
    rpt_inverse = _invert(_block(rate * c_rpt, line(clearance, 1.0, body)))
    gut_inverse = _invert(_block(rate * c_gut, gut))
    lungs = _block(rate * c_alv, add(ventilation, add(body, gut)))
    lungs = _eliminate(_eliminate(lungs, rpt_inverse, body), gut_inverse, gut)
    return _invert(lungs), rpt_inverse, gut_inverse


@inline
def _sources(drive: Drive, network: Network) -> Matrix:
    return multiply(drive[0], drive[1]), (network[4], network[4], network[4]), drive[4]


@inline
def step(rate: float, drive: Drive, network: Network) -> tuple[Matrix, Vector]:
    """A step of length 1/`rate`, as the map `end = carry @ start + added`.

    A `rate` of 0 gives the steady state. This is `_solve` for the last stage alone.
    """
    lungs, rpt, gut = _factorise(rate, drive, network)
    body_flow, gut_flow, back = drive[2], drive[3], transpose(lungs)
    # What reaches the lungs at each stage decides where all three compartments end.
    ends = (
        lungs[2],
        apply(back, multiply(rpt[2], body_flow)),
        apply(back, multiply(gut[2], gut_flow)),
    )

    rpt_alone, gut_alone = apply(rpt, START_SLOPES), apply(gut, START_SLOPES)
    from_rpt = apply(ends, multiply(body_flow, rpt_alone))
    from_gut = apply(ends, multiply(gut_flow, gut_alone))
    columns = (
        scale(rate * network[0], apply(ends, START_SLOPES)),
        scale(rate * network[1], (from_rpt[0], from_rpt[1] + rpt_alone[2], from_rpt[2])),
        scale(rate * network[2], (from_gut[0], from_gut[1], from_gut[2] + gut_alone[2])),
    )

    sources = _sources(drive, network)
    rpt_alone, gut_alone = apply(rpt, sources[1]), apply(gut, sources[2])
    returning = add(multiply(body_flow, rpt_alone), multiply(gut_flow, gut_alone))
    added = apply(ends, add(sources[0], returning))
    return transpose(columns), (added[0], added[1] + rpt_alone[2], added[2] + gut_alone[2])


@inline
def _capacity_gradient(weight: Vector, stages: Vector, start: float) -> float:
    return -dot(weight, apply(SLOPES, line(-start, 1.0, stages)))


@inline
def adjoint_step(
    rate: float, drive: Drive, network: Network, start: Vector, d_end: Vector
) -> tuple[Drive, Network]:
    """From the gradient at a step's end, the gradients of its `drive` and `network`."""
    ventilation, ambient, _, _, _ = drive
    factors, sources = _factorise(rate, drive, network), _sources(drive, network)
    right = (
        add(sources[0], scale(rate * network[0] * start[0], START_SLOPES)),
        add(sources[1], scale(rate * network[1] * start[1], START_SLOPES)),
        add(sources[2], scale(rate * network[2] * start[2], START_SLOPES)),
    )
    alv, rpt, gut = _solve(factors, drive, right)
    transposed = (transpose(factors[0]), transpose(factors[1]), transpose(factors[2]))
    w_alv, w_rpt, w_gut = _solve(transposed, drive, transpose((ZERO, ZERO, d_end)))

    d_drive = (
        multiply(w_alv, subtract(ambient, alv)),
        multiply(w_alv, ventilation),
        multiply(subtract(w_alv, w_rpt), subtract(rpt, alv)),
        multiply(subtract(w_alv, w_gut), subtract(gut, alv)),
        w_gut,
    )
    d_network = (
        rate * _capacity_gradient(w_alv, alv, start[0]),
        rate * _capacity_gradient(w_rpt, rpt, start[1]),
        rate * _capacity_gradient(w_gut, gut, start[2]),
        -dot(w_rpt, rpt),
        w_rpt[0] + w_rpt[1] + w_rpt[2],
    )
    return d_drive, d_network
