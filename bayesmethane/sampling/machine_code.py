"""A Numba C function as bytes, and back.

This is the one place that uses private parts of Numba. Its public `cache=True` needs a function
from a source file, whereas a model's is generated, and generating it is what a cache should save.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import binding

Dumped: TypeAlias = tuple[object, str]  # object code, and the function's name in it


@dataclass(frozen=True)
class Function:
    """What nutpie needs of a C function."""

    address: int
    code: object  # keeps the machine code alive


def dump(function: Any) -> Dumped:
    library = function._library
    if library.has_dynamic_globals or "objmode" in function.inspect_llvm():
        raise ValueError("it points into this process, as code that calls SciPy or Python does")
    return library.serialize_using_object_code(), function.native_name


def restore(dumped: Dumped) -> Function:
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context
    context.refresh()
    rtsys.initialize(context)
    library = context.codegen().unserialize_library(dumped[0])
    address = library.get_pointer_to_function(dumped[1])
    if not address:
        raise LookupError(dumped[1])
    return Function(address, library)


def processor() -> list[str]:
    """What Numba compiles for. One home folder may serve a cluster's unlike machines."""
    found = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        found.append(binding.get_host_cpu_features().flatten())
    chosen = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
    return found + [os.environ.get(name, "") for name in chosen]
