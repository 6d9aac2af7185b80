"""Where uploads are kept, and under which names."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from filelock import FileLock

from bayesmethane.files import unreserved
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings import limits
from bayesmethane.recordings.studies.cohort import _SUFFIXES
from bayesmethane.recordings.studies.subjects import composed

LIMIT_BYTES = limits.FILE_MB * 10**6

_PREFIX, _LOCK, _CLAIMED = "bayesmethane-app-", "lock", "claimed"
_LONGEST_BYTES = 150


@contextmanager
def private_folder() -> Iterator[Path]:
    """A folder that only this user can open. Those of apps that were killed go too."""
    for claimed in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_CLAIMED}"):
        with suppress(OSError):  # its app still holds the lock, or it is another user's
            with FileLock(claimed.with_name(_LOCK), timeout=0):
                pass
            shutil.rmtree(claimed.parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as name, FileLock(Path(name, _LOCK)):
        Path(name, _CLAIMED).touch()
        yield Path(name)


def stored_name(given: str) -> str:
    """The file's own name where that is harmless, so that the command suits the user's copy.

    It cannot leave its folder or pass for an option. It ends as data do, so that no program that
    runs in the folder takes it for a module or for its settings.
    """
    name = re.sub(r'[\\/:*?"<>|]+', "_", printable(composed(given))).lstrip("._-~ ")
    suffix = PurePosixPath(name).suffix
    stem, suffix = (
        (name.removesuffix(suffix), suffix) if suffix.lower() in _SUFFIXES else (name, ".txt")
    )
    stem = stem.encode()[:_LONGEST_BYTES].decode(errors="ignore") or "file"
    return unreserved(stem + suffix)
