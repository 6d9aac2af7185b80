"""The noise model as a PyMC distribution."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from bayesmethane.arrays import Floats, Value
from bayesmethane.compat import GRADIENT_METHOD
from bayesmethane.model import noise_filter as noise
from bayesmethane.solvers.jit import kernel_version
from bayesmethane.solvers.op import doubles


class NoiseDensity(Op):
    """(readings, model's values, theta, rows) → the log density and its two gradients."""

    __props__ = ()

    def make_node(self, y: Value, m: Value, theta: Value, rows: Value) -> Apply:
        inputs = [doubles(x) for x in (y, m, theta, rows)]
        return Apply(self, inputs, [pt.dscalar(), inputs[1].type(), inputs[2].type()])

    def perform(self, node: Apply, inputs: list[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0], storage[1][0], storage[2][0] = _density(*inputs)

    def _gradient(self, inputs: list[Value], outputs: list[Value], d: list[Value]) -> list[Value]:
        of_data = [grad_not_implemented(self, i, inputs[i]) for i in (0, 3)]
        return [of_data[0], d[0] * outputs[1], d[0] * outputs[2], of_data[1]]


setattr(NoiseDensity, GRADIENT_METHOD, NoiseDensity._gradient)


def _density(y: Floats, m: Floats, theta: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
    dense = np.ascontiguousarray
    total, d_m, d_theta = noise.log_density(dense(y), dense(m), dense(theta), dense(rows))
    return np.array(total), d_m, d_theta


def _version() -> int:
    return kernel_version(__name__)


@register_funcify_default_op_cache_key(NoiseDensity)
def _to_numba(op: NoiseDensity, node: Apply, **_: object) -> tuple[Callable[..., object], int]:
    return numba_njit(_density), _version()


class _ReadingsRV(RandomVariable):
    name, signature, dtype = "readings", "(n),(r,p),(n,c)->(n)", "float64"

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        m: Floats,
        theta: Floats,
        rows: Floats,
        size: tuple[int, ...] | None,
    ) -> Floats:
        def one(*arrays: Floats) -> Floats:
            return noise.draw(rng, *(np.array(x, float) for x in arrays))

        if size is not None:
            m = np.broadcast_to(m, (*size, m.shape[-1]))
        return np.vectorize(one, signature=cls.signature)(m, theta, rows)


@numba_core_rv_funcify.register(_ReadingsRV)
def _draw_in_numba(op: _ReadingsRV, node: Apply) -> tuple[Callable[..., object], int]:
    return numba_njit(noise.draw), _version()


class Readings(pm.Continuous):
    """All the readings as one vector, since their noise is correlated."""

    rv_op = _ReadingsRV()

    @classmethod
    def dist(cls, expected: Value, theta: Value, rows: Value, **options: object) -> Value:
        return super().dist([doubles(x) for x in (expected, theta, rows)], **options)

    def logp(value: Value, expected: Value, theta: Value, rows: Value) -> Value:
        return NoiseDensity()(value, expected, theta, rows)[0]

    def support_point(rv: Value, size: Value, expected: Value, theta: Value, rows: Value) -> Value:
        return expected
