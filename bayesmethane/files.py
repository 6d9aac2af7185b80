"""Files and their names, on any system."""

import hashlib
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
LISTING = ".results"  # names the files that we wrote in a folder

# Windows takes these for devices, in any case and whatever follows a dot.
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block finishes, and is removed if not."""
    temporary = temporary_in(path.parent)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write(path: Path, content: bytes, inputs: Iterable[Path] = ()) -> None:
    """Write all of a file or none, and never leave it more open than its `inputs`."""
    with atomically(path) as temporary:
        temporary.touch()
        restrict(temporary, inputs)
        temporary.write_bytes(content)


def check_writable(folder: Path) -> None:
    """Raise an `OSError` unless the folder could be made and written to. Nothing is left behind."""
    nearest = next((p for p in (folder, *folder.absolute().parents) if os.path.lexists(p)), folder)
    (probe := temporary_in(nearest)).touch()
    probe.unlink()


def listed(folder: Path) -> list[str]:
    """The names of the results that we wrote in a folder. Any other file in it is the user's."""
    try:
        names = (folder / LISTING).read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
    return [name for name in names if not Path(name).anchor and ".." not in Path(name).parts]


def make_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """A folder that exists already keeps its permissions."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        restrict(folder, inputs)


def restrict(result: Path, inputs: Iterable[Path]) -> None:
    """Close a file or a folder of ours to whoever cannot read all of its inputs."""
    own, place, closed = result.stat(), result.resolve(), 0
    for given in map(Path.resolve, inputs):
        # A folder that holds both guards both alike.
        doors = [(p, stat.S_IXOTH) for p in given.parents if not place.is_relative_to(p)]
        for path, bit in [(given, stat.S_IROTH), *doors]:
            with suppress(OSError):  # an input may be gone by now
                found = path.stat()
                if not found.st_mode & bit:
                    closed |= stat.S_IRWXO
                if not found.st_mode & (bit << 3 if found.st_gid == own.st_gid else bit):
                    closed |= stat.S_IRWXG
    if own.st_mode & closed:
        with suppress(PermissionError):  # some disks, such as memory sticks, keep no permissions
            result.chmod(stat.S_IMODE(own.st_mode) & ~closed)


def legible(name: str) -> str:
    r"""A file's name as text that can be stored. A byte that is not UTF-8 is spelled, as `\xfc`."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def unreserved(name: str) -> str:
    """The name, after an underscore if Windows reserves it."""
    return f"_{name}" if _DEVICE.match(name) else name


def sealed(content: bytes) -> bytes:
    """The content after its checksum."""
    return hashlib.sha256(content).digest() + content


def unsealed(stored: bytes) -> bytes:
    """The inverse of `sealed`, or a `ValueError` if a byte has changed."""
    if sealed(content := stored[32:]) != stored:
        raise ValueError("The checksum differs.")
    return content


@cache
def source_digest(*folders: str) -> str:
    """Changes with any edit to the Python in these folders of the package, or in all of it."""
    digest = hashlib.sha256()
    for folder in folders or [""]:
        for path in sorted((PACKAGE / folder).rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def temporary_in(folder: Path) -> Path:
    """Not from `tempfile`: on Windows, what leaves its folders stays closed to all but us."""
    return folder / f".{secrets.token_hex(6)}.part"
