"""The PyTensor op over `lag`."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmethane.arrays import Floats, Value
from bayesmethane.compat import GRADIENT_METHOD
from bayesmethane.model import lag
from bayesmethane.solvers.jit import kernel_version
from bayesmethane.solvers.op import doubles


class Lag(Op):
    """(x, step_s, response_s, delay_s) → the series after the lag and the delay."""

    __props__ = ()

    def make_node(self, *inputs: Value) -> Apply:
        given = [doubles(x) for x in inputs]
        vectors = [x if x.ndim else pt.alloc(x, given[1].shape[0]) for x in given]
        return Apply(self, vectors, [vectors[0].type()])

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0] = _forward(*inputs)

    def _gradient(self, inputs: list[Value], outputs: list[Value], d: list[Value]) -> list[Value]:
        d_x, d_response, d_delay = LagGradient()(*inputs, doubles(d[0]))
        return [d_x, grad_not_implemented(self, 1, inputs[1]), d_response, d_delay]


setattr(Lag, GRADIENT_METHOD, Lag._gradient)


class LagGradient(Op):
    """(x, step_s, response_s, delay_s, d_result) → (d_x, d_response, d_delay)."""

    __props__ = ()

    def make_node(self, *inputs: Value) -> Apply:
        return Apply(self, list(inputs), [inputs[i].type() for i in (0, 2, 3)])

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0], storage[1][0], storage[2][0] = _backward(*inputs)


def _forward(x: Floats, step_s: Floats, response_s: Floats, delay_s: Floats) -> Floats:
    dense = np.ascontiguousarray
    return lag.forward(dense(x), dense(step_s), dense(response_s), dense(delay_s))[lag.RESULT]


def _backward(
    x: Floats, step_s: Floats, response_s: Floats, delay_s: Floats, d: Floats
) -> tuple[Floats, Floats, Floats]:
    dense = np.ascontiguousarray
    table = lag.forward(dense(x), dense(step_s), dense(response_s), dense(delay_s))
    return lag.backward(dense(x), table, dense(d))


@register_funcify_default_op_cache_key(Lag)
@register_funcify_default_op_cache_key(LagGradient)
def _to_numba(op: Lag | LagGradient, node: Apply, **_: object) -> tuple[Callable[..., object], int]:
    version = kernel_version(__name__)
    return numba_njit(_forward if isinstance(op, Lag) else _backward), version
