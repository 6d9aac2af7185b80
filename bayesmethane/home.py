"""Somewhere else for the libraries' caches, where the home folder cannot be written.

PyTensor and ArviZ 0.23 would fail on import, and Matplotlib would complain. They read their
settings once, from the environment, which also hands them on to a batch's workers.
"""

import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path, user_config_path

from bayesmethane.files import check_writable

TEMPORARY = "bayesmethane-caches-"  # begins the name of a folder that ends with its process


def move_unwritable_caches() -> None:
    """Whatever can be written, and whatever the user chose for one library, stays as it is."""
    with suppress(OSError, RuntimeError):  # with no folder at all, some commands still work
        if not _writable(user_cache_path()):  # ArviZ's, Numba's, Matplotlib's and ours
            os.environ["XDG_CACHE_HOME"] = str(_spare())
        if "MPLCONFIGDIR" not in os.environ and not _writable(user_config_path("matplotlib")):
            os.environ["MPLCONFIGDIR"] = str(_spare() / "matplotlib")
        if not (_writable(_pytensor_folder()) or "base_compiledir" in _pytensor_settings()):
            flag = f'base_compiledir="{(_spare() / "pytensor").as_posix()}"'
            os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"


def _writable(folder: Path) -> bool:
    try:
        check_writable(folder)
    except OSError:
        return False
    return True


def _spare() -> Path:
    chosen = os.environ.get("BAYESMETHANE_CACHE")
    if not (chosen and _writable(Path(chosen))):
        return Path(_temporary().name)
    Path(chosen).mkdir(mode=0o700, parents=True, exist_ok=True)
    return Path(chosen).absolute()


@cache
def _temporary() -> tempfile.TemporaryDirectory[str]:
    """A private one: a lasting folder with a known name could hold another user's code."""
    return tempfile.TemporaryDirectory(prefix=TEMPORARY, ignore_cleanup_errors=True)


def _pytensor_folder() -> Path:
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"], "PyTensor")
    return Path.home() / ".pytensor"


def _pytensor_settings() -> str:
    text = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            lines = Path(name).expanduser().read_text(errors="replace").splitlines()
            text += "".join(line for line in lines if line.startswith("base_compiledir"))
    return text
