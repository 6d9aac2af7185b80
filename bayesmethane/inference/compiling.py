"""Compile each model structure once."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import nutpie

from bayesmethane.arrays import Floats
from bayesmethane.inference.sampling import Target

_compiled: dict[str, Any] = {}


def compiled_model(target: Target, initial_point: Callable[[int], Floats], progress: bool) -> Any:
    """A nutpie model that holds the target's data."""
    if target.structure not in _compiled:
        if progress:
            print("Compiling the model...", file=sys.stderr)
        _compiled[target.structure] = _compile(target)
    model, used = _compiled[target.structure]
    model = model.with_data(**{name: target.data[name] for name in used})
    return replace(model, initial_point_func=initial_point)


def flat_log_density(target: Target, position: Any) -> Any:
    """The target's log density as a PyTensor graph of the sampler's vector."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    model = target.build()
    data = {
        name: model[name] if name in model.named_vars else pytensor.shared(value, name=name)
        for name, value in target.data.items()
    }
    x = target.coordinates.unconstrained(position, data, pt)
    values = {model.rvs_to_values[rv]: x[rv.name] for rv in model.free_RVs}
    return graph_replace(model.logp(), {old: old.type.filter_variable(new) for old, new in values.items()})


def _compile(target: Target) -> tuple[Any, list[str]]:
    import pymc as pm
    import pytensor

    with warnings.catch_warnings(), pytensor.config.change_flags(floatX="float64"):
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        # Transforms keep every variable within its limits, so PyMC's own checks are dead weight.
        flat = pm.Model(check_bounds=False, model=None)
        with flat:
            position = pm.Flat("position", shape=target.coordinates.size)
        density = flat_log_density(target, position)
        with flat:
            pm.Potential("density", density)
        model = nutpie.compile_pymc_model(flat, var_names=[])
    return model, [variable.name for variable in model.logp_func.get_shared()]
