"""Compiled models on disk, so that a later process needs neither PyMC nor a compiler.

nutpie calls a model through two C functions, which it cannot cache. Their machine code is stored
here. A fault in reading or writing costs only a compile, and the user is told if it will recur.
"""

import hashlib
import logging
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from platformdirs import user_cache_path

from bayesmethane import home
from bayesmethane.errors import CacheWarning
from bayesmethane.files import atomically, source_digest
from bayesmethane.messages import Message
from bayesmethane.sampling import machine_code

_MOST_FILES = 200
_LONGEST_WAIT_S = 300


class Compiled(NamedTuple):
    """The functions are Numba's own where they have just been compiled."""

    density: machine_code.Function
    copy: machine_code.Function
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


def load(structure: str) -> Compiled | None:
    try:
        stored = _path(structure).read_bytes()
    except OSError:
        return None
    digest, content = stored[:32], stored[32:]
    if hashlib.sha256(content).digest() == digest:  # damaged machine code would crash
        with _warning_if_broken():
            density, copy, arrays = pickle.loads(content)
            return Compiled(machine_code.restore(density), machine_code.restore(copy), arrays)
    return None


def _store(structure: str, compiled: Compiled) -> None:
    with _warning_if_broken():
        dumped = machine_code.dump(compiled.density), machine_code.dump(compiled.copy)
        _write(_path(structure), pickle.dumps((*dumped, compiled.arrays)))


def _write(path: Path, content: bytes) -> None:
    cause = Message("home_unwritable") if path.parents[1].name.startswith(home.TEMPORARY) else ""
    try:
        with atomically(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    except OSError as error:
        cause = f"{path.parent}: {error.strerror}"
    if cause:
        logging.getLogger(__name__).warning(Message("cache_unwritable", cause=cause))
    with suppress(OSError):  # another process may be tidying too
        for old in sorted(folder().glob("*.compiled"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
            old.with_suffix(".lock").unlink(missing_ok=True)


@contextmanager
def _warning_if_broken() -> Iterator[None]:
    """The tests make this warning an error, so that no upgrade turns the cache off unseen."""
    try:
        yield
    except Exception as error:  # private parts of Numba may fail in any way
        values = {"numba": version("numba"), "kind": type(error).__name__, "cause": str(error)}
        warnings.warn(Message("cache_broken", **values), CacheWarning, stacklevel=1)


def _path(structure: str) -> Path:
    return folder() / f"{hashlib.sha256(_build() + structure.encode()).hexdigest()[:32]}.compiled"


@cache
def _build() -> bytes:
    """Everything besides the structure that the machine code depends on."""
    source = source_digest("physiology", "solvers", "model", "sampling")
    tools = [version(name) for name in ("llvmlite", "numba", "numpy", "nutpie", "pymc", "pytensor")]
    return repr((source, tools, machine_code.processor(), sys.version)).encode()
