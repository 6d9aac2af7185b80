"""The fit of one file. A job carries its bytes both ways, so workers need no shared disk."""

import hashlib
import json
import tempfile
import warnings
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesmethane.analyses.bayes import fit
from bayesmethane.analyses.point_estimates import fit_least_squares
from bayesmethane.errors import FitWarning, InputError
from bayesmethane.messages import AT_TERMINAL
from bayesmethane.recordings.reader import read
from bayesmethane.report.folder import FIT, render
from bayesmethane.results.fit import Fit

Keywords = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """What every job of a batch shares. `fitting` holds the model itself, not its path."""

    method: str
    seed: int
    reading: Keywords
    fitting: Keywords

    def fingerprint(self) -> bytes:
        def plain(x: object) -> object:
            if isinstance(x, Fit):
                return x.to_dict()
            return sorted(x) if isinstance(x, frozenset) else getattr(x, "__dict__", str(x))

        return json.dumps(self, default=plain, sort_keys=True).encode()


def seed_for(seed: int, name: str) -> int:
    """From the file's name alone, so that it does not depend on the workers or the other files."""
    digest = hashlib.sha256(f"{seed}/{name}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:4]) >> 1


def run(name: str, content: bytes, settings: Settings, at_terminal: bool) -> dict[str, bytes] | str:
    """The files of a results folder, or why there are none.

    `at_terminal` only spells options, so it is no setting: a batch resumes either way.
    """
    context = copy_context()  # a Dask worker goes on to other people's jobs
    context.run(AT_TERMINAL.set, at_terminal)
    return context.run(_fit_file, name, content, settings)


def _fit_file(name: str, content: bytes, settings: Settings) -> dict[str, bytes] | str:
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are in the result
        given, saved = Path(temporary, "input", name), Path(temporary, FIT)
        given.parent.mkdir()
        given.write_bytes(content)
        try:
            recording = read(given, **settings.reading)
            if settings.method == "ls":
                result = fit_least_squares(recording, **settings.fitting)
            else:
                seed = seed_for(settings.seed, name)
                result = fit(recording, seed=seed, cores=1, progress=False, **settings.fitting)
        except InputError as error:
            return str(error).replace(str(given), name)
        result.save(saved)
        return {FIT: saved.read_bytes()} | render(result)
