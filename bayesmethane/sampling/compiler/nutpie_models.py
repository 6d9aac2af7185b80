"""A log density in either of the two forms that nutpie takes: a C function, or a Python one."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.compat import quiet_import
from bayesmethane.sampling.compiler import cache, machine
from bayesmethane.sampling.compiler.tracing import Program, UnsupportedError, trace
from bayesmethane.sampling.target import Density, Target
from bayesmethane.solvers import get_solver

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel

InitialPoint: TypeAlias = Callable[[int], Floats]  # from a chain's seed

_BUILDING = threading.Lock()  # PyTensor's configuration is global
_DRAW = "position"


def compiled_model(target: Target, initial_point: InitialPoint) -> "CompiledModel":
    """A nutpie model that holds the target's data, and keeps each draw as "position"."""
    size = target.coordinates.size
    with _BUILDING:
        if (tape := _tape(target)) is None:
            from bayesmethane.sampling.graphs import through_pytensor

            return _from_python(through_pytensor(target), size, initial_point)
        if not target.compiled:
            return _from_python(machine.in_python(tape, get_solver("scipy")), size, initial_point)
        return _from_c(tape, size, initial_point)


def _tape(target: Target) -> Indices | None:
    def translate() -> Program:
        from bayesmethane.sampling.compiler.translation import program_of

        return program_of(target)

    if not target.taped:
        return None
    try:
        program = cache.load_or_store(cache.key_of(target), translate)
        return trace(program, target.data, target.coordinates.size)
    except UnsupportedError as error:
        cache.warn_broken(error)
        return None


def _from_c(tape: Indices, size: int, initial_point: InitialPoint) -> "CompiledModel":
    """nutpie has no public way to take a C function, and a Python one would hold the GIL."""
    model = quiet_import("nutpie.compile_pymc").CompiledPyMCModel
    density, copy = machine.c_functions()
    given = {
        "compiled_logp_func": density,
        "compiled_expand_func": copy,
        "initial_point_func": initial_point,
        "shared_data": {},
        "user_data": tape,
        "shape_info": ([_DRAW], [slice(size)], [(size,)]),
        "_shapes": {_DRAW: (size,)},
        "_coords": {},
        "dims": {},
    }
    unused = dict.fromkeys(field.name for field in fields(model))
    return model(**unused | given | {"_n_dim": size, "n_expanded": size})


def _from_python(density: Density, size: int, initial_point: InitialPoint) -> "CompiledModel":
    def guarded(position: Floats) -> tuple[float, Floats]:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            value, gradient = density(position)
            if np.isfinite(gradient).all():
                return float(value), np.ascontiguousarray(gradient)
        return -np.inf, np.zeros(size)  # from which the sampler steps back

    return quiet_import("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        make_logp_fn=lambda: guarded,
        make_expand_fn=lambda *seeds: lambda position: {_DRAW: position.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=[_DRAW],
        make_initial_point_fn=initial_point,
    )
