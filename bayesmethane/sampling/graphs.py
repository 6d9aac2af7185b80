"""A target's log density as a PyTensor graph, and as a function that PyTensor compiles."""

import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, graph_replace, rewrite_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from bayesmethane.arrays import Value, Values
from bayesmethane.sampling.target import Density, Target

_ENDLESS = "local_zero_div"  # PyTensor 2 repeats this rewrite without end if a shape is unknown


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


def simplified(density: Value, *more: str) -> Value:
    """After the rewrites that PyMC makes before it takes a gradient, and any `more`."""
    rewrites = ["canonicalize", "stabilize", *more]
    return rewrite_graph(density, rewrites, clone=False, exclude=[_ENDLESS])


def through_pytensor(target: Target) -> Density:
    """The density and its gradient as PyMC would compile them. Chains can run it side by side."""
    try:
        return _compiled(target)
    except (EOFError, pickle.UnpicklingError):  # a file in PyTensor's own cache is damaged
        with settings(numba__cache=False):
            return _compiled(target)


@node_rewriter([pt.add])
def _sum_of_truths(graph: object, node: Apply) -> list[Value] | None:
    """PyTensor defines it as a logical or, but its Numba backend counts them in a fused loop."""
    return [reduce(pt.or_, node.inputs)] if node.outputs[0].dtype == "bool" else None


def _compiled(target: Target) -> Density:
    with settings(numba__fastmath=False), pm.Model(model=None):
        density = flat_log_density(target, position := pt.dvector("position"))
        density = simplified(rewrite_graph(density, (), in2out(_sum_of_truths), clone=False))
        mode = pytensor.compile.get_mode("NUMBA").excluding(_ENDLESS)
        function = pm.compile([position], [density, pt.grad(density, position)], mode=mode)
        # Unlike the wrapper around it, Numba's function shares no storage between calls.
        kernel, shared = function.vm.jit_fn, [cell.data for cell in function.input_storage[1:]]
        kernel.targetoptions["nogil"] = True
        kernel(target.coordinates.position(target.start, target.data), *shared)  # which compiles it
    return lambda position: kernel(position, *shared)


@contextmanager
def settings(**flags: object) -> Iterator[None]:
    """PyTensor in double precision, and without the warnings that a user cannot act on.

    It has no C++ compiler, which it would start even to fold a constant.
    """
    with warnings.catch_warnings(), pytensor.config.change_flags(floatX="float64", cxx="", **flags):
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Loop fusion failed")  # where there is no C++ compiler
        yield
