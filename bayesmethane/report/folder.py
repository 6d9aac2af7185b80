"""The results folder. Nothing in it is ever overwritten, and it is never left half written."""

import itertools
import json
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from bayesmethane.errors import InputError
from bayesmethane.report.kinds import kind_of
from bayesmethane.report.spreadsheets import csv, spreadsheets
from bayesmethane.results.fit import Fit, Summary

FIT, SUMMARY, REPORT = "fit.nc", "summary.json", "report.html"
_LISTING = ".results"  # names the files of the result that a folder holds
_ALWAYS = (FIT, SUMMARY, REPORT, "summary.csv")


def write_report(fit: Fit, folder: str | PathLike[str]) -> Path:
    """Write the fit, its tables, its figures and report.html into `folder`; return the page.

    Results that the folder holds already are moved to a subfolder, `previous-1` and so on.
    """
    write_results(fit, Path(folder))
    return Path(folder) / REPORT


def write_results(fit: Fit, folder: Path, inputs: tuple[Path, ...] = ()) -> Path | None:
    """As `write_report`, but returns where earlier results went. No file in `inputs` is moved."""
    from bayesmethane.report.figures import plot
    from bayesmethane.report.page import html
    from bayesmethane.report.style import png

    check_folder(folder, inputs)
    summary = fit.to_dict()
    images = {name: png(plot(fit, name)) for name in kind_of(summary).drawers(fit)}
    files = {f"{name}.png": image for name, image in images.items()}
    files |= {name: csv(table) for name, table in spreadsheets(fit).items()}
    files[REPORT] = html(summary, images).encode(errors="replace")
    files[SUMMARY] = (as_json(summary) + "\n").encode()
    # `report` can redraw a folder from the fit.nc in it, which then stays as it is.
    names = [*files] if _is_input(folder / FIT, inputs) else [FIT, *files]
    _refuse_inputs(folder, names, inputs)

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
            staged = Path(temporary)
            for name, data in files.items():
                (staged / name).write_bytes(data)
            if FIT in names:
                fit.save(staged / FIT)
            with _uninterrupted():
                earlier = _set_aside(folder, names, inputs)
                (folder / _LISTING).write_text("\n".join([FIT, *files]))
                for name in names:
                    (staged / name).replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from None
    return earlier


def as_json(summary: Summary) -> str:
    """In ASCII, which every console and reader decodes alike."""
    return json.dumps(summary, indent=2)


def new_folder(name: str) -> Path:
    """A folder here that does not exist yet, named after a recording."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60] or "bayesmethane"
    numbered = (Path(f"{stem}-results-{n}") for n in itertools.count(2))
    return next(
        p for p in itertools.chain([Path(f"{stem}-results")], numbered) if not os.path.lexists(p)
    )


def check_folder(folder: Path, inputs: tuple[Path, ...] = ()) -> None:
    """Refuse, before any long work, a folder that could not take the results."""
    try:
        _refuse_inputs(folder, [name for name in _ALWAYS if name != FIT], inputs)
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder} cannot be written ({error.strerror}): choose another --out.")


def _is_input(path: Path, inputs: tuple[Path, ...]) -> bool:
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)


def _refuse_inputs(folder: Path, names: list[str], inputs: tuple[Path, ...]) -> None:
    for name in names:
        if _is_input(folder / name, inputs):
            raise InputError(f"The results would replace {folder / name}: choose another --out.")


def _set_aside(folder: Path, names: list[str], inputs: tuple[Path, ...]) -> Path | None:
    listing = folder / _LISTING
    listed = listing.read_text(errors="replace").split("\n") if listing.is_file() else []
    old = [p for p in folder.iterdir() if p.name in {*names, *listed} and not _is_input(p, inputs)]
    if not old:
        return None
    places = (folder / f"previous-{n}" for n in itertools.count(1))
    place = next(path for path in places if not os.path.lexists(path))
    place.mkdir()
    for path in old:
        path.rename(place / path.name)
    return place


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the instant in which the finished files are moved into place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
