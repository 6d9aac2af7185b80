"""The results folder.

Only files that we wrote are ever moved, and none is overwritten. The folder is never left half
written, and its files are no more open than their inputs.
"""

import itertools
import json
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path

from bayesmethane.errors import InputError, refusal
from bayesmethane.files import (
    LISTING,
    check_writable,
    listed,
    make_folder,
    restrict,
    temporary_in,
    unreserved,
)
from bayesmethane.keywords import checked
from bayesmethane.messages import Message
from bayesmethane.options import Output
from bayesmethane.report.spreadsheets import csv, spreadsheets
from bayesmethane.results.fit import Fit
from bayesmethane.results.records import Json
from bayesmethane.results.storage import encode
from bayesmethane.workers.pool import share_out

FIT, SUMMARY, REPORT = "fit.nc", "summary.json", "report.html"
_ALWAYS = (FIT, SUMMARY, REPORT, "summary.csv")


def write_report(fit: Fit, folder: str | PathLike[str], *, figures: str = "png") -> Path:
    """Write the fit, its tables, its figures and report.html into a folder.

    Parameters
    ----------
    fit : Fit
        The result of any fit.
    folder : path
        Results that it holds already move to a subfolder, `previous-1` and so on.
    figures : {"png", "svg", "pdf"}, default 'png'
        The format of the figures. In svg and pdf their text stays text.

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
    folder = Path(folder)
    check_folder(folder)
    place(
        result_files(fit, folder, (), checked(Output, figures=figures).figures),
        folder,
        origins=fit.paths,
    )
    return folder / REPORT


def result_files(
    fit: Fit, folder: Path, inputs: tuple[Path, ...], figures: str = "png"
) -> dict[str, bytes]:
    """`report` can redraw a folder from the fit.nc in it, which then stays as it is."""
    return render(fit, figures, saved=not _inputs_among(folder, [FIT], inputs))


def render(fit: Fit, figures: str = "png", saved: bool = True) -> dict[str, bytes]:
    """The content of every file, with summary.json last. fit.nc is among them if `saved`."""
    from bayesmethane.report.page import html
    from bayesmethane.report.patient.pages import patient_pages

    shares = share_out(partial(_draw, figures), fit, _for_figures)
    # This takes the most memory, so it comes before the other files fill that.
    last = {SUMMARY: (as_json(fit.to_dict()) + "\n").encode()}
    summary, files = fit.typed, {FIT: encode(fit.idata)} if saved else {}
    files |= {name: csv(table) for name, table in spreadsheets(fit).items()}
    files |= patient_pages(summary)
    drawn: dict[str, bytes] = {}
    figures_written: dict[str, bytes] = {}
    for shown, written in shares:
        drawn |= shown
        figures_written |= written
    files |= sorted(figures_written.items())  # whichever worker drew them
    files[REPORT] = html(summary, drawn).encode(errors="replace")
    return files | last


def _for_figures(fit: Fit) -> Fit:
    """Without the draws of each reading and person, which are most of it and in no figure."""
    groups = {node.path: node.to_dataset(inherit=False) for node in fit.idata.subtree}
    for path, group in groups.items():
        if "draw" in group.dims:
            groups[path] = group.drop_dims(["reading", "recording", "subject"], errors="ignore")
    return Fit(type(fit.idata).from_dict(groups))


def _draw(form: str, fit: Fit, share: slice) -> tuple[dict[str, bytes], dict[str, bytes]]:
    from bayesmethane.report.figures import figure_files

    return figure_files(fit, form, share)


def place(
    files: Mapping[str, bytes],
    folder: Path,
    inputs: tuple[Path, ...] = (),
    origins: tuple[Path, ...] = (),
) -> Path | None:
    """Put all the files into `folder`, or none; return where earlier results went.

    They are no more open than the `inputs`, which are never moved, or than their `origins`. If an
    earlier file cannot be moved, as while Excel has it open, the error says where the new ones are.
    """
    staged, guarded = temporary_in(folder), inputs + origins
    with _writing(folder, "folder_unwritable"):
        _refuse_taken(folder, files, inputs)
        make_folder(folder, guarded)
    kept = _inputs_among(folder, listed(folder), inputs)
    contents = {LISTING: "\n".join([*kept, *files]).encode(), **files}
    old = [name for name in listed(folder) if name not in kept and os.path.lexists(folder / name)]
    aside = _numbered(folder, "previous")
    moves = [(name, folder, aside) for name in (*old, LISTING) if old]
    moves += [(name, staged, folder) for name in contents]
    try:
        for name, content in contents.items():
            with _writing(folder / name, "write_failed"):
                for parent in (staged, (staged / name).parent):
                    make_folder(parent, guarded)
                (staged / name).write_bytes(content)
                # The listing comes first, and stands for inputs that may number thousands.
                restrict(staged / name, guarded if name == LISTING else [staged / LISTING])
        if held := _move_all(moves, guarded):
            error = Message("file_in_use", path=folder / held[0], cause=held[1])
            if not files:
                raise InputError(error)
            spare = staged.rename(_numbered(folder, "new"))
            raise refusal("results_kept_apart", error=error, spare=spare)
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    return aside if old else None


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
    with _writing(folder, "folder_unwritable"):
        redrawn = _inputs_among(folder, [FIT], inputs)
        _refuse_taken(folder, [name for name in names if name not in redrawn], inputs)
        check_writable(folder)


@contextmanager
def _writing(path: Path, code: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise refusal(code, folder=path, cause=error.strerror) from None


def _inputs_among(folder: Path, names: Iterable[str], inputs: tuple[Path, ...]) -> list[str]:
    def identity(path: Path) -> tuple[int, int] | None:
        return ((found := path.stat()).st_dev, found.st_ino) if path.exists() else None

    given = set(map(identity, inputs)) - {None}
    return [name for name in names if identity(folder / name) in given]


def _refuse_taken(folder: Path, names: Collection[str], inputs: tuple[Path, ...]) -> None:
    if folder.is_dir() and _inputs_among(folder, ["."], inputs):
        raise refusal("results_among_recordings")
    ours = set(listed(folder)).difference(_inputs_among(folder, names, inputs))
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise refusal("results_replace_input", path=folder / name)


def _numbered(folder: Path, stem: str) -> Path:
    places = (folder / f"{stem}-{n}" for n in itertools.count(1))
    return next(path for path in places if not os.path.lexists(path))


def _move_all(
    moves: list[tuple[str, Path, Path]], guarded: tuple[Path, ...]
) -> tuple[str, str | None] | None:
    """Move each name from one folder to another, or else put all back, even after Ctrl-C.

    Return the name that would not move, if any, and why.
    """

    def move(source: Path, target: Path) -> None:
        make_folder(target.parent, guarded)
        source.replace(target)
        prune(source.parent)

    def prune(folder: Path) -> None:
        with suppress(OSError):  # unless it is empty
            folder.rmdir()

    def put_back(source: Path, target: Path) -> None:
        if not os.path.lexists(source):
            move(target, source)
        prune(target.parent)

    with ExitStack() as undo:
        for name, source, target in moves:
            undo.callback(prune, target)
            undo.callback(put_back, source / name, target / name)
            try:
                make_folder(target, guarded)
                move(source / name, target / name)
            except OSError as error:
                return name, error.strerror
        undo.pop_all()
    return None
