"""Models' programs on disk, so that a later process need not import PyMC.

A fault in reading or writing costs only time, and the user is told if it will recur.
"""

import hashlib
import logging
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from bayesmethane import home
from bayesmethane.errors import CacheWarning
from bayesmethane.files import atomically, source_digest
from bayesmethane.messages import Message
from bayesmethane.sampling.tape.tracing import Program

_MOST_FILES = 200


def folder() -> Path:
    return Path(os.environ.get("BAYESMETHANE_CACHE") or user_cache_path("bayesmethane"))


def load_or_store(structure: str, make: Callable[[], Program]) -> Program:
    if not (program := load(structure)):
        _write(_path(structure), pickle.dumps(program := make()))
    return program


def load(structure: str) -> Program | None:
    try:
        stored = _path(structure).read_bytes()
    except OSError:
        return None
    digest, content = stored[:32], stored[32:]
    # A damaged program could be another model.
    return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


def _write(path: Path, content: bytes) -> None:
    cause = Message("home_unwritable") if path.parents[1].name.startswith(home.TEMPORARY) else ""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomically(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    except OSError as error:
        cause = f"{path.parent}: {error.strerror}"
    if cause:
        logging.getLogger(__name__).warning(Message("cache_unwritable", cause=cause))
    with suppress(OSError):  # another process may be tidying too
        for old in sorted(folder().glob("*.compiled"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def warn_broken(error: Exception) -> None:
    """The tests make this warning an error, so that no upgrade turns the cache off unseen."""
    message = Message("cache_broken", pytensor=version("pytensor"), cause=str(error))
    warnings.warn(message, CacheWarning, stacklevel=1)


def _path(structure: str) -> Path:
    return folder() / f"{hashlib.sha256(_build() + structure.encode()).hexdigest()[:32]}.compiled"


@cache
def _build() -> bytes:
    """Everything besides the structure that a program depends on."""
    source = source_digest("physiology", "solvers", "model", "sampling", "population")
    tools = [version(name) for name in ("numpy", "pymc", "pytensor")]
    return repr((source, tools, sys.version)).encode()
