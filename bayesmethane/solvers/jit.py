"""How the package calls Numba."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bayesmethane.files import source_digest

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

Function = TypeVar("Function", bound=Callable[..., object])

# Fast math would round differently each time a kernel is optimised, so that a seed gave one result
# on a first run and another from the cache. NaN also marks points outside the model.
_OPTIONS = {"error_model": "numpy", "fastmath": False}

# Numba checks whether a signed index counts from the end, which slows the tightest loops.
unsigned = cast(Callable[[float], int], np.uint64)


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


def is_kept(function: Callable[..., object]) -> bool:
    """Whether today's machine code of a plain Python function is on disk."""
    return any(_files(function, _version(function)) or ())


def _kept(decorator: Callable[..., Any], function: Callable[..., object]) -> Any:
    # Numba notices edits only to the function's own file, but it files the code under this name.
    version = _version(function)
    function.__qualname__ = f"{function.__name__}__{version}"
    if (files := _files(function)) is None:
        return decorator(**_OPTIONS)(function)
    with suppress(OSError):
        for path in (path for path in files if version not in path.name):
            path.unlink()
    return decorator(cache=True, **_OPTIONS)(function)


def _version(function: Callable[..., object]) -> str:
    return f"{kernel_version(function.__module__):x}"


def _files(function: Callable[..., object], version: str = "") -> Iterator[Path] | None:
    """Those that Numba keeps for a function; None if it can keep nothing."""
    try:
        # A compiled function says where its cache is, and this one has nothing to compile yet.
        folder = numba.njit(cache=True)(function).stats.cache_path
    except (RuntimeError, AttributeError):  # no folder can be written, or NUMBA_DISABLE_JIT is set
        return None
    module = Path(function.__code__.co_filename).stem
    return Path(folder).glob(f"{module}.{function.__name__}__{version}*.nb[ci]")


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call, and that allocates nothing.

    It skips reference counting, which would cost more than the arithmetic.
    """
    compile_ = numba.njit(
        forceinline=True, no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS
    )
    return cast(Function, compile_(function))


@intrinsic
def fma(context: object, x: object, y: object, z: object) -> object:
    """`x * y + z` in a kernel, rounded once where the processor can do that."""

    def emit(context: object, builder: Any, signature: object, arguments: list[Any]) -> object:
        double = arguments[0].type
        function = builder.module.declare_intrinsic(
            "llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)
        )
        return builder.call(function, arguments)

    return numba.float64(*[numba.float64] * 3), emit
