"""How the package calls Numba."""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, serialize
from numba.core.ccallback import CFunc
from numba.extending import intrinsic, is_jitted

from bayesmethane.files import sealed, unsealed

Function = TypeVar("Function", bound=Callable[..., object])

# Fast math would round differently each time a kernel is optimised, so that a seed gave one result
# on a first run and another from the cache. NaN also marks points outside the model.
_OPTIONS = {"error_model": "numpy", "fastmath": False}

# Numba checks whether a signed index counts from the end, which slows the tightest loops.
unsigned = cast(Callable[[float], int], np.uint64)


@cache
def kernel_version(module: str) -> int:
    """Changes with any edit to a module's source, to its constants, or to the kernels it calls."""
    own = vars(sys.modules[module])
    source = Path(own["__file__"]).read_text("utf-8")
    parts: list[object] = [source, _OPTIONS]
    # Only what it imports: the rest follows from its source, and may not be defined yet.
    imports = (node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom))
    for x in (own[alias.asname or alias.name] for node in imports for alias in node.names):
        if isinstance(x, ModuleType) or is_jitted(x):
            name = x.__name__ if isinstance(x, ModuleType) else x.py_func.__module__
            parts += [kernel_version(name)] if name.startswith("bayesmethane") else []
        elif isinstance(x, float | int | tuple | np.ndarray):
            parts.append(x.tolist() if isinstance(x, np.ndarray) else x)
    return int(hashlib.sha256(repr(parts).encode()).hexdigest()[:12], 16)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    disk = _disk(function)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = disk
    return cast(Function, compiled)


def c_function(signature: Any, function: Callable[..., object]) -> CFunc:
    """Compile a function that C calls, and keep the machine code on disk."""
    disk = _disk(function)
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
    compiled._cache = disk
    compiled.compile()
    return compiled


def is_kept(function: Callable[..., object]) -> bool:
    """Whether today's machine code of a plain Python function is on disk."""
    return any(_files(_disk(function), function))


class _Sealed(caching.CompileResultCacheImpl):
    """Machine code with a checksum, since damaged code could crash or give other numbers."""

    def reduce(self, result: object) -> bytes:
        return sealed(serialize.dumps(super().reduce(result)))

    def rebuild(self, context: object, stored: bytes) -> object:
        return super().rebuild(context, pickle.loads(unsealed(stored)))


class _MendingCache(caching.FunctionCache):
    """Numba's own raises an error for a damaged file, in every later run."""

    _impl_class = _Sealed

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise any
            self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):  # a full disk costs only time
            super().save_overload(signature, result)


def _disk(function: Callable[..., object]) -> Any:
    """A function's cache, cleared of the code of other versions."""
    # Numba notices edits only to the function's own file, but it files the code under this name.
    function.__qualname__ = f"{function.__name__}__{kernel_version(function.__module__):x}"
    try:
        disk = _MendingCache(function)
    except RuntimeError:  # no folder can be written
        return caching.NullCache()
    with suppress(OSError):
        for path in _files(disk, function):
            if function.__qualname__ not in path.name:
                path.unlink()
    return disk


def _files(disk: Any, function: Callable[..., object]) -> Iterable[Path]:
    pattern = f"{Path(function.__code__.co_filename).stem}.{function.__name__}__*.nb[ci]"
    return Path(disk.cache_path).glob(pattern) if disk.cache_path else ()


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
