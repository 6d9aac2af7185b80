"""Where uploads are kept, and under which names."""

import mimetypes
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from filelock import FileLock

from bayesmethane.app.commands import OUT
from bayesmethane.files import unreserved
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings import limits
from bayesmethane.recordings.studies.subjects import composed

LIMIT_BYTES = limits.FILE_MB * 10**6

_PREFIX, _LOCK, _CLAIMED = "bayesmethane-app-", "lock", "claimed"
_LONGEST_BYTES = 150
# What the command, run beside the file, could take for a program, its settings or its results
_NOT_DATA = re.compile(
    rf"(.*\.(py.?|so|dll|exe|com|bat|cmd)|matplotlibrc|{OUT})[. ]*", re.IGNORECASE
)
# As browsers and file managers name a second copy
_SUBJECTS = re.compile(r"subjects([ _-]*(\(\d+\)|copy)|[ -]\d)*", re.IGNORECASE)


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

    It cannot leave its folder, or pass for an option or a program.
    """
    name = re.sub(r'[\\/:*?"<>|]+', "_", printable(composed(given)))
    name = re.sub(r"^[-.~ ][-.~_ ]*", "", name).rstrip(". ")
    suffix = PurePosixPath(name).suffix[:10]
    if len(name.encode()) > _LONGEST_BYTES:
        name = name.encode()[:_LONGEST_BYTES].decode(errors="ignore") + suffix
    return unreserved(f"{name}.txt" if _NOT_DATA.fullmatch(name) else name or "file")


def is_document(path: Path) -> bool:
    """Whether a file is a picture, a web page or a PDF, as a folder of recordings often has."""
    kind = mimetypes.guess_type(path.name)[0] or ""
    return kind.startswith("image/") or kind in ("text/html", "application/pdf")


def is_subjects(path: Path) -> bool:
    """Whether a file is the table of subjects, perhaps as corrected and saved beside the first."""
    return bool(_SUBJECTS.fullmatch(path.stem))
