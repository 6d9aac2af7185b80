"""A target's log density as the C function that nutpie calls."""

import ctypes
import threading
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.compat import quiet_import
from bayesmethane.sampling import cache
from bayesmethane.sampling.tape import machine
from bayesmethane.sampling.tape.tracing import Program, UnsupportedError, trace
from bayesmethane.sampling.target import Target
from bayesmethane.solvers import get_solver

if TYPE_CHECKING:
    from nutpie.compile_pymc import CompiledPyMCModel

Density: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_programs: dict[str, Program] = {}
_BUILDING = threading.Lock()  # PyTensor's configuration is global
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_Signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[_DOUBLES] * 3, ctypes.c_void_p)


class _Callback(NamedTuple):
    """What nutpie needs of a C function."""

    address: int | None
    function: object  # keeps the address alive


def compiled_model(target: Target, initial_point: Callable[[int], Floats]) -> "CompiledPyMCModel":
    """A nutpie model that holds the target's data."""
    model, size = quiet_import("nutpie.compile_pymc").CompiledPyMCModel, target.coordinates.size
    with _BUILDING:
        density: object
        density, copy = machine.c_functions()
        try:
            block = trace(_program(target), target.data, size)
            if not target.compiled:
                density = _callback(machine.in_python(block, get_solver("scipy")))
        except UnsupportedError as error:
            from bayesmethane.sampling.graphs import through_pytensor

            if target.structure:
                cache.warn_broken(error)
            block, density = np.zeros(1, np.int64), _callback(through_pytensor(target))
    given = {
        "compiled_logp_func": density,
        "compiled_expand_func": copy,
        "initial_point_func": initial_point,
        "shared_data": {},
        "user_data": block,
        "shape_info": (["position"], [slice(size)], [(size,)]),
        "_shapes": {"position": (size,)},
        "_coords": {},
        "dims": {},
    }
    unused = dict.fromkeys(field.name for field in fields(model))
    return model(**unused | given | {"_n_dim": size, "n_expanded": size})


def log_density(model: "CompiledPyMCModel") -> Density:
    """A compiled model's density and gradient, for one thread."""
    arrays = np.zeros(model.n_dim), np.zeros(model.n_dim), np.zeros(1)
    pointers = [array.ctypes.data_as(_DOUBLES) for array in arrays]
    function, block = _Signature(model.compiled_logp_func.address), model.user_data.ctypes.data

    def call(position: Floats) -> tuple[float, Floats]:
        arrays[0][:] = position
        failed = function(model.n_dim, *pointers, block)
        return -np.inf if failed else float(arrays[2][0]), arrays[1].copy()

    return call


def _program(target: Target) -> Program:
    def translate() -> Program:
        from bayesmethane.sampling.graphs import program_of

        return program_of(target)

    if target.structure is None:
        return translate()
    if target.structure not in _programs:
        _programs[target.structure] = cache.load_or_store(target.structure, translate)
    return _programs[target.structure]


def _callback(density: Density) -> _Callback:
    """A Python function as a C one. Chains take turns, since it need not be safe for threads."""
    turn = threading.Lock()

    def call(size: int, position: Floats, gradient: Floats, value: Floats, block: int) -> int:
        x, slopes = (np.ctypeslib.as_array(pointer, (size,)) for pointer in (position, gradient))
        try:
            with turn, np.errstate(all="ignore"):
                value[0], slopes[:] = density(x.copy())
        except Exception:  # nothing can be raised through the sampler, which will step back
            return machine.FAILED
        finite = np.isfinite(value[0]) and np.isfinite(slopes).all()
        return machine.SOUND if finite else machine.NOT_FINITE

    function = _Signature(call)
    return _Callback(ctypes.cast(function, ctypes.c_void_p).value, function)
