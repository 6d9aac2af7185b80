"""How a command hands over its result."""

import argparse
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmethane.cli.options import given, stated
from bayesmethane.errors import InputError
from bayesmethane.files import restrict
from bayesmethane.messages.phrases import inert
from bayesmethane.options import Output

if TYPE_CHECKING:
    from bayesmethane.results.fit import Fit

Recorder = Callable[["Fit", Path], dict[str, bytes]]  # gives run.json for a fit and its folder

BAD_INPUT, UNSOUND, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141


def fit_and_deliver(
    args: argparse.Namespace, name: str, inputs: Iterable[Path], make_fit: Callable[[Path], "Fit"]
) -> int:
    """Check the results folder first, so that no long fit is lost for want of one.

    `make_fit` is given the folder, in which it may keep its work.
    """
    from bayesmethane.report.folder import check_folder, new_folder

    inputs = tuple(inputs)
    check_folder(args.out or new_folder(name), inputs)
    record = _recorder(args)
    if args.out:
        return deliver(make_fit(args.out), args, args.out, inputs, record)
    while True:  # another run may take the name at any moment
        try:
            (folder := new_folder(name)).mkdir()
            restrict(folder, inputs)
            break
        except FileExistsError:
            continue
    try:
        return deliver(make_fit(folder), args, folder, inputs, record)
    except KeyboardInterrupt:
        if any(folder.iterdir()):
            tell(f"To go on from here, run it again with --out {folder}")
        raise
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()


def _recorder(args: argparse.Namespace) -> Recorder:
    """A fit that is only redrawn keeps the record of the analysis that made it."""
    from bayesmethane.report.folder import FIT
    from bayesmethane.report.provenance import RUN, Run

    origin, options = Path(), stated(args)
    if args.command != "report":
        run = Run.of(args.command, getattr(args, "sources", getattr(args, "files", ())), options)
    elif args.file.name == FIT and (args.file.parent / RUN).is_file():
        run = Run.read(origin := args.file.parent)
    else:
        return lambda *_: {}

    def record(fit: "Fit", folder: Path) -> dict[str, bytes]:
        summary = fit.typed
        known = {"seed": summary.settings.seed, "figures": args.figures}
        known["interval"] = None if summary.method == "steady" else summary.interval
        return {RUN: run.completed(summary.name, summary.model, **known).encode(folder, origin)}

    return record


def deliver(
    fit: "Fit",
    args: argparse.Namespace,
    folder: Path | None = None,
    inputs: tuple[Path, ...] = (),
    record: Recorder = lambda *_: {},
) -> int:
    """The answer comes first, and neither it nor the files are lost if the other fails."""
    from bayesmethane.report import terminal
    from bayesmethane.report.folder import as_json, result_files

    summary = fit.typed
    try:
        if args.json:
            print(as_json(fit.to_dict()))
        else:
            terminal.show(summary)
        sys.stdout.flush()
    finally:
        tell_all(note=summary.notes, warning=summary.warnings)
        if folder:
            files = result_files(fit, folder, inputs, **given(args, Output))
            _write(fit, folder, inputs, lambda out: record(fit, out) | files)
    return 0 if summary.diagnostics.converged and summary.checks.describes_data else UNSOUND


def _write(
    fit: "Fit", folder: Path, inputs: tuple[Path, ...], files: Callable[[Path], dict[str, bytes]]
) -> None:
    from bayesmethane.report.folder import REPORT, new_folder, place

    try:
        earlier = place(files(folder), folder, inputs, fit.paths)
    except InputError as error:
        if error.args[0].code != "results_kept_apart":
            spare = new_folder(Path(fit.typed.name).stem)
            with suppress(InputError, OSError):
                try:
                    place(files(spare), spare, inputs, fit.paths)
                    tell(f"The results are in {spare} instead.")
                finally:
                    spare.rmdir()  # if nothing could be written there either
        raise
    tell_moved(earlier)
    tell(f"Report: {folder / REPORT}")


def tell(text: str) -> None:
    with suppress(OSError):  # a log that is full must not cost the results
        print(inert(text), file=sys.stderr)


def tell_all(**by_level: Iterable[str]) -> None:
    for level, texts in by_level.items():
        for text in texts:
            tell(f"{level}: {text}")


def tell_moved(earlier: object) -> None:
    if earlier:
        tell(f"Earlier results were moved to {earlier}")
