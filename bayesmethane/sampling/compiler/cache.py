"""Models' programs on disk, so that a later process need not import PyMC.

A fault in reading or writing costs only time, and the user is told if it will recur.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from types import FunctionType, MethodType, ModuleType

import numpy as np
from platformdirs import user_cache_path

from bayesmethane.errors import CacheWarning
from bayesmethane.files import sealed, source_digest, unsealed, write
from bayesmethane.messages import Message
from bayesmethane.model.model_file import ModelFile
from bayesmethane.model.scales import Variable
from bayesmethane.recordings.recording import Recording
from bayesmethane.sampling.compiler.tracing import Program
from bayesmethane.sampling.target import Target

_MOST_FILES = 200
_programs: dict[str, Program] = {}


def folder() -> Path:
    return Path(os.environ.get("BAYESMETHANE_CACHE") or user_cache_path("bayesmethane"))


@lru_cache(maxsize=1)  # a run that is repeated keeps its key, whatever has been cached since
def key_of(target: Target) -> str:
    """A digest of the source, and of all that the target's functions can reach but its numbers.

    The graph itself would be a simpler key, but building it would import PyMC in every fit.
    """
    arrays = [(name, x.dtype.name, x.ndim) for name, x in target.data.items()]
    outline = _outline([target.build, target.coordinates], {})
    return hashlib.sha256(repr((_tools(), arrays, outline)).encode()).hexdigest()[:32]


@cache
def _tools() -> list[str]:
    return [source_digest(), sys.version, *map(version, ("numpy", "pymc", "pytensor"))]


def _outline(x: object, seen: dict[int, object]) -> object:
    """An object's types, names and flags, without its numbers, its data and its prose."""
    match x:
        case None | bool() | np.bool_() | type() | ModuleType():
            return getattr(x, "__name__", str(x))
        case Variable():
            return x.bounds, x.length
        case ModelFile():  # its entries reach a graph only as those of a problem
            return _outline([item for item in vars(x).values() if not isinstance(item, dict)], seen)
        case str():
            return x if re.fullmatch(r"[\w-]+", x) else None
        case list() | tuple():
            return [found for item in x if (found := _outline(item, seen)) is not None]
        case Mapping():
            return [(name, _outline(item, seen)) for name, item in x.items()]
        case _ if isinstance(x, Recording) or id(x) in seen:
            return None
    seen[id(x)] = x
    match x:
        case FunctionType():
            reached = [x.__defaults__, *(cell.cell_contents for cell in x.__closure__ or ())]
            return x.__qualname__, x.__code__.co_firstlineno, _outline(reached, seen)
        case MethodType():
            return _outline([x.__func__, x.__self__], seen)
        case partial():
            return _outline([x.func, x.args, x.keywords], seen)
    return (type(x).__name__, _outline(vars(x), seen)) if hasattr(x, "__dict__") else None


def load_or_store(key: str, make: Callable[[], Program]) -> Program:
    if not (program := _programs.get(key) or load(key)):
        _write(_path(key), pickle.dumps(program := make()))
    return _programs.setdefault(key, program)


def load(key: str) -> Program | None:
    """None if it is missing or damaged, since a damaged program could be another model."""
    with suppress(OSError, ValueError):
        return pickle.loads(unsealed(_path(key).read_bytes()))
    return None


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write(path, sealed(content))
    except OSError as error:
        cause = f"{path.parent}: {error.strerror}"
        logging.getLogger(__name__).warning(Message("cache_unwritable", cause=cause))
    with suppress(OSError):  # another process may be tidying too
        for old in sorted(folder().glob("*.compiled"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def warn_broken(error: Exception) -> None:
    """The tests make this warning an error, so that no upgrade turns the cache off unseen."""
    message = Message("cache_broken", pytensor=version("pytensor"), cause=str(error))
    warnings.warn(message, CacheWarning, stacklevel=1)


def _path(key: str) -> Path:
    return folder() / f"{key}.compiled"
