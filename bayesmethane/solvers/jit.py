"""How the package calls Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba

from bayesmethane.files import source_digest

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

Function = TypeVar("Function", bound=Callable[..., object])

# Fast math would round differently each time a kernel is optimised, so that a seed gave one result
# on a first run and another from the cache. NaN also marks points outside the model.
_OPTIONS = {"error_model": "numpy", "fastmath": False}


def kernel_version(module: str) -> int:
    """Changes with any edit to what a kernel in that module of the package can be built from."""
    own = module.split(".")[1:2]
    folders = {"physiology", "solvers", *own, *["model"] * (own == ["sampling"])}
    return int(source_digest(*sorted(folders)), 16)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return cast(Function, _kept(partial(numba.njit, nogil=True, no_cfunc_wrapper=True), function))


def c_function(signature: object, function: Callable[..., object]) -> "CFunc":
    """Compile a function that C calls, and keep the machine code on disk."""
    return _kept(partial(numba.cfunc, signature), function)


def _kept(decorator: Callable[..., Any], function: Callable[..., object]) -> Any:
    # Numba notices edits only to the function's own file, but it files the code under this name.
    name, version = function.__name__, f"{kernel_version(function.__module__):x}"
    function.__qualname__ = f"{name}__{version}"
    try:
        # A compiled function says where its cache is, and this one has nothing to compile yet.
        folder = numba.njit(cache=True)(function).stats.cache_path
    except (RuntimeError, AttributeError):  # no folder can be written, or NUMBA_DISABLE_JIT is set
        return decorator(**_OPTIONS)(function)

    with suppress(OSError):
        for path in Path(folder).glob(
            f"{Path(function.__code__.co_filename).stem}.{name}__*.nb[ci]"
        ):
            if version not in path.name:
                path.unlink()
    return decorator(cache=True, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call, and that allocates nothing.

    It skips reference counting, which would cost more than the arithmetic.
    """
    compile_ = numba.njit(
        forceinline=True, no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS
    )
    return cast(Function, compile_(function))
