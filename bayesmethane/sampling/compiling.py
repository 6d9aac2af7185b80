"""A target's log density as the C function that nutpie calls, compiled once for each structure.

nutpie's own compiler fixes the number of coordinates, and takes half as long again.
"""

import ctypes
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

import numba
import numpy as np
from numba import types

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.compat import quiet_import
from bayesmethane.sampling import cache
from bayesmethane.sampling.target import Target

if TYPE_CHECKING:
    from nutpie.compile_pymc import CompiledPyMCModel

_compiled: dict[str | None, cache.Compiled] = {}
_COMPILING = threading.Lock()  # PyTensor's configuration is global
_DOUBLES = types.CPointer(types.double)
# `table` holds the address and then the shape of each array of data.
_DENSITY = """
def density(size, position, gradient, value, table):
    try:
        found, slopes = graph(carray(position, (np.int64(size),)), {arrays})
    except Exception:
        return 1
    value[0] = found[()]
    finite = np.isfinite(value[0])
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        finite &= np.isfinite(slopes[i])
    return 0 if finite else 3
"""


def compiled_model(
    target: Target, initial_point: Callable[[int], Floats], progress: bool
) -> "CompiledPyMCModel":
    """A nutpie model that holds the target's data."""
    model = quiet_import("nutpie.compile_pymc").CompiledPyMCModel
    with _COMPILING:
        compiled = _compiled.get(target.structure) or _load_or_compile(target, progress)
        if target.structure:
            _compiled[target.structure] = compiled
    data = {name: np.array(target.data[name], kind, order="C") for name, kind in compiled.arrays}
    table = [number for x in data.values() for number in (x.ctypes.data, *x.shape)]
    size = target.coordinates.size
    given = {
        "compiled_logp_func": compiled.density,
        "compiled_expand_func": compiled.copy,
        "initial_point_func": initial_point,
        "shared_data": data,
        "user_data": np.array(table, np.int64),
        "shape_info": (["position"], [slice(size)], [(size,)]),
        "_shapes": {"position": (size,)},
        "_coords": {},
        "dims": {},
    }
    unused = dict.fromkeys(field.name for field in fields(model))
    return model(**unused | given | {"_n_dim": size, "n_expanded": size})


def log_density(model: "CompiledPyMCModel") -> Callable[[Floats], tuple[float, Floats]]:
    """A compiled model's density and gradient, for one thread."""
    arrays = np.zeros(model.n_dim), np.zeros(model.n_dim), np.zeros(1), model.user_data
    addresses = [array.ctypes.data for array in arrays]
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    function = signature(model.compiled_logp_func.address)

    def call(position: Floats) -> tuple[float, Floats]:
        arrays[0][:] = position
        failed = function(model.n_dim, *addresses)
        return -np.inf if failed else float(arrays[2][0]), arrays[1].copy()

    return call


def _load_or_compile(target: Target, progress: bool) -> cache.Compiled:
    def compile_anew() -> cache.Compiled:
        if progress:
            print("Compiling the model...", file=sys.stderr)
        return _compile(target)

    if target.structure and target.compiled:
        return cache.load_or_store(target.structure, compile_anew)
    return compile_anew()


def flat_log_density(target: Target, position: Value, data: Values | None = None) -> Value:
    """The target's log density as a PyTensor graph of the sampler's vector, and of `data`."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    # Not pm.Data, which would narrow the arrays to floatX and int32.
    data = data or {name: pytensor.shared(value, name=name) for name, value in target.data.items()}
    model = target.build(data)
    x, log_jacobian = target.coordinates.unconstrained(position, data, pt)
    for rv in (rv for rv in model.free_RVs if rv.ndim > 1):
        x[rv.name] = x[rv.name].reshape(target.start[rv.name].shape)
    values = {model.rvs_to_values[rv]: x[rv.name] for rv in model.free_RVs}
    typed = {old: old.type.filter_variable(new) for old, new in values.items()}
    return graph_replace(model.logp(), typed) + log_jacobian


def _compile(target: Target) -> cache.Compiled:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from nutpie.compile_pymc import address_as_void_pointer
    from pytensor.graph import rewrite_graph
    from pytensor.link.numba.dispatch import numba_funcify

    exact = pytensor.config.change_flags(floatX="float64", numba__fastmath=False)
    with warnings.catch_warnings(), exact:
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Loop fusion failed")  # where there is no C++ compiler
        position = pt.dvector("position")
        data = {
            n: pt.tensor(n, dtype=x.dtype, shape=[None] * x.ndim) for n, x in target.data.items()
        }
        # Transforms keep our variables within their limits, so PyMC's checks are dead weight.
        checked = target.structure is None
        rewrites = ["canonicalize", "stabilize", *["local_remove_check_parameter"] * (not checked)]
        density = rewrite_graph(
            flat_log_density(target, position, data), include=rewrites, clone=False
        )
        with pm.Model(check_bounds=checked, model=None):
            inputs, outputs = [position, *data.values()], [density, pt.grad(density, position)]
            function = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        graph = numba_funcify(function.maker.fgraph)

        arrays, place = [], 0
        for x in data.values():
            shape = "".join(f"table[{place + 1 + axis}], " for axis in range(x.ndim))
            arrays.append(f"carray(pointer(table[{place}]), ({shape}), np.{x.dtype})")
            place += 1 + x.ndim
        scope = {
            # Compiled by itself, the graph and its wrappers would each go through LLVM again.
            "graph": numba.njit(inline="always")(graph.py_func),
            "carray": numba.carray,
            "pointer": address_as_void_pointer,
            "np": np,
        }
        exec(_DENSITY.format(arrays=", ".join(arrays)), scope)
        table = types.CPointer(types.int64)
        return cache.Compiled._make(
            [
                numba.cfunc(types.int64(types.uint64, *[_DOUBLES] * 3, table))(scope["density"]),
                numba.cfunc(types.int64(*[types.uint64] * 2, *[_DOUBLES] * 2, table))(_copy),
                [(name, x.dtype) for name, x in data.items()],
            ]
        )


def _copy(size: int, kept: int, position: Floats, draw: Floats, table: Floats) -> int:
    """What nutpie keeps of a draw: the position itself."""
    for i in range(size):
        draw[i] = position[i]
    return 0
