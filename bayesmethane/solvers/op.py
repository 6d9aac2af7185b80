"""The PyTensor op over the two solvers."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_njit,
    register_funcify_default_op_cache_key,
)

from bayesmethane.arrays import Floats, Indices, Value
from bayesmethane.compat import GRADIENT_METHOD
from bayesmethane.solvers import compiled, get_solver
from bayesmethane.solvers.jit import kernel_version


def doubles(x: Value) -> Value:
    """The kernels work in double precision, whatever `floatX` is."""
    return pt.as_tensor_variable(x).astype("float64")


class _WithSolver(Op):
    __props__ = ("solver",)

    def __init__(self, solver: str) -> None:
        get_solver(solver)
        self.solver = solver


class Solve(_WithSolver):
    """(theta, inputs, at) → (methane in ppm, what the solver needs for its gradient)."""

    def make_node(self, theta: Value, inputs: Value, at: Value) -> Apply:
        at = pt.as_tensor_variable(at).astype("int64")
        outputs = [pt.tensor(dtype="float64", shape=at.type.shape), pt.dmatrix()]
        return Apply(self, [doubles(theta), doubles(inputs), at], outputs)

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        arrays = map(np.ascontiguousarray, inputs)
        storage[0][0], storage[1][0] = get_solver(self.solver).forward(*arrays)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False], [True, False], [False, False]]

    def _gradient(self, inputs: list[Value], outputs: list[Value], d: list[Value]) -> list[Value]:
        d_theta = SolveGradient(self.solver)(*inputs, outputs[1], d[0])
        return [d_theta, grad_not_implemented(self, 1, inputs[1]), DisconnectedType()()]


setattr(Solve, GRADIENT_METHOD, Solve._gradient)


class SolveOnly(_WithSolver):
    """`Solve` without its second output, whose size varies, so that draws can be vectorised."""

    def make_node(self, theta: Value, inputs: Value, at: Value) -> Apply:
        return Apply(self, [theta, inputs, at], [pt.tensor(dtype="float64", shape=at.type.shape)])

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0] = get_solver(self.solver).forward(*map(np.ascontiguousarray, inputs))[0]


class SolveGradient(_WithSolver):
    """(theta, inputs, at, tape, d_ppm) → d_theta."""

    def make_node(self, theta: Value, inputs: Value, at: Value, tape: Value, d_ppm: Value) -> Apply:
        return Apply(self, [theta, inputs, at, tape, doubles(d_ppm)], [theta.type()])

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0] = get_solver(self.solver).backward(*map(np.ascontiguousarray, inputs))


def _forward(theta: Floats, inputs: Floats, at: Indices) -> tuple[Floats, Floats]:
    dense = np.ascontiguousarray
    return compiled.forward(dense(theta), dense(inputs), dense(at))


def _backward(theta: Floats, inputs: Floats, at: Indices, tape: Floats, d_ppm: Floats) -> Floats:
    dense = np.ascontiguousarray
    return compiled.backward(dense(theta), dense(inputs), dense(at), dense(tape), dense(d_ppm))


@register_funcify_default_op_cache_key(Solve)
@register_funcify_default_op_cache_key(SolveGradient)
def _to_numba(
    op: Solve | SolveGradient, node: Apply, **_: object
) -> tuple[Callable[..., object], int]:
    version = kernel_version(__name__)  # part of PyTensor's cache key
    if op.solver == "scipy":  # SciPy's integrator can only be reached through Python
        return generate_fallback_impl(op, node=node), version
    return numba_njit(_forward if isinstance(op, Solve) else _backward), version
