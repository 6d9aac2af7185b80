"""The results folder.

Only files that we wrote are ever moved, and none is overwritten. The folder is never left half
written, and its files are no more open than their inputs.
"""

import itertools
import json
import os
import re
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from bayesmethane.errors import refusal
from bayesmethane.files import LISTING, check_writable, listed, restrict, unreserved, write
from bayesmethane.report.spreadsheets import csv, spreadsheets
from bayesmethane.results.fit import Fit
from bayesmethane.results.records import Json
from bayesmethane.results.storage import encode

FIT, SUMMARY, REPORT = "fit.nc", "summary.json", "report.html"
_ALWAYS = (FIT, SUMMARY, REPORT, "summary.csv")


def write_report(fit: Fit, folder: str | PathLike[str]) -> Path:
    """Write the fit, its tables, its figures and report.html into a folder.

    Parameters
    ----------
    fit : Fit
        The result of any fit.
    folder : path
        Results that it holds already move to a subfolder, `previous-1` and so on.

    Returns
    -------
    Path
        That of report.html.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> bm.write_report(bm.steady(bm.simulate()), "results").name
    'report.html'
    """
    write_results(fit, Path(folder))
    return Path(folder) / REPORT


def write_results(fit: Fit, folder: Path, inputs: tuple[Path, ...] = ()) -> Path | None:
    """As `write_report`, but returns where earlier results went. No file in `inputs` is moved."""
    check_folder(folder, inputs)
    files = render(fit)
    # `report` can redraw a folder from the fit.nc in it, which then stays as it is.
    if not _is_input(folder / FIT, inputs):
        files = {FIT: encode(fit.idata)} | files
    return place(files, folder, inputs, fit.paths)


def render(fit: Fit) -> dict[str, bytes]:
    """The content of every file but fit.nc, with summary.json last."""
    from bayesmethane.report.figures import images
    from bayesmethane.report.page import html

    summary, drawn = fit.typed, images(fit)
    files = {f"{name}.png": image for name, image in drawn.items()}
    files |= {name: csv(table) for name, table in spreadsheets(fit).items()}
    files[REPORT] = html(summary, drawn).encode(errors="replace")
    return files | {SUMMARY: (as_json(fit.to_dict()) + "\n").encode()}


def place(
    files: Mapping[str, bytes],
    folder: Path,
    inputs: tuple[Path, ...] = (),
    origins: tuple[Path, ...] = (),
) -> Path | None:
    """Put all the files into `folder`, or none; return where earlier results went.

    They are no more open than the `inputs`, which are never moved, or than their `origins`.
    """
    with _writing(folder):
        _refuse_taken(folder, files, inputs)
        make_folder(folder, inputs + origins)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
            staged = Path(temporary)
            kept = [name for name in listed(folder) if _is_input(folder / name, inputs)]
            files = {LISTING: "\n".join([*kept, *files]).encode(), **files}
            for name, content in files.items():
                write(staged / name, content, inputs + origins)
            with _uninterrupted():
                earlier = _set_aside(folder, inputs)
                for name in files:
                    (staged / name).replace(folder / name)
    return earlier


def make_folder(folder: Path, inputs: tuple[Path, ...]) -> None:
    """A folder that exists already keeps its permissions."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        restrict(folder, inputs)


def is_whole(folder: Path) -> bool:
    """Whether a folder still holds every file of its result."""
    return bool(names := listed(folder)) and all((folder / name).is_file() for name in names)


def as_json(summary: Json) -> str:
    """In ASCII, which every console and reader decodes alike."""
    return json.dumps(summary, indent=2)


def file_name(text: str, ending: str = "") -> str:
    """Users' text as a name that is safe on any system."""
    stem = re.sub(r"[^\w.-]+", "-", text)[:60].strip(".-") or "bayesmethane"
    return unreserved(stem + ending)


def new_folder(name: str, reusable: Callable[[Path], bool] = lambda _: False) -> Path:
    """A folder here, named after a recording, that does not exist yet or else is `reusable`."""
    first = file_name(name, "-results")
    names = itertools.chain([first], (f"{first}-{n}" for n in itertools.count(2)))
    return next(path for path in map(Path, names) if not os.path.lexists(path) or reusable(path))


def check_folder(
    folder: Path, inputs: tuple[Path, ...] = (), names: Iterable[str] = _ALWAYS
) -> None:
    """Refuse, before any long work, a folder that could not take the results."""
    with _writing(folder):
        redrawn = {FIT} if _is_input(folder / FIT, inputs) else set()
        _refuse_taken(folder, [name for name in names if name not in redrawn], inputs)
        check_writable(folder)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise refusal("folder_unwritable", folder=folder, cause=error.strerror) from None


def _is_input(path: Path, inputs: tuple[Path, ...]) -> bool:
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)


def _refuse_taken(folder: Path, names: Iterable[str], inputs: tuple[Path, ...]) -> None:
    if folder.is_dir() and _is_input(folder, inputs):
        raise refusal("results_among_recordings")
    ours = listed(folder)
    for name in names:
        path = folder / name
        if _is_input(path, inputs) or (os.path.lexists(path) and name not in ours):
            raise refusal("results_replace_input", path=path)


def _set_aside(folder: Path, inputs: tuple[Path, ...]) -> Path | None:
    ours = listed(folder)
    old = [path for path in folder.iterdir() if path.name in ours and not _is_input(path, inputs)]
    if not old:
        return None
    places = (folder / f"previous-{n}" for n in itertools.count(1))
    aside = next(path for path in places if not os.path.lexists(path))
    aside.mkdir()
    for path in (*old, folder / LISTING):
        path.rename(aside / path.name)
    return aside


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
