"""Somewhere else for the libraries' caches, where the home folder cannot be written.

PyTensor and ArviZ 0.23 would fail on import, and Matplotlib would complain. They read their
settings from the environment, which also hands them on to a batch's workers.
"""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path, user_config_path

from bayesmethane.files import check_writable


def move_unwritable_caches() -> None:
    with suppress(OSError, RuntimeError):  # with no folder at all, some commands still work
        if not _writable(user_config_path("matplotlib")):
            os.environ.setdefault("MPLCONFIGDIR", str(_spare() / "matplotlib"))
        if not _writable(Path.home() / ".pytensor"):
            flag = f'base_compiledir="{(_spare() / "pytensor").as_posix()}"'  # a later one wins
            os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"
        if not _writable(user_cache_path()):  # ArviZ's and Numba's. Ours stays, and names the cure.
            os.environ.setdefault("BAYESMETHANE_CACHE", str(user_cache_path("bayesmethane")))
            os.environ["XDG_CACHE_HOME"] = str(_spare())


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        check_writable(folder)
        return True
    return False


def _spare() -> Path:
    chosen = os.environ.get("BAYESMETHANE_CACHE")
    return Path(chosen).absolute() if chosen and _writable(Path(chosen)) else Path(_private().name)


@cache
def _private() -> tempfile.TemporaryDirectory[str]:
    """It ends with the process: a lasting one with a known name could hold another user's code."""
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
