"""Compiled models on disk, so that a later process needs neither PyMC nor a compiler.

nutpie calls a model through two C functions, which it cannot cache. Their machine code is stored
here in the way that Numba stores its own. Any fault in reading or writing costs only a compile.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from platformdirs import user_cache_path

from bayesmethane.files import atomically

_MOST_FILES = 200
_LONGEST_WAIT_S = 300


@dataclass(frozen=True)
class _Function:
    """What nutpie needs of a C function."""

    address: int
    code: object  # keeps the machine code alive


class Compiled(NamedTuple):
    """The functions are Numba's own where they have just been compiled."""

    density: _Function
    copy: _Function
    arrays: list[tuple[str, str]]  # the name and type of each array of data that it takes


def folder() -> Path:
    return Path(os.environ.get("BAYESMETHANE_CACHE") or user_cache_path("bayesmethane"))


def load_or_store(structure: str, compile_anew: Callable[[], Compiled]) -> Compiled:
    """Processes that start together, as in a batch, wait for the first rather than all compile."""
    with ExitStack() as held:
        with suppress(OSError):
            folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            held.enter_context(FileLock(_path(structure).with_suffix(".lock"), _LONGEST_WAIT_S))
        if not (compiled := load(structure)):
            _store(structure, compiled := compile_anew())
        return compiled


def _store(structure: str, compiled: Compiled) -> None:
    with suppress(Exception):
        content = pickle.dumps((_dump(compiled.density), _dump(compiled.copy), compiled.arrays))
        with atomically(_path(structure)) as path:
            path.write_bytes(hashlib.sha256(content).digest() + content)
        for old in sorted(folder().glob("*.compiled"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
            old.with_suffix(".lock").unlink(missing_ok=True)


def load(structure: str) -> Compiled | None:
    with suppress(Exception):
        stored = _path(structure).read_bytes()
        digest, content = stored[:32], stored[32:]
        if hashlib.sha256(content).digest() == digest:  # damaged machine code would crash
            density, copy, arrays = pickle.loads(content)
            return Compiled(_restore(density), _restore(copy), arrays)
    return None


def _dump(function: Any) -> tuple[object, str]:
    library = function._library
    names = [variable.name for variable in library._final_module.global_variables]
    if library.has_dynamic_globals or any("objmode" in name for name in names):
        raise ValueError("It points into this process, as code that calls SciPy or Python does.")
    return library.serialize_using_object_code(), function.native_name


def _restore(dumped: tuple[object, str]) -> _Function:
    context = cpu_target.target_context
    context.refresh()
    rtsys.initialize(context)
    library = context.codegen().unserialize_library(dumped[0])
    address = library.get_pointer_to_function(dumped[1])
    if not address:
        raise LookupError(dumped[1])
    return _Function(address, library)


def _path(structure: str) -> Path:
    return folder() / f"{hashlib.sha256(_build() + structure.encode()).hexdigest()[:32]}.compiled"


@cache
def _build() -> bytes:
    """Everything besides the structure that the machine code depends on."""
    package = Path(__file__).parents[1]
    folders = [package / name for name in ("physiology", "solvers", "model", "sampling")]
    source = b"".join(path.read_bytes() for f in folders for path in sorted(f.rglob("*.py")))
    tools = [version(name) for name in ("llvmlite", "numba", "numpy", "nutpie", "pymc", "pytensor")]
    machine = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(source + repr((tools, machine, sys.version)).encode()).digest()
