"""The noise model as a PyMC distribution."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmethane.arrays import Floats, Value
from bayesmethane.compat import GRADIENT_METHOD
from bayesmethane.inference import noise
from bayesmethane.solvers.op import doubles, source_version


class NoiseDensity(Op):
    """(readings, model's values, theta, rows) → the log density and its two gradients."""

    __props__ = ()

    def make_node(self, y: Value, m: Value, theta: Value, rows: Value) -> Apply:
        inputs = [doubles(x) for x in (y, m, theta, rows)]
        return Apply(self, inputs, [pt.dscalar(), inputs[1].type(), inputs[2].type()])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        storage[0][0], storage[1][0], storage[2][0] = _density(*inputs)

    def _gradient(self, inputs: list[Value], outputs: list[Value], d: list[Value]) -> list[Value]:
        of_data = [grad_not_implemented(self, i, inputs[i]) for i in (0, 3)]
        return [of_data[0], d[0] * outputs[1], d[0] * outputs[2], of_data[1]]


setattr(NoiseDensity, GRADIENT_METHOD, NoiseDensity._gradient)


def _density(y: Any, m: Any, theta: Any, rows: Any) -> Any:
    dense = np.ascontiguousarray
    total, d_m, d_theta = noise.log_density(dense(y), dense(m), dense(theta), dense(rows))
    return np.array(total), d_m, d_theta


@register_funcify_default_op_cache_key(NoiseDensity)
def _to_numba(op: NoiseDensity, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    return numba_njit(_density), source_version(Path(__file__), Path(noise.__file__))


def _logp(y: Value, m: Value, theta: Value, rows: Value) -> Value:
    return NoiseDensity()(y, m, theta, rows)[0]


def _random(m: Floats, theta: Floats, rows: Floats, rng: Any = None, size: Any = None) -> Floats:
    def one(m: Floats, theta: Floats, rows: Floats) -> Floats:
        return noise.draw(np.array(m, float), np.array(theta, float), np.array(rows, float), rng)

    if size is not None:
        m = np.broadcast_to(m, (*size, m.shape[-1]))
    return np.vectorize(one, signature="(n),(r,p),(n,c)->(n)")(m, theta, rows)


def observe(name: str, expected: Value, theta: Value, rows: Value, readings: Value) -> Value:
    """Add the readings to the enclosing model, as one vector since their noise is correlated."""
    return pm.CustomDist(
        name,
        expected,
        theta,
        rows,
        logp=_logp,
        random=_random,
        signature="(n),(r,p),(n,c)->(n)",
        dtype="float64",
        observed=readings,
    )
