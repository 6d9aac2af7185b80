"""A target's log density as a PyTensor graph, and the two ways to run that."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace, rewrite_graph

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.sampling.tape.tracing import Program
from bayesmethane.sampling.tape.translation import translate
from bayesmethane.sampling.target import Target


def flat_log_density(target: Target, position: Value, data: Values | None = None) -> Value:
    """The target's log density as a graph of the sampler's vector, and of `data`."""
    # Not pm.Data, which would narrow the arrays to floatX and int32.
    data = data or {name: pytensor.shared(value, name=name) for name, value in target.data.items()}
    model = target.build(data)
    x, log_jacobian = target.coordinates.unconstrained(position, data, pt)
    for rv in (rv for rv in model.free_RVs if rv.ndim > 1):
        x[rv.name] = x[rv.name].reshape(target.start[rv.name].shape)
    values = {model.rvs_to_values[rv]: x[rv.name] for rv in model.free_RVs}
    typed = {old: old.type.filter_variable(new) for old, new in values.items()}
    return graph_replace(model.logp(), typed) + log_jacobian


def program_of(target: Target) -> Program:
    """It serves every target of the same structure, and holds none of their data."""
    with _settings(cxx=""):  # folding a constant is no reason to start a C++ compiler
        position = pt.dvector("position")
        data = {
            n: pt.tensor(n, dtype=x.dtype, shape=[None] * x.ndim) for n, x in target.data.items()
        }
        return translate(_simplified(target, position, data), position, data)


def through_pytensor(target: Target) -> Callable[[Floats], tuple[float, Floats]]:
    """The density and its gradient for a model that no tape can hold. It is slow to compile."""
    with _settings(numba__fastmath=False), pm.Model(model=None):
        density = _simplified(target, position := pt.dvector("position"), None)
        return pm.compile([position], [density, pt.grad(density, position)], mode="NUMBA")


def _simplified(target: Target, position: Value, data: Values | None) -> Value:
    # Transforms keep our own variables within their limits, so PyMC's checks are dead weight.
    checks = "local_check_parameter_to_ninf_switch"
    rewrites = ["local_remove_check_parameter" if target.structure else checks]
    density = flat_log_density(target, position, data)
    return rewrite_graph(density, include=["canonicalize", "stabilize", *rewrites], clone=False)


@contextmanager
def _settings(**flags: object) -> Iterator[None]:
    with warnings.catch_warnings(), pytensor.config.change_flags(floatX="float64", **flags):
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Loop fusion failed")  # where there is no C++ compiler
        yield
