"""The fit of one file, as a job."""

import json
import os
import tempfile
import warnings
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import bayesmethane as bm  # whose names load on first use, in the worker
from bayesmethane.errors import FitWarning, InputError
from bayesmethane.files import unreserved
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.workers.jobs import Outcome, seed_for


@dataclass(frozen=True)
class Settings:
    """What every job of a batch shares."""

    fit: "partial[bm.Fit]"
    seed: int
    reading: dict[str, Any]
    figures: str

    def fingerprint(self) -> bytes:
        def plain(x: object) -> object:
            if isinstance(x, bm.Fit):
                return x.to_dict()
            if isinstance(x, Path):  # a model's files count by their content, wherever they are
                return None
            return sorted(x) if isinstance(x, frozenset) else getattr(x, "__dict__", str(x))

        stated = self.fit.func.__name__, self.fit.keywords, self.seed, self.reading, self.figures
        return json.dumps(stated, default=plain, sort_keys=True).encode()


def run(
    name: str, content: "bytes | bm.Recording", settings: Settings, at_terminal: bool
) -> Outcome:
    """`at_terminal` only spells options, so it is no setting: a batch resumes either way."""
    context = copy_context()  # a Dask worker goes on to other people's jobs
    context.run(AT_TERMINAL.set, at_terminal)
    return context.run(_fit_file, name, content, settings)


def _fit_file(name: str, content: "bytes | bm.Recording", settings: Settings) -> Outcome:
    from bayesmethane.report.folder import render

    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are in the result
        given = Path(temporary, unreserved(name) if os.name == "nt" else name)
        try:
            if isinstance(content, bytes):
                given.write_bytes(content)
        except OSError as error:
            return Message("write_failed", folder=given, cause=error.strerror)
        try:
            if isinstance(content, bytes):
                content = bm.read(given, **settings.reading)
            seeded = "seed" in settings.fit.keywords  # least squares is not
            seed = {"seed": seed_for(settings.seed, name)} if seeded else {}
            result = settings.fit(content, **seed)
        except InputError as error:
            return str(error).replace(str(given), name)
        return render(result, settings.figures)
