"""A log density in either of the two forms that nutpie takes: a C function, or a Python one."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.compat import quiet_import
from bayesmethane.sampling.compiler import cache, layout, machine
from bayesmethane.sampling.compiler.tracing import Program, UnsupportedError, trace
from bayesmethane.sampling.frame import within
from bayesmethane.sampling.target import Density, Target
from bayesmethane.solvers import get_solver

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel

InitialPoint: TypeAlias = Callable[[int], Floats]  # from a chain's seed

_BUILDING = threading.Lock()  # PyTensor's configuration is global
_DRAW = "position"


@dataclass(frozen=True)
class Compiled:
    """A target's density. With a `tape`, nutpie can call it without Python."""

    density: Density
    tape: Indices | None = None

    def for_nutpie(self, frame: Floats) -> "CompiledModel":
        """It moves within `frame`, starts near its middle, and keeps each draw as "position"."""
        size = frame.shape[1]

        def initial_point(seed: int) -> Floats:
            return np.random.default_rng(seed).uniform(-1, 1, (size,))

        if self.tape is None:
            return _from_python(within(frame, self.density), size, initial_point)
        return _from_c(layout.framed(self.tape, frame), size, initial_point)


def compile_target(target: Target) -> Compiled:
    with _BUILDING:
        if (tape := _tape(target)) is None:
            from bayesmethane.sampling.graphs import through_pytensor

            return Compiled(through_pytensor(target))
        if not target.compiled:
            return Compiled(machine.in_python(tape, get_solver("scipy")))
        return Compiled(machine.in_c(tape, target.coordinates.size), tape)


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
    return quiet_import("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *seeds: lambda position: {_DRAW: position.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=[_DRAW],
        make_initial_point_fn=initial_point,
    )
