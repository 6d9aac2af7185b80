"""Compiled models on disk, so that a later process needs neither PyMC nor a compiler.

nutpie calls a model through two C functions, which it cannot cache. Their machine code is stored
here in the way that Numba stores its own. Any fault in reading or writing costs only a compile.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from bayesmethane.files import atomically

_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_MOST_FILES = 200


@dataclass(frozen=True)
class _Function:
    """What nutpie needs of a C function."""

    address: int
    code: Any  # keeps the machine code alive


@dataclass(frozen=True)
class _Variable:
    """What nutpie needs of a shared variable."""

    name: str


def folder() -> Path:
    return Path(os.environ.get("BAYESMETHANE_CACHE") or user_cache_path("bayesmethane"))


def store(structure: str, model: Any, used: list[str]) -> None:
    with suppress(Exception):
        changes = {name: _dump(getattr(model, name)) for name in _FUNCTIONS}
        changes |= dict.fromkeys(("logp_func", "expand_func", "initial_point_func"))
        changes["dims"] = dict(model.dims)  # PyMC's own kind of dict would import it
        if hasattr(model, "shared_var_keys"):
            keys = model.shared_var_keys.items()
            changes["shared_var_keys"] = {_Variable(variable.name): key for variable, key in keys}
        content = dumps((replace(model, **changes), used))
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomically(_path(structure)) as path:
            path.write_bytes(hashlib.sha256(content).digest() + content)
        for old in sorted(folder().glob("*.compiled"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def load(structure: str) -> tuple[Any, list[str]] | None:
    with suppress(Exception):
        stored = _path(structure).read_bytes()
        digest, content = stored[:32], stored[32:]
        if hashlib.sha256(content).digest() == digest:  # damaged machine code would crash
            model, used = pickle.loads(content)
            functions = {name: _restore(getattr(model, name)) for name in _FUNCTIONS}
            return replace(model, **functions), used
    return None


def _dump(function: Any) -> Any:
    library = function._library
    names = [variable.name for variable in library._final_module.global_variables]
    if library.has_dynamic_globals or any("objmode" in name for name in names):
        raise ValueError("It points into this process, as code that calls SciPy or Python does.")
    return library.serialize_using_object_code(), function.native_name


def _restore(dumped: Any) -> _Function:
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
