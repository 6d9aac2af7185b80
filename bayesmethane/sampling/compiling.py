"""Compile each model structure once."""

import ctypes
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.compat import quiet_import
from bayesmethane.sampling import cache
from bayesmethane.sampling.nuts import Target

_compiled: dict[str, tuple[Any, list[str]]] = {}
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_COMPILING = threading.Lock()  # PyTensor's configuration is global


def compiled_model(target: Target, initial_point: Callable[[int], Floats], progress: bool) -> Any:
    """A nutpie model that holds the target's data."""
    quiet_import("nutpie")
    with _COMPILING:
        if target.structure not in _compiled:
            _compiled[target.structure] = _load_or_compile(target, progress)
    model, used = _compiled[target.structure]
    model = model.with_data(**{name: target.data[name] for name in used})
    if target.room:
        return _shortened(model, target.coordinates.size, initial_point)
    return replace(model, initial_point_func=initial_point)


def log_density(model: Any, size: int) -> Callable[[Floats], tuple[float, Floats]]:
    """A compiled model's density and gradient in its first `size` coordinates, for one thread."""
    arrays = np.zeros(model.n_dim), np.zeros(model.n_dim), np.zeros(1), model.user_data
    addresses = [array.ctypes.data for array in arrays]
    function = _SIGNATURE(model.compiled_logp_func.address)

    def call(position: Floats) -> tuple[float, Floats]:
        arrays[0][:size] = position
        failed = function(model.n_dim, *addresses)
        return -np.inf if failed else float(arrays[2][0]), arrays[1][:size].copy()

    return call


def _shortened(model: Any, size: int, initial_point: Callable[[int], Floats]) -> Any:
    """nutpie compiles for one length of vector, so a cohort uses only the start of a long one.

    The call through Python costs microseconds and frees the GIL; compiling again costs a minute.
    """
    return quiet_import("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        lambda: log_density(model, size),
        lambda *seeds: lambda position: {"position": position.copy()},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=initial_point,
    )


def _load_or_compile(target: Target, progress: bool) -> tuple[Any, list[str]]:
    if stored := cache.load(target.structure):
        return stored
    if progress:
        print("Compiling the model...", file=sys.stderr)
    compiled = _compile(target)
    if target.compiled:
        cache.store(target.structure, *compiled)
    return compiled


def flat_log_density(target: Target, position: Any) -> Any:
    """The target's log density as a PyTensor graph of the sampler's vector."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    # Not pm.Data, which would narrow the arrays to floatX and int32.
    data = {name: pytensor.shared(value, name=name) for name, value in target.data.items()}
    model = target.build(data)
    x = target.coordinates.unconstrained(position, data, pt)
    values = {model.rvs_to_values[rv]: x[rv.name] for rv in model.free_RVs}
    typed = {old: old.type.filter_variable(new) for old, new in values.items()}
    return graph_replace(model.logp(), typed)


def _compile(target: Target) -> tuple[Any, list[str]]:
    import nutpie
    import pymc as pm
    import pytensor

    exact = pytensor.config.change_flags(floatX="float64", numba__fastmath=False)
    with warnings.catch_warnings(), exact:
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Loop fusion failed")  # where there is no C++ compiler
        # Transforms keep every variable within its limits, so PyMC's own checks are dead weight.
        with pm.Model(check_bounds=False, model=None) as flat:
            position = pm.Flat("position", shape=target.room or target.coordinates.size)
            pm.Potential("density", flat_log_density(target, position))
        model = nutpie.compile_pymc_model(flat, var_names=[])
    used = [variable.name for variable in model.logp_func.get_shared()]
    # Emptied, so that nobody's recording lingers in memory or reaches the cache.
    empty = {name: np.empty((0,) * np.ndim(target.data[name])) for name in used}
    return model.with_data(**empty), used
