"""The fit of one file. A job carries its bytes both ways, so workers need no shared disk."""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import bayesmethane as bm  # whose names load on first use, in the worker
from bayesmethane.errors import FitWarning, InputError
from bayesmethane.files import unreserved
from bayesmethane.messages import AT_TERMINAL, Message

Keywords = dict[str, Any]
Outcome: TypeAlias = dict[str, bytes] | str  # the files of a results folder, or why there are none
Job: TypeAlias = Callable[[], Outcome]


@dataclass(frozen=True)
class Settings:
    """What every job of a batch shares. `fitting` holds the model itself, not its path."""

    method: str
    seed: int
    reading: Keywords
    fitting: Keywords

    def fingerprint(self) -> bytes:
        def plain(x: object) -> object:
            if isinstance(x, bm.Fit):
                return x.to_dict()
            return sorted(x) if isinstance(x, frozenset) else getattr(x, "__dict__", str(x))

        return json.dumps(self, default=plain, sort_keys=True).encode()


def seed_for(seed: int, name: str) -> int:
    """From the file's name alone, so that it does not depend on the workers or the other files."""
    digest = hashlib.sha256(f"{seed}/{name}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:4]) >> 1


def run(name: str, content: bytes, settings: Settings, at_terminal: bool) -> Outcome:
    """`at_terminal` only spells options, so it is no setting: a batch resumes either way."""
    context = copy_context()  # a Dask worker goes on to other people's jobs
    context.run(AT_TERMINAL.set, at_terminal)
    return context.run(_fit_file, name, content, settings)


def failure(error: BaseException) -> Message:
    """Whatever befell one job, the others go on."""
    return Message("job_failed", kind=type(error).__name__, cause=str(error))


def _fit_file(name: str, content: bytes, settings: Settings) -> Outcome:
    from bayesmethane.report.folder import FIT, render

    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are in the result
        given = Path(temporary, "input", unreserved(name) if os.name == "nt" else name)
        saved = Path(temporary, FIT)
        given.parent.mkdir()
        given.write_bytes(content)
        try:
            recording = bm.read(given, **settings.reading)
            if settings.method == "ls":
                result = bm.fit_least_squares(recording, **settings.fitting)
            else:
                seed = seed_for(settings.seed, name)
                result = bm.fit(recording, seed=seed, cores=1, progress=False, **settings.fitting)
        except InputError as error:
            return str(error).replace(str(given), name)
        result.save(saved)
        return {FIT: saved.read_bytes()} | render(result)
