"""Which files of a folder belong to its study."""

import os
from contextlib import suppress
from pathlib import Path

from bayesmethane.errors import refusal
from bayesmethane.files import listed
from bayesmethane.recordings.studies.visits import natural

_TEXT = {".csv", ".tsv", ".txt", ".dat", ".asc"}
SUFFIXES = _TEXT | {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".xml"}
_SUBJECTS = "subjects"
_NOT_RECORDINGS = {_SUBJECTS, "readme", "license", "licence", "licenses", "licences", "notes"}


def recording_files(folder: str | os.PathLike[str], named: tuple[str, ...] = ()) -> list[Path]:
    """The recordings in a folder, in natural order.

    Hidden files, Excel's lock files, a README and the table of subjects are left out. So are
    subfolders and other endings, but for the files that are `named`, as in P01/ride.log.
    """
    files = [path for path in _files(folder) if path.stem.casefold() not in _NOT_RECORDINGS]
    for name in named:
        path = Path(folder, name.replace("\\", "/"))
        with suppress(OSError, ValueError):  # it is no file's name
            inside = Path(folder).resolve() in path.resolve().parents
            if inside and path.is_file() and not any(map(path.samefile, files)):
                files.append(path)
    if not files:
        raise refusal("empty_folder", folder=folder)
    return files


def subjects_table(folder: str | os.PathLike[str]) -> Path | None:
    found = [path for path in _files(folder) if path.stem.casefold() == _SUBJECTS]
    if len(found) > 1:
        raise refusal("subjects_tables", files=[path.name for path in found])
    return next(iter(found), None)


def _files(folder: str | os.PathLike[str]) -> list[Path]:
    try:
        paths = [path for path in Path(folder).iterdir() if path.is_file()]
    except OSError as error:
        raise refusal("cannot_list", folder=folder, cause=error.strerror) from None
    ours = listed(Path(folder))
    paths = [path for path in paths if path.name not in ours]
    chosen = [p for p in paths if p.suffix.lower() in SUFFIXES and p.name[0] not in ".~"]
    return sorted(chosen, key=lambda path: natural(path.name))
