"""Files and their names, on any system."""

import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

# Windows takes these for devices, in any case and whatever follows a dot.
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block finishes, and is removed if not."""
    temporary = _temporary(path.parent)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Raise an `OSError` unless the folder could be made and written to. Nothing is left behind."""
    nearest = next((p for p in (folder, *folder.absolute().parents) if os.path.lexists(p)), folder)
    (probe := _temporary(nearest)).touch()
    probe.unlink()


def unreserved(name: str) -> str:
    """The name, after an underscore if Windows reserves it."""
    return f"_{name}" if _DEVICE.match(name) else name


@cache
def source_digest(*folders: str) -> str:
    """Changes with any edit to the Python in these folders of the package, or in all of it."""
    digest = hashlib.sha256()
    for folder in folders or [""]:
        for path in sorted((PACKAGE / folder).rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def _temporary(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(6)}.part"
