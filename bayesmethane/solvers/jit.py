"""How the package calls Numba."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

import numba

from bayesmethane.files import source_digest

Function = TypeVar("Function", bound=Callable[..., object])

# Fast math would round differently each time a kernel is optimised, so that a seed gave one result
# on a first run and another from the cache. NaN also marks points outside the model.
_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def kernel_version(module: str) -> int:
    """Changes with any edit to what a kernel in that module of the package can be built from."""
    return int(source_digest(*sorted({"physiology", "solvers", *module.split(".")[1:2]})), 16)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba notices edits only to the function's own file, but it files the code under this name.
    name, version = function.__qualname__, f"{kernel_version(function.__module__):x}"
    function.__qualname__ = f"{name}__{version}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the home folder can be written
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))

    with suppress(OSError, AttributeError):  # there are no stats with NUMBA_DISABLE_JIT
        stem = Path(function.__code__.co_filename).stem
        for path in Path(compiled.stats.cache_path).glob(f"{stem}.{name}__*.nb[ci]"):
            if version not in path.name:
                path.unlink()
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call, and that allocates nothing.

    It skips reference counting, which would cost more than the arithmetic.
    """
    compile_ = numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)
    return cast(Function, compile_(function))
